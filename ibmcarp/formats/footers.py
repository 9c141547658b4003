"""Recognising the rows of a table that are totals, means or notes, and not data."""

import math
import re
from collections.abc import Sequence

from ibmcarp.formats.cells import is_unrecorded, looks_numeric
from ibmcarp.formats.sheets import UNCALCULATED

Rows = Sequence[Sequence[str]]

SUMMARY = "as a total or mean"
NOTE = "as a note"

_LABEL = re.compile(
    r"((grand|overall|sub)[ -]?)?"
    r"(totals?|sums?|means?|averages?|avg|median|sd|st\.? ?dev|std\.? ?dev|std|se|min|max|minimum|"
    r"maximum|count|overall|gesamt|summe|moyenne|promedio)"
    r"( (of )?(all|fish|catch|count|number|length|weight|n|tl))*[.:=]?",
    re.IGNORECASE,
)
# The other labels could as well be places, such as SD and SE.
_SURE_LABEL = re.compile("total|sum|mean|average|avg|gesamt|moyenne|promedio", re.IGNORECASE)
_SUBTOTAL = re.compile(r"(.+ )?((sub-?)?total|sum|mean|average|count)( .+)?:?", re.IGNORECASE)
_FISH_LABEL = re.compile(r"\D*\d+")  # such as F17
_FEWEST_SUMMED = 5  # Of fewer rows, one could be the sum of the others by chance.
_MOST_BELOW = 50


def rows_that_are_not_data(rows: Rows, measured: Sequence[int]) -> dict[int, str]:
    """Return each such row, with what it is. `measured` are the columns that hold the data."""
    found = _subtotals(rows, measured) | _below_a_summary(rows, measured)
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


def labelled_as_summaries(rows: Rows) -> list[int]:
    """Return the rows that start with a word such as "Mean", if they are the exceptions."""
    found = [row for row, cells in enumerate(rows) if _SUBTOTAL.fullmatch(_first_filled(cells))]
    return found if len(found) < len(rows) / 3 else []


def _below_a_summary(rows: Rows, measured: Sequence[int]) -> dict[int, str]:
    """Under a row such as "Mean", rows with labels of their own are more statistics."""
    top = len(rows)
    for row in range(len(rows) - 1, max(len(rows) - 1 - _MOST_BELOW, 0), -1):
        label = _first_filled(rows[row])
        if not re.search(r"[^\W\d]", label) or _is_a_value(rows[row], rows[:row]):
            break
        if _LABEL.fullmatch(label) and _SURE_LABEL.search(label):
            top = row
    found = {
        row: NOTE if _is_note(rows[row], [], measured) else SUMMARY for row in range(top, len(rows))
    }
    labels = [_first_filled(rows[row]) for row in found if found[row] == SUMMARY]
    return {} if any(map(_FISH_LABEL.fullmatch, labels)) else found


def _is_a_value(cells: Sequence[str], above: Rows) -> bool:
    """Say whether a row starts with a sex, or with a word that its column has already."""
    first = _first_filled(cells)
    column = cells.index(first)
    return first.casefold() in ("f", "m") or any(_cell(row, column) == first for row in above)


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
    if _is_a_value(cells, above):  # a fish with no measurement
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
    has_a_sex = any(cell.casefold() in ("f", "m", "female", "male") for cell in cells)
    if len(above) < _FEWEST_SUMMED or not filled or has_a_sex:
        return False
    return all(_sums_up(cells, above, column) for column in filled)


def _summarises(cells: Sequence[str], above: Rows, column: int) -> bool:
    """Say whether a cell is the sum, the count or the rounded mean of those above it."""
    values = [_value(_cell(row, column)) for row in above if looks_numeric(_cell(row, column))]
    if not values or not looks_numeric(_cell(cells, column)):
        return False
    value = _value(cells[column])
    rounding = 0.5 * 10.0 ** -len(cells[column].replace(",", ".").partition(".")[2])
    is_mean = abs(value - sum(values) / len(values)) <= rounding + 1e-9 * abs(value)
    label = _first_filled(cells).casefold()
    if "mean" in label or "average" in label:
        return is_mean
    return ("count" in label and value == len(values)) or _sums_up(cells, above, column)


def _subtotals(rows: Rows, measured: Sequence[int]) -> dict[int, str]:
    """Among the data, a row is a subtotal if it says so and summarises the rows since the last."""
    found = {}
    block: list[Sequence[str]] = []
    has_ended = False
    for row, cells in enumerate(rows):
        if _SUBTOTAL.fullmatch(_first_filled(cells)):
            has_ended = True
            if any(_summarises(cells, block, column) for column in measured):
                found[row] = SUMMARY
        elif has_ended:
            block = [cells]
            has_ended = False
        else:
            block.append(cells)
    return found
