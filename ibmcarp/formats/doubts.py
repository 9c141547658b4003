"""Warnings about what a scenario's table seems to say, and is not taken to."""

from collections.abc import Sequence

import numpy as np

from ibmcarp.formats.cells import is_unrecorded
from ibmcarp.formats.fish_rows import has_counts
from ibmcarp.formats.headings import Role, says_percent
from ibmcarp.formats.lengths import Bins
from ibmcarp.formats.matching import Matcher
from ibmcarp.formats.reading import first_few, quoted
from ibmcarp.formats.roles import COUNT, FISH_ID, SEX
from ibmcarp.formats.table import Table

YEAR = Role("year", "year yr")

_FEWEST_REPEATS = 0.2  # of the rows, for their ids to be those of fish that were measured again


def values_of(table: Table, column: int) -> list[str]:
    """Return the different values that a column records, in order."""
    return sorted(cell for cell in set(table.peek(column)) if not is_unrecorded(cell))


def unread_column(table: Table, role: Role) -> int | None:
    """Return the first column that could play a role, and has not been read."""
    for column in table.matches(role):
        if column in table.unread():
            return column
    return None


def column_of_nodes(table: Table, nodes: Sequence[str]) -> str | None:
    """Return the heading of a column that is not read, though it holds the names of nodes."""
    if len(nodes) < 2 or table.has("node"):
        return None
    match = Matcher(nodes)
    for column in table.unread():
        if not table.is_numeric(column):
            values = values_of(table, column)
            if values and all(map(match, values)):
                return table.headings[column]
    return None


def mind_unread_nodes(table: Table, nodes: Sequence[str]) -> None:
    """Rows that name a node look as if they were for it alone."""
    heading = column_of_nodes(table, nodes)
    if heading:
        table.ledger.cautions.append(
            f'"{heading}" holds the names of nodes, but is not read. To place the rows by it, give '
            f"{table.choices.how_to_name('node', heading)}, or select some with where."
        )


def mind_unread_sexes(table: Table) -> None:
    column = unread_column(table, SEX)
    if column is None:
        return
    sexes = values_of(table, column)
    if sexes and not table.has("group"):
        how = table.choices.how_to_select(table.headings[column], sexes[0])
        table.ledger.cautions.append(
            f'"{table.headings[column]}" is not read, so no row is for one sex alone. Give each sex '
            f"an entry of its own, with its group and such as {how}."
        )


def mind_table_of_fish(table: Table, bins: Bins, *, is_whole: bool, is_release: bool) -> None:
    """`is_whole` says that the table gives the number of fish, and not just their shares."""
    cautions = table.ledger.cautions
    _mind_pooled_years(table, is_released_in_full=is_release and is_whole)
    _mind_repeated_fish(table)
    if (bins.high == 0).any():
        cautions.append("some fish have a length of 0. If that means missing, empty those cells.")
    if has_counts(table) and is_whole and says_percent(table.heading(COUNT)):
        cautions.append("its percentages are taken as fish. Give the total as count.")
    if not has_counts(table) and _is_a_row_for_each_class(bins):
        _mind_unread_counts(table)


def _mind_pooled_years(table: Table, *, is_released_in_full: bool) -> None:
    column = unread_column(table, YEAR)
    if column is None:
        return
    years = values_of(table, column)
    if len(years) <= 1:
        return
    how = table.choices.how_to_select(table.headings[column], years[-1])
    problem = f"{len(years):,} years are pooled"
    if is_released_in_full:
        problem += (
            ", so the fish of them all are released every year. For a record of stocking, use "
            "by_year"
        )
    table.ledger.cautions.append(f"{problem}. To take one year, give {how}.")


def _mind_repeated_fish(table: Table) -> None:
    column = unread_column(table, FISH_ID)
    if column is None or has_counts(table):
        return
    ids = [cell for cell in table.peek(column) if not is_unrecorded(cell)]
    different = len(set(ids))
    if 1 < different <= (1 - _FEWEST_REPEATS) * len(ids):
        table.ledger.cautions.append(
            f'"{table.headings[column]}" has only {different:,} different values in '
            f"{len(ids):,} rows. If rows repeat a fish, it is stocked several times."
        )


def _mind_unread_counts(table: Table) -> None:
    labels = table.matches(FISH_ID) + table.matches(YEAR)
    others = [column for column in table.unread() if column not in labels]
    numeric = [table.headings[column] for column in others if table.is_numeric(column)]
    if numeric and not table.is_chosen(COUNT):
        table.ledger.cautions.append(
            "it has a row for each class of length, yet each is taken as one fish. If one of "
            f"{first_few(quoted(numeric))} counts them, give {table.choices.how_to_name('count')}."
        )


def _is_a_row_for_each_class(bins: Bins) -> bool:
    """Say whether the lengths rise in equal steps."""
    steps = np.diff(bins.low)
    return len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0])
