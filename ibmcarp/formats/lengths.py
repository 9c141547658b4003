"""Lengths in users' tables: their units, and their bins."""

import re
import warnings

import numpy as np

from ibmcarp.errors import InputError, InputWarning
from ibmcarp.formats.table import Table
from ipmref.model.base import Array, suggest
from ipmref.model.tables import Length

LENGTH = "length|total_length|fork_length|tl|fl|size"
LOWER, UPPER = "lower|shortest|min_length|length_min|from", "upper|longest|max_length|length_max|to"
ANY_LENGTH = f"{LENGTH}|{LOWER}"
COUNT = "count|n|number|frequency|freq"
_MILLIMETRES = {"mm": 1, "cm": 10, "m": 1000, "in": 25.4}
_SPAN = re.compile(
    r"[(\[]?\s*([0-9.,]+?)\s*(?:-|\u2013|to|,(?=[0-9. ]+[)\]]$))\s*([0-9.,]+)\s*[)\]]?"
)


def factor_to(scale: Length, unit: str | None) -> float:
    """Return the factor from a table's stated unit to the scenario's."""
    if unit is None or unit == scale.unit:
        return 1
    for name in (unit, scale.unit):
        if not isinstance(name, str) or name not in _MILLIMETRES:
            raise InputError(
                f'the unit "{name}" cannot be converted. {suggest(name, _MILLIMETRES)}'
            )
    return _MILLIMETRES[unit] / _MILLIMETRES[scale.unit]


def converted(
    table: Table,
    column: str | int,
    values: Array,
    scale: Length,
    unit: str | None,
    *,
    within: bool = True,
) -> Array:
    """Return lengths in the scenario's unit, or say why they do not seem to be in it."""
    headed = table.unit(column)
    if headed in _MILLIMETRES and headed != (unit or scale.unit.casefold()):
        table.fail(
            None,
            column,
            f'the lengths are in {headed}, not {unit or scale.unit}. Convert them by stating unit = "{headed}"',
        )
    values = np.round(values * factor_to(scale, unit), 10)
    outside = (values < scale.min) | (values > scale.max)
    if outside.any() and (within or np.median(values) > scale.max):
        row, smaller = int(outside.argmax()), {"cm": "mm", "m": "cm"}.get(scale.unit)
        fix = "Correct it, or widen [length]"
        if (
            smaller
            and unit is None
            and outside.mean() > 0.1
            and values.max() * factor_to(scale, smaller) <= scale.max
        ):
            fix = f'The lengths look like {smaller}: if they are, state unit = "{smaller}"'
        table.fail(
            row,
            column,
            f"{values[row]:g} {scale.unit} is outside the range {scale.min:g} to {scale.max:g}. {fix}",
        )
    if within and scale.unit == "mm" and not (unit or headed) and values.max() < scale.max / 10:
        message = f'no length is over {values.max():g} mm. If they are in cm, state unit = "cm".'
        warnings.warn(f"{table.place(None, column)}: {message}", InputWarning, stacklevel=2)
    return values


def length_bins(
    table: Table, scale: Length, unit: str | None, width: float | None = None
) -> tuple[Array, Array, Array]:
    """Return each row's shortest and longest length, and its fish.

    A row is one measured fish, or a count: at a length, in a bin such as 30-40, or in one of
    `width` from its length up.
    """
    counts = table.numbers(COUNT, 0) if table.has(COUNT) else np.ones(len(table))
    columns = (LOWER, UPPER) if table.has(LOWER) and table.has(UPPER) else (LENGTH, LENGTH)
    spans = [_SPAN.fullmatch(cell) for cell in table.text(columns[0])]
    if columns[0] == LENGTH and all(spans):
        low, high = np.array(
            [
                [table.number(end, row, LENGTH) for end in span.groups()]
                for row, span in enumerate(spans)
                if span
            ]
        ).T
    else:
        low, high = (table.numbers(column, 0) for column in columns)
    if width and (low != high).any():
        table.fail(None, None, "the table has its own bins. Leave out bin_width")
    for row in np.flatnonzero(high < low):
        table.fail(int(row), columns[1], "the bin ends below its start. Swap its ends")
    ends = zip(columns, (low, high + (width or 0)), strict=True)
    low, high = (converted(table, column, values, scale, unit) for column, values in ends)
    return low, high, counts
