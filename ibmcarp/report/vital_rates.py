"""The figure of the vital rates: of each node, group and season, span of years and variant."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ibmcarp.argument_types import typed
from ibmcarp.report.style import literal, panels
from ipmref import Model
from ipmref.internal import States
from ipmref.internal import rates as vital
from ipmref.notes import youngest_to_meet
from ipmref.resolved import Epoch, Rates, Resolved, resolve
from ipmref.scenario import GROUPS, MOTHERS, Array, AtAge, VonBertalanffyAge

_MOST_CURVES = 5
_MOST_EPOCHS = 12
_POINTS = 300

Curves = Iterator[tuple[tuple[str, ...], Array]]  # each with the names of where it applies


class _Epoch(NamedTuple):
    names: tuple[str, str]  # of the variant, and of its span of years
    rules: Epoch
    years: range


class _Panel(NamedTuple):
    label: str
    curves: Curves
    step: str  # in which fish meet the rate


@typed
def rates(scenario: Model) -> Figure:
    """The vital rates against length or age, with up to five different curves of each."""
    return of_variants({"": scenario})


def of_variants(scenarios: Mapping[str, Model]) -> Figure:
    wholes = [resolve(scenario) for scenario in scenarios.values()]
    epochs = [
        epoch
        for name, whole in zip(scenarios, wholes, strict=True)
        for epoch in _epochs(name, whole)
    ]
    shortest = min(scenario.length.min for scenario in scenarios.values())
    longest = max(scenario.length.max for scenario in scenarios.values())
    z = np.linspace(shortest, longest, _POINTS + 1)[1:]
    ages = np.arange(max(whole.plus_age or 0 for whole in wholes) + 1)
    fish = States(np.tile(z, len(ages)), ages.repeat(len(z)))
    unit = literal(wholes[0].tables.length.unit)

    shown = []
    for panel in _panels(epochs, fish, unit):
        lines = [line for line in _distinct(panel.curves) if np.isfinite(line[1]).any()]
        if lines:
            youngest = min(youngest_to_meet(whole.written, panel.step) for whole in wholes)
            shown.append((panel.label, lines, ages[min(youngest, ages[-1]) :]))
    with panels(max(len(shown), 1)) as (figure, axes):
        for ax, (label, lines, met) in zip(axes, shown, strict=False):
            tables = [(name, values.reshape(len(ages), -1)[met]) for name, values in lines]
            _draw(ax, tables, z, met, unit)
            ax.set(ylabel=label, ylim=(-0.03, 1.03) if "probability" in label else None)
    return figure


def _epochs(variant: str, whole: Resolved) -> Iterator[_Epoch]:
    spans = whole.spans
    for position in np.unique(np.linspace(0, len(spans) - 1, _MOST_EPOCHS).round().astype(int)):
        first, stop = spans[position]
        yield _Epoch((variant, f"year {first}"), whole.in_year(first), range(first, stop))


def _panels(epochs: list[_Epoch], fish: States, unit: str) -> list[_Panel]:
    growths = [life.growth for epoch in epochs for life in epoch.rules.lives("grow")]
    sets_length = any(isinstance(growth, AtAge | VonBertalanffyAge) for growth in growths)

    def growth(life: Rates, group: str, fish: States) -> Array:
        grown = vital.grown(life, fish)
        return grown if sets_length else grown - fish.z

    def of(rate: Callable[..., Array], process: str | None, groups: tuple[str, ...]) -> Curves:
        for epoch in epochs:
            rules = epoch.rules
            seasons = [s.name for s in rules.tables.season if process in (None, *s.processes)]
            present = [group for group in rules.groups if group in groups]
            for node, group, season in product(rules.tables.nodes, present, seasons):
                life = rules.life(node, group, season)
                yield (*epoch.names, node, group, season), rate(life, group, fish)

    def harvests() -> Curves:
        for epoch in epochs:
            for position, harvest in enumerate(epoch.rules.tables.harvest):
                if harvest.acts_in(
                    max(epoch.years.start, min(harvest.first_year, epoch.years[-1]))
                ):
                    yield (*epoch.names, f"harvest[{position}]"), fish.chance(harvest.rate)

    growth_label = f"{'Next length' if sets_length else 'Mean growth'} ({unit})"
    return [
        _Panel("Survival (probability)", of(vital.survival, "survive", GROUPS), "survive"),
        _Panel(growth_label, of(growth, "grow", GROUPS), "move"),
        _Panel("Spawning (probability)", of(vital.spawning, "spawn", MOTHERS), "spawn"),
        _Panel("Brood (uncrowded recruits)", of(vital.brood, "spawn", MOTHERS), "spawn"),
        _Panel("Weight (the curve's unit)", of(vital.weight, None, GROUPS), "spawn"),
        _Panel("Harvest (probability)", harvests(), "harvest"),
    ]


def _distinct(curves: Curves) -> Iterator[tuple[str, Array]]:
    """Yield each different curve, labelled with what sets its places apart from the others."""
    places = defaultdict(list)
    for names, values in curves:
        places[values.tobytes()].append(names)
    every = [
        set(axis) for axis in zip(*(names for own in places.values() for names in own), strict=True)
    ]
    for key, own in list(places.items())[:_MOST_CURVES]:
        axes = [list(dict.fromkeys(axis)) for axis in zip(*own, strict=True)]
        telling = [
            names
            for names, all_names in zip(axes, every, strict=True)
            if len(names) < len(all_names)
        ]
        label = "; ".join(", ".join(names[:2]) + ", \u2026" * (len(names) > 2) for names in telling)
        yield literal(label or "others", 34), np.frombuffer(key)


def _draw(ax: Axes, tables: list[tuple[str, Array]], z: Array, ages: np.ndarray, unit: str) -> None:
    """Each table is [age, length]. One that changes with age is drawn at the middle length."""
    by_age = any(not np.allclose(table, table[0], equal_nan=True) for _, table in tables)
    by_length = any(not np.allclose(table, table[:, :1], equal_nan=True) for _, table in tables)
    middle = len(z) // 2
    for label, table in tables:
        if by_age:
            ax.plot(ages, table[:, middle], label=label)
        else:
            ax.plot(z, table[0], label=label)
    if by_age:
        ax.set_xlabel(f"Age, at {z[middle]:.3g} {unit}" if by_length else "Age")
    else:
        ax.set_xlabel(f"Length ({unit})")
    if len(tables) > 1:
        ax.legend()
