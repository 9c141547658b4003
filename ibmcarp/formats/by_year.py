"""The tables that `by_year` names: of releases, harvests, extra mortality and changes."""

from collections.abc import Iterator, Sequence

from ibmcarp.errors import InputError
from ibmcarp.formats.doubts import column_of_nodes
from ibmcarp.formats.headings import Role
from ibmcarp.formats.opener import Entry, Opener, require_no_more_keys
from ibmcarp.formats.readers import open_fish
from ibmcarp.formats.roles import COUNT
from ibmcarp.formats.row_entries import (
    is_scale_alone,
    refuse_keys,
    require_within_limit,
    scaled_constant,
    selections_of_rows,
)
from ibmcarp.formats.table import Table

_RATE = "rate|harvest"
_SELECTORS = ("year", "node", "group", "season")
_FIRST_CALENDAR_YEAR = 1900  # A year from here on, and past the run, is taken for a date.


def read_yearly_counts(opener: Opener, entry: Entry) -> list[Entry]:
    """Return the releases of each row. They can take their fish from a second table."""
    table = _open_years(opener, entry, COUNT)
    refuse_keys(
        entry, ("count", "first_year", "last_year"), "by_year gives the years and the count"
    )
    table.expect_counts(COUNT)
    counts = table.wholes(COUNT).tolist()
    selections = selections_of_rows(opener, table, entry, *_SELECTORS)

    fish = None
    if "file" in entry:
        # The table of fish must know which keys the rows give, and takes its own keys away.
        first_release = {**entry, **selections[0], "count": 0}
        fish = open_fish(opener, first_release, is_release=True)
        entry = {key: value for key, value in entry.items() if key in first_release}

    entries = []
    for release in _entries_of_rows(opener, table, entry, selections, "count", counts):
        if fish is None:
            entries.append(release)
        else:
            entries += fish.entries(release)
    require_within_limit(table, entries)
    return entries


def read_yearly_rates(opener: Opener, entry: Entry) -> list[Entry]:
    """Return the harvest or the extra mortality of each row."""
    table = _open_years(opener, entry, _RATE)
    curve = entry.pop("rate", None)
    refuse_keys(entry, ("first_year", "last_year"), "by_year gives the years and the rate")
    rates = _rates(table, curve)
    selections = selections_of_rows(opener, table, entry, *_SELECTORS)
    entries = list(_entries_of_rows(opener, table, entry, selections, "rate", rates))
    require_within_limit(table, entries)
    return entries


def read_yearly_changes(opener: Opener, entry: Entry) -> list[Entry]:
    """Return the change of each row. Its value holds from its year until the next row's."""
    table = _open_years(opener, entry, "value")
    refuse_keys(entry, ("value", "first_year"), "by_year gives the years and the values")
    years = table.wholes("year").tolist()
    values = table.numbers("value").tolist()
    for row, year in enumerate(years):
        _require_year_of_run(opener, table, row, year)
        if row > 0 and year <= years[row - 1]:
            table.fail(row, "year", "the year is not after the one above. Give each once, in order")

    changes = []
    for row, value in enumerate(values):
        change = dict(entry)
        if row + 1 < len(years):
            change["last_year"] = years[row + 1] - 1
        change["first_year"] = years[row]
        change["value"] = int(value) if value.is_integer() else value
        changes.append(change)
    return changes


def _open_years(opener: Opener, entry: Entry, column: Role | str) -> Table:
    """Beside a table of fish, `by_year` has its own keys: by_year = { file, columns }."""
    if isinstance(entry["by_year"], dict) and "file" in entry["by_year"]:
        link = dict(entry.pop("by_year"))
        table = opener.open_numbers(link, "year", column)
        require_no_more_keys(link)
        return table
    if "file" in entry:
        link = {"by_year": entry.pop("by_year")}
        if "sheet" in entry and str(link["by_year"]).casefold().endswith((".xlsx", ".xlsm")):
            link["sheet"] = entry.pop("sheet")  # Else it is that of the fish.
        return opener.open_numbers(link, "year", column, key="by_year")
    return opener.open_numbers(entry, "year", column, key="by_year")


def _rates(table: Table, curve: object) -> list[float] | list[Entry]:
    """Return each row's rate: its number alone, or as the height of the entry's own `curve`."""
    if curve is None:
        return table.chances(_RATE).tolist()
    if is_scale_alone(curve):
        return [scaled_constant(curve, rate) for rate in table.chances(_RATE).tolist()]
    if isinstance(curve, dict) and curve.get("form") == "logistic" and "max" not in curve:
        return [curve | {"max": rate} for rate in table.chances(_RATE).tolist()]
    raise InputError(
        "with by_year, rate can only be a logistic curve without its max, which the table gives."
    )


def _entries_of_rows(
    opener: Opener,
    table: Table,
    entry: Entry,
    selections: list[Entry],
    key: str,
    values: Sequence[float | Entry],
) -> Iterator[Entry]:
    """Yield `entry` for the year and place of each row, with `key` set to the row's value."""
    seen = set()
    for row, selection in enumerate(selections):
        year_and_place = tuple(selection.items())
        if year_and_place in seen:
            fix = "Give each once"
            if heading := column_of_nodes(table, opener.nodes):
                fix = f"Give {table.choices.how_to_name('node', heading)}"
            table.fail(row, "year", f"the row repeats an earlier one's year and place. {fix}")
        seen.add(year_and_place)

        place = dict(selection)
        year = place.pop("year")
        _require_year_of_run(opener, table, row, year)
        yield {**entry, **place, key: values[row], "first_year": year, "last_year": year}


def _require_year_of_run(opener: Opener, table: Table, row: int, year: int) -> None:
    if start := opener.calendar_start:
        if year < start:
            problem = f"{year} is before calendar_start. Give calendar years, from {start} on"
            table.fail(row, "year", problem)
        return
    years = opener.raw.get("years")
    is_past_the_run = isinstance(years, int) and year >= years
    if is_past_the_run and year >= _FIRST_CALENDAR_YEAR:
        problem = f"{year} is past the run. Count years from 0, not by the calendar, or give a calendar_start"
        table.fail(row, "year", problem)
