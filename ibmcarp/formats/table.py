"""The one reader of users' tables. It accounts for every row, and guesses at no value."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ibmcarp.formats.cells import (
    MOST_EXACT,
    Numerals,
    doubtful_decimal,
    is_missing,
    is_unrecorded,
    looks_numeric,
)
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.header import find_table, first_rows
from ibmcarp.formats.headings import Role, role_of, says_percent
from ibmcarp.formats.matching import Matcher, Meaning
from ibmcarp.formats.reading import Reading
from ibmcarp.formats.sheets import Sheet, sheet_of
from ibmcarp.formats.text_table import Column as Column
from ibmcarp.formats.text_table import TextTable
from ibmcarp.options import user_path
from ipmref.scenario import Array, suggest

if TYPE_CHECKING:
    import pandas as pd

ABOVE_ZERO = 1e-300  # as the least of some numbers, it refuses 0
MOST_SHARE = 2  # A workbook stores 102% as 1.02. More is likelier to be a percentage.

_MOST_FACTOR = 10  # The same for a factor, since a workbook stores 250% as 2.5.
_CELLS_TO_JUDGE = 200  # whether a column is numeric


class Table(TextTable):
    """Columns of text under a header, read by their roles as numbers or names.

    It keeps a ledger of what is read and left out, and `reading` gives the account.
    """

    def __init__(self, path: Path, sheet: Sheet, header: int, choices: Choices) -> None:
        super().__init__(path, sheet, header, choices)
        self._numerals = Numerals(sheet.delimiter, self._rows)

    def numbers(self, column: Column, least: float = -math.inf, most: float = math.inf) -> Array:
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.text(column)):
            value = self.number(cell, row, column)
            if value < least:
                self.fail(row, column, f"{cell} is out of range. Give {_at_least(least)}")
            if value > most:
                self.fail(row, column, f"{cell} is out of range. Give {most:g} or less")
            values[row] = value
        example = doubtful_decimal(self.peek(column), values)
        if example:
            self.ledger.cautions.append(
                f'{example} in "{self.heading(column)}" is read as a decimal, though the other '
                "numbers are whole and far larger. If it has a thousands separator, remove that."
            )
        return values

    def holds_percentages(self, column: Column, fix: str, most: float = 1) -> bool:
        """The heading and a value over `most` must both say so, since a workbook stores 25% as 0.25.

        `fix` is the advice for a column where just the heading does.
        """
        if not says_percent(self.heading(column)):
            return False
        self.ledger.percent_minded.add(self.position(column))
        cells = enumerate(self.peek(column))
        values = [self.number(cell, row, column) for row, cell in cells if looks_numeric(cell)]
        greatest = max(values, default=0)
        heading = self.heading(column)
        if greatest <= most:
            self.ledger.cautions.append(
                f'no value of "{heading}" is over {most:g}, so they are taken as proportions. If they are '
                f"percentages, {fix}."
            )
        elif greatest <= MOST_SHARE:
            self.ledger.cautions.append(
                f'"{heading}" is taken as percentages, of which the greatest is just {greatest:g}%. '
                "If they are proportions, say so in the heading instead."
            )
        return greatest > most

    def chances(self, column: Column, most: float = 1) -> Array:
        """Return numbers from 0 to `most`, which can be written as percentages."""
        return self._proportions(column, most, percent_above=1)

    def factors(self, column: Column) -> Array:
        """Return numbers of about 1, and none below 0, which can be written as percentages."""
        return self._proportions(column, math.inf, percent_above=_MOST_FACTOR)

    def _proportions(self, column: Column, most: float, percent_above: float) -> Array:
        if not self.holds_percentages(column, "divide them by 100", percent_above):
            return self.numbers(column, 0, most)
        self.ledger.units[self.position(column)] = "percent"
        return self.numbers(column, 0, 100 * most) / 100

    def expect_counts(self, column: Column) -> None:
        """A count of "10,000" shows the decimal mark of a file that has commas between its cells."""
        self._numerals.learn_from_counts(self.peek(column))

    def wholes(self, column: Column, least: int = 0, most: int = MOST_EXACT) -> NDArray[np.int64]:
        values = self.numbers(column, least, most)
        has_fraction = values % 1 != 0
        if has_fraction.any():
            row = int(has_fraction.argmax())
            self.fail(row, column, f"{values[row]:g} is not a whole number. Give one")
        return values.astype(np.int64)

    def number(self, cell: str, row: int, column: Column) -> float:
        """Return the number in a cell. Its row and column are for a message."""
        if is_missing(cell):
            self.fail(row, column, "the value is missing. Fill it in, or remove the row")
        try:
            return self._numerals.value(cell)
        except ValueError as problem:
            message = str(problem)
        self.fail(row, column, message)

    def plain(self, cell: str) -> str:
        """Return a number that has been read, in the digits that it was written with."""
        return self._numerals.plain(cell)

    def names(self, column: Column, known: Iterable[str] | Mapping[str, Meaning]) -> list[Meaning]:
        """Return the known name for each cell, or its value if `known` is a mapping."""
        cells = self.text(column)
        matched = {}
        match = Matcher(known)
        for row, cell in enumerate(cells):
            if cell in matched:
                continue
            matched[cell] = match(cell)
            if matched[cell] is None:
                if is_missing(cell):
                    problem = "the value is missing"
                else:
                    problem = f'"{cell[:60]}" is not known'
                self.fail(row, column, f"{problem}. {suggest(cell, match.values)}")
        return [matched[cell] for cell in cells]

    def reading(self) -> Reading:
        """Return the account, once all has been read."""
        self._require_chosen_columns_read()
        example = self._numerals.grouped_example
        if example:
            self.ledger.remarks.append(f"Numbers such as {example} have thousands separators.")
        self.ledger.mind_units(self.headings)
        idle = [self.headings[column] for column in self.unread() if self.is_numeric(column)]
        source = f"{self.path.name}{self._sheet_name}"
        return self.ledger.reading(source, self.headings, len(self), idle)

    def is_numeric(self, column: Column) -> bool:
        """Say whether most of a column's first values are numbers."""
        recorded = (cell for cell in self.peek(column) if not is_unrecorded(cell))
        cells = list(islice(recorded, _CELLS_TO_JUDGE))
        numeric = [cell for cell in cells if looks_numeric(cell)]
        return len(numeric) > len(cells) / 2


def _at_least(least: float) -> str:
    if least == ABOVE_ZERO:
        return "more than 0"
    return f"{least:g} or more"


def read_table(
    source: "str | os.PathLike[str] | pd.DataFrame",
    *columns: Role | str | tuple[Role, ...],
    choices: Choices | None = None,
    measured: Sequence[Role | str] = (),
    of_pairs: bool = False,
) -> Table:
    """Read a CSV, TSV, xlsx or Parquet file that has these columns, and perhaps others.

    Of a tuple of roles, one is enough. With `measured` columns, totals and notes are left out.
    In a table `of_pairs`, two cells name each row, as in a route.
    """
    if choices is None:
        choices = Choices()
    needs = [_alternatives(column) for column in columns]
    if isinstance(source, str | os.PathLike):
        path = user_path(source)
        found, header = find_table(path, first_rows(path, choices.sheet), needs, choices)
    else:
        path = Path("the table")
        found = sheet_of(source.columns, source.itertuples(index=False))
        headings_alone = found._replace(rows=found.rows[:1])
        _, header = find_table(path, [headings_alone], needs, choices)
    table = Table(path, found, header, choices)
    measured_columns = []
    for role in measured:
        measured_columns += table.matches(role)
    table.prepare(measured_columns, of_pairs=of_pairs)
    return table


def _alternatives(column: Role | str | tuple[Role, ...]) -> tuple[Role, ...]:
    if isinstance(column, tuple):
        return column
    return (role_of(column),)
