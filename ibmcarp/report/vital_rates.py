"""The figure of the vital rates: of each node, group and season, span of years and variant."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ibmcarp.argument_types import typed
from ibmcarp.describing.names import GROUP_NAMES, in_weight_unit
from ibmcarp.describing.overview import ShownFish, held_fixed
from ibmcarp.describing.values import lengths_reached
from ibmcarp.report.style import ELLIPSIS, explain, in_grey, keep, literal, panels
from ibmcarp.report.variants import spread_evenly
from ipmref import Model
from ipmref.internal import States, StockRecruit, Unfished, as_first_counted, processes
from ipmref.notes import youngest_to_meet
from ipmref.resolved import Cell, Epoch, Rates, Resolved, resolve
from ipmref.scenario import (
    GROUPS,
    MOTHERS,
    Array,
    AtAge,
    Barrier,
    Capture,
    Harvest,
    Mortality,
    Survey,
    VonBertalanffyAge,
)

_AT_MOST = " at max_f"  # A quota's curve is always labelled so.
_MOST_CURVES = 5
_MOST_EPOCHS = 12
_MOST_NAMES = 2  # of nodes, or of groups and so on, in a curve's label
_POINTS = 300

# Where a curve applies: a variant and its years, and then a node, group and season, or a harvest.
_Place = tuple[str, ...]
_OfControl = Callable[[Any, States], Array]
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
    is_chance: bool = True


@typed
def rates(scenario: Model) -> Figure:
    """The vital rates against length or age, with the controls' selectivities and the stock-recruit curve."""
    return of_variants({"": scenario})


def of_variants(scenarios: Mapping[str, Model]) -> Figure:
    """The vital rates of several scenarios together, given by name."""
    variants = [resolve(scenario) for scenario in scenarios.values()]
    periods: list[_Period] = []
    for name, variant in zip(scenarios, variants, strict=True):
        periods += _periods(name, variant)
    unit = literal(variants[0].tables.length.unit)

    ends = [lengths_reached(scenario) for scenario in scenarios.values()]
    shortest = np.min(ends)
    longest = np.max(ends)
    oldest = max(variant.plus_age or 0 for variant in variants)
    z = np.linspace(shortest, longest, _POINTS + 1)[1:]
    ages = np.arange(oldest + 1)
    length_of_each = np.tile(z, len(ages))
    age_of_each = ages.repeat(len(z))
    fish = ShownFish(length_of_each, age_of_each)

    shown = []
    for panel in _panels(periods, fish, next(iter(scenarios.values()))):
        lines = [line for line in _distinct(panel.curves) if np.isfinite(line.values).any()]
        if lines:
            shown.append((panel, lines))
    stock_recruit = _stock_recruit_lines(periods)
    with panels(max(len(shown) + bool(stock_recruit), 1)) as (figure, axes):
        explain(
            axes[0],
            "The curves span the lengths that nearly all fish have, in the mean environment.",
        )
        for ax, (panel, lines) in zip(axes, shown, strict=False):
            youngest = min(youngest_to_meet(variant.written, panel.step) for variant in variants)
            ages_met = ages[min(youngest, oldest) :]
            _draw(ax, lines, z, ages_met, unit)
            limits = None
            if panel.is_chance:
                limits = (-0.03, 1.03)
            ax.set(ylabel=panel.label, ylim=limits)
            if not panel.is_chance:
                ax.yaxis.set_major_formatter("{x:,.10g}")
        if stock_recruit:
            _draw_stock_recruit(axes[-1], stock_recruit)
        if held := held_fixed([period.epoch for period in periods]):
            figure.suptitle(f"Formulas are shown {' and '.join(held)}", size="medium")
        if any(scenario.uncertain for scenario in scenarios.values()):
            explain(axes[0], "The uncertain parameters are as written.")
        if any(len(variant.spans) > _MOST_EPOCHS for variant in variants):
            explain(
                axes[0], f"The rates change often, and {_MOST_EPOCHS} of their periods are drawn."
            )
    return figure


def _periods(name: str, variant: Resolved) -> Iterator[_Period]:
    for position in spread_evenly(len(variant.spans), _MOST_EPOCHS):
        first, stop = variant.spans[position]
        yield _Period(name, range(first, stop), as_first_counted(variant.in_year(first), first))


def _panels(periods: list[_Period], fish: States, scenario: Model) -> list[_Panel]:
    unit = literal(scenario.length.unit)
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
    brood_label = "Recruits a spawner, uncrowded"
    if any(period.epoch.reads.totals for period in periods):
        brood_label = "Recruits a spawner"
    maturing = _curves(periods, fish, _maturing, None, GROUPS)
    return [
        _Panel("Survival (probability)", survival, "survive"),
        _Panel(growth_label, growth, "move", is_chance=False),
        _Panel(literal(in_weight_unit(scenario, "Weight")), weight, "spawn", is_chance=False),
        _Panel("Maturation (probability)", maturing, "birthday"),
        _Panel("Spawning (probability)", spawning, "spawn"),
        _Panel(brood_label, brood, "spawn", is_chance=False),
        _Panel(
            "Selectivity",
            _of_controls(periods, fish, "harvest", _selectivity),
            "harvest",
            is_chance=False,
        ),
        _Panel("Harvest (probability)", _of_controls(periods, fish, "harvest", _taken), "harvest"),
        _Panel(
            "Passing a barrier (probability)",
            _of_controls(periods, fish, "barrier", _passing),
            "move",
        ),
        _Panel(
            "Extra mortality (probability)",
            _of_controls(periods, fish, "mortality", _dying),
            "survive",
        ),
        _Panel(
            "Found by a survey (probability)",
            _of_controls(periods, fish, "survey", _found),
            "harvest",
        ),
        _Panel("Capture (probability)", _of_controls(periods, fish, "capture", _found), "harvest"),
    ]


def _maturing(life: Rates, group: str, fish: States) -> Array:
    if not life.matures:
        return np.full(fish.z.shape, np.nan)
    return processes.birthday.maturing(life, group, fish._replace(mature=np.array(False)))


def _selectivity(harvest: Harvest, fish: States) -> Array:
    if harvest.selectivity is None:
        return np.full(fish.z.shape, np.nan)
    return fish.value(harvest.selectivity).clip(0)


def _taken(harvest: Harvest, fish: States) -> Array:
    return processes.harvest.chance(harvest, fish)


def _passing(barrier: Barrier, fish: States) -> Array:
    return fish.chance(barrier.passage)


def _dying(mortality: Mortality, fish: States) -> Array:
    return fish.chance(mortality.rate)


def _found(entry: Survey | Capture, fish: States) -> Array:
    return fish.chance(entry.probability)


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
            yield _Curve(
                period.place(node, GROUP_NAMES[group], season_name), rate(life, group, fish)
            )


def _of_controls(
    periods: list[_Period], fish: States, table: str, rate: _OfControl
) -> Iterator[_Curve]:
    for period in periods:
        years = period.years
        for position, entry in enumerate(getattr(period.epoch.tables, table)):
            nearest_its_start = max(years[0], min(entry.first_year, years[-1]))
            if entry.acts_in(nearest_its_start):
                for name, own in _forms_of_control(period.epoch, table, position).items():
                    if rate is _taken and own.quota:
                        name += _AT_MOST
                    yield _Curve(period.place(name), rate(own, fish))


def _forms_of_control(epoch: Epoch, table: str, position: int) -> dict[str, Any]:
    """An override of a parameter can give one entry several curves. Each has its first cell's name."""
    tables = epoch.tables
    entry = getattr(tables, table)[position]
    seasons = entry.season or [season.name for season in tables.season]
    cells = product(vars(entry).get("node") or tables.nodes, entry.group or epoch.groups, seasons)
    first_cells: dict[Any, tuple[str, ...]] = {}
    for cell in cells:
        first_cells.setdefault(epoch.in_cell(entry, (table, position), Cell(*cell)), cell)

    name = vars(entry).get("name") or f"{table}[{position}]"
    if len(first_cells) == 1:
        return {name: next(iter(first_cells))}
    return {f"{name}: {', '.join(cell)}": own for own, cell in first_cells.items()}


def _stock_recruit_lines(periods: list[_Period]) -> list[tuple[str, StockRecruit]]:
    """Return each different curve with its label, in the first period of each variant."""
    curves: dict[bytes, StockRecruit] = {}
    places_of: dict[bytes, list[_Place]] = defaultdict(list)
    for period in periods:
        epoch = period.epoch
        if period.years.start > 0 or "female" not in epoch.groups:
            continue
        unfished = Unfished(epoch, 0)
        seasons = [season.name for season in epoch.tables.season if "spawn" in season.processes]
        by_overrides: dict[object, StockRecruit | None] = {}
        for node, season in product(epoch.tables.nodes, seasons):
            overrides = (season, *(epoch.overrides(node, group, season) for group in epoch.groups))
            if overrides not in by_overrides:
                by_overrides[overrides] = unfished.stock_recruit(node, season)
            if curve := by_overrides[overrides]:
                shape = np.array(curve).tobytes()
                curves[shape] = curve
                places_of[shape].append(period.place(node, season))
    every_name = _names_in([place for places in places_of.values() for place in places])
    return [
        (_label(_names_in(places_of[shape]), every_name), curve) for shape, curve in curves.items()
    ]


def _draw_stock_recruit(ax: Axes, lines: list[tuple[str, StockRecruit]]) -> None:
    _plot_all(ax, [(label, np.column_stack(curve)) for label, curve in lines])
    ax.set(xlabel="Spawning females in a node", ylabel="Recruits", ylim=(0, None))
    ax.locator_params(axis="x", nbins=4)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:,.10g}")
    explain(
        ax,
        "The stock-recruit curve is for the first year, and for wild fish of the sizes that they have with no "
        "control. It leaves out any capacity, and any want of mates.",
    )


def _plot_all(ax: Axes, lines: list[tuple[str, Array]]) -> None:
    """Draw each line[point, x and y]. The first few are named, and the others are grey."""
    for label, points in lines[:_MOST_CURVES]:
        ax.plot(*points.T, label=label)
    in_grey(ax, [points for _, points in lines[_MOST_CURVES:]], "other")
    for label, points in lines[_MOST_CURVES:]:
        keep(ax, label, x=points[:, 0], y=points[:, 1])
    if len(lines) > 1 or _AT_MOST in lines[0][0]:
        ax.legend()


def _distinct(curves: Iterator[_Curve]) -> Iterator[_Line]:
    """Yield each different curve, labelled with what sets its places apart from the others."""
    every_place = []
    places_of = defaultdict(list)
    for curve in curves:
        every_place.append(curve.place)
        places_of[curve.values.tobytes()].append(curve.place)
    every_name = _names_in(every_place)
    for values, places in places_of.items():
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
    points = []
    for table in tables:
        if by_age:
            points.append(np.column_stack([ages, table[:, middle]]))
        else:
            points.append(np.column_stack([z, table[0]]))
    _plot_all(ax, [(line.label, own) for line, own in zip(lines, points, strict=True)])
    if by_age and by_length:
        ax.set_xlabel(f"Age, at {z[middle]:.3g} {unit}")
    elif by_age:
        ax.set_xlabel("Age")
    else:
        ax.set_xlabel(f"Length ({unit})")
