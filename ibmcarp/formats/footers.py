"""Recognising the rows of a table that are totals, means or notes, and not data."""

import math
import re
from collections.abc import Sequence

from ibmcarp.formats.cells import is_unrecorded, looks_numeric
from ibmcarp.formats.sheets import UNCALCULATED

Rows = Sequence[Sequence[str]]

SUMMARY, NOTE = "as a total or mean", "as a note"

_LABEL = re.compile(
    r"((grand|overall|sub)[ -]?)?"
    r"(totals?|sums?|means?|averages?|avg|median|sd|st\.? ?dev|std\.? ?dev|std|se|min|max|minimum|"
    r"maximum|count|overall|gesamt|summe|moyenne|promedio)"
    r"( (of )?(all|fish|catch|count|number|length|weight|n|tl))*[.:=]?",
    re.IGNORECASE,
)
# The other labels could as well be places, such as SD and SE.
_SURE_LABEL = re.compile("total|sum|mean|average|avg|gesamt|moyenne|promedio", re.IGNORECASE)
_SUBTOTAL = re.compile(r"(.+ )?(sub-?)?total( .+)?:?", re.IGNORECASE)
_FEWEST_SUMMED = 5  # Of fewer rows, one could be the sum of the others by chance.
_MOST_BELOW = 50


def rows_that_are_not_data(rows: Rows, measured: Sequence[int]) -> dict[int, str]:
    """Return each such row, with what it is. `measured` are the columns that hold the data."""
    found = _subtotals(rows, measured)
    doubtful = []
    is_summarised = False
    for row in range(len(rows) - 1, max(len(rows) - 1 - _MOST_BELOW, 0), -1):
        if row in found:
            continue
        if (column := _label_in(rows, row)) is not None:
            found[row] = SUMMARY
            if column in measured or _SURE_LABEL.search(rows[row][column]):
                is_summarised = True
            else:
                doubtful.append(row)
        elif _is_note(rows[row], rows[:row], measured):
            found[row] = NOTE
        elif _is_sum(rows[row], [rows[r] for r in range(row) if r not in found], measured):
            found[row] = SUMMARY
        else:
            break
    return {row: what for row, what in found.items() if is_summarised or row not in doubtful}


def _cell(cells: Sequence[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _first_filled(cells: Sequence[str]) -> str:
    return next(filter(None, cells), "")


def _label_in(rows: Rows, row: int) -> int | None:
    """Return the column of a word such as "Total", unless it is also a value in the rows above."""
    for column, cell in enumerate(rows[row]):
        if not _LABEL.fullmatch(cell):
            continue
        leads = not any(map(looks_numeric, rows[row][:column]))
        is_alone = all(looks_numeric(other) for other in rows[row] if other and other != cell)
        is_a_value = any(_cell(cells, column) == cell for cells in rows[:row])
        if (leads or (is_alone and _SURE_LABEL.search(cell))) and not is_a_value:
            return column
    return None


def _is_note(cells: Sequence[str], above: Rows, measured: Sequence[int]) -> bool:
    """A note is words, with no number in any column of data."""
    if any(looks_numeric(_cell(cells, column)) for column in measured):
        return False
    first = _first_filled(cells)
    if first == UNCALCULATED or is_unrecorded(first):
        return False
    column = cells.index(first)
    is_a_value = first.casefold() in ("f", "m") or any(_cell(row, column) == first for row in above)
    if is_a_value:  # A sex or a species with no measurement is a fish.
        return False
    begins_as_a_number = re.match(r"[-+<>=\u2264\u2265(\[~. ]*[0-9]", first)
    is_prose = len(re.findall(r"[^\W\d]{3,}", first)) > 1
    is_alone = sum(map(bool, cells)) == 1
    return (is_prose or (is_alone and not begins_as_a_number)) and not any(
        re.match(r"[<>(\[]?[0-9][^a-z]*$", _cell(cells, column)) for column in measured
    )


def _value(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return 0.0


def _sums_up(cells: Sequence[str], above: Rows, column: int) -> bool:
    total = sum(_value(_cell(other, column)) for other in above)
    return total > 0 and math.isclose(_value(_cell(cells, column)), total, rel_tol=1e-4)


def _is_sum(cells: Sequence[str], above: Rows, measured: Sequence[int]) -> bool:
    """A total with no label has the sum of the rows above in each column of data that it fills."""
    filled = [column for column in measured if _cell(cells, column)]
    if len(above) < _FEWEST_SUMMED or not filled:
        return False
    return all(_sums_up(cells, above, column) for column in filled)


def _subtotals(rows: Rows, measured: Sequence[int]) -> dict[int, str]:
    """Among the data, a row is a subtotal if it says so and sums the rows since the last one."""
    found = {}
    start = 0
    for row, cells in enumerate(rows):
        if not _SUBTOTAL.fullmatch(_first_filled(cells)):
            continue
        if any(_sums_up(cells, rows[start:row], column) for column in measured):
            found[row] = SUMMARY
        start = row + 1
    return found
