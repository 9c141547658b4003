"""Recognising the rows of a table that are totals, means or notes, and not data.

A row is left out for its label and its value together. Below the data, a sure label is enough.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.formats.cells import count_filled, is_unrecorded, looks_numeric, starts_as_a_number
from ibmcarp.formats.column_statistics import TOTAL, ColumnNumbers
from ibmcarp.formats.sheets import UNCALCULATED
from ibmcarp.formats.summary_labels import Label, Rows, labels_by_row

SUMMARY = "as a total or mean"
NOTE = "as a note"

_WORD = re.compile(r"[^\W\d]{3,}")
_NUMBER_OR_BIN = re.compile(r"[<>(\[]?[0-9][^a-z]*$")  # such as 30-40 or <30

_FEWEST_SUMMED = 5  # Of fewer rows, one could be the sum of the others by chance.
_MOST_BELOW = 50  # rows of totals and notes, under the data or under a block of it
_MOST_NESTED = 3  # totals in a row, under one word
_MOST_MISFITS = (
    20  # A word that has failed so many more times than it has fitted is not tried again.
)
# Beyond both of these, the rows that have a word such as "Total" hold one of a column's ordinary values.
_MOST_IN_DOUBT = 5
_MOST_SHARE_IN_DOUBT = 1 / 3


class Footers(NamedTuple):
    left_out: dict[int, str]  # each row that is not data, with what it is
    in_doubt: list[int]  # the rows that are kept, and could be summaries


def find_footers(rows: Rows, measured: Sequence[int], *, of_pairs: bool) -> Footers:
    """`measured` are the columns that hold the data.

    In a table `of_pairs`, such as routes or a locus's alleles, a row with two names is no sum, whatever its value.
    """
    search = _Search(rows, measured, of_pairs)
    search.leave_out_by_value()
    search.leave_out_below_the_data()
    return Footers(search.left_out, search.rows_in_doubt())


class _Search:
    """A run is some labelled rows together, such as Mean, SD and N. The data above it are its block."""

    def __init__(self, rows: Rows, measured: Sequence[int], of_pairs: bool) -> None:
        self._rows = rows
        self._measured = measured
        self._of_pairs = of_pairs
        self._numbers: dict[int, ColumnNumbers] = {}
        self.left_out: dict[int, str] = {}
        self._near_summaries: set[int] = set()  # the rows of runs in which some value fits

        self._all_labels = {}
        for row, label in labels_by_row(rows, measured).items():
            if label.is_sure or not self._is_pair(row):
                self._all_labels[row] = label
        self._labels = _without_values(self._all_labels)
        self._labels.pop(0, None)  # The top row is always data.
        self._bottom = len(rows)  # the first row under the data
        for row in _from_the_bottom(rows):
            if row not in self._labels and not self._is_note(row):
                break
            self._bottom = row

    def leave_out_by_value(self) -> None:
        """Leave out the rows that have the value that their label says, and others of their runs."""
        fitting = self._of_words_that_mostly_fit(self._fitting_rows())
        is_doubtful = not any(self._labels[row].is_sure or row >= self._bottom for row in fitting)
        if len(fitting) == 1 and is_doubtful:  # One "Max" among the data could be a name.
            self._near_summaries = fitting
            return
        for run in self._runs():
            columns = {self._labels[row].column for row in run if row in fitting}
            for row in run:
                label = self._labels[row]
                if row not in fitting and label.column not in columns:
                    continue
                self._near_summaries.add(row)
                if row in fitting or (label.is_whole and (label.is_sure or row >= self._bottom)):
                    self.left_out[row] = SUMMARY

    def _runs(self) -> list[list[int]]:
        runs: list[list[int]] = []
        for row in self._labels:
            goes_on = bool(runs) and (runs[-1][-1] == row - 1 or runs[-1][-1] >= self._bottom)
            if goes_on:
                runs[-1].append(row)
            else:
                runs.append([row])
        return runs

    def _fitting_rows(self) -> set[int]:
        """A row can summarise its block, all since the last summary, several blocks or the whole table."""
        fitting = set()
        misfits: Counter[str] = Counter()
        is_data = np.ones(len(self._rows), bool)
        after_last_run = 0
        # The second row of a run, such as a year's total under a site's, goes back to the last second row.
        after_last_summary = [0] * _MOST_BELOW
        for run in self._runs():
            for place, row in enumerate(run[:_MOST_BELOW]):
                text = self._labels[row].text
                if misfits[text] > _MOST_MISFITS:
                    continue
                starts = {after_last_run, after_last_summary[0], after_last_summary[place]}
                if row >= self._bottom:
                    starts.add(0)
                blocks = [start + np.flatnonzero(is_data[start : run[0]]) for start in starts]
                if any(self._fits(row, block) for block in blocks):
                    fitting.add(row)
                    misfits[text] -= 1
                else:
                    misfits[text] += 1
            after_last_run = run[-1] + 1
            if not fitting.isdisjoint(run):
                is_data[run] = False
                for place, _ in enumerate(run[:_MOST_BELOW]):
                    after_last_summary[place] = after_last_run
        return fitting

    def _fits(self, row: int, block: NDArray[np.intp]) -> bool:
        """One column is enough for a sure word, since a row of totals can have a mean too."""
        label = self._labels[row]
        holds = []
        for column in self._columns_with_numbers(row):
            holds.append(self._numbers_in(column).holds(row, label.statistic, block))
        if label.is_sure and (len(block) > 1 or self._starts_with_label(row)):
            return any(holds)
        has_enough = len(block) > 1 or label.is_sure
        return has_enough and bool(holds) and all(holds)

    def _of_words_that_mostly_fit(self, fitting: set[int]) -> set[int]:
        """A fish from the site "SE", or in "Average" condition, can have such a value by chance."""
        uses = Counter(self._labels[row].text for row in self._labels)
        fits = Counter(self._labels[row].text for row in fitting)
        mostly_fitting = {text for text, count in fits.items() if 2 * count >= uses[text]}
        return {row for row in fitting if self._labels[row].text in mostly_fitting}

    def leave_out_below_the_data(self) -> None:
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

    def _has_label_of_its_own(self, row: int) -> bool:
        """Say whether a row has a word such as "Max", which no row of data above has too."""
        label = self._labels.get(row)
        if label is None or not label.is_whole:
            return False
        for above, other in self._labels.items():
            if above < row and other == label and above not in self.left_out:
                return False
        cells = self._rows[row]
        leads_the_numbers = not any(map(looks_numeric, cells[: label.column]))
        others = [cell for cell in cells if cell and cell != label.text]
        return leads_the_numbers or all(map(looks_numeric, others))

    def _is_surely_a_summary(self, row: int) -> bool:
        if not self._has_label_of_its_own(row):
            return False
        label = self._labels[row]
        word = label.text.casefold()
        if word == "average":  # It is also a fish's condition.
            return self._starts_with_label(row)
        stands_for_a_number = label.column in self._measured and word != "n"  # N can mean no.
        return label.is_sure or stands_for_a_number

    def _is_unlabelled_total(self, row: int) -> bool:
        """It has the sum of the rows above in each column of data that it fills."""
        cells = self._rows[row]
        filled = [column for column in self._measured if _cell(cells, column)]
        has_a_sex = any(cell.casefold() in ("f", "m", "female", "male") for cell in cells)
        if not filled or has_a_sex or self._is_pair(row):
            return False
        above = np.delete(np.arange(row), [other for other in self.left_out if other < row])
        if len(above) < _FEWEST_SUMMED:
            return False
        return all(self._numbers_in(column).holds(row, TOTAL, above) for column in filled)

    def rows_in_doubt(self) -> list[int]:
        kept = {row: label for row, label in self._all_labels.items() if row not in self.left_out}
        found = {row for row, label in kept.items() if label.is_sure}
        if len(found) > max(_MOST_IN_DOUBT, _MOST_SHARE_IN_DOUBT * len(self._rows)):
            found = set()
        found.update(self._near_summaries)
        uses = Counter(label.text for label in kept.values())
        found.update(row for row in kept if row >= self._bottom and uses[kept[row].text] == 1)
        found.update(self._strangers_below())
        with_numbers = filter(self._columns_with_numbers, found.difference(self.left_out))
        return sorted(with_numbers)

    def _strangers_below(self) -> list[int]:
        """Under the last summary, a row with a name of its own could be a statistic that we do not know."""
        summaries = [row for row, reason in self.left_out.items() if reason == SUMMARY]
        if not summaries or max(summaries) not in _from_the_bottom(self._rows):
            return []
        uses = Counter(map(_first_filled, self._rows))
        below = range(max(summaries) + 1, len(self._rows))
        return [row for row in below if uses[_first_filled(self._rows[row])] == 1]

    def _numbers_in(self, column: int) -> ColumnNumbers:
        if column not in self._numbers:
            self._numbers[column] = ColumnNumbers([_cell(cells, column) for cells in self._rows])
        return self._numbers[column]

    def _columns_with_numbers(self, row: int) -> list[int]:
        cells = self._rows[row]
        return [column for column in self._measured if looks_numeric(_cell(cells, column))]

    def _starts_with_label(self, row: int) -> bool:
        return not any(self._rows[row][: self._labels[row].column])

    def _is_pair(self, row: int) -> bool:
        cells = enumerate(self._rows[row])
        names = [cell for column, cell in cells if cell and column not in self._measured]
        return self._of_pairs and len(names) > 1

    def _is_note(self, row: int) -> bool:
        """A note is words, with no number in any column of data."""
        cells = self._rows[row]
        first = _first_filled(cells)
        if self._columns_with_numbers(row) or first == UNCALCULATED or is_unrecorded(first):
            return False
        if _is_a_value(cells, self._rows[:row]):  # a fish with no measurement
            return False
        if any(_NUMBER_OR_BIN.match(_cell(cells, column)) for column in self._measured):
            return False
        is_prose = len(_WORD.findall(first)) > 1
        is_alone = count_filled(cells) == 1
        return is_prose or (is_alone and not starts_as_a_number(first))


def _without_values(labels: dict[int, Label]) -> dict[int, Label]:
    """A word that stands in neighbouring rows is one of its column's values, such as a site.

    Only "Total" and its like can repeat so, for a site, a year and all.
    """
    values = set()
    for row, label in labels.items():
        most_together = _MOST_NESTED if label.is_sure else 1
        if all(labels.get(row - back) == label for back in range(1, most_together + 1)):
            values.add(label)
    return {row: label for row, label in labels.items() if label not in values}


def _from_the_bottom(rows: Rows) -> range:
    """Return the rows that could lie under the data, last first. The top row is always data."""
    last = len(rows) - 1
    return range(last, max(last - _MOST_BELOW, 0), -1)


def _is_a_value(cells: Sequence[str], above: Rows) -> bool:
    """Say whether a row starts with a sex, or with a word that its column has already."""
    first = _first_filled(cells)
    column = cells.index(first)
    if first.casefold() in ("f", "m"):
        return True
    return any(_cell(row, column) == first for row in above)


def _cell(cells: Sequence[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _first_filled(cells: Sequence[str]) -> str:
    return next(filter(None, cells), "")
