"""The rules that span a scenario's tables.

They also run on what could be salvaged from a scenario with faults of its own, so that all
faults come at once. Each rule then skips just the keys that could not be read.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from pydantic import ValidationError

from ipmref.resolved import overridden, patchable, resolve, selects
from ipmref.scenario.base import Part, Patch, suggest
from ipmref.scenario.controls import Move
from ipmref.scenario.curves import CHANCES, PerWeight, evaluate, probe
from ipmref.scenario.faults import Fault, Key, key_text, schema_faults
from ipmref.scenario.forms import Sample, Series, mass_within
from ipmref.scenario.groups import GROUPS, MOTHERS
from ipmref.scenario.growth import AtAge, ByTemperature
from ipmref.scenario.tables import CONTROLS, FORMAT, NODE_LEVEL, Life, Override, Tables

LEAST_MASS = 1e-6
ROUNDING = 1e-12

_LISTS = ("override", "initial", *CONTROLS, "mates", "change")
_AMOUNTS = ("weight", "eggs")
_DISTRIBUTIONS = ("length", "recruit_length")


class Rules:
    def __init__(self, tables: Tables, *, salvaged: bool) -> None:
        self.tables = tables
        self.written = resolve(tables).written
        self.faults: list[Fault] = []
        self.if_readable = suppress(AttributeError) if salvaged else nullcontext()

    def broken(self) -> list[Fault]:
        """Return a fault for each rule that is broken."""
        for rule in (
            self._format,
            self._series,
            self._unique_names,
            self._patches,
            self._needs,
            self._routes,
        ):
            with self.if_readable:
                rule()
        for key, entry in self._entries():
            for name, value in vars(entry).items():
                with self.if_readable:
                    self._value((*key, name), value)
            for entry_rule in (self._chosen_node, self._chosen_season, self._years, self._ends):
                with self.if_readable:
                    entry_rule(key, entry)
            with self.if_readable:
                if isinstance(entry, Override):
                    self._node_level_keys(key, entry)
        return self.faults

    def _add(self, key: Key, problem: str) -> None:
        self.faults.append(Fault(key, problem))

    @property
    def _unit(self) -> str:
        return vars(self.tables.length).get("unit", "units")

    def _entries(self) -> Iterator[tuple[Key, Any]]:
        readable = vars(self.tables)
        if "life" in readable:
            yield ("life",), self.tables.life
        for table in _LISTS:
            for position, entry in enumerate(readable.get(table, ())):
                yield (table, position), entry

    def _format(self) -> None:
        if self.tables.format != FORMAT:
            self._add(
                ("format",),
                f"is {self.tables.format}, and this version reads format {FORMAT}. "
                "Upgrade ibmcarp if a later one wrote the scenario.",
            )

    def _series(self) -> None:
        series = self.tables.environment.recruitment
        years = self.tables.years
        if isinstance(series, Series) and len(series.values) < years:
            problem = (
                f"has {len(series.values)} values. Give one for each of the years 0 to {years - 1}."
            )
            self._add(("environment", "recruitment"), problem)

    def _unique_names(self) -> None:
        seasons = [season.name for season in self.tables.season]
        distances = [distances.name for distances in self.tables.distance]
        for key, names in (
            ("nodes", self.tables.nodes),
            ("season", seasons),
            ("distance", distances),
        ):
            for name, times in Counter(names).items():
                if times > 1:
                    self._add((key,), f'has "{name}" {times} times. Give each its own name.')

    def _value(self, key: Key, value: Any) -> None:
        name = key[-1]
        if value is None or isinstance(value, Patch | PerWeight):
            return
        if name in ("node", "side", "origin", "to"):
            key = (*key[:-1], "from") if name == "origin" else key
            self._known(key, value, self.written.node_index, "node")
        elif name == "season":
            self._known(key, value, [season.name for season in self.tables.season], "season")
        elif name in CHANCES:
            self._curve(key, value, 1, "Keep this probability between 0 and 1")
        elif name in _AMOUNTS:
            self._curve(key, value, 1e30, "Keep it finite and not negative")
        elif name in ("distance", "stray_distance"):
            self._known(
                key, value, [distances.name for distances in self.tables.distance], "distance"
            )
        elif name == "length" and isinstance(value, AtAge):
            self._value(key, Sample(lengths=value.values))
        elif isinstance(value, Sample):
            length = self.tables.length
            ends = (*value.lengths, *(value.upper or ()))
            if not length.min <= min(ends) <= max(ends) <= length.max:
                self._add(
                    key,
                    f"runs from {min(ends):g} to {max(ends):g}, outside [length]. Check its unit.",
                )
        elif name in _DISTRIBUTIONS:
            length = self.tables.length
            if length.min < length.max and mass_within(value, length.min, length.max) < LEAST_MASS:
                self._add(
                    key,
                    f"has no mass from {length.min:g} to {length.max:g} {self._unit}. "
                    "Check its unit, or widen [length].",
                )

    def _known(self, key: Key, names: str | tuple[str, ...], known: Any, kind: str) -> None:
        for name in (names,) if isinstance(names, str) else names:
            if name not in known:
                self._add(key, f'names "{name}", which is not a {kind}. {suggest(name, known)}')

    def _curve(self, key: Key, curve: Any, most: float, fix: str) -> None:
        if isinstance(curve, float):
            if not 0 <= curve <= most:
                self._add(key, f"is {curve:.12g}. {fix}.")
            return
        length = self.tables.length
        z, age = probe([curve], length.min, length.max)
        values = evaluate(curve, z, age)
        excess = np.nan_to_num(np.maximum(-values, values - most), nan=np.inf)
        worst = int(excess.argmax())
        if excess[worst] > ROUNDING:
            self._add(
                key,
                f"is {values[worst]:.8g}{self._at(z, age, worst)}. "
                f"{fix} at every age, and at every length from {length.min:g} to {length.max:g}.",
            )

    def _chosen_node(self, key: Key, entry: Any) -> None:
        if key[0] in ("initial", "release") and entry.node is None and len(self.tables.nodes) > 1:
            self._add(
                (*key, "node"), f"is needed with several nodes. {suggest('', self.tables.nodes)}"
            )

    def _chosen_season(self, key: Key, entry: Any) -> None:
        seasons = [season.name for season in self.tables.season]
        if (
            key[0] in ("move", "harvest", "release", "capture", "disperse", "homing")
            and entry.season is None
            and len(seasons) > 1
        ):
            self._add((*key, "season"), f"is needed with several seasons. {suggest('', seasons)}")

    def _years(self, key: Key, entry: Any) -> None:
        if vars(entry).get("last_year") is not None and entry.last_year < entry.first_year:
            self._add(
                (*key, "last_year"),
                f"is {entry.last_year}, before first_year. Give {entry.first_year} or more.",
            )

    def _ends(self, key: Key, entry: Any) -> None:
        if isinstance(entry, Move) and entry.origin == entry.to:
            self._add(key, "leads from a node to itself. Remove it: fish that take no route stay.")

    def _node_level_keys(self, key: Key, override: Override) -> None:
        for name in NODE_LEVEL:
            if override.group and vars(override).get(name) is not None:
                self._add(
                    (*key, name),
                    "belongs to a whole node. Move it to an override without `group`.",
                )

    def _cells(self) -> Iterator[tuple[str, str, str]]:
        seasons = [season.name for season in self.tables.season]
        groups = GROUPS
        with self.if_readable:
            named = {group for override in self.tables.override for group in override.group or ()}
            groups = tuple(g for g in GROUPS if g in named or g in self.written.own_groups)
        return product(self.tables.nodes, groups, seasons)

    def _patches(self) -> None:
        """Check each partial table against every value that it lands on."""
        chains = dict.fromkeys(self.written.overrides(*cell) for cell in self._cells())
        for chain, name in product(chains, Life.model_fields):
            with self.if_readable:
                self._patch_chain(chain, name)

    def _patch_chain(self, chain: tuple[int, ...], name: str) -> None:
        life = self.tables.life
        for position in chain:
            override = self.tables.override[position]
            key = ("override", position, name)
            patched = isinstance(getattr(override, name), Patch)
            if patched and not isinstance(patchable(life, override, name), Part):
                self._add(key, "has no form, and no earlier table to change. Give it a form.")
                return
            try:
                life = overridden(life, override, name)
            except ValidationError as failure:
                self.faults += schema_faults(failure, key)
                return
            if patched:
                self._value(key, getattr(life, name))

    def _needs(self) -> None:
        """Check that each process has its rates for all the fish that it can meet."""
        tables = self.tables
        for node, group, season in product(tables.nodes, self.written.own_groups, tables.season):
            with self.if_readable:
                for name, user in _needed(
                    partial(self._rate, node, group, season.name), group, season.processes
                ):
                    if self._rate(node, group, season.name, name) is None:
                        self._add(("life", name), f"is missing, and {user} needs it. Add it.")

    def _rate(self, node: str, group: str, season: str, name: str) -> Any:
        """Return one resolved rate, or False if a fault elsewhere hides it."""
        try:
            return self.written.rate(node, group, season, name)
        except (AttributeError, ValidationError):
            return False

    def _routes(self) -> None:
        by_origin = defaultdict(list)
        for table in ("move", "disperse"):
            for position, entry in enumerate(vars(self.tables).get(table, ())):
                if len(vars(entry)) == len(type(entry).model_fields):
                    for origin in (
                        [entry.origin] if table == "move" else entry.node or self.tables.nodes
                    ):
                        by_origin[origin].append(((table, position), entry))
        seasons = [season.name for season in self.tables.season]
        summed = set()
        for origin, moves in by_origin.items():
            years = sorted({move.first_year for _, move in moves})
            for group, season, year in product(GROUPS, seasons, years):
                together = {
                    k: m.probability
                    for k, m in moves
                    if selects(m.group, group) and selects(m.season, season) and m.acts_in(year)
                }
                if len(together) > 1 and tuple(together) not in summed:
                    summed.add(tuple(together))
                    self._route_sum(origin, together)

    def _route_sum(self, origin: str, curves: dict[Any, Any]) -> None:
        length = self.tables.length
        (first, *others) = curves
        z, age = probe(list(curves.values()), length.min, length.max)
        total = np.sum([evaluate(curve, z, age) for curve in curves.values()], axis=0)
        if total.max() > 1 + ROUNDING:
            self._add(
                (*first, "probability"),
                f'and the other routes out of "{origin}" ({", ".join(map(key_text, others[:8]))}'
                f"{', ...' * (len(others) > 8)}) sum to {total.max():.12g}{self._at(z, age, total.argmax())}. "
                "Lower them to a sum of 1 or less.",
            )

    def _at(self, z: Any, age: Any, place: Any) -> str:
        where = [f"{z[place]:g} {self._unit}"] * bool(np.ptp(z)) + [f"age {age[place]}"] * bool(
            age.any()
        )
        return f" at {' and '.join(where)}" * bool(where)


def _needed(
    rate: Callable[[str], Any], group: str, processes: tuple[str, ...]
) -> Iterator[tuple[str, str]]:
    """Yield each key that a group needs in a season, with what needs it."""
    if "survive" in processes:
        yield "survival", 'the process "survive"'
    if "grow" in processes:
        yield "growth", 'the process "grow"'
        if isinstance(rate("growth"), ByTemperature):
            yield "temperature", 'the growth form "temperature"'
    if "spawn" in processes:
        if group in MOTHERS:
            for name in ("spawning", "eggs", "egg_survival", "recruit_length"):
                yield name, 'the process "spawn"'
            if isinstance(rate("eggs"), PerWeight):
                yield "weight", 'the egg form "per_weight"'
        if getattr(rate("density"), "on", None) == "biomass":
            yield "weight", "density on biomass"
