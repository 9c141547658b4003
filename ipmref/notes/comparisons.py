"""Notes on comparisons in formulas that come out the same for every fish of a run."""

from collections.abc import Iterator

import numpy as np

from ipmref.notes.slips import CALENDAR
from ipmref.resolved import Resolved
from ipmref.resolved.comparisons import comparisons_of
from ipmref.scenario.faults import Fault

_LENGTHS_TRIED = 2001


def idle_comparisons(resolved: Resolved) -> Iterator[Fault]:
    length = resolved.tables.length
    lengths = np.linspace(length.min, length.max, _LENGTHS_TRIED)
    years = resolved.tables.years
    for epoch in resolved.epochs:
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
            holds = comparison.holds(np.arange(max(years, CALENDAR.stop)))
            turns = np.flatnonzero(holds != holds[0])
            if len(turns) and turns[0] >= years and turns[0] in CALENDAR:
                yield Fault(
                    comparison.key,
                    f"has a test of the year that first turns in year {turns[0]}, after the run's "
                    f"{years} years. Years count from 0, not by the calendar.",
                )
