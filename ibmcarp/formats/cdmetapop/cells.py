"""A cell of one of the program's files, which knows where it is."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import NoReturn

from ibmcarp.errors import InputError
from ibmcarp.words import listed

_MOST_ROWS_LISTED = 8
_MOST_SHOWN = 60  # characters of a cell
_GREATEST = 1e15


@dataclass(frozen=True)
class Cell:
    """Its text can hold a value for each period, between "|", and for each sex, between "~"."""

    text: str
    file: str
    row: int
    column: str

    @property
    def is_off(self) -> bool:
        """N turns a rate off."""
        return self.text == "N"

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self.file}, row {self.row}, column {self.column}: {problem}.")

    def refuse(self, feature: str, fix: str) -> NoReturn:
        self.fail(f"{self.shown} asks for {feature}, which cannot be imported. {fix}")

    @property
    def shown(self) -> str:
        return f'"{self.text[:_MOST_SHOWN]}"'

    def split(self, mark: str) -> list["Cell"]:
        return [replace(self, text=part.strip()) for part in self.text.split(mark)]

    def part(self, mark: str, position: int, count: int, of_what: str) -> "Cell":
        """Return one of `count` values, or the only one."""
        if mark not in self.text:
            return self
        parts = self.split(mark)
        if len(parts) != count:
            self.fail(
                f'there are {len(parts)} values between "{mark}". Give one, or {count}: {of_what}'
            )
        return parts[position]

    def number(self, least: float = -_GREATEST, most: float = _GREATEST) -> float:
        try:
            value = float(self.text)
        except ValueError:
            value = math.nan
        if math.isnan(value):
            if not self.text:
                self.fail("the value is missing. Fill it in")
            self._require_one_value()
            self.fail(f"{self.shown} is not a number. Give one, such as 0.25")
        if not least <= value <= most:
            self.fail(f"{self.text} is out of range. Give from {least:g} to {most:g}")
        return value

    def whole(self, least: int = 0, most: float = _GREATEST) -> int:
        value = self.number(least, most)
        if value % 1:
            self.fail(f"{self.text} is not a whole number. Give one")
        return int(value)

    def word(self, known: Collection[str]) -> str:
        if self.text not in known:
            self._require_one_value()
            self.fail(f"{self.shown} is not known. Give one of {', '.join(known)}")
        return self.text

    def _require_one_value(self) -> None:
        for mark, kind in (("|", "year"), ("~", "sex")):
            if mark in self.text:
                self.fail(f"the program does not take this column by {kind}. Give one value")

    def is_yes(self) -> bool:
        return self.word(("Y", "N")) == "Y"


Row = dict[str, Cell]


class Notes:
    """What the user should know of some cells. The rows that share a note are put together."""

    def __init__(self) -> None:
        self._rows: dict[tuple[str, str, str], set[int]] = {}

    def add(self, cell: Cell, text: str) -> None:
        self._rows.setdefault((cell.file, cell.column, text), set()).add(cell.row)

    def messages(self) -> list[str]:
        return [
            f"{file}, {_rows_text(rows)}, column {column}: {text}"
            for (file, column, text), rows in self._rows.items()
        ]


def _rows_text(rows: Iterable[int]) -> str:
    numbers = [str(row) for row in sorted(rows)]
    if len(numbers) == 1:
        return f"row {numbers[0]}"
    return f"rows {listed(numbers, _MOST_ROWS_LISTED)}"
