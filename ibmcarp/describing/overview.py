"""All that `show` says of a scenario."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ibmcarp.describing.biology import biology
from ibmcarp.describing.names import GROUP_NAMES, in_weight_unit
from ibmcarp.describing.programme import programme
from ibmcarp.describing.setting import edits, population
from ibmcarp.describing.shapes import Show, share
from ibmcarp.describing.values import lengths_reached
from ibmcarp.describing.variation import doubt, variation
from ibmcarp.scenario import Scenario
from ibmcarp.words import listed, number
from ipmref import NoExpectation, ScenarioError
from ipmref.errors import FormulaError
from ipmref.internal import States, as_first_counted, memory, processes
from ipmref.resolved import Epoch, resolve
from ipmref.scenario import Array, Bound, Curve

Sections = dict[str, list[str]]  # sentences, by their heading

_MOST_ROWS = 12


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]
    key: str = ""  # how to read it
    more: int = 0  # rows that are left out


class ShownFish(States):
    """Where a formula is out of range, it has no value."""

    def value(self, curve: Curve) -> Array:
        values = super().value(curve)
        if isinstance(curve, Bound) and curve.demand:
            is_invalid, _ = processes.watch.out_of_range(curve, self)
            return np.where(is_invalid, np.nan, values)
        return values


def overview(scenario: Scenario, on_lambda: list[str]) -> Sections:
    sections = {
        "Set on top of the file": edits(scenario._past.edits),
        "The population": population(scenario),
        "The programme": programme(scenario),
        "What changes or varies": variation(scenario) + doubt([scenario]),
        "The biology": biology(scenario),
        "Lambda": on_lambda,
        "Sources": list(scenario.sources),
    }
    return {title: sentences for title, sentences in sections.items() if sentences}


def held_fixed(epochs: list[Epoch]) -> list[str]:
    """Name what formulas read, and curves of length cannot show."""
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


def rates_table(scenario: Scenario) -> Table | None:
    """Return a female's rates at some lengths, in the first node."""
    resolved = resolve(scenario)
    try:
        epoch = as_first_counted(resolved.in_year(0), 0)
    except (FormulaError, NoExpectation, ScenarioError, memory.TooLarge):
        return None
    z = _round_lengths(*lengths_reached(scenario))
    ages = np.arange((resolved.plus_age or 0) + 1)
    fish = ShownFish(np.tile(z, len(ages)), ages.repeat(len(z)))
    group = resolved.groups[0]

    columns = {f"Length ({scenario.length.unit})": [f"{length:g}" for length in z]}
    some_depend_on_age = False
    with np.errstate(all="ignore"):
        for heading, values, show in _rates(scenario, epoch, group, fish):
            by_age = values.reshape(len(ages), len(z))
            if np.allclose(by_age, by_age[0], atol=0, equal_nan=True):
                columns[heading] = [
                    show(value) if np.isfinite(value) else "-" for value in by_age[0]
                ]
            else:
                some_depend_on_age = True
    if len(columns) == 1:
        return None

    title = f"The curves of {GROUP_NAMES[group]} in the first year"
    if len(scenario.nodes) > 1:
        title += f", in node {scenario.nodes[0]}"
    if held := held_fixed([epoch]):
        title += f", with formulas {listed(held)}"
    if some_depend_on_age:
        title += ", but for those that depend on age"
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(title, list(columns), rows)


def _rates(
    scenario: Scenario, epoch: Epoch, group: str, fish: States
) -> Iterator[tuple[str, Array, Show]]:
    node = scenario.nodes[0]
    for season in scenario.season:
        life = epoch.life(node, group, season.name)
        when = f" in {season.name}" if len(scenario.season) > 1 else ""
        if "survive" in season.processes:
            yield f"Survival{when}", processes.survival.chance(life, group, fish), share
        if "grow" in season.processes:
            yield f"Next length{when}", processes.growth.grown(life, fish), number
        if "spawn" in season.processes:
            yield f"Spawning{when}", processes.spawning.chance(life, group, fish), share
            yield f"Eggs{when}", processes.spawning.eggs(life, group, fish), number
    life = epoch.life(node, group, scenario.season[-1].name)
    if life.matures:
        immature = fish._replace(mature=np.array(False))
        yield "Maturing", processes.birthday.maturing(life, group, immature), share
    if life.weight is not None:
        yield in_weight_unit(scenario, "Weight"), processes.growth.weight(life, group, fish), number


def _round_lengths(shortest: float, longest: float) -> Array:
    decade = 10 ** np.floor(np.log10((longest - shortest) / _MOST_ROWS))
    steps = decade * np.array([1, 2, 2.5, 5, 10])
    step = steps[(longest - shortest) / steps <= _MOST_ROWS][0]
    multiples = np.arange(np.floor(shortest / step) + 1, np.floor(longest / step) + 1)
    return multiples * step
