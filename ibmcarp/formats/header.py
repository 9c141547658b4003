"""Finding a table in a file: its sheet or delimiter, and its header."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from ibmcarp.errors import InputError, InputWarning
from ibmcarp.formats.cells import (
    NUMBER,
    count_filled,
    is_unrecorded,
    looks_numeric,
    starts_as_a_number,
)
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.headings import Role, positions
from ibmcarp.formats.sheets import Row, Sheet, read_sheets
from ibmcarp.formats.units import LENGTHS, TIMES, WEIGHTS
from ipmref.scenario import suggest

Needs = Sequence[Sequence[Role]]  # A table must have one role of each of these.

_HEADER_WITHIN = 50  # rows of the top
_WORDS_FOR_A_COUNT = ("#", "n", "count", "fish")  # in a row of units


def first_rows(path: Path, sheet: str | None, rows: int = _HEADER_WITHIN) -> list[Sheet]:
    """Return each way to read the top of a file, or just the named sheet."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # The full reading repeats them.
        sheets = read_sheets(path, sample=rows)
    if sheet is None:
        return sheets
    names = [found.name for found in sheets if found.name]
    if sheet not in names:
        advice = ""
        if names:
            advice = suggest(sheet, names)
        raise InputError(f'{path} has no sheet "{sheet}". {advice}')
    return [sheets[names.index(sheet)]]


def in_full(path: Path, sheet: Sheet) -> Sheet:
    """Return all of a sheet from `first_rows`. Only a text file's was cut short."""
    if not sheet.delimiter:
        return sheet
    return read_sheets(path, delimiter=sheet.delimiter)[0]


def find_table(
    path: Path, sheets: list[Sheet], needs: Needs, choices: Choices
) -> tuple[Sheet, int]:
    """Return the sheet that holds the table, and the position of its header."""
    fits = []
    for sheet in sheets:
        header = _header_of(sheet, needs, choices)
        if header is not None:
            fits.append((sheet, header))
    if not fits and not needs:  # No reading has two columns, so the table has one.
        fits = [(sheet, 0) for sheet in sheets if sheet.rows]
    if not fits:
        _no_header(path, sheets, needs, choices)
    return one_table_of(path, fits)


def one_table_of(path: Path, fits: list[tuple[Sheet, int]]) -> tuple[Sheet, int]:
    """Choose among the readings of a file that have a header, and read that one in full."""
    first_sheet, _ = fits[0]
    if len(fits) > 1 and not first_sheet.delimiter:
        names = ", ".join(sheet.name for sheet, _ in fits)
        raise InputError(
            f"{path} has such a table on several sheets ({names}). Keep one, or name the sheet."
        )

    def merit(fit: tuple[Sheet, int]) -> tuple[int, bool]:
        # With one column there is no delimiter to see, and a comma in it is a decimal comma.
        sheet, header = fit
        return len(sheet.cells(header)), sheet.delimiter == "\t"

    sheet, header = max(fits, key=merit)
    return in_full(path, sheet), header


def headings_and_body(sheet: Sheet, header: int) -> tuple[list[str], list[Row]]:
    """A row of units under the header becomes part of the headings."""
    headings = sheet.cells(header)
    body = sheet.rows[header + 1 :]
    if body and sheet.delimiter and _has_row_names(headings, body):
        headings = ["", *headings]
    if len(body) > 1 and _starts_with_units(body):
        headings = _with_units(headings, sheet.cells(header + 1))
        body = body[1:]
    return headings, body


def _with_units(headings: list[str], row_of_units: list[str]) -> list[str]:
    joined = list(headings)
    for column, cell in enumerate(row_of_units[: len(headings)]):
        unit = _unit_in_cell(cell)
        if unit:
            joined[column] = f"{headings[column]} ({unit})"
    return joined


def _unit_in_cell(cell: str) -> str:
    word = cell.strip("()[]")
    if is_unrecorded(word) or word.casefold() in _WORDS_FOR_A_COUNT:
        return ""
    return word


def _is_unit(word: str) -> bool:
    return any(units.named(word) for units in (LENGTHS, TIMES, WEIGHTS))


def _starts_with_units(body: list[Row]) -> bool:
    """A unit has numbers under it. MO and IN, with other names under them, are places."""
    first, *others = (cells for _, cells in body[:_HEADER_WITHIN])
    units = {column: word for column, word in enumerate(map(_unit_in_cell, first)) if word}
    words = units.values()
    is_sure = any(len(word) > 1 and not WEIGHTS.named(word) for word in words)  # not M, for male
    below = [cell for cells in others for column, cell in enumerate(cells) if column in units]
    has_numbers = any(looks_numeric(cell) or starts_as_a_number(cell) for cell in below)
    return is_sure and has_numbers and all(map(_is_unit, words))


def _has_row_names(headings: list[str], body: list[Row]) -> bool:
    """R's write.table gives each row a name, and the header no cell for them."""
    are_one_longer = all(len(cells) == len(headings) + 1 for _, cells in body)
    if not are_one_longer or not any(cells[-1] for _, cells in body):
        return False
    names = [cells[0] for _, cells in body]
    # Numbers other than 1, 2, 3... could as well be the whole parts of decimals with commas.
    if names == [str(n + 1) for n in range(len(names))]:
        return True
    return len(set(names)) == len(names) and not any(map(NUMBER.fullmatch, names))


def _lacking(cells: list[str], needs: Needs, choices: Choices) -> list[Role]:
    """Return the first role of each need that a row does not meet as a header."""
    lacking = []
    for roles in needs:
        if not any(positions(cells, role, choices.columns) for role in roles):
            lacking.append(roles[0])
    return lacking


def _top(sheet: Sheet) -> list[list[str]]:
    """Return the cells of each row that could be the header."""
    return [cells for _, cells in sheet.rows[:_HEADER_WITHIN]]


def _header_of(sheet: Sheet, needs: Needs, choices: Choices) -> int | None:
    """Return the first row that has all the columns. With none named, the first full row."""
    top = _top(sheet)
    if not needs:
        return _first_full_row(top)
    for position, cells in enumerate(top):
        if not _lacking(cells, needs, choices):
            return position
    return None


def _first_full_row(rows: list[list[str]]) -> int | None:
    """A full row fills two cells or more, and at most one fewer than the fullest."""
    filled = [count_filled(cells) for cells in rows]
    enough = max(2, max(filled, default=0) - 1)
    for position, count in enumerate(filled):
        if count >= enough:
            return position
    return None


def _no_header(path: Path, sheets: list[Sheet], needs: Needs, choices: Choices) -> NoReturn:
    rows = []
    for sheet in sheets:
        rows += _top(sheet)
    if not rows:
        raise InputError(f"{path} is empty. Add a header and rows.")
    # The likeliest header lacks the fewest columns, and then is the widest.
    best = min(rows, key=lambda cells: (len(_lacking(cells, needs, choices)), -len(cells)))
    lacking = [role.name for role in _lacking(best, needs, choices)]
    seen = f"Its header seems to be: {', '.join(best)[:200]}."
    for role in lacking:
        if role in choices.columns:
            wanted = choices.columns[role]
            raise InputError(f'{path} has no column "{wanted}". {suggest(wanted, best)}')
    fix = "Name the columns in a row above the data."
    if lacking and choices.given_in and not all(map(NUMBER.fullmatch, best)):
        fix = f"Say which column it is, with {choices.how_to_name(lacking[0])}."
    what = "header"
    if lacking:
        what = f"column {', '.join(lacking)}"
    raise InputError(f"{path} has no {what}. {seen} {fix}")
