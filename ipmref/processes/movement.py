"""Movement. Each fish takes at most one route out of its node.

It takes route r with probability p_r(z) prod_b q_b(z), where p_r is the route's `probability` and
q_b is the `passage` of each barrier across it. Otherwise it stays. A mover arrives alive with the
route's `survival`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ipmref.processes.process import Setting, Transition
from ipmref.processes.states import States
from ipmref.resolved import Epoch, Route, selects
from ipmref.scenario.base import Array
from ipmref.scenario.controls import Span
from ipmref.scenario.distances import Dispersal
from ipmref.scenario.tables import Tables

_ROUNDING = 1e-15  # of a sum of chances


class Departure(NamedTuple):
    """The chances that a fish takes a route, and that it arrives alive by it."""

    to: str
    leaves: Array
    arrives: Array


def departures(routes: list[Route], year: int, fish: States) -> list[Departure]:
    """If the weather takes the routes past a sum of 1, the later entries give way."""
    found = []
    entry = None  # A [[disperse]] entry has several routes in a row, which share what it sends.
    sent = np.zeros_like(fish.z)
    unsent = np.ones_like(fish.z)
    for route in routes:
        move = route.move
        if not move.acts_in(year):
            continue
        passage = _passage(route, year, fish)
        disperses = isinstance(move, Dispersal)
        if move is not entry:
            entry = move
            setting_out = fish.chance(move.probability)
            if not disperses:
                setting_out = setting_out * passage
            sent = np.minimum(setting_out, unsent)
            unsent = unsent - sent
        if disperses:
            leaves = sent * route.share * passage
        else:
            leaves = sent
        arrives = leaves * fish.chance(move.survival)
        found.append(Departure(route.to, leaves, arrives))
    return found


def _passage(route: Route, year: int, fish: States) -> Array:
    """Return the chance of passing every barrier across a route."""
    passage: Array = np.ones(1)
    for barrier in route.barriers:
        if barrier.acts_in(year):
            passage = passage * fish.chance(barrier.passage)
    return passage


def staying(departing: list[Departure], fish: States) -> Array:
    """Return the chance of taking no route. Routes that sum to 1 but for rounding leave no one."""
    leaving = np.zeros_like(fish.z)
    for departure in departing:
        leaving = leaving + departure.leaves
    stays = 1 - leaving
    return np.where(stays > _ROUNDING, stays, 0.0)


def has_moves_in(epoch: Epoch, season: str) -> bool:
    entries = (*epoch.tables.move, *epoch.tables.disperse)
    return any(selects(entry.season, season) for entry in entries)


@dataclass(frozen=True, eq=False)
class Movement(Transition):
    staying: Array
    arriving: dict[
        tuple[int, int], Array
    ]  # the chance [group, 1, state], by origin and destination

    @staticmethod
    def timed_entries(scenario: Tables) -> Sequence[Span]:
        return (*scenario.move, *scenario.disperse, *scenario.barrier)

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        grid = setting.grid
        epoch = setting.epoch
        stays = np.ones(grid.shape)
        arriving: dict[tuple[int, int], Array] = {}
        for n, g, node, group in grid.cells:
            routes = epoch.routes(node, group, setting.season.name)
            departing = departures(routes, setting.year, grid.states)
            stays[n, g] = staying(departing, grid.states)
            for departure in departing:
                ends = (n, epoch.node_index[departure.to])
                if ends not in arriving:
                    arriving[ends] = np.zeros(grid.shape[1:])
                arriving[ends][g] += departure.arrives
        if not arriving:
            return None
        return cls(stays, arriving)

    def forward(self, fish: Array) -> Array:
        moved = fish * self.staying
        for (origin, destination), arrives in self.arriving.items():
            moved[destination] += fish[origin] * arrives
        return moved

    def backward(self, value: Array) -> Array:
        before = value * self.staying
        for (origin, destination), arrives in self.arriving.items():
            before[origin] += value[destination] * arrives
        return before
