"""`fit`: from a table of measurements to keys for a scenario."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ibmcarp.analysis.fitting import distribution, rates
from ibmcarp.analysis.fitting.estimation import estimate
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError
from ibmcarp.formats.lengths import ANY_LENGTH
from ibmcarp.formats.table import read_table
from ibmcarp.formats.toml_text import comment, toml_text, value_text
from ibmcarp.runs import options
from ibmcarp.scenario import Scenario, require_scenario
from ipmref.model.base import suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = (*rates.COLUMNS, "lengths")


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted rate. `scenario.with_values(fit.changes)` puts it to use."""

    parameters: pd.DataFrame  # estimate, standard_error, lower, upper and identified
    changes: dict[str, Any]
    fragment: str  # the same as TOML, to paste into a scenario
    notes: list[str]
    data: pd.DataFrame = field(repr=False)
    curve: pd.DataFrame = field(repr=False)

    def figure(self) -> "Figure":
        """Return a plot of the data and the curve."""
        from ibmcarp.report.description import fitted

        return fitted(self.data, self.curve)

    def __str__(self) -> str:
        table = self.parameters.drop(columns="identified").to_string(
            index=False, float_format="{:.5g}".format, na_rep="?"
        )
        return "\n\n".join([table, *self.notes, self.fragment])


@typed
def fit(
    kind: str,
    data: str | os.PathLike[str] | pd.DataFrame,
    *,
    form: str | None = None,
    fix: Mapping[str, float | None] | None = None,
    x: str | None = None,
    y: str | None = None,
    x_scale: float = 1,
    y_scale: float = 1,
    on: str | None = None,
    scenario: Scenario | None = None,
    keys: Iterable[str] | None = None,
    years: Iterable[int] | None = None,
    unit: str | None = None,
    bin_width: float | None = None,
    sheet: str | None = None,
) -> Fit:
    """Estimate a rate from a table, with standard errors.

    Args:
        kind: "weight", "length-at-age", "recaptures", "survival", "spawning", "eggs", "density" or
            "lengths".
        form: The curve, for "eggs" and "density".
        fix: Parameters to hold at a value. None frees one that is held by default.
        x, y: The columns, if they do not have the usual names.
        x_scale, y_scale: Factors on them, such as 0.01 for percentages.
        on: For "density": "biomass" (the default) or "age0".
        scenario, keys, years: For "lengths": the scenario, the keys to fit, and the censuses to
            average over (by default, its last cycle).
        unit, bin_width: For "lengths", as for a table of fish in a scenario.
    """
    if kind not in KINDS:
        raise InputError(f'"{kind}" is not a kind of fit. {suggest(kind, KINDS)}')
    of_curves = {
        "form": form,
        "fix": fix,
        "x": x,
        "y": y,
        "x_scale": x_scale != 1,
        "y_scale": y_scale != 1,
    }
    of_lengths = {
        "scenario": scenario,
        "keys": keys,
        "years": years,
        "unit": unit,
        "bin_width": bin_width,
    }
    unused = (of_curves if kind == "lengths" else of_lengths) | {"on": kind != "density" and on}
    for name in (name for name, given in unused.items() if given):
        raise InputError(f'{name} is not used in a fit of "{kind}". Leave it out.')
    if kind == "lengths":
        names = [keys] if isinstance(keys, str) else list(keys or ())
        if not (scenario and names):
            raise InputError(
                "A fit to lengths needs a scenario (--scenario) and its keys to fit (--vary)."
            )
        chosen = options.chosen("years", years, require_scenario(scenario).years)
        width = None if bin_width is None else options.real("bin_width", bin_width, 1e-9, 1e9)
        fitting = distribution.lengths(
            read_table(data, ANY_LENGTH, sheet=sheet), scenario, names, chosen, unit, width
        )
        labels = [f"Length ({scenario.length.unit})", "Share of fish"]
    else:
        columns = x or rates.COLUMNS[kind][0], y or rates.COLUMNS[kind][1]
        scales = (
            options.real(name, s, 1e-12, 1e12)
            for name, s in (("x_scale", x_scale), ("y_scale", y_scale))
        )
        table = read_table(data, *columns, sheet=sheet)
        fitting = _fitter(kind, on)(rates.Data(table, *columns, *scales), form)
        labels = [
            table.heading(c) + f" \u00d7 {s:g}" * (s != 1)
            for c, s in zip(columns, (x_scale, y_scale), strict=True)
        ]
    return _fitted(fitting, fix or {}, labels, by_key=kind == "lengths")


def _fitter(kind: str, on: str | None) -> Any:
    if on not in (None, "biomass", "age0"):
        raise InputError(f'on is "{on}". Give "biomass" or "age0".')
    if kind in ("survival", "spawning"):
        return partial(rates.chance, kind)
    return (
        partial(rates.density, on or "biomass")
        if kind == "density"
        else getattr(rates, kind.replace("-", "_"))
    )


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


def _fitted(
    fitting: rates.Fitting, fix: Mapping[str, float | None], labels: list[str], *, by_key: bool
) -> Fit:
    parameters = fitting.problem.parameters
    for name in set(fix).difference(parameters):
        raise InputError(f"{name} is not a parameter of this curve. {suggest(name, parameters)}")
    held = {
        n: options.real(n, v, *parameters[n][1:3])
        for n, v in (fitting.fixed | dict(fix)).items()
        if v is not None
    }
    found = estimate(fitting.problem, held)
    values = {name: _rounded(value) for name, value in found.values.items()}
    life = fitting.keys(values)
    changes = dict(values) if by_key else {f"life.{key}": value for key, value in life.items()}
    lines = [line for note in found.notes for line in comment(note)] + [
        toml_text({"life": life}).rstrip()
    ] * bool(life)
    lines += [
        f"# {key} = {value_text(value)}"
        for key, value in changes.items()
        if not key.startswith("life.")
    ]
    notes = [
        *found.notes,
        *(f"{name} is held at {value:g}." for name, value in held.items()),
        *fitting.notes,
    ]
    z = fitting.x if by_key else np.linspace(fitting.x.min(), fitting.x.max(), 200)
    with np.errstate(all="ignore"):
        data, curve = (
            pd.DataFrame(np.c_[pair], columns=labels)
            for pair in ((fitting.x, fitting.y), (z, fitting.curve(found.values, z)))
        )
    return Fit(found.table, changes, "\n".join(lines) + "\n", notes, data, curve)
