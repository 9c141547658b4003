"""Which entries of a timed table act in some years.

A table can have an entry for each of thousands of years, and every epoch shares it. So what is worked out
from a whole table is kept, for as long as it is among the latest few.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ipmref.scenario.controls import Span

T = TypeVar("T")

FOR_EVER = 2**62  # a year that never comes
YEARLY = ("harvest", "mortality", "release")  # the controls that a table by year can give

_FEW = 8  # entries
_MOST_KEPT = 32


class Years(NamedTuple):
    first: int
    stop: int  # the first year after them


def kept_for_long_tables(function: Callable[[Any], T]) -> Callable[[Any], T]:
    """Like `lru_cache`, but by a table's identity: to hash it would take as long as the work."""
    kept: dict[int, tuple[object, T]] = {}  # Each holds its table, so no id is used again.
    lock = threading.Lock()

    def keeping(table: Any) -> T:
        if not (isinstance(table, tuple) and len(table) > _FEW):
            return function(table)
        with lock:
            known = kept.pop(id(table), None)
        known = known or (table, function(table))
        with lock:
            kept[id(table)] = known
            if len(kept) > _MOST_KEPT:
                del kept[next(iter(kept))]
        return known[1]

    return keeping


def years_of(entry: Span) -> Years:
    return Years(entry.first_year, FOR_EVER if entry.last_year is None else entry.last_year + 1)


@kept_for_long_tables
def ends_of(entries: Sequence[Span]) -> NDArray[np.int64]:
    """Return each entry's first year and its stop, as two rows."""
    return np.array([years_of(entry) for entry in entries], np.int64).reshape(-1, 2).T.copy()


def acting_during(entries: Sequence[Span], years: Years) -> tuple[int, ...]:
    """Return the positions of the entries that act in any of some years."""
    if not entries:
        return ()
    first, stop = ends_of(entries)
    return tuple(np.flatnonzero((first < years.stop) & (stop > years.first)).tolist())


def acting_in(entries: Sequence[Span], year: int) -> tuple[int, ...]:
    if len(entries) <= _FEW:
        return tuple(position for position, entry in enumerate(entries) if entry.acts_in(year))
    return acting_during(entries, Years(year, year + 1))


def turns_of(*tables: Sequence[Span]) -> NDArray[np.int64]:
    """Return the years after 0 in which an entry starts or stops, in order."""
    turns = np.unique(np.concatenate([ends_of(entries).ravel() for entries in tables]))
    return turns[(turns > 0) & (turns < FOR_EVER)]
