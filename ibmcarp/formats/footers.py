"""Recognising the rows of a table that are totals, means or notes, and not data."""

import re
from collections.abc import Sequence

from ibmcarp.formats.cells import count_filled, is_unrecorded, looks_numeric, starts_as_a_number
from ibmcarp.formats.column_statistics import (
    DOUBTFUL_WORDS,
    is_count,
    is_mean,
    is_sum,
    is_what_a_word_says,
)
from ibmcarp.formats.sheets import UNCALCULATED

Rows = Sequence[Sequence[str]]

SUMMARY = "as a total or mean"
NOTE = "as a note"

_SURE_WORDS = (
    r"totals?|sums?|means?|averages?|avg|overall|variance|sample size|"
    r"standard (deviation|error)|st\.? ?dev|std\.? ?dev|gesamt|summe|mittelwert|moyenne|promedio"
)
_DOUBTFUL_WORDS = "|".join(DOUBTFUL_WORDS)
_LABEL = re.compile(
    rf"((grand|overall|sub)[ -]?)?(?:(?P<sure>{_SURE_WORDS})|(?P<doubtful>{_DOUBTFUL_WORDS}))"
    r"(\.? (of )?(all|fish|catch|count|number|length|weight|n|tl))*( ?\([^()]*\))?[.:=]?",
    re.IGNORECASE,
)
_SUBTOTAL = re.compile(r"(.+ )?((sub-?)?total|sum|mean|average|count)( .+)?:?", re.IGNORECASE)
_FISH_LABEL = re.compile(r"\D*\d+")  # such as F17
_LETTER = re.compile(r"[^\W\d]")
_WORD = re.compile(r"[^\W\d]{3,}")
_NUMBER_OR_BIN = re.compile(r"[<>(\[]?[0-9][^a-z]*$")  # such as 30-40 or <30

_FEWEST_SUMMED = 5  # Of fewer rows, one could be the sum of the others by chance.
_MOST_BELOW = 50  # rows of totals and notes, under the data


def is_label_of_summary(cell: str) -> bool:
    return bool(_LABEL.fullmatch(cell.strip()))


def rows_that_are_not_data(
    rows: Rows, measured: Sequence[int], *, of_pairs: bool
) -> dict[int, str]:
    """Return each such row, with what it is. `measured` are the columns that hold the data.

    In a table `of_pairs`, such as routes or a locus's alleles, a row with two names is no sum, whatever its value.
    """
    found = _subtotals(rows, measured)
    found.update(_below_a_summary(rows, measured))
    doubtful = {}  # the rows whose labels could as well be places, with those labels
    for row in _from_the_bottom(rows):
        if row in found:
            continue
        column = _label_in(rows, row)
        is_pair = of_pairs and _has_two_names(rows[row], measured)
        label = "" if column is None else rows[row][column]
        stands_for_a_number = column in measured and label.casefold() != "n"  # N can mean no.
        if stands_for_a_number or _is_sure_label(label):
            found[row] = SUMMARY
        elif label and not is_pair:
            found[row] = SUMMARY
            doubtful[row] = label
        elif _is_note(rows[row], rows[:row], measured):
            found[row] = NOTE
        elif is_pair:
            break
        else:
            data_above = [rows[above] for above in range(row) if above not in found]
            if not _is_unlabelled_total(rows[row], data_above, measured):
                break
            found[row] = SUMMARY

    if not doubtful:
        return found
    data = [cells for row, cells in enumerate(rows) if row not in found]
    are_statistics = any(_fits(label, rows[row], data, measured) for row, label in doubtful.items())
    if not are_statistics:
        for row in doubtful:
            del found[row]
    return found


def labelled_as_summaries(rows: Rows, measured: Sequence[int], *, of_pairs: bool) -> list[int]:
    """Return the rows that start with a word such as "Mean", if they are few, and last rows such as "Max"."""
    found = {row for row, cells in enumerate(rows) if _SUBTOTAL.fullmatch(_first_filled(cells))}
    if len(found) >= len(rows) / 3:
        found = set()
    for row in _from_the_bottom(rows):
        if _label_in(rows, row) is None or (of_pairs and _has_two_names(rows[row], measured)):
            break
        found.add(row)
    return sorted(found)


def _is_sure_label(cell: str) -> bool:
    label = _LABEL.fullmatch(cell)
    return label is not None and label["sure"] is not None


def _fits(label: str, cells: Sequence[str], data: Rows, measured: Sequence[int]) -> bool:
    """Say whether a row's numbers are what its doubtful label, such as "Min", says of the data."""
    word = _LABEL.sub(r"\g<doubtful>", label).casefold()
    filled = [column for column in measured if looks_numeric(_cell(cells, column))]
    for column in filled:
        if not is_what_a_word_says(word, cells[column], _cells_in(data, column)):
            return False
    return bool(filled)


def _from_the_bottom(rows: Rows) -> range:
    """Return the rows that could lie under the data, last first. The top row is always data."""
    last = len(rows) - 1
    return range(last, max(last - _MOST_BELOW, 0), -1)


def _below_a_summary(rows: Rows, measured: Sequence[int]) -> dict[int, str]:
    """Under a row such as "Mean", rows with labels of their own are more statistics."""
    top = len(rows)
    for row in _from_the_bottom(rows):
        label = _first_filled(rows[row])
        if not _LETTER.search(label) or _is_a_value(rows[row], rows[:row]):
            break
        if _is_sure_label(label):
            top = row
    found = {}
    for row in range(top, len(rows)):
        if _is_note(rows[row], [], measured):
            found[row] = NOTE
        elif _FISH_LABEL.fullmatch(_first_filled(rows[row])):
            return {}  # The data go on.
        else:
            found[row] = SUMMARY
    return found


def _is_a_value(cells: Sequence[str], above: Rows) -> bool:
    """Say whether a row starts with a sex, or with a word that its column has already."""
    first = _first_filled(cells)
    column = cells.index(first)
    if first.casefold() in ("f", "m"):
        return True
    return any(_cell(row, column) == first for row in above)


def _cell(cells: Sequence[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _cells_in(rows: Rows, column: int) -> list[str]:
    return [_cell(cells, column) for cells in rows]


def _first_filled(cells: Sequence[str]) -> str:
    return next(filter(None, cells), "")


def _label_in(rows: Rows, row: int) -> int | None:
    """Return the column of a word such as "Total", unless it is also a value in the rows above."""
    cells = rows[row]
    for column, cell in enumerate(cells):
        if not _LABEL.fullmatch(cell):
            continue
        if any(_cell(above, column) == cell for above in rows[:row]):
            continue
        leads_the_numbers = not any(map(looks_numeric, cells[:column]))
        is_only_word = all(looks_numeric(other) for other in cells if other and other != cell)
        if leads_the_numbers or is_only_word:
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
    if any(_NUMBER_OR_BIN.match(_cell(cells, column)) for column in measured):
        return False
    is_prose = len(_WORD.findall(first)) > 1
    is_alone = count_filled(cells) == 1
    return is_prose or (is_alone and not starts_as_a_number(first))


def _is_unlabelled_total(cells: Sequence[str], above: Rows, measured: Sequence[int]) -> bool:
    """A total with no label has the sum of the rows above in each column of data that it fills."""
    filled = [column for column in measured if _cell(cells, column)]
    has_a_sex = any(cell.casefold() in ("f", "m", "female", "male") for cell in cells)
    if len(above) < _FEWEST_SUMMED or not filled or has_a_sex:
        return False
    return all(is_sum(cells[column], _cells_in(above, column)) for column in filled)


def _has_two_names(cells: Sequence[str], measured: Sequence[int]) -> bool:
    return sum(bool(cell) for column, cell in enumerate(cells) if column not in measured) > 1


def _summarises(cells: Sequence[str], above: Rows, column: int) -> bool:
    """Say whether a cell is the sum, the count or the rounded mean of those above it."""
    cell = _cell(cells, column)
    others = _cells_in(above, column)
    label = _first_filled(cells).casefold()
    if "mean" in label or "average" in label:
        return is_mean(cell, others)
    if "count" in label and is_count(cell, others):
        return True
    return is_sum(cell, others)


def _subtotals(rows: Rows, measured: Sequence[int]) -> dict[int, str]:
    """Among the data, a row is a subtotal if it says so and summarises the rows since the last."""
    found = {}
    block: list[Sequence[str]] = []
    block_has_ended = False
    for row, cells in enumerate(rows):
        if _SUBTOTAL.fullmatch(_first_filled(cells)):
            block_has_ended = True
            if any(_summarises(cells, block, column) for column in measured):
                found[row] = SUMMARY
        elif block_has_ended:
            block = [cells]
            block_has_ended = False
        else:
            block.append(cells)
    return found
