"""A scenario that is being written from values by patch, sex and period.

The commonest value of a key goes in [life] or [parameters], and the others in overrides. A value that
differs in a later period becomes a [[change]].
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from itertools import product
from typing import Any, NamedTuple

from ibmcarp.formats.cdmetapop.model import Model
from ibmcarp.formats.opener import Entry
from ipmref.scenario import Key, key_text

# Each [[change]] is tried alone when a scenario is read. Beyond these, a year's overrides go together.
_MOST_CHANGES = 30


class Fish(NamedTuple):
    """Those of one group in one patch, in one period."""

    patch: int
    group: str
    period: int


class _Setting(NamedTuple):
    selection: Entry  # empty for the commonest value
    path: tuple[str, ...]  # within an override
    by_year: dict[int, Any]  # its value from each year in which it is new


class Draft:
    def __init__(self, model: Model, groups: Sequence[str]) -> None:
        self.model = model
        self.groups = groups  # that can occur
        self.tables: Entry = defaultdict(list)  # the lists of entries
        self.totals: Entry = {}
        self.comments: dict[Key, str] = {}
        self._settings: list[_Setting] = []

    def all_fish(self, groups: Sequence[str] | None = None) -> list[Fish]:
        model = self.model
        return [
            Fish(*each) for each in product(model.patches, groups or self.groups, model.periods)
        ]

    def set(
        self,
        key: str,
        value: object,
        comment: str | None = None,
        *,
        season: str | list[str] | None = None,
        groups: Sequence[str] | None = None,
        years_late: int = 0,
    ) -> None:
        """Give a key of [life], or "parameters.NAME", a value or a function of the `Fish`.

        `groups` are the only ones that feel it, and `years_late` delays its changes.
        """
        path = tuple(key.split("."))
        value_of = value if callable(value) else lambda fish: value
        timelines: dict[str, dict[int, Any]] = {}
        places = defaultdict(list)
        for patch, group in product(self.model.patches, groups or self.groups):
            by_year = self._by_year(value_of, patch, group, years_late)
            name = json.dumps(by_year)
            timelines[name] = by_year
            places[name].append((patch, group))
        if season is None:
            commonest = max(places, key=lambda name: len(places[name]))
            del places[commonest]
            self._settings.append(_Setting({}, path, timelines[commonest]))
            if comment:
                self.comments[_written_at(path)[:2]] = comment
        for name, own in places.items():
            for selection in self.selections(own, groups):
                if season:
                    selection["season"] = season
                self._settings.append(_Setting(selection, path, timelines[name]))

    def _by_year(
        self, value_of: Callable[[Fish], Any], patch: int, group: str, years_late: int
    ) -> dict[int, Any]:
        by_year = {0: value_of(Fish(patch, group, 0))}
        for period in self.model.periods[1:]:
            value = value_of(Fish(patch, group, period))
            if value != by_year[max(by_year)]:
                by_year[self.model.starts[period] + years_late] = value
        return by_year

    def selections(
        self, places: Iterable[tuple[int, str]], groups: Sequence[str] | None = None
    ) -> list[Entry]:
        """Return choices of `node` and `group` that cover some patches' groups, out of `groups`."""
        patches_of = defaultdict(list)
        for patch, group in places:
            patches_of[group].append(patch)
        groups_of = defaultdict(list)
        for group, patches in patches_of.items():
            groups_of[tuple(patches)].append(group)
        found = []
        for own_patches, own_groups in groups_of.items():
            selection: Entry = {}
            if len(own_patches) < len(self.model.patches):
                selection["node"] = self.names(own_patches)
            if len(own_groups) < len(groups or self.groups):
                selection["group"] = one_or_more(own_groups)
            found.append(selection)
        return found

    def names(self, patches: Iterable[int]) -> str | list[str]:
        return one_or_more([self.model.nodes[patch] for patch in patches])

    def add(self, table: str, entry_of: Callable[[Fish], Entry | None], comment: str) -> int:
        """Add timed entries, each for as many fish and years as are alike. Return how many."""
        entries: list[Entry] = []
        running: dict[str, Entry] = {}
        for period, year in enumerate(self.model.starts):
            places = defaultdict(list)
            for patch, group in product(self.model.patches, self.groups):
                if entry := entry_of(Fish(patch, group, period)):
                    places[json.dumps(entry)].append((patch, group))
            current = {}
            for written, own in places.items():
                for selection in self.selections(own):
                    entry = selection | json.loads(written)
                    name = json.dumps(entry)
                    if name not in running:
                        running[name] = entry | ({"first_year": year} if year else {})
                        entries.append(running[name])
                    current[name] = running.pop(name)
            for ended in running.values():
                ended["last_year"] = year - 1
            running = current
        if entries:
            self.comments[table, len(self.tables[table])] = comment
        self.tables[table] += entries
        return len(entries)

    def change(self, key: str, by_period: Sequence[object]) -> None:
        """Add a change for each later period in which a key has a new value."""
        for period in self.model.periods[1:]:
            if by_period[period] != by_period[period - 1]:
                year = self.model.starts[period]
                self.tables["change"].append(_change(key, by_period[period], year))

    def rates(self) -> Entry:
        """Return [parameters], [life], the overrides and the changes."""
        tables, keys = self._in_year(0)
        changes = []
        of_overrides = []
        for setting, key in zip(self._settings, keys, strict=True):
            later = list(setting.by_year.items())[1:]
            own = [_change(key_text(key), value, year) for year, value in later]
            if setting.selection:
                of_overrides += own
            else:
                changes += own
        if len(of_overrides) > _MOST_CHANGES:
            of_overrides = self._whole_lists({entry["first_year"] for entry in of_overrides})
        changes += of_overrides + self.tables["change"]
        return tables | {"change": sorted(changes, key=lambda entry: entry["first_year"])}

    def _whole_lists(self, years: Iterable[int]) -> list[Entry]:
        self.model.notes.add(
            self.model.settings["cdclimgentime"],
            "so many patches change that each of these years has a new list of all the overrides, "
            "in a [[change]]. If you add or edit an [[override]], do so in those lists too.",
        )
        return [_change("override", self._in_year(year)[0]["override"], year) for year in years]

    def _in_year(self, year: int) -> tuple[Entry, list[Key]]:
        """Return the tables as they then are, and the key of each setting in them."""
        # An override for a season comes after those for every season, and so wins.
        selections = {json.dumps(one.selection): one.selection for one in self._settings}
        of_overrides = [name for name, selection in selections.items() if selection]
        in_order = sorted(of_overrides, key=lambda name: "season" in selections[name])
        positions = {name: position for position, name in enumerate(in_order)}
        overrides = [dict(selections[name]) for name in in_order]
        tables: Entry = {"parameters": {}, "life": {}, "override": overrides}
        keys: list[Key] = []
        for selection, path, by_year in self._settings:
            key = _written_at(path)
            if selection:
                key = ("override", positions[json.dumps(selection)], *path)
            within: Any = tables
            for step in key[:-1]:
                within = within[step] if isinstance(step, int) else within.setdefault(step, {})
            within[key[-1]] = deepcopy(by_year[max(first for first in by_year if first <= year)])
            keys.append(key)
        return tables, keys


def _written_at(path: tuple[str, ...]) -> Key:
    if path[0] == "parameters":
        return path
    return ("life", *path)


def _change(key: str, value: object, year: int) -> Entry:
    return {"key": key, "value": value, "first_year": year}


def one_or_more(names: list[str]) -> str | list[str]:
    if len(names) == 1:
        return names[0]
    return names
