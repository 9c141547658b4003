"""Numbers as they are written in cells, and the marks for a missing one."""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from itertools import chain

from ipmref.scenario import Array

MOST_EXACT = 10**15  # A float holds every whole number up to this.

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
_DASHES = {"-", "--", "\u2013", "\u2014"}
_ABBREVIATIONS = {"nd", "n.d.", "n.a.", "nr", "nat", "unk"}
_SPREADSHEET_ERRORS = {"#div/0!", "#value!", "#num!"}
_UNRECORDED = {".", "?", "unknown", "missing", *_DASHES, *_ABBREVIATIONS, *_SPREADSHEET_ERRORS}

_MINUS_SIGN = "\u2212"
NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# Such as 1,234 or 1.234, whose mark could be a decimal one or a thousands separator.
_DOUBTFUL = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# With thousands separators, such as 1 234, 1,234,567 or 1.234,5.
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}(?P<separator>[.,' \xa0\u202f])[0-9]{3}"
    r"(?:(?P=separator)[0-9]{3})*"
    r"(?:(?!(?P=separator))[.,][0-9]+)?"
)
_START_OF_A_NUMBER = re.compile(r"[-+<>=\u2264\u2265(\[~. ]*[0-9]")
_LARGE = 100  # Beside whole numbers of this size, a smaller decimal is out of place.


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_unrecorded(cell: str) -> bool:
    """Say whether a measurement is missing. A dash or a dot marks that too."""
    return is_missing(cell) or cell.casefold() in _UNRECORDED


def looks_numeric(cell: str) -> bool:
    text = cell.replace(_MINUS_SIGN, "-")
    return bool(NUMBER.fullmatch(text.replace(",", ".")) or _GROUPED.fullmatch(text))


def has_percent_sign(cell: str) -> bool:
    return cell.endswith("%") and looks_numeric(cell[:-1].strip())


def starts_as_a_number(cell: str) -> bool:
    """A bin does, such as 30-40 or <30."""
    return bool(_START_OF_A_NUMBER.match(cell))


def cell_at(cells: Sequence[str], column: int) -> str:
    """A row can stop short of its last columns."""
    return cells[column] if column < len(cells) else ""


def count_filled(cells: Sequence[str]) -> int:
    return len(cells) - cells.count("")


def doubtful_decimal(cells: Sequence[str], values: Array) -> str | None:
    """Return a cell such as 1.500 that was read as 1.5, among whole numbers such as 900."""
    if not (values >= _LARGE).any():
        return None
    marked = [row for row, cell in enumerate(cells) if "." in cell or "," in cell]
    if not marked:
        return None
    if all(_DOUBTFUL.fullmatch(cells[row]) and values[row] < _LARGE for row in marked):
        return cells[marked[0]]
    return None


def decimal_marks_to_try(numerals: Sequence[str]) -> str:
    """Return both marks if they would give other numbers, and else the point."""
    if any(map(_DOUBTFUL.fullmatch, numerals)):
        return ".,"
    return "."


def plain_with(decimal_mark: str, numeral: str) -> str:
    """Return a number with no thousands separator, and with a decimal point.

    The `decimal_mark` decides only for a number such as 1,234.
    """
    text = numeral.replace(_MINUS_SIGN, "-")
    grouped = _GROUPED.fullmatch(text)
    if grouped:
        is_decimal = grouped["separator"] == decimal_mark and _DOUBTFUL.fullmatch(text)
        if not is_decimal:
            text = text.replace(grouped["separator"], "")
    return text.replace(",", ".")


class Numerals:
    """How one file writes its numbers."""

    def __init__(self, delimiter: str, rows: Sequence[Sequence[str]]) -> None:
        self._delimiter = delimiter  # none for a workbook or a DataFrame
        self._rows = rows
        self.grouped_example: str | None = None  # the first that had a thousands separator

    def value(self, cell: str) -> float:
        """Raises ValueError, with the problem and its fix."""
        if has_percent_sign(cell):
            raise ValueError(f'{cell} has a % sign. Remove those signs, and put "%" in the heading')
        text = self.plain(cell)
        if not NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise ValueError(f'"{cell[:60]}" is not a number. Write digits alone, such as 12.5')
        return float(text)

    def learn_from_counts(self, counts: Sequence[str]) -> None:
        """A count is whole, so the comma of "10,000" shows that the decimal mark is a point."""
        is_grouped = any("," in cell and _DOUBTFUL.fullmatch(cell) for cell in counts)
        if is_grouped and self._delimiter == "," and not self._decimal_marks:
            self._decimal_marks.add(".")

    def plain(self, cell: str) -> str:
        """Return a number with no thousands separator, and with a decimal point."""
        text = cell.replace(_MINUS_SIGN, "-")
        grouped = _GROUPED.fullmatch(text)
        if grouped:
            is_decimal = _DOUBTFUL.fullmatch(text) is not None and self._is_decimal(text)
            if not is_decimal:
                text = text.replace(grouped["separator"], "")
                if self.grouped_example is None:
                    self.grouped_example = cell
        return text.replace(",", ".")

    def _is_decimal(self, text: str) -> bool:
        """Say whether a number such as 1,234 is a decimal. Raises ValueError if nothing shows it.

        Judge by the file's other numbers, and else by the convention of its delimiter.
        """
        mark = text[-4]  # Three digits follow it.
        if mark == "." and self._delimiter in ("", ","):
            return True
        if self._decimal_marks == {mark}:
            return True
        conventional_mark = "," if self._delimiter == ";" else "."
        if not self._decimal_marks and mark == conventional_mark:
            return True
        # A workbook's points are not its author's, and semicolons suggest decimal commas.
        points_can_mislead = mark == "," and self._delimiter in ("", ";")
        if len(self._decimal_marks) == 1 and not points_can_mislead:
            return False
        whole = text.replace(mark, "")
        decimal = self._as_a_sure_decimal(text, mark)
        raise ValueError(
            f"{text} could be a decimal or {whole}. Write it as {whole}, or else as {decimal}"
        )

    def _as_a_sure_decimal(self, text: str, mark: str) -> str:
        """Return the same decimal with more or fewer than three digits after its mark."""
        if text.endswith("0"):
            decimal = text.rstrip("0").rstrip(mark)
        else:
            decimal = f"{text}0"
        if self._delimiter == ",":
            return decimal.replace(",", ".")
        return decimal

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks of the file's numbers that leave no doubt."""
        distinct_cells = set(chain.from_iterable(self._rows))
        marks = set()
        for cell in distinct_cells:
            if _DOUBTFUL.fullmatch(cell) or not looks_numeric(cell):
                continue
            grouped = _GROUPED.fullmatch(cell)
            if grouped and grouped["separator"] == ".":
                marks.add(",")
            elif grouped and grouped["separator"] == ",":
                marks.add(".")
            else:
                marks.update(mark for mark in ".," if mark in cell)
        return marks
