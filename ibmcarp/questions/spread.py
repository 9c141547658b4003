"""How a chance is spread over the draws of the parameters, once simulation error is taken out.

Each of K draws has m replicates, of which x have the event. So x is binomial about that draw's own
chance p, and x / m is more widely spread than p is. G is the distribution of p that is wanted.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ibmcarp.questions.intervals import ALPHA, Estimate, Z, jackknife
from ipmref.scenario import Array

_CELLS = 1000  # on which G is estimated
_ROUGHENING_STEPS = 10
_CANDIDATES = 121  # chances at which the likelihood of a percentile is found
_FITTING_STEPS = 600
_TINY = 1e-300


class Spread(NamedTuple):
    """The rows of the table `risk_spread`."""

    percentile_5: Estimate
    median: Estimate
    percentile_95: Estimate
    sd: Estimate


def spread_of(happened: Array, pooled: Estimate) -> Spread:
    """`happened` is 1 or 0, as [draw, replicate]. `pooled` is the mean chance, from other replicates.

    Unless the draws are shown to differ, the percentiles have only their intervals.
    """
    _, replicates = happened.shape
    events, occurrences = np.unique(happened.sum(axis=1), return_counts=True)
    draws = occurrences.astype(np.float64)  # that have each number of events
    edges, below = _distribution(happened, events, draws)

    are_shown_to_differ = draws_differ(happened)
    percentiles = []
    for share in (0.05, 0.5, 0.95):
        lower, upper = _interval(share, events, draws, replicates)
        estimate = np.nan
        if are_shown_to_differ:
            estimate = np.interp(share, below, edges)
        percentiles.append(Estimate(np.clip(estimate, lower, upper), lower, upper))
    low, median, high = percentiles
    return Spread(low, median, high, _sd(happened, pooled))


def _sd(happened: Array, pooled: Estimate) -> Estimate:
    """The jackknife sees only the draws that were made, and K of them can miss a share of 3 / K.

    Those could have any chance. But chances with the mean p have a variance of p (1 - p) at most.
    """
    variance, lower, upper = jackknife(variance_between, [happened])
    variance = max(variance, 0)
    farthest = max(happened.mean(), 1 - happened.mean())
    unseen = 3 / len(happened) * farthest**2
    upper = variance + np.hypot(max(upper - variance, 0), unseen)
    nearest_to_half = np.clip(0.5, pooled.lower, pooled.upper)
    greatest_possible = nearest_to_half * (1 - nearest_to_half)
    upper = min(upper, max(greatest_possible, variance))
    return Estimate(*np.sqrt(np.clip([variance, lower, upper], 0, 0.25)))


def variance_between(values: Array) -> Array:
    """Return the variance of the draws' true means, from values[draw, replicate].

    It is that of their observed means, less W / m, where W is the variance within a draw.
    """
    within = values.var(axis=1, ddof=1).mean()
    return values.mean(axis=1).var(ddof=1) - within / values.shape[1]


def draws_differ(happened: Array) -> bool:
    """Test at 5% whether the draws have different chances, by Pearson's chi-square."""
    draws, replicates = happened.shape
    pooled = happened.mean()
    if pooled in (0, 1):
        return False
    chi_square = (
        replicates * ((happened.mean(axis=1) - pooled) ** 2).sum() / (pooled * (1 - pooled))
    )
    return bool(special.chdtrc(draws - 1, chi_square) < ALPHA)


def _chances(count: int) -> Array:
    """Return chances from 0 to 1. They are closer near the ends, where a binomial tells them apart."""
    return np.sin(np.linspace(0, np.pi / 2, count)) ** 2


def _likelihoods(chances: Array, events: Array, replicates: int) -> Array:
    """Return the binomial likelihood [chance, number of events], over the greatest for each number."""
    p = chances[:, None]
    logs = special.xlogy(events, p) + special.xlog1py(replicates - events, -p)
    return np.exp(logs - logs.max(axis=0))


def _distribution(happened: Array, events: Array, draws: Array) -> tuple[Array, Array]:
    """Return some chances, and G at each.

    It starts as the beta law that has the estimated mean and variance. A few steps of EM then let the
    data bend it, which is "smoothing by roughening" (Shen and Louis 1999).
    """
    mean = np.clip(happened.mean(), 1e-9, 1 - 1e-9)
    share_of_most = np.clip(variance_between(happened) / (mean * (1 - mean)), 1e-7, 1 - 1e-4)
    size = 1 / share_of_most - 1
    edges = _chances(_CELLS + 1)
    masses = np.diff(special.betainc(mean * size, (1 - mean) * size, edges))

    likelihoods = _likelihoods((edges[:-1] + edges[1:]) / 2, events, happened.shape[1])
    for _ in range(_ROUGHENING_STEPS):
        masses = _refitted(masses, likelihoods, draws)
    return edges, np.r_[0, masses.cumsum() / masses.sum()]


def _refitted(masses: Array, likelihoods: Array, draws: Array) -> Array:
    """One step of EM: each draw is shared among the chances by its posterior."""
    of_data = (masses @ likelihoods).clip(_TINY)
    return masses * ((draws / draws.sum() / of_data) @ likelihoods.T)


def _interval(share: float, events: Array, draws: Array, replicates: int) -> tuple[float, float]:
    """Return the percentiles that the profile likelihood does not rule out, whatever G's shape.

    For each candidate q, G is fitted with `share` of its mass at or below q, and the rest at or above.
    """
    chances = _chances(_CANDIDATES)
    likelihoods = _likelihoods(chances, events, replicates)
    is_below = np.tri(_CANDIDATES)  # [candidate, chance]
    sides = np.array([is_below, is_below.T])
    shares = np.array([share, 1 - share])[:, None, None]

    for _ in range(_FITTING_STEPS):
        sides *= shares / sides.sum(axis=2, keepdims=True).clip(_TINY)
        of_data = (sides.sum(axis=0) @ likelihoods).clip(_TINY)  # [candidate, number of events]
        sides *= (draws / of_data) @ likelihoods.T / draws.sum()
        sides[sides < 1e-100] = 0  # Arithmetic on still smaller numbers is slow.

    log_likelihood = np.log(of_data) @ draws
    allowed = np.flatnonzero(2 * (log_likelihood.max() - log_likelihood) < Z**2)
    # The true end lies between the last candidate that is allowed, and the next.
    first = max(allowed[0] - 1, 0)
    last = min(allowed[-1] + 1, _CANDIDATES - 1)
    return float(chances[first]), float(chances[last])
