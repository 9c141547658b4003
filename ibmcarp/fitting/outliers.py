"""Rows that are so far from the curve that they are likely to be slips."""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from ibmcarp.fitting.problem import Problem, Values
from ibmcarp.fitting.search import large_step, moved
from ipmref.scenario import Array

_FALSE_ALARMS = 0.01  # in a table with no slip
_LEAST_DISTANCE = 6  # robust standard deviations
_EFFICIENCY = 0.5  # of the robust standard deviation, as a share of the rows
_REFITS = 3  # each with the robust standard deviation of the one before
_LARGEST_RESIDUAL = 1e50  # so that its square is finite
# The median and the 80th percentile of the size of a standard normal deviate.
_NORMAL_MEDIAN = 0.6745
_NORMAL_80TH = 1.2816


def gross_outliers(
    problem: Problem, best: Values, free: list[str], scatter: Array
) -> NDArray[np.intp]:
    """Return their positions, worst first. `scatter` is in proportion to each row's spread."""
    rows = len(problem.observed)
    with np.errstate(all="ignore"):
        if problem.family == "binomial":
            distances = -np.log(_chance_of_worse(problem, best))
            chance_in_each_tail = _FALSE_ALARMS / problem.trials.size / 2
            limit = -np.log(chance_in_each_tail)
        else:
            residuals = _robust_residuals(problem, best, free, scatter)
            distances = np.abs(residuals) / _robust_sd(residuals, problem.observed / scatter)
            freedom = max(_EFFICIENCY * (rows - len(free)), 1)
            chance_in_each_tail = _FALSE_ALARMS / rows / 2
            limit = max(_LEAST_DISTANCE, -special.stdtrit(freedom, chance_in_each_tail))
    outliers = np.flatnonzero(distances > limit)
    worst_first = np.argsort(-distances[outliers], kind="stable")
    return outliers[worst_first]


def _chance_of_worse(problem: Problem, best: Values) -> Array:
    """Return the binomial chance of each row's successes, or of a number farther out."""
    chance = problem.prediction(best).mean
    trials = np.round(problem.trials).astype(np.int64)
    successes = np.round(problem.observed * problem.trials)
    has_one_outcome = (successes == 0) | (successes == trials)
    if has_one_outcome.all():
        # In a tally, the fish of a row were chosen for their outcome, so each stands alone.
        return np.where(successes == 0, 1 - chance, chance)
    as_few = special.bdtr(successes, trials, chance)
    as_many = special.bdtr(trials - successes, trials, 1 - chance)
    return np.minimum(as_few, as_many)


def _robust_sd(residuals: Array, observed: Array) -> float:
    """Rounded data can have a median residual of 0, so a higher quantile has its say too."""
    median, eightieth = np.quantile(np.abs(residuals), [0.5, 0.8])
    least = 1e-3 * np.std(observed)
    return float(max(median / _NORMAL_MEDIAN, eightieth / _NORMAL_80TH, least, 1e-300))


def _robust_residuals(problem: Problem, best: Values, free: list[str], scatter: Array) -> Array:
    """An outlier draws the fitted curve towards itself, so refit with little weight on far rows."""

    def residuals(steps: Array) -> Array:
        """`steps` lead away from the best fit, and are in units of a large step."""
        values = dict(best)
        for name, step in zip(free, steps, strict=True):
            parameter = problem.parameters[name]
            values[name] = moved(parameter, best[name], step * large_step(parameter, best[name]))
        scaled = (problem.observed - problem.predict(values)) / scatter
        return np.nan_to_num(scaled).clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)

    def in_sds(steps: Array, sd: float) -> Array:
        return residuals(steps) / sd

    steps = np.zeros(len(free))
    for _ in range(_REFITS):
        sd = _robust_sd(residuals(steps), problem.observed / scatter)
        refit = optimize.least_squares(
            in_sds, steps, args=(sd,), loss="cauchy", f_scale=2, max_nfev=30
        )
        steps = refit.x
    return residuals(steps)
