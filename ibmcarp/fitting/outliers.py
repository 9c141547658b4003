"""Rows that are so far from the curve that they are likely to be slips."""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from ibmcarp.fitting.problem import Problem, Values
from ibmcarp.fitting.search import moved, size_of
from ipmref.scenario import Array

_FALSE_ALARMS = 0.01  # in a table with no slip
_LEAST_DISTANCE = 6  # robust standard deviations
_EFFICIENCY = 0.5  # of the robust standard deviation, as a share of the rows


def gross_outliers(
    problem: Problem, best: Values, free: list[str], scatter: Array
) -> NDArray[np.intp]:
    """Return their positions, worst first. `scatter` is in proportion to each row's spread."""
    rows = len(problem.observed)
    with np.errstate(all="ignore"):
        if problem.family == "binomial":
            distances = -np.log(_chance_of_worse(problem, best))
            limit = -np.log(_FALSE_ALARMS / problem.trials.size / 2)
        else:
            gaps = _robust_gaps(problem, best, free, scatter)
            distances = np.abs(gaps) / _robust_sd(gaps, problem.observed / scatter)
            freedom = max(_EFFICIENCY * (rows - len(free)), 1)
            limit = max(_LEAST_DISTANCE, -special.stdtrit(freedom, _FALSE_ALARMS / rows / 2))
    found = np.flatnonzero(distances > limit)
    return found[np.argsort(-distances[found], kind="stable")]


def _chance_of_worse(problem: Problem, best: Values) -> Array:
    chance = problem.at(best).mean
    trials = np.round(problem.trials).astype(np.int64)
    successes = np.round(problem.observed * problem.trials)
    # In a tally, the fish of a row were chosen for their outcome, so each stands alone.
    is_uniform = (successes == 0) | (successes == trials)
    alone = np.where(successes == 0, 1 - chance, chance)
    fewer = special.bdtr(successes, trials, chance)
    more = special.bdtr(trials - successes, trials, 1 - chance)
    return alone if is_uniform.all() else np.minimum(fewer, more)


def _robust_sd(gaps: Array, values: Array) -> float:
    """Rounded data can have a median gap of 0, so a higher quantile has its say too."""
    median, high = np.quantile(np.abs(gaps), [0.5, 0.8])
    return float(max(median / 0.6745, high / 1.2816, 1e-3 * np.std(values), 1e-300))


def _robust_gaps(problem: Problem, best: Values, free: list[str], scatter: Array) -> Array:
    """An outlier draws the fitted curve towards itself, so refit with little weight on large gaps."""

    def gaps(steps: Array) -> Array:
        values = dict(best)
        for name, step in zip(free, steps, strict=True):
            parameter = problem.parameters[name]
            values[name] = moved(parameter, best[name], step * size_of(parameter, best[name]))
        return np.nan_to_num((problem.observed - problem.predict(values)) / scatter).clip(
            -1e50, 1e50
        )

    steps = np.zeros(len(free))
    for _ in range(3):
        sd = _robust_sd(gaps(steps), problem.observed / scatter)
        steps = optimize.least_squares(
            lambda steps, sd=sd: gaps(steps) / sd, steps, loss="cauchy", f_scale=2, max_nfev=30
        ).x
    return gaps(steps)
