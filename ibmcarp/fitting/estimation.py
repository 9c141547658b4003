"""Fitting a model's parameters, with their intervals and a test of what the data can tell."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from ibmcarp.errors import InputError
from ibmcarp.fitting.intervals import Profile
from ibmcarp.fitting.problem import Derived, Parameter, Problem, Values
from ibmcarp.fitting.search import Found, distance, minimise, nudged, slopes
from ipmref.scenario import Array

_Z = 1.959964  # 95%
_RISE_AT_A_STEP = -2 * np.log(1 - np.sqrt(0.95))  # the likelihood ratio's limit at a change point
_TOLERANCE = 1e-10
_MOST_RESTARTS = 3
_ALONE = 0.99  # the leverage of a row that has a parameter to itself


class Estimate(NamedTuple):
    parameter: str
    estimate: float
    standard_error: float
    lower: float
    upper: float
    identified: bool


class Estimates(NamedTuple):
    values: Values
    table: pd.DataFrame
    derived: pd.DataFrame
    notes: list[str]


def estimate(problem: Problem, fixed: Values, derived: Mapping[str, Derived | str]) -> Estimates:
    """A derived quantity can be just another name for a parameter."""
    free = [name for name in problem.parameters if name not in fixed]
    if not free or len(problem.observed) <= len(free) + 1:
        raise InputError(
            f"{len(problem.observed)} rows cannot fit {len(free)} parameters. Give more rows, and "
            "leave one free."
        )
    if problem.alike and not set(problem.alike) <= set(free):
        problem = replace(problem, alike=None)
    with np.errstate(all="ignore"):
        problem, best = _best_fit(problem, fixed, free)
        for _ in range(_MOST_RESTARTS):
            errors = _Errors(problem, best, free)
            rows = {name: errors.of_parameter(name) for name in free}
            if best.deviance - errors.lowest.deviance < 0.01 * errors.unit:
                break
            best = minimise(problem, errors.lowest.values, free, _TOLERANCE)
        steepness = rows.get(problem.steepness) if problem.steepness else None
        could_be_a_step = steepness is not None and _is_open(steepness.lower, steepness.upper)
        if could_be_a_step:
            errors.rise = _RISE_AT_A_STEP
            rows = {name: errors.of_parameter(name) for name in free}
        more = [errors.of_derived(name, quantity, rows) for name, quantity in derived.items()]
    notes = [note for row in rows.values() for note in _notes(row, problem)]
    if could_be_a_step:
        notes.append(
            "So few fish are where the curve rises that it could be a step. The intervals are "
            "widened for that."
        )
    if not errors.best.settled:
        notes.append("The search had not settled when it ended. Fix a parameter, or add data.")
    table, derived_table = (
        pd.DataFrame(list(found), columns=Estimate._fields) for found in (rows.values(), more)
    )
    return Estimates(errors.best.values, table, derived_table, notes)


def _is_open(lower: float, upper: float) -> bool:
    return not np.isfinite([lower, upper]).all()


def _basis(columns: Array) -> Array:
    """Return the independent directions among some columns, whatever their scales."""
    return linalg.orth(columns / np.linalg.norm(columns, axis=0).clip(1e-300), rcond=1e-7)


def _best_fit(problem: Problem, fixed: Values, free: list[str]) -> tuple[Problem, Found]:
    first = {name: parameter.start for name, parameter in problem.parameters.items()} | fixed
    if problem.deviance(problem.at(first)) == np.inf:
        raise InputError("The curve cannot be computed for these data. Check the values held.")
    problem = _restricted(problem, first, free)
    starts = [first | other | fixed for other in ({}, *problem.other_starts)]
    tolerance = 1e-5 if problem.other_starts else _TOLERANCE
    fits = [minimise(problem, start, free, tolerance) for start in starts]
    best = min(fits, key=lambda fit: fit.deviance)
    for _ in range(2 if problem.family == "normal" else 1):
        problem = _restricted(problem, best.values, free)
        best = minimise(problem, best.values, free, _TOLERANCE)
    return problem, best


def _restricted(problem: Problem, values: Values, free: list[str]) -> Problem:
    """Allow for the freedom that the mean takes (REML), or a fish fitted exactly would have sd 0."""
    if problem.family != "normal":
        return problem
    of_mean = slopes(problem, values, free)[: len(problem.observed)]
    directions = _basis(of_mean * problem.at(values).sd[:, None])
    return replace(problem, directions=directions if directions.size else None)


def _inverse(information: Array) -> Array:
    """A direction that the data say nothing about gets a vast variance, and not none."""
    size = np.sqrt(information.diagonal()).clip(1e-100)
    roots, vectors = np.linalg.eigh(information / np.outer(size, size))
    return (vectors / roots.clip(1e-14)) @ vectors.T / np.outer(size, size)


def _freedom_of_hc3(changes: Array, influence: Array) -> float:
    """Return Satterthwaite's degrees of freedom, which are few if a few rows settle the estimate.

    `influence` is that of each row on the estimate.
    """
    basis = _basis(changes)
    leverage = np.sum(basis**2, axis=1)
    weights = (influence / np.abs(influence).max() / (1 - leverage.clip(max=_ALONE))) ** 2
    mean = np.sum(weights * (1 - leverage))
    between_rows = np.sum((basis.T * weights @ basis) ** 2)
    half_variance = np.sum(weights**2 * (1 - 2 * leverage)) + between_rows
    return max(float(np.nan_to_num(mean**2 / half_variance, posinf=0)), 1)


class _Errors:
    """The errors of one fit. Covariances are on the scale of the search's steps."""

    def __init__(self, problem: Problem, best: Found, free: list[str]) -> None:
        self._problem = problem
        self._free = free
        self.best = self.lowest = best
        fitted = problem.at(best.values)
        changes = slopes(problem, best.values, free)
        freedom = len(problem.observed) - len(free)
        # The deviance that counts as 1 in a chi-square.
        self.unit = best.deviance / freedom if problem.is_least_squares else 1.0
        inverse_information = _inverse(changes.T @ changes)
        self._model = self.unit * inverse_information
        self._covariance = self._model
        self._t = _Z
        self.rise = _Z**2  # of the deviance, at the end of an interval
        if problem.family in ("squares", "normal"):
            self._t = float(special.stdtrit(freedom, 0.975))
            self.rise = self._t**2
        if problem.family == "normal":  # This makes the interval of a straight line exact.
            self.rise = freedom * np.log1p(self._t**2 / freedom)
        influence = inverse_information @ changes.T
        if problem.family == "shares":
            sampling = np.diag(fitted.mean) - np.outer(fitted.mean, fitted.mean)
            self._covariance = influence @ sampling @ influence.T / problem.trials.sum()
        elif problem.family == "squares":  # known as HC3
            leverage = np.einsum("ij,ji->i", changes, influence).clip(max=_ALONE)
            squares = (problem.residuals(fitted) / (1 - leverage)) ** 2
            # The curve is drawn through a row that stands alone, which leaves it no residual.
            squares = np.where(leverage < _ALONE, squares, squares.clip(min=self.unit))
            untold = self._model - self.unit * influence @ influence.T  # what no row bears on
            self._covariance = influence * squares @ influence.T + untold
        self._changes = changes
        self._influence = influence

    def of_parameter(self, name: str) -> Estimate:
        parameter = self._problem.parameters[name]
        return self._estimate(name, parameter, lambda p: p[name], name, lambda _, value: value)

    def of_derived(self, name: str, quantity: Derived | str, rows: dict[str, Estimate]) -> Estimate:
        if isinstance(quantity, str):
            held = Estimate(name, self.best.values[quantity], np.nan, np.nan, np.nan, True)
            return rows.get(quantity, held)._replace(parameter=name)
        value = quantity.of(self.best.values)
        if not np.isfinite(value):
            return Estimate(name, np.nan, np.nan, np.nan, np.nan, False)
        replaced = self._problem.parameters[quantity.replaces]
        is_a_size = replaced.low > 0 and value > 0
        parameter = replaced if is_a_size else Parameter(1, scale=False)
        return self._estimate(name, parameter, *quantity)

    def _estimate(
        self,
        name: str,
        parameter: Parameter,
        of: Callable[[Values], float],
        replaces: str,
        inverse: Callable[[Values, float], float],
    ) -> Estimate:
        problem = self._problem
        value = of(self.best.values)
        gradient = self._gradient(of)
        variance = max(float(gradient @ self._covariance @ gradient), 0)
        error = float(np.sqrt(variance))
        lower = max(value - self._t * error, parameter.low)
        upper = min(value + self._t * error, parameter.high)
        if problem.family == "squares" and np.ptp(problem.observed) == 0:  # Many curves are level.
            return Estimate(name, value, np.nan, np.nan, np.nan, False)
        if replaces not in self._free or not variance > 0 or self.unit == 0:
            return Estimate(name, value, error, lower, upper, bool(np.isfinite(error)))

        widening = 1.0
        if problem.family == "squares":  # For a straight line, this gives HC3's own interval.
            widening = variance / float(gradient @ self._model @ gradient)
            freedom = _freedom_of_hc3(self._changes, gradient @ self._influence)
            widening *= (special.stdtrit(freedom, 0.975) / self._t) ** 2
        profile = Profile(
            problem,
            self.best,
            [other for other in self._free if other != replaces],
            lambda p, held: p | {replaces: inverse(p, held)},
            self.rise * self.unit * widening,
        )
        far = _far_values(parameter, value)
        is_finite = error < 1e3 * max(abs(value), abs(parameter.start), 1e-3)
        if problem.family == "shares":  # Each refit projects the IPM many times.
            identified = is_finite and all(profile.reach(other) > 1 for other in far)
            lower, upper = (lower, upper) if identified else (np.nan, np.nan)
        else:
            step = self._t * error / (value if parameter.low > 0 else 1)
            lower = profile.end(parameter, value, -step)
            upper = profile.end(parameter, value, step)
            holds_a_far_value = any(lower <= other <= upper for other in far)
            identified = not (_is_open(lower, upper) or holds_a_far_value)
        self.lowest = min(self.lowest, profile.lowest, key=lambda fit: fit.deviance)
        return Estimate(name, value, error if is_finite else np.nan, lower, upper, bool(identified))

    def _gradient(self, of: Callable[[Values], float]) -> Array:
        values = self.best.values
        gradient = []
        for name in self._free:
            parameter = self._problem.parameters[name]
            value = nudged(parameter, values[name])
            change = of(values | {name: value}) - of(values)
            gradient.append(change / distance(parameter, values[name], value))
        return np.array(gradient)


def _far_values(parameter: Parameter, value: float) -> list[float]:
    """The data must rule these out for a parameter to count as identified."""
    far = [value / 2, value * 2] if parameter.scale else []
    if (parameter.low, parameter.high) == (0, 1):
        far = [value - 0.3, value + 0.3]
    return [other for other in far if parameter.low <= other <= parameter.high]


def _notes(row: Estimate, problem: Problem) -> list[str]:
    parameter = problem.parameters[row.parameter]
    if not row.identified:
        return [
            f"The data cannot identify {row.parameter}: a far different value fits as well. "
            "Fix it, or add data."
        ]
    to_an_end = min(row.estimate - parameter.low, parameter.high - row.estimate)
    if to_an_end <= 0.01 * (row.upper - row.lower) and row.upper > row.lower:
        return [f"{row.parameter} is at the end of its range, where a standard error means little."]
    return []
