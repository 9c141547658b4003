"""Which fish a question is about, in the terms of each engine."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ibmcarp import options
from ibmcarp.engine.core.fish import GROUPS_PER_NODE, STOCKED
from ibmcarp.engine.core.records import Column
from ibmcarp.engine.core.slots import Slot
from ibmcarp.engine.core.steps import single_within
from ibmcarp.engine.observers.counting import QUERY, ROLES
from ibmcarp.errors import InputError
from ipmref import Model, NoExpectation
from ipmref.internal import System, batches, censuses, processes
from ipmref.resolved import is_wild, resolve
from ipmref.scenario import CONTROLS, GROUPS, MOTHERS, Array, suggest

_KINDS = {
    "females": "fertile females",
    "all": "fish",
    "wild": "wild-born fish",
    "released": "released fish",
} | {group: f"fish of the group {group}" for group in GROUPS}
_BORN = ("female", "male", "yy_male")


def last_control_change(scenario: Model) -> int:
    """Return the last year in which a control or a change starts or stops, or else -1."""
    resolved = resolve(scenario)
    turns = [years.first for years in resolved.spans]
    for table in CONTROLS:
        for entry in resolved.in_effect(table):
            turns += [entry.first_year, entry.last_year + 1]
    return max((year for year in turns if 0 < year < scenario.years), default=-1)


@dataclass(frozen=True)
class Counted:
    of: str
    above: float | None
    nodes: tuple[str, ...] | None

    @classmethod
    def checked(cls, of: str, above: float | None, nodes: str | Iterable[str] | None) -> "Counted":
        if not isinstance(of, str) or of not in _KINDS:
            raise InputError(f'of is "{of}". {suggest(of, _KINDS)}')
        above = None if above is None else options.real("above", above, 0, 1e9)
        return cls(of, above, (nodes,) if isinstance(nodes, str) else tuple(nodes or ()) or None)

    def require_in(self, scenario: Model) -> None:
        """Refuse a count that is 0 by construction, which would read as certain extinction."""
        for node in set(self.nodes or ()).difference(scenario.nodes):
            raise InputError(f'"{node}" is not a node. {suggest(node, scenario.nodes)}')
        length = scenario.length
        if self.above is not None and self.above >= length.max:
            raise InputError(
                f"above is {self.above:g}. Give less than {length.max:g} {length.unit}."
            )
        stocked = not all(
            map(is_wild, (*scenario.initial, *resolve(scenario).in_effect("release")))
        )
        if not set(self.groups) & set(resolve(scenario).groups) or (
            self.of == "released" and not stocked
        ):
            raise InputError(f"The scenario has no {_KINDS[self.of]}. Choose others with --of.")

    @property
    def groups(self) -> tuple[str, ...]:
        return MOTHERS if self.of == "females" else (self.of,) if self.of in GROUPS else GROUPS

    @property
    def by_origin(self) -> bool:
        return self.of in ("wild", "released")

    def words(self, scenario: Model) -> str:
        longer = "" if self.above is None else f" longer than {self.above:g} {scenario.length.unit}"
        nodes = self.nodes or ()
        where = f" in {', '.join(nodes)}" if len(nodes) < 5 else f" in {len(nodes)} nodes"
        return _KINDS[self.of] + longer + where * bool(nodes)

    def in_nodes(self, scenario: Model) -> Column:
        return np.isin(scenario.nodes, self.nodes or scenario.nodes)

    def query(self, scenario: Model, ceiling: int | None) -> dict[Slot, Column]:
        """Return the engine's arrays. Sustaining fish are the fish that are, or can bear, counted ones."""
        can_be_born = self.of != "released" and set(self.groups) & set(_BORN)
        sustaining = {*self.groups, *(MOTHERS if can_be_born else ())}
        resolved = resolve(scenario)
        releases = [r for r in resolved.in_effect("release") if resolved.adds_fish(r)]
        if self.of == "released":
            sustaining = {s.group for s in (*scenario.initial, *releases) if not is_wild(s)}
        roles = np.zeros((len(scenario.nodes), GROUPS_PER_NODE), ROLES.element)
        roles["counted"] = self.in_nodes(scenario)[:, None] & np.isin(GROUPS, self.groups)
        roles["sustaining"] = np.isin(GROUPS, list(sustaining))
        last_release = max((r.last_year for r in releases if r.group in sustaining), default=-1)
        above = -1.0
        if self.above is not None:  # Round it as lengths are, so that an equal one is not longer.
            above = float(np.float32(self.above))
            if self.above >= scenario.length.min:
                above = max(above, single_within(scenario.length.min, scenario.length.max))
        origin = STOCKED * self.by_origin, STOCKED * (self.of == "released")
        safe_from = last_control_change(scenario)
        query = np.array(
            [(*origin, ceiling or 2**62, safe_from, last_release, above)], QUERY.element
        )
        return {QUERY: query, ROLES: roles.ravel()}

    def on_mesh(self, system: System) -> Array:
        """Return the share of each point's fish that count, whatever their origin."""
        longer = 1 - system.below(np.array([self.above or 0.0]))[:, 0]
        cells = self.in_nodes(system.model)[:, None] & np.isin(system.groups, self.groups)
        return cells[..., None, None] * longer

    def expected(self, scenario: Model, draws: Array) -> Array:
        """Return the IPM's count as [sequence, census]."""
        counts = 0 if self.of == "released" else self._projected(scenario, draws)
        if not self.by_origin:
            return np.asarray(counts)
        resolved = resolve(scenario)
        if any(life.capacity != "none" for life in resolved.lives()):
            raise NoExpectation(
                f"With a capacity, the IPM cannot tell {_KINDS[self.of]} from the others. Count other fish."
            )
        # Stocked fish alone, with no births. Their own fates do not depend on other fish.
        initial = tuple(
            s.model_copy(update={"count": 0}) if is_wild(s) else s for s in scenario.initial
        )
        barren = draws[: len(draws) if draws.shape[2] > 1 else 1].copy()
        barren[..., 0] = 0
        stocked = self._projected(scenario.model_copy(update={"initial": initial}), barren)
        stocked = np.broadcast_to(stocked, (len(draws), scenario.years + 1))
        return stocked if self.of == "released" else (counts - stocked).clip(0)

    def _projected(self, scenario: Model, draws: Array) -> Array:
        system = System(scenario)
        share = self.on_mesh(system)
        states = (censuses(system, batch) for batch in batches(system, draws))
        return np.hstack(
            [[processes.total(f, share).sum(axis=(0, 1)) for f in b] for b in states]
        ).T
