"""The curves that can be fitted to a table, each as a problem and its scenario keys."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.errors import InputError
from ibmcarp.fitting.measurements import Measurements
from ibmcarp.fitting.outcomes import read_outcomes
from ibmcarp.fitting.problem import Derived, Parameter, Problem, Values
from ibmcarp.formats.cells import looks_numeric
from ibmcarp.formats.fish_rows import has_counts
from ibmcarp.formats.roles import COUNT
from ibmcarp.formats.table import ABOVE_ZERO
from ipmref.scenario import Array, suggest


class Fitting(NamedTuple):
    problem: Problem
    keys: Callable[[Values], dict[str, Any]]  # of [life]
    x: Array
    y: Array
    curve: Callable[[Values, Array], Array]
    fixed: Mapping[str, float] = {}  # unless the user frees or changes them
    notes: Sequence[str] = ()
    derived: Mapping[str, Derived | str] = {}
    scatter: Array | None = None  # in proportion to each row's spread; if None, the fitted mean is
    rows: NDArray[np.intp] | None = None  # the table's row for each observation, if not in turn
    legend: str = "Fitted"


_CURVES: dict[str, Callable[[Values, Array], Array]] = {
    "logistic": lambda p, z: (
        p["min"] + (p["max"] - p["min"]) / (1 + (z / p["midpoint"]) ** p["slope"])
    ),
    "linear": lambda p, z: p["intercept"] + p["slope"] * z,
    "log10_linear": lambda p, z: 10 ** np.float64(p["intercept"]) * z ** p["slope"],
    "exponential": lambda p, z: p["a"] * np.exp(p["b"] * z),
}
_MOST_EFFECT = 2  # of crowding, which is a factor on survival and can be a little over 1
_ODDS_AT_95 = np.float64(19)
_MATURITY: dict[str, Derived | str] = {
    "L50": "midpoint",
    "L95": Derived(
        of=lambda p: p["midpoint"] * _ODDS_AT_95 ** (-1 / np.float64(p["slope"])),
        replaces="midpoint",
        inverse=lambda p, l95: l95 * _ODDS_AT_95 ** (1 / np.float64(p["slope"])),
    ),
}


def chosen_form(form: str | None, *choices: str) -> str:
    if form is not None and form not in choices:
        raise InputError(f'form is "{form}". {suggest(form, choices)}')
    return form or choices[0]


def in_proportion_to(sizes: Array) -> Array:
    """Return a spread for each row that grows with its size, but is never below the median's."""
    sizes = np.abs(sizes)
    return np.maximum(sizes, np.median(sizes) or sizes.max() or 1)


def _line(x: Array, y: Array) -> tuple[float, float]:
    slope = float(np.cov(x, y)[0, 1] / x.var(ddof=1)) if len(x) > 1 and np.ptp(x) else 0.0
    return float(y.mean() - slope * x.mean()) if len(x) else 0.0, slope


def _logistic(x: Array, y: Array, most: float) -> Problem:
    top = float(np.quantile(y, 0.95)) or 1.0
    slope = -4.0 if _line(x, y)[1] >= 0 else 4.0
    parameters = {
        "min": Parameter(0.1 if most == 1 else 0.01 * top, 0, most, scale=False),
        "max": Parameter(0.8 if most == 1 else top, 0, most),
        "midpoint": Parameter(float(np.median(x)), 1e-6, 1e9),
        "slope": Parameter(slope, -1e3, 1e3),
    }
    problem = Problem("squares", parameters, y, lambda p: _CURVES["logistic"](p, x))
    problem.other_starts = [
        {"midpoint": float(midpoint), "slope": 3 * slope}
        for midpoint in np.quantile(x, [0.1, 0.35, 0.65, 0.9])
    ]
    return problem


def _single_fish(data: Measurements) -> None:
    table = data.table
    table.ledger.remarks.append("Each row is taken as one fish.")
    if has_counts(table) and set(table.peek(COUNT)) - {"1", ""}:
        table.ledger.cautions.append(
            f'some rows count several fish in "{table.heading(COUNT)}", but each is fitted as one. '
            f"If they are totals of a batch, give {table.choices.how_to_select(table.heading(COUNT), '1')}."
        )


def weight(data: Measurements, form: str | None) -> Fitting:
    """A line through log10 weight against log10 length."""
    form = chosen_form(form, "log10_linear")
    table = data.table
    data.complete()
    cells = table.peek(data.y)
    zeros = [row for row, cell in enumerate(cells) if looks_numeric(cell) and not cell.strip("0.,")]
    table.leave_out(zeros, "for a weight of 0, which has no logarithm", data.y)
    x = data.lengths(data.x, ABOVE_ZERO)
    y = data.numbers(data.y, ABOVE_ZERO)
    _single_fish(data)
    intercept, slope = _line(np.log10(x), np.log10(y))
    parameters = {"intercept": Parameter(intercept, scale=False), "slope": Parameter(slope)}
    problem = Problem(
        "squares", parameters, np.log10(y), lambda p: p["intercept"] + p["slope"] * np.log10(x)
    )
    notes = []
    above = np.mean(y / _CURVES[form]({"intercept": intercept, "slope": slope}, x)) - 1
    if above > 0.005:
        notes.append(f"The curve is the median weight. The mean is {above:.1%} above it.")
    return Fitting(
        problem,
        lambda p: {"weight": {"form": form} | p},
        x,
        y,
        _CURVES[form],
        notes=notes,
        scatter=np.ones(len(x)),
    )


def chance(key: str, data: Measurements, form: str | None) -> Fitting:
    """A logistic curve through yes and no, successes of trials, or proportions."""
    form = chosen_form(form, "logistic")
    y, trials = read_outcomes(key, data)
    x = data.lengths(data.x, ABOVE_ZERO)
    problem = _logistic(x, y, 1)
    if trials is not None:
        problem.family = "binomial"
        problem.trials = trials
        problem.steepness = "slope"
    fitting = Fitting(problem, lambda p: {key: {"form": form} | p}, x, y, _CURVES[form])
    if key == "survival":
        return fitting._replace(scatter=np.ones(len(x)))
    if _line(x, y)[1] < 0:
        data.table.ledger.cautions.append(
            "the longer fish are less often mature. If yes and no are swapped, use --outcome."
        )
    note = (
        "L50 and L95 are where the curve is 50% and 95% of the way up to its max. For the usual "
        "maturity ogive, hold max at 1."
    )
    return fitting._replace(
        fixed={"min": 0.0}, notes=[note], derived=_MATURITY, scatter=np.ones(len(x))
    )


def eggs(data: Measurements, form: str | None) -> Fitting:
    form = chosen_form(form, *_CURVES)
    data.complete()
    x = data.lengths(data.x, ABOVE_ZERO)
    y = data.numbers(data.y)
    _single_fish(data)
    some = y > 0
    fixed = {}
    notes = []
    if form == "logistic":
        problem = _logistic(x, y, np.inf)
        fixed = {"min": 0.0}
    else:
        if form == "exponential":
            level, rise = _line(x[some], np.log(y[some]))
            parameters = {"a": Parameter(np.exp(level), 1e-300), "b": Parameter(rise)}
        else:
            points = (x, y) if form == "linear" else (np.log10(x[some]), np.log10(y[some]))
            intercept, slope = _line(*points)
            parameters = {"intercept": Parameter(intercept, scale=False), "slope": Parameter(slope)}
        problem = Problem("squares", parameters, y, lambda p: _CURVES[form](p, x))
    if form == "linear":
        notes.append("Where the line is below 0, use a table curve in its place.")
    return Fitting(
        problem, lambda p: {"eggs": {"form": form} | p}, x, y, _CURVES[form], fixed, notes
    )


def density(on: str, data: Measurements, form: str | None) -> Fitting:
    form = chosen_form(form, "exponential", "beverton_holt")
    data.complete()
    x = data.numbers(data.x)
    y = data.numbers(data.y)
    if y.max() > _MOST_EFFECT:
        data.table.ledger.cautions.append(
            f"survival reaches {y.max():g}. If these are percentages, give --y-scale 0.01."
        )

    def curve(p: Values, crowding: Array) -> Array:
        if form == "exponential":
            return p["a"] * np.exp(-p["b"] * crowding)
        return p["a"] / (1 + p["b"] * crowding)

    typical = float(x.mean()) or 1
    parameters = {
        "a": Parameter(float(np.quantile(y, 0.9)) or 1, 0),
        "b": Parameter(1 / typical, 0),
    }
    problem = Problem("squares", parameters, y, lambda p: curve(p, x))
    problem.other_starts = [{"b": 0.1 / typical}, {"b": 10 / typical}]
    notes = [f'Check that the crowding is on = "{on}", in the scenario\'s units.']
    return Fitting(
        problem, lambda p: {"density": {"form": form, "on": on} | p}, x, y, curve, notes=notes
    )
