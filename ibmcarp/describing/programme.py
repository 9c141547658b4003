"""The programme: what is stocked, fished, blocked and counted, where and when."""

from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ibmcarp.describing.names import groups_words, stocked_name, weighing
from ibmcarp.describing.values import (
    MOST_SENTENCES,
    amount_words,
    curve_words,
    length_words,
    nodes_words,
    quoted,
    timing_words,
    years_words,
)
from ibmcarp.describing.works import Work, Years, works_of
from ibmcarp.words import capital, exact, expected_fish, listed, number
from ipmref import Model
from ipmref.internal import expected_count
from ipmref.resolved import resolve
from ipmref.scenario import (
    Barrier,
    Capture,
    Formula,
    Harvest,
    Mortality,
    Release,
    Survey,
    Timed,
    names_of,
)

KINDS_OF_WORK = {
    "release": "Stocking",
    "harvest": "Fishing",
    "barrier": "Barrier",
    "mortality": "Extra mortality",
    "survey": "Survey",
    "capture": "Tagging",
}
IF_CALLED_FOR = ", if called for"

_MOST_NAMED = 6


def programme(scenario: Model) -> list[str]:
    """Return a sentence on each control and survey that can act within the run."""
    sentences = []
    for table, kind in KINDS_OF_WORK.items():
        works = works_of(scenario, table)
        if len(works) > MOST_SENTENCES:
            sentences.append(f"{kind}: {_summed_up(scenario, table, works)}")
        else:
            sentences += [f"{kind}: {_sentence(scenario, table, work)}" for work in works]
    if not any(works_of(scenario, table) for table in ("release", "harvest", "barrier")):
        sentences.insert(0, "Nothing is stocked or fished, and no barrier acts.")
    if works_of(scenario, "harvest"):
        step = "year" if len(scenario.season) == 1 else "season"
        sentences.append(
            f"Fishing follows the {step}'s spawning and growth, so new recruits can be caught."
        )
    return sentences


def control_years(
    scenario: Model, nodes: Collection[str] | None = None, *, with_lasting: bool = False
) -> dict[str, Years]:
    """Return the years in which each kind of control can act, in any of some nodes.

    Those in which it always has a condition are a kind apart. A barrier bears on every node. Extra
    mortality that acts in every year counts only `with_lasting`.
    """
    found = {}
    for table in ("release", "harvest", "barrier", "mortality"):
        surely = np.zeros(scenario.years, np.bool_)
        perhaps = np.zeros(scenario.years, np.bool_)
        for entry, years, own_nodes in works_of(scenario, table):
            if nodes is not None and table != "barrier" and set(own_nodes).isdisjoint(nodes):
                continue
            if is_conditional(entry):
                perhaps |= years
            elif with_lasting or table != "mortality" or not years.all():
                surely |= years
        found[KINDS_OF_WORK[table]] = surely
        found[KINDS_OF_WORK[table] + IF_CALLED_FOR] = perhaps & ~surely
    return {kind: years for kind, years in found.items() if years.any()}


def is_conditional(entry: Timed) -> bool:
    """A `when` of the year alone only says which years."""
    return entry.when is not None and not names_of(entry.when) <= {"year"}


def _sentence(scenario: Model, table: str, work: Work) -> str:
    entry = work.entry
    action, *details = _WORDS[table](scenario, entry, work.nodes)
    when = timing_words(scenario, entry, np.flatnonzero(work.years).tolist())
    return " ".join([f"{action}, {when}.", *details])


def _release(scenario: Model, entry: Release, nodes: tuple[str, ...]) -> list[str]:
    fish = f"{stocked_name(entry.group)} {length_words(scenario, entry.length)}"
    where = nodes_words(scenario, nodes, each=True)
    if isinstance(entry.count, Formula) and names_of(entry.count):
        words = [f"{fish}{where}", f"Their number is {quoted(entry.count)}."]
    else:
        each = "a year" if len(set(entry.season or ())) <= 1 else "a season"
        count = f"{expected_fish(expected_count(entry))} {stocked_name(entry.group)} {each}"
        words = [f"{count}{where}, {length_words(scenario, entry.length)}"]
    if entry.at_random:
        words.append("That is their expected number, as each fish's entry and age are drawn.")
    if entry.maturation is not None and resolve(scenario).matures:
        words.append(f"The share that are mature is {curve_words(scenario, entry.maturation)}.")
    return words + _cost(entry.cost, "fish")


def _harvest(scenario: Model, entry: Harvest, nodes: tuple[str, ...]) -> list[str]:
    fish = groups_words(entry.group)
    where = nodes_words(scenario, nodes)
    if entry.rate is not None:
        return [
            f"{fish} are caught{where}",
            f"The share taken is {curve_words(scenario, entry.rate)}.",
        ]

    if entry.quota:
        quota = f"{amount_words(entry.quota.amount)} fish"
        if entry.quota.fish is None:
            quota = weighing(scenario, amount_words(entry.quota.amount))
            if not scenario.weight_unit:
                quota += " by weight"
        if len(nodes) > 1:
            quota += " for them all"
        words = [
            f"{fish} are caught{where}, to a quota of {quota}",
            f"The fishing mortality F is at most {exact(entry.most_f)}.",
        ]
    else:
        assert entry.f is not None
        words = [f"{fish} are caught{where}, at a fishing mortality F of {amount_words(entry.f)}"]
        if isinstance(entry.f, float):
            which = "them" if entry.selectivity is None else "those whose selectivity is 100%"
            words.append(
                f"That takes {curve_words(scenario, -float(np.expm1(-entry.f)))} of {which}."
            )
    if entry.selectivity is not None:
        words.append(f"Selectivity is {curve_words(scenario, entry.selectivity)}.")
    return words + _cost(entry.cost, "unit of F in a node")


def _barrier(scenario: Model, entry: Barrier, nodes: tuple[str, ...]) -> list[str]:
    way = {"both": "into or out of", "in": "into", "out": "out of"}[entry.direction]
    side = listed(entry.side, _MOST_NAMED)
    return [
        f"{groups_words(entry.group)} that move {way} {side} must pass it",
        f"The share that get through is {curve_words(scenario, entry.passage)}.",
        *_cost(entry.cost, "year"),
    ]


def _mortality(scenario: Model, entry: Mortality, nodes: tuple[str, ...]) -> list[str]:
    each = "" if len(scenario.season) == 1 or entry.season else "in each season with survival, "
    return [
        f"{groups_words(entry.group)}{nodes_words(scenario, nodes)} face a further chance of death",
        capital(f"{each}it is {curve_words(scenario, entry.rate)}."),
    ]


def _survey(scenario: Model, entry: Survey, nodes: tuple[str, ...]) -> list[str]:
    return [
        f"{entry.name} counts the {groups_words(entry.group)}{nodes_words(scenario, nodes)}",
        f"The share that it finds is {curve_words(scenario, entry.probability)}.",
        *_cost(entry.cost, "survey of a node"),
    ]


def _capture(scenario: Model, entry: Capture, nodes: tuple[str, ...]) -> list[str]:
    return [
        f"{groups_words(entry.group)}{nodes_words(scenario, nodes)} are caught, recorded and put back",
        f"The share that is caught is {curve_words(scenario, entry.probability)}.",
    ]


def _cost(cost: float | None, unit: str) -> list[str]:
    if not cost:
        return []
    return [f"Each {unit} costs {exact(cost)}."]


_WORDS: dict[str, Callable[[Model, Any, tuple[str, ...]], list[str]]] = {
    "release": _release,
    "harvest": _harvest,
    "barrier": _barrier,
    "mortality": _mortality,
    "survey": _survey,
    "capture": _capture,
}


def _summed_up(scenario: Model, table: str, works: list[Work]) -> str:
    years = np.flatnonzero(np.any([work.years for work in works], axis=0)).tolist()
    text = f"{len(works):,} different entries act"
    if table != "barrier":
        text += nodes_words(scenario, [node for work in works for node in work.nodes])
    text += f", {years_words(scenario, years)}."
    is_fixed = not any(work.entry.when for work in works)
    if table == "release" and is_fixed and all(type(work.entry.count) is int for work in works):
        text += f" In all they stock {_fish_in_all(works)}."
    elif table == "release":
        groups = dict.fromkeys(stocked_name(work.entry.group) for work in works)
        text += f" They stock {listed(list(groups))}."
    if not is_fixed:
        text += " Some act only while a condition holds."
    return f"{text} The scenario has each in full."


def _fish_in_all(works: list[Work]) -> str:
    by_group: dict[str, float] = defaultdict(float)
    for entry, years, nodes in works:
        times = int(years.sum()) * len(nodes) * len(set(entry.season or ["year"]))
        by_group[entry.group] += entry.count * times
    return listed([f"{number(count)} {stocked_name(group)}" for group, count in by_group.items()])
