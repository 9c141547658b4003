"""The one reader of users' tables. It never drops a row or guesses at a value."""

import math
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ibmcarp.errors import InputError, InputWarning
from ibmcarp.formats.sheets import Row, Sheet, read_sheets, sheet_of, untrimmed_cells
from ipmref.model.base import Array, suggest

if TYPE_CHECKING:
    import pandas as pd

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # such as 1,234 or 1.234
_UNIT = re.compile(r"(.+?)[\s_.]*(?:[(\[]\s*([^()\[\]]+?)\s*[)\]]|[\s_.](mm|cm|m|in|g|kg|lb)\.?)")
_HEADER_WITHIN = 50
ABOVE_ZERO = 1e-300


def folded(name: str) -> str:
    """Return a name without the case, blanks and joiners that people vary."""
    return re.sub(r"[\s_\-\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())


def _heading(cell: str) -> tuple[str, str | None]:
    """Return a heading's name, and the unit that follows it, as in "Length (mm)"."""
    found = _UNIT.fullmatch(cell.casefold())
    name, unit = (found[1], found[2] or found[3]) if found else (cell, None)
    return folded(name).replace(".", "").strip("#:*"), unit


class Table:
    """Columns of text under a header, read by name as numbers or names.

    A column's name may list alternatives, as in "count|n".
    """

    def __init__(self, path: Path, sheet: Sheet, header: int) -> None:
        self.path, self._delimiter = path, sheet.delimiter
        self._source = f'{path}, sheet "{sheet.name}"' if sheet.name else str(path)
        headings, body = sheet.rows[header][1], sheet.rows[header + 1 :]
        if not body:
            raise InputError(f"{self._source} has a header and no rows. Add its data.")
        if sheet.delimiter and _has_row_names(headings, body):
            headings = ["", *headings]
        while not headings[-1]:
            headings = headings[:-1]
        self.headings, self.row_numbers = headings, [number for number, _ in body]
        self._rows = [cells for _, cells in body]
        for row, cells in enumerate(self._rows):
            if any(cells[len(headings) :]):
                self.fail(row, None, "has more cells than the header. Quote text that has commas")

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, row: int | None, column: str | int | None) -> str:
        where = self._source if row is None else f"{self._source}, row {self.row_numbers[row]}"
        return where if column is None else f'{where}, column "{self.headings[self._at(column)]}"'

    def fail(self, row: int | None, column: str | int | None, problem: str) -> NoReturn:
        raise InputError(
            f"{self.place(row, column)}: {problem.removesuffix('.')}{'.' * (problem[-1] != '?')}"
        )

    def has(self, column: str) -> bool:
        return bool(_positions(self.headings, column))

    def heading(self, column: str | int) -> str:
        return self.headings[self._at(column)]

    def unit(self, column: str | int) -> str | None:
        return _heading(self.heading(column))[1]

    def text(self, column: str | int) -> list[str]:
        position = self._at(column)
        return [cells[position] if position < len(cells) else "" for cells in self._rows]

    def untrimmed(self, column: str) -> list[str]:
        """Return a column's text as a stricter program would see it."""
        position, cells = self._at(column), self.text(column)
        raw = untrimmed_cells(self.path, self._delimiter) if self._delimiter else {}
        found = [raw.get(number, [])[position : position + 1] for number in self.row_numbers]
        return [
            was[0] if was and was[0].strip() == cell else cell
            for was, cell in zip(found, cells, strict=True)
        ]

    def numbers(
        self,
        column: str | int,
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
        return values

    def wholes(self, column: str | int, least: int = 0, most: int = 10**15) -> NDArray[np.int64]:
        values = self.numbers(column, least, most)
        for row in np.flatnonzero(values % 1):
            self.fail(int(row), column, f"{values[row]:g} is not a whole number. Give one")
        return values.astype(np.int64)

    def number(self, cell: str, row: int, column: str | int) -> float:
        if is_missing(cell):
            self.fail(row, column, "the value is missing. Fill it in, or remove the row")
        text = cell.replace("\u2212", "-")
        if _GROUPED.fullmatch(text) and not self._is_decimal_mark(text[-4]):
            plain = re.sub("[.,]", "", text)
            self.fail(
                row, column, f"{cell} could be a decimal or {plain}. Write it as {plain} or {cell}0"
            )
        text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            self.fail(
                row, column, f'"{cell[:60]}" is not a number. Write digits alone, such as 12.5'
            )
        return float(text)

    def names(self, column: str | int, known: Iterable[str] | Mapping[str, Any]) -> list[Any]:
        """Return the known name for each cell, or its value if `known` is a mapping."""
        cells = self.text(column)
        matched = {}
        match = Matcher(known)
        for row, cell in enumerate(cells):
            if cell not in matched:
                if (found := match(cell)) is None:
                    said = (
                        "the value is missing"
                        if is_missing(cell)
                        else f'"{cell[:60]}" is not known'
                    )
                    self.fail(row, column, f"{said}. {suggest(cell, match.values)}")
                matched[cell] = found
        return [matched[cell] for cell in cells]

    def _at(self, column: str | int) -> int:
        if isinstance(column, int):
            return column
        positions = _positions(self.headings, column)
        if len(positions) != 1:
            problem = "two columns could be" if positions else "there is no column"
            self.fail(None, None, f'{problem} "{column.split("|")[0]}". Give exactly one')
        return positions[0]

    def _is_decimal_mark(self, mark: str) -> bool:
        """Judge by the file's other numbers, and else by the convention of its delimiter."""
        if mark == "." and self._delimiter in ("", ","):
            return True
        if self._decimal_marks:
            return self._decimal_marks == {mark}
        return self._delimiter == ";" if mark == "," else self._delimiter != ";"

    @cached_property
    def _decimal_marks(self) -> set[str]:
        plain = (c for cells in self._rows for c in cells if not _GROUPED.fullmatch(c))
        numbers = (c for c in plain if _NUMBER.fullmatch(c.replace(",", ".")))
        return {mark for cell in numbers for mark in ".," if mark in cell}


class Matcher:
    """Finds a known name exactly, or else without regard to case and blanks if that is unique."""

    def __init__(self, known: Iterable[str] | Mapping[str, Any]) -> None:
        self.values = dict(known) if isinstance(known, Mapping) else {name: name for name in known}
        self._loose: dict[str, list[Any]] = {}
        for name, value in self.values.items():
            self._loose.setdefault(folded(name), []).append(value)

    def __call__(self, name: str) -> Any:
        loose = self._loose.get(folded(name), [])
        return self.values.get(name, loose[0] if len(set(loose)) == 1 else None)


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def _positions(headings: Sequence[str], column: str) -> list[int]:
    """Return where the first of the alternative names that is present stands."""
    for name in column.split("|"):
        if found := [
            i for i, cell in enumerate(headings) if _heading(cell)[0] == _heading(name)[0]
        ]:
            return found
    return []


def _has_row_names(headings: list[str], body: list[Row]) -> bool:
    """R's write.table gives each row a name, and the header no cell for them."""
    longer = all(len(cells) == len(headings) + 1 for _, cells in body)
    if not longer or not any(cells[-1] for _, cells in body):
        return False
    names = [cells[0] for _, cells in body]
    # Numbers other than 1, 2, 3... could as well be the whole parts of decimals with commas.
    counted = names == [str(n + 1) for n in range(len(names))]
    return counted or (len(set(names)) == len(names) and not any(map(_NUMBER.fullmatch, names)))


def _header_of(sheet: Sheet, columns: Sequence[str]) -> int | None:
    """Return the first row that has all the columns. With none named, the first full row."""
    top = [cells for _, cells in sheet.rows[:_HEADER_WITHIN]]
    filled = [sum(map(bool, cells)) for cells in top]
    for position, cells in enumerate(top):
        wide = bool(columns) or filled[position] >= max(2, max(filled) - 1)
        if wide and all(_positions(cells, column) for column in columns):
            return position
    return None


def read_table(
    source: "str | os.PathLike[str] | pd.DataFrame", *columns: str, sheet: str | None = None
) -> Table:
    """Read a CSV, TSV, xlsx or Parquet file that has these columns, and perhaps others."""
    if not isinstance(source, str | os.PathLike):
        frame = sheet_of(source.columns, source.itertuples(index=False))
        if _header_of(frame, columns) != 0:
            _no_header(Path("The table"), [frame], columns)
        return Table(Path("The table"), frame, 0)
    path = Path(os.path.expanduser(source))  # noqa: PTH111 - Path.expanduser can raise.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # The full reading repeats them.
        readings = read_sheets(path, sample=_HEADER_WITHIN)
    if sheet is not None:
        names = [reading.name for reading in readings if reading.name]
        if sheet not in names:
            raise InputError(
                f'{path} has no sheet "{sheet}". {suggest(sheet, names) if names else ""}'
            )
        readings = [readings[names.index(sheet)]]
    fits = [(r, header) for r in readings if (header := _header_of(r, columns)) is not None]
    if not fits:
        _no_header(path, readings, columns)
    if not fits[0][0].delimiter:
        if len(fits) > 1:
            names = [reading.name for reading, _ in fits]
            raise InputError(
                f"{path} has such a table on several sheets ({', '.join(names)}). Keep one, or name the sheet."
            )
        return Table(path, *fits[0])
    # With one column there is no delimiter to see, and a comma in it is a decimal comma.
    reading, header = max(fits, key=lambda f: (len(f[0].rows[f[1]][1]), f[0].delimiter == "\t"))
    return Table(path, read_sheets(path, delimiter=reading.delimiter)[0], header)


def _no_header(path: Path, readings: list[Sheet], columns: Sequence[str]) -> NoReturn:
    rows = [cells for reading in readings for _, cells in reading.rows[:_HEADER_WITHIN]]
    if not rows:
        raise InputError(f"{path} is empty. Add a header and rows.")
    best = max(
        rows, key=lambda cells: (sum(bool(_positions(cells, c)) for c in columns), len(cells))
    )
    missing = [column.split("|")[0] for column in columns if not _positions(best, column)]
    raise InputError(
        f"{path} has no {'column ' + ', '.join(missing) if missing else 'header'}. Its header "
        f"seems to be: {', '.join(best)[:200]}. Name the columns in a row above the data."
    )
