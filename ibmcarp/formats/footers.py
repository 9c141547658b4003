"""Recognising the rows of a table that are totals, means or notes, and not data.

A row is left out for its label and its value together. Below the data, a sure label is enough.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ibmcarp.formats.cells import (
    cell_at,
    count_filled,
    is_unrecorded,
    looks_numeric,
    starts_as_a_number,
)
from ibmcarp.formats.column_statistics import TOTAL
from ibmcarp.formats.sheets import UNCALCULATED
from ibmcarp.formats.summary_labels import Rows, labels_by_row
from ibmcarp.formats.summary_values import LONGEST_RUN, Measured, fitting_rows, runs_of

SUMMARY = "as a total or mean"
NOTE = "as a note"

_WORD = re.compile(r"[^\W\d]{3,}")
_NUMBER_OR_BIN = re.compile(r"[<>(\[]?[0-9][^a-z]*$")  # such as 30-40 or <30

_SEXES = ("f", "m", "female", "male")

_FEWEST_SUMMED = 5  # Of fewer rows, one could be the sum of the others by chance.
# Beyond both of these, the rows that have a word such as "Total" hold one of a column's ordinary values.
_MOST_IN_DOUBT = 5
_MOST_SHARE_IN_DOUBT = 1 / 3


class Footers:
    """The rows that are not data. `measured` are the columns that hold the data.

    In a table `of_pairs`, such as routes or a locus's alleles, a row with two names is no sum, whatever its value.
    """

    def __init__(self, rows: Rows, measured: Sequence[int], *, of_pairs: bool) -> None:
        self.left_out: dict[int, str] = {}  # each such row, with what it is
        self.left_out_in_doubt: list[int] = []
        self._rows = rows
        self._measured = Measured(rows, measured)
        self._of_pairs = of_pairs
        self._suspects: set[int] = set()

        self.labels = {}
        for row, label in labels_by_row(rows, measured).items():
            if label.is_sure or not self._is_pair(row):
                self.labels[row] = label
        # The top row is always data.
        self._tried = {row: one for row, one in self.labels.items() if row and not one.is_a_value}
        self._bottom = len(rows)  # the first row under the data
        for row in _from_the_bottom(rows):
            if row not in self._tried and not self._is_note(row):
                break
            self._bottom = row

        self._fitting = fitting_rows(self._measured, self._tried, self._bottom)
        self._leave_out_by_value()
        self._leave_out_below_the_data()
        self._leave_out_unknown_statistics()

    def _leave_out_by_value(self) -> None:
        """Leave out the rows that have the value that their label says, and others of their runs."""
        if len(self._fitting) == 1:
            (row,) = self._fitting
            label = self._tried[row]
            if label.is_whole and not label.is_sure and row < self._bottom:
                self._suspects.add(row)  # One "Max" among the data could be a name.
                return
        for run in runs_of(self._tried, self._bottom):
            columns = {self._tried[row].column for row in run if row in self._fitting}
            for row in run:
                label = self._tried[row]
                if label.column not in columns:
                    continue
                if row >= self._bottom:
                    needs_no_value = label.is_whole or label.is_sure
                else:
                    needs_no_value = label.is_whole and label.is_sure
                if row in self._fitting or needs_no_value:
                    self.left_out[row] = SUMMARY
                else:
                    self._suspects.add(row)

    def _leave_out_below_the_data(self) -> None:
        """Leave out sure labels and the labels under them, notes, and a total that has no label."""
        passed: list[int] = []  # the doubtful labels on the way up
        for row in _from_the_bottom(self._rows):
            if self._is_surely_a_summary(row):
                self.left_out.update(dict.fromkeys([row, *passed], SUMMARY))
            elif row in self.left_out:
                continue
            elif self._is_note(row):
                self.left_out[row] = NOTE
            elif self._has_label_of_its_own(row):
                passed.append(row)
            elif self._is_unlabelled_total(row):
                self.left_out[row] = SUMMARY
            else:
                break

    def _leave_out_unknown_statistics(self) -> None:
        """Under the last summaries, a row such as "CPUE" is one more, unless the data have such names."""
        if not self.left_out and not self._tried:
            return
        names = [_first_filled(cells) for cells in self._rows]
        uses = Counter(names)
        top = self._first_of_last_summaries(uses)
        if top is None:
            return
        below = [row for row in range(top, len(names)) if row not in self.left_out]
        strangers = [row for row in below if not self._is_named_by_label(row)]
        data = [name for row, name in enumerate(names[:top]) if row not in self.left_out]
        shapes = {_shape(name) for name in data if uses[name] == 1}
        are_like_data = any(_shape(names[row]) in shapes for row in strangers)
        if are_like_data or not self._is_named_by_label(top):
            self._suspects.update(below)
        else:
            self.left_out.update(dict.fromkeys(below, SUMMARY))
            self.left_out_in_doubt = strangers

    def _first_of_last_summaries(self, uses: Counter[str]) -> int | None:
        """Go up through labels and rows with names of their own, until a total shows those to be data."""
        top = None
        is_summarised = False
        for row in _from_the_bottom(self._rows):
            if self.left_out.get(row) == SUMMARY or self._is_surely_a_summary(row):
                top = row
                is_summarised |= row in self._fitting and self._tried[row].is_sure
            elif row not in self.left_out and not self._is_named_by_label(row):
                name = _first_filled(self._rows[row])
                is_data = uses[name] > 1 or looks_numeric(name) or name.casefold() in _SEXES
                if is_summarised or is_data:
                    break
        return top

    def _is_named_by_label(self, row: int) -> bool:
        label = self._tried.get(row)
        return label is not None and label.is_whole and label.text == _first_filled(self._rows[row])

    def kept_in_doubt(self) -> list[int]:
        """Return the rows that are kept, and could be summaries."""
        kept = {row: label for row, label in self.labels.items() if row not in self.left_out}
        found = {row for row, label in kept.items() if label.is_sure}
        are_many = len(found) > max(_MOST_IN_DOUBT, _MOST_SHARE_IN_DOUBT * len(self._rows))
        if are_many or len(found) == len(self._rows):
            found = set()
        uses = Counter(label.text for label in kept.values())
        kinds_left_out = {self._tried[row].kind for row in self._fitting if row in self.left_out}
        for row, label in kept.items():
            is_a_last_label = row >= self._bottom and uses[label.text] == 1
            is_like_a_summary = row in self._tried and label.kind in kinds_left_out
            if is_a_last_label or is_like_a_summary:
                found.add(row)
        found.update(self._suspects.difference(self.left_out))
        return sorted(filter(self._measured.with_numbers, found))

    def _has_label_of_its_own(self, row: int) -> bool:
        """Say whether a row has a word such as "Max", which no row of data above has too."""
        label = self._tried.get(row)
        if label is None or not label.is_whole:
            return False
        for above, other in self.labels.items():
            if above < row and other == label and above not in self.left_out:
                return False
        cells = self._rows[row]
        leads_the_numbers = not any(map(looks_numeric, cells[: label.column]))
        others = [cell for cell in cells if cell and cell != label.text]
        return leads_the_numbers or all(map(looks_numeric, others))

    def _is_surely_a_summary(self, row: int) -> bool:
        if not self._has_label_of_its_own(row):
            return False
        label = self._tried[row]
        can_mean_no = label.text.casefold() == "n"
        stands_for_a_number = label.column in self._measured.columns and not can_mean_no
        return label.is_sure or stands_for_a_number

    def _is_unlabelled_total(self, row: int) -> bool:
        """It has the sum of the rows above in each column of data that it fills."""
        cells = self._rows[row]
        filled = [column for column in self._measured.columns if cell_at(cells, column)]
        has_a_sex = any(cell.casefold() in _SEXES for cell in cells)
        if not filled or has_a_sex or self._is_pair(row):
            return False
        above = np.delete(np.arange(row), [other for other in self.left_out if other < row])
        if len(above) < _FEWEST_SUMMED:
            return False
        return all(self._measured.holds(row, column, TOTAL, above) for column in filled)

    def _is_pair(self, row: int) -> bool:
        cells = enumerate(self._rows[row])
        names = [cell for column, cell in cells if cell and column not in self._measured.columns]
        return self._of_pairs and len(names) > 1

    def _is_note(self, row: int) -> bool:
        """A note is words, with no number in any column of data."""
        cells = self._rows[row]
        first = _first_filled(cells)
        if self._measured.with_numbers(row) or first == UNCALCULATED or is_unrecorded(first):
            return False
        if _is_a_value(cells, self._rows[:row]):  # a fish with no measurement
            return False
        if any(_NUMBER_OR_BIN.match(cell_at(cells, column)) for column in self._measured.columns):
            return False
        is_prose = len(_WORD.findall(first)) > 1
        is_alone = count_filled(cells) == 1
        return is_prose or (is_alone and not starts_as_a_number(first))


def _shape(name: str) -> str:
    """Return "a" for any words, and "a-9" for a tag such as SC-24."""
    return re.sub(r"[0-9]+", "9", re.sub(r"[^\W\d]+([ .']+[^\W\d]+)*", "a", name))


def _from_the_bottom(rows: Rows) -> range:
    """Return the rows that could lie under the data, last first. The top row is always data."""
    last = len(rows) - 1
    return range(last, max(last - LONGEST_RUN, 0), -1)


def _is_a_value(cells: Sequence[str], above: Rows) -> bool:
    """Say whether a row starts with a sex, or with a word that its column has already."""
    first = _first_filled(cells)
    column = cells.index(first)
    if first.casefold() in ("f", "m"):
        return True
    return any(cell_at(row, column) == first for row in above)


def _first_filled(cells: Sequence[str]) -> str:
    return next(filter(None, cells), "")
