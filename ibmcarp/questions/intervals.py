"""Estimates with 95% intervals.

Given a number that are `compared`, an interval holds for them all at once, by Bonferroni's bound.
A headline that picks out the largest of several values must quote such an interval.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ibmcarp.words import number, to_within
from ipmref.scenario import Array

Z = 1.959963984540054
ROUNDING = 1e-11  # Results that differ by a smaller share differ only by rounding.
_BLOCKS = 25


class Estimate(NamedTuple):
    """Numbers, or arrays of one shape. NaN stands for what cannot be known."""

    estimate: Any
    lower: Any
    upper: Any

    def words(self, show: Callable[[float], str] = number) -> str:
        if self.lower == self.upper or np.isnan(self.lower):
            return show(self.estimate)
        if show is number:
            show = to_within((self.upper - self.lower) / 4)
        upper = "beyond the run" if np.isnan(self.upper) else show(self.upper)
        return f"{show(self.estimate)} (95% interval {show(self.lower)} to {upper})"


def together_words(compared: int, things: str) -> str:
    return (
        f"These intervals hold for the {compared:,} {things} together, so that picking among them "
        "does not mislead. Those in the table and the figure hold for one at a time."
    )


def exactly(value: Any) -> Estimate:
    return Estimate(value, value, value)


def t95(samples: Any, compared: int = 1) -> Any:
    return special.stdtrit(np.where(samples > 1, samples - 1.0, np.nan), 1 - 0.025 / compared)


def wilson(successes: Any, trials: int, compared: int = 1) -> Estimate:
    """Wilson's (1927) score interval, which is sound at 0 and 1."""
    z = -special.ndtri(0.025 / compared)
    share = np.asarray(successes) / trials
    centre = (successes + z**2 / 2) / (trials + z**2)
    half = z * np.sqrt(successes * (1 - share) + z**2 / 4) / (trials + z**2)
    lower = np.where(share > 0, centre - half, 0.0)
    upper = np.where(share < 1, centre + half, 1.0)
    return Estimate(share[()], lower[()], upper[()])


def mean_of(values: Array, where: Any = True, compared: int = 1) -> Estimate:
    """Return the mean over the first axis of amounts that cannot be negative.

    Counts are skewed, and Student's interval then falls short on the side of the long tail. That
    side is widened by Hall's (1992) transformation.
    """
    where = np.broadcast_to(where, values.shape)
    count = where.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        mean = values.sum(axis=0, where=where) / count
        gaps = values - mean
        sd = np.sqrt((gaps * gaps).sum(axis=0, where=where) / (count - 1))
        gaps /= sd
        skew = np.nan_to_num((gaps * gaps * gaps).sum(axis=0, where=where) / count)
        reach = t95(count, compared) / np.sqrt(count)
        size = np.maximum(np.abs(skew), 1e-6)
        far = 3 / size * (1 - np.cbrt(1 - size * (reach + size / (6 * count))))
        far = np.maximum(far, reach)
        lower = mean - sd * np.where(skew < 0, far, reach)
        upper = mean + sd * np.where(skew > 0, far, reach)
    return Estimate(mean, np.maximum(lower, 0), upper)


def censored_mean(times: Array, longest: float, compared: int = 1) -> Estimate:
    """Return the mean of times that are infinite where the run ended first.

    Those count as `longest`, so the estimate is then a lower bound, and has no upper end. If all
    are infinite, there is only a lower end.
    """
    if np.isinf(times).all():
        return Estimate(np.nan, float(longest), np.nan)
    found = mean_of(times.clip(max=longest), compared=compared)
    return found._replace(upper=np.nan) if np.isinf(times).any() else found


def censored_median(times: Array) -> Estimate:
    """Return the median of times that are infinite where the run ended first.

    All replicates end together, so this is the Kaplan-Meier median. Its interval is from the
    order statistics.
    """
    ordered = np.r_[np.nan, np.sort(times), np.nan]
    n = len(times)
    outside = int((special.bdtr(np.arange(n + 1), n, 0.5) <= 0.025).sum())
    values = ordered[[(n + 1) // 2, outside, n + 1 - outside]]
    return Estimate(*np.where(np.isfinite(values), values, np.nan))


def block_count(rows: int) -> int:
    return min(rows, _BLOCKS)


def leaving_out(statistic: Callable[..., Any], samples: Sequence[Array]) -> Array:
    """Return a statistic of paired samples, without each block of rows in turn."""
    rows = len(samples[0])
    blocks = block_count(rows)
    block = np.arange(rows) % blocks
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.array([statistic(*(s[block != b] for s in samples)) for b in range(blocks)])


def half_width(left_out: Array, compared: int = 1) -> Array:
    blocks = len(left_out)
    with np.errstate(invalid="ignore"):
        return t95(blocks, compared) * np.sqrt((blocks - 1) * left_out.var(axis=0))


def jackknife(
    statistic: Callable[..., Any], samples: Sequence[Array], compared: int = 1
) -> Estimate:
    """Return a smooth statistic of paired samples, with an interval from `leaving_out`."""
    with np.errstate(invalid="ignore", divide="ignore"):
        value = statistic(*samples)
        if len(samples[0]) == 1:
            return Estimate(value, value * np.nan, value * np.nan)
        half = half_width(leaving_out(statistic, samples), compared)
        return Estimate(value, value - half, value + half)
