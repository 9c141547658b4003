"""Whether a cell holds the sum, the mean or another statistic of a column's numbers."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ibmcarp.formats.cells import decimal_marks_to_try, looks_numeric, plain_with

_SUM_TOLERANCE = 1e-4  # relative, since a total can be rounded
_FLOAT_TOLERANCE = 1e-9  # relative


def _spreads(values: list[float]) -> list[float]:
    return [statistics.stdev(values), statistics.pstdev(values)]


def _standard_error(values: list[float]) -> list[float]:
    return [statistics.stdev(values) / math.sqrt(len(values))]


def _variation(values: list[float]) -> list[float]:
    mean = statistics.fmean(values)
    if mean == 0:
        return []
    cv = statistics.stdev(values) / mean
    return [cv, 100 * cv]


# Each value that a word can mean. These words could as well be places or names.
DOUBTFUL_WORDS: dict[str, Callable[[list[float]], list[float]]] = {
    "sd": _spreads,
    "std": _spreads,
    "se": _standard_error,
    "cv": _variation,
    "min": lambda values: [min(values)],
    "minimum": lambda values: [min(values)],
    "max": lambda values: [max(values)],
    "maximum": lambda values: [max(values)],
    "median": lambda values: [statistics.median(values)],
    "range": lambda values: [max(values) - min(values)],
    "count": lambda values: [len(values)],
    "n": lambda values: [len(values)],
}


class _Numbers(NamedTuple):
    """A cell and its column, as read with one decimal mark."""

    value: float
    decimals: int  # that the cell is written with
    column: list[float]

    def is_rounding_of(self, exact: float) -> bool:
        """Say whether the cell is within half a unit, in its last decimal, of a value."""
        rounding = 0.5 * 10.0**-self.decimals
        return abs(self.value - exact) <= rounding + _FLOAT_TOLERANCE * abs(self.value)


def _readings(cell: str, column: Sequence[str]) -> Iterator[_Numbers]:
    """Yield each way to read the numbers. The file's decimal mark is not yet known."""
    numerals = list(filter(looks_numeric, column))
    if not numerals or not looks_numeric(cell):
        return
    for mark in decimal_marks_to_try([cell, *numerals]):
        text = plain_with(mark, cell)
        value = float(text)
        _, _, decimals = text.partition(".")
        values = [float(plain_with(mark, numeral)) for numeral in numerals]
        if math.isfinite(value + sum(map(abs, values))):
            yield _Numbers(value, len(decimals), values)


def is_sum(cell: str, column: Sequence[str]) -> bool:
    for numbers in _readings(cell, column):
        total = sum(numbers.column)
        if total > 0 and math.isclose(numbers.value, total, rel_tol=_SUM_TOLERANCE):
            return True
    return False


def is_mean(cell: str, column: Sequence[str]) -> bool:
    readings = _readings(cell, column)
    return any(numbers.is_rounding_of(statistics.fmean(numbers.column)) for numbers in readings)


def is_count(cell: str, column: Sequence[str]) -> bool:
    return any(numbers.value == len(numbers.column) for numbers in _readings(cell, column))


def is_what_a_word_says(word: str, cell: str, column: Sequence[str]) -> bool:
    """`word` is one of `DOUBTFUL_WORDS`."""
    for numbers in _readings(cell, column):
        if len(numbers.column) < 2:
            return False
        meanings = DOUBTFUL_WORDS[word](numbers.column)
        if any(map(numbers.is_rounding_of, meanings)):
            return True
    return False
