"""Finding the best fit: Fisher scoring with Marquardt's damping, within the parameters' ranges.

A step is a change in a parameter, or in its logarithm if the parameter must be above 0.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ibmcarp.fitting.problem import Parameter, Prediction, Problem, Values
from ipmref.scenario import Array

Constraint = Callable[[Values], Values]  # sets the parameters that are held

_MOST_STEPS = 300
_LONGEST_LOG_STEP = 50  # so that its exponential is finite
_NUDGE = 1e-6  # the step of a finite difference, as a share of a large step
_FIRST_DAMPING = 1e-4
_LEAST_DAMPING = 1e-12
_LEAST_RAISED_DAMPING = 1e-6  # after a step that went too far
_MOST_DAMPING = 1e10


class Minimum(NamedTuple):
    values: Values
    deviance: float
    settled: bool = True  # False if the search ran out of steps


def lowest(*fits: Minimum) -> Minimum:
    """Return the fit with the least deviance, or the first of several such."""
    return min(fits, key=lambda fit: fit.deviance)


def moved(parameter: Parameter, value: float, step: float) -> float:
    """Return a value after a step, kept within the parameter's range."""
    if parameter.on_log_scale:
        after = value * np.exp(np.clip(step, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP))
    else:
        after = value + step
    return float(min(max(after, parameter.low), parameter.high))


def step_between(parameter: Parameter, start: float, end: float) -> float:
    """Return the step that leads from one value to another."""
    if parameter.on_log_scale:
        return float(np.log(end / start))
    return end - start


def large_step(parameter: Parameter, value: float) -> float:
    """Return a step that would be a large change."""
    if parameter.on_log_scale:
        return 1.0
    usual_size = abs(parameter.start) or 1.0
    return max(abs(value), usual_size)


def nudged(parameter: Parameter, value: float) -> float:
    """Return a value just above this one, or just below it at the top of the range."""
    step = _NUDGE * large_step(parameter, value)
    above = moved(parameter, value, step)
    if step_between(parameter, value, above) > step / 2:
        return above
    return moved(parameter, value, -step)


def _unconstrained(values: Values) -> Values:
    return values


def jacobian(
    problem: Problem, values: Values, free: Sequence[str], constrain: Constraint = _unconstrained
) -> Array:
    """Return J, as [working residual, parameter]: how each changes with a step in each."""
    before = problem.prediction(constrain(values))
    columns = []
    for name in free:
        parameter = problem.parameters[name]
        value = nudged(parameter, values[name])
        after = problem.prediction(constrain(values | {name: value}))
        step = step_between(parameter, values[name], value)
        columns.append(problem.change(before, after) / step)
    return np.nan_to_num(np.column_stack(columns), posinf=0, neginf=0)


def minimise(
    problem: Problem,
    start: Values,
    free: Sequence[str],
    tolerance: float,
    constrain: Constraint = _unconstrained,
) -> Minimum:
    """Go downhill until a step gains less than `tolerance`, in units of chi-square."""
    values = constrain(start)
    fitted = problem.prediction(values)
    deviance = problem.deviance(fitted)
    if not free or deviance == np.inf:
        return Minimum(values, deviance)

    damping = _FIRST_DAMPING
    for _ in range(_MOST_STEPS):
        quadratic = _Quadratic(problem, values, fitted, free, constrain)
        while True:  # Shorten the step until it goes downhill.
            candidate, expected_gain = quadratic.step(damping)
            candidate = constrain(candidate)
            predicted = problem.prediction(candidate)
            gain = deviance - problem.deviance(predicted)
            if gain >= 0:
                break
            damping = max(10 * damping, _LEAST_RAISED_DAMPING)
            if damping > _MOST_DAMPING:
                return Minimum(values, deviance)

        values = candidate
        fitted = predicted
        deviance = deviance - gain
        if gain <= tolerance * problem.dispersion(deviance, len(problem.observed)):
            return Minimum(values, problem.deviance(fitted))
        has_overshot = gain < expected_gain / 4
        if has_overshot:
            damping = max(4 * damping, _LEAST_RAISED_DAMPING)
        else:
            damping = max(damping / 10, _LEAST_DAMPING)
    return Minimum(values, deviance, settled=False)


class _Quadratic:
    """The deviance near some values, as a quadratic in the steps s of the free parameters.

    With working residuals r, the score is J'r and the information is J'J. The deviance is expected
    to fall by 2 s'J'r - s'J'J s.
    """

    def __init__(
        self,
        problem: Problem,
        values: Values,
        fitted: Prediction,
        free: Sequence[str],
        constrain: Constraint,
    ) -> None:
        self._values = values
        self._free = {name: problem.parameters[name] for name in free}
        slopes = jacobian(problem, values, free, constrain)
        self._score = slopes.T @ problem.residuals(fitted)
        self._information = slopes.T @ slopes

        can_move = []
        large_steps = []
        for (name, parameter), push in zip(self._free.items(), self._score, strict=True):
            # A parameter that presses against the end of its range stays there.
            end = parameter.high if push > 0 else parameter.low
            can_move.append(values[name] != end)
            large_steps.append(large_step(parameter, values[name]))
        self._can_move = np.array(can_move)
        self._large_steps = np.array(large_steps)

        # Damping is firm even on a parameter that has next to no effect, so that it cannot leap.
        dispersion = 1.0
        if problem.is_least_squares:
            dispersion = problem.deviance(fitted) / len(fitted.mean)
        self._firmness = self._information.diagonal() + dispersion / self._large_steps**2 + 1e-300

    def step(self, damping: float) -> tuple[Values, float]:
        """Solve (J'J + damping diag(firmness)) s = J'r. Return the values, and the gain expected."""
        moving = self._can_move
        scale = np.sqrt(self._firmness[moving])
        information = self._information[np.ix_(moving, moving)] / np.outer(scale, scale)
        damped = information + damping * np.eye(len(scale))
        steps = np.zeros(len(self._free))
        steps[moving] = np.linalg.solve(damped, self._score[moving] / scale) / scale

        # No parameter moves by more than one large step.
        longest = np.abs(steps / self._large_steps).max()
        steps = np.nan_to_num(steps) / max(1, longest)

        after = dict(self._values)
        for (name, parameter), step in zip(self._free.items(), steps, strict=True):
            after[name] = moved(parameter, self._values[name], step)
        expected_gain = 2 * self._score @ steps - steps @ self._information @ steps
        return after, float(expected_gain)
