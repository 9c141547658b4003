"""Which rates and controls apply to a node and group in a season."""

from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

from ipmref.model.base import Patch
from ipmref.model.groups import GROUPS, MOTHERS, SIRES, Group, offspring
from ipmref.model.tables import Barrier, Harvest, Life, Move, Override, Release, Stocking, Tables


class Route(NamedTuple):
    move: Move
    barriers: tuple[Barrier, ...]


def selects(selection: tuple[str, ...] | None, name: str) -> bool:
    return selection is None or name in selection


def is_wild(stocking: Stocking) -> bool:
    """Initial females and males are taken to be wild-born, and no other stocked fish."""
    return not isinstance(stocking, Release) and stocking.group in ("female", "male")


def overridden(life: Life, override: Override, key: str) -> Life:
    """Return `life` with one key as the override has it."""
    value = getattr(override, key)
    if isinstance(value, Patch):
        value = value.apply(getattr(life, key))
    return life if value is None else life.model_copy(update={key: value})


class Schedule:
    """Resolves a scenario's selections. Nodes, groups and seasons are given by name."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self._lives: dict[tuple[int, ...], Life] = {}

    def overrides(self, node: str, group: str, season: str) -> tuple[int, ...]:
        """Return the positions of the overrides that apply, in order."""
        return tuple(
            position
            for position, override in self._overrides_of_node[node]
            if selects(override.group, group) and selects(override.season, season)
        )

    def life(self, node: str, group: str, season: str) -> Life:
        """Return the vital rates after overrides. Any group gives the node-level keys."""
        chain = self.overrides(node, group, season)
        if chain not in self._lives:
            life = self.tables.life
            for position in chain:
                for key in Life.model_fields:
                    life = overridden(life, self.tables.override[position], key)
            self._lives[chain] = life
        return self._lives[chain]

    def rate(self, node: str, group: str, season: str, key: str) -> Any:
        """Return one key of `life`, without reading the others."""
        life = self.tables.life
        for position in self.overrides(node, group, season):
            life = overridden(life, self.tables.override[position], key)
        return getattr(life, key)

    def routes(self, node: str, group: str, season: str) -> list[Route]:
        """Return the moves out of a node, each with the barriers across it."""
        barriers = [
            b for b in self.tables.barrier if selects(b.group, group) and selects(b.season, season)
        ]
        return [
            Route(move, tuple(barrier for barrier in barriers if barrier.blocks(move)))
            for move in self._moves_out_of[node]
            if selects(move.group, group) and selects(move.season, season)
        ]

    def harvests(self, node: str, group: str, season: str) -> list[Harvest]:
        return [
            h
            for h in self.tables.harvest
            if selects(h.node, node) and selects(h.group, group) and selects(h.season, season)
        ]

    def releases(self, season: str) -> list[Release]:
        return [release for release in self.tables.release if selects(release.season, season)]

    def node_of(self, stocking: Stocking) -> int:
        return self.node_index[stocking.node] if stocking.node else 0

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {node: index for index, node in enumerate(self.tables.nodes)}

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """The groups that are stocked or can be born. With none stocked, the wild ones."""
        tables = self.tables
        found: set[Group] = {stocking.group for stocking in tables.initial + tables.release}
        found = found or {"female", "male"}
        cells = [
            (node, "female", season.name)
            for season in tables.season
            if "spawn" in season.processes
            for node in tables.nodes
        ]
        rules = {
            (self.rate(*c, "mating") == "none", self.rate(*c, "female_fraction")) for c in cells
        }
        for _generation in GROUPS:
            for unmated, female_fraction in rules:
                sires: set[Group] = {"male"} if unmated else found.intersection(SIRES)
                for mother in found.intersection(MOTHERS):
                    for sire in sires:
                        found.update(offspring(mother, sire, female_fraction))
        return tuple(group for group in GROUPS if group in found)

    @cached_property
    def _overrides_of_node(self) -> dict[str, list[tuple[int, Override]]]:
        by_node = defaultdict(list)
        for position, override in enumerate(self.tables.override):
            for node in set(override.node or self.tables.nodes):
                by_node[node].append((position, override))
        return by_node

    @cached_property
    def _moves_out_of(self) -> dict[str, list[Move]]:
        by_origin = defaultdict(list)
        for move in self.tables.move:
            by_origin[move.origin].append(move)
        return by_origin
