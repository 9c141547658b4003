"""Estimates with 95% intervals."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ibmcarp.words import number
from ipmref.model.base import Array

Z = 1.959963984540054
_BLOCKS = 25


class Estimate(NamedTuple):
    """Numbers, or arrays of one shape. NaN stands for what cannot be known."""

    estimate: Any
    lower: Any
    upper: Any

    def words(self, show: Callable[[float], str] = number) -> str:
        if self.lower == self.upper or np.isnan(self.lower):
            return show(self.estimate)
        upper = "more than the run can show" if np.isnan(self.upper) else show(self.upper)
        return f"{show(self.estimate)} (95% interval {show(self.lower)} to {upper})"


def exactly(value: Any) -> Estimate:
    return Estimate(value, value, value)


def t95(samples: Any) -> Any:
    return special.stdtrit(np.where(samples > 1, samples - 1.0, np.nan), 0.975)


def wilson(successes: Any, trials: int) -> Estimate:
    """Wilson's (1927) score interval, which is sound at 0 and 1."""
    share = np.asarray(successes) / trials
    centre = (successes + Z**2 / 2) / (trials + Z**2)
    half = Z * np.sqrt(successes * (1 - share) + Z**2 / 4) / (trials + Z**2)
    lower, upper = np.where(share > 0, centre - half, 0.0), np.where(share < 1, centre + half, 1.0)
    return Estimate(share[()], lower[()], upper[()])


def mean_of(values: Array, where: Any = True) -> Estimate:
    """Return the mean over the first axis of amounts that cannot be negative."""
    where = np.broadcast_to(where, values.shape)
    count = where.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = values.sum(axis=0, where=where) / count
        half = t95(count) * np.sqrt(
            ((values - mean) ** 2).sum(axis=0, where=where) / (count - 1) / count
        )
    return Estimate(mean, np.maximum(mean - half, 0), mean + half)


def censored_median(times: Array) -> Estimate:
    """Return the median of times that are infinite where the run ended first.

    All replicates end together, so this is the Kaplan-Meier median. Its interval is from the
    order statistics.
    """
    ordered, n = np.r_[np.nan, np.sort(times), np.nan], len(times)
    outside = int((special.bdtr(np.arange(n + 1), n, 0.5) <= 0.025).sum())
    values = ordered[[(n + 1) // 2, outside, n + 1 - outside]]
    return Estimate(*np.where(np.isfinite(values), values, np.nan))


def jackknife(statistic: Callable[..., Any], samples: Sequence[Array]) -> Estimate:
    """Return a smooth statistic of paired samples, leaving out one block of rows at a time."""
    rows = len(samples[0])
    with np.errstate(invalid="ignore", divide="ignore"):
        value = statistic(*samples)
        if rows == 1:
            return Estimate(value, value * np.nan, value * np.nan)
        blocks = min(rows, _BLOCKS)
        block = np.arange(rows) % blocks
        partial = np.array([statistic(*(s[block != b] for s in samples)) for b in range(blocks)])
        half = t95(blocks) * np.sqrt((blocks - 1) * partial.var(axis=0))
        return Estimate(value, value - half, value + half)
