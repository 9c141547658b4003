"""What a fit returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ibmcarp import options
from ibmcarp.errors import InputError, warn_of
from ibmcarp.fitting.estimation import Estimates, estimate
from ibmcarp.fitting.outliers import gross_outliers
from ibmcarp.fitting.problem import Problem, Values
from ibmcarp.fitting.rates import Fitting, in_proportion_to
from ibmcarp.formats.reading import listed
from ibmcarp.formats.table import Table
from ibmcarp.toml_text import comment, toml_text, value_text
from ipmref.scenario import Array, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Points(NamedTuple):
    """What the plot needs to know, beside the data and the curve."""

    fish: Array  # in each row
    is_outlier: NDArray[np.bool_]
    legend: str  # of the curve


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted rate. `scenario.with_values(fit.changes)` puts it to use."""

    parameters: pd.DataFrame  # estimate, standard_error, lower, upper and identified
    changes: dict[str, Any]
    fragment: str  # the same as TOML, to paste into a scenario
    notes: list[str]
    data: pd.DataFrame = field(repr=False)
    curve: pd.DataFrame = field(repr=False)
    derived: pd.DataFrame = field(default_factory=pd.DataFrame)  # such as Linf, t0 or L95
    outliers: list[int] = field(default_factory=list)  # their rows in the table, worst first
    readings: list[str] = field(default_factory=list)  # how the table was read
    _points: Points | None = field(default=None, repr=False)

    def figure(self) -> "Figure":
        """Return a plot of the data and the curve."""
        from ibmcarp.report.description import fitted

        return fitted(self.data, self.curve, *self._points or ())

    def __str__(self) -> str:
        tables = [
            table.drop(columns="identified").to_string(
                index=False, float_format="{:.5g}".format, na_rep="?"
            )
            for table in (self.parameters, self.derived)
            if len(table)
        ]
        return "\n\n".join([*self.readings, *tables, *self.notes, self.fragment])


def fitted(
    fitting: Fitting,
    table: Table,
    fix: Mapping[str, float | None],
    labels: list[str],
    unit: str | None,
) -> Fit:
    """Carry out a fit. `unit` is that of its lengths, if the user has to match it."""
    problem = fitting.problem
    is_of_scenario = problem.family == "shares"
    reading = table.reading()
    held = _held(fitting, fix)
    try:
        found = estimate(problem, held, fitting.derived)
    except InputError as error:
        raise InputError("\n".join([str(error), reading.account, *reading.cautions])) from None
    values = {name: float(f"{value:.6g}") for name, value in found.values.items()}
    life = fitting.keys(values)
    changes: dict[str, Any] = {f"life.{key}": value for key, value in life.items()}
    if is_of_scenario:
        changes = dict(values)

    rows = np.arange(len(fitting.x))
    outliers: list[int] = []
    if not is_of_scenario:
        rows = np.array(table.row_numbers)[rows if fitting.rows is None else fitting.rows]
        outliers = list(dict.fromkeys(rows[_outliers(fitting, found)].tolist()))
    cautions = [*reading.cautions, *_on_outliers(outliers), *_on_scatter(problem, found)]
    warn_of(cautions)
    on_unit = [f"Lengths are in {unit}, as the scenario's must be."] if unit else []
    notes = [
        *(f"Warning: {caution}" for caution in cautions),
        *found.notes,
        *(f"{name} is held at {value:g}." for name, value in held.items()),
        *fitting.notes,
    ]
    z = fitting.x if is_of_scenario else np.linspace(fitting.x.min(), fitting.x.max(), 200)
    with np.errstate(all="ignore"):
        curve = pd.DataFrame(np.c_[z, fitting.curve(found.values, z)], columns=labels)
    fish = problem.trials if problem.family == "binomial" else np.ones(len(rows))
    return Fit(
        parameters=found.table,
        changes=changes,
        fragment=_fragment([*found.notes, *on_unit], life, changes),
        notes=notes,
        data=pd.DataFrame(np.c_[fitting.x, fitting.y], columns=labels),
        curve=curve,
        derived=found.derived,
        outliers=outliers,
        readings=[reading.account],
        _points=Points(fish, np.isin(rows, outliers), fitting.legend),
    )


def _held(fitting: Fitting, fix: Mapping[str, float | None]) -> Values:
    parameters = fitting.problem.parameters
    held = {}
    asked: dict[str, float | None] = {}
    for name, value in fix.items():
        parameter = fitting.derived.get(name, name)
        if not isinstance(parameter, str):
            raise InputError(f"{name} cannot be held. Hold {parameter.replaces} in its place.")
        asked[parameter] = value
    for name, value in {**fitting.fixed, **asked}.items():
        if name not in parameters:
            raise InputError(
                f"{name} is not a parameter of this curve. {suggest(name, parameters)}"
            )
        if value is not None:
            held[name] = options.real(name, value, parameters[name].low, parameters[name].high)
    return held


def _outliers(fitting: Fitting, found: Estimates) -> NDArray[np.intp]:
    scatter = fitting.scatter
    if scatter is None:
        with np.errstate(all="ignore"):
            scatter = in_proportion_to(fitting.problem.predict(found.values))
    return gross_outliers(fitting.problem, found.values, list(found.table["parameter"]), scatter)


def _on_outliers(rows: list[int]) -> list[str]:
    if not rows:
        return []
    if len(rows) == 1:
        return [f"Row {rows[0]} is far from the curve. It is kept in the fit: check it."]
    return [
        f"Rows {listed(rows, 10)} are far from the curve, worst first. They are kept in the fit: "
        "check them."
    ]


def _on_scatter(problem: Problem, found: Estimates) -> list[str]:
    """Rows of many trials show whether chance alone explains their scatter."""
    is_mixed = (problem.observed > 0) & (problem.observed < 1)
    if problem.family != "binomial" or not is_mixed.any():
        return []
    with np.errstate(all="ignore"):
        predicted = problem.at(found.values)
    large = problem.trials * np.minimum(predicted.mean, 1 - predicted.mean) >= 2
    freedom = large.sum() - len(found.table)
    chi_square = np.sum(problem.residuals(predicted)[large] ** 2)
    if freedom < 1 or special.chdtrc(freedom, chi_square) > 0.001:
        return []
    return [
        "The rows scatter about the curve more than chance explains, so the intervals are too "
        f"narrow, by a factor of about {np.sqrt(chi_square / freedom):.1f}."
    ]


def _fragment(notes: list[str], life: dict[str, Any], changes: dict[str, Any]) -> str:
    lines = [line for note in notes for line in comment(note)]
    if life:
        lines.append(toml_text({"life": life}).rstrip())
    for key, value in changes.items():
        if not key.startswith("life."):
            lines.append(f"# {key} = {value_text(value)}")
    return "\n".join(lines) + "\n"
