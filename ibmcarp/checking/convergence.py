"""`convergence`: a replicate's error falls as N^-1/2, if the IPM is the individuals' limit."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ibmcarp.checking.bias import bias_at_own_size
from ibmcarp.checking.findings import ALPHA, Row, judged, not_applicable
from ibmcarp.checking.gaps import relative_gaps, years_before
from ibmcarp.checking.projections import DRAWN
from ibmcarp.checking.statistics import TINY, smallest_seen, t_limit
from ibmcarp.checking.study import Study, longest_horizon
from ibmcarp.checking.trajectory import projected_counts, without_sparse_spawning
from ibmcarp.words import number
from ipmref.scenario import MOTHERS, Array


class _Rung(NamedTuple):
    """One of the ladder of scales at which the scenario is run."""

    multiple: int  # of the smallest scale
    replicates: int


class _Ladder(NamedTuple):
    smallest_scale: float
    years: int


class _Slope(NamedTuple):
    estimate: float
    standard_error: float


_RUNGS = (_Rung(1, 200), _Rung(10, 100), _Rung(100, 32), _Rung(1000, 12))
_BUDGET = 3e8  # fish-seasons at the largest scale
_FEWEST_FEMALES = (50, 150, 500, 1500)  # at the smallest scale; more if they are spread thin
_CHANCE_SLOPE = -0.5
_MOST_STRAY = 0.04  # squared relative gap from few parents, as a share of 1/N
_WIDEST_SPREAD = 0.3  # the sd of the relative error at the smallest scale
_NO_SPREAD = 1e-9
# The slope is judged by Student's t for a sample of this size. That is wider than the normal limit,
# for the skew of a log mean square.
_NOMINAL_SAMPLE = 30
# The smallest rung may be off the asymptote by a few percent, however many replicates it has.
_OFF_ASYMPTOTE = 0.03


def convergence(study: Study) -> Row:
    """Test the slope, and add to the message the bias at the scenario's own size."""
    row = _test_slope(study)
    bias = bias_at_own_size(study)
    return row._replace(message=f"{row.message} {bias}")


def _test_slope(study: Study) -> Row:
    """Test that the slope of log(root mean square error) on log(scale) is -1/2, or steeper.

        statistic = max(slope + 1/2, 0) / standard error of the slope

    The error is the relative gap of a replicate's total from the IPM's, and the mean is over the
    years and the replicates. A wrong IPM leaves a gap that does not shrink. The error of a right one
    can fall faster than chance alone would have it, as when a capacity pins a large population.
    """
    ladder = _choose_ladder(study)
    if ladder is None:
        return not_applicable(
            "convergence", "there are too few fish, or too many, to span 1 to 1,000."
        )
    scales = ladder.smallest_scale * np.array([rung.multiple for rung in _RUNGS])
    errors = []
    for scale, rung in zip(scales, _RUNGS, strict=True):
        errors.append(_relative_errors(study, rung, scale, ladder.years))

    at_smallest_scale = errors[0]
    years = years_before(at_smallest_scale.std(axis=0) > _WIDEST_SPREAD)
    if years < 1:
        return not_applicable("convergence", "chance rules from the start.")
    tested = slice(1, years + 1)
    if at_smallest_scale[:, tested].std(axis=0).max() < _NO_SPREAD:
        return not_applicable("convergence", "the count never varies.")

    squares = [(error[:, tested] ** 2).mean(axis=1) for error in errors]
    slope = _fit_slope(scales, squares)
    typical_total = study.ipm.own.counts[DRAWN, tested].sum(axis=(1, 2)).mean()
    fish = scales * typical_total
    study.tables["check_convergence"] = pd.DataFrame(
        {
            "scale": scales,
            "fish": fish,
            "replicates": [rung.replicates for rung in _RUNGS],
            "error": [np.sqrt(square.mean()) for square in squares],
        }
    )

    margin = t_limit(0.05, 1, _NOMINAL_SAMPLE) * slope.standard_error
    found = (
        f"From {number(fish[0])} to {number(fish[-1])} fish, over {study.horizon(years)}, "
        f"a replicate's error has a slope of {slope.estimate:.3f} "
        f"(95% interval {slope.estimate - margin:.3f} to {slope.estimate + margin:.3f})"
    )
    limit = t_limit(ALPHA, 1, _NOMINAL_SAMPLE)
    smallest = smallest_seen(limit, slope.standard_error)
    score = (slope.estimate - _CHANCE_SLOPE) / slope.standard_error
    meaning = "as chance alone would give"
    if score < -limit:
        meaning = "which is steeper than chance alone gives, as when a capacity pins the count"
    return judged(
        "convergence",
        max(score, 0),
        limit,
        passing=f"{found}, {meaning}. It could have seen an error of {smallest:.2g} in the slope.",
        failing=f"{found}, where chance alone gives -0.5. The IPM is not the individuals' limit.",
    )


def _choose_ladder(study: Study) -> _Ladder | None:
    """Return the smallest scale, and the most years for which all the scales can be tested."""
    fewest = _fewest_females(study)
    top = _RUNGS[-1]
    affordable_scale = study.largest_scale(_BUDGET, top.replicates)
    best = None
    best_years = 0
    for wanted in _FEWEST_FEMALES:
        needed_scale = wanted / fewest  # at the smallest rung, for each horizon
        too_dear = needed_scale * top.multiple > affordable_scale
        years = min(longest_horizon(too_dear), study.ipm.calm_years)
        if years <= best_years:
            continue
        smallest = float(needed_scale[years - 1])
        if smallest == 0:  # There are no fish in those years.
            continue
        by_rung = [_years_with_parents(study, smallest * rung.multiple, years) for rung in _RUNGS]
        if min(by_rung) > best_years:
            best_years = min(by_rung)
            best = _Ladder(smallest, best_years)
    return best


def _fewest_females(study: Study) -> Array:
    """Return the fewest females at any census, for each horizon from 1 year.

    A census with no females counts all its fish, and one with no fish is passed over.
    """
    counts = study.ipm.own.counts[DRAWN]
    is_mother = np.isin(study.groups, MOTHERS)
    females = counts[..., is_mother].sum(axis=(1, 2))
    fish = np.where(females > 0, females, counts.sum(axis=(1, 2)))
    fish = np.where(fish > 0, fish, np.inf)
    return np.minimum.accumulate(fish)[1:]


def _years_with_parents(study: Study, scale: float, years: int) -> int:
    """Return the years in which nodes with few parents add little to the sampling error.

    The sampling error of a total of N fish is of the order of N^-1/2, as a share of it.
    """
    resized = study.resized(scale, years)
    draws = study.environments[DRAWN, :years]
    counts = projected_counts(resized, draws)
    stray = relative_gaps(without_sparse_spawning(resized, draws), counts)
    total = counts.sum(axis=(1, 2))
    return years_before(stray**2 * total > _MOST_STRAY)


def _relative_errors(study: Study, rung: _Rung, scale: float, years: int) -> Array:
    """Return (total - IPM) / IPM as [replicate, census], or 0 where the IPM has no fish."""
    run = study.simulate(f"scale x{rung.multiple}", scale, years, rung.replicates)
    totals = run.counts.sum(axis=(2, 3))
    expected = scale * study.expected(scale, years, DRAWN).counts.sum(axis=(1, 2))
    errors = (totals - expected) / expected.clip(TINY)
    return np.where(expected > 0, errors, 0.0)


def _fit_slope(scales: Array, squares: list[Array]) -> _Slope:
    """Fit log error to log scale by weighted least squares, given each rung's squares[replicate].

    Each rung's mean square m is taken as gamma, with a shape that all rungs estimate together:

        k = replicates / v,  where v is the variance of (square / its rung's m) over all rungs
        log error = (log m - digamma(k) + log k) / 2,  which is free of the bias of a logarithm
        its sd = sqrt(trigamma(k)) / 2
    """
    replicates = np.array([len(square) for square in squares])
    means = np.array([square.mean() for square in squares]).clip(TINY)
    relative = np.concatenate([square / mean for square, mean in zip(squares, means, strict=True)])
    shape = replicates / max(relative.var(), _NO_SPREAD)
    log_errors = (np.log(means) - special.digamma(shape) + np.log(shape)) / 2
    sd = np.sqrt(special.polygamma(1, shape)) / 2
    sd[0] = np.hypot(sd[0], _OFF_ASYMPTOTE)
    coefficients, covariance = np.polyfit(np.log(scales), log_errors, 1, w=1 / sd, cov="unscaled")
    slope, _ = coefficients
    return _Slope(float(slope), float(np.sqrt(covariance[0, 0])))
