"""How finely the numbers of a column are written."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from ipmref.scenario import Array

_DROPPED_DIGITS = 2


def rounding_errors(cells: Sequence[str]) -> Array:
    """Return half a unit in the last digit of each number.

    Programs drop trailing zeros, so "0" among numbers with many decimals is not 0 to 0.5. No cell
    is taken to be over two digits coarser than the column's finest decimals or longest figure.
    """
    numbers = [Decimal(cell) for cell in cells]
    last = np.array([int(number.as_tuple().exponent) for number in numbers])
    first = np.array([number.adjusted() if number else -np.inf for number in numbers])
    most_digits = (first - last).max(initial=0) + 1
    by_column = np.maximum(last.min(), first + 1 - most_digits)
    return 0.5 * 10.0 ** np.minimum(last, by_column + _DROPPED_DIGITS).clip(-300, 300)
