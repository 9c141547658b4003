"""A table's cells as text: which column plays each role, and which rows are data."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from ibmcarp.errors import InputError
from ibmcarp.formats.cells import cell_at
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.footers import Footers
from ibmcarp.formats.header import headings_and_body
from ibmcarp.formats.headings import (
    NO_COLUMN,
    Role,
    candidates,
    folded,
    headed,
    positions,
    role_of,
    unit_in,
)
from ibmcarp.formats.matching import comparable
from ibmcarp.formats.reading import Ledger, first_few, quoted, rows_in_words
from ibmcarp.formats.sheets import RECALCULATE, UNCALCULATED, Sheet, untrimmed_cells
from ipmref.scenario import suggest

Column = Role | str | int  # a role, or a position

_MOST_VALUES_LISTED = 20


class TextTable:
    """Columns of text under a header, with a ledger of what is read and left out.

    A `row` is a position among the rows that are left. `row_numbers` has their numbers in the file.
    """

    def __init__(self, path: Path, sheet: Sheet, header: int, choices: Choices) -> None:
        self.path = path
        self.choices = choices
        self.ledger = Ledger()
        self._sheet_name = ""  # as it follows the file's name in a message
        if sheet.name:
            self._sheet_name = f', sheet "{sheet.name}"'
        self._delimiter = sheet.delimiter
        self._positions: dict[Role, list[int]] = {}  # of each role that has been asked for
        self.headings, body = headings_and_body(sheet, header)
        if not body:
            self.fail(None, None, "it has a header and no rows. Add its data")
        while not self.headings[-1]:
            self.headings = self.headings[:-1]
        self.row_numbers = [number for number, _ in body]
        self._rows = [cells for _, cells in body]

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, row: int | None, column: Column | None) -> str:
        """Return the file, and the row and column if they are given, as a message names them."""
        where = f"{self.path}{self._sheet_name}"
        if row is not None:
            where += f", row {self.row_numbers[row]}"
        if column is not None:
            where += f', column "{self.heading(column)}"'
        return where

    def fail(self, row: int | None, column: Column | None, problem: str) -> NoReturn:
        if not problem.endswith((".", "?")):
            problem += "."
        raise InputError(f"{self.place(row, column)}: {problem}")

    def refuse_any(self, is_wrong: NDArray[np.bool_], column: Column | None, problem: str) -> None:
        """Fail at the first row that is wrong, if there is one."""
        if is_wrong.any():
            self.fail(int(is_wrong.argmax()), column, problem)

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
        others = set()
        for columns in candidates(self.headings, role, self.choices.columns):
            others.update(columns)
        others.difference_update(self.matches(role))
        return [self.headings[at] for at in sorted(others)]

    def dismiss(self, role: Role) -> None:
        """Let no column play a role, whatever its heading."""
        self._positions[role] = []

    def is_chosen(self, role: Role) -> bool:
        """Say whether the user named this role's column."""
        return role.name in self.choices.columns

    def position(self, column: Column) -> int:
        """Return where a column is, or fail unless exactly one could play its role."""
        if isinstance(column, int):
            return column
        found = self.matches(column)
        if len(found) == 1:
            return found[0]
        role = role_of(column).name
        headings = [self.headings[at] for at in found]
        if found:
            problem = f'two columns could be "{role}"'
            how = self.choices.how_to_name(role, headings[0])
        else:
            problem = f'there is no column "{role}"'
            how = self.choices.how_to_name(role)
        can_be_named = self.choices.given_in is not None and len(set(headings)) == len(headings)
        if can_be_named:
            self.fail(None, None, f"{problem}. Say which it is, with {how}")
        self.fail(None, None, f"{problem}. Give exactly one")

    def heading(self, column: Column) -> str:
        return self.headings[self.position(column)]

    def unit(self, role: Role) -> str | None:
        """Return the unit that the heading states."""
        if role.units is None:
            return None
        heading = self.heading(role)
        unit = unit_in(heading, role.units)
        is_usual = folded(heading) in map(folded, role.headings.split())
        if is_usual and unit and len(unit) == 1:  # L_m is the length at marking.
            return None
        return unit

    def note_role(self, column: Column, role: str | None) -> None:
        """Count a column as used, under this name in the account."""
        self.ledger.roles[self.position(column)] = role

    def note_unit(self, role: Role, words: str) -> None:
        self.ledger.units[self.position(role)] = words

    def peek(self, column: Column) -> list[str]:
        """Return a column's text, without counting it as used."""
        position = self.position(column)
        return [cell_at(cells, position) for cells in self._rows]

    def text(self, column: Column) -> list[str]:
        """Return a column's text, and count it as used."""
        cells = self.peek(column)
        if UNCALCULATED in cells:
            rows = [row for row, cell in enumerate(cells) if cell == UNCALCULATED]
            problem = f"formulas have no stored value in {self._in_words(rows)}"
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
        if not self._delimiter:
            return cells
        as_written = untrimmed_cells(self.path, self._delimiter)
        for row, number in enumerate(self.row_numbers):
            written = as_written.get(number, [])
            if position < len(written) and written[position].strip() == cells[row]:
                cells[row] = written[position]
        return cells

    def unread(self) -> list[int]:
        """Return the columns that have a heading, and have not been read."""
        return [at for at, name in enumerate(self.headings) if name and at not in self.ledger.roles]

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

    def _in_words(self, rows: Iterable[int]) -> str:
        """Name some rows by their numbers in the file."""
        return rows_in_words([self.row_numbers[row] for row in rows])

    def _drop(self, dropped: set[int]) -> None:
        kept = [row for row in range(len(self)) if row not in dropped]
        self._rows = [self._rows[row] for row in kept]
        self.row_numbers = [self.row_numbers[row] for row in kept]

    def prepare(self, measured: Sequence[int] = (), *, of_pairs: bool = False) -> None:
        """Leave the rows of data that the user selected. Totals are sought in `measured` columns."""
        for wanted in self.choices.columns.values():
            if wanted != NO_COLUMN:
                self.column_headed(wanted)  # It refuses a heading that is not there.
        in_doubt = []
        if measured:
            in_doubt = self._leave_out_what_is_not_data(measured, of_pairs)
        self._require_headings_for_all_cells()
        selections = []
        for heading, values in self.choices.where.items():
            selections.append(self._select(heading, values))
        self.ledger.selection = " and ".join(selections)
        self._mind_summaries_kept(in_doubt)

    def _require_headings_for_all_cells(self) -> None:
        width = len(self.headings)
        for row, cells in enumerate(self._rows):
            if any(cell not in ("", UNCALCULATED) for cell in cells[width:]):
                self.fail(row, None, "has more cells than the header. Quote text that has commas")

    def _mind_summaries_kept(self, numbers: list[int]) -> None:
        """`numbers` are those of rows in the file, which the selection may have left out."""
        kept = sorted(set(numbers).intersection(self.row_numbers))
        if kept:
            self.ledger.cautions.append(
                "what could be a total, a mean or another statistic is kept as data: "
                f"{rows_in_words(kept)}. Remove any that is one."
            )

    def _leave_out_what_is_not_data(self, measured: Sequence[int], of_pairs: bool) -> list[int]:
        """Return the numbers in the file of the rows that are kept in doubt."""
        width = len(self.headings)
        headers = [row for row, cells in enumerate(self._rows) if cells[:width] == self.headings]
        self.leave_out(headers, "as a repeated header", routine=True)
        found = Footers(self._rows, measured, of_pairs=of_pairs)
        # Leaving rows out moves the others, so they are known here by their numbers in the file.
        kept_in_doubt = []
        for row in found.kept_in_doubt():
            if not self._is_asked_for(row, found):
                kept_in_doubt.append(self.row_numbers[row])
        guessed = list(filter(self._is_selected, found.left_out_in_doubt))
        if guessed:
            self.ledger.cautions.append(
                "what stands under a total or mean is taken for more statistics: "
                f"{self._in_words(guessed)}. If any is data, remove the summaries above it."
            )
        groups = defaultdict(set)
        for row, reason in found.left_out.items():
            if not self._is_asked_for(row, found):
                groups[reason, self._is_selected(row)].add(self.row_numbers[row])
        for (reason, is_selected), numbers in sorted(groups.items()):
            rows = [row for row, number in enumerate(self.row_numbers) if number in numbers]
            self.leave_out(rows, reason, routine=not is_selected)
        return kept_in_doubt

    def _is_selected(self, row: int) -> bool:
        for heading, values in self.choices.where.items():
            cell = cell_at(self._rows[row], self.column_headed(heading))
            if comparable(cell) not in map(comparable, values):
                return False
        return True

    def _is_asked_for(self, row: int, found: Footers) -> bool:
        """Totals are the data of a user who selects them by their label, as with sex = "total"."""
        if row not in found.labels or not self._is_selected(row):
            return False
        return found.labels[row].column in map(self.column_headed, self.choices.where)

    def column_headed(self, wanted: str) -> int:
        """Return the position of the one column under a heading that the user gave."""
        found = headed(self.headings, wanted)
        if len(found) > 1:
            self.fail(None, None, f'two columns could be "{wanted}". Give one its own heading')
        if not found:
            advice = suggest(wanted, filter(None, self.headings))
            self.fail(None, None, f'there is no column "{wanted}". {advice}')
        return found[0]

    def _select(self, heading: str, values: list[str]) -> str:
        """Keep the rows that have one of these values. Return the selection, in words."""
        column = self.column_headed(heading)
        cells = self.text(column)
        keys = {cell: comparable(cell) for cell in cells}
        for value in values:
            if comparable(value) not in keys.values():
                present = first_few(quoted(sorted(keys)), _MOST_VALUES_LISTED)
                self.fail(None, column, f'no row has "{value}". Choose from: {present}')
        wanted = set(map(comparable, values))
        others = {row for row, cell in enumerate(cells) if keys[cell] not in wanted}
        blanks = [row for row in others if not cells[row]]
        if blanks:
            self.ledger.cautions.append(
                f'"{self.headings[column]}" is empty in {self._in_words(blanks)}, which the '
                "selection leaves out. If cells are merged or left blank to mean the same again, "
                "fill them."
            )
        self.ledger.unselected += len(others)
        self._drop(others)
        return f"{self.headings[column]} = {' or '.join(values)}"

    def _require_chosen_columns_read(self) -> None:
        asked = dict.fromkeys(role.name for role in self._positions)
        for role, heading in self.choices.columns.items():
            if role not in asked:
                self.fail(None, None, f'"{role}" is not a role here. {suggest(role, asked)}')
            if heading != NO_COLUMN and role not in self.ledger.roles.values():
                self.fail(None, None, f'"{heading}" cannot serve as {role} here. Leave that out')
