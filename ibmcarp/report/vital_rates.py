"""The figure of the vital rates: of each node, group and season, span of years and variant."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ibmcarp.argument_types import typed
from ibmcarp.report.style import ELLIPSIS, literal, panels, spread_evenly
from ipmref import Model
from ipmref.internal import States, at_initial_totals, processes
from ipmref.notes import youngest_to_meet
from ipmref.resolved import Cell, Epoch, Rates, Resolved, resolve
from ipmref.scenario import GROUPS, MOTHERS, Array, AtAge, Bound, Curve, Harvest, VonBertalanffyAge

_AT_MOST = " at max_f"  # A quota's curve is always labelled so.
_MOST_CURVES = 5
_MOST_EPOCHS = 12
_MOST_NAMES = 2  # of nodes, or of groups and so on, in a curve's label
_POINTS = 300

# Where a curve applies: a variant and its years, and then a node, group and season, or a harvest.
_Place = tuple[str, ...]
_Rate = Callable[[Rates, str, States], Array]


class _Period(NamedTuple):
    """Years of a variant in which the scenario stays the same."""

    variant: str
    years: range
    epoch: Epoch

    def place(self, *names: str) -> _Place:
        return (self.variant, f"year {self.epoch.tables.calendar_start + self.years.start}", *names)


class _Curve(NamedTuple):
    place: _Place
    values: Array  # for each sampled fish


class _Line(NamedTuple):
    """A curve that one or more places share."""

    label: str
    values: Array  # [age, length]


class _Panel(NamedTuple):
    label: str
    curves: Iterator[_Curve]
    step: str  # in which fish meet the rate


class _Shown(States):
    """Where a formula is out of range, it is not drawn."""

    def value(self, curve: Curve) -> Array:
        values = super().value(curve)
        if isinstance(curve, Bound) and curve.demand:
            is_invalid, _ = processes.watch.out_of_range(curve, self)
            return np.where(is_invalid, np.nan, values)
        return values


@typed
def rates(scenario: Model) -> Figure:
    """The vital rates against length or age, with up to five different curves of each."""
    return of_variants({"": scenario})


def of_variants(scenarios: Mapping[str, Model]) -> Figure:
    """The vital rates of several scenarios together, given by name."""
    variants = [resolve(scenario) for scenario in scenarios.values()]
    periods: list[_Period] = []
    for name, variant in zip(scenarios, variants, strict=True):
        periods += _periods(name, variant)
    unit = literal(variants[0].tables.length.unit)

    shortest = min(scenario.length.min for scenario in scenarios.values())
    longest = max(scenario.length.max for scenario in scenarios.values())
    oldest = max(variant.plus_age or 0 for variant in variants)
    z = np.linspace(shortest, longest, _POINTS + 1)[1:]
    ages = np.arange(oldest + 1)
    length_of_each = np.tile(z, len(ages))
    age_of_each = ages.repeat(len(z))
    fish = _Shown(length_of_each, age_of_each)

    shown = []
    for panel in _panels(periods, fish, unit):
        lines = [line for line in _distinct(panel.curves) if np.isfinite(line.values).any()]
        if lines:
            shown.append((panel, lines))
    with panels(max(len(shown), 1)) as (figure, axes):
        for ax, (panel, lines) in zip(axes, shown, strict=False):
            youngest = min(youngest_to_meet(variant.written, panel.step) for variant in variants)
            ages_met = ages[min(youngest, oldest) :]
            _draw(ax, lines, z, ages_met, unit)
            limits = None
            if "probability" in panel.label:
                limits = (-0.03, 1.03)
            ax.set(ylabel=panel.label, ylim=limits)
        if held := _held_fixed(periods):
            figure.suptitle(f"Formulas are shown {' and '.join(held)}", size="medium")
    return figure


def _held_fixed(periods: list[_Period]) -> list[str]:
    """Name what formulas read, and the curves cannot show."""
    epochs = [period.epoch for period in periods]
    held = []
    if any(epoch.reads.totals for epoch in epochs):
        held.append("at the totals of the initial fish")
    if any(epoch.reads.surveys for epoch in epochs):
        held.append("before any survey")
    if any(epoch.reads.year for epoch in epochs):
        held.append("in their first year")
    if any(epoch.tables.environment.resamples for epoch in epochs):
        held.append("at the mean year effects")
    if any("mature" in epoch.reads.names for epoch in epochs):
        held.append("for mature fish")
    return held


def _periods(name: str, variant: Resolved) -> Iterator[_Period]:
    for position in spread_evenly(len(variant.spans), _MOST_EPOCHS):
        first, stop = variant.spans[position]
        yield _Period(name, range(first, stop), at_initial_totals(variant.in_year(first), first))


def _panels(periods: list[_Period], fish: States, unit: str) -> list[_Panel]:
    survival = _curves(periods, fish, processes.survival.chance, "survive", GROUPS)
    spawning = _curves(periods, fish, processes.spawning.chance, "spawn", MOTHERS)
    brood = _curves(periods, fish, processes.spawning.brood, "spawn", MOTHERS)
    weight = _curves(periods, fish, processes.growth.weight, None, GROUPS)
    if _age_sets_length(periods):
        growth_label = f"Next length ({unit})"
        growth = _curves(periods, fish, _next_length, "grow", GROUPS)
    else:
        growth_label = f"Mean growth ({unit})"
        growth = _curves(periods, fish, _increment, "grow", GROUPS)
    brood_label = "Brood (uncrowded recruits)"
    if any(period.epoch.reads.totals for period in periods):
        brood_label = "Brood (recruits)"
    return [
        _Panel("Survival (probability)", survival, step="survive"),
        _Panel(growth_label, growth, step="move"),
        _Panel("Spawning (probability)", spawning, step="spawn"),
        _Panel(brood_label, brood, step="spawn"),
        _Panel("Weight (the curve's unit)", weight, step="spawn"),
        _Panel("Harvest (probability)", _harvests(periods, fish), step="harvest"),
    ]


def _age_sets_length(periods: list[_Period]) -> bool:
    for period in periods:
        for life in period.epoch.lives("grow"):
            if isinstance(life.growth, AtAge | VonBertalanffyAge):
                return True
    return False


def _next_length(life: Rates, group: str, fish: States) -> Array:
    return processes.growth.grown(life, fish)


def _increment(life: Rates, group: str, fish: States) -> Array:
    return _next_length(life, group, fish) - fish.z


def _curves(
    periods: list[_Period], fish: States, rate: _Rate, process: str | None, groups: Sequence[str]
) -> Iterator[_Curve]:
    """Yield a rate of some groups at each node, in the seasons that have a process, or else in all."""
    for period in periods:
        epoch = period.epoch
        present = [group for group in epoch.groups if group in groups]
        seasons = []
        for season in epoch.tables.season:
            if process is None or process in season.processes:
                seasons.append(season.name)
        for node, group, season_name in product(epoch.tables.nodes, present, seasons):
            life = epoch.life(node, group, season_name)
            yield _Curve(period.place(node, group, season_name), rate(life, group, fish))


def _harvests(periods: list[_Period], fish: States) -> Iterator[_Curve]:
    for period in periods:
        years = period.years
        for position, harvest in enumerate(period.epoch.tables.harvest):
            nearest_its_start = max(years[0], min(harvest.first_year, years[-1]))
            if harvest.acts_in(nearest_its_start):
                for name, chance in _chances_of_harvest(period.epoch, position, fish).items():
                    yield _Curve(period.place(name), chance)


def _chances_of_harvest(epoch: Epoch, position: int, fish: States) -> dict[str, Array]:
    """An override of a parameter can give one harvest several curves. Each has its first cell's name."""
    tables = epoch.tables
    harvest = tables.harvest[position]
    seasons = harvest.season or [season.name for season in tables.season]
    cells = product(harvest.node or tables.nodes, harvest.group or epoch.groups, seasons)
    first_cells: dict[Harvest, tuple[str, ...]] = {}
    for cell in cells:
        first_cells.setdefault(epoch.in_cell(harvest, ("harvest", position), Cell(*cell)), cell)

    chances = {}
    for own, (node, group, season) in first_cells.items():
        name = f"harvest[{position}]"
        if own.quota:
            name += _AT_MOST
        if len(first_cells) > 1:
            name += f": {node}, {group}, {season}"
        chances[name] = processes.harvest.chance(own, fish)
    return chances


def _distinct(curves: Iterator[_Curve]) -> Iterator[_Line]:
    """Yield each different curve, labelled with what sets its places apart from the others."""
    every_place = []
    places_of = defaultdict(list)
    for curve in curves:
        every_place.append(curve.place)
        places_of[curve.values.tobytes()].append(curve.place)
    every_name = _names_in(every_place)
    for values, places in list(places_of.items())[:_MOST_CURVES]:
        label = _label(_names_in(places), every_name)
        yield _Line(label, np.frombuffer(values).reshape(-1, _POINTS))


def _names_in(places: list[_Place]) -> list[list[str]]:
    """Return the different variants of some places, their different years, and so on."""
    return [list(dict.fromkeys(names)) for names in zip(*places, strict=True)]


def _label(own_names: list[list[str]], every_name: list[list[str]]) -> str:
    parts = []
    for own, every in zip(own_names, every_name, strict=True):
        if len(own) == len(every) and _AT_MOST not in own[0]:
            continue
        shown = own[:_MOST_NAMES]
        if len(own) > _MOST_NAMES:
            shown.append(ELLIPSIS)
        parts.append(", ".join(shown))
    label = "; ".join(parts)
    return literal(label or "others", 34)


def _draw(ax: Axes, lines: list[_Line], z: Array, ages: NDArray[np.int64], unit: str) -> None:
    """Draw the lines against length or, if any changes with age, against age at the middle length."""
    tables = [line.values[ages] for line in lines]
    by_age = any(not np.allclose(table, table[0], equal_nan=True) for table in tables)
    by_length = any(not np.allclose(table, table[:, :1], equal_nan=True) for table in tables)
    middle = len(z) // 2
    for line, table in zip(lines, tables, strict=True):
        if by_age:
            ax.plot(ages, table[:, middle], label=line.label)
        else:
            ax.plot(z, table[0], label=line.label)
    if by_age and by_length:
        ax.set_xlabel(f"Age, at {z[middle]:.3g} {unit}")
    elif by_age:
        ax.set_xlabel("Age")
    else:
        ax.set_xlabel(f"Length ({unit})")
    if len(lines) > 1 or _AT_MOST in lines[0].label:
        ax.legend()
