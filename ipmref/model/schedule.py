"""Which rates and controls apply to a node and group, in a season of a year."""

import copy
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from ipmref.model import distances
from ipmref.model.base import Array, Part, Patch, plain
from ipmref.model.controls import FROM_LENGTH, Barrier, Capture, Harvest, Move, Release, Stocking
from ipmref.model.curves import CURVE_KEYS, ByAge, with_form
from ipmref.model.distances import Dispersal, Homing, Reach
from ipmref.model.edit import change, parse_key
from ipmref.model.environment import Effect, Vary, Weather, affected, bounds
from ipmref.model.groups import GROUPS, MOTHERS, SIRES, Group, offspring
from ipmref.model.growth import AtAge, VonBertalanffyAge
from ipmref.model.stocking import AgeKey, by_age
from ipmref.model.tables import Life, Override, Tables

P = TypeVar("P", bound=Part)
S = TypeVar("S", bound=Stocking)
Cell = tuple[str, str, str]  # node, group and season


class Rates(Life):
    """The vital rates of one cell."""

    spared: float = 1.0  # the factor on survival from the year's catastrophes


class Route(NamedTuple):
    move: Move | Dispersal
    to: str
    share: float  # of the fish that the entry sends out
    barriers: tuple[Barrier, ...]


class Shape(NamedTuple):
    """What holds for all of a run's years."""

    groups: tuple[Group, ...]
    plus_age: int | None  # None when nothing depends on age
    matures: bool


def selects(selection: tuple[str, ...] | None, name: str) -> bool:
    return selection is None or name in selection


def is_wild(stocking: Stocking) -> bool:
    """Initial females and males are taken to be wild-born, and no other stocked fish."""
    return not isinstance(stocking, Release) and stocking.group in ("female", "male")


def patchable(life: Life, override: Override, key: str) -> Any:
    """Return the value that an override's partial table lands on. A plain number can be scaled."""
    earlier = getattr(life, key)
    if key in CURVE_KEYS and dict(getattr(override, key).items).keys() == {"scale"}:
        return with_form(earlier)
    return earlier


def overridden(life: Life, override: Override, key: str) -> Life:
    """Return `life` with one key as the override has it."""
    value = getattr(override, key)
    if isinstance(value, Patch):
        value = value.apply(patchable(life, override, key))
    return life if value is None else life.model_copy(update={key: value})


def parts_of(value: Any) -> Iterator[Part]:
    """Yield every table within a value."""
    if isinstance(value, Part):
        yield value
        value = tuple(vars(value).values()) if not isinstance(value, distances.Distances) else ()
    for item in value if isinstance(value, tuple) else ():
        if isinstance(item, Part | tuple):
            yield from parts_of(item)


class Schedule:
    """Resolves a scenario's selections. Nodes, groups and seasons are given by name.

    It gives the values as written. `in_year` and `under` give those of a year and of its weather.
    """

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self._weather: Weather | None = None
        self._lives: dict[Any, Rates] = {}
        self._weathered: dict[Any, Rates] = {}
        self._life_effects: dict[Cell, tuple[tuple[Any, Effect], ...]] = {}
        self._epochs: dict[tuple[bool, ...], Self] = {}
        self._weights: dict[Any, Array] = {}

    @cached_property
    def epochs(self) -> list[int]:
        """The years in which the scenario becomes another, from year 0."""
        spans = self.tables._spans()
        years = [span.first_year for span in spans] + [
            s.last_year + 1 for s in spans if s.last_year is not None
        ]
        return sorted({0, *(year for year in years if year < self.tables.years)})

    def in_year(self, year: int) -> Self:
        """Return the schedule after the changes that act in a year. Later ones win."""
        changes = self.tables.change
        if not changes:
            return self
        acting = tuple(entry.acts_in(year) for entry in changes)
        if acting not in self._epochs:
            raw = plain(self.tables) | {"change": []}
            for entry in (entry for entry in changes if entry.acts_in(year)):
                change(raw, {entry.key: entry.value})
            self._epochs[acting] = type(self)(type(self.tables)(**raw))
            self._epochs[acting]._whole = self
        return self._epochs[acting]

    def spans(self) -> list[tuple[int, int]]:
        """Return each epoch's first year, and the first year after it."""
        return list(pairwise([*self.epochs, self.tables.years]))

    def in_effect(self, table: str) -> list[Any]:
        """Return a table's timed entries, each cut to the years in which the changes leave it so."""
        found = []
        for first, stop in self.spans():
            for entry in getattr(self.in_year(first).tables, table):
                last = stop - 1 if entry.last_year is None else min(entry.last_year, stop - 1)
                if max(first, entry.first_year) <= last:
                    found.append(
                        entry.model_copy(
                            update={"first_year": max(first, entry.first_year), "last_year": last}
                        )
                    )
        return found

    def adds_fish(self, release: Release) -> bool:
        """A count of 0 can be varied to more."""
        return bool(release.count) or any(
            v.sd and parse_key(v.key)[0] == "release" for v in self.tables.environment.vary
        )

    def under(self, weather: Weather) -> Self:
        if not self.tables.environment.sources:
            return self
        self.shape, self._overrides_of_node, self._moves_out_of  # noqa: B018 - Copies share them.
        weathered = copy.copy(self)
        weathered._weather, weathered._weathered = weather, {}
        return weathered

    _whole: "Schedule | None" = None  # the schedule of which this is one epoch

    @cached_property
    def shape(self) -> Shape:
        if self._whole:
            return self._whole.shape
        epochs = [self.in_year(year) for year in self.epochs]
        found: set[Group] = {group for epoch in epochs for group in epoch.own_groups}
        for _ in epochs[1:3]:  # Fish of one epoch can breed under the rules of another.
            found = {group for epoch in epochs for group in epoch._descendants(found)}
        parts = [part for epoch in epochs for part in parts_of(epoch.tables)]
        lives = [life for epoch in epochs for life in epoch.lives()]
        ages = [
            len(p.values) - 1
            for p in parts + [p for life in lives for p in parts_of(life)]
            if isinstance(p, ByAge)
        ]
        ages += [len(life.growth.values) - 1 for life in lives if isinstance(life.growth, AtAge)]
        ages += [life.mature_by_age for life in lives if life.mature_by_age is not None]
        plus_age = max(ages, default=None) if self.tables.plus_age is None else self.tables.plus_age
        return Shape(
            tuple(g for g in GROUPS if g in found), plus_age, any(life.matures for life in lives)
        )

    @property
    def groups(self) -> tuple[Group, ...]:
        """The groups that are stocked or can be born, in any year."""
        return self.shape.groups

    @cached_property
    def own_groups(self) -> tuple[Group, ...]:
        """The same, without regard to changes. With no fish stocked, the wild groups."""
        stocked = {stocking.group for stocking in self.tables.initial + self.tables.release}
        found = self._descendants(stocked or {"female", "male"})
        return tuple(group for group in GROUPS if group in found)

    def _descendants(self, groups: set[Group]) -> set[Group]:
        tables, found = self.tables, set(groups)
        cells = [
            (node, "female", s.name)
            for s in tables.season
            if "spawn" in s.processes
            for node in tables.nodes
        ]
        varied = any(vary.key.endswith("female_fraction") for vary in tables.environment.vary)
        rules = {
            (
                self.rate(*cell, "mating") == "none",
                0.5 if varied else self.rate(*cell, "female_fraction"),
            )
            for cell in cells
            if not self.rate(*cell, "hermaphrodite")
        }
        for _generation in GROUPS:
            for unmated, female_fraction in rules:
                sires: set[Group] = {"male"} if unmated else found.intersection(SIRES)
                for mother in found.intersection(MOTHERS):
                    for sire in sires:
                        found.update(offspring(mother, sire, female_fraction))
        return found

    def overrides(self, node: str, group: str, season: str) -> tuple[int, ...]:
        """Return the positions of the overrides that apply, in order."""
        return tuple(
            position
            for position, override in self._overrides_of_node[node]
            if selects(override.group, group) and selects(override.season, season)
        )

    def life(self, node: str, group: str, season: str) -> Rates:
        """Return the vital rates after overrides. Any group gives the node-level keys."""
        chain = self.overrides(node, group, season)
        if chain not in self._lives:
            life: Any = Rates.model_construct(**vars(self.tables.life))
            for position in chain:
                for key in Life.model_fields:
                    life = overridden(life, self.tables.override[position], key)
            self._lives[chain] = life
        if not self._weather:
            return self._lives[chain]
        if (cell := (node, group, season)) not in self._life_effects:
            self._life_effects[cell] = self._effects(self._lives[chain], ("life",), cell)
        effects = self._life_effects[cell]
        if (chain, effects) not in self._weathered:
            self._weathered[chain, effects] = self._apply(self._lives[chain], effects)
        return self._weathered[chain, effects]

    def lives(self, process: str | None = None) -> list[Rates]:
        """Return each different set of rates, in the seasons that have a process."""
        tables = self.tables
        seasons = [s.name for s in tables.season if process is None or process in s.processes]
        groups = self.own_groups
        lives = (
            self.life(node, group, season)
            for node in tables.nodes
            for group in groups
            for season in seasons
        )
        return list({id(life): life for life in lives}.values())

    def rate(self, node: str, group: str, season: str, key: str) -> Any:
        """Return one key of `life` as written, without reading the others."""
        life = self.tables.life
        for position in self.overrides(node, group, season):
            life = overridden(life, self.tables.override[position], key)
        return getattr(life, key)

    def _effects(
        self, part: Part, name: tuple[Any, ...], cell: Cell
    ) -> tuple[tuple[Any, Effect], ...]:
        """Return the effects on the table of this name, each with the path of its number."""
        environment, found = self.tables.environment, []
        for source, first in zip(environment.sources, self._columns, strict=False):
            if not all(map(selects, (source.node, source.group, source.season), cell)):
                continue
            column = first + source.by_node * self.node_index[cell[0]]
            if isinstance(source, Vary):
                key = self.full_key(source.key)
                kind: Any = ("multiply", source.sdlog) if source.sd is None else ("add", source.sd)
                paths = {key[len(name) :]: kind} if key[: len(name)] == name else {}
            else:
                factors = {
                    ("spared",): source.survival,
                    ("egg_survival",): source.recruitment,
                    ("capacity", "k"): source.capacity,
                }
                paths = {
                    path: ("strike", factor)
                    for path, factor in factors.items()
                    if factor < 1 and name == ("life",)
                }
            for path, (kind, amount) in paths.items():
                try:
                    found.append((path, Effect(kind, amount, column, *bounds(part, path))))
                except LookupError:
                    continue  # This cell has another form, without that number.
        return tuple(found)

    def _apply(self, part: P, effects: tuple[tuple[Any, Effect], ...]) -> P:
        for path, effect in effects:
            assert self._weather
            part = affected(part, path, self._weather, effect)
        return part

    def full_key(self, text: str) -> tuple[Any, ...]:
        """Return a key with the position that a list of one can leave out."""
        table, *rest = parse_key(text)
        entries = getattr(self.tables, str(table), None)
        short = isinstance(entries, tuple) and len(entries) == 1 and rest and rest[0] != 0
        return (table, *[0] * bool(short), *rest)

    def _entry(self, table: str, position: int, cell: Cell) -> Any:
        entry = getattr(self.tables, table)[position]
        return (
            self._apply(entry, self._effects(entry, (table, position), cell))
            if self._weather
            else entry
        )

    def _selected(self, table: str, cell: Cell) -> list[Any]:
        return [
            self._entry(table, position, cell)
            for position, entry in enumerate(getattr(self.tables, table))
            if all(map(selects, (getattr(entry, "node", None), entry.group, entry.season), cell))
        ]

    def harvests(self, node: str, group: str, season: str) -> list[Harvest]:
        return self._selected("harvest", (node, group, season))

    def mortalities(self, node: str, group: str, season: str) -> list[Harvest]:
        return self._selected("mortality", (node, group, season))

    def captures(self, node: str, group: str, season: str) -> list[Capture]:
        return self._selected("capture", (node, group, season))

    def barriers(self, node: str, group: str, season: str) -> list[Barrier]:
        return self._selected("barrier", (node, group, season))

    def dispersals(self, node: str, group: str, season: str) -> list[Dispersal]:
        return self._selected("disperse", (node, group, season))

    def homings(self, node: str, group: str, season: str) -> list[Homing]:
        return self._selected("homing", (node, group, season))

    def moves(self, node: str, group: str, season: str) -> list[Route]:
        """Return the [[move]] entries out of a node, each with the barriers across it."""
        cell, barriers = (node, group, season), self.barriers(node, group, season)
        return [
            Route(
                self._entry("move", position, cell),
                move.to,
                1.0,
                tuple(b for b in barriers if b.blocks(node, move.to)),
            )
            for position, move in self._moves_out_of[node]
            if selects(move.group, group) and selects(move.season, season)
        ]

    def routes(self, node: str, group: str, season: str) -> list[Route]:
        """Return the moves, and a route to each node that a dispersal can reach."""
        routes, barriers, nodes = (
            self.moves(node, group, season),
            self.barriers(node, group, season),
            self.tables.nodes,
        )
        for dispersal in self.dispersals(node, group, season):
            shares = self.choices(dispersal, dispersal.to)[self.node_index[node]]
            routes += [
                Route(
                    dispersal,
                    nodes[to],
                    shares[to],
                    tuple(b for b in barriers if b.blocks(node, nodes[to])),
                )
                for to in np.flatnonzero(shares)
            ]
        return routes

    def weights(self, reach: Reach) -> Array:
        """Return a kernel as [from, to]."""
        key = reach.distance, reach.kernel, reach.threshold
        if key not in self._weights:
            matrix = next(d.matrix for d in self.tables.distance if d.name == reach.distance)
            self._weights[key] = distances.weights(reach, np.array(matrix))
        return self._weights[key]

    def choices(self, reach: Reach, grounds: tuple[str, ...] | None) -> Array:
        """Return the chance [from, to] of picking each of the grounds. A row of 0 can reach none."""
        key = reach.distance, reach.kernel, reach.threshold, grounds
        if key not in self._weights:
            weights = self.weights(reach) * np.isin(self.tables.nodes, grounds or self.tables.nodes)
            self._weights[key] = weights / weights.sum(axis=1, keepdims=True).clip(1e-300)
        return self._weights[key]

    def mate_weights(self, season: str) -> Array | None:
        """Return [female's node, male's node], or None where mates share a node."""
        chosen = [mates for mates in self.tables.mates if selects(mates.season, season)]
        return self.weights(chosen[-1]) if chosen else None

    def initial(self) -> list[Stocking]:
        """Return the initial fish, with one node and one age in each entry."""
        return [
            one
            for entry in self.tables.initial
            for node in self._nodes_of(entry)
            for one in self.by_age(entry, node, None)
        ]

    def releases(self, season: str) -> list[Release]:
        found: list[Release] = []
        for position, entry in enumerate(self.tables.release):
            if selects(entry.season, season):
                for node in self._nodes_of(entry):
                    weathered = self._entry("release", position, (node, entry.group, season))
                    found += self.by_age(weathered, node, season)
        return found

    def by_age(self, stocking: S, node: str, season: str | None) -> list[S]:
        """Return a stocking's fish in one node, with an entry for each age."""
        key = self.age_key(node, stocking.group, season) if stocking.age == FROM_LENGTH else None
        return list(by_age(stocking.model_copy(update={"node": (node,)}), key))

    def age_key(self, node: str, group: str, season: str | None) -> AgeKey | None:
        """Return lengths by age for fish stocked at a season's end, or for the initial fish.

        It is None unless age sets their next length.
        """
        names = [entry.name for entry in self.tables.season]
        growing = [entry.name for entry in self.tables.season if "grow" in entry.processes]
        over = 0 if season is None else names.index(season) + 1
        to_come = [name for name in growing if name in names[over:]]
        if not growing:
            return None
        growth = self.rate(node, group, (to_come or growing)[0], "growth")
        if not isinstance(growth, AtAge | VonBertalanffyAge):
            return None
        # A fish that is stocked after the year's growth already has the length of its next age.
        lead = 0 if to_come else 1
        plus_age = self.shape.plus_age or 0
        ages = np.arange(plus_age + 1)
        grown = growth.length_at(min(lead, plus_age) + 1)
        return AgeKey(growth.length_at(ages + lead), float(grown))

    def _nodes_of(self, stocking: Stocking) -> tuple[str, ...]:
        return stocking.node or self.tables.nodes[:1]

    def node_of(self, stocking: Stocking) -> int:
        return self.node_index[self._nodes_of(stocking)[0]]

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {node: index for index, node in enumerate(self.tables.nodes)}

    @cached_property
    def _columns(self) -> list[int]:
        return self.tables.environment.first_columns(len(self.tables.nodes))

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
