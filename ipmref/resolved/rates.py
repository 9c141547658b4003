"""Which groups occur, and which vital rates apply to each in a node and season."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, cast

from ipmref.resolved import binding
from ipmref.resolved.acting import kept_for_long_tables
from ipmref.resolved.binding import Scope
from ipmref.resolved.cells import Cell, Rates, overridden, selects
from ipmref.resolved.effects import Moved, effects_on, effects_on_parameters, full_key, weathered
from ipmref.resolved.names import Reads, all_totals, formulas_in, reads_of
from ipmref.scenario.base import Array, Part
from ipmref.scenario.controls import (
    Stocking,
)
from ipmref.scenario.curves import Curve
from ipmref.scenario.environment import Weather
from ipmref.scenario.faults import Key
from ipmref.scenario.groups import GROUPS, WILD, Group, with_descendants
from ipmref.scenario.tables import Life, Override, Tables, stable_starts, stocked_at_start
from ipmref.scenario.trees import names_in

if TYPE_CHECKING:
    from ipmref.resolved.whole import Resolved

P = TypeVar("P", bound=Part)
V = TypeVar("V")
Chain = tuple[int, ...]  # the positions of the overrides that apply to a cell, in order
Stock = Mapping[str, Mapping[str, float]]  # the totals that each node's fish see


@dataclass(frozen=True, eq=False)
class EpochRates:
    """The vital rates of a stretch of years, and what the weather and formulas make of any entry.

    It is the first half of `Epoch`, which says how they are used.
    """

    # Once these are made, the copies share them.
    _indexes: ClassVar[tuple[str, ...]] = (
        "node_index",
        "_first_columns",
        "_varied_tables",
        "_overrides_of_node",
        "reads",
    )

    tables: Tables
    whole: "Resolved" = field(repr=False)
    _weather: Weather | None = None
    _year: int | None = None
    _stock: Stock | None = None
    # What has been worked out so far. Some is known by its id, so no thread may replace another's.
    # These hold in any weather,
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

    def within(self, whole: "Resolved") -> Self:
        """Return the same rates, as those of some years of a longer scenario."""
        return self._copy(whole=whole)

    def _copy(self, **fields: object) -> Self:
        for index in self._indexes:
            getattr(self, index)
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
            bound = binding.in_scope(self._life_in_weather(cell), scope)
            self._bound_lives.setdefault(id(scope), bound)
        life = self._bound_lives[id(scope)]
        alike = (id(life), node if self._stock else None)
        if alike not in self._informed_lives:
            self._informed_lives.setdefault(alike, self.knowing(life, node))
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
            moved = weathered(life, effects, self._weather)
            self._weathered_lives.setdefault((chain, effects), moved)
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


@kept_for_long_tables
def _groups_of(stockings: Iterable[Stocking]) -> set[Group]:
    return {stocking.group for stocking in stockings}
