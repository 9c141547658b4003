"""Which stocked fish cannot be of age 0."""

from collections.abc import Iterator
from itertools import product

from ipmref.model.controls import Release, Stocking
from ipmref.model.faults import Key
from ipmref.model.growth import AtAge
from ipmref.model.schedule import Schedule, selects
from ipmref.model.stocking import typical_lengths


def stockings(schedule: Schedule) -> Iterator[tuple[Key, Stocking]]:
    for table in ("initial", "release"):
        for position, stocking in enumerate(getattr(schedule.tables, table)):
            yield (table, position), stocking


def places_of(schedule: Schedule, stocking: Stocking) -> list[tuple[str, str | None]]:
    """Return each node and season of a stocking. The initial fish have no season."""
    seasons: list[str | None] = [None]
    if isinstance(stocking, Release):
        seasons = [s.name for s in schedule.tables.season if selects(stocking.season, s.name)]
    return list(product(stocking.node or schedule.tables.nodes[:1], seasons))


def would_shrink(schedule: Schedule, stocking: Stocking) -> bool:
    """Say whether growth by age would shorten these fish, were they of age 0."""
    if isinstance(stocking.length, AtAge):
        return False
    longest = typical_lengths(stocking).max(keepdims=True)
    for node, season in places_of(schedule, stocking):
        key = schedule.age_key(node, stocking.group, season)
        if key and longest[0] > key.grown and key.ages(longest)[0] > 0:
            return True
    return False
