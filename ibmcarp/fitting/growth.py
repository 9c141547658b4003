"""Von Bertalanffy growth, from lengths at age or from recaptures.

In the formulas, p holds the parameters. Times are in years, and k is per year. The asymptote and
every sd are in the unit of the lengths.
"""

import re

import numpy as np
from numpy.typing import NDArray

from ibmcarp.fitting.design import Design, Keys, chosen_form, in_proportion_to
from ibmcarp.fitting.measurements import Measurements
from ibmcarp.fitting.problem import Derived, Parameter, Problem, Values
from ibmcarp.fitting.times import read_ages, read_years_at_large
from ibmcarp.formats.fish_rows import fish_in_each_row, has_counts, note_tally, plus_group
from ibmcarp.formats.roles import COUNT, FISH_ID, INTERVAL
from ibmcarp.formats.table import Table
from ipmref.scenario import Array

_SHORT_INTERVAL = 0.25  # years; over less, errors of measurement can outweigh growth's own
_MOST_FISH = 2_000_000
_LEAST_DIFFERENT = 0.8  # the share of rows that are different fish, below which there are repeats
_MEASURE = re.compile(r"(?<![a-z])(tl|fl|sl)(?![a-z])|total|fork|standard")
_USUAL_NAMES: dict[str, Derived | str] = {"Linf": "asymptote", "K": "k"}


def _mean_after(p: Values, start: Array | float, years: Array) -> Array:
    """Return the mean length of fish of length z, t years on: Linf + (z - Linf) exp(-k t)."""
    return p["asymptote"] + (start - p["asymptote"]) * np.exp(-p["k"] * years)


def _variance_added(p: Values, years: Array) -> Array:
    """Return the variance that t years of growth add: sd^2 (1 - exp(-2 k t)) / (1 - exp(-2 k)).

    Each year adds sd squared, and shrinks what was there before.
    """
    return p["sd"] ** 2 * np.expm1(-2 * p["k"] * years) / np.expm1(-2 * p["k"])


def _parameters(lengths: Array) -> dict[str, Parameter]:
    typical = float(np.mean(lengths)) or 1.0
    nearly_longest = float(np.quantile(lengths, 0.98))
    return {
        "asymptote": Parameter(max(nearly_longest, typical), low=1e-6, high=1e9),
        "k": Parameter(0.3, low=1e-6, high=20),
        "sd": Parameter(0.1 * typical, low=1e-6),
    }


def _other_starts(lengths: Array) -> list[Values]:
    far_asymptote = 2 * float(lengths.max()) or 1
    slow = {"k": 0.05, "asymptote": far_asymptote}
    fast = {"k": 1.5}
    return [slow, fast]


def _life_keys(p: Values) -> Keys:
    growth = {"form": "von_bertalanffy", "asymptote": p["asymptote"], "k": p["k"], "sd": p["sd"]}
    return {"growth": growth}


def recaptures(data: Measurements, form: str | None) -> Design:
    """Lengths at release and at recapture, some time apart."""
    chosen_form(form, "von_bertalanffy")
    years = read_years_at_large(data)
    released = data.lengths(data.x)
    recaptured = data.lengths(data.y)
    data.table.ledger.remarks.append("Each row is taken as one fish.")
    _refuse_different_measures(data)
    _caution_if_rival_columns(data)
    if data.x_scale != data.y_scale:
        data.table.ledger.cautions.append(
            "--x-scale and --y-scale each act on one of the two columns of lengths, and they "
            "differ. To convert both, use --unit and --to-unit."
        )

    def spread(p: Values) -> Array:
        # The first measurement's error is carried on, as a true difference would be.
        of_measurement = p["measurement_sd"] ** 2 * (1 + np.exp(-2 * p["k"] * years))
        return np.sqrt(_variance_added(p, years) + of_measurement)

    parameters = _parameters(recaptured)
    likely_error = 0.02 * float(recaptured.mean()) or 1
    parameters["measurement_sd"] = Parameter(likely_error, low=0, is_size=False)
    problem = Problem(
        "normal",
        parameters,
        observed=recaptured,
        predict=lambda p: _mean_after(p, released, years),
        spread=spread,
        other_starts=_other_starts(recaptured),
    )

    # It takes both short and long intervals to tell errors of measurement from growth's own.
    fixed = {}
    notes = []
    if years.min() >= _SHORT_INTERVAL or np.ptp(years) < _SHORT_INTERVAL:
        fixed["measurement_sd"] = 0.0
        notes.append("With measurement_sd at 0, errors of measurement are counted into sd.")
    return Design(
        problem,
        life_keys=_life_keys,
        x=released,
        y=recaptured,
        curve=lambda p, z: _mean_after(p, z, years=np.ones(1)),
        fixed=fixed,
        notes=notes,
        derived=_USUAL_NAMES,
        scatter=in_proportion_to(np.sqrt(years)),
        legend="Fitted, for one year at large",
    )


def _measure(heading: str) -> str | None:
    """Return t, f or s, if a heading says total, fork or standard length."""
    found = _MEASURE.search(heading.casefold())
    if found is None:
        return None
    return found.group()[0]


def _refuse_different_measures(data: Measurements) -> None:
    """Growth is a small difference, so the two lengths must be of one kind."""
    table = data.table
    at_release = table.heading(data.x)
    at_recapture = table.heading(data.y)
    measures = {_measure(at_release), _measure(at_recapture)} - {None}
    if len(measures) > 1 and not table.is_chosen(data.x):
        fix = f"Say which is at release, with {table.choices.how_to_name(data.x.name)}"
        table.fail(None, None, f'"{at_release}" and "{at_recapture}" are different measures. {fix}')


def _caution_if_rival_columns(data: Measurements) -> None:
    table = data.table
    for role in (data.x, data.y, INTERVAL):
        rivals = table.rivals(role)
        was_read = role.name in table.ledger.roles.values()
        if rivals and was_read:
            table.ledger.cautions.append(
                f'"{table.heading(role)}" serves as {role.name}, and "{rivals[0]}" is not used. To '
                f"change that, give {table.choices.how_to_name(role.name, rivals[0])}."
            )


def length_at_age(data: Measurements, form: str | None) -> Design:
    """The youngest fish have a mean and sd of their own, which growth then carries on."""
    chosen_form(form, "von_bertalanffy")
    ages, lengths, rows = _read_aged_fish(data)
    youngest_age = float(ages.min())
    years_older = ages - youngest_age

    def curve(p: Values, at_ages: Array) -> Array:
        return _mean_after(p, p["youngest_mean"], at_ages - youngest_age)

    def spread(p: Values) -> Array:
        inherited = p["youngest_sd"] * np.exp(-p["k"] * years_older)
        return np.sqrt(inherited**2 + _variance_added(p, years_older))

    def t0(p: Values) -> float:
        """Return the age at which the curve meets length 0."""
        return float(youngest_age + np.log1p(-p["youngest_mean"] / p["asymptote"]) / p["k"])

    def youngest_mean(p: Values, t0: float) -> float:
        return float(-p["asymptote"] * np.expm1(-p["k"] * (youngest_age - t0)))

    parameters = _parameters(lengths)
    of_youngest = lengths[years_older == 0]
    parameters["youngest_mean"] = Parameter(float(of_youngest.mean()), is_size=False)
    parameters["youngest_sd"] = Parameter(parameters["sd"].start, low=1e-6, is_size=False)
    problem = Problem(
        "normal",
        parameters,
        observed=lengths,
        predict=lambda p: curve(p, ages),
        spread=spread,
        other_starts=_other_starts(lengths),
        similar_sds=("youngest_sd", "sd"),
    )
    derived = dict(_USUAL_NAMES)
    derived["t0"] = Derived(of=t0, replaces="youngest_mean", inverse=youngest_mean)
    note = (
        "If survival or the gear favours some lengths, or fish were picked for ageing by length, "
        "this is biased. Recaptures suffer less from that."
    )
    return Design(
        problem,
        life_keys=_life_keys,
        x=ages,
        y=lengths,
        curve=curve,
        notes=[note],
        derived=derived,
        rows=rows,
    )


def _read_aged_fish(data: Measurements) -> tuple[Array, Array, NDArray[np.intp]]:
    """Return each fish's age, its length, and its row of the table."""
    table = data.table
    if has_counts(table):
        data.leave_out_incomplete(COUNT)
    else:
        data.leave_out_incomplete()
    table.leave_out(plus_group(table, data.x), "as a plus group, of no one age", data.x)
    ages = read_ages(data)
    lengths = data.lengths(data.y)
    _caution_if_repeated_fish(table, ages, lengths)
    rows = _row_of_each_fish(table, ages)
    if len(set(ages[rows])) < 2:
        table.fail(None, data.x, "all the fish are of one age. Give fish of several")
    return ages[rows], lengths[rows], rows


def _row_of_each_fish(table: Table, ages: Array) -> NDArray[np.intp]:
    """A row of a tally is repeated for each fish that it counts."""
    rows = np.arange(len(table))
    one_row_to_an_age = len(set(ages)) == len(ages)
    ages_are_whole = not (ages % 1).any()
    if one_row_to_an_age and (has_counts(table) or ages_are_whole):
        table.ledger.cautions.append(
            "each age has one row. If these are mean lengths, sd is not that of single fish."
        )
        if not table.is_chosen(COUNT):
            return rows

    fish = fish_in_each_row(table).sum()
    if not has_counts(table):
        return rows
    if not 0 < fish <= _MOST_FISH:
        table.fail(None, COUNT, f"it counts {fish:,.0f} fish. Give 1 to {_MOST_FISH:,}")
    note_tally(table, fish, doubtful=True)
    return np.repeat(rows, table.wholes(COUNT))


def _caution_if_repeated_fish(table: Table, ages: Array, lengths: Array) -> None:
    """A table of back-calculated lengths repeats each fish's age and length at capture."""
    columns = table.matches(FISH_ID)
    if not columns:
        return
    heading = table.headings[columns[0]]
    names = table.peek(columns[0])
    fish = set(zip(names, ages.tolist(), lengths.tolist(), strict=True))
    if len(set(names)) > 1 and len(fish) < _LEAST_DIFFERENT * len(table):
        table.ledger.cautions.append(
            f'its {len(table):,} rows have only {len(fish):,} different fish, by "{heading}", '
            "age and length. Repeats make the intervals too narrow."
        )
