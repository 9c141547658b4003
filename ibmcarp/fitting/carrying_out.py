"""Carrying out a fit, and saying what its user should check."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ibmcarp import options
from ibmcarp.errors import InputError, warn_of
from ibmcarp.fitting.bootstrap import Bootstrap
from ibmcarp.fitting.design import Design, Keys, in_proportion_to
from ibmcarp.fitting.estimation import Estimates, estimate
from ibmcarp.fitting.found import Fit, Points
from ibmcarp.fitting.outliers import gross_outliers
from ibmcarp.fitting.problem import Problem, Values
from ibmcarp.formats.reading import first_few
from ibmcarp.formats.table import Table
from ibmcarp.toml_text import comment, toml_text
from ibmcarp.words import to_digits
from ipmref.scenario import suggest, value_text

_CURVE_POINTS = 200
# For the test of a binomial fit's scatter.
_LEAST_EXPECTED = 2  # fish with the rarer outcome, in a row that it counts
_FALSE_ALARM = 0.001


def carry_out(
    design: Design,
    table: Table,
    fix: Mapping[str, float | None],
    labels: list[str],
    unit: str | None,
) -> Fit:
    """`unit` is that of the lengths, if the user has to match it."""
    problem = design.problem
    reading = table.reading()
    held = _held_values(design, fix)
    try:
        found = estimate(problem, held, design.derived)
    except InputError as error:
        raise InputError("\n".join([str(error), reading.account, *reading.cautions])) from None
    rounded = {name: to_digits(value, 6) for name, value in found.values.items()}
    life = design.life_keys(rounded)

    changes: Keys
    if problem.family == "shares":
        # The parameters are the scenario's own keys, and the observations are bins.
        changes = rounded
        outliers = []
        is_outlier = np.zeros(len(design.x), dtype=np.bool_)
        curve_x = design.x
    else:
        changes = {f"life.{key}": value for key, value in life.items()}
        row_numbers = _row_numbers(design, table)
        outliers = _outliers(design, found, row_numbers)
        is_outlier = np.isin(row_numbers, outliers)
        curve_x = np.linspace(design.x.min(), design.x.max(), _CURVE_POINTS)

    cautions = [*reading.cautions, *_on_outliers(outliers), *_on_scatter(problem, found)]
    warn_of(cautions)
    notes = [f"Warning: {caution}" for caution in cautions]
    notes += found.notes
    notes += [f"{name} is held at {value:g}." for name, value in held.items()]
    notes += design.notes
    comments = list(found.notes)
    if unit:
        comments.append(f"Lengths are in {unit}, as the scenario's must be.")

    with np.errstate(all="ignore"):
        curve_y = design.curve(found.values, curve_x)
    fish = np.ones(len(design.x))
    if problem.family == "binomial":
        fish = problem.trials
    unidentified = found.table.query("not identified")["parameter"]
    return Fit(
        parameters=found.table,
        changes=changes,
        fragment=_fragment(comments, life, changes),
        notes=notes,
        data=pd.DataFrame(np.c_[design.x, design.y], columns=labels),
        curve=pd.DataFrame(np.c_[curve_x, curve_y], columns=labels),
        derived=found.derived,
        outliers=outliers,
        readings=[reading.account],
        _points=Points(fish, is_outlier, design.legend),
        _bootstrap=Bootstrap(design, found.errors, list(unidentified)),
    )


def _held_values(design: Design, fix: Mapping[str, float | None]) -> Values:
    """Return the values held by default or by the user, less those that the user frees."""
    wanted: dict[str, float | None] = dict(design.fixed)
    for name, value in fix.items():
        own_name = design.derived.get(name, name)  # such as asymptote, for Linf
        if not isinstance(own_name, str):
            raise InputError(f"{name} cannot be held. Hold {own_name.replaces} in its place.")
        wanted[own_name] = value

    parameters = design.problem.parameters
    held = {}
    for name, value in wanted.items():
        if name not in parameters:
            raise InputError(
                f"{name} is not a parameter of this curve. {suggest(name, parameters)}"
            )
        if value is not None:
            held[name] = options.real(name, value, parameters[name].low, parameters[name].high)
    return held


def _row_numbers(design: Design, table: Table) -> NDArray[np.int64]:
    """Return the row of each observation, as the user's file numbers it."""
    numbers = np.array(table.row_numbers)
    if design.rows is None:
        return numbers
    return numbers[design.rows]


def _outliers(design: Design, found: Estimates, row_numbers: NDArray[np.int64]) -> list[int]:
    """Return the numbers of the rows that are far from the curve, once each and worst first."""
    scatter = design.scatter
    if scatter is None:
        with np.errstate(all="ignore"):
            scatter = in_proportion_to(design.problem.predict(found.values))
    free = list(found.table["parameter"])
    positions = gross_outliers(design.problem, found.values, free, scatter)
    return list(dict.fromkeys(row_numbers[positions].tolist()))


def _on_outliers(rows: list[int]) -> list[str]:
    if not rows:
        return []
    if len(rows) == 1:
        return [f"Row {rows[0]} is far from the curve. It is kept in the fit: check it."]
    return [
        f"Rows {first_few(rows, 10)} are far from the curve, worst first. They are kept in the fit: "
        "check them."
    ]


def _on_scatter(problem: Problem, found: Estimates) -> list[str]:
    """Rows of many trials show whether chance alone explains their scatter (Pearson's test)."""
    has_both_outcomes = (problem.observed > 0) & (problem.observed < 1)
    if problem.family != "binomial" or not has_both_outcomes.any():
        return []
    with np.errstate(all="ignore"):
        predicted = problem.prediction(found.values)
    expected_of_rarer = problem.trials * np.minimum(predicted.mean, 1 - predicted.mean)
    is_counted = expected_of_rarer >= _LEAST_EXPECTED
    freedom = is_counted.sum() - len(found.table)
    chi_square = np.sum(problem.residuals(predicted)[is_counted] ** 2)
    if freedom < 1 or special.chdtrc(freedom, chi_square) > _FALSE_ALARM:
        return []
    return [
        "The rows scatter about the curve more than chance explains, so the intervals are too "
        f"narrow, by a factor of about {np.sqrt(chi_square / freedom):.1f}."
    ]


def _fragment(comments: list[str], life: Keys, changes: Keys) -> str:
    """Return TOML for [life] and [parameters]. A change to any other table is given as a comment."""
    lines = []
    for text in comments:
        lines += comment(text)
    if life:
        lines.append(toml_text({"life": life}).rstrip())
    parameters = {}
    for key, value in changes.items():
        if key.startswith("parameters."):
            parameters[key.removeprefix("parameters.")] = value
    if parameters:
        lines.append(toml_text({"parameters": parameters}).rstrip())
    for key, value in changes.items():
        if not key.startswith(("life.", "parameters.")):
            lines.append(f"# {key} = {value_text(value)}")
    return "\n".join(lines) + "\n"
