"""Fitting a model's parameters, with their intervals and a test of what the data can tell."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.errors import InputError
from ibmcarp.fitting.problem import Derived, Parameter, Problem, Values
from ibmcarp.fitting.search import Minimum, jacobian, lowest, minimise
from ibmcarp.fitting.uncertainty import Estimate, Uncertainty, independent_directions, is_open

_RISE_AT_A_STEP = -2 * np.log(1 - np.sqrt(0.95))  # the likelihood ratio's limit at a change point
_MOST_RESTARTS = 3
_NEAR_AN_END = 0.01  # of a parameter's range, as a share of the width of its interval
# These are in units of chi-square.
_TOLERANCE = 1e-10
_ROUGH_TOLERANCE = 1e-5  # to choose among several starts
_GAIN_TO_RESTART = 0.01


class Estimates(NamedTuple):
    values: Values  # of every parameter, free or held
    table: pd.DataFrame  # an Estimate of each free parameter
    derived: pd.DataFrame  # and of each derived quantity
    notes: list[str]
    errors: Uncertainty


def estimate(problem: Problem, fixed: Values, derived: Mapping[str, Derived | str]) -> Estimates:
    """Fit the parameters that are not fixed. A derived quantity can be just another name for one."""
    free = [name for name in problem.parameters if name not in fixed]
    if not free or len(problem.observed) <= len(free) + 1:
        raise InputError(
            f"{len(problem.observed)} rows cannot fit {len(free)} parameters. Give more rows, and "
            "leave one free."
        )
    if problem.similar_sds and not set(problem.similar_sds) <= set(free):
        problem = replace(problem, similar_sds=None)

    with np.errstate(all="ignore"):
        problem, best = _best_fit(problem, fixed, free)
        # Finding the intervals can turn up a better fit, which the search then starts from.
        for _ in range(_MOST_RESTARTS):
            errors = Uncertainty(problem, best, free)
            rows = {name: errors.of_parameter(name) for name in free}
            gain = best.deviance - errors.lowest.deviance
            if gain < _GAIN_TO_RESTART * errors.dispersion:
                break
            best = minimise(problem, errors.lowest.values, free, _TOLERANCE)

        could_be_a_step = _could_be_a_step(problem, rows)
        if could_be_a_step:
            errors.rise = _RISE_AT_A_STEP
            rows = {name: errors.of_parameter(name) for name in free}
        derived_rows = [errors.of_derived(name, derived[name], rows) for name in derived]

    notes = []
    for name, row in rows.items():
        notes += _notes_on(row, problem.parameters[name])
    if could_be_a_step:
        notes.append(
            "So few fish are where the curve rises that it could be a step. The intervals are "
            "widened for that."
        )
    if not errors.best.settled:
        notes.append("The search had not settled when it ended. Fix a parameter, or add data.")
    return Estimates(
        values=errors.best.values,
        table=pd.DataFrame(list(rows.values()), columns=Estimate._fields),
        derived=pd.DataFrame(derived_rows, columns=Estimate._fields),
        notes=notes,
        errors=errors,
    )


def _best_fit(problem: Problem, fixed: Values, free: list[str]) -> tuple[Problem, Minimum]:
    """Search from each start, and refine the best. Return the problem as it was last restricted."""
    first_start = {name: parameter.start for name, parameter in problem.parameters.items()}
    first_start.update(fixed)
    if problem.deviance(problem.prediction(first_start)) == np.inf:
        raise InputError("The curve cannot be computed for these data. Check the values held.")
    problem = _restricted(problem, first_start, free)

    starts = [first_start]
    for other in problem.other_starts:
        starts.append({**first_start, **other, **fixed})
    tolerance = _ROUGH_TOLERANCE if problem.other_starts else _TOLERANCE
    fits = [minimise(problem, start, free, tolerance) for start in starts]
    best = lowest(*fits)

    # The restriction depends on the values, so a normal likelihood is refined twice.
    refinements = 2 if problem.family == "normal" else 1
    for _ in range(refinements):
        problem = _restricted(problem, best.values, free)
        best = minimise(problem, best.values, free, _TOLERANCE)
    return problem, best


def _restricted(problem: Problem, values: Values, free: list[str]) -> Problem:
    """Allow for the freedom that the mean takes (REML), or a fish fitted exactly would have sd 0."""
    if problem.family != "normal":
        return problem
    slopes_of_mean = jacobian(problem, values, free)[: len(problem.observed)]
    sd = problem.prediction(values).sd
    directions = independent_directions(slopes_of_mean * sd[:, None])
    if not directions.size:
        return replace(problem, directions=None)
    return replace(problem, directions=directions)


def _could_be_a_step(problem: Problem, rows: dict[str, Estimate]) -> bool:
    if problem.steepness is None or problem.steepness not in rows:
        return False
    steepness = rows[problem.steepness]
    return is_open(steepness.lower, steepness.upper)


def _notes_on(row: Estimate, parameter: Parameter) -> list[str]:
    if not row.identified:
        return [
            f"The data cannot identify {row.parameter}: a far different value fits as well. "
            "Fix it, or add data."
        ]
    to_an_end = min(row.estimate - parameter.low, parameter.high - row.estimate)
    width = row.upper - row.lower
    if width > 0 and to_an_end <= _NEAR_AN_END * width:
        return [f"{row.parameter} is at the end of its range, where a standard error means little."]
    return []
