"""Finding the rows that have the value that their label says, such as the mean of a block of data.

A run is some labelled rows together, such as Mean, SD and N. The data above it are its block.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ibmcarp.formats.cells import cell_at, looks_numeric
from ibmcarp.formats.column_statistics import TOTAL, ColumnNumbers, Statistic
from ibmcarp.formats.summary_labels import Label, Rows

LONGEST_RUN = 50
# A word that has failed so many more times than it has fitted is not tried again.
_MOST_MISFITS = 20


class Measured:
    """The numbers in a table's columns of data. Each column is read when it is first needed."""

    def __init__(self, rows: Rows, columns: Sequence[int]) -> None:
        self.rows = rows
        self.columns = columns
        self._numbers: dict[int, ColumnNumbers] = {}

    def with_numbers(self, row: int) -> list[int]:
        return [at for at in self.columns if looks_numeric(cell_at(self.rows[row], at))]

    def holds(self, row: int, column: int, statistic: Statistic, block: NDArray[np.intp]) -> bool:
        if column not in self._numbers:
            self._numbers[column] = ColumnNumbers([cell_at(cells, column) for cells in self.rows])
        return self._numbers[column].holds(row, statistic, block)


def runs_of(labels: dict[int, Label], bottom: int) -> list[list[int]]:
    """From the row `bottom` on, there are no data, and all the labels are one run."""
    runs: list[list[int]] = []
    for row in labels:
        goes_on = bool(runs) and (runs[-1][-1] == row - 1 or runs[-1][-1] >= bottom)
        if goes_on:
            runs[-1].append(row)
        else:
            runs.append([row])
    return runs


def fitting_rows(measured: Measured, labels: dict[int, Label], bottom: int) -> set[int]:
    """A fish from the site "SE", or in "Average" condition, can have such a value by chance.

    So a word must fit in most of its rows. A doubtful one must fit some block of several rows too.
    """
    block_sizes = _block_sizes(measured, labels, bottom)
    uses = Counter(label.text for label in labels.values())
    fits = Counter(labels[row].text for row in block_sizes)
    of_several = {labels[row].kind for row, size in block_sizes.items() if size > 1}
    fitting = set()
    for row in block_sizes:
        label = labels[row]
        if label.is_sure:
            is_convincing = 2 * fits[label.text] >= uses[label.text]
        else:
            is_convincing = 2 * fits[label.text] > uses[label.text] and label.kind in of_several
        if is_convincing:
            fitting.add(row)
    return fitting


def _block_sizes(measured: Measured, labels: dict[int, Label], bottom: int) -> dict[int, int]:
    """Return, for each row that fits, how many rows it summarises.

    They can be its block, all since the last summary, several blocks or the whole table.
    """
    sizes = {}
    misfits: Counter[str] = Counter()
    is_data = np.ones(len(measured.rows), bool)
    after_last_run = 0
    # The second row of a run, such as a year's total under a site's, goes back to the last second row.
    after_last_summary = [0] * LONGEST_RUN
    for run in runs_of(labels, bottom):
        for place, row in enumerate(run[:LONGEST_RUN]):
            label = labels[row]
            if misfits[label.text] > _MOST_MISFITS:
                continue
            starts = {after_last_run, after_last_summary[0], after_last_summary[place]}
            if row >= bottom:
                starts.add(0)
            blocks = [start + np.flatnonzero(is_data[start : run[0]]) for start in starts]
            fitted = [len(block) for block in blocks if _fits(measured, row, label, block)]
            if fitted:
                sizes[row] = max(fitted)
                misfits[label.text] -= 1
            else:
                misfits[label.text] += 1
        after_last_run = run[-1] + 1
        if any(row in sizes for row in run):
            is_data[run] = False
            for place, _ in enumerate(run[:LONGEST_RUN]):
                after_last_summary[place] = after_last_run
    return sizes


def _fits(measured: Measured, row: int, label: Label, block: NDArray[np.intp]) -> bool:
    """Each column must fit, except that a row of totals can have a mean too."""
    columns = measured.with_numbers(row)
    holds = [measured.holds(row, column, label.statistic, block) for column in columns]
    if label.statistic is TOTAL and "total" in label.text.casefold() and len(block) > 1:
        return any(holds)
    return bool(holds) and all(holds)
