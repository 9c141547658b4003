"""Which stocked fish cannot be of age 0."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ipmref.resolved import Cell, Epoch, resolve, selects
from ipmref.scenario.controls import Release, Stocking
from ipmref.scenario.faults import Key
from ipmref.scenario.growth import AtAge
from ipmref.scenario.stocking import typical_lengths
from ipmref.scenario.tables import Tables, season_names, stockings_by_key


def stockings(tables: Tables) -> Iterator[tuple[Key, Stocking]]:
    """Yield each with its key. Its formulas are as they are in its first node and season."""
    written = resolve(tables).written
    for key, stocking in stockings_by_key(tables).items():
        cell = Cell((stocking.node or tables.nodes)[0], stocking.group, tables.season[0].name)
        yield key, written.in_cell(stocking, key, cell)


def places_of(written: Epoch, stocking: Stocking) -> list[tuple[str, str | None]]:
    """Return each node and season of a stocking. The initial fish have no season."""
    nodes = stocking.node or written.tables.nodes[:1]
    if not isinstance(stocking, Release):
        return [(node, None) for node in nodes]
    seasons = [name for name in season_names(written.tables) if selects(stocking.season, name)]
    return list(product(nodes, seasons))


def would_shrink(written: Epoch, stocking: Stocking) -> bool:
    """Say whether growth by age would shorten these fish, were they of age 0."""
    if isinstance(stocking.length, AtAge):
        return False
    longest = typical_lengths(stocking).max()
    for node, season in places_of(written, stocking):
        key = written.age_key(node, stocking.group, season)
        if key is None or longest <= key.grown:
            continue
        (age,) = key.ages(np.array([longest]))
        if age > 0:
            return True
    return False
