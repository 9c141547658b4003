"""What the rows of a field table stand for: how many fish, of what age, and of which species."""

import re
from collections import Counter

import numpy as np

from ibmcarp.formats.cells import is_unrecorded
from ibmcarp.formats.headings import NO_COLUMN, Role
from ibmcarp.formats.reading import first_few, quoted
from ibmcarp.formats.roles import COUNT, SPECIES
from ibmcarp.formats.sheets import RECALCULATE, UNCALCULATED
from ibmcarp.formats.table import Table
from ibmcarp.formats.units import TIMES
from ipmref.scenario import Array

_FEWEST_IN_A_SERIES = 6  # Fewer counts could run 1, 2, 3... by chance.
_FEWEST_TO_WARN_OF = 4
_FEWEST_ALL_DIFFERENT = 20
_REPLICATE = Role("replicate", "replicate")
_WITH_PLUS = re.compile(r"(?P<age>[0-9]{1,9})\s*\+")
_PLAINLY_A_COUNT = re.compile(r"count|freq|tally|n$|n\(\)", re.IGNORECASE)
_YOUNG_OF_YEAR = ("yoy", "young of year", "young-of-year", "young of the year")


def leave_out_unrecorded(table: Table, role: Role) -> None:
    """Leave out the rows that lack a value."""
    formulas = [row for row, cell in enumerate(table.peek(role)) if cell == UNCALCULATED]
    table.leave_out(formulas, "for formulas with no stored value", role)
    if formulas:
        table.ledger.cautions.append(
            f"rows whose formulas have no stored value are left out. {RECALCULATE}."
        )
    blanks = [row for row, cell in enumerate(table.peek(role)) if is_unrecorded(cell)]
    table.leave_out(blanks, f'for no value in "{table.heading(role)}"', role)


def has_counts(table: Table) -> bool:
    """A column with no digit in it holds no counts, whatever its heading."""
    if not table.has(COUNT):
        return False
    cells = table.peek(COUNT)
    if table.is_chosen(COUNT) or UNCALCULATED in cells:
        return True
    return bool(re.search(r"\d", "".join(cells)))


def fish_in_each_row(table: Table) -> Array:
    if not has_counts(table):
        table.ledger.remarks.append("Each row is taken as one fish.")
        return np.ones(len(table))
    table.expect_counts(COUNT)
    counts = table.numbers(COUNT, 0)
    if _could_be_labels(table, fewest=_FEWEST_TO_WARN_OF) or _could_be_of_hauls(table, counts):
        how = table.choices.how_to_name("count", NO_COLUMN)
        table.ledger.cautions.append(
            f'"{table.heading(COUNT)}" is taken to count the fish of each row. If it numbers single '
            f"fish or is of a whole haul, give {how}."
        )
    return counts


def _could_be_of_hauls(table: Table, counts: Array) -> bool:
    """A haul's catch is repeated for each of its fish: so a third of the rows repeat the last."""
    if table.is_chosen(COUNT) or "catch" not in table.heading(COUNT).casefold():
        return False
    repeats = (counts[1:] == counts[:-1]) & (counts[1:] > 1)
    return bool(repeats.sum() >= len(counts) / 3)


def _is_digits(cell: str) -> bool:
    return cell.isascii() and cell.isdigit()


def _could_be_labels(table: Table, fewest: int = _FEWEST_IN_A_SERIES) -> bool:
    """The numbers of single fish are all different, and mostly in order."""
    if table.is_chosen(COUNT) or table.heading(COUNT).casefold() not in ("n", "num", "number"):
        return False
    cells = table.peek(COUNT)
    if len(set(cells)) < len(cells) or not all(map(_is_digits, cells)):
        return False
    if cells == sorted(cells, key=float):
        return len(cells) >= fewest
    return len(cells) >= _FEWEST_ALL_DIFFERENT


def pass_over_labels(table: Table, *, only_a_series: bool = False) -> None:
    """Take the rows as single fish if the column of counts seems to number them.

    With `only_a_series`, it must rise by 1 in each row.
    """
    if len(table.matches(COUNT)) != 1 or not _could_be_labels(table):
        return
    if only_a_series:
        steps = np.diff([float(cell) for cell in table.peek(COUNT)])
        if (steps != 1).any():
            return
    heading = table.heading(COUNT)
    table.dismiss(COUNT)
    table.ledger.cautions.append(
        f'"{heading}" is taken to number single fish, since no two rows have the same. If it '
        f"counts them, give {table.choices.how_to_name('count', heading)}."
    )


def note_tally(table: Table, fish: float, *, doubtful: bool = False) -> None:
    """Say that rows stand for several fish. A heading such as "catch" can be of the whole sample."""
    table.ledger.remarks.append(f"It is a tally of {fish:,.0f} fish.")
    heading = table.heading(COUNT)
    is_plain = _PLAINLY_A_COUNT.match(heading)
    if (doubtful or not is_plain) and not table.is_chosen(COUNT) and fish > len(table):
        table.ledger.cautions.append(
            f'"{heading}" is taken as the number of fish that had exactly the values of its row. If '
            f"it is not, or those are means, give {table.choices.how_to_name('count', NO_COLUMN)}."
        )


def plus_group(table: Table, role: Role) -> list[int]:
    """Return the rows of an oldest age such as 10+. On several ages, a plus means a part year."""
    cells = table.peek(role)
    with_plus = set()
    plain = set()
    for cell in set(cells):
        if found := _WITH_PLUS.fullmatch(cell):
            with_plus.add(int(found["age"]))
        elif _is_digits(cell):
            plain.add(int(cell))
    if len(with_plus) != 1:
        return []
    (age,) = with_plus
    if age == 0 or age < max(plain, default=0):
        return []
    return [row for row, cell in enumerate(cells) if _WITH_PLUS.fullmatch(cell)]


def ages_as_written(table: Table, role: Role) -> Array:
    """Return ages in the table's own unit, with NaN for a missing one."""
    ages = np.full(len(table), np.nan)
    for row, cell in enumerate(table.text(role)):
        if cell.casefold() in _YOUNG_OF_YEAR:
            ages[row] = 0
        elif found := _WITH_PLUS.fullmatch(cell):
            ages[row] = int(found["age"])
            table.ledger.remarks.append("A plus after an age is dropped.")
        elif not is_unrecorded(cell):
            ages[row] = table.number(cell, row, role)
        if ages[row] < 0:
            table.fail(row, role, f"{cell} is out of range. Give 0 or more, or leave it empty")
    return ages


def in_years(table: Table, role: Role, times: Array, unit: str | None) -> Array:
    """Convert ages or intervals from the unit in their heading, or the one that the user gave."""
    headed = table.unit(role)
    if headed and unit and headed != unit:
        table.fail(None, role, f"it is in {headed}, not {unit}. Leave out the unit")
    unit = headed or unit
    if unit is None:
        table.note_unit(role, "taken as years")
        return times
    if unit == "years":
        table.note_unit(role, unit)
    else:
        table.note_unit(role, f"{unit}, converted to years")
    return times * TIMES.sizes[unit] / TIMES.sizes["years"]


def caution_if_pooled(table: Table) -> None:
    """Several species, or several replicates of a run, are seldom meant as one sample."""
    _caution_if_several(table, SPECIES, "species")
    _caution_if_several(table, _REPLICATE, "replicates")


def _caution_if_several(table: Table, role: Role, things: str) -> None:
    if not table.has(role):
        return
    column = table.matches(role)[0]
    kinds = _commonest_first(table.peek(column))
    is_selected = column in table.ledger.roles
    if table.is_chosen(role):
        table.text(role)  # A column that the user named must count as read.
    if len(kinds) > 1 and not is_selected:
        how = table.choices.how_to_select(table.headings[column], kinds[0])
        table.ledger.cautions.append(
            f"{len(kinds):,} {things} are pooled ({first_few(quoted(kinds))}). "
            f"To take one, give {how}."
        )


def _commonest_first(cells: list[str]) -> list[str]:
    """Return the different values that are recorded, whatever their case."""
    recorded = [cell for cell in cells if not is_unrecorded(cell)]
    spelling = {cell.casefold(): cell for cell in recorded}
    tally = Counter(map(str.casefold, recorded))
    return [spelling[kind] for kind, _ in tally.most_common()]
