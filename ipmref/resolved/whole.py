"""What holds over all the years of a scenario, and the epochs into which its changes cut them."""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

from ipmref.resolved.cells import Rates
from ipmref.resolved.drawn import DrawnNumber, Marker, drawn_numbers, with_markers, without_draws
from ipmref.resolved.epoch import Epoch
from ipmref.resolved.needs import require_rates
from ipmref.scenario.base import parts_of
from ipmref.scenario.capacity import Packing
from ipmref.scenario.controls import Change, Release, Span
from ipmref.scenario.curves import ByAge
from ipmref.scenario.edit import change, parse_key
from ipmref.scenario.groups import GROUPS, Group
from ipmref.scenario.growth import AtAge
from ipmref.scenario.tables import Tables


class Years(NamedTuple):
    first: int
    stop: int  # the first year after them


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
    _by_changes: dict[tuple[bool, ...], Epoch] = field(default_factory=dict, repr=False)

    @cached_property
    def written(self) -> Epoch:
        """The rates and controls as they are written, before any [[change]]."""
        return Epoch(self.tables, whole=self)

    @cached_property
    def spans(self) -> tuple[Years, ...]:
        """The years of each epoch, in which the scenario stays the same."""
        entries: list[Span] = list(self.tables.change)
        if self.tables.genetics:
            entries += self.tables.genetics.selection
        turns = {0}
        for entry in entries:
            turns.add(entry.first_year)
            if entry.last_year is not None:
                turns.add(entry.last_year + 1)
        first_years = sorted(year for year in turns if year < self.tables.years)
        return tuple(Years(*ends) for ends in pairwise([*first_years, self.tables.years]))

    @cached_property
    def epochs(self) -> tuple[Epoch, ...]:
        """The rates and controls in each of `spans`."""
        return tuple(self.in_year(years.first) for years in self.spans)

    def in_year(self, year: int) -> Epoch:
        """Return the rates and controls after the changes that act in a year."""
        changes = self.tables.change
        if not changes:
            return self.written
        acting = tuple(entry.acts_in(year) for entry in changes)
        if acting not in self._by_changes:
            epoch = self.after([entry for entry in changes if entry.acts_in(year)])
            self._by_changes.setdefault(acting, epoch)
        return self._by_changes[acting]

    def after(self, changes: Iterable[Change]) -> Epoch:
        """Return the rates and controls after just these changes. Later ones win.

        Raises ScenarioError if they make a fault.
        """
        raw = without_draws(self.tables)
        raw["change"] = []
        for entry in changes:
            change(raw, {entry.key: entry.value})
        changed = type(self.tables)(**raw)
        return _taken(changed).written.within(self)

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
        for years, epoch in zip(self.spans, self.epochs, strict=True):
            tables = with_markers(self.tables, epoch.tables, years.first, self.drawn, marker)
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
            for entry in getattr(epoch.tables, table):
                first = max(years.first, entry.first_year)
                last = years.stop - 1
                if entry.last_year is not None:
                    last = min(last, entry.last_year)
                if first <= last:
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
    def reads_totals(self) -> bool:
        """Whether a formula makes fish depend on each other, in any year. It can be through a survey."""
        return any(epoch.reads.stock for epoch in self.epochs)

    @cached_property
    def matures(self) -> bool:
        """Whether any fish must mature before it spawns."""
        return any(life.matures for life in self.lives())

    def _ages_named(self) -> Sequence[int]:
        lives = self.lives()
        ages = []
        for owner in (*(epoch.tables for epoch in self.epochs), *lives):
            ages += [len(part.values) - 1 for part in parts_of(owner) if isinstance(part, ByAge)]
        for life in lives:
            if isinstance(life.growth, AtAge):
                ages.append(len(life.growth.values) - 1)
            if life.mature_by_age is not None:
                ages.append(life.mature_by_age)
            if isinstance(life.capacity, Packing) and life.capacity.age_named is not None:
                ages.append(life.capacity.age_named)
        return ages
