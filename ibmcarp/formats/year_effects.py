"""The table of year effects: a parameter in each column, and a year in each row."""

import numpy as np

from ibmcarp.errors import InputError
from ibmcarp.formats.cells import looks_numeric
from ibmcarp.formats.opener import Entry, Opener
from ibmcarp.formats.table import Table
from ipmref.scenario import is_formula_name

_YEAR = "year"


def read_year_effects(opener: Opener, entry: Entry) -> Entry:
    """The column `year` puts the rows in order. The earliest is that of year 0, whatever its number.

    With a `calendar_start`, each row is that of its own year.
    """
    if "values" in entry:
        raise InputError("the values come from the file. Give one of file and values.")
    table = opener.open(entry, _YEAR, measured=[_YEAR])
    years = table.wholes(_YEAR)
    order = np.argsort(years, kind="stable")
    _require_each_year_once(
        table, years[order].tolist(), order.tolist(), entry.get("resample") is True
    )

    is_in_turn = entry.get("resample") is not True
    start = opener.calendar_start
    if is_in_turn and start:
        if start not in years:
            table.fail(
                None, _YEAR, f"it lacks {start}, the calendar_start. Give each year from then"
            )
        order = order[years[order] >= start]
        table.ledger.remarks.append(f"Its rows are taken from {start} on.")

    values = {}
    for column in table.unread():
        name = table.headings[column].strip()
        if not any(map(looks_numeric, table.peek(column))):
            table.ledger.remarks.append(
                f'The column "{name[:60]}" has no numbers, and is not used.'
            )
            continue
        if name in values or not is_formula_name(name):
            problem = f'"{name}" is repeated, or cannot be a name in a formula. Rename the column'
            table.fail(None, column, problem)
        values[name] = table.numbers(column)[order].tolist()
        table.note_role(column, name)
    if not values:
        table.fail(None, None, "it has no column of numbers but year. Give one for each parameter")
    if is_in_turn and not start:
        table.ledger.remarks.append(f"Its year {years.min()} is year 0 of the run.")
    return {**entry, "values": values}


def _require_each_year_once(
    table: Table, years: list[int], rows: list[int], resample: bool
) -> None:
    for earlier, year, row in zip(years, years[1:], rows[1:], strict=False):
        if year == earlier:
            table.fail(row, _YEAR, f"{year} is repeated. Give each year once")
        if year > earlier + 1 and not resample:
            problem = (
                f"year {earlier + 1} is missing before this one. Add it, or set resample = true"
            )
            table.fail(row, _YEAR, problem)
