"""How finely the numbers of a column or a matrix are written."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from ipmref.scenario import Array

_DROPPED_DIGITS = 2
_MOST_DIGITS = 8  # of a matrix that counts as rounded
_FEWEST_VALUES = 10  # that differ. With fewer, as in a Leslie matrix, they are meant as they stand.
_WHOLE = 1e-4  # how near to a whole number of units a rounded value is
_TOO_MANY_UNITS = 1e11 + 0.5  # for a float to show that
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


def rounding_of_values(values: Array) -> Array:
    """Return half a unit in the last place, if all were rounded to some decimals or digits, or else 0."""
    if len(np.unique(values)) < _FEWEST_VALUES:
        return np.zeros(values.shape)
    first_place = np.floor(np.log10(values.clip(10.0**-_MOST_PLACES)))
    for digits in range(1, _MOST_DIGITS + 1):
        for unit in (np.full(values.shape, 10.0**-digits), 10.0 ** (first_place + 1 - digits)):
            in_units = np.minimum(values, unit * _TOO_MANY_UNITS) / unit
            if np.abs(in_units - in_units.round()).max() < _WHOLE:
                return unit / 2
    return np.zeros(values.shape)


def _first_place(number: Decimal) -> float:
    """Return the power of ten of the first digit that is not 0."""
    if number == 0:
        return -np.inf
    return number.adjusted()
