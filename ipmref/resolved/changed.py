"""A scenario after some of its [[change]] entries, checked as if it had been written so."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from ipmref.resolved.acting import (
    FOR_EVER,
    YEARLY,
    Years,
    acting_during,
    ends_of,
    kept_for_long_tables,
    years_of,
)
from ipmref.scenario.base import plain
from ipmref.scenario.controls import Change, Release
from ipmref.scenario.edit import change, is_number, parse_key
from ipmref.scenario.faults import ScenarioError
from ipmref.scenario.tables import Tables

_LONG = 8  # entries of a table


class Changed(NamedTuple):
    whole: Tables
    checked: Tables  # the same, or the part of it that acts in some years


def changed_by(tables: Tables, changes: Sequence[Change], years: Years) -> Changed:
    """Later changes win. Raises ScenarioError if they make a fault.

    The result is for these years. The entries of long tables that act only in others are not checked again.
    """
    changes = _that_count(changes)
    keys = [entry.key for entry in changes] + [vary.key for vary in tables.environment.vary]
    named = {parse_key(key)[0] for key in keys}
    kept = {}
    for table in YEARLY:
        if len(getattr(tables, table)) > _LONG and table not in named:
            kept[table] = _to_check(tables, table, years)
    if kept:
        with suppress(ScenarioError):  # Its positions would be wrong, so it is found again below.
            return _checked_in_part(tables, changes, kept)
    changed = _checked(tables, changes)
    return Changed(changed, changed)


def years_with_just(changes: Sequence[Change], acting: Sequence[int]) -> Years:
    """Return years that hold all those in which just these changes act."""
    first, stop = ends_of(changes)
    start = int(first[list(acting)].max(initial=0))
    end = stop[list(acting)].min(initial=FOR_EVER)
    for_good = first[(first > start) & (stop == FOR_EVER)]
    return Years(start, int(for_good.min(initial=end)))


def years_until_replaced(changes: Sequence[Change]) -> list[Years]:
    """Return each change's years, up to those in which a later number replaces it for good."""
    found = []
    replaced_from: dict[str, int] = {}
    for entry in reversed(changes):
        first, stop = years_of(entry)
        if not _is_plain_number(entry):
            replaced_from.clear()
        replaced = replaced_from.get(entry.key, FOR_EVER)
        found.append(Years(first, min(stop, replaced)))
        if _is_plain_number(entry) and stop == FOR_EVER:
            replaced_from[entry.key] = min(first, replaced)
    return found[::-1]


def _that_count(changes: Sequence[Change]) -> list[Change]:
    """Of changes that act together, leave out each number that a later one replaces."""
    counting = []
    set_later: set[str] = set()
    for entry in reversed(changes):
        if not _is_plain_number(entry):
            set_later.clear()
        elif entry.key in set_later:
            continue
        else:
            set_later.add(entry.key)
        counting.append(entry)
    return counting[::-1]


def _is_plain_number(entry: Change) -> bool:
    """Another value can move entries or change a form, and a count is shared out by the earlier ones."""
    return is_number(entry.value) and not entry.key.strip().endswith("count")


def _to_check(tables: Tables, table: str, years: Years) -> list[int]:
    positions = set(acting_during(getattr(tables, table), years))
    if table == "release":  # Its fish can live on in other years.
        positions.update(_first_of_each_group(tables.release))
    return sorted(positions)


@kept_for_long_tables
def _first_of_each_group(releases: Sequence[Release]) -> list[int]:
    first: dict[str, int] = {}
    for position, release in enumerate(releases):
        first.setdefault(release.group, position)
    return list(first.values())


def _checked(tables: Tables, changes: Sequence[Change]) -> Tables:
    raw = plain(tables.model_copy(update={"uncertain": (), "change": ()}))
    for entry in changes:
        change(raw, {entry.key: entry.value})
    return type(tables)(**raw)


def _checked_in_part(
    tables: Tables, changes: Sequence[Change], kept: dict[str, list[int]]
) -> Changed:
    parts = {}
    for table, positions in kept.items():
        parts[table] = tuple(getattr(tables, table)[position] for position in positions)
    changed = _checked(tables.model_copy(update=parts), changes)

    wholes = {table: getattr(tables, table) for table in kept}
    return Changed(changed.model_copy(update=wholes), changed)
