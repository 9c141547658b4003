"""Which rates and controls apply to a node and group in a season, while no change intervenes."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ipmref.resolved import binding
from ipmref.resolved.acting import YEARLY, Years, acting_during, kept_for_long_tables
from ipmref.resolved.binding import Scope
from ipmref.resolved.cells import Cell, Rates, overridden, selects
from ipmref.resolved.effects import Moved, effects_on, effects_on_parameters, full_key, weathered
from ipmref.resolved.names import Reads, all_totals, formulas_in, reads_of
from ipmref.scenario import distances
from ipmref.scenario.arithmetic import value_of
from ipmref.scenario.base import Array, Part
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
from ipmref.scenario.curves import Bound, Curve
from ipmref.scenario.distances import Dispersal, Homing, Reach
from ipmref.scenario.environment import Weather
from ipmref.scenario.faults import Key
from ipmref.scenario.groups import GROUPS, WILD, Group, with_descendants
from ipmref.scenario.growth import AtAge, VonBertalanffyAge
from ipmref.scenario.stocking import AgeKey, by_age
from ipmref.scenario.tables import Life, Override, Tables, stable_starts, stocked_at_start
from ipmref.scenario.trees import names_in

if TYPE_CHECKING:
    from ipmref.resolved.whole import Resolved

P = TypeVar("P", bound=Part)
V = TypeVar("V")
S = TypeVar("S", bound=Stocking)
Control = TypeVar("Control", bound=Timed)
Chain = tuple[int, ...]  # the positions of the overrides that apply to a cell, in order
Stock = Mapping[str, Mapping[str, float]]  # the totals that each node's fish see


_INDEXES = (
    "node_index",
    "_first_columns",
    "_varied_tables",
    "_overrides_of_node",
    "_moves_out_of",
    "_settlings_out_of",
    "zones",
    "reads",
)


class Route(NamedTuple):
    move: Move | Dispersal
    to: str
    share: float  # of the fish that the entry sends out
    barriers: tuple[Barrier, ...]


@dataclass(frozen=True, eq=False)
class Epoch:
    """The rates and controls of a stretch of years. Nodes, groups and seasons are given by name.

    Numbers that the environment moves are as written. `under` gives those of one year's weather.
    Each formula that it hands out is a `Bound`. `given` tells those the year and the totals,
    and it then leaves out the controls whose `when` is false.
    """

    tables: Tables
    whole: "Resolved" = field(repr=False)
    _weather: Weather | None = None
    _year: int | None = None
    _stock: Stock | None = None
    _during: Years | None = None
    # What has been worked out so far. These hold in any weather,
    _lives: dict[Chain, Rates] = field(default_factory=dict, repr=False)
    _kernels: dict[object, Array] = field(default_factory=dict, repr=False)
    _life_effects: dict[Cell, tuple[Moved, ...]] = field(default_factory=dict, repr=False)
    _alike_everywhere: dict[Key, tuple[Part, Any]] = field(default_factory=dict, repr=False)
    # these in one year's,
    _weathered_lives: dict[object, Rates] = field(default_factory=dict, repr=False)
    _scopes: dict[object, Scope] = field(default_factory=dict, repr=False)
    _bound_lives: dict[int, Rates] = field(default_factory=dict, repr=False)
    # and these for one year and stock.
    _informed_lives: dict[object, Rates] = field(default_factory=dict, repr=False)

    def under(self, weather: Weather) -> Self:
        if not self.tables.environment.sources:
            return self
        return self._copy(
            _weather=weather, _weathered_lives={}, _scopes={}, _bound_lives={}, _informed_lives={}
        )

    def given(self, year: int, stock: Stock | None = None) -> Self:
        if not self.reads.formulas:
            return self
        return self._copy(_year=year, _stock=stock, _informed_lives={})

    def during(self, years: Years) -> Self:
        """Return the same, less the harvests, mortality and releases that act in none of some years."""
        return self._copy(_during=years)

    def entries(self, table: str) -> list[tuple[int, Any]]:
        """Return a table's entries as they are written, each after its position."""
        entries = getattr(self.tables, table)
        if self._during and table in YEARLY:
            return [(at, entries[at]) for at in acting_during(entries, self._during)]
        return list(enumerate(entries))

    def within(self, whole: "Resolved") -> Self:
        """Return the same rates, as those of some years of a longer scenario."""
        return self._copy(whole=whole)

    def _copy(self, **fields: object) -> Self:
        for index in _INDEXES:
            getattr(self, index)  # Once they are made, the copies share them.
        other = copy.copy(self)
        vars(other).update(fields)
        return other

    # Groups

    @property
    def groups(self) -> tuple[Group, ...]:
        """The groups that are stocked or can be born, in any year of the scenario."""
        return self.whole.groups

    @cached_property
    def own_groups(self) -> tuple[Group, ...]:
        """The same, were this the only epoch. With no fish stocked, the wild groups."""
        stocked = _groups_of(stocked_at_start(self.tables).values()) | _groups_of(
            self.tables.release
        )
        if stable_starts(self.tables):
            stocked.update(self.wild_groups)
        found = self.with_descendants(stocked or {"female", "male"})
        return tuple(group for group in GROUPS if group in found)

    @property
    def wild_groups(self) -> tuple[Group, ...]:
        """Those of a stable start. It has males if any are born."""
        if any(female_fraction < 1 for _, female_fraction in self._matings()):
            return WILD
        return ("female",)

    def with_descendants(self, groups: set[Group]) -> set[Group]:
        """Return these groups, and those that can be born of them in any node."""
        return with_descendants(groups, self._matings())

    def _matings(self) -> set[tuple[bool, float]]:
        """Return whether a male is needed, and the female fraction, wherever the sexes are separate."""
        tables = self.tables
        seasons = [season.name for season in tables.season if "spawn" in season.processes]
        fraction_varies = any(v.key.endswith("female_fraction") for v in tables.environment.vary)
        matings: set[tuple[bool, float]] = set()
        for season, node in product(seasons, tables.nodes):
            if self.rate(node, "female", season, "hermaphrodite"):
                continue
            needs_male = self.rate(node, "female", season, "mating") != "none"
            if fraction_varies:
                matings.add((needs_male, 0.5))
            else:
                matings.add((needs_male, self.rate(node, "female", season, "female_fraction")))
        return matings

    # Vital rates

    def overrides(self, node: str, group: str, season: str) -> Chain:
        """Return the positions of the overrides that apply, in order."""
        return tuple(
            position
            for position, override in self._overrides_of_node.get(node, ())
            if selects(override.group, group) and selects(override.season, season)
        )

    def life(self, node: str, group: str, season: str) -> Rates:
        """Return the vital rates after overrides."""
        cell = Cell(node, group, season)
        if not self.reads.formulas:
            return self._life_in_weather(cell)
        scope = self._scope(cell)
        if id(scope) not in self._bound_lives:
            self._bound_lives[id(scope)] = binding.in_scope(self._life_in_weather(cell), scope)
        life = self._bound_lives[id(scope)]
        alike = (id(life), node if self._stock else None)
        if alike not in self._informed_lives:
            self._informed_lives[alike] = self.knowing(life, node)
        return self._informed_lives[alike]

    def _life_in_weather(self, cell: Cell) -> Rates:
        chain = self.overrides(*cell)
        life = self.after_overrides(chain)
        if self._weather is None:
            return life
        if cell not in self._life_effects:
            self._life_effects[cell] = self._effects_on(life, ("life",), cell)
        effects = self._life_effects[cell]
        if (chain, effects) not in self._weathered_lives:
            self._weathered_lives[chain, effects] = weathered(life, effects, self._weather)
        return self._weathered_lives[chain, effects]

    def node_life(self, node: str, season: str) -> Rates:
        """Return rates from which to read the keys that belong to a whole node."""
        return self.life(node, self.own_groups[0], season)

    def after_overrides(self, chain: Chain) -> Rates:
        if chain not in self._lives:
            life = Rates.model_construct(**vars(self.tables.life))
            for position in chain:
                for key in Life.model_fields:
                    life = overridden(life, self.tables.override[position], key)
            if self.reads.formulas:
                life = binding.life_with_demands(self.tables, life, chain)
            self._lives.setdefault(chain, life)
        return self._lives[chain]

    def lives(self, process: str | None = None) -> list[Rates]:
        """Return each different set of rates, in the seasons that have a process."""
        tables = self.tables
        seasons = [s.name for s in tables.season if process is None or process in s.processes]
        different = {}
        for node, group, season in product(tables.nodes, self.own_groups, seasons):
            life = self.life(node, group, season)
            different[id(life)] = life
        return list(different.values())

    def rate(self, node: str, group: str, season: str, key: str) -> Any:
        """Return one key of `life` as written, without reading the others."""
        life = self.tables.life
        for position in self.overrides(node, group, season):
            life = overridden(life, self.tables.override[position], key)
        return getattr(life, key)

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

    # The environment

    def full_key(self, text: str) -> Key:
        """Return a key with the position that a list of one can leave out."""
        return full_key(self.tables, text)

    def _effects_on(self, part: Part, name: Key, cell: Cell) -> tuple[Moved, ...]:
        node = self.node_index[cell.node]
        columns = self._first_columns
        return effects_on(part, name, cell, tables=self.tables, node=node, first_columns=columns)

    def in_cell(self, entry: P, name: Key, cell: Cell) -> P:
        """Return the entry that has this name, as it is for a cell's fish in this weather."""
        written, known = self._alike_everywhere.get(name, (None, None))
        if written is entry:
            return cast(P, known)
        formulas = [formula for _, formula in formulas_in(entry)] if self.reads.formulas else []
        own = entry
        if formulas:
            own = binding.with_demands(own, name)
        if self._weather is not None:
            own = weathered(own, self._effects_on(own, name, cell), self._weather)
        if formulas:
            own = self.knowing(binding.in_scope(own, self._scope(cell)), cell.node)
        reads_only_the_fish = all(names_in(formula.tree) <= {"z", "age"} for formula in formulas)
        if reads_only_the_fish and name[0] not in self._varied_tables:
            self._alike_everywhere[name] = (entry, own)
        return own

    # Formulas

    @cached_property
    def reads(self) -> Reads:
        return reads_of(self.tables)

    def sums(self, cell: Cell) -> dict[str, Curve]:
        """Return what each of a cell's fish adds to the totals that count it, of those that are read."""
        totals = all_totals(self.tables)
        found = {}
        for name in self.reads.totals:
            if cell.is_among(totals[name].node, totals[name].group, None):
                found[name] = self.in_cell(totals[name], ("totals", name), cell).sum
        return found

    def knowing(self, value: V, node: str) -> V:
        """Return a value whose formulas know what `given` was told, for the fish of a node."""
        if self._year is None:
            return value
        known = {"year": float(self._year)}
        if self._stock:
            known.update(self._stock[node])
        return binding.informed(value, known)

    def _scope(self, cell: Cell) -> Scope:
        life = self._life_in_weather(cell)
        effects: tuple[Moved, ...] = ()
        if self._weather:
            node = self.node_index[cell.node]
            effects = effects_on_parameters(cell, self.tables, node, self._first_columns)
        if (id(life), effects) not in self._scopes:
            given = binding.given_values(self.tables, self.overrides(*cell), effects, self._weather)
            self._scopes.setdefault((id(life), effects), binding.scope_of(self.tables, life, given))
        return self._scopes[id(life), effects]

    # Indexes

    @cached_property
    def node_index(self) -> Mapping[str, int]:
        return MappingProxyType({node: index for index, node in enumerate(self.tables.nodes)})

    @cached_property
    def _first_columns(self) -> list[int]:
        return self.tables.environment.first_columns(len(self.tables.nodes))

    @cached_property
    def _varied_tables(self) -> set[str | int]:
        return {self.full_key(vary.key)[0] for vary in self.tables.environment.vary}

    @cached_property
    def _overrides_of_node(self) -> dict[str, list[tuple[int, Override]]]:
        by_node = defaultdict(list)
        for position, override in enumerate(self.tables.override):
            for node in set(override.node or self.tables.nodes):
                by_node[node].append((position, override))
        return by_node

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


@kept_for_long_tables
def _groups_of(stockings: Iterable[Stocking]) -> set[Group]:
    return {stocking.group for stocking in stockings}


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
