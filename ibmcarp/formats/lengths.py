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

_END = r"-?[0-9.,]+?(?:e\+[0-9]+)?|-?[Ii]nf"
# A comma parts the ends only inside brackets, as R writes them.
_BETWEEN_ENDS = r"-|\u2013|to|,(?=[-0-9. Iinfe+]+[)\]]$)"
# Such as 30-40, 30 to 40 or (30,40].
_SPAN = re.compile(rf"[(\[]?\s*(?P<low>{_END})\s*(?:{_BETWEEN_ENDS})\s*(?P<high>{_END})\s*[)\]]?")
_ABOVE = re.compile(r"(?:>=?|\u2265|over)\s*(?P<low>[0-9.,]+)", re.IGNORECASE)
_WITH_PLUS = re.compile(r"(?P<low>[0-9.,]+)\s*\+")
_BELOW = re.compile(r"(?:<=?|\u2264|under)\s*(?P<high>[0-9.,]+)", re.IGNORECASE)

_UNEVEN = 0.25  # The steps between lengths that were rounded can differ by this share.
_DECIMALS = 10  # Rounding to these drops the error of a conversion.
_NEXT_SMALLER_UNIT = {"cm": "mm", "m": "cm"}
_MOST_MISTYPED = 0.1  # If a greater share of the lengths is out of range, the unit is suspect.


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
    """Return lengths in the scenario's unit, or say why they do not seem to be in it.

    They must be `within` the scenario's range. Otherwise it is enough that the median is not above.
    """
    unit = stated_unit(table, role, unit)
    factor = LENGTHS.factor(unit or scale.unit, scale.unit)
    if unit is None:
        table.note_unit(role, f"taken as {scale.unit}")
    elif factor == 1:
        table.note_unit(role, unit)
    else:
        table.note_unit(role, f"{unit}, converted to {scale.unit}")
    values = np.round(values * factor, _DECIMALS)

    finite = np.where(np.isinf(values), np.nan, values)
    if np.isnan(finite).all():
        return values
    longest = np.nanmax(finite)
    outside = (finite < scale.min) | (finite > scale.max)
    if outside.any() and (within or np.nanmedian(finite) > scale.max):
        row = int(outside.argmax())
        fix = "Correct it, or widen [length]"
        smaller = _smaller_unit_that_fits(longest, scale)
        if smaller and unit is None and outside.mean() > _MOST_MISTYPED:
            fix = f'The lengths look like {smaller}: if they are, state unit = "{smaller}"'
        span = f"{scale.min:g} to {scale.max:g}"
        table.fail(row, role, f"{values[row]:g} {scale.unit} is outside the range {span}. {fix}")
    would_fit_as_cm = scale.unit == "mm" and longest < scale.max / 10
    if within and unit is None and would_fit_as_cm:
        table.ledger.cautions.append(
            f'no length is over {longest:g} mm. If they are in cm, state unit = "cm".'
        )
    return values


def _smaller_unit_that_fits(longest: float, scale: Length) -> str | None:
    smaller = _NEXT_SMALLER_UNIT.get(scale.unit)
    if smaller and longest * LENGTHS.factor(smaller, scale.unit) <= scale.max:
        return smaller
    return None


def length_bins(table: Table, scale: Length, unit: str | None, width: float | None) -> Bins:
    """Return the fish of a table. The open end of a bin such as 40+ is infinite.

    A row is one measured fish, or a count: at a length, in a bin such as 30-40, or in one of
    `width` from its length up.
    """
    pass_over_labels(table, only_a_series=True)
    low_role, high_role = _roles_of_the_ends(table)
    _leave_out_unmeasured(table, low_role)
    counts = fish_in_each_row(table)
    if not counts.any():
        table.fail(None, COUNT, "every count is 0. Give some fish")

    low, high = _ends_of_each_row(table, low_role)
    if high_role == UPPER:
        high = np.array(
            [_upper_end(table, row, cell) for row, cell in enumerate(table.text(UPPER))]
        )
    is_closed_bin = (low != high) & np.isfinite(high - low)
    if width and is_closed_bin.any():
        table.fail(None, None, "the table has its own bins. Leave out bin_width")
    if high_role == LOWER and not width:
        table.fail(None, LOWER, "the bins have no upper ends. Give their bin_width")
    table.refuse_any(high < low, high_role, "the bin ends below its start. Swap its ends")
    if width:
        high = np.where(low == high, low + width, high)
        table.ledger.remarks.append(
            f"Each length starts a bin {width:g} wide, in the table's unit."
        )

    # One end's heading can give the unit of both.
    low_unit = stated_unit(table, low_role, unit) or table.unit(high_role)
    high_unit = table.unit(high_role) or low_unit
    low = converted(table, low_role, low, scale, low_unit)
    high = converted(table, high_role, high, scale, high_unit)
    return Bins(low, high, counts)


def _roles_of_the_ends(table: Table) -> tuple[Role, Role]:
    """Return the columns that give the bins' low and high ends. One column can give both."""
    if table.has(LOWER) and table.has(UPPER) and not _prefers_lengths(table):
        return LOWER, UPPER
    if table.has(LENGTH):
        return LENGTH, LENGTH
    return LOWER, LOWER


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
        counted = [row for row in rows if looks_numeric(counts[row])]
        fish = sum(table.number(counts[row], row, COUNT) for row in counted)
    leave_out_unrecorded(table, role)
    if fish:
        verb = "is" if fish == 1 else "are"
        table.ledger.cautions.append(f"{number(fish)} fish with no length {verb} left out.")


def _ends_of_each_row(table: Table, role: Role) -> tuple[Array, Array]:
    ends = [_ends(table, role, row, cell) for row, cell in enumerate(table.text(role))]
    low, high = np.array(ends).T
    return low, high


def _ends(
    table: Table, role: Role, row: int, cell: str, *, signed: bool = False
) -> tuple[float, float]:
    """Return the low and high ends of a bin. A single length is both."""

    def value(text: str) -> float:
        if text.endswith(("Inf", "inf")):
            return float(text)
        length = table.number(text, row, role)
        if length < 0 and not signed:
            table.fail(row, role, f"{cell} is out of range. Give 0 or more")
        return length

    if span := _SPAN.fullmatch(cell):
        return value(span["low"]), value(span["high"])
    above = _ABOVE.fullmatch(cell) or _WITH_PLUS.fullmatch(cell)
    if above:
        return value(above["low"]), math.inf
    if below := _BELOW.fullmatch(cell):
        return -math.inf, value(below["high"])
    is_open_below = signed and role == LOWER and cell.startswith("-")
    if cell.lstrip("-") in ("Inf", "inf") and not is_open_below:
        table.fail(row, role, f'"{cell}" is not a length. Give a number')
    single = value(cell)
    return single, single


class ClassEnds(NamedTuple):
    low: Array
    high: Array
    are_middles: bool  # whether each was given as one length, and taken as the middle


def class_ends(table: Table, scale: Length) -> ClassEnds:
    """Return the low and the high end of each row's class of length, in the scenario's unit.

    Single lengths must be evenly spaced. They are their classes' middles, unless headed as lower ends.
    """
    low_role, high_role = _roles_of_the_ends(table)
    cells = table.text(low_role)
    by_cell = {}
    for row, cell in enumerate(cells):
        if cell not in by_cell:
            by_cell[cell] = _ends(table, low_role, row, cell, signed=True)
    low, high = np.array([by_cell[cell] for cell in cells]).T
    are_middles = False
    if high_role == UPPER:
        ends = [cell or "inf" for cell in table.text(UPPER)]
        high = np.array([_upper_end(table, row, cell) for row, cell in enumerate(ends)])
    elif (low == high).all():
        are_middles = low_role == LENGTH
        low, high = _around_single_lengths(table, low_role, low)
    table.refuse_any(high <= low, high_role, "the class has no width. Give both its ends")
    unit = table.unit(low_role) or table.unit(high_role)
    low = converted(table, low_role, low, scale, unit, within=False)
    high = converted(table, high_role, high, scale, table.unit(high_role) or unit, within=False)
    return ClassEnds(low, high, are_middles)


def _around_single_lengths(table: Table, role: Role, lengths: Array) -> tuple[Array, Array]:
    distinct, place = np.unique(lengths, return_inverse=True)
    if len(distinct) == 1:
        table.fail(None, role, "there is one length alone. Give the ends of each class")
    steps = np.diff(distinct)
    if np.ptp(steps) > _UNEVEN * steps.mean():
        table.fail(None, role, 'the lengths are not evenly spaced. Give "lower" and "upper"')
    width = steps.mean()
    first_edge = distinct[0]
    if role == LENGTH:
        first_edge -= width / 2
        table.ledger.remarks.append(
            f"Each length is taken as the middle of a class {width:.4g} wide. If it is the start, "
            'head the column "lower".'
        )
    else:
        table.ledger.remarks.append(f"Each length starts a class {width:.4g} wide.")
    return first_edge + width * place, first_edge + width * (place + 1)


def class_middles(table: Table, role: Role) -> Array | None:
    """Return the middle of each row's class, such as 300-349, if the column has classes."""
    cells = table.text(role)
    if not any(map(_SPAN.fullmatch, set(cells))):
        return None
    ends = [_ends(table, role, row, cell) for row, cell in enumerate(cells)]
    middles = np.array([(low + high) / 2 for low, high in ends])
    has_no_middle = ~np.isfinite(middles) | (middles <= 0)
    table.refuse_any(
        has_no_middle, role, "the class has no middle. Give both its ends, or a length"
    )
    table.ledger.remarks.append("A class of length is taken at its middle.")
    return middles


def _upper_end(table: Table, row: int, cell: str) -> float:
    is_last_and_empty = not cell and row == len(table) - 1
    if is_last_and_empty or cell.casefold() in ("inf", "+"):
        return math.inf
    return table.number(cell, row, UPPER)


def with_closed_ends(table: Table, bins: Bins, scale: Length) -> Bins:
    """Make each open bin as wide as the nearest closed one. Among single lengths it is one too."""
    low = bins.low.copy()
    high = bins.high.copy()
    closed = np.flatnonzero(np.isfinite(high - low))
    for row in np.flatnonzero(np.isinf(high - low)):
        if not len(closed) or np.isinf([low[row], high[row]]).all():
            table.fail(int(row), None, "no closed bin shows how wide this one is. Give both ends")
        if np.isinf(high[row]):
            width = _width_of_nearest(low[closed], high[closed], low[row])
            high[row] = min(low[row] + width, scale.max)
        else:
            width = _width_of_nearest(low[closed], high[closed], high[row])
            low[row] = max(high[row] - width, scale.min)
        table.ledger.remarks.append(
            f"An open bin is taken as {low[row]:g} to {high[row]:g} {scale.unit}."
        )
    return Bins(low, high, bins.counts)


def _width_of_nearest(low: Array, high: Array, length: float) -> float:
    """Return the width of the bin whose middle is nearest to a length."""
    middles = (low + high) / 2
    nearest = np.abs(middles - length).argmin()
    return high[nearest] - low[nearest]
