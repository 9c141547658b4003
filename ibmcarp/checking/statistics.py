"""The test statistics that the checks share."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ipmref.scenario import Array

Mask = NDArray[np.bool_]

TINY = 1e-100  # the floor for a divisor that can be 0
_Z_OF_POWER = 1.645  # The standard normal stays below this 19 times in 20.
_NO_EXCESS = 1e-6
_NO_VARIANCE = 1e-200


def standard_error(values: Array) -> Array:
    """Return sd / sqrt(R), for the mean of values[replicate, ...] over its R replicates."""
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


def t_limit(alpha: float, comparisons: int, replicates: int) -> float:
    """Return the two-sided limit on Student's t that holds `alpha` over all the comparisons.

    By Bonferroni's bound, for m comparisons of means of R replicates,

        P(t > limit) = alpha / (2 m),  with R - 1 degrees of freedom.
    """
    one_tail = alpha / 2 / max(comparisons, 1)
    return float(-special.stdtrit(replicates - 1, one_tail))


def t_beyond(errors: Array, allowance: Array) -> Array:
    """Return the standard errors by which the mean of errors[replicate, ...] exceeds an allowance.

        t = max(|mean| - allowance, 0) / standard error

    Where all the replicates are the same, t is infinite if there is any excess, and otherwise 0.
    """
    excess = (np.abs(errors.mean(axis=0)) - allowance).clip(0)
    error = standard_error(errors)
    without_spread = np.where(excess > 0, np.inf, 0.0)
    return np.divide(excess, error, out=without_spread, where=error > 0)


def smallest_seen(limit: float, error: ArrayLike, allowance: ArrayLike = 0.0) -> Array:
    """Return the least gap that a test of t would catch 19 times in 20, given its standard error.

    What the allowance is for can hide as much again, by lying the other way.
    """
    return (limit + _Z_OF_POWER) * np.asarray(error) + 2 * np.asarray(allowance)


def bennett_score(excess: float, variance: float, jump: float) -> float:
    """Return s such that P(score >= s) <= 2 exp(-s^2 / 2), for a sum of steps of at most `jump`.

        s^2 = 2 variance / jump^2 * h(|excess| jump / variance)
        h(x) = (1 + x) log(1 + x) - x

    It is the usual z for a large sum, and stays valid for a few rare events (Bennett 1962).
    """
    if abs(excess) < _NO_EXCESS:
        return 0.0
    if variance <= _NO_VARIANCE:
        return np.inf
    x = abs(excess) * jump / variance
    h = (1 + x) * np.log1p(x) - x
    squared_score = 2 * variance / jump**2 * h
    return float(np.sqrt(max(squared_score, 0)))


def bennett_limit(alpha: float, comparisons: int) -> float:
    """Return the score s at which 2 exp(-s^2 / 2) = alpha / comparisons."""
    return float(np.sqrt(2 * np.log(2 * comparisons / alpha)))


def index_of_largest(values: Array) -> tuple[int, ...]:
    """Return where the largest value is, on each axis."""
    position = np.unravel_index(values.argmax(), values.shape)
    return tuple(int(index) for index in position)
