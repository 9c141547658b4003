"""Which fish a question is about, in the terms of each engine."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ibmcarp import options
from ibmcarp.describing.names import KINDS, counted_words
from ibmcarp.engine.core.fish import GROUPS_PER_NODE, STOCKED
from ibmcarp.engine.core.records import Column
from ibmcarp.engine.core.slots import Slot
from ibmcarp.engine.core.steps import single_within
from ibmcarp.engine.observers.counting import QUERY, ROLES
from ibmcarp.errors import InputError
from ipmref import Model, NoExpectation
from ipmref.internal import Grid, System, censuses, processes
from ipmref.resolved import is_wild, resolve
from ipmref.scenario import CONTROLS, GROUPS, MOTHERS, Array, Stocking, stocked_at_start, suggest

_BORN = ("female", "male", "yy_male")  # the groups that a recruit can be of
_ANY_LENGTH = -np.inf  # as the engine's `above`
_NO_CEILING = 2**62

# The system of the stocked fish alone, for as long as the whole one's grid is in use.
_without_wild_fish: WeakKeyDictionary[Grid, System] = WeakKeyDictionary()


def last_control_change(scenario: Model) -> int:
    """Return the last year in which a control or a change starts or stops, or else -1."""
    resolved = resolve(scenario)
    turns = [years.first for years in resolved.spans]
    for table in CONTROLS:
        for entry in resolved.in_effect(table):
            turns += [entry.first_year, entry.last_year + 1]
    if any(epoch.reads.year for epoch in resolved.epochs):
        turns.append(scenario.years - 1)  # A formula of the year can turn in any.
    within_run = [year for year in turns if 0 < year < scenario.years]
    return max(within_run, default=-1)


@dataclass(frozen=True)
class Counted:
    """The fish of one kind that are longer than `above`, in some nodes. None sets no limit."""

    of: str
    above: float | None
    nodes: tuple[str, ...] | None

    @classmethod
    def checked(cls, of: str, above: float | None, nodes: str | Iterable[str] | None) -> Self:
        if not isinstance(of, str) or of not in KINDS:
            raise InputError(f'of is "{of}". {suggest(of, KINDS)}')
        if above is not None:
            above = options.real("above", above, -1e9, 1e9)
        if isinstance(nodes, str):
            return cls(of, above, (nodes,))
        named = tuple(nodes or ())
        return cls(of, above, named or None)

    def require_in(self, scenario: Model) -> None:
        """Refuse a count that is 0 by construction, which would read as certain extinction."""
        for node in self.nodes or ():
            if node not in scenario.nodes:
                raise InputError(f'"{node}" is not a node. {suggest(node, scenario.nodes)}')
        length = scenario.length
        if self.above is not None and self.above >= length.max:
            raise InputError(
                f"above is {self.above:g}. Give less than {length.max:g} {length.unit}."
            )
        if self.above is not None and self.above < 0 <= length.min:
            raise InputError(f"above is {self.above:g}. Give 0 or more.")
        if not self._occurs_in(scenario):
            raise InputError(f"The scenario has no {KINDS[self.of]}. Choose others with --of.")

    def _occurs_in(self, scenario: Model) -> bool:
        resolved = resolve(scenario)
        if set(self.groups).isdisjoint(resolved.groups):
            return False
        if self.of == "released":
            stockings = (*stocked_at_start(scenario).values(), *resolved.in_effect("release"))
            return not all(is_wild(stocking) for stocking in stockings)
        return True

    @property
    def groups(self) -> tuple[str, ...]:
        if self.of == "females":
            return MOTHERS
        if self.of in GROUPS:
            return (self.of,)
        return GROUPS

    @property
    def by_origin(self) -> bool:
        return self.of in ("wild", "released")

    def words(self, scenario: Model) -> str:
        return counted_words(scenario, self.of, self.above, self.nodes)

    def in_nodes(self, scenario: Model) -> NDArray[np.bool_]:
        """Return whether each of the scenario's nodes is counted."""
        return np.isin(scenario.nodes, self.nodes or scenario.nodes)

    # For the individuals

    def query(
        self, scenario: Model, ceiling: int | None, *, to_the_end: bool = False
    ) -> dict[Slot, Column]:
        """Return the engine's arrays. A replicate whose count reaches `ceiling` is taken as safe.

        With `to_the_end`, one that has lost the counted fish for good is still run.
        """
        resolved = resolve(scenario)
        sustaining = self._sustaining_groups(scenario)
        roles = np.zeros((len(scenario.nodes), GROUPS_PER_NODE), ROLES.element)
        roles["counted"] = self.in_nodes(scenario)[:, None] & np.isin(GROUPS, self.groups)
        roles["sustaining"] = np.isin(GROUPS, list(sustaining))

        last_years = [scenario.years] if to_the_end else []
        for release in resolved.in_effect("release"):
            if resolved.adds_fish(release) and release.group in sustaining:
                last_years.append(release.last_year)

        query = np.zeros(1, QUERY.element)
        if self.by_origin:
            query["mask"] = STOCKED
        if self.of == "released":
            query["wanted"] = STOCKED
        query["ceiling"] = ceiling or _NO_CEILING
        query["safe_from"] = last_control_change(scenario)
        query["last_release"] = max(last_years, default=-1)
        query["above"] = self._above_in_single_precision(scenario)
        return {QUERY: query, ROLES: roles.ravel()}

    def _sustaining_groups(self, scenario: Model) -> set[str]:
        """Return the groups whose fish are, or can bear, counted ones."""
        if self.of == "released":
            resolved = resolve(scenario)
            releases = filter(resolved.adds_fish, resolved.in_effect("release"))
            stockings = (*stocked_at_start(scenario).values(), *releases)
            return {stocking.group for stocking in stockings if not is_wild(stocking)}
        groups = set(self.groups)
        if groups.intersection(_BORN):
            groups.update(MOTHERS)
        return groups

    def _above_in_single_precision(self, scenario: Model) -> float:
        """Round `above` as lengths are, so that an equal one is not longer."""
        if self.above is None:
            return _ANY_LENGTH
        length = scenario.length
        above = float(np.float32(self.above))
        if self.above >= length.min:
            shortest = single_within(length.min, length.max)
            return max(above, shortest)
        return above

    # For the IPM

    def on_mesh(self, system: System) -> Array:
        """Return the share [node, group, 1, state] of the fish that count, whatever their origin."""
        edges = np.array([_ANY_LENGTH if self.above is None else self.above])
        longer = 1 - system.below(edges)[:, 0]
        cells = self.in_nodes(system.model)[:, None] & np.isin(system.groups, self.groups)
        return cells[..., None, None] * longer

    def expected(self, system: System, draws: Array) -> Array:
        """Return the IPM's count as [sequence, census], from a batch of draws[sequence, year, column].

        The IPM does not follow origins, so wild-born fish = all fish - released fish.
        """
        if self.of == "released":
            return self._released(system, draws)
        counts = self._projected(system, draws)
        if self.of == "wild":
            return (counts - self._released(system, draws)).clip(0)
        return counts

    def _released(self, system: System, draws: Array) -> Array:
        """Project the stocked fish alone, with no births. Their fates do not depend on other fish."""
        if system.grid not in _without_wild_fish:
            _without_wild_fish[system.grid] = System(self._stocked_alone(system.model))
        own = _without_wild_fish[system.grid].for_another_thread(system.is_stopped)
        without_births = draws.copy()
        without_births[..., 0] = 0  # each year's recruitment
        return self._projected(own, without_births)

    def _stocked_alone(self, scenario: Model) -> Model:
        resolved = resolve(scenario)
        has_quota = any(harvest.quota for harvest in resolved.in_effect("harvest"))
        if has_quota or any(life.capacity != "none" for life in resolved.lives()):
            raise NoExpectation(
                f"With a capacity or a quota, the IPM cannot tell {KINDS[self.of]} from the others. "
                "Only the individuals can (--engine individuals)."
            )
        if resolved.reads_stock:
            raise NoExpectation(
                f"Where formulas read totals or surveys, the IPM cannot tell {KINDS[self.of]} from the others. "
                "Only the individuals can (--engine individuals)."
            )
        initial = []
        for stocking in scenario.initial:
            if not isinstance(stocking, Stocking) or is_wild(stocking):
                initial.append(stocking.model_copy(update={"count": 0}))
            else:
                initial.append(stocking)
        return scenario.model_copy(update={"initial": tuple(initial)})

    def _projected(self, system: System, draws: Array) -> Array:
        """Return the count as [sequence, census], whatever the fish's origin."""
        share = self.on_mesh(system)
        by_cell = (processes.total(fish, share) for fish in censuses(system, draws))
        return np.array([counts.sum(axis=(0, 1)) for counts in by_cell]).T
