"""Gross gaps in the counts that are too small or too unsteady for `mean` to test closely.

A finite population's mean is not the IPM's, so the limits are wide. A count that passes them is
still reported as untested.
"""

from typing import NamedTuple

import numpy as np

from ibmcarp.checking.extrapolation import (
    REPLICATES,
    WIDEST_SPREAD,
    Extrapolation,
    from_few_parents,
)
from ibmcarp.checking.findings import ALPHA
from ibmcarp.checking.gaps import years_before
from ibmcarp.checking.statistics import TINY, Mask, index_of_largest, standard_error, t_limit
from ibmcarp.checking.study import Study
from ipmref.scenario import Array

_BIAS = 0.1  # the share by which a finite population may differ, besides its squared spread
_STRAY_FISH = 0.02  # in a replicate, where the IPM has none
_MISSING_FISH = 1  # that a replicate may lack, besides the allowance
_LEAST_VARIANCE = 1e-12  # fish squared


class Gap(NamedTuple):
    """A count in the two engines, in fish at the scenario's own size."""

    year: int
    node: int
    group: int
    individuals: float
    ipm: float
    standard_error: float


class Screening(NamedTuple):
    statistic: float  # standard errors beyond what a finite population explains
    limit: float
    gap: Gap  # the first that fails, or else the widest


def screen(study: Study, extrapolation: Extrapolation) -> Screening:
    """Screen each count that cannot be tested, and each node and group's sum over those years.

    The statistic is the most standard errors by which the mean at the larger scale lies outside
    its `_plausible_range`. Counts here are fish at that scale, and not per unit of scale.
    """
    scale = extrapolation.large.scale
    fish = extrapolation.large.counts * scale  # [replicate, census, node, group]
    expected = extrapolation.large.expected * scale
    doubt = _doubt(study, extrapolation) * scale
    screened = _screened(fish, extrapolation.testable)
    least, most = _plausible_range(fish, expected, doubt)

    def over_years(values: Array) -> Array:
        return np.where(screened, values, 0.0).sum(axis=-3)

    by_year = np.where(screened, _scores(fish, least, most), 0.0)
    by_series = _scores(over_years(fish), over_years(least), over_years(most))
    statistic = float(max(by_year.max(), by_series.max()))
    comparisons = int(screened.sum() + screened.any(axis=0).sum())
    # Up to two extrapolations are screened, and they share one chance of a false alarm.
    limit = t_limit(ALPHA / 2, comparisons, REPLICATES)

    year, node, group = _count_to_report(by_year, by_series, limit)
    gap = Gap(
        year,
        node,
        group,
        individuals=float(fish.mean(axis=0)[year, node, group] / scale),
        ipm=float(expected[year, node, group] / scale),
        standard_error=float(standard_error(fish[:, year, node, group]) / scale),
    )
    return Screening(statistic, limit, gap)


def _screened(fish: Array, tested: Mask) -> Mask:
    """Return the untested counts, until the total varies so much that cycles may be out of phase."""
    totals = fish.sum(axis=(2, 3))
    is_wild = totals.std(axis=0) > WIDEST_SPREAD * totals.mean(axis=0)
    screened = ~tested
    screened[years_before(is_wild) + 1 :] = False
    return screened


def _doubt(study: Study, extrapolation: Extrapolation) -> Array:
    """Return the fish that the mesh leaves in doubt, and those that come of few parents."""
    sparse_doubt = from_few_parents(
        study, extrapolation.large, extrapolation.environment, or_clumped=True
    )
    return extrapolation.mesh_doubt + sparse_doubt


def _plausible_range(fish: Array, expected: Array, doubt: Array) -> tuple[Array, Array]:
    """Return the least and the greatest mean that a finite population explains.

        allowance = doubt + IPM * (0.1 + CV^2)
        least = max(IPM - allowance - 1, 0)
        most = IPM + allowance + 0.02

    CV is the count's coefficient of variation among the replicates.
    """
    squared_cv = fish.var(axis=0) / fish.mean(axis=0).clip(TINY) ** 2
    allowance = doubt + expected * (_BIAS + squared_cv)
    least = (expected - allowance - _MISSING_FISH).clip(0)
    most = expected + allowance + _STRAY_FISH
    return least, most


def _scores(fish: Array, least: Array, most: Array) -> Array:
    """Return the standard errors by which the mean of fish[replicate, ...] is outside a range.

        above = (mean - most) / sqrt(variance / R)
        below = (least - mean) / sqrt(max(variance, least) / R)

    Replicates with too few fish also vary too little, so they get at least a Poisson error.
    """
    mean = fish.mean(axis=0)
    variance = fish.var(axis=0, ddof=1)
    at_least_poisson = np.maximum(variance, least)
    above = (mean - most) / np.sqrt(variance.clip(_LEAST_VARIANCE) / REPLICATES)
    below = (least - mean) / np.sqrt(at_least_poisson.clip(_LEAST_VARIANCE) / REPLICATES)
    return np.maximum(above, below).clip(0)


def _count_to_report(by_year: Array, by_series: Array, limit: float) -> tuple[int, int, int]:
    """Return the worst count of the first year that fails, or else of the worst series."""
    year_fails = (by_year > limit).any(axis=(1, 2))
    if year_fails.any():
        year = int(year_fails.argmax())
        node, group = index_of_largest(by_year[year])
    else:
        node, group = index_of_largest(by_series)
        year = int(by_year[:, node, group].argmax())
    return year, node, group
