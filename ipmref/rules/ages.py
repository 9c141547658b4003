"""Which stocked fish cannot be of age 0."""

from collections.abc import Iterator
from itertools import product

from ipmref.resolved import Epoch, selects
from ipmref.scenario.controls import Release, Stocking
from ipmref.scenario.faults import Key
from ipmref.scenario.growth import AtAge
from ipmref.scenario.stocking import typical_lengths


def stockings(written: Epoch) -> Iterator[tuple[Key, Stocking]]:
    for table in ("initial", "release"):
        for position, stocking in enumerate(getattr(written.tables, table)):
            yield (table, position), stocking


def places_of(written: Epoch, stocking: Stocking) -> list[tuple[str, str | None]]:
    """Return each node and season of a stocking. The initial fish have no season."""
    seasons: list[str | None] = [None]
    if isinstance(stocking, Release):
        seasons = [s.name for s in written.tables.season if selects(stocking.season, s.name)]
    return list(product(stocking.node or written.tables.nodes[:1], seasons))


def would_shrink(written: Epoch, stocking: Stocking) -> bool:
    """Say whether growth by age would shorten these fish, were they of age 0."""
    if isinstance(stocking.length, AtAge):
        return False
    longest = typical_lengths(stocking).max(keepdims=True)
    for node, season in places_of(written, stocking):
        key = written.age_key(node, stocking.group, season)
        if key and longest[0] > key.grown and key.ages(longest)[0] > 0:
            return True
    return False
