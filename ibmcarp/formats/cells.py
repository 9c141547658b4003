"""Numbers as they are written in cells, and the marks for a missing one."""

import math
import re
from collections.abc import Sequence
from functools import cached_property

from ipmref.scenario import Array

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
_UNRECORDED = {".", "-", "--", "\u2013", "\u2014", "?", "nd", "n.d.", "n.a.", "nr", "nat", "unk"}
_UNRECORDED |= {"unknown", "missing", "#div/0!", "#value!", "#num!"}
NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_DOUBTFUL = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # such as 1,234 or 1.234
# Such as 1 234, 1,234,567 or 1.234,5.
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}([.,' \xa0\u202f])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?"
)


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_unrecorded(cell: str) -> bool:
    """Say whether a measurement is missing. A dash or a dot marks that too."""
    return is_missing(cell) or cell.casefold() in _UNRECORDED


def looks_numeric(cell: str) -> bool:
    text = cell.replace("\u2212", "-")
    return bool(NUMBER.fullmatch(text.replace(",", ".")) or _GROUPED.fullmatch(text))


def doubtful_decimal(cells: Sequence[str], values: Array) -> str | None:
    """Return a cell such as 1.500 that was read as 1.5, among whole numbers such as 900."""
    if not (values >= 100).any():
        return None
    marked = [row for row, cell in enumerate(cells) if "." in cell or "," in cell]
    if marked and all(_DOUBTFUL.fullmatch(cells[row]) and values[row] < 100 for row in marked):
        return cells[marked[0]]
    return None


class Numerals:
    """How one file writes its numbers."""

    def __init__(self, delimiter: str, rows: Sequence[Sequence[str]]) -> None:
        self._delimiter = delimiter  # none for a workbook or a DataFrame
        self._rows = rows
        self.grouped_example: str | None = None  # the first that had a thousands separator

    def value(self, cell: str) -> float:
        """Raises ValueError, with the problem and its fix."""
        text = self.plain(cell)
        if not NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise ValueError(f'"{cell[:60]}" is not a number. Write digits alone, such as 12.5')
        return float(text)

    def learn_from_counts(self, counts: Sequence[str]) -> None:
        is_grouped = any("," in cell and _DOUBTFUL.fullmatch(cell) for cell in counts)
        if is_grouped and self._delimiter == "," and not self._decimal_marks:
            self._decimal_marks.add(".")

    def plain(self, cell: str) -> str:
        """Return a number with no thousands separator, and with a decimal point."""
        text = cell.replace("\u2212", "-")
        grouped = _GROUPED.fullmatch(text)
        if grouped and not (_DOUBTFUL.fullmatch(text) and self._is_decimal(text)):
            text = text.replace(grouped[1], "")
            self.grouped_example = self.grouped_example or cell
        return text.replace(",", ".")

    def _is_decimal(self, text: str) -> bool:
        """Judge by the file's other numbers, and else by the convention of its delimiter."""
        mark = text[-4]
        if mark == "." and self._delimiter in ("", ","):
            return True
        if self._decimal_marks == {mark}:
            return True
        if not self._decimal_marks and (mark == ",") == (self._delimiter == ";"):
            return True
        # A workbook's points are not its author's, and semicolons suggest decimal commas.
        points_can_mislead = mark == "," and self._delimiter in ("", ";")
        if len(self._decimal_marks) == 1 and not points_can_mislead:
            return False
        whole = text.replace(mark, "")
        decimal = text.rstrip("0").rstrip(mark) if text.endswith("0") else f"{text}0"
        if self._delimiter == ",":
            decimal = decimal.replace(",", ".")
        raise ValueError(
            f"{text} could be a decimal or {whole}. Write it as {whole}, or else as {decimal}"
        )

    @cached_property
    def _decimal_marks(self) -> set[str]:
        marks = set()
        for cell in {cell for cells in self._rows for cell in cells}:
            if _DOUBTFUL.fullmatch(cell) or not looks_numeric(cell):
                continue
            grouped = _GROUPED.fullmatch(cell)
            if grouped and grouped[1] in ".,":
                marks.add("," if grouped[1] == "." else ".")
            else:
                marks.update(mark for mark in ".," if mark in cell)
        return marks
