"""Finding a table in a file: its sheet or delimiter, and its header."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from ibmcarp.errors import InputError, InputWarning
from ibmcarp.formats.cells import NUMBER, is_unrecorded
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.headings import Role, positions
from ibmcarp.formats.sheets import Row, Sheet, read_sheets
from ibmcarp.formats.units import LENGTHS, TIMES, WEIGHTS
from ipmref.scenario import suggest

Needs = Sequence[Sequence[Role]]  # A table must have one role of each of these.

_HEADER_WITHIN = 50


def first_rows(path: Path, sheet: str | None) -> list[Sheet]:
    """Return each way to read the top of a file, or just the named sheet."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # The full reading repeats them.
        sheets = read_sheets(path, sample=_HEADER_WITHIN)
    if sheet is None:
        return sheets
    names = [found.name for found in sheets if found.name]
    if sheet not in names:
        raise InputError(f'{path} has no sheet "{sheet}". {suggest(sheet, names) if names else ""}')
    return [sheets[names.index(sheet)]]


def in_full(path: Path, sheet: Sheet) -> Sheet:
    return read_sheets(path, delimiter=sheet.delimiter)[0] if sheet.delimiter else sheet


def find_table(
    path: Path, sheets: list[Sheet], needs: Needs, choices: Choices
) -> tuple[Sheet, int]:
    """Return the sheet that holds the table, and the position of its header."""
    headers = [(sheet, _header_of(sheet, needs, choices)) for sheet in sheets]
    fits = [(sheet, header) for sheet, header in headers if header is not None]
    if not fits:
        _no_header(path, sheets, needs, choices)
    return one_table_of(path, fits)


def one_table_of(path: Path, fits: list[tuple[Sheet, int]]) -> tuple[Sheet, int]:
    """Choose among the readings of a file that have a header, and read that one in full."""
    if len(fits) > 1 and not fits[0][0].delimiter:
        names = ", ".join(sheet.name for sheet, _ in fits)
        raise InputError(
            f"{path} has such a table on several sheets ({names}). Keep one, or name the sheet."
        )

    def merit(fit: tuple[Sheet, int]) -> tuple[int, bool]:
        # With one column there is no delimiter to see, and a comma in it is a decimal comma.
        sheet, header = fit
        return len(sheet.rows[header][1]), sheet.delimiter == "\t"

    sheet, header = max(fits, key=merit)
    return in_full(path, sheet), header


def headings_and_body(sheet: Sheet, header: int) -> tuple[list[str], list[Row]]:
    """A row of units under the header becomes part of the headings."""
    headings = sheet.rows[header][1]
    body = sheet.rows[header + 1 :]
    if body and sheet.delimiter and _has_row_names(headings, body):
        headings = ["", *headings]
    if len(body) > 1 and _is_row_of_units(body[0][1]):
        units = [_unit_in_cell(cell) for cell in body[0][1]] + [""] * len(headings)
        headings = [
            f"{heading} ({unit})" if unit else heading
            for heading, unit in zip(headings, units, strict=False)
        ]
        body = body[1:]
    return headings, body


def _unit_in_cell(cell: str) -> str:
    word = cell.strip("()[]")
    return "" if is_unrecorded(word) or word.casefold() in ("#", "n", "count", "fish") else word


def _is_row_of_units(cells: list[str]) -> bool:
    words = list(filter(None, map(_unit_in_cell, cells)))
    are_units = all(LENGTHS.named(w) or TIMES.named(w) or WEIGHTS.named(w) for w in words)
    is_sure = any(len(word) > 1 and not WEIGHTS.named(word) for word in words)  # not M, for male
    return are_units and is_sure


def _has_row_names(headings: list[str], body: list[Row]) -> bool:
    """R's write.table gives each row a name, and the header no cell for them."""
    longer = all(len(cells) == len(headings) + 1 for _, cells in body)
    if not longer or not any(cells[-1] for _, cells in body):
        return False
    names = [cells[0] for _, cells in body]
    # Numbers other than 1, 2, 3... could as well be the whole parts of decimals with commas.
    counted = names == [str(n + 1) for n in range(len(names))]
    return counted or (len(set(names)) == len(names) and not any(map(NUMBER.fullmatch, names)))


def _lacking(cells: list[str], needs: Needs, choices: Choices) -> list[Role]:
    return [
        roles[0]
        for roles in needs
        if not any(positions(cells, role, choices.columns) for role in roles)
    ]


def _header_of(sheet: Sheet, needs: Needs, choices: Choices) -> int | None:
    """Return the first row that has all the columns. With none named, the first full row."""
    top = [cells for _, cells in sheet.rows[:_HEADER_WITHIN]]
    filled = [sum(map(bool, cells)) for cells in top]
    for position, cells in enumerate(top):
        wide = bool(needs) or filled[position] >= max(2, max(filled) - 1)
        if wide and not _lacking(cells, needs, choices):
            return position
    return None


def _no_header(path: Path, sheets: list[Sheet], needs: Needs, choices: Choices) -> NoReturn:
    rows = [cells for sheet in sheets for _, cells in sheet.rows[:_HEADER_WITHIN]]
    if not rows:
        raise InputError(f"{path} is empty. Add a header and rows.")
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
    what = f"column {', '.join(lacking)}" if lacking else "header"
    raise InputError(f"{path} has no {what}. {seen} {fix}")
