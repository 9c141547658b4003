"""Movement. Each fish takes at most one route out of its node.

It takes route r with probability p_r(z) prod_b q_b(z), where p_r is the route's `probability` and
q_b is the `passage` of each barrier across it. Otherwise it stays. A mover arrives alive with the
route's `survival`.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ipmref.processes.grid import with_rows_for
from ipmref.processes.process import Setting, Transition
from ipmref.processes.states import States
from ipmref.resolved import Epoch, Route, selects
from ipmref.scenario.base import Array
from ipmref.scenario.controls import Move
from ipmref.scenario.distances import Dispersal

K = TypeVar("K")

_ROUNDING = 1e-15  # of a sum of chances
_LEAST_SHARE = 1e-300


class Departure(NamedTuple):
    """The chances that a fish takes a route, and that it arrives alive by it."""

    move: Move | Dispersal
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
        found.append(Departure(move, route.to, leaves, arrives))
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


class Spread(NamedTuple):
    """A dispersal into one zone. Its fish are shared among the zone's nodes by one matrix product."""

    arriving: Array  # the chance of arriving anywhere in the zone, as [origin, group, 1, state]
    nodes: NDArray[np.intp]  # of the zone
    shares: Array  # of those arrivals, as [origin, node of the zone]


@dataclass(frozen=True, eq=False)
class Movement(Transition):
    staying: Array
    # The chance [group, 1, state] of arriving by a [[move]], by origin and destination.
    arriving: dict[tuple[int, int], Array]
    spreads: list[Spread]

    timed_tables = ("move", "disperse", "barrier")

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        grid = setting.grid
        epoch = setting.epoch
        season = setting.season.name
        if not has_moves_in(epoch, season):
            return None
        stays = []
        arriving: dict[tuple[int, int], Array] = {}
        spreading: dict[tuple[int, str], Array] = {}  # by the kernel's identity, and the zone
        kernels = {}
        for n, g, node, group in grid.cells:
            routes = epoch.routes_by_zone(node, group, season)
            departing = departures(routes, setting.year, grid.states)
            stays.append(staying(departing, grid.states))
            for departure in departing:
                move = departure.move
                if isinstance(move, Dispersal):
                    choices = epoch.choices(move, move.to)
                    kernels[id(choices)] = choices
                    _add(spreading, (id(choices), departure.to), grid.shape, (n, g), departure)
                else:
                    ends = (n, epoch.node_index[departure.to])
                    _add(arriving, ends, grid.shape[1:], (g,), departure)
        if not (arriving or spreading):
            return None

        spreads = []
        for (kernel, zone), chance in spreading.items():
            nodes = epoch.zones[zone]
            choices = kernels[kernel][:, nodes]
            shares = choices / choices.sum(axis=1, keepdims=True).clip(_LEAST_SHARE)
            spreads.append(Spread(chance, nodes, shares))
        return cls(grid.stacked(stays), arriving, spreads)

    def forward(self, fish: Array) -> Array:
        moved = fish * self.staying
        for (origin, destination), arrives in self.arriving.items():
            moved[destination] += fish[origin] * arrives
        for spread in self.spreads:
            moved[spread.nodes] += np.tensordot(spread.shares.T, fish * spread.arriving, axes=1)
        return moved

    def backward(self, value: Array) -> Array:
        before = value * self.staying
        for (origin, destination), arrives in self.arriving.items():
            before[origin] += value[destination] * arrives
        for spread in self.spreads:
            before += spread.arriving * np.tensordot(spread.shares, value[spread.nodes], axes=1)
        return before

    def out_of(self, node: int) -> dict[int, Array]:
        """Return the chance [group, 1, state] of arriving in each node that a node's fish can reach."""
        found = {to: chance for (origin, to), chance in self.arriving.items() if origin == node}
        for spread in self.spreads:
            for to, share in zip(spread.nodes.tolist(), spread.shares[node], strict=True):
                if share > 0 and spread.arriving[node].any():
                    found[to] = found.get(to, 0.0) + share * spread.arriving[node]
        return found


def _add(
    arrays: dict[K, Array],
    key: K,
    shape: tuple[int, ...],
    place: tuple[int, ...],
    departure: Departure,
) -> None:
    if key not in arrays:
        arrays[key] = np.zeros(shape)
    arrays[key] = with_rows_for(arrays[key], departure.arrives)
    arrays[key][place] += departure.arrives
