"""Which figures a result's report has, with their titles and captions."""

import base64
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from ibmcarp.errors import InputError, InputWarning, warn_of
from ibmcarp.report import (
    control,
    decisions,
    description,
    effects,
    evidence,
    fish,
    life_history,
    population,
    routes,
    uncertainty,
    viability,
    vital_rates,
)
from ibmcarp.report.saving import checked_format, require_free, save
from ibmcarp.report.style import HouseFigure, png
from ibmcarp.report.variants import changes_of, scenarios_run
from ibmcarp.store.stored import Tables
from ipmref import Model
from ipmref.errors import FormulaError
from ipmref.internal import features_without_expectation, memory
from ipmref.resolved import resolve
from ipmref.scenario import MOTHERS

# A figure can read states in which the run had no fish, or need an IPM that the run did not.
_NOT_DRAWN = (FormulaError, memory.TooLarge)


class _FigureOfTable(NamedTuple):
    """A figure that is drawn when a result has a table."""

    table: str
    title: str
    draw: Callable[[Tables], Figure]
    caption: str = ""  # The figure adds what depends on its data.


class _Wanted(NamedTuple):
    """A figure that is not yet drawn."""

    name: str  # of its function in `figures`, and of its files
    title: str
    draw: Callable[[], Figure]
    caption: str = ""


class Picture(NamedTuple):
    name: str
    title: str
    caption: str
    data: str = ""  # PNG, in base 64, or nothing if it cannot be drawn
    inches: float = 0  # its width


_FIGURES = (
    _FigureOfTable("rare", "The chance", viability.rare),
    _FigureOfTable("risk", "The chance, year by year", viability.risk),
    _FigureOfTable("risk_draws", "Doubt in the parameters", uncertainty.spread),
    _FigureOfTable(
        "risk",
        "How few, how soon and how many",
        viability.viability,
        "The chance at other thresholds, the year of the first loss, and the mean number.",
    ),
    _FigureOfTable("occupancy", "Where fish are left", viability.occupancy),
    _FigureOfTable("variance", "Sources of variance", viability.variance),
    _FigureOfTable("importance", "What is worth knowing", uncertainty.importance),
    _FigureOfTable("recovery", "Recovery", viability.recovery, "Mean numbers."),
    _FigureOfTable("lengths", "Lengths", fish.lengths),
    _FigureOfTable("histories", "Growth histories", fish.histories),
    _FigureOfTable("genetics", "Heterozygosity", fish.heterozygosity),
    _FigureOfTable(
        "by_length",
        "By length",
        life_history.structure,
        "The females of all nodes, with 95% intervals. A class with too few events has no point.",
    ),
    _FigureOfTable(
        "kernels",
        "The yearly kernel",
        life_history.surfaces,
        "The matrix's entries, over the lengths that fish reach, with any nodes merged. "
        "Shading follows the square root, so that small values show.",
    ),
    _FigureOfTable(
        "life_table",
        "A lifetime",
        life_history.life_table,
        "A newborn is a daughter at her first census, where her age is 1.",
    ),
    _FigureOfTable(
        "extinction",
        "Extinction",
        life_history.extinction,
        "Founders are like the initial females, with no crowding and no need for mates.",
    ),
    _FigureOfTable(
        "check_kernel",
        "Your kernel",
        evidence.kernel_audit,
        "A column is what becomes of one female in a year, with her daughters. A tail "
        "is those above or below some length. The grey band is the tolerance.",
    ),
    _FigureOfTable("check_coverage", "What was tested", evidence.coverage),
    _FigureOfTable("check_mesh", "Evidence", evidence.checks, "What the checks measured."),
    _FigureOfTable("decisions", "Cost and outcome", decisions.trade_off),
    _FigureOfTable("sweep", "Variants", decisions.sweep),
    _FigureOfTable("sweep_years", "Through time", decisions.trajectories),
    _FigureOfTable("solve", "The search", decisions.solve, "The measure at each value tried."),
    _FigureOfTable("sensitivity", "Sensitivity", effects.sensitivity),
)


def _has_counts(result: Tables) -> bool:
    return "census" in result.tables or "expected" in result.tables


def checked_nodes(result: Tables, nodes: Sequence[str] | None) -> list[str]:
    chosen = population.chosen_nodes(result.scenario.nodes, nodes)
    if chosen and not (_has_counts(result) or "occupancy" in result.tables):
        raise InputError(
            f"The report of `{result.command}` draws no single nodes. Leave out --node here. To count the fish of "
            "some nodes, give it to that command."
        )
    return viability.chosen_counted_nodes(result, chosen)


def _figures_of_counts(result: Tables, nodes: Sequence[str]) -> Iterator[_Wanted]:
    if not _has_counts(result):
        return
    scenario = result.scenario
    if not set(resolve(scenario).groups).isdisjoint(MOTHERS):
        yield _Wanted("females", "The females", partial(population.females, result))
    yield _Wanted(
        "population", "The population", partial(population.population, result, nodes=nodes)
    )
    if len(scenario.nodes) > population.MOST_NODES or (nodes and len(scenario.nodes) > 1):
        yield _Wanted("nodes", "Every node", partial(population.nodes, result))
    if control.has_control(result):
        yield _Wanted("control", "What the control did", partial(control.control, result))


def _is_worth_drawing(shown: _FigureOfTable, result: Tables) -> bool:
    if shown.table not in result.tables:
        return False
    if shown.table == "occupancy":
        return len(result.scenario.nodes) > 1
    if shown.table == "importance":
        return len(result.importance) > 1
    if shown.table == "decisions":
        return "unbeaten" in result.decisions
    if shown.draw is viability.viability:  # It is about loss.
        return result.options.get("event") != "establishment"
    return True


def _figures_of_tables(result: Tables, nodes: Sequence[str]) -> Iterator[_Wanted]:
    for shown in _FIGURES:
        if not _is_worth_drawing(shown, result):
            continue
        yield _Wanted(shown.draw.__name__, shown.title, partial(shown.draw, result), shown.caption)
        if shown.table == "occupancy" and nodes:
            draw = partial(viability.occupancy, result, nodes=nodes)
            yield _Wanted("occupancy-chosen", "The chosen nodes", draw)


def _figures_of_scenarios(
    scenarios: Mapping[str, Model], caption: str = "", *, with_kernels: bool = True
) -> Iterator[_Wanted]:
    name, first = next(iter(scenarios.items()))
    of_first = f"With {name}." if name else ""
    yield _Wanted(
        "rates", "Vital rates", partial(vital_rates.of_variants, scenarios), caption or of_first
    )

    resolved = resolve(first)
    if with_kernels and resolved.plus_age is None and not features_without_expectation(resolved):
        yield _Wanted("kernel", "Kernels", partial(description.kernel, first), of_first)
    if len(first.nodes) > 1:
        yield _Wanted("network", "Network", partial(routes.network, first), of_first)


def _in_the_same_units(scenarios: Mapping[str, Model]) -> dict[str, Model]:
    """Return those that can share the axes of the first."""
    units = {name: (one.length.unit, one.weight_unit) for name, one in scenarios.items()}
    first = next(iter(units.values()))
    return {name: one for name, one in scenarios.items() if units[name] == first}


def _figures_of_the_model(result: Tables) -> Iterator[_Wanted]:
    scenarios = _in_the_same_units(scenarios_run(result))
    caption = ""
    if len(scenarios) > 1:
        caption = f"Of {len(scenarios)} of the {len(changes_of(result)):,} variants."
    ran_without_ipm = result.command == "run" and "expected" not in result.tables
    with_kernels = not ran_without_ipm and result.command != "analyse"
    yield from _figures_of_scenarios(scenarios, caption, with_kernels=with_kernels)


def _figures_of_the_answer(result: Tables, nodes: Sequence[str]) -> Iterator[_Wanted]:
    yield from _figures_of_counts(result, nodes)
    yield from _figures_of_tables(result, nodes)


def pictures_of(result: Tables, nodes: Sequence[str] = ()) -> Iterator[Picture]:
    """Yield those of the answer, and then those of the model. Each is drawn when it is asked for."""
    yield from map(_picture, _figures_of_the_answer(result, nodes))
    yield from map(_picture, _figures_of_the_model(result))


def pictures_of_scenario(scenario: Model) -> Iterator[Picture]:
    return map(_picture, _figures_of_scenarios({"": scenario}))


def _picture(wanted: _Wanted) -> Picture:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore", UserWarning)  # such as of a crowded layout
        warnings.simplefilter("always", InputWarning)
        try:
            figure = wanted.draw()
            image = png(figure)
        except _NOT_DRAWN as error:
            return Picture(wanted.name, wanted.title, f"This cannot be drawn: {error}")
    warn_of(str(one.message) for one in caught if one.category is InputWarning)
    assert isinstance(figure, HouseFigure)
    caption = " ".join([wanted.caption, *figure.caption]).strip()
    data = base64.b64encode(image).decode()
    return Picture(wanted.name, wanted.title, caption, data, figure.get_figwidth())


def save_all(
    result: Tables, folder: Path, format: str, nodes: Sequence[str], *, force: bool
) -> Iterator[Path]:
    """Write each figure of a report with its data, and yield the paths."""
    format = checked_format(format)
    figures = [*_figures_of_the_answer(result, nodes), *_figures_of_the_model(result)]
    paths = [folder / f"{wanted.name}.{format}" for wanted in figures]
    require_free([*paths, *(path.with_suffix(".csv") for path in paths)], force)
    for wanted, path in zip(figures, paths, strict=True):
        try:
            yield from save(wanted.draw(), path, force=force)
        except _NOT_DRAWN as error:
            warn_of([f"{path.name} cannot be drawn: {error}"])
