"""Notes on comparisons in formulas that come out the same for every fish of a run."""

from collections.abc import Iterator

import numpy as np

from ipmref.notes.slips import BY_THE_CALENDAR, CALENDAR
from ipmref.resolved import Resolved
from ipmref.resolved.comparisons import Comparison, comparisons_of
from ipmref.scenario.faults import Fault

_LENGTHS_TRIED = 2001


def idle_comparisons(resolved: Resolved) -> Iterator[Fault]:
    length = resolved.tables.length
    lengths = np.linspace(length.min, length.max, _LENGTHS_TRIED)
    years = resolved.tables.years
    start = resolved.tables.calendar_start
    for epoch in resolved.acting_epochs:
        for comparison in comparisons_of(epoch, "z"):
            holds = comparison.holds(lengths)
            is_meant = comparison.threshold in (0, np.inf, -np.inf, length.min, length.max)
            if is_meant or comparison.tree.name in ("equal", "unequal"):
                continue
            if (holds == holds[0]).all():
                yield Fault(
                    comparison.key,
                    f"has a test of z that is {str(holds[0]).lower()} at every length from "
                    f"{length.min:g} to {length.max:g} {length.unit}. Check its unit.",
                )
        for comparison in comparisons_of(epoch, "year"):
            if start:
                yield from _turns_before_the_start(comparison, start, years)
            else:
                yield from _turns_at_a_date(comparison, years)


def _turns_at_a_date(comparison: Comparison, years: int) -> Iterator[Fault]:
    holds = comparison.holds(np.arange(max(years, CALENDAR.stop)))
    turns = np.flatnonzero(holds != holds[0])
    if len(turns) and turns[0] >= years and turns[0] in CALENDAR:
        yield Fault(
            comparison.key,
            f"has a test of the year that first turns in year {turns[0]}, after the run's "
            f"{years} years. {BY_THE_CALENDAR}",
        )


def _turns_before_the_start(comparison: Comparison, start: int, years: int) -> Iterator[Fault]:
    holds = comparison.holds(np.arange(-start, years))  # by calendar year
    turns = np.flatnonzero(holds != holds[-1])
    if len(turns) and turns[-1] < min(start, CALENDAR.start):
        yield Fault(
            comparison.key,
            f"has a test of the year that last turns in year {turns[-1] + 1}, before calendar_start. "
            f"In a formula, year runs from {start}.",
        )
