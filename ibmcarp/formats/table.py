"""The one reader of users' tables. It accounts for every row, and guesses at no value."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ibmcarp.errors import InputError
from ibmcarp.formats.cells import (
    Numerals,
    doubtful_decimal,
    is_missing,
    is_unrecorded,
    looks_numeric,
)
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.footers import labelled_as_summaries, rows_that_are_not_data
from ibmcarp.formats.header import find_table, first_rows, headings_and_body
from ibmcarp.formats.headings import (
    NO_COLUMN,
    Role,
    candidates,
    headed,
    positions,
    role_of,
    says_percent,
    unit_in,
)
from ibmcarp.formats.matching import Matcher, comparable
from ibmcarp.formats.reading import Ledger, Reading, listed, quoted, rows_in_words
from ibmcarp.formats.sheets import UNCALCULATED, Sheet, sheet_of, untrimmed_cells
from ipmref.scenario import Array, suggest

if TYPE_CHECKING:
    import pandas as pd

ABOVE_ZERO = 1e-300
RECALCULATE = "Open the workbook in a spreadsheet program, and save it"
Column = Role | str | int  # a role, or a position

_CELLS_TO_JUDGE = 200  # whether a column is numeric


class Table:
    """Columns of text under a header, read by their roles as numbers or names.

    It keeps a ledger of what is read and left out, and `reading` gives the account.
    """

    def __init__(self, path: Path, sheet: Sheet, header: int, choices: Choices) -> None:
        self.path = path
        self.choices = choices
        self.ledger = Ledger()
        self._sheet_name = f', sheet "{sheet.name}"' if sheet.name else ""
        self._delimiter = sheet.delimiter
        self._positions: dict[Role, list[int]] = {}
        self.headings, body = headings_and_body(sheet, header)
        if not body:
            self.fail(None, None, "it has a header and no rows. Add its data")
        while not self.headings[-1]:
            self.headings = self.headings[:-1]
        self.row_numbers = [number for number, _ in body]
        self._rows = [cells for _, cells in body]
        self._numerals = Numerals(sheet.delimiter, self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, row: int | None, column: Column | None) -> str:
        where = f"{self.path}{self._sheet_name}"
        if row is not None:
            where += f", row {self.row_numbers[row]}"
        return where if column is None else f'{where}, column "{self.heading(column)}"'

    def fail(self, row: int | None, column: Column | None, problem: str) -> NoReturn:
        ending = "" if problem.endswith((".", "?")) else "."
        raise InputError(f"{self.place(row, column)}: {problem}{ending}")

    def matches(self, column: Role | str) -> list[int]:
        """Return the positions of the columns that could play a role."""
        role = role_of(column)
        if role not in self._positions:
            self._positions[role] = positions(self.headings, role, self.choices.columns)
        return self._positions[role]

    def has(self, column: Role | str) -> bool:
        return bool(self.matches(column))

    def rivals(self, role: Role) -> list[str]:
        """Return the other headings that could have played a role."""
        if self.is_chosen(role):
            return []
        found = candidates(self.headings, role, self.choices.columns)
        others = {at for columns in found for at in columns}.difference(self.matches(role))
        return [self.headings[at] for at in sorted(others)]

    def dismiss(self, role: Role) -> None:
        """Let no column play a role, whatever its heading."""
        self._positions[role] = []

    def is_chosen(self, role: Role) -> bool:
        """Say whether the user named this role's column."""
        return role.name in self.choices.columns

    def position(self, column: Column) -> int:
        if isinstance(column, int):
            return column
        found = self.matches(column)
        if len(found) == 1:
            return found[0]
        role = role_of(column).name
        problem = "two columns could be" if found else "there is no column"
        fix = "Give exactly one"
        names = [self.headings[at] for at in found]
        if self.choices.given_in and len(set(names)) == len(names):
            fix = f"Say which it is, with {self.choices.how_to_name(role, *names[:1])}"
        self.fail(None, None, f'{problem} "{role}". {fix}')

    def heading(self, column: Column) -> str:
        return self.headings[self.position(column)]

    def unit(self, role: Role) -> str | None:
        """Return the unit that the heading states."""
        return unit_in(self.heading(role), role.units) if role.units else None

    def note_unit(self, role: Role, words: str) -> None:
        self.ledger.units[self.position(role)] = words

    def peek(self, column: Column) -> list[str]:
        """Return a column's text, without counting it as used."""
        position = self.position(column)
        return [cells[position] if position < len(cells) else "" for cells in self._rows]

    def text(self, column: Column) -> list[str]:
        cells = self.peek(column)
        if UNCALCULATED in cells:
            rows = [self.row_numbers[r] for r, cell in enumerate(cells) if cell == UNCALCULATED]
            problem = f"formulas have no stored value in {rows_in_words(rows)}"
            self.fail(None, column, f"{problem}. {RECALCULATE}")
        if isinstance(column, int):
            self.ledger.roles.setdefault(column, None)
        else:
            self.ledger.roles[self.position(column)] = role_of(column).name
        return cells

    def untrimmed(self, column: str) -> list[str]:
        """Return a column's text as a stricter program would see it."""
        position = self.position(column)
        cells = self.text(column)
        raw = untrimmed_cells(self.path, self._delimiter) if self._delimiter else {}
        found = [raw.get(number, [])[position : position + 1] for number in self.row_numbers]
        return [
            was[0] if was and was[0].strip() == cell else cell
            for was, cell in zip(found, cells, strict=True)
        ]

    def numbers(
        self,
        column: Column,
        least: float = -math.inf,
        most: float = math.inf,
        *,
        optional: bool = False,
    ) -> Array:
        """Return a column's numbers. If they are `optional`, a missing one is NaN."""
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.text(column)):
            if optional and is_missing(cell):
                continue
            values[row] = value = self.number(cell, row, column)
            if not least <= value <= most:
                wanted = f"{least:g} or more" if value < least else f"{most:g} or less"
                wanted = wanted.replace(f"{ABOVE_ZERO:g} or more", "more than 0")
                self.fail(row, column, f"{cell} is out of range. Give {wanted}")
        if example := doubtful_decimal(self.peek(column), values):
            self.ledger.cautions.append(
                f'{example} in "{self.heading(column)}" is read as a decimal, though the other '
                "numbers are whole and far larger. If it has a thousands separator, remove that."
            )
        return values

    def holds_percentages(self, column: Column, fix: str) -> bool:
        """The heading and a value over 1 must both say so, since a workbook stores 25% as 0.25.

        `fix` is the advice for a column where just the heading does.
        """
        if not says_percent(self.heading(column)):
            return False
        for row, cell in enumerate(self.peek(column)):
            if looks_numeric(cell) and self.number(cell, row, column) > 1:
                return True
        self.ledger.cautions.append(
            f'no value of "{self.heading(column)}" is over 1, so they are taken as proportions. If '
            f"they are percentages, {fix}."
        )
        return False

    def chances(self, column: Column) -> Array:
        """Return numbers from 0 to 1."""
        if not self.holds_percentages(column, fix="divide them by 100"):
            return self.numbers(column, 0, 1)
        self.ledger.units[self.position(column)] = "percent"
        return self.numbers(column, 0, 100) / 100

    def expect_counts(self, column: Column) -> None:
        """A count of "10,000" shows the decimal mark of a file that has commas between its cells."""
        self._numerals.learn_from_counts(self.peek(column))

    def unread(self) -> list[int]:
        """Return the columns that have a heading, and have not been read."""
        return [at for at, name in enumerate(self.headings) if name and at not in self.ledger.roles]

    def wholes(self, column: Column, least: int = 0, most: int = 10**15) -> NDArray[np.int64]:
        values = self.numbers(column, least, most)
        for row in np.flatnonzero(values % 1):
            self.fail(int(row), column, f"{values[row]:g} is not a whole number. Give one")
        return values.astype(np.int64)

    def number(self, cell: str, row: int, column: Column) -> float:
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

    def names(self, column: Column, known: Iterable[str] | Mapping[str, Any]) -> list[Any]:
        """Return the known name for each cell, or its value if `known` is a mapping."""
        cells = self.text(column)
        matched = {}
        match = Matcher(known)
        for row, cell in enumerate(cells):
            if cell in matched:
                continue
            matched[cell] = match(cell)
            if matched[cell] is None:
                said = "the value is missing" if is_missing(cell) else f'"{cell[:60]}" is not known'
                self.fail(row, column, f"{said}. {suggest(cell, match.values)}")
        return [matched[cell] for cell in cells]

    def leave_out(
        self,
        rows: Iterable[int],
        reason: str,
        column: Column | None = None,
        *,
        routine: bool = False,
    ) -> None:
        """Drop rows, and count them. The reason completes "2 rows left out ...".

        Nothing is lost with a `routine` row, so even a strict reading leaves it out.
        """
        dropped = sorted(map(int, rows))
        if not dropped:
            return
        if self.choices.strict and not routine:
            problem = f"the row would be left out {reason}, and strict refuses that"
            self.fail(dropped[0], column, f"{problem}. Correct it, or remove it")
        if len(dropped) == len(self):
            self.fail(None, column, f"every row is left out {reason}. Check the table")
        self.ledger.left_out[reason] += [self.row_numbers[row] for row in dropped]
        self._drop(set(dropped))

    def _drop(self, dropped: set[int]) -> None:
        kept = [row for row in range(len(self)) if row not in dropped]
        self._rows = [self._rows[row] for row in kept]
        self.row_numbers = [self.row_numbers[row] for row in kept]

    def prepare(self, measured: Sequence[int] = ()) -> None:
        """Leave the rows of data that the user selected. Totals are sought in `measured` columns."""
        for wanted in self.choices.columns.values():
            if wanted != NO_COLUMN:
                self._headed(wanted)
        if measured:
            self._leave_out_what_is_not_data(measured)
        for row, cells in enumerate(self._rows):
            if any(cell not in ("", UNCALCULATED) for cell in cells[len(self.headings) :]):
                self.fail(row, None, "has more cells than the header. Quote text that has commas")
        selections = [self._select(*choice) for choice in self.choices.where.items()]
        self.ledger.selection = " and ".join(selections)
        if measured and (labelled := labelled_as_summaries(self._rows)):
            where = rows_in_words([self.row_numbers[row] for row in labelled])
            self.ledger.cautions.append(
                f"a total or mean among the data is kept as data: {where}. Remove it if it is one."
            )

    def _leave_out_what_is_not_data(self, measured: Sequence[int]) -> None:
        width = len(self.headings)
        headers = [row for row, cells in enumerate(self._rows) if cells[:width] == self.headings]
        self.leave_out(headers, "as a repeated header", routine=True)
        found = rows_that_are_not_data(self._rows, measured)
        reasons = {self.row_numbers[row]: reason for row, reason in found.items()}
        for reason in sorted(set(reasons.values())):
            rows = [r for r, number in enumerate(self.row_numbers) if reasons.get(number) == reason]
            self.leave_out(rows, reason)

    def _headed(self, wanted: str) -> int:
        found = headed(self.headings, wanted)
        if len(found) > 1:
            self.fail(None, None, f'two columns could be "{wanted}". Give one its own heading')
        if not found:
            advice = suggest(wanted, filter(None, self.headings))
            self.fail(None, None, f'there is no column "{wanted}". {advice}')
        return found[0]

    def _select(self, heading: str, values: list[str]) -> str:
        column = self._headed(heading)
        cells = self.text(column)
        keys = {cell: comparable(cell) for cell in cells}
        for value in values:
            if comparable(value) not in keys.values():
                present = listed(quoted(sorted(keys)), 20)
                self.fail(None, column, f'no row has "{value}". Choose from: {present}')
        wanted = set(map(comparable, values))
        others = {row for row, cell in enumerate(cells) if keys[cell] not in wanted}
        blanks = [self.row_numbers[row] for row in others if not cells[row]]
        if blanks:
            self.ledger.cautions.append(
                f'"{self.headings[column]}" is empty in {rows_in_words(blanks)}, which the selection '
                "leaves out. If cells are merged or left blank to mean the same again, fill them."
            )
        self.ledger.unselected += len(others)
        self._drop(others)
        return f"{self.headings[column]} = {' or '.join(values)}"

    def reading(self) -> Reading:
        """Return the account, once all has been read."""
        asked = dict.fromkeys(role.name for role in self._positions)
        for role, heading in self.choices.columns.items():
            if role not in asked:
                self.fail(None, None, f'"{role}" is not a role here. {suggest(role, asked)}')
            if heading != NO_COLUMN and role not in self.ledger.roles.values():
                self.fail(None, None, f'"{heading}" cannot serve as {role} here. Leave that out')
        if example := self._numerals.grouped_example:
            self.ledger.remarks.append(f"Numbers such as {example} have thousands separators.")
        self.ledger.mind_units(self.headings)
        idle = [self.headings[column] for column in self.unread() if self.is_numeric(column)]
        source = f"{self.path.name}{self._sheet_name}"
        return self.ledger.reading(source, self.headings, len(self), idle)

    def is_numeric(self, column: Column) -> bool:
        recorded = (cell for cell in self.peek(column) if not is_unrecorded(cell))
        cells = list(islice(recorded, _CELLS_TO_JUDGE))
        return sum(map(looks_numeric, cells)) > len(cells) / 2


def read_table(
    source: "str | os.PathLike[str] | pd.DataFrame",
    *columns: Role | str | tuple[Role, ...],
    sheet: str | None = None,
    choices: Choices | None = None,
    measured: Sequence[Role | str] = (),
) -> Table:
    """Read a CSV, TSV, xlsx or Parquet file that has these columns, and perhaps others.

    Of a tuple of roles, one is enough. With `measured` columns, totals and notes are left out.
    """
    choices = choices or Choices(sheet=sheet)
    needs = [column if isinstance(column, tuple) else [role_of(column)] for column in columns]
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))  # noqa: PTH111 - Path.expanduser can raise.
        found, header = find_table(path, first_rows(path, choices.sheet), needs, choices)
    else:
        path = Path("the table")
        found = sheet_of(source.columns, source.itertuples(index=False))
        _, header = find_table(path, [found._replace(rows=found.rows[:1])], needs, choices)
    table = Table(path, found, header, choices)
    table.prepare([at for role in measured for at in table.matches(role)])
    return table
