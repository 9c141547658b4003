"""Campaigns: controls that read no survey, and that end within the run. Success can be declared after them.

They are harvests, extra mortality, and releases of fish that are not wild. An entry that hands over to a
lasting one, as each row of a yearly table does to the next, is a part of that and is no campaign.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ipmref.resolved.cells import selects
from ipmref.resolved.names import rules_that_read_surveys
from ipmref.resolved.timing import years_with_strength
from ipmref.resolved.whole import Resolved
from ipmref.scenario.controls import Timed
from ipmref.scenario.groups import WILD


class Occasion(NamedTuple):
    year: int
    season: int


class _Work(NamedTuple):
    """One entry, in one node."""

    position: int
    first_year: int
    last: Occasion
    is_lasting: bool


def end_of_campaigns(resolved: Resolved) -> Occasion | None:
    """Return the last season of the last of them."""
    by_kind = defaultdict(list)
    for table, node, work in _fixed_work(resolved):
        by_kind[table, node].append(work)
    ends = [work.last for of_a_kind in by_kind.values() for work in _that_end(of_a_kind)]
    return max(ends, default=None)


def _that_end(of_a_kind: list[_Work]) -> list[_Work]:
    """Each lasting entry takes over from one that ends as it begins: the nearest in the list."""
    lasting = [work for work in of_a_kind if work.is_lasting]
    ending = [work for work in of_a_kind if not work.is_lasting]
    while lasting:
        later = lasting.pop()
        before = [work for work in ending if work.last.year + 1 == later.first_year]
        if before:
            distances = [abs(work.position - later.position) for work in before]
            nearest = before[int(np.argmin(distances))]
            ending.remove(nearest)
            lasting.append(nearest)
    return ending


def _fixed_work(resolved: Resolved) -> Iterator[tuple[str, str, _Work]]:
    """Yield each with its table and node."""
    tables = resolved.tables
    years_as_a_rule: dict[tuple[str, int], list[int]] = defaultdict(list)
    for span, epoch in zip(resolved.spans, resolved.epochs, strict=True):
        for key in rules_that_read_surveys(epoch.tables):
            years_as_a_rule[key] += range(*span)

    for (table, position, node), has_strength in years_with_strength(resolved).items():
        years = np.setdiff1d(
            np.flatnonzero(has_strength), years_as_a_rule[table, position]
        ).tolist()
        if table == "barrier" or not years:
            continue
        entry = getattr(resolved.in_year(years[-1]).tables, table)[position]
        if table == "release" and entry.group in WILD:
            continue
        seasons = [at for at, one in enumerate(tables.season) if selects(entry.season, one.name)]
        last = Occasion(years[-1], seasons[-1])
        yield table, node, _Work(position, years[0], last, _lasts(entry, years, tables.years))


def _lasts(entry: Timed, years: list[int], years_of_run: int) -> bool:
    """One that acts every second year may only be resting as the run ends."""
    if entry.last_year is not None and entry.last_year < years_of_run - 1:
        return False
    longest_step = np.diff(years).max(initial=1)
    return bool(years[-1] + longest_step >= years_of_run)
