"""Calendar years. A scenario holds its years from 0, and reads and writes them from `calendar_start`."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from ipmref.scenario.controls import Span
from ipmref.scenario.faults import Fault, Key

if TYPE_CHECKING:
    from ipmref.scenario.tables import Tables

Keys = dict[str, Any]  # a scenario's tables, each as it is held


def _spans(keys: Keys) -> Iterator[tuple[Key, Span]]:
    lists: dict[Key, object] = {(table,): entries for table, entries in keys.items()}
    if keys.get("genetics"):
        lists["genetics", "selection"] = keys["genetics"].selection
    for key, entries in lists.items():
        if isinstance(entries, tuple):
            for position, entry in enumerate(entries):
                if isinstance(entry, Span):
                    yield (*key, position), entry


def years_before_the_start(tables: "Tables") -> Iterator[Fault]:
    """The years are still as they were written. A first_year of 0 is the start, as when it is left out."""
    start = tables.calendar_start
    written: dict[Key, int | None] = {}
    for key, entry in _spans(vars(tables)):
        written[*key, "first_year"] = entry.first_year or None
        written[*key, "last_year"] = entry.last_year
    if tables.genetics:
        written["genetics", "start_year"] = tables.genetics.start_year or None

    for key, year in written.items():
        if year is not None and year < start:
            yield Fault(
                key, f"is {year}, before calendar_start. Give a calendar year, {start} or later."
            )


def as_held(keys: Keys, start: int) -> Keys:
    def held(entry: Span) -> Span:
        last_year = None if entry.last_year is None else entry.last_year - start
        first_year = max(entry.first_year - start, 0)
        moved = entry.model_copy(update={"first_year": first_year, "last_year": last_year})
        if not entry.first_year:  # It follows the start, if that is later changed.
            moved.model_fields_set.discard("first_year")
        return moved

    return _with_each_span(_with_genes_start(keys, -start), held)


def as_written(keys: Keys, start: int) -> Keys:
    def written(entry: Span) -> Span:
        last_year = None if entry.last_year is None else entry.last_year + start
        first_year = None
        if "first_year" in entry.model_fields_set:
            first_year = entry.first_year + start
        return entry.model_copy(update={"first_year": first_year, "last_year": last_year})

    return _with_each_span(_with_genes_start(keys, start), written)


def _with_genes_start(keys: Keys, shift: int) -> Keys:
    genetics = keys.get("genetics")
    if not genetics or not genetics.start_year:  # It then follows the start.
        return keys
    return keys | {
        "genetics": genetics.model_copy(update={"start_year": genetics.start_year + shift})
    }


def _with_each_span(keys: Keys, change: Callable[[Span], Span]) -> Keys:
    changed = dict(keys)
    for table, entries in keys.items():
        if isinstance(entries, tuple) and entries and isinstance(entries[0], Span):
            changed[table] = tuple(map(change, entries))
    if genetics := keys.get("genetics"):
        selection = tuple(map(change, genetics.selection))
        changed["genetics"] = genetics.model_copy(update={"selection": selection})
    return changed
