"""The statistics that people write under a column: their words, and whether a cell holds one."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.formats.cells import decimal_marks_to_try, looks_numeric, plain_with
from ipmref.scenario import Array

_SUM_TOLERANCE = 1e-4  # relative, since a total can be rounded
_FLOAT_TOLERANCE = 1e-9  # relative
_LARGEST = 1e100  # whose square is still finite


class Statistic(NamedTuple):
    """The words are patterns, in small letters. Doubtful ones could as well be places or names."""

    sure_words: str
    doubtful_words: str
    values: Callable[[Array], Iterable[float]]  # each that it can mean, of a column's numbers


def _spreads(x: Array) -> list[float]:
    """Return the standard deviations of a sample and of a population."""
    if len(x) < 2:
        return []
    return [x.std(ddof=1), x.std()]


def _variations(x: Array) -> list[float]:
    if x.mean() == 0:
        return []
    shares = [sd / x.mean() for sd in _spreads(x)]
    return shares + [100 * share for share in shares]


def _modes(x: Array) -> Array:
    values, counts = np.unique(x, return_counts=True)
    return values[(counts == counts.max()) & (counts > 1)]


def _quantiles(x: Array, share: float) -> list[float]:
    """Return those of Excel's QUARTILE.INC and QUARTILE.EXC."""
    return [float(np.quantile(x, share)), float(np.quantile(x, share, method="weibull"))]


TOTAL = Statistic("totals?|sums?|gesamt|summe", "all", lambda x: [x.sum()])
STATISTICS = (
    TOTAL,
    Statistic("means?|averages?|avg|mittelwert|moyenne|promedio", "ave", lambda x: [x.mean()]),
    Statistic("overall", "", lambda x: [x.sum(), x.mean()]),
    Statistic(
        r"sample size|(number|no\.?) (of )?fish|anzahl", "count|n", lambda x: [float(len(x))]
    ),
    Statistic(
        r"(standard|std?\.?) ?dev(iation|p|\.[sp])?|s\.d|standardabweichung", "sd|std", _spreads
    ),
    Statistic(
        r"(standard|std?\.?) ?err(or)?|s\.e(\.m)?",
        "se|sem",
        lambda x: [sd / math.sqrt(len(x)) for sd in _spreads(x)],
    ),
    Statistic("(sample )?variance", "varp?", lambda x: [sd**2 for sd in _spreads(x)]),
    Statistic("coefficient of variation", r"c\.?v", _variations),
    Statistic("", "min|minimum|smallest|shortest", lambda x: [x.min()]),
    Statistic("", "max|maximum|largest|longest", lambda x: [x.max()]),
    Statistic("", "range", lambda x: [x.max() - x.min()]),
    Statistic("", "mode", _modes),
    Statistic("", "median|q2|50%", lambda x: [float(np.median(x))]),
    Statistic("(lower|first|1st) qu(artile)?", "q1|25%", lambda x: _quantiles(x, 0.25)),
    Statistic("(upper|third|3rd) qu(artile)?", "q3|75%", lambda x: _quantiles(x, 0.75)),
    # These have too many definitions to be known by their values.
    Statistic(
        r"skew(ness)?|kurtosis|iqr|interquartile range|confidence (interval|level|limit)s?|"
        r"((lower|upper) )?(9[059] ?% ?c\.?[il]|c\.?[il]\.? ?9[059] ?%?)|(lower|upper) (9[059] ?%|c[il])",
        "ci",
        lambda x: [],
    ),
)


def _last_unit(number: str) -> float:
    """Return 0.1 for 42.3, and 1 for 4.23e2."""
    digits, _, exponent = number.casefold().partition("e")
    one_in_last_place = re.sub("[0-9]", "0", digits.strip("+-").removesuffix("."))[:-1] + "1"
    return float(f"{one_in_last_place}e{exponent or 0}")


class ColumnNumbers:
    """A column's numbers, read with each decimal mark that the file could have."""

    def __init__(self, cells: Sequence[str]) -> None:
        self._cells = cells
        numerals = list(filter(looks_numeric, set(cells)))
        self._readings = {}
        for mark in decimal_marks_to_try(numerals):
            value_of = {numeral: float(plain_with(mark, numeral)) for numeral in numerals}
            values = np.array([value_of.get(cell, math.nan) for cell in cells])
            self._readings[mark] = np.where(abs(values) < _LARGEST, values, math.nan)

    def holds(self, row: int, statistic: Statistic, of_rows: NDArray[np.intp]) -> bool:
        """Say whether a row has a statistic of some others, to within half a unit in its last decimal."""
        for mark, values in self._readings.items():
            numbers = values[of_rows]
            numbers = numbers[~np.isnan(numbers)]
            if len(numbers) == 0 or np.isnan(values[row]):
                return False
            if statistic is TOTAL:
                is_right = numbers.sum() > 0 and math.isclose(
                    values[row], numbers.sum(), rel_tol=_SUM_TOLERANCE
                )
            else:
                written = plain_with(mark, self._cells[row])
                rounding = _last_unit(written) / 2 + _FLOAT_TOLERANCE * abs(values[row])
                gaps = [abs(values[row] - exact) for exact in statistic.values(numbers)]
                is_right = any(gap <= rounding for gap in gaps)
            if is_right:
                return True
        return False
