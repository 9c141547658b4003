"""Finding the best fit: Fisher scoring with Marquardt's damping, within the parameters' ranges."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ibmcarp.fitting.problem import Parameter, Prediction, Problem, Values
from ipmref.scenario import Array

Tie = Callable[[Values], Values]  # sets the parameters that are held

_MOST_STEPS = 300
_NUDGE = 1e-6
_LEAST_DAMPING = 1e-12
_MOST_DAMPING = 1e10


class Found(NamedTuple):
    values: Values
    deviance: float
    settled: bool = True


def moved(parameter: Parameter, value: float, step: float) -> float:
    """Return a value after a step, which is on the log scale if the parameter must be above 0."""
    value = value * np.exp(np.clip(step, -50, 50)) if parameter.low > 0 else value + step
    return float(min(max(value, parameter.low), parameter.high))


def distance(parameter: Parameter, start: float, end: float) -> float:
    """Return the step that leads from one value to another."""
    return float(np.log(end / start)) if parameter.low > 0 else end - start


def size_of(parameter: Parameter, value: float) -> float:
    """Return a step that would be a large change."""
    return 1.0 if parameter.low > 0 else max(abs(value), abs(parameter.start) or 1.0)


def nudged(parameter: Parameter, value: float) -> float:
    step = _NUDGE * size_of(parameter, value)
    above = moved(parameter, value, step)
    has_room = distance(parameter, value, above) > step / 2
    return above if has_room else moved(parameter, value, -step)


def slopes(problem: Problem, values: Values, free: Sequence[str], tie: Tie = dict) -> Array:
    """Return [working residual, parameter]: how each changes with a step in each."""
    fitted = problem.at(tie(values))
    columns = []
    for name in free:
        parameter = problem.parameters[name]
        value = nudged(parameter, values[name])
        change = problem.change(fitted, problem.at(tie(values | {name: value})))
        columns.append(change / distance(parameter, values[name], value))
    return np.nan_to_num(np.column_stack(columns), posinf=0, neginf=0)


def minimise(
    problem: Problem, start: Values, free: Sequence[str], tolerance: float, tie: Tie = dict
) -> Found:
    """Go downhill until a step gains less than `tolerance`, in units of chi-square."""
    values = tie(start)
    fitted = problem.at(values)
    deviance = problem.deviance(fitted)
    damping = 1e-4
    if not free or deviance == np.inf:
        return Found(values, deviance)
    for _ in range(_MOST_STEPS):
        step_with = _steps(problem, values, fitted, free, tie)
        while True:
            candidate, expected_gain = step_with(damping)
            candidate = tie(candidate)
            predicted = problem.at(candidate)
            gain = deviance - problem.deviance(predicted)
            if gain >= 0:
                break
            damping = max(10 * damping, 1e-6)
            if damping > _MOST_DAMPING:
                return Found(values, deviance)
        values = candidate
        fitted = predicted
        deviance = deviance - gain
        unit = deviance / len(problem.observed) if problem.is_least_squares else 1
        if gain <= tolerance * unit:
            return Found(values, problem.deviance(fitted))
        has_overshot = gain < expected_gain / 4
        damping = max(4 * damping, 1e-6) if has_overshot else max(damping / 10, _LEAST_DAMPING)
    return Found(values, deviance, settled=False)


def _steps(
    problem: Problem, values: Values, fitted: Prediction, free: Sequence[str], tie: Tie
) -> Callable[[float], tuple[Values, float]]:
    """Return a function that gives the next values and the gain expected, for any damping."""
    parameters = [problem.parameters[name] for name in free]
    changes = slopes(problem, values, free, tie)
    score = changes.T @ problem.residuals(fitted)
    information = changes.T @ changes
    # A parameter that presses against the end of its range stays there.
    ends = [p.high if push > 0 else p.low for p, push in zip(parameters, score, strict=True)]
    moving = np.array([values[name] != end for name, end in zip(free, ends, strict=True)])
    sizes = np.array([size_of(p, values[n]) for p, n in zip(parameters, free, strict=True)])
    # Damping is firm even on a parameter that has next to no effect, so that it cannot leap.
    unit = problem.deviance(fitted) / len(fitted.mean) if problem.is_least_squares else 1
    firmness = information.diagonal() + unit / sizes**2 + 1e-300

    def step_with(damping: float) -> tuple[Values, float]:
        scale = np.sqrt(firmness[moving])
        system = information[np.ix_(moving, moving)] / np.outer(scale, scale)
        steps = np.zeros(len(free))
        steps[moving] = np.linalg.solve(
            system + damping * np.eye(len(scale)), score[moving] / scale
        )
        steps[moving] /= scale
        steps = np.nan_to_num(steps) / max(1, np.abs(steps / sizes).max())
        after = values | {
            name: moved(parameter, values[name], step)
            for name, parameter, step in zip(free, parameters, steps, strict=True)
        }
        return after, float(2 * score @ steps - steps @ information @ steps)

    return step_with
