"""Fitting a model's parameters, with standard errors and a test of what the data can tell."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from ibmcarp.errors import InputError
from ipmref.model.base import Array

Values = dict[str, float]

_CHI2 = 3.8415  # 95%, with one degree of freedom
_LOG_FLOOR = 60  # keeps twice the log of a standard deviation positive, to stand as a square


class Parameter(NamedTuple):
    start: float
    low: float = -np.inf
    high: float = np.inf
    scale: bool = True  # whether its size has a meaning, so that doubling it is a large change


@dataclass
class Problem:
    """`predict` gives each observation's mean, and `spread` its sd for the family "normal".

    "squares" is least squares with errors that may differ in size. "shares" is least squares on
    the shares of one multinomial sample, whose size is `trials`.
    """

    family: Literal["squares", "binomial", "normal", "shares"]
    parameters: dict[str, Parameter]
    observed: Array
    predict: Callable[[Values], Array]
    spread: Callable[[Values], Array] | None = None
    trials: Array = field(default_factory=lambda: np.ones(1))

    def residuals(self, values: Values) -> Array:
        """Their sum of squares is the deviance, or for least squares a multiple of it."""
        with np.errstate(all="ignore"):
            mean, y = self.predict(values), self.observed
            if self.family == "binomial":
                p = mean.clip(1e-12, 1 - 1e-12)
                deviance = (
                    2 * self.trials * (special.rel_entr(y, p) + special.rel_entr(1 - y, 1 - p))
                )
                gaps = np.sign(y - p) * np.sqrt(deviance.clip(0))
            elif self.spread:
                sd = self.spread(values)
                gaps = np.r_[(y - mean) / sd, np.sqrt(2 * np.log(sd) + _LOG_FLOOR)]
            else:
                gaps = (y - mean) / (np.abs(y).max() or 1)
        return np.nan_to_num(gaps, nan=1e6).clip(-1e6, 1e6)


class Estimates(NamedTuple):
    values: Values
    table: pd.DataFrame
    notes: list[str]


def _minimise(
    problem: Problem, start: Values, free: list[str], tolerance: float
) -> tuple[Values, float]:
    if not free:
        return start, float((problem.residuals(start) ** 2).sum())
    units = np.array([abs(problem.parameters[name].start) or 1 for name in free])
    low, high = np.array([problem.parameters[name][1:3] for name in free]).T / units

    def values(x: Array) -> Values:
        return start | dict(zip(free, (x * units).tolist(), strict=True))

    def gaps(x: Array) -> Array:
        return problem.residuals(values(x))

    first = np.clip([start[name] for name in free] / units, low, high)
    precision: Any = {"ftol": tolerance, "xtol": tolerance, "gtol": 1e-14, "max_nfev": 150}
    found = optimize.least_squares(gaps, first, bounds=(low, high), **precision)
    return values(found.x), 2 * float(found.cost)


def _slopes(
    problem: Problem, function: Callable[[Values], Array], values: Values, free: list[str]
) -> Array:
    columns = []
    for name in free:
        parameter, step = (
            problem.parameters[name],
            1e-5 * max(abs(values[name]), 1e-2 * abs(problem.parameters[name].start), 1e-12),
        )
        below, above = (
            max(values[name] - step, parameter.low),
            min(values[name] + step, parameter.high),
        )
        with np.errstate(all="ignore"):
            columns.append(
                (function(values | {name: above}) - function(values | {name: below}))
                / (above - below)
            )
    return np.nan_to_num(np.column_stack(columns))


def _inverse(information: Array) -> Array:
    """A direction that the data say nothing about gets a vast variance, and not none."""
    size = np.sqrt(information.diagonal()).clip(1e-100)
    roots, vectors = np.linalg.eigh(information / np.outer(size, size))
    return (vectors / roots.clip(1e-14)) @ vectors.T / np.outer(size, size)


def _covariance(problem: Problem, values: Values, free: list[str]) -> Array:
    slopes, mean = _slopes(problem, problem.predict, values, free), problem.predict(values)
    if problem.family == "binomial":
        return _inverse(slopes.T * (problem.trials / (mean * (1 - mean)).clip(1e-12)) @ slopes)
    if problem.spread:
        sd = problem.spread(values)[:, None]
        both = np.vstack(
            [slopes / sd, np.sqrt(2) * _slopes(problem, problem.spread, values, free) / sd]
        )
        return _inverse(both.T @ both)
    influence = _inverse(slopes.T @ slopes) @ slopes.T
    if problem.family == "shares":
        return (
            influence @ (np.diag(mean) - np.outer(mean, mean)) @ influence.T / problem.trials.sum()
        )
    leverage = np.einsum("ij,ji->i", slopes, influence).clip(max=0.99)
    return (
        influence * ((problem.observed - mean) / (1 - leverage)) ** 2 @ influence.T
    )  # known as HC3


def _is_bounded(problem: Problem, best: Values, cost: float, name: str, free: list[str]) -> bool:
    """Say whether the data rule out a far larger and a far smaller value, with the rest refitted."""
    parameter, value = problem.parameters[name], best[name]
    far = (
        [value - 0.3, value + 0.3]
        if parameter[1:3] == (0, 1)
        else [value / 2, value * 2] * parameter.scale
    )
    others, squares = (
        [other for other in free if other != name],
        problem.family in ("squares", "shares"),
    )
    for candidate in (c for c in far if parameter.low <= c <= parameter.high):
        _, worse = _minimise(problem, best | {name: candidate}, others, 1e-5)
        if (worse - cost) <= _CHI2 * (cost / (len(problem.observed) - len(free)) if squares else 1):
            return False
    return True


def estimate(problem: Problem, fixed: Values) -> Estimates:
    free = [name for name in problem.parameters if name not in fixed]
    if not free or len(problem.observed) <= len(free) + 1:
        raise InputError(
            f"{len(problem.observed)} rows cannot fit {len(free)} parameters. Give more rows, and leave one free."
        )
    start = {name: parameter.start for name, parameter in problem.parameters.items()} | fixed
    best, cost = _minimise(problem, start, free, 1e-13)
    errors = np.sqrt(_covariance(problem, best, free).diagonal().clip(0))
    reach = (
        special.stdtrit(len(problem.observed) - len(free), 0.975)
        if problem.family in ("squares", "normal")
        else _CHI2**0.5
    )
    rows, notes = [], []
    for name, error in zip(free, errors, strict=True):
        parameter, value = problem.parameters[name], best[name]
        identified = error < 1e3 * max(abs(value), abs(parameter.start), 1e-3) and _is_bounded(
            problem, best, cost, name, free
        )
        ends = np.clip(
            [value - reach * error, value + reach * error], parameter.low, parameter.high
        )
        rows.append((name, value, error, *(ends if identified else [np.nan] * 2), bool(identified)))
        if not identified:
            notes.append(
                f"The data cannot identify {name}: a far different value fits as well. Fix it, or add data."
            )
        elif min(value - parameter.low, parameter.high - value) < 0.05 * error:
            notes.append(f"{name} is at the end of its range, where its interval is only a guide.")
    columns = ["parameter", "estimate", "standard_error", "lower", "upper", "identified"]
    return Estimates(best, pd.DataFrame(rows, columns=columns), notes)
