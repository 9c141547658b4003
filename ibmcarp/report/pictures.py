"""Which figures a result's report has, with their titles and captions."""

import base64
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from ibmcarp.report import (
    control,
    decisions,
    description,
    evidence,
    life_history,
    population,
    uncertainty,
    viability,
    vital_rates,
)
from ibmcarp.report.style import png
from ibmcarp.report.variants import scenarios_run
from ibmcarp.store.stored import Tables
from ipmref.errors import FormulaError
from ipmref.internal import features_without_expectation
from ipmref.resolved import resolve


class _FigureOfTable(NamedTuple):
    """A figure that is drawn when a result has a table."""

    table: str
    title: str
    draw: Callable[[Tables], Figure]
    caption: str
    times_in: str | None = None  # the table that it draws, if that can hold censored times


class _Wanted(NamedTuple):
    """A figure that is not yet drawn."""

    title: str
    draw: Callable[[], Figure]
    caption: str


class Picture(NamedTuple):
    title: str
    caption: str
    data: str  # PNG, in base 64, or nothing if it cannot be drawn


_FIGURES = (
    _FigureOfTable(
        table="census",
        title="Population",
        draw=population.population,
        caption="The individuals by node and group, with any IPM over them.",
    ),
    _FigureOfTable(
        table="lengths",
        title="Lengths",
        draw=population.lengths,
        caption="All nodes and groups together, over the first 50 replicates at most.",
    ),
    _FigureOfTable(
        table="histories",
        title="Growth histories",
        draw=population.histories,
        caption="A few long-lived fish of one replicate.",
    ),
    _FigureOfTable(
        table="genetics",
        title="Heterozygosity",
        draw=population.heterozygosity,
        caption="Means over the occupied nodes and the loci.",
    ),
    _FigureOfTable(
        table="risk",
        title="Risk",
        draw=viability.risk,
        caption="Bands are 95% intervals of simulation error.",
    ),
    _FigureOfTable(
        table="risk_draws",
        title="Doubt in the parameters",
        draw=uncertainty.spread,
        caption="The chance at the last census. The points scatter by simulation error too, which "
        "is taken out of the band.",
    ),
    _FigureOfTable(
        table="risk",
        title="Thresholds, timing and size",
        draw=viability.viability,
        caption="Risk at other thresholds, when the first loss comes, and the mean size.",
    ),
    _FigureOfTable(
        table="occupancy",
        title="Occupancy",
        draw=viability.occupancy,
        caption="The chance that a node holds any of the counted fish.",
    ),
    _FigureOfTable(
        table="variance",
        title="Sources of variance",
        draw=viability.variance,
        caption="Where chance comes from, and how the IPM's error falls with size.",
    ),
    _FigureOfTable(
        table="importance",
        title="What is worth knowing",
        draw=uncertainty.importance,
        caption="Shares of the variance that the parameters make, with 95% intervals. Correlated "
        "parameters can sum to more than 100%.",
    ),
    _FigureOfTable(
        table="recovery",
        title="Recovery",
        draw=viability.recovery,
        caption="Means. Where they span a wide range, the scale is logarithmic above one fish.",
    ),
    _FigureOfTable(
        table="by_length",
        title="By length",
        draw=life_history.structure,
        caption="The females of all nodes, with 95% intervals. A class with too few events has no point.",
    ),
    _FigureOfTable(
        table="kernels",
        title="The yearly kernel",
        draw=life_history.surfaces,
        caption="The matrix's entries, over the lengths that fish reach, with any nodes merged. "
        "Shading follows the square root, so that small values show.",
    ),
    _FigureOfTable(
        table="life_table",
        title="A lifetime",
        draw=life_history.life_table,
        caption="A newborn is a daughter at her first census, where her age is 1.",
    ),
    _FigureOfTable(
        table="extinction",
        title="Extinction",
        draw=life_history.extinction,
        caption="Founders are like the initial females, with no crowding and no need for mates.",
    ),
    _FigureOfTable(
        table="check_kernel",
        title="Your kernel",
        draw=evidence.kernel_audit,
        caption="A column is what becomes of one female in a year, with her daughters. A tail "
        "is those above or below some length. The grey band is the tolerance.",
    ),
    _FigureOfTable(
        table="check_coverage",
        title="What was tested",
        draw=evidence.coverage,
        caption="Each count, by the smallest error that a restart from the IPM would catch 19 times "
        "in 20.",
    ),
    _FigureOfTable(
        table="check_mesh",
        title="Evidence",
        draw=evidence.checks,
        caption="What the checks measured.",
    ),
    _FigureOfTable(
        table="decisions",
        title="Cost and outcome",
        draw=decisions.trade_off,
        caption="With 95% intervals. A variant is beaten only where these replicates show it.",
    ),
    _FigureOfTable(
        table="sweep",
        title="Variants",
        draw=decisions.sweep,
        caption="Each measure with its 95% interval.",
        times_in="sweep",
    ),
    _FigureOfTable(
        table="sweep_years",
        title="Through time",
        draw=decisions.trajectories,
        caption="The mean count of up to eight variants.",
    ),
    _FigureOfTable(
        table="solve",
        title="Search",
        draw=decisions.solve,
        caption="The measure at each value tried, with its 95% interval.",
        times_in="solve_trials",
    ),
    _FigureOfTable(
        table="sensitivity",
        title="Sensitivity",
        draw=decisions.sensitivity,
        caption="The effect of each key, with its 95% interval.",
    ),
)


def _has_censored_times(table: pd.DataFrame) -> bool:
    return "censored" in table and bool(table["censored"].any())


def _figures_of_tables(result: Tables) -> list[_Wanted]:
    wanted = []
    for shown in _FIGURES:
        if shown.table not in result.tables:
            continue
        if shown.table == "occupancy" and len(result.scenario.nodes) == 1:
            continue
        if shown.table == "importance" and len(result.importance) == 1:
            continue
        if shown.table == "decisions" and "unbeaten" not in result.decisions:
            continue
        if shown.draw is viability.viability and result.options.get("event") == "establishment":
            continue  # It is about loss.
        caption = shown.caption
        if shown.times_in and _has_censored_times(result.table(shown.times_in)):
            caption += " A hollow triangle is the lower bound of a time that outlasts the run."
        wanted.append(_Wanted(shown.title, partial(shown.draw, result), caption))
    if result.command == "project":
        draw = partial(population.population, result)
        wanted.append(_Wanted("Population", draw, "The IPM by node and group."))
    if control.has_control(result):
        caption = (
            "Each year's sum over the nodes, but F is the mean of those that are ever fished. "
            "A survey's count is of the replicates in which it was made."
        )
        if len(result.scenario.survey) > control.MOST_SURVEYS:
            caption += f" At most {control.MOST_SURVEYS} surveys are drawn. The table has them all."
        wanted.append(_Wanted("Control", partial(control.control, result), caption))
    return wanted


def _figures_of_scenarios(result: Tables) -> list[_Wanted]:
    """Return the figures of the scenarios that were run."""
    scenarios = scenarios_run(result)
    name, first = next(iter(scenarios.items()))
    of_first = f"With {name}. " if name else ""

    caption = "Up to five different curves of each rate, in the mean environment."
    if first.uncertain:
        caption += " The uncertain parameters are as written."
    if len(scenarios) == 1:
        caption = of_first + caption
    else:
        caption = f"Of {len(scenarios)} of the variants. {caption}"
    wanted = [_Wanted("Vital rates", partial(vital_rates.of_variants, scenarios), caption)]

    resolved = resolve(first)
    ran_without_ipm = result.command == "run" and "expected" not in result.tables
    if resolved.plus_age is None and not ran_without_ipm and result.command != "analyse":
        beyond_the_ipm = features_without_expectation(resolved)
        if not beyond_the_ipm:
            caption = f"Year {first.calendar_start}. Shading follows the square root, so that small values show."
            draw = partial(description.kernel, first)
            wanted.append(_Wanted("Kernels", draw, of_first + caption))

    if len(first.nodes) > 1:
        caption = "A wider route has a higher probability."
        wanted.append(_Wanted("Network", partial(description.network, first), of_first + caption))
    return wanted


def pictures_of(result: Tables) -> Iterator[Picture]:
    """Yield the pictures. Each is drawn only when it is asked for."""
    for wanted in _figures_of_tables(result) + _figures_of_scenarios(result):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # such as a letter that the font lacks
            try:
                image = png(wanted.draw())
            except FormulaError as error:  # It reads states in which the run may have had no fish.
                yield Picture(wanted.title, f"This cannot be drawn: {error}", data="")
                continue
        yield Picture(wanted.title, wanted.caption, base64.b64encode(image).decode())
