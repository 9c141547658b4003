"""The curves that can be fitted to a table, each as a problem and its scenario keys.

In the formulas, p holds the parameters and z is length.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ibmcarp.fitting.design import Curve, Design, Keys, chosen_form
from ibmcarp.fitting.measurements import Measurements
from ibmcarp.fitting.outcomes import read_outcomes
from ibmcarp.fitting.problem import Derived, Parameter, Problem, Values
from ibmcarp.formats.cells import looks_numeric
from ibmcarp.formats.fish_rows import has_counts
from ibmcarp.formats.roles import COUNT
from ibmcarp.formats.table import ABOVE_ZERO
from ipmref.scenario import Array

_MOST_EFFECT = 2  # of crowding, which is a factor on survival and can be a little over 1
_NOTABLE_BIAS = 0.005  # the share by which the mean weight is above the median
_ODDS_AT_95 = np.float64(19)  # A power of NumPy's float overflows to inf, where Python's raises.


def _logistic(p: Values, z: Array) -> Array:
    return p["min"] + (p["max"] - p["min"]) / (1 + (z / p["midpoint"]) ** p["slope"])


def _linear(p: Values, z: Array) -> Array:
    return p["intercept"] + p["slope"] * z


def _log10_linear(p: Values, z: Array) -> Array:
    return 10 ** np.float64(p["intercept"]) * z ** p["slope"]


def _exponential(p: Values, z: Array) -> Array:
    return p["a"] * np.exp(p["b"] * z)


def _exponential_decline(p: Values, crowding: Array) -> Array:
    return p["a"] * np.exp(-p["b"] * crowding)


def _beverton_holt(p: Values, crowding: Array) -> Array:
    return p["a"] / (1 + p["b"] * crowding)


def _l95(p: Values) -> float:
    """Return the length at which the logistic curve is 95% of the way to its max."""
    return p["midpoint"] * _ODDS_AT_95 ** (-1 / np.float64(p["slope"]))


def _midpoint_given_l95(p: Values, l95: float) -> float:
    return l95 * _ODDS_AT_95 ** (1 / np.float64(p["slope"]))


# The first form of each is the default.
_EGG_CURVES: dict[str, Curve] = {
    "logistic": _logistic,
    "linear": _linear,
    "log10_linear": _log10_linear,
    "exponential": _exponential,
}
_DENSITY_CURVES: dict[str, Curve] = {
    "exponential": _exponential_decline,
    "beverton_holt": _beverton_holt,
}
_MATURITY: dict[str, Derived | str] = {
    "L50": "midpoint",
    "L95": Derived(of=_l95, replaces="midpoint", inverse=_midpoint_given_l95),
}


class _Line(NamedTuple):
    intercept: float
    slope: float

    def as_starts(self) -> dict[str, Parameter]:
        return {
            "intercept": Parameter(self.intercept, is_size=False),
            "slope": Parameter(self.slope),
        }


def _line_through(x: Array, y: Array) -> _Line:
    """Return the line of least squares, which is level if x does not vary."""
    if len(x) == 0:
        return _Line(intercept=0.0, slope=0.0)
    slope = 0.0
    if len(x) > 1 and np.ptp(x) != 0:
        slope = float(np.cov(x, y)[0, 1] / x.var(ddof=1))
    intercept = float(y.mean() - slope * x.mean())
    return _Line(intercept, slope)


def _keys_of(rate: str, **settings: str) -> Callable[[Values], Keys]:
    """Return a function that writes a rate's table: its settings, and then its parameters."""
    return lambda p: {rate: {**settings, **p}}


def _logistic_problem(x: Array, y: Array, low_end: Parameter, high_end: Parameter) -> Problem:
    """`low_end` and `high_end` are the curve's min and max."""
    rises = _line_through(x, y).slope >= 0
    slope = -4.0 if rises else 4.0  # In this form, a rising curve has a negative slope.
    parameters = {
        "min": low_end,
        "max": high_end,
        "midpoint": Parameter(float(np.median(x)), low=1e-6, high=1e9),
        "slope": Parameter(slope, low=-1e3, high=1e3),
    }
    midpoints = np.quantile(x, [0.1, 0.35, 0.65, 0.9])
    steeper = [{"midpoint": float(midpoint), "slope": 3 * slope} for midpoint in midpoints]
    return Problem("squares", parameters, y, lambda p: _logistic(p, x), other_starts=steeper)


def _take_rows_as_single_fish(data: Measurements) -> None:
    table = data.table
    table.ledger.remarks.append("Each row is taken as one fish.")
    if not has_counts(table):
        return
    other_counts = set(table.peek(COUNT)) - {"1", ""}
    if other_counts:
        heading = table.heading(COUNT)
        selection = table.choices.how_to_select(heading, "1")
        table.ledger.cautions.append(
            f'some rows count several fish in "{heading}", but each is fitted as one. '
            f"If they are totals of a batch, give {selection}."
        )


def _is_zero(cell: str) -> bool:
    return looks_numeric(cell) and not cell.strip("0.,")


def weight(data: Measurements, form: str | None) -> Design:
    """log10 weight = intercept + slope log10 z, by least squares on the logarithms."""
    form = chosen_form(form, "log10_linear")
    table = data.table
    data.leave_out_incomplete()
    zeros = [row for row, cell in enumerate(table.peek(data.y)) if _is_zero(cell)]
    table.leave_out(zeros, "for a weight of 0, which has no logarithm", data.y)
    lengths = data.lengths(data.x, ABOVE_ZERO)
    weights = data.numbers(data.y, ABOVE_ZERO)
    _take_rows_as_single_fish(data)

    log_lengths = np.log10(lengths)
    log_weights = np.log10(weights)
    line = _line_through(log_lengths, log_weights)
    problem = Problem("squares", line.as_starts(), log_weights, lambda p: _linear(p, log_lengths))

    notes = []
    medians = _log10_linear(line._asdict(), lengths)
    bias = np.mean(weights / medians) - 1
    if bias > _NOTABLE_BIAS:
        notes.append(f"The curve is the median weight. The mean is {bias:.1%} above it.")
    return Design(
        problem,
        life_keys=_keys_of("weight", form=form),
        x=lengths,
        y=weights,
        curve=_log10_linear,
        notes=notes,
        scatter=np.ones(len(lengths)),
    )


def chance(rate: str, data: Measurements, form: str | None) -> Design:
    """A logistic curve through yes and no, successes of trials, or proportions.

    `rate` is "survival" or "spawning".
    """
    form = chosen_form(form, "logistic")
    shares, trials = read_outcomes(rate, data)
    lengths = data.lengths(data.x, ABOVE_ZERO)
    low_end = Parameter(0.1, low=0, high=1, is_size=False)
    high_end = Parameter(0.8, low=0, high=1)
    problem = _logistic_problem(lengths, shares, low_end, high_end)
    if trials is not None:
        problem.family = "binomial"
        problem.trials = trials
        problem.steepness = "slope"
    design = Design(
        problem,
        life_keys=_keys_of(rate, form=form),
        x=lengths,
        y=shares,
        curve=_logistic,
        scatter=np.ones(len(lengths)),
    )
    if rate == "survival":
        return design

    if _line_through(lengths, shares).slope < 0:
        data.table.ledger.cautions.append(
            "the longer fish are less often mature. If yes and no are swapped, use --outcome."
        )
    note = (
        "L50 and L95 are where the curve is 50% and 95% of the way up to its max. For the usual "
        "maturity ogive, hold max at 1."
    )
    return design._replace(fixed={"min": 0.0}, notes=[note], derived=_MATURITY)


def eggs(data: Measurements, form: str | None) -> Design:
    """The eggs of a female against her length, by least squares."""
    form = chosen_form(form, *_EGG_CURVES)
    data.leave_out_incomplete()
    lengths = data.lengths(data.x, ABOVE_ZERO)
    counts = data.numbers(data.y)
    _take_rows_as_single_fish(data)

    fixed = {}
    notes = []
    if form == "logistic":
        fixed["min"] = 0.0
    if form == "linear":
        notes.append("Where the line is below 0, use a table curve in its place.")
    return Design(
        _egg_problem(form, lengths, counts),
        life_keys=_keys_of("eggs", form=form),
        x=lengths,
        y=counts,
        curve=_EGG_CURVES[form],
        fixed=fixed,
        notes=notes,
    )


def _egg_problem(form: str, lengths: Array, counts: Array) -> Problem:
    if form == "logistic":
        plateau = float(np.quantile(counts, 0.95)) or 1.0
        low_end = Parameter(0.01 * plateau, low=0, is_size=False)
        high_end = Parameter(plateau, low=0)
        return _logistic_problem(lengths, counts, low_end, high_end)

    # The search starts from a line, on the scales that make the curve straight.
    has_eggs = counts > 0
    if form == "linear":
        parameters = _line_through(lengths, counts).as_starts()
    elif form == "log10_linear":
        line = _line_through(np.log10(lengths[has_eggs]), np.log10(counts[has_eggs]))
        parameters = line.as_starts()
    else:
        line = _line_through(lengths[has_eggs], np.log(counts[has_eggs]))
        parameters = {
            "a": Parameter(np.exp(line.intercept), low=ABOVE_ZERO),
            "b": Parameter(line.slope),
        }
    curve = _EGG_CURVES[form]
    return Problem("squares", parameters, counts, lambda p: curve(p, lengths))


def density(on: str, data: Measurements, form: str | None) -> Design:
    """Survival against crowding, by least squares. `on` is "biomass" or "age0"."""
    form = chosen_form(form, *_DENSITY_CURVES)
    data.leave_out_incomplete()
    crowding = data.numbers(data.x)
    survival = data.numbers(data.y)
    if survival.max() > _MOST_EFFECT:
        data.table.ledger.cautions.append(
            f"survival reaches {survival.max():g}. If these are percentages, give --y-scale 0.01."
        )

    curve = _DENSITY_CURVES[form]
    typical_crowding = float(crowding.mean()) or 1
    uncrowded_survival = float(np.quantile(survival, 0.9)) or 1
    parameters = {
        "a": Parameter(uncrowded_survival, low=0),
        "b": Parameter(1 / typical_crowding, low=0),
    }
    problem = Problem(
        "squares",
        parameters,
        observed=survival,
        predict=lambda p: curve(p, crowding),
        other_starts=[{"b": 0.1 / typical_crowding}, {"b": 10 / typical_crowding}],
    )
    return Design(
        problem,
        life_keys=_keys_of("density", form=form, on=on),
        x=crowding,
        y=survival,
        curve=curve,
        notes=[f'Check that the crowding is on = "{on}", in the scenario\'s units.'],
    )
