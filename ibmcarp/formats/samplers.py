"""Finding the draws in a sampler's file, among its comments and its warm-up."""

import math
import re
from collections import defaultdict
from pathlib import Path

from ibmcarp.errors import InputError
from ibmcarp.formats.cells import count_filled, looks_numeric
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.header import first_rows, one_table_of
from ibmcarp.formats.sheets import Row, Sheet
from ibmcarp.formats.summary_labels import is_label_of_summary
from ibmcarp.formats.table import Table

_HEADER_WITHIN = 1000  # rows of the top, most of which can be comments
_QUANTILES = ("50%", "2.5%", "97.5%")  # as labels of rows
_MOST_IN_A_SUMMARY = 10  # rows
_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\w+)")  # in Stan's comments
# Such as #DIV/0!, which is no comment.
_SPREADSHEET_ERROR = re.compile(r"#[^\s#]+[!?]|#N[/.]?[ABDV]")
_NOT_SAMPLING = ("optimize", "diagnose")  # Stan's methods
_WARM_UP_ENDS = "# Adaptation terminated"


def open_draws(path: Path, choices: Choices) -> Table:
    """Return the table, with a draw in each row."""
    whole = _best_reading(path, choices)
    sheet = _without_comments(whole)
    header = _header_of(sheet)
    settings = _settings(whole)
    _require_draws(path, settings, sheet.rows[header + 1 :])
    of_rows = Choices(choices.given_in, where=choices.where, strict=choices.strict)
    table = Table(path, sheet, header, of_rows)
    table.leave_out(_warm_up(table, whole, settings), "as the sampler's warm-up", routine=True)
    _mind_rows_apart(table, whole)
    table.prepare()
    return table


def _best_reading(path: Path, choices: Choices) -> Sheet:
    """Return the table with its comments, under the delimiter or in the sheet that holds it."""
    fits = []
    for sheet in first_rows(path, choices.sheet, _HEADER_WITHIN):
        uncommented = _without_comments(sheet)
        if uncommented.rows:
            header_number, _ = uncommented.rows[_header_of(uncommented)]
            numbers = [number for number, _ in sheet.rows]
            fits.append((sheet, numbers.index(header_number)))
    if not fits:
        raise InputError(f"{path} is empty. Add a header and rows.")
    whole, _ = one_table_of(path, fits)
    return whole


def _without_comments(sheet: Sheet) -> Sheet:
    rows = []
    last_comment = None  # of those at the top
    for number, cells in sheet.rows:
        if not cells[0].startswith("#") or _SPREADSHEET_ERROR.fullmatch(cells[0]):
            rows.append((number, cells))
        elif not rows:
            last_comment = (number, [cells[0].lstrip("# ") or "draw", *cells[1:]])

    # NumPy writes its header as a comment, and a column of row numbers can be headed #.
    lacks_header = rows and all(map(looks_numeric, rows[0][1]))
    if lacks_header and last_comment and len(last_comment[1]) == len(rows[0][1]):
        rows.insert(0, last_comment)
    return sheet._replace(rows=rows)


def _header_of(sheet: Sheet) -> int:
    """It is the first row, unless that is a title: one cell, above a row of several headings."""
    for position, (_, cells) in enumerate(sheet.rows):
        if any(map(looks_numeric, cells)):
            break
        if count_filled(cells) > 1:
            return position
    return 0


def _settings(whole: Sheet) -> dict[str, str]:
    """Return those that Stan writes in comments, such as "# thin = 1"."""
    found = [_SETTING.match(cells[0]) for _, cells in whole.rows]
    return {setting[1]: setting[2].casefold() for setting in reversed(found) if setting}


def _require_draws(path: Path, settings: dict[str, str], body: list[Row]) -> None:
    if settings.get("method") in _NOT_SAMPLING:
        raise InputError(f"{path} is not from one of Stan's samplers. Give the draws of `sample`.")
    if body:
        number, cells = body[0]
        words = cells[0].split()
        if len(cells) == 1 and len(words) > 1 and looks_numeric(words[-1]):
            raise InputError(
                f"{path} has spaces between its columns, as in row {number}. Save it with commas or "
                "tabs: in R, with write.csv."
            )

    rows_by_label = defaultdict(list)
    for number, cells in body:
        for cell in filter(_labels_a_summary, cells):
            rows_by_label[cell].append(number)
    for number, *others in rows_by_label.values():
        if len(others) < _MOST_IN_A_SUMMARY:  # One that recurs is a place, such as SE.
            raise InputError(
                f"{path} has a summary in row {number}. Give only the draws, one in each row."
            )


def _labels_a_summary(cell: str) -> bool:
    return cell.strip() in _QUANTILES or (cell[:1].isalpha() and is_label_of_summary(cell))


def _mind_rows_apart(table: Table, whole: Sheet) -> None:
    """A few rows under a blank one are often a summary that has no label."""
    filled = {number for number, _ in whole.rows}
    numbers = table.row_numbers
    are_spaced = len(numbers) > 1 and numbers[0] + 1 not in filled
    for number in numbers[1:][-_MOST_IN_A_SUMMARY:]:
        if number - 1 not in filled and not are_spaced:
            table.ledger.cautions.append(
                f"row {number} and any below it stand apart, and are taken as draws. If they are a "
                "summary, delete them."
            )
            return


def _warm_up(table: Table, whole: Sheet, settings: dict[str, str]) -> list[int]:
    """Return its rows. Stan marks their end, unless it did not adapt or was stopped early."""
    for column, heading in enumerate(table.headings):
        if heading.strip().casefold() in ("warmup", "is_warmup"):
            cells = table.text(column)
            return [row for row, cell in enumerate(cells) if cell.casefold() in ("true", "1")]

    ends = [number for number, cells in whole.rows if cells[0].startswith(_WARM_UP_ENDS)]
    if ends:
        rows = [row for row, number in enumerate(table.row_numbers) if number < ends[0]]
    else:
        rows = list(range(min(_warm_up_saved(settings), len(table))))
    if rows and len(ends) > 1:
        problem = 'it joins chains that have their warm-up. List their files, as file = ["1.csv", "2.csv"]'
        table.fail(None, None, problem)
    if rows and len(rows) == len(table):
        table.fail(None, None, "it has only the sampler's warm-up. Let the sampler finish")
    return rows


def _warm_up_saved(settings: dict[str, str]) -> int:
    """Return how many rows of warm-up the settings call for. CmdStan and rstan name them apart."""
    is_saved = settings.get("save_warmup") in ("1", "true")
    iterations = settings.get("num_warmup", settings.get("warmup", ""))
    thin = settings.get("thin", "1")
    has_warm_up = "fixed_param" not in settings.values()
    if not (is_saved and has_warm_up and iterations.isdecimal() and thin.isdecimal()):
        return 0
    return math.ceil(int(iterations) / max(int(thin), 1))
