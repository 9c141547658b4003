"""The value of a formula's tree, in NumPy, as R would have it. NaN stands for R's NA too.

This is the IPM's arithmetic. The individuals have their own.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ipmref.scenario.base import Array
from ipmref.scenario.sequences import BySequence, as_column
from ipmref.scenario.trees import Lines, Lookup, Operation, Tree, comparisons_of_length

Values = Mapping[str, ArrayLike]  # of the names


def _comparison(compare: np.ufunc) -> Callable[[Array, Array], Array]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


def _truth(a: Array) -> Array:
    return np.abs(np.sign(a))  # 0, 1 or NaN


def _both(a: Array, b: Array) -> Array:
    """One that is false settles it, even beside a NaN."""
    return np.where((a == 0) | (b == 0), 0.0, _truth(a) * _truth(b))


def _is_false(a: Array) -> Array:
    return 1 - _truth(a)


def _either(a: Array, b: Array) -> Array:
    return _is_false(_both(_is_false(a), _is_false(b)))


def _ifelse(test: Array, yes: Array, no: Array) -> Array:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))


def _power(x: Array, y: Array) -> Array:
    """A negative number has only whole powers, even where either is infinite."""
    is_negative = x < 0
    if not is_negative.any():
        return np.power(x, y)
    return np.where(is_negative & (y % 1 != 0), np.nan, np.power(x, y))


def _dnorm(x: Array) -> Array:
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


_OPERATIONS: dict[str, Callable[..., Array]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": _power,
    "negate": np.negative,
    "less": _comparison(np.less),
    "at_most": _comparison(np.less_equal),
    "greater": _comparison(np.greater),
    "at_least": _comparison(np.greater_equal),
    "equal": _comparison(np.equal),
    "unequal": _comparison(np.not_equal),
    "both": _both,
    "either": _either,
    "is_false": _is_false,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ifelse": _ifelse,
    "plogis": special.expit,
    "qlogis": special.logit,
    "pnorm": special.ndtr,
    "dnorm": _dnorm,
}


def value_of(tree: Tree, values: Values) -> Array:
    """The result has the shape that the names' values broadcast to."""
    with np.errstate(all="ignore"):
        return _value(tree, values)


def _value(tree: Tree, values: Values) -> Array:
    if isinstance(tree, Operation):
        arguments = [_value(argument, values) for argument in tree.arguments]
        return _OPERATIONS[tree.name](*arguments)
    if isinstance(tree, Lookup):
        position = _value(tree.position, values)
        places = position.astype(np.intp)
        found = _read_from(tree.values, lambda table: np.take(table, places, mode="clip"))
        return np.where(np.isnan(position), np.nan, found)
    if isinstance(tree, Lines):
        along = _value(tree.along, values)
        return _read_from(tree.values, lambda table: np.interp(along, tree.points, table))
    value = values[tree] if isinstance(tree, str) else tree
    if isinstance(value, BySequence):
        value = as_column(value)
    return np.asarray(value, np.float64)


def _read_from(table: Sequence[float], read: Callable[[Sequence[float]], Array]) -> Array:
    """What is read is linear in the table, so each entry that differs by sequence adds its own part."""
    found = read([0.0 if isinstance(entry, BySequence) else entry for entry in table])
    for place, entry in enumerate(table):
        if isinstance(entry, BySequence):
            alone = [float(other == place) for other in range(len(table))]
            found = found + as_column(entry) * read(alone)
    return found


def value_over_cells(tree: Tree, values: Values, z: Array, width: float) -> Array:
    """Return the value at each length, but the mean over its cell where a comparison turns there.

    The two sides of a comparison are taken to be straight within a cell. It is cut where they
    cross, and each part has the value at its own middle.
    """

    def at(branch: Tree, lengths: Array) -> Array:
        return value_of(branch, {**values, "z": lengths}) + np.zeros(z.shape)

    lower_edge = z - width / 2
    share_below = np.full(z.shape, np.nan)  # of the cell, where it is cut
    for comparison in comparisons_of_length(tree):
        gap = Operation("subtract", comparison.arguments)
        first = at(gap, lower_edge)
        last = at(gap, lower_edge + width)
        with np.errstate(all="ignore"):
            crossing = first / (first - last)
        share_below = np.where((crossing > 0) & (crossing < 1), crossing, share_below)

    result = at(tree, z)
    is_cut = ~np.isnan(share_below)
    if is_cut.any():
        below = at(tree, lower_edge + width * share_below / 2)
        above = at(tree, lower_edge + width * (1 + share_below) / 2)
        with np.errstate(invalid="ignore"):
            result = np.where(is_cut, below * share_below + above * (1 - share_below), result)
    return result
