"""Where a scenario starts, and what was set on top of its file."""

from collections.abc import Iterator
from contextlib import suppress

from ibmcarp.describing.names import GROUP_NAMES
from ibmcarp.describing.values import nodes_words, quoted
from ibmcarp.words import expected_fish, listed, number, plural
from ipmref import Model, NoExpectation, ScenarioError
from ipmref.internal import Grid, as_written, expected_count, stable_fish
from ipmref.resolved import resolve
from ipmref.scenario import (
    Edit,
    Formula,
    names_of,
    stable_starts,
    stocked_at_start,
)

_MOST_LISTED = 8


def population(scenario: Model) -> list[str]:
    """Return the years, the places and the fish at the start."""
    span = plural(scenario.years, "year")
    if scenario.calendar_start:
        span += f", from {scenario.calendar_start} to {scenario.calendar_start + scenario.years}"
    place = "one body of water"
    if len(scenario.nodes) > 1:
        place = f"{len(scenario.nodes):,} places, or nodes: {listed(scenario.nodes, 12)}"
    return [f"It runs for {span}, in {place}.", *_start(scenario)]


def _start(scenario: Model) -> Iterator[str]:
    by_group: dict[str, float] = {}
    by_formula = []
    nodes: list[str] = []
    for entry in stocked_at_start(scenario).values():
        if isinstance(entry.count, Formula) and names_of(entry.count):
            by_formula.append(f"{quoted(entry.count)} {GROUP_NAMES[entry.group]} a node")
        elif entry.count:
            count = expected_count(entry) * len(entry.node or scenario.nodes)
            by_group[entry.group] = by_group.get(entry.group, 0) + count
        if entry.count:
            nodes += entry.node or scenario.nodes
    parts = [f"{expected_fish(count)} {GROUP_NAMES[group]}" for group, count in by_group.items()]
    parts += by_formula
    if parts:
        where = nodes_words(scenario, nodes)
        if len(set(nodes)) > 1:
            where = where.replace(" in ", ", spread over ", 1)
        yield f"It starts with {listed(parts, _MOST_LISTED)}{where}."
    if any(entry.at_random for entry in stocked_at_start(scenario).values()):
        yield "Those are expected numbers, as some fish draw their group and age at random."

    if stable_starts(scenario):
        fish = "wild fish"
        # Draws can have a start that the written values lack.
        with suppress(NoExpectation, ScenarioError):
            fish = f"about {number(stable_total(scenario))} wild fish"
        starts = stable_starts(scenario).values()
        if all(start.node for start in starts):
            fish += nodes_words(scenario, [node for start in starts for node in start.node or ()])
        also = "also " if parts else ""
        yield f"It {also}starts with {fish}, in the sizes and sexes that they settle to with no control."
    elif not parts:
        yield "It starts with no fish."


def stable_total(scenario: Model) -> float:
    """Return the fish of the stable starts, or raise the error that a run would."""
    if not stable_starts(scenario):
        return 0.0
    resolved = resolve(as_written(scenario))
    return float(stable_fish(resolved, Grid(resolved)).sum())


def edits(changes: tuple[Edit, ...]) -> list[str]:
    """Return what was set after the scenario was written."""
    sentences = []
    for key, before, after in changes:
        if after is None:
            sentences.append(f"{key} was removed.")
        elif before is None:
            sentences.append(f"{key} was set to {after}.")
        elif before == after:
            sentences.append(f"{key} was set to {after}, as it was already.")
        else:
            sentences.append(f"{key} was changed from {before} to {after}.")
    return sentences
