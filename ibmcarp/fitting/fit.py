"""`fit`: from a table of measurements to keys for a scenario."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from ibmcarp import options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError
from ibmcarp.fitting import distribution
from ibmcarp.fitting.carrying_out import carry_out
from ibmcarp.fitting.found import Fit
from ibmcarp.fitting.kinds import Kind, curve_kinds
from ibmcarp.fitting.measurements import Measurements
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.dates import ORDERS
from ibmcarp.formats.fish_rows import pass_over_labels
from ibmcarp.formats.lengths import ANY_LENGTH, MEASURED
from ibmcarp.formats.table import read_table
from ibmcarp.formats.units import LENGTHS, TIMES, Units
from ibmcarp.scenario import Scenario, require_scenario
from ipmref.internal import as_written
from ipmref.scenario import suggest

KINDS = (*curve_kinds(), "lengths")

_OPTIONS_OF_ALL_CURVES = ("form", "fix", "x", "y", "x_scale", "y_scale")
_OPTIONS_OF_LENGTHS = ("scenario", "keys", "years", "unit", "bin_width")
# What the user can say that an outcome means.
_MEANINGS = {
    "yes": 1,
    "true": 1,
    "1": 1,
    "no": 0,
    "false": 0,
    "0": 0,
    "unknown": None,
    "none": None,
}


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
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, object] | None = None,
    to_unit: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    outcomes: Mapping[str, bool | str | None] | None = None,
    strict: bool = False,
) -> Fit:
    """Estimate a rate from a table, with standard errors and 95% intervals.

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
        unit: The unit of the table's lengths, if their headings do not give it.
        bin_width: For "lengths", as for a table of fish in a scenario.
        columns: The heading for any role, such as {"interval": "out"}.
        where: The rows to take, such as {"species": "SVCP", "year": [2019, 2020]}.
        to_unit: Convert every length to this unit.
        time_unit: The unit of ages or intervals, if their heading does not give it.
        date_order: "dmy", "mdy" or "ymd", for dates that could be either.
        outcomes: Whether a word means yes, no or unknown, such as {"developing": True}.
        strict: Refuse a row that would be left out.
    """
    if kind not in KINDS:
        raise InputError(f'"{kind}" is not a kind of fit. {suggest(kind, KINDS)}')
    if on not in (None, "biomass", "age0"):
        raise InputError(f'on is "{on}". Give "biomass" or "age0".')
    curve = curve_kinds(on or "biomass").get(kind)
    given = {
        "form": form,
        "fix": fix,
        "x": x,
        "y": y,
        "x_scale": x_scale != 1,
        "y_scale": y_scale != 1,
        "on": on,
        "scenario": scenario,
        "keys": keys,
        "years": years,
        "unit": unit,
        "bin_width": bin_width,
        "to_unit": to_unit,
        "time_unit": time_unit,
        "date_order": date_order,
        "outcomes": outcomes,
    }
    _refuse_unused(kind, curve, given)
    choices = Choices.checked("command", sheet, columns, where, strict)
    if curve is None:
        return _fit_lengths(data, choices, scenario, keys, years, unit, bin_width)
    if date_order not in (None, *ORDERS):
        raise InputError(f'date_order is "{date_order}". {suggest(date_order, ORDERS)}')

    roles = (curve.x, curve.y)
    choices = _with_x_and_y(choices, curve, x, y)
    table = read_table(data, *roles, choices=choices, measured=roles)
    pass_over_labels(table)
    measurements = Measurements(
        table,
        curve.x,
        curve.y,
        x_scale=options.real("x_scale", x_scale, 1e-12, 1e12),
        y_scale=options.real("y_scale", y_scale, 1e-12, 1e12),
        unit=_named_unit(unit, LENGTHS),
        to_unit=_named_unit(to_unit, LENGTHS),
        time_unit=_named_unit(time_unit, TIMES),
        date_order=date_order,
        outcomes=_meanings(outcomes or {}),
    )
    measurements.scale_percentages()
    design = curve.design(measurements, form)
    measurements.note_pooling()
    labels = [measurements.labels[role] for role in roles]
    return carry_out(design, table, fix or {}, labels, measurements.fitted_unit)


def _refuse_unused(kind: str, curve: Kind | None, given: Mapping[str, object]) -> None:
    taken: tuple[str, ...] = _OPTIONS_OF_LENGTHS
    if curve is not None:
        taken = _OPTIONS_OF_ALL_CURVES + curve.options
    for name, value in given.items():
        if name not in taken and _is_given(value):
            raise InputError(f'{name} is not used in a fit of "{kind}". Leave it out.')


def _is_given(value: object) -> bool:
    if hasattr(value, "size"):  # An array or a Series is neither true nor false.
        return bool(value.size)
    return bool(value)


def _with_x_and_y(choices: Choices, curve: Kind, x: str | None, y: str | None) -> Choices:
    """Add the headings that `x` and `y` name to the user's choice of columns."""
    columns = dict(choices.columns)
    for option, role, heading in (("x", curve.x, x), ("y", curve.y, y)):
        if not heading:
            continue
        if role.name in columns:
            raise InputError(f"Both {option} and columns give the {role.name}. Keep one.")
        columns[role.name] = heading
    return replace(choices, columns=columns)


def _named_unit(word: str | None, units: Units) -> str | None:
    if not word:
        return None
    return units.required(word)


def _meanings(outcomes: Mapping[str, object]) -> dict[str, int | None]:
    """Return 1 for each word that means yes, 0 for no, and None for unknown."""
    meanings = {}
    for word, value in outcomes.items():
        said = str(value).casefold()
        if said not in _MEANINGS:
            raise InputError(
                f'The outcome "{word}" cannot mean "{value}". Give yes, no or unknown.'
            )
        meanings[word] = _MEANINGS[said]
    return meanings


def _fit_lengths(
    data: str | os.PathLike[str] | pd.DataFrame,
    choices: Choices,
    scenario: Scenario | None,
    keys: Iterable[str] | None,
    years: Iterable[int] | None,
    unit: str | None,
    bin_width: float | None,
) -> Fit:
    names = []
    if isinstance(keys, str):
        names = [keys]
    elif keys is not None:
        names = [str(key) for key in keys]
    if not (scenario and names):
        raise InputError(
            "A fit to lengths needs a scenario (--scenario) and its keys to fit (--vary)."
        )
    censuses = options.chosen_years("years", years, require_scenario(scenario))
    if bin_width is not None:
        bin_width = options.real("bin_width", bin_width, 1e-9, 1e9)
    table = read_table(data, ANY_LENGTH, choices=choices, measured=MEASURED)
    design = distribution.lengths(table, as_written(scenario), names, censuses, unit, bin_width)
    labels = [f"Length ({scenario.length.unit})", "Share of fish"]
    return carry_out(design, table, fix={}, labels=labels, unit=None)
