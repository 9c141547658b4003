"""Gross gaps in the counts that are too small or too unsteady for `mean` to test closely.

A finite population's mean is not the IPM's, so the limits are wide. A count that passes them is
still reported as untested.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.checking.findings import ALPHA
from ibmcarp.checking.limit import REPLICATES, Limit
from ibmcarp.checking.statistics import t_limit
from ibmcarp.checking.study import Study, years_before
from ibmcarp.checking.trajectory import without_sparse_spawning
from ipmref.scenario import Array

_BIAS = 0.1  # the share by which a finite population may differ, besides its squared spread
_STRAY_FISH = 0.02  # in a replicate, where the IPM has none
_WIDEST_SPREAD = 0.3  # of the total. Beyond it, cycles may have drifted out of phase.


class Gap(NamedTuple):
    score: float  # standard errors beyond what a finite population explains
    limit: float
    year: int
    node: int
    group: int
    individuals: float  # at the scenario's own size
    ipm: float
    error: float


def widest_gap(study: Study, limit: Limit, tested: NDArray[np.bool_]) -> Gap:
    """Screen each count that is not `tested`, and each node and group's sum over those years."""
    fish = limit.large_counts * limit.scale
    expected = limit.large_expected * limit.scale
    mean = fish.mean(axis=0)
    totals = fish.sum(axis=(2, 3))
    screened = ~tested
    screened[years_before(totals.std(axis=0) > _WIDEST_SPREAD * totals.mean(axis=0)) + 1 :] = False

    spread = fish.var(axis=0) / mean.clip(1e-100) ** 2
    allowance = _doubt(study, limit) * limit.scale + expected * (_BIAS + spread)
    most = expected + allowance + _STRAY_FISH
    least = (expected - allowance - 1).clip(0)
    by_year = _scores(fish, least, most) * screened
    by_series = _scores(*((values * screened).sum(axis=-3) for values in (fish, least, most)))

    most_score = t_limit(ALPHA / 2, int(screened.sum() + screened.any(axis=0).sum()), REPLICATES)
    if (by_year > most_score).any():
        year = int((by_year > most_score).any(axis=(1, 2)).argmax())
        node, group = np.unravel_index(by_year[year].argmax(), by_series.shape)
    else:
        node, group = np.unravel_index(by_series.argmax(), by_series.shape)
        year = int(by_year[:, node, group].argmax())
    place = year, int(node), int(group)
    error = fish[:, *place].std(ddof=1) / REPLICATES**0.5
    return Gap(
        float(max(by_year.max(), by_series.max())),
        most_score,
        *place,
        *(float(value / limit.scale) for value in (mean[place], expected[place], error)),
    )


def _doubt(study: Study, limit: Limit) -> Array:
    """Return the fish that the mesh leaves in doubt, and those that come of few parents."""
    years = len(limit.size) - 1
    model = study.resized(limit.scale, years)
    draws = study.environments[limit.environment, :years]
    sparse = without_sparse_spawning(model, draws, or_clumped=True) / limit.scale
    own = limit.large_expected - limit.expected + study.own.counts[limit.environment, : years + 1]
    return limit.mesh_doubt + np.abs(own - sparse)


def _scores(fish: Array, least: Array, most: Array) -> Array:
    """Replicates with too few fish also vary too little, so they get at least a Poisson error."""
    mean = fish.mean(axis=0)
    variance = fish.var(axis=0, ddof=1)
    above = (mean - most) / np.sqrt(variance.clip(1e-12) / REPLICATES)
    below = (least - mean) / np.sqrt(np.maximum(variance, least).clip(1e-12) / REPLICATES)
    return np.maximum(above, below).clip(0)
