"""report.html: one page that needs no network, no script and no other file."""

import base64
import json
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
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
from ibmcarp.report.decision_table import decisions_in_words
from ibmcarp.report.style import png
from ibmcarp.report.variants import scenarios_run
from ibmcarp.store.folder import Record
from ibmcarp.store.stored import Tables
from ibmcarp.words import check_status, figure, number
from ipmref.errors import FormulaError
from ipmref.internal import features_without_expectation
from ipmref.resolved import resolve

_TEMPLATES = Environment(
    loader=PackageLoader("ibmcarp.report", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
)
_MOST_ROWS = 60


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


class _Table(NamedTuple):
    title: str
    columns: list[str]
    rows: list[list[str]]
    more: int  # rows that are left out
    key: str = ""  # how to read it


class _Check(NamedTuple):
    status: str
    check: str
    message: str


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
_TABLE_TITLES = {
    "risk_summary": "Measures",
    "risk_spread": "The chance, over the draws of the parameters",
    "stopping": "Declaring success",
    "rare": "Estimate",
    "recovery": "Times",
    "sweep": "Table",
    "sensitivity_long_run": "In the long run",
    "check_untested": "Untested",
    "variance_scales": "Sizes",
}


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


def _pictures(result: Tables) -> Iterator[Picture]:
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


def _table(title: str, frame: pd.DataFrame) -> _Table:
    rows = []
    for values in frame.head(_MOST_ROWS).itertuples(index=False):
        cells = []
        for column, value in zip(frame.columns, values, strict=True):
            if pd.isna(value):
                cells.append("")
            elif isinstance(value, float) and column.endswith("_year"):
                cells.append(f"{value:.0f}")
            elif isinstance(value, float):
                cells.append(number(value))
            else:
                cells.append(str(value))
        rows.append(cells)
    return _Table(title, list(frame.columns), rows, more=len(frame) - len(rows))


def _tables(result: Tables) -> list[_Table]:
    tables = []
    for name, title in _TABLE_TITLES.items():
        if name in result.tables and len(result.table(name)):
            tables.append(_table(title, result.table(name)))
    return tables


def _leading(result: Tables) -> list[_Table]:
    """Return the table that stands before the figures, if there is one."""
    if "decisions" in result.tables:
        shown = decisions_in_words(result, _MOST_ROWS)
        more = len(result.decisions) - len(shown.rows)
        return [_Table("Decisions", shown.headings, shown.rows, more, shown.key)]
    if "analysis" not in result.tables:
        return []
    rows = []
    for measure, *values in result.analysis.itertuples(index=False):
        rows.append([measure, *map(figure, values)])
    columns = ["measure", "IPM", "individuals", "95% interval: lower", "upper"]
    return [_Table("The life history of the females", columns, rows, more=0)]


def _checks(result: Tables) -> list[_Check]:
    if "checks" not in result.tables:
        return []
    rows = result.checks[["passed", "check", "message"]].to_numpy()
    return [_Check(check_status(passed, check), check, message) for passed, check, message in rows]


def page(result: Tables, record: Record) -> str:
    """Return the report of a result, given its run.json."""
    versions = [f"{name} {version}" for name, version in record["versions"].items()]
    facts = {
        "Command": result.command,
        "Seed": result.seed,
        "Finished": record["finished"],
        "Options": json.dumps(result.options, ensure_ascii=False),
        "Platform": record["platform"],
        "Versions": ", ".join(versions),
    }
    return _TEMPLATES.get_template("report.html.jinja").render(
        name=result.scenario.name,
        paragraphs=result.summary.split("\n\n"),
        notes=result.scenario.notes,
        readings=result.readings,
        checks=_checks(result),
        leading=_leading(result),
        pictures=list(_pictures(result)),
        tables=_tables(result),
        facts=facts,
        scenario=json.dumps(record["scenario"], indent=1, ensure_ascii=False),
    )


def notebook_view(result: Tables) -> str:
    """Return the summary and the first figure."""
    paragraphs = result.summary.split("\n\n")
    paragraphs += [f"Note: {note}" for note in result.scenario.notes]
    paragraphs += result.readings
    pictures = []
    if result.command != "rare":  # Its only figures are of the scenario.
        pictures = list(islice(_pictures(result), 1))
    return _TEMPLATES.get_template("notebook.html.jinja").render(
        paragraphs=paragraphs, checks=_checks(result), pictures=pictures, tables=result.tables
    )
