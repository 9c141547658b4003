"""The test statistics that the checks share."""

import numpy as np
from scipy import special

from ipmref.scenario import Array


def t_limit(alpha: float, comparisons: int, replicates: int) -> float:
    """Return the two-sided limit on Student's t that holds `alpha` over all the comparisons."""
    return float(-special.stdtrit(replicates - 1, alpha / 2 / max(comparisons, 1)))


def t_beyond(errors: Array, allowance: Array) -> Array:
    """Return the standard errors by which the mean of errors[replicate, ...] exceeds an allowance."""
    excess = (np.abs(errors.mean(axis=0)) - allowance).clip(0)
    error = errors.std(axis=0, ddof=1) / np.sqrt(len(errors))
    return np.divide(excess, error, out=np.where(excess > 0, np.inf, 0.0), where=error > 0)


def bennett_score(excess: float, variance: float, jump: float) -> float:
    """Return s such that P(score >= s) <= 2 exp(-s^2 / 2), for a sum of steps of at most `jump`.

    It is the usual z for a large sum, and stays valid for a few rare events (Bennett 1962).
    """
    if abs(excess) < 1e-6:
        return 0.0
    if variance <= 1e-200:
        return np.inf
    x = abs(excess) * jump / variance
    return float(np.sqrt(max(2 * variance / jump**2 * ((1 + x) * np.log1p(x) - x), 0)))


def bennett_limit(alpha: float, comparisons: int) -> float:
    return float(np.sqrt(2 * np.log(2 * comparisons / alpha)))
