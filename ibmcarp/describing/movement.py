"""How fish and their genes get from node to node."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ibmcarp.describing.names import groups_words
from ibmcarp.describing.values import (
    MOST_SENTENCES,
    curve_words,
    few,
    nodes_words,
    timing_words,
)
from ibmcarp.describing.works import Work, works_of
from ibmcarp.words import capital, listed, plural
from ipmref import Model
from ipmref.scenario import Curve, Dispersal, Homing, Move, Settling

_MOST_NAMED = 6


def movement(scenario: Model) -> list[str]:
    if len(scenario.nodes) == 1:
        return []
    moves = works_of(scenario, "move")
    if len(moves) > MOST_SENTENCES:
        sentences = [_summed_up(moves)]
    else:
        sentences = [_move(scenario, work.entry, _when(scenario, work)) for work in moves]
    others = []
    for table, words in _WORDS.items():
        for work in works_of(scenario, table):
            others.append(words(scenario, work.entry, _when(scenario, work)))
    sentences += few(others, "entries of dispersal, homing or settling")
    if not sentences:
        sentences.append("Fish do not move between nodes.")
    if scenario.mates:
        sentences.append("Males can father young in other nodes.")
    return sentences


def _when(scenario: Model, work: Work) -> str:
    return timing_words(scenario, work.entry, np.flatnonzero(work.years).tolist())


def _arrival(scenario: Model, survival: Curve) -> str:
    if survival == 1.0:
        return ""
    return f" Of those, the share that arrive alive is {curve_words(scenario, survival)}."


def _move(scenario: Model, move: Move, when: str) -> str:
    fish = capital(groups_words(move.group))
    return (
        f"{fish} move from {move.origin} to {move.to}, {when}. "
        f"The share that go is {curve_words(scenario, move.probability)}.{_arrival(scenario, move.survival)}"
    )


def _summed_up(works: list[Work]) -> str:
    moves: list[Move] = [work.entry for work in works]
    routes = plural(len({(move.origin, move.to) for move in moves}), "route")
    limits = []
    if any(move.group for move in moves):
        limits.append("to some groups")
    if not all(work.years.all() for work in works):
        limits.append("to some years")
    if any(move.when for move in moves):
        limits.append("by a condition")
    text = f"Fish move between nodes along {routes}."
    if limits:
        text += f" Some moves are limited {listed(limits)}."
    if any(move.survival != 1.0 for move in moves):
        text += " Some fish die on the way."
    return f"{text} The scenario has each in full."


def _dispersal(scenario: Model, entry: Dispersal, when: str) -> str:
    fish = capital(groups_words(entry.group)) + nodes_words(scenario, entry.node)
    if entry.status:
        fish += f" whose status is {' or '.join(entry.status)}"
    to = f" to {listed(entry.to, _MOST_NAMED)}" if entry.to else ""
    return (
        f"{fish} disperse{to} by distance, {when}. "
        f"The share that set out is {curve_words(scenario, entry.probability)}.{_arrival(scenario, entry.survival)}"
    )


def _homing(scenario: Model, entry: Homing, when: str) -> str:
    fish = capital(groups_words(entry.group))
    if entry.home:
        fish += f" from {listed(entry.home, _MOST_NAMED)}"
    text = f"{fish} go back to their home node, {when}."
    if entry.probability != 1.0:
        text += f" The share that set out is {curve_words(scenario, entry.probability)}."
    if entry.stray != 0.0:
        text += f" The share that stray is {curve_words(scenario, entry.stray)}."
    return text


def _settling(scenario: Model, entry: Settling, when: str) -> str:
    return (
        f"Recruits from {entry.origin} settle in {entry.to}, {when}. "
        f"The share that do is {curve_words(scenario, entry.share)}."
    )


_WORDS: dict[str, Callable[[Model, Any, str], str]] = {
    "disperse": _dispersal,
    "homing": _homing,
    "settle": _settling,
}
