"""The vital rates that can be fitted to a table, each as a problem and its scenario keys."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ibmcarp.analysis.fitting.estimation import Parameter, Problem, Values
from ibmcarp.errors import InputError
from ibmcarp.formats.lengths import LENGTH
from ibmcarp.formats.table import ABOVE_ZERO, Table
from ipmref.model.base import Array, suggest

NEXT_LENGTH = "next_length|recapture_length|length2|length_after"
_OUTCOMES = {
    "1": 1,
    "true": 1,
    "t": 1,
    "yes": 1,
    "y": 1,
    "0": 0,
    "false": 0,
    "f": 0,
    "no": 0,
    "n": 0,
}


class Data(NamedTuple):
    table: Table
    x: str  # the columns
    y: str
    x_scale: float
    y_scale: float

    def xs(self, least: float = 0) -> Array:
        return self.table.numbers(self.x, least) * self.x_scale

    def ys(self, least: float = 0, most: float = np.inf) -> Array:
        return self.table.numbers(self.y, least, most / self.y_scale) * self.y_scale


class Fitting(NamedTuple):
    problem: Problem
    keys: Callable[[Values], dict[str, Any]]  # of [life]
    x: Array
    y: Array
    curve: Callable[[Values, Array], Array]
    fixed: Values = {}  # unless the user frees or changes them  # noqa: RUF012
    notes: tuple[str, ...] = ()


_CURVES: dict[str, Callable[[Values, Array], Array]] = {
    "logistic": lambda p, z: (
        p["min"] + (p["max"] - p["min"]) / (1 + (z / p["midpoint"]) ** p["slope"])
    ),
    "linear": lambda p, z: p["intercept"] + p["slope"] * z,
    "log10_linear": lambda p, z: 10 ** p["intercept"] * z ** p["slope"],
    "exponential": lambda p, z: p["a"] * np.exp(p["b"] * z),
}


def _form(form: str | None, *choices: str) -> str:
    if form is not None and form not in choices:
        raise InputError(f'form is "{form}". {suggest(form, choices)}')
    return form or choices[0]


def _line(x: Array, y: Array) -> tuple[float, float]:
    slope = float(np.cov(x, y)[0, 1] / x.var(ddof=1)) if len(x) > 1 and x.var() else 0.0
    return float(y.mean() - slope * x.mean()) if len(x) else 0.0, slope


def _logistic(x: Array, y: Array, most: float) -> dict[str, Parameter]:
    top = float(np.quantile(y, 0.95)) or 1.0
    return {
        "min": Parameter(0.1 if most == 1 else 0.01 * top, 0, most, scale=False),
        "max": Parameter(0.8 if most == 1 else top, 0, most),
        "midpoint": Parameter(float(np.median(x)), 1e-6, 1e9),
        "slope": Parameter(-4.0 if _line(x, y)[1] >= 0 else 4.0, -1e3, 1e3),
    }


def weight(data: Data, form: str | None) -> Fitting:
    """A line through log10 weight against log10 length."""
    form, x, y = _form(form, "log10_linear"), data.xs(ABOVE_ZERO), data.ys(ABOVE_ZERO)
    intercept, slope = _line(np.log10(x), np.log10(y))
    parameters = {"intercept": Parameter(intercept, scale=False), "slope": Parameter(slope)}
    problem = Problem(
        "squares", parameters, np.log10(y), lambda p: p["intercept"] + p["slope"] * np.log10(x)
    )
    above = np.mean(y / _CURVES[form]({"intercept": intercept, "slope": slope}, x)) - 1
    notes = (f"The curve is the median weight. The mean is {above:.1%} above it.",) * bool(
        above > 0.005
    )
    return Fitting(
        problem, lambda p: {"weight": {"form": form} | p}, x, y, _CURVES[form], notes=notes
    )


def chance(key: str, data: Data, form: str | None) -> Fitting:
    """A logistic curve through yes and no, successes of `trials`, or proportions."""
    form, table, x = _form(form, "logistic"), data.table, data.xs(ABOVE_ZERO)
    trials = table.wholes("trials|n", 1).astype(np.float64) if table.has("trials|n") else None
    if trials is None and all(cell.casefold() in _OUTCOMES for cell in table.text(data.y)):
        y, trials = np.array(table.names(data.y, _OUTCOMES), np.float64), np.ones(len(x))
    elif trials is None:
        y = data.ys(0, 1)
    else:
        y = table.wholes(data.y) / trials
        for row in np.flatnonzero(y > 1):
            table.fail(
                int(row),
                data.y,
                "this is more than the row's trials. Give the number that succeeded",
            )
    problem = Problem("squares", _logistic(x, y, 1), y, lambda p: _CURVES[form](p, x))
    if trials is not None:
        problem.family, problem.trials = "binomial", trials
    fixed = {"min": 0.0} if key == "spawning" else {}
    return Fitting(problem, lambda p: {key: {"form": form} | p}, x, y, _CURVES[form], fixed)


def eggs(data: Data, form: str | None) -> Fitting:
    form, x, y = _form(form, *_CURVES), data.xs(ABOVE_ZERO), data.ys()
    some = y > 0
    if form == "logistic":
        parameters = _logistic(x, y, np.inf)
    elif form == "exponential":
        level, rise = _line(x[some], np.log(y[some]))
        parameters = {"a": Parameter(np.exp(level), 0), "b": Parameter(rise)}
    else:
        intercept, slope = (
            _line(x, y) if form == "linear" else _line(np.log10(x[some]), np.log10(y[some]))
        )
        parameters = {"intercept": Parameter(intercept, scale=False), "slope": Parameter(slope)}
    problem = Problem("squares", parameters, y, lambda p: _CURVES[form](p, x))
    fixed = {"min": 0.0} if form == "logistic" else {}
    notes = ("Where the line is below 0, use a table curve in its place.",) * (form == "linear")
    return Fitting(
        problem, lambda p: {"eggs": {"form": form} | p}, x, y, _CURVES[form], fixed, notes
    )


def density(on: str, data: Data, form: str | None) -> Fitting:
    form, x, y = _form(form, "exponential", "beverton_holt"), data.xs(), data.ys()

    def curve(p: Values, crowding: Array) -> Array:
        return p["a"] * (
            np.exp(-p["b"] * crowding) if form == "exponential" else 1 / (1 + p["b"] * crowding)
        )

    parameters = {
        "a": Parameter(float(np.quantile(y, 0.9)) or 1, 0),
        "b": Parameter(1 / (x.mean() or 1), 0),
    }
    problem = Problem("squares", parameters, y, lambda p: curve(p, x))
    notes = (f'Check that the crowding is on = "{on}", in the scenario\'s units.',)
    return Fitting(
        problem, lambda p: {"density": {"form": form, "on": on} | p}, x, y, curve, notes=notes
    )


def _carried(p: Values, start: Any, years: Array) -> tuple[Array, Array]:
    """Return the mean length some years on, and the variance that growth has added."""
    kept = np.exp(-p["k"] * years)
    return p["asymptote"] + (start - p["asymptote"]) * kept, p["sd"] ** 2 * (
        1 - kept**2
    ) / -np.expm1(-2 * p["k"])


def _growth_parameters(lengths: Array) -> dict[str, Parameter]:
    return {
        "asymptote": Parameter(float(lengths.max()), 0, 1e9),
        "k": Parameter(0.3, 1e-6, 20),
        "sd": Parameter(0.05 * float(lengths.mean()), 1e-6),
    }


def _growth_keys(p: Values) -> dict[str, Any]:
    return {
        "growth": {"form": "von_bertalanffy"} | {key: p[key] for key in ("asymptote", "k", "sd")}
    }


def recaptures(data: Data, form: str | None) -> Fitting:
    """Lengths at release and at recapture, `years` apart if not one."""
    _form(form, "von_bertalanffy")
    x, y, table = data.xs(), data.ys(), data.table
    years = (
        table.numbers("years|interval", 1e-3) if table.has("years|interval") else np.ones(len(x))
    )
    if table.has("days") and not table.has("years|interval"):
        years = table.numbers("days", 1) / 365.25
    problem = Problem(
        "normal",
        _growth_parameters(y),
        y,
        lambda p: _carried(p, x, years)[0],
        lambda p: np.sqrt(_carried(p, x, years)[1]),
    )
    notes = ("The plot's line is for one year. Errors of measurement are counted into sd.",)
    return Fitting(
        problem, _growth_keys, x, y, lambda p, z: _carried(p, z, np.ones(1))[0], notes=notes
    )


def length_at_age(data: Data, form: str | None) -> Fitting:
    """The youngest fish have a mean and sd of their own, which growth then carries on."""
    _form(form, "von_bertalanffy")
    age, y = data.xs(), data.ys()
    youngest = y[age == age.min()]
    first = {
        "youngest_mean": Parameter(float(youngest.mean()), scale=False),
        "youngest_sd": Parameter(float(youngest.std()) or 1, 1e-6, scale=False),
    }

    def spread(p: Values) -> Array:
        since = age - age.min()
        return np.sqrt(_carried(p, 0, since)[1] + (p["youngest_sd"] * np.exp(-p["k"] * since)) ** 2)

    def curve(p: Values, ages: Array) -> Array:
        return _carried(p, p["youngest_mean"], ages - age.min())[0]

    problem = Problem("normal", _growth_parameters(y) | first, y, lambda p: curve(p, age), spread)
    notes = (
        "If survival or the gear favours some lengths, this is biased. Recaptures suffer less from that.",
    )
    return Fitting(problem, _growth_keys, age, y, curve, notes=notes)


# The default columns of each kind.
COLUMNS = {
    "weight": (LENGTH, "weight|mass"),
    "length-at-age": ("age", LENGTH),
    "recaptures": (f"{LENGTH}|release_length|length1", NEXT_LENGTH),
    "survival": (LENGTH, "survived|survival|alive"),
    "spawning": (LENGTH, "spawned|spawning|mature"),
    "eggs": (LENGTH, "eggs|fecundity"),
    "density": ("crowding|density|biomass", "survival|effect"),
}
