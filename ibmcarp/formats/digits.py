"""How finely the numbers of a column are written."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from ipmref.scenario import Array

_DROPPED_DIGITS = 2
_MOST_PLACES = 300  # A float holds 10 to this power, and its inverse.


def rounding_errors(cells: Sequence[str]) -> Array:
    """Return half a unit in the last digit of each number.

    Programs drop trailing zeros, so "0" among numbers with many decimals is not 0 to 0.5. No cell
    is taken to be over two digits coarser than the column's finest decimals or longest figure.
    """
    numbers = [Decimal(cell) for cell in cells]
    # A digit's place is its power of ten: in 12.5 the first is 1, and the last is -1.
    last_place = np.array([int(number.as_tuple().exponent) for number in numbers])
    first_place = np.array([_first_place(number) for number in numbers])
    most_digits = (first_place - last_place).max(initial=0) + 1
    place_by_column = np.maximum(last_place.min(), first_place + 1 - most_digits)
    place = np.minimum(last_place, place_by_column + _DROPPED_DIGITS)
    return 0.5 * 10.0 ** place.clip(-_MOST_PLACES, _MOST_PLACES)


def _first_place(number: Decimal) -> float:
    """Return the power of ten of the first digit that is not 0."""
    if number == 0:
        return -np.inf
    return number.adjusted()
