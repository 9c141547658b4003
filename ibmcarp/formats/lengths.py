"""Lengths in users' tables: their units, and their bins."""

import math
import re
from typing import NamedTuple

import numpy as np

from ibmcarp.formats.cells import is_unrecorded, looks_numeric
from ibmcarp.formats.fish_rows import (
    fish_in_each_row,
    has_counts,
    leave_out_unrecorded,
    pass_over_labels,
)
from ibmcarp.formats.headings import Role
from ibmcarp.formats.roles import COUNT, LENGTH, LOWER, UPPER
from ibmcarp.formats.table import Table
from ibmcarp.formats.units import LENGTHS
from ibmcarp.words import number
from ipmref.scenario import Array, Length

ANY_LENGTH = (LENGTH, LOWER)
MEASURED = (LENGTH, LOWER, UPPER, COUNT)

_END = r"([0-9.,]+?(?:e\+[0-9]+)?|-?Inf)"
_SPAN = re.compile(rf"[(\[]?\s*{_END}\s*(?:-|\u2013|to|,(?=[0-9. Infe+]+[)\]]$))\s*{_END}\s*[)\]]?")
_ABOVE = re.compile(r"(?:>=?|\u2265|over)\s*([0-9.,]+)|([0-9.,]+)\s*\+", re.IGNORECASE)
_BELOW = re.compile(r"(?:<=?|\u2264|under)\s*([0-9.,]+)", re.IGNORECASE)


class Bins(NamedTuple):
    """Each row's shortest and longest length, and its fish."""

    low: Array
    high: Array
    counts: Array


def stated_unit(table: Table, role: Role, given: str | None) -> str | None:
    """Return a column's unit, from its heading or from the user."""
    headed = table.unit(role)
    if headed and given and LENGTHS.named(str(given)) != headed:
        words = "inches" if headed == "in" else headed
        table.fail(None, role, f"the lengths are in {words}, not {given}. Leave out the unit")
    return headed or given


def converted(
    table: Table, role: Role, values: Array, scale: Length, unit: str | None, *, within: bool = True
) -> Array:
    """Return lengths in the scenario's unit, or say why they do not seem to be in it."""
    unit = stated_unit(table, role, unit)
    factor = LENGTHS.factor(unit or scale.unit, scale.unit)
    if unit is None:
        table.note_unit(role, f"taken as {scale.unit}")
    else:
        table.note_unit(role, unit if factor == 1 else f"{unit}, converted to {scale.unit}")
    values = np.round(values * factor, 10)
    closed = np.where(np.isinf(values), np.nan, values)
    if np.isnan(closed).all():
        return values
    longest = np.nanmax(closed)
    outside = (closed < scale.min) | (closed > scale.max)
    if outside.any() and (within or np.nanmedian(closed) > scale.max):
        row = int(outside.argmax())
        smaller = {"cm": "mm", "m": "cm"}.get(scale.unit)
        fix = "Correct it, or widen [length]"
        could_be_smaller = smaller and longest * LENGTHS.factor(smaller, scale.unit) <= scale.max
        if could_be_smaller and unit is None and outside.mean() > 0.1:
            fix = f'The lengths look like {smaller}: if they are, state unit = "{smaller}"'
        span = f"{scale.min:g} to {scale.max:g}"
        table.fail(row, role, f"{values[row]:g} {scale.unit} is outside the range {span}. {fix}")
    if within and scale.unit == "mm" and unit is None and longest < scale.max / 10:
        table.ledger.cautions.append(
            f'no length is over {longest:g} mm. If they are in cm, state unit = "cm".'
        )
    return values


def length_bins(table: Table, scale: Length, unit: str | None, width: float | None) -> Bins:
    """Return the fish of a table. The open end of a bin such as 40+ is infinite.

    A row is one measured fish, or a count: at a length, in a bin such as 30-40, or in one of
    `width` from its length up.
    """
    pass_over_labels(table, only_a_series=True)
    has_both_ends = table.has(LOWER) and table.has(UPPER) and not _prefers_lengths(table)
    first = LENGTH if table.has(LENGTH) and not has_both_ends else LOWER
    last = UPPER if has_both_ends else first
    _leave_out_unmeasured(table, first)
    counts = fish_in_each_row(table)
    if not counts.any():
        table.fail(None, COUNT, "every count is 0. Give some fish")

    low, high = np.array([_ends(table, first, *cell) for cell in enumerate(table.text(first))]).T
    if has_both_ends:
        high = np.array([_upper_end(table, *cell) for cell in enumerate(table.text(UPPER))])
    is_closed_bin = (low != high) & np.isfinite(high - low)
    if width and is_closed_bin.any():
        table.fail(None, None, "the table has its own bins. Leave out bin_width")
    if first == LOWER and not (has_both_ends or width):
        table.fail(None, LOWER, "the bins have no upper ends. Give their bin_width")
    for row in np.flatnonzero(high < low):
        table.fail(int(row), last, "the bin ends below its start. Swap its ends")
    if width:
        high = np.where(low == high, low + width, high)
        table.ledger.remarks.append(
            f"Each length starts a bin {width:g} wide, in the table's unit."
        )
    # One end's heading can give the unit of both.
    unit = stated_unit(table, first, unit) or table.unit(last)
    high_unit = table.unit(last) or unit
    low = converted(table, first, low, scale, unit)
    return Bins(low, converted(table, last, high, scale, high_unit), counts)


def _prefers_lengths(table: Table) -> bool:
    """Beside measured lengths, "length_min" and "length_max" can be just their classes."""
    if table.is_chosen(LENGTH):
        return True
    if table.is_chosen(LOWER) or len(table.matches(LENGTH)) != 1 or has_counts(table):
        return False
    return "min" in table.heading(LOWER).casefold() and table.is_numeric(LENGTH)


def _leave_out_unmeasured(table: Table, role: Role) -> None:
    rows = [row for row, cell in enumerate(table.text(role)) if is_unrecorded(cell)]
    fish = float(len(rows))
    if rows and has_counts(table):
        counts = table.peek(COUNT)
        fish = sum(table.number(counts[r], r, COUNT) for r in rows if looks_numeric(counts[r]))
    leave_out_unrecorded(table, role)
    if fish:
        table.ledger.cautions.append(
            f"{number(fish)} fish with no length {'is' if fish == 1 else 'are'} left out."
        )


def _ends(table: Table, role: Role, row: int, cell: str) -> tuple[float, float]:
    def value(text: str) -> float:
        if text.endswith("Inf"):
            return float(text)
        length = table.number(text, row, role)
        if length < 0:
            table.fail(row, role, f"{cell} is out of range. Give 0 or more")
        return length

    if span := _SPAN.fullmatch(cell):
        return value(span[1]), value(span[2])
    if above := _ABOVE.fullmatch(cell):
        return value(above[1] or above[2]), math.inf
    if below := _BELOW.fullmatch(cell):
        return -math.inf, value(below[1])
    if cell == "Inf":
        table.fail(row, role, '"Inf" is not a length. Give a number')
    return value(cell), value(cell)


def class_middles(table: Table, role: Role) -> Array | None:
    """Return the middle of each row's class, such as 300-349, if the column has classes."""
    cells = table.text(role)
    if not any(map(_SPAN.fullmatch, set(cells))):
        return None
    middles = np.array([sum(_ends(table, role, *cell)) / 2 for cell in enumerate(cells)])
    for row in np.flatnonzero(~np.isfinite(middles) | (middles <= 0)):
        table.fail(int(row), role, "the class has no middle. Give both its ends, or a length")
    table.ledger.remarks.append("A class of length is taken at its middle.")
    return middles


def _upper_end(table: Table, row: int, cell: str) -> float:
    is_open = cell.casefold() in ("inf", "+") or (not cell and row == len(table) - 1)
    return math.inf if is_open else table.number(cell, row, UPPER)


def with_closed_ends(table: Table, bins: Bins, scale: Length) -> Bins:
    """Make each open bin as wide as the nearest closed one. Among single lengths it is one too."""
    low = bins.low.copy()
    high = bins.high.copy()
    closed = np.flatnonzero(np.isfinite(high - low))
    for row in np.flatnonzero(np.isinf(high - low)):
        if not len(closed) or np.isinf([low[row], high[row]]).all():
            table.fail(int(row), None, "no closed bin shows how wide this one is. Give both ends")
        end = low[row] if np.isinf(high[row]) else high[row]
        nearest = closed[np.abs((low[closed] + high[closed]) / 2 - end).argmin()]
        width = high[nearest] - low[nearest]
        if np.isinf(high[row]):
            high[row] = min(end + width, scale.max)
        else:
            low[row] = max(end - width, scale.min)
        table.ledger.remarks.append(
            f"An open bin is taken as {low[row]:g} to {high[row]:g} {scale.unit}."
        )
    return Bins(low, high, bins.counts)
