"""Von Bertalanffy growth, from lengths at age or from recaptures."""

import re
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ibmcarp.fitting.measurements import Measurements
from ibmcarp.fitting.problem import Derived, Parameter, Problem, Values
from ibmcarp.fitting.rates import Fitting, chosen_form, in_proportion_to
from ibmcarp.formats.dates import years_between
from ibmcarp.formats.fish_rows import (
    ages_as_written,
    fish_in_each_row,
    has_counts,
    in_years,
    note_tally,
    plus_group,
)
from ibmcarp.formats.roles import COUNT, FISH_ID, INTERVAL, RECAPTURE_DATE, RELEASE_DATE
from ipmref.scenario import Array

_SHORT_INTERVAL = 0.25  # years; over less, errors of measurement can outweigh growth's own
_MOST_FISH = 2_000_000
# A median above these cannot be in years.
_OLDEST_MEDIAN = 100
_LONGEST_MEDIAN_INTERVAL = 30
# Above these, it is more likely to be in months.
_OLD_MEDIAN = 30
_LONG_MEDIAN_INTERVAL = 6
_MEASURE = re.compile(r"(?<![a-z])(tl|fl|sl)(?![a-z])|total|fork|standard")
_USUAL_NAMES: dict[str, Derived | str] = {"Linf": "asymptote", "K": "k"}


def _mean_after(p: Values, start: Array | float, years: Array) -> Array:
    return p["asymptote"] + (start - p["asymptote"]) * np.exp(-p["k"] * years)


def _variance_added(p: Values, years: Array) -> Array:
    """Each year adds sd squared, and shrinks what was there before."""
    return p["sd"] ** 2 * np.expm1(-2 * p["k"] * years) / np.expm1(-2 * p["k"])


def _parameters(lengths: Array) -> dict[str, Parameter]:
    typical = float(np.mean(lengths)) or 1.0
    return {
        "asymptote": Parameter(max(float(np.quantile(lengths, 0.98)), typical), 1e-6, 1e9),
        "k": Parameter(0.3, 1e-6, 20),
        "sd": Parameter(0.1 * typical, 1e-6),
    }


def _other_starts(lengths: Array) -> list[Values]:
    return [{"k": 0.05, "asymptote": 2 * float(lengths.max()) or 1}, {"k": 1.5}]


def _keys(p: Values) -> dict[str, Any]:
    growth = {"form": "von_bertalanffy", "asymptote": p["asymptote"], "k": p["k"], "sd": p["sd"]}
    return {"growth": growth}


def recaptures(data: Measurements, form: str | None) -> Fitting:
    """Lengths at release and at recapture, some time apart."""
    chosen_form(form, "von_bertalanffy")
    years = _years_at_large(data)
    x = data.lengths(data.x)
    y = data.lengths(data.y)
    data.table.ledger.remarks.append("Each row is taken as one fish.")
    _mind_rival_columns(data)
    if data.x_scale != data.y_scale:
        data.table.ledger.cautions.append(
            "--x-scale and --y-scale each act on one of the two columns of lengths, and they "
            "differ. To convert both, use --unit and --to-unit."
        )

    def spread(p: Values) -> Array:
        # The first measurement's error is carried on, as a true difference would be.
        measuring = p["measurement_sd"] ** 2 * (1 + np.exp(-2 * p["k"] * years))
        return np.sqrt(_variance_added(p, years) + measuring)

    parameters = _parameters(y)
    parameters["measurement_sd"] = Parameter(0.02 * float(y.mean()) or 1, 0, scale=False)
    problem = Problem("normal", parameters, y, lambda p: _mean_after(p, x, years), spread)
    problem.other_starts = _other_starts(y)
    notes = []
    fixed = {}
    if years.min() >= _SHORT_INTERVAL or np.ptp(years) < _SHORT_INTERVAL:
        fixed = {"measurement_sd": 0.0}
        notes.append("With measurement_sd at 0, errors of measurement are counted into sd.")
    return Fitting(
        problem,
        _keys,
        x,
        y,
        lambda p, z: _mean_after(p, z, np.ones(1)),
        fixed,
        notes,
        _USUAL_NAMES,
        scatter=in_proportion_to(np.sqrt(years)),
        legend="Fitted, for one year at large",
    )


def _measure(heading: str) -> str | None:
    """Return t, f or s, if a heading says total, fork or standard length."""
    word = _MEASURE.search(heading.casefold())
    return word.group()[0] if word else None


def _mind_rival_columns(data: Measurements) -> None:
    """Growth is a small difference, so the two lengths must be of one kind."""
    table = data.table
    at_release = table.heading(data.x)
    at_recapture = table.heading(data.y)
    measures = {_measure(at_release), _measure(at_recapture)} - {None}
    if len(measures) > 1 and not table.is_chosen(data.x):
        fix = f"Say which is at release, with {table.choices.how_to_name(data.x.name)}"
        table.fail(None, None, f'"{at_release}" and "{at_recapture}" are different measures. {fix}')
    for role in (data.x, data.y, INTERVAL):
        rivals = table.rivals(role)
        if rivals and role.name in table.ledger.roles.values():
            table.ledger.cautions.append(
                f'"{table.heading(role)}" serves as {role.name}, and "{rivals[0]}" is not used. To '
                f"change that, give {table.choices.how_to_name(role.name, rivals[0])}."
            )


def _years_at_large(data: Measurements) -> Array:
    """Rows may be left out, so read the other columns after this."""
    table = data.table
    dates = (RELEASE_DATE, RECAPTURE_DATE)
    prefers_dates = any(map(table.is_chosen, dates)) or data.date_order or not table.has(INTERVAL)
    if prefers_dates and table.has(RECAPTURE_DATE):
        if data.time_unit:
            table.fail(None, None, "its intervals come from dates. Leave out --time-unit")
        data.complete(*dates)
        years = years_between(table, *dates, data.date_order)
    elif data.date_order or any(table.has(role) and table.is_chosen(role) for role in dates):
        fix = table.choices.how_to_name(RECAPTURE_DATE.name)
        table.fail(None, None, f"it has no dates of recapture. Name their column with {fix}")
    elif table.has(INTERVAL) or data.time_unit:
        data.complete(INTERVAL)
        years = in_years(table, INTERVAL, table.numbers(INTERVAL, 0), data.time_unit)
        if not (table.unit(INTERVAL) or data.time_unit):
            _mind_unit(data, INTERVAL.name, years, _LONG_MEDIAN_INTERVAL, _LONGEST_MEDIAN_INTERVAL)
    else:
        data.complete()
        assumed = "one year between captures is assumed."
        fix = (
            f"If a column gives the time, name it with {table.choices.how_to_name('interval')}. "
            "Dates have the roles release_date and recapture_date."
        )
        if len(list(filter(None, table.headings))) > 2:
            table.ledger.cautions.append(f"{assumed} {fix}")
        table.ledger.remarks.append(assumed.capitalize())
        return np.ones(len(table))
    table.leave_out(np.flatnonzero(years == 0), "for no time between captures")
    return years[years > 0]


def _mind_unit(data: Measurements, role: str, years: Array, doubtful: float, most: float) -> None:
    median = float(np.median(years))
    problem = f"the median {role} is {median:g}"
    fix = "State the unit, such as --time-unit days"
    if median > most:
        data.table.fail(None, None, f"{problem}, which is too long to be years. {fix}")
    if median > doubtful:
        data.table.ledger.cautions.append(f"{problem}, and is taken to be years. {fix}.")


def length_at_age(data: Measurements, form: str | None) -> Fitting:
    """The youngest fish have a mean and sd of their own, which growth then carries on."""
    chosen_form(form, "von_bertalanffy")
    table = data.table
    data.complete(*[COUNT] if has_counts(table) else [])
    table.leave_out(plus_group(table, data.x), "as a plus group, of no one age", data.x)
    age = _ages(data)
    y = data.lengths(data.y)
    _mind_repeated_fish(data, age, y)
    rows = _row_of_each_fish(data, age)
    age = age[rows]
    y = y[rows]
    if len(set(age)) < 2:
        table.fail(None, data.x, "all the fish are of one age. Give fish of several")
    youngest_age = float(age.min())
    since = age - youngest_age

    def curve(p: Values, ages: Array) -> Array:
        return _mean_after(p, p["youngest_mean"], ages - youngest_age)

    def spread(p: Values) -> Array:
        inherited = p["youngest_sd"] * np.exp(-p["k"] * since)
        return np.sqrt(inherited**2 + _variance_added(p, since))

    def t0(p: Values) -> float:
        return float(youngest_age + np.log1p(-p["youngest_mean"] / p["asymptote"]) / p["k"])

    def youngest_mean(p: Values, t0: float) -> float:
        return float(-p["asymptote"] * np.expm1(-p["k"] * (youngest_age - t0)))

    parameters = _parameters(y)
    parameters["youngest_mean"] = Parameter(float(y[since == 0].mean()), scale=False)
    parameters["youngest_sd"] = Parameter(parameters["sd"].start, 1e-6, scale=False)
    problem = Problem("normal", parameters, y, lambda p: curve(p, age), spread)
    problem.other_starts = _other_starts(y)
    problem.alike = ("youngest_sd", "sd")
    notes = [
        "If survival or the gear favours some lengths, or fish were picked for ageing by length, "
        "this is biased. Recaptures suffer less from that."
    ]
    derived = _USUAL_NAMES | {"t0": Derived(t0, "youngest_mean", youngest_mean)}
    return Fitting(problem, _keys, age, y, curve, {}, notes, derived, rows=rows)


def _ages(data: Measurements) -> Array:
    table = data.table
    written = ages_as_written(table, data.x)
    if data.x_scale != 1:
        if data.time_unit:
            table.fail(None, data.x, "--x-scale and --time-unit would both convert it. Keep one")
        data.describe(data.x, table.unit(data.x))
        table.ledger.cautions.append(
            f"--x-scale multiplies the ages by {data.x_scale:g}, and not the lengths. To convert "
            "lengths, use --unit and --to-unit."
        )
        return written * data.x_scale
    years = in_years(table, data.x, written, data.time_unit)
    data.labels[data.x] = "Age (years)"
    if not (table.unit(data.x) or data.time_unit):
        _mind_unit(data, "age", years, _OLD_MEDIAN, _OLDEST_MEDIAN)
    return years


def _row_of_each_fish(data: Measurements, ages: Array) -> NDArray[np.intp]:
    table = data.table
    if len(set(ages)) == len(ages) and (has_counts(table) or not (ages % 1).any()):
        table.ledger.cautions.append(
            "each age has one row. If these are mean lengths, sd is not that of single fish."
        )
        if not table.is_chosen(COUNT):
            return np.arange(len(table))
    counts = fish_in_each_row(table)
    if not has_counts(table):
        return np.arange(len(table))
    if not 0 < counts.sum() <= _MOST_FISH:
        table.fail(None, COUNT, f"it counts {counts.sum():,.0f} fish. Give 1 to {_MOST_FISH:,}")
    note_tally(table, counts.sum(), doubtful=True)
    return np.repeat(np.arange(len(table)), table.wholes(COUNT))


def _mind_repeated_fish(data: Measurements, ages: Array, lengths: Array) -> None:
    """A table of back-calculated lengths repeats each fish's age and length at capture."""
    table = data.table
    for column in table.matches(FISH_ID)[:1]:
        fish = Counter(zip(table.peek(column), ages.tolist(), lengths.tolist(), strict=True))
        if len(set(table.peek(column))) > 1 and len(fish) < 0.8 * len(table):
            table.ledger.cautions.append(
                f'its {len(table):,} rows have only {len(fish):,} different fish, by "'
                f'{table.headings[column]}", age and length. Repeats make the intervals too narrow.'
            )
