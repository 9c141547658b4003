"""Which rates and controls apply to a node and group in a season, while no change intervenes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ipmref.resolved.acting import YEARLY, Years, acting_during
from ipmref.resolved.cells import Cell, selects
from ipmref.resolved.rates import EpochRates
from ipmref.scenario import distances
from ipmref.scenario.arithmetic import value_of
from ipmref.scenario.base import Array
from ipmref.scenario.controls import (
    FROM_LENGTH,
    Barrier,
    Capture,
    Harvest,
    Mortality,
    Move,
    Release,
    Settling,
    Stocking,
    Survey,
    Timed,
)
from ipmref.scenario.curves import Bound
from ipmref.scenario.distances import Dispersal, Homing, Reach
from ipmref.scenario.growth import AtAge, VonBertalanffyAge
from ipmref.scenario.stocking import AgeKey, by_age
from ipmref.scenario.tables import stocked_at_start
from ipmref.scenario.trees import names_in

S = TypeVar("S", bound=Stocking)
Control = TypeVar("Control", bound=Timed)


class Route(NamedTuple):
    move: Move | Dispersal
    to: str
    share: float  # of the fish that the entry sends out
    barriers: tuple[Barrier, ...]


@dataclass(frozen=True, eq=False)
class Epoch(EpochRates):
    """The rates and controls of a stretch of years. Nodes, groups and seasons are given by name.

    Numbers that the environment moves are as written. `under` gives those of one year's weather.
    Each formula that it hands out is a `Bound`. `given` tells those the year and the totals,
    and it then leaves out the controls whose `when` is false.
    """

    _indexes = (*EpochRates._indexes, "_moves_out_of", "_settlings_out_of", "zones")

    _during: Years | None = None

    def during(self, years: Years) -> Self:
        """Return the same, less the harvests, mortality and releases that act in none of some years."""
        return self._copy(_during=years)

    def entries(self, table: str) -> list[tuple[int, Any]]:
        """Return a table's entries as they are written, each after its position."""
        entries = getattr(self.tables, table)
        if self._during and table in YEARLY:
            return [(at, entries[at]) for at in acting_during(entries, self._during)]
        return list(enumerate(entries))

    # Controls

    def harvests(self, node: str, group: str, season: str) -> list[Harvest]:
        return self.selected("harvest", Harvest, Cell(node, group, season))

    def mortalities(self, node: str, group: str, season: str) -> list[Mortality]:
        return self.selected("mortality", Mortality, Cell(node, group, season))

    def captures(self, node: str, group: str, season: str) -> list[Capture]:
        return self.selected("capture", Capture, Cell(node, group, season))

    def surveys(self, node: str, group: str, season: str) -> list[Survey]:
        return self.selected("survey", Survey, Cell(node, group, season))

    def barriers(self, node: str, group: str, season: str) -> list[Barrier]:
        return self.selected("barrier", Barrier, Cell(node, group, season))

    def dispersals(self, node: str, group: str, season: str) -> list[Dispersal]:
        return self.selected("disperse", Dispersal, Cell(node, group, season))

    def homings(self, node: str, group: str, season: str) -> list[Homing]:
        return self.selected("homing", Homing, Cell(node, group, season))

    def selected(self, table: str, kind: type[Control], cell: Cell) -> list[Control]:
        """Return the entries of any timed table that apply to a cell. A key that it lacks selects all."""
        found = []
        for position, entry in self.entries(table):
            if not selects(entry.season, cell.season):
                continue
            assert isinstance(entry, kind)
            keys = vars(entry)
            if cell.is_among(keys.get("node"), keys.get("group"), None):
                found.append(self.in_cell(entry, (table, position), cell))
        return _not_switched_off(found)

    def by_node(self, table: str, position: int, season: str) -> dict[str, Any]:
        """Return an entry as it is in each of its nodes, for its keys that no fish's own state bears on.

        It is empty out of the entry's seasons. A route's node is the one that it leaves.
        """
        entry = getattr(self.tables, table)[position]
        keys = vars(entry)
        if not selects(entry.season, season):
            return {}
        nodes = keys.get("node") or self.tables.nodes
        if "origin" in keys:
            nodes = (keys["origin"],)
        groups = keys.get("group") or self.groups
        group = groups if isinstance(groups, str) else groups[0]
        name = (table, position)
        return {
            node: self.in_cell(entry, name, Cell(node, group, season))
            for node in dict.fromkeys(nodes)
        }

    def quotas(self, season: str) -> list[int]:
        """Return the positions of a season's harvests that have one."""
        numbered = self.entries("harvest")
        return [at for at, entry in numbered if entry.quota and selects(entry.season, season)]

    # Movement

    def moves(self, node: str, group: str, season: str) -> list[Route]:
        """Return the [[move]] entries out of a node, each with the barriers across it."""
        cell = Cell(node, group, season)
        barriers = self.barriers(node, group, season)
        routes = []
        for position, move in self._moves_out_of.get(node, ()):
            if selects(move.group, group) and selects(move.season, season):
                in_weather = self.in_cell(move, ("move", position), cell)
                if not is_switched_off(in_weather):
                    routes.append(Route(in_weather, move.to, 1.0, _across(barriers, node, move.to)))
        return routes

    def routes(self, node: str, group: str, season: str) -> list[Route]:
        """Return the moves, and a route to each node that a dispersal can reach."""
        return self._routes(Cell(node, group, season), None)

    def routes_by_zone(self, node: str, group: str, season: str) -> list[Route]:
        """The same, with one route of a dispersal to each of the `zones`. There are far fewer."""
        return self._routes(Cell(node, group, season), self.zones)

    def _routes(self, cell: Cell, zones: Mapping[str, NDArray[np.intp]] | None) -> list[Route]:
        routes = self.moves(*cell)
        barriers = self.barriers(*cell)
        for dispersal in self.dispersals(*cell):
            choices = self.choices(dispersal, dispersal.to)[self.node_index[cell.node]]
            if zones is None:
                shares = {self.tables.nodes[to]: choices[to] for to in np.flatnonzero(choices)}
            else:
                shares = {first: choices[nodes].sum() for first, nodes in zones.items()}
            for to, share in shares.items():
                if share > 0:
                    routes.append(Route(dispersal, to, share, _across(barriers, cell.node, to)))
        return routes

    @cached_property
    def zones(self) -> Mapping[str, NDArray[np.intp]]:
        """The nodes that no barrier parts, by the name of the first of them."""
        sides = [set(barrier.side) for barrier in self.tables.barrier]
        alike = defaultdict(list)
        for position, node in enumerate(self.tables.nodes):
            alike[tuple(node in side for side in sides)].append(position)
        return {self.tables.nodes[nodes[0]]: np.array(nodes) for nodes in alike.values()}

    def settlings(self, node: str, season: str) -> list[Settling]:
        """Return the entries that take recruits away from the node that they are born in."""
        cell = Cell(node, self.own_groups[0], season)
        found = []
        for position, entry in self._settlings_out_of.get(node, ()):
            if selects(entry.season, season):
                found.append(self.in_cell(entry, ("settle", position), cell))
        return _not_switched_off(found)

    def weights(self, reach: Reach) -> Array:
        """Return a kernel as [from, to]."""
        key = (reach.distance, reach.kernel, reach.threshold)
        if key not in self._kernels:
            costs = next(d.matrix for d in self.tables.distance if d.name == reach.distance)
            self._keep(key, distances.weights(reach, np.array(costs)))
        return self._kernels[key]

    def choices(self, reach: Reach, grounds: tuple[str, ...] | None) -> Array:
        """Return the chance [from, to] of picking each of the grounds. A row of 0 can reach none."""
        key = (reach.distance, reach.kernel, reach.threshold, grounds)
        if key not in self._kernels:
            nodes = self.tables.nodes
            weights = self.weights(reach) * np.isin(nodes, grounds or nodes)
            self._keep(key, weights / weights.sum(axis=1, keepdims=True).clip(1e-300))
        return self._kernels[key]

    def _keep(self, key: object, kernel: Array) -> None:
        kernel.flags.writeable = False
        self._kernels.setdefault(key, kernel)

    def mate_weights(self, season: str) -> Array | None:
        """Return [female's node, male's node], or None where mates share a node."""
        chosen = [mates for mates in self.tables.mates if selects(mates.season, season)]
        if not chosen:
            return None
        return self.weights(chosen[-1])

    # Stocking

    def initial(self) -> list[Stocking]:
        """Return the initial fish, but for a stable start, with one node and one age in each entry."""
        found: list[Stocking] = []
        first_season = self.tables.season[0].name
        for position, entry in stocked_at_start(self.tables).items():
            for node in self._nodes_of(entry):
                cell = Cell(node, entry.group, first_season)
                found += self.by_age(self.in_cell(entry, ("initial", position), cell), node, None)
        return found

    def releases(self, season: str) -> list[Release]:
        """Return a season's releases, in the same way. Each then names that season alone."""
        found: list[Release] = []
        for position, entry in self.entries("release"):
            if not selects(entry.season, season):
                continue
            for node in self._nodes_of(entry):
                cell = Cell(node, entry.group, season)
                in_weather = self.in_cell(entry, ("release", position), cell)
                in_season = in_weather.model_copy(update={"season": (season,)})
                found += self.by_age(in_season, node, season)
        return _not_switched_off(found)

    def by_age(self, stocking: S, node: str, season: str | None) -> list[S]:
        """Return a stocking's fish in one node, with an entry for each age."""
        key = None
        if stocking.age == FROM_LENGTH:
            key = self.age_key(node, stocking.group, season)
        return list(by_age(stocking.model_copy(update={"node": (node,)}), key))

    def age_key(self, node: str, group: str, season: str | None) -> AgeKey | None:
        """Return lengths by age for fish stocked at a season's end, or for the initial fish.

        It is None unless age sets their next length.
        """
        growing = [entry.name for entry in self.tables.season if "grow" in entry.processes]
        if not growing:
            return None
        later = [entry.name for entry in self.tables.season]
        if season is not None:
            later = later[later.index(season) + 1 :]
        to_come = [name for name in growing if name in later]
        growth = self.rate(node, group, (to_come or growing)[0], "growth")
        if not isinstance(growth, AtAge | VonBertalanffyAge):
            return None
        # A fish that is stocked after the year's growth already has the length of its next age.
        lead = 0 if to_come else 1
        plus_age = self.whole.plus_age or 0
        ages = np.arange(plus_age + 1)
        grown = growth.length_at(min(lead, plus_age) + 1)
        return AgeKey(growth.length_at(ages + lead), float(grown))

    def _nodes_of(self, stocking: Stocking) -> tuple[str, ...]:
        return stocking.node or self.tables.nodes[:1]

    def node_of(self, stocking: Stocking) -> int:
        return self.node_index[self._nodes_of(stocking)[0]]

    # Indexes

    @cached_property
    def _moves_out_of(self) -> dict[str, list[tuple[int, Move]]]:
        by_origin = defaultdict(list)
        for position, move in enumerate(self.tables.move):
            by_origin[move.origin].append((position, move))
        return by_origin

    @cached_property
    def _settlings_out_of(self) -> dict[str, list[tuple[int, Settling]]]:
        by_origin = defaultdict(list)
        for position, entry in enumerate(self.tables.settle):
            by_origin[entry.origin].append((position, entry))
        return by_origin


def is_switched_off(entry: Timed) -> bool:
    """Say whether an entry's `when` is false, in an epoch that has been `given` all that it reads."""
    when = entry.when
    if not isinstance(when, Bound) or not names_in(when.tree) <= dict(when.known).keys():
        return False
    return bool(value_of(when.tree, dict(when.known)) == 0)


def _not_switched_off(entries: list[Control]) -> list[Control]:
    return [entry for entry in entries if not is_switched_off(entry)]


def _across(barriers: Sequence[Barrier], origin: str, to: str) -> tuple[Barrier, ...]:
    return tuple(barrier for barrier in barriers if barrier.blocks(origin, to))
