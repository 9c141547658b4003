"""What holds over all the years of a scenario, and the epochs into which its changes cut them."""

import threading
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipmref.resolved.acting import (
    FOR_EVER,
    YEARLY,
    Years,
    acting_during,
    acting_in,
    kept_for_long_tables,
    turns_of,
)
from ipmref.resolved.cells import Rates
from ipmref.resolved.changed import changed_by, years_with_just
from ipmref.resolved.drawn import (
    DrawnNumber,
    Marker,
    drawn_numbers,
    places_changed,
    with_markers,
    without_draws,
)
from ipmref.resolved.epoch import Epoch
from ipmref.resolved.needs import require_rates
from ipmref.scenario.base import parts_of
from ipmref.scenario.capacity import Packing
from ipmref.scenario.controls import Change, Release
from ipmref.scenario.curves import ByAge
from ipmref.scenario.edit import parse_key
from ipmref.scenario.groups import GROUPS, Group
from ipmref.scenario.growth import AtAge
from ipmref.scenario.tables import Tables

_EVERY_YEAR = Years(0, FOR_EVER)
_TURNS_PER_STRETCH = 32

# The latest scenarios' resolutions, oldest first. Each holds its scenario, so no id is used again.
_latest: dict[int, "Resolved"] = {}
_latest_lock = threading.Lock()
_MOST_KEPT = 8  # A sweep has thousands of scenarios, and a resolution can take megabytes.


def resolve(tables: Tables, *, afresh: bool = False) -> "Resolved":
    """Return a scenario's resolution: the same one, while it is among the latest few in use.

    `afresh` is for a scenario that is still being built, and whose keys have just been set.
    """
    with _latest_lock:
        resolved = _latest.pop(id(tables), None)
        if resolved is None or afresh:
            resolved = Resolved(tables)
        _latest[id(tables)] = resolved
        if len(_latest) > _MOST_KEPT:
            del _latest[next(iter(_latest))]
    return resolved


def _taken(tables: Tables) -> "Resolved":
    """Return a scenario's resolution, and keep it no longer."""
    with _latest_lock:
        return _latest.pop(id(tables), None) or Resolved(tables)


@dataclass(frozen=True, eq=False)
class Resolved:
    """A scenario with its selections, overrides and changes worked out. Get it from `resolve`.

    It cannot be changed. Each part is worked out when it is first read, and then kept.
    """

    tables: Tables
    _by_changes: dict[tuple[int, ...], Epoch] = field(default_factory=dict, repr=False)

    @cached_property
    def written(self) -> Epoch:
        """The rates and controls as they are written, before any [[change]]."""
        return Epoch(self.tables, whole=self)

    @cached_property
    def spans(self) -> tuple[Years, ...]:
        """The years of each epoch, in which the scenario stays the same."""
        selection = self.tables.genetics.selection if self.tables.genetics else ()
        turns = turns_of(self.tables.change, selection)
        first_years = [0, *turns[turns < self.tables.years].tolist()]
        return tuple(Years(*ends) for ends in pairwise([*first_years, self.tables.years]))

    def span_of(self, year: int) -> Years:
        return self.spans[bisect_right(self.spans, year, key=lambda span: span.first) - 1]

    def stretches(self, years: Years, epoch: Epoch) -> list[tuple[Years, Epoch]]:
        """Cut an epoch whose tables by year are long, so that each stretch has few of their entries."""
        turns = _turns_of_yearly(epoch.tables)
        if len(turns) <= _TURNS_PER_STRETCH:
            return [(years, epoch)]
        cuts = turns[_TURNS_PER_STRETCH::_TURNS_PER_STRETCH]
        cuts = cuts[(cuts > years.first) & (cuts < years.stop)]
        parts = [Years(*ends) for ends in pairwise([years.first, *cuts.tolist(), years.stop])]
        return [(part, self.during(part, epoch)) for part in parts]

    @cached_property
    def epochs(self) -> tuple[Epoch, ...]:
        """The rates and controls in each of `spans`."""
        return tuple(self.in_year(years.first) for years in self.spans)

    @cached_property
    def acting_epochs(self) -> tuple[Epoch, ...]:
        """The `epochs`, each `during` its own years."""
        pairs = zip(self.spans, self.epochs, strict=True)
        return tuple(self.during(years, epoch) for years, epoch in pairs)

    def during(self, years: Years, epoch: Epoch) -> Epoch:
        """Some analyses run on past the scenario's years, so the last have no end."""
        if years.stop == self.tables.years:
            years = Years(years.first, FOR_EVER)
        return epoch.during(years)

    def in_year(self, year: int) -> Epoch:
        """Return the rates and controls after the changes that act in a year."""
        changes = self.tables.change
        if not changes:
            return self.written
        acting = acting_in(changes, year)
        if acting not in self._by_changes:
            years = years_with_just(changes, acting)
            epoch = self.after([changes[position] for position in acting], years)
            self._by_changes.setdefault(acting, epoch)
        return self._by_changes[acting]

    def after(self, changes: Sequence[Change], years: Years = _EVERY_YEAR) -> Epoch:
        """Return the rates and controls of some years, after just these changes. Later ones win.

        Raises ScenarioError if they make a fault.
        """
        whole, checked = changed_by(self.tables, changes, years)
        resolved = _taken(checked)
        if whole is not checked:
            resolved = Resolved(whole)
        return resolved.written.within(self)

    @cached_property
    def drawn(self) -> tuple[DrawnNumber, ...]:
        """The numbers that each replicate draws, in the order of the columns of the draws."""
        if not self.tables.uncertain:
            return ()
        return tuple(drawn_numbers(self.written))

    def drawing(self, marker: Marker) -> tuple[Epoch, ...]:
        """Return `epochs`, with a marker in place of each drawn number."""
        if not self.drawn:
            return self.epochs
        marked = []
        raw = without_draws(self.tables)
        for years, epoch in zip(self.spans, self.epochs, strict=True):
            acting = places_changed(self.tables, raw, years.first)
            tables = with_markers(epoch.tables, acting, self.drawn, marker)
            marked.append(Epoch(tables, whole=self))
        return tuple(marked)

    def lives(self, process: str | None = None) -> list[Rates]:
        """Return the sets of rates of every epoch, in the seasons that have a process."""
        return [life for epoch in self.epochs for life in epoch.lives(process)]

    def require_rates(self) -> None:
        """Raise ScenarioError if fish that a change brings in would meet a process without its rate.

        Validation checks each epoch for its own fish. It leaves this to the engines, so that any
        stored scenario still opens.
        """
        present: set[Group] = set()
        for years, epoch in zip(self.spans, self.epochs, strict=True):
            if present.difference(epoch.own_groups):
                present = epoch.with_descendants(present.union(epoch.own_groups))
                require_rates(
                    epoch, [group for group in self.groups if group in present], years.first
                )
            present.update(epoch.own_groups)

    def in_effect(self, table: str) -> list[Any]:
        """Return a table's timed entries, each cut to the years in which the changes leave it so."""
        found = []
        for years, epoch in zip(self.spans, self.epochs, strict=True):
            entries = getattr(epoch.tables, table)
            for position in acting_during(entries, years):
                entry = entries[position]
                first = max(years.first, entry.first_year)
                last = years.stop - 1
                if entry.last_year is not None:
                    last = min(last, entry.last_year)
                found.append(entry.model_copy(update={"first_year": first, "last_year": last}))
        return found

    def adds_fish(self, release: Release) -> bool:
        """A count of 0 can be varied or drawn to more."""
        if release.count or any(number.is_whole for number in self._drawn_later):
            return True
        varied = self.tables.environment.vary
        return any(vary.sd and parse_key(vary.key)[0] == "release" for vary in varied)

    @property
    def _drawn_later(self) -> list[DrawnNumber]:
        return [number for number in self.drawn if number.places[0][0] != "initial"]

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """The groups that are stocked or can be born, in any year."""
        found: set[Group] = set()
        for epoch in self.epochs:
            found.update(epoch.own_groups)
        # Fish of one epoch can breed under the rules of another, for up to two generations.
        for _generation in range(min(len(self.epochs) - 1, 2)):
            found = found.union(*(epoch.with_descendants(found) for epoch in self.epochs))
        return tuple(group for group in GROUPS if group in found)

    @cached_property
    def plus_age(self) -> int | None:
        """The oldest age class, which holds all older fish. None when nothing depends on age."""
        if self.tables.plus_age is not None:
            return self.tables.plus_age
        return max(self._ages_named(), default=None)

    @cached_property
    def reads_stock(self) -> bool:
        """Whether a formula makes fish depend on each other, in any year. It can be through a survey."""
        return any(epoch.reads.stock for epoch in self.epochs)

    @cached_property
    def matures(self) -> bool:
        """Whether any fish must mature before it spawns."""
        return any(life.matures for life in self.lives())

    def _ages_named(self) -> Sequence[int]:
        lives = self.lives()
        ages: list[int] = []
        for epoch in self.epochs:
            for table in vars(epoch.tables).values():
                ages += _ages_of_curves(table)
        for life in lives:
            ages += _ages_of_curves(life)
            if isinstance(life.growth, AtAge):
                ages.append(len(life.growth.values) - 1)
            if life.mature_by_age is not None:
                ages.append(life.mature_by_age)
            if isinstance(life.capacity, Packing) and life.capacity.age_named is not None:
                ages.append(life.capacity.age_named)
        return ages


@kept_for_long_tables
def _ages_of_curves(value: object) -> set[int]:
    return {len(part.values) - 1 for part in parts_of(value) if isinstance(part, ByAge)}


def _turns_of_yearly(tables: Tables) -> NDArray[np.int64]:
    return turns_of(*(getattr(tables, table) for table in YEARLY))
