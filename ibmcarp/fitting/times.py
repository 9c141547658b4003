"""Ages, and times between release and recapture, read in years."""

from typing import NamedTuple

import numpy as np

from ibmcarp.fitting.measurements import Measurements
from ibmcarp.formats.dates import years_between
from ibmcarp.formats.fish_rows import ages_as_written, in_years
from ibmcarp.formats.roles import INTERVAL, RECAPTURE_DATE, RELEASE_DATE
from ibmcarp.formats.table import Table
from ipmref.scenario import Array

_DATES = (RELEASE_DATE, RECAPTURE_DATE)


class _Limits(NamedTuple):
    """On the median of a column that states no unit, and so is taken to be in years."""

    doubtful: float  # Above it, the column is more likely to be in months.
    most: float  # Above it, the column cannot be in years.


_AGE_LIMITS = _Limits(doubtful=30, most=100)
_INTERVAL_LIMITS = _Limits(doubtful=6, most=30)


def read_ages(data: Measurements) -> Array:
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
        _check_could_be_years(table, "age", years, _AGE_LIMITS)
    return years


def read_years_at_large(data: Measurements) -> Array:
    """Rows may be left out, so read the other columns after this."""
    table = data.table
    names_dates = any(table.is_chosen(role) for role in _DATES)
    prefers_dates = names_dates or data.date_order or not table.has(INTERVAL)
    if prefers_dates and table.has(RECAPTURE_DATE):
        years = _years_from_dates(data)
    elif data.date_order or any(table.has(role) and table.is_chosen(role) for role in _DATES):
        fix = table.choices.how_to_name(RECAPTURE_DATE.name)
        table.fail(None, None, f"it has no dates of recapture. Name their column with {fix}")
    elif table.has(INTERVAL) or data.time_unit:
        years = _years_from_intervals(data)
    else:
        return _one_year_each(data)
    table.leave_out(np.flatnonzero(years == 0), "for no time between captures")
    return years[years > 0]


def _years_from_dates(data: Measurements) -> Array:
    if data.time_unit:
        data.table.fail(None, None, "its intervals come from dates. Leave out --time-unit")
    data.leave_out_incomplete(RELEASE_DATE, RECAPTURE_DATE)
    return years_between(data.table, RELEASE_DATE, RECAPTURE_DATE, data.date_order)


def _years_from_intervals(data: Measurements) -> Array:
    table = data.table
    data.leave_out_incomplete(INTERVAL)
    written = table.numbers(INTERVAL, least=0)
    years = in_years(table, INTERVAL, written, data.time_unit)
    if not (table.unit(INTERVAL) or data.time_unit):
        _check_could_be_years(table, INTERVAL.name, years, _INTERVAL_LIMITS)
    return years


def _one_year_each(data: Measurements) -> Array:
    table = data.table
    data.leave_out_incomplete()
    assumed = "one year between captures is assumed."
    headings = [heading for heading in table.headings if heading]
    if len(headings) > 2:  # There is more than the two lengths.
        naming = table.choices.how_to_name("interval")
        table.ledger.cautions.append(
            f"{assumed} If a column gives the time, name it with {naming}. "
            "Dates have the roles release_date and recapture_date."
        )
    table.ledger.remarks.append(assumed.capitalize())
    return np.ones(len(table))


def _check_could_be_years(table: Table, what: str, years: Array, limits: _Limits) -> None:
    median = float(np.median(years))
    problem = f"the median {what} is {median:g}"
    fix = "State the unit, such as --time-unit days"
    if median > limits.most:
        table.fail(None, None, f"{problem}, which is too long to be years. {fix}")
    if median > limits.doubtful:
        table.ledger.cautions.append(f"{problem}, and is taken to be years. {fix}.")
