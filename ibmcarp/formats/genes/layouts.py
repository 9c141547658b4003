"""Reading GENEPOP, GenAlEx and STRUCTURE files, and plain tables, as one table of genotypes."""

import warnings
from pathlib import Path

from ibmcarp.errors import InputError, InputWarning
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.genes.converted import Line
from ibmcarp.formats.genes.genalex import is_genalex, read_genalex
from ibmcarp.formats.genes.genepop import first_population, read_genepop
from ibmcarp.formats.genes.structure import is_structure, read_structure
from ibmcarp.formats.header import first_rows, in_full, one_table_of
from ibmcarp.formats.sheets import MOST_BYTES, Row, Sheet
from ibmcarp.formats.table import Table
from ibmcarp.formats.text import read_text

_HEADER_WITHIN = 50  # rows


def read_genotypes(path: Path, choices: Choices, locus_count: object) -> Table:
    """Tell the format by the file's contents. A user can give `locus_count` for a STRUCTURE file."""
    if locus_count is not None and (type(locus_count) is not int or locus_count < 1):
        raise InputError("loci must be the number of loci in the file, such as 12.")
    sheets = first_rows(path, choices.sheet)
    is_text = bool(sheets[0].delimiter)
    lines = _lines(path) if is_text else []
    genalex_sheets = [sheet for sheet in sheets if is_genalex(sheet)]
    genepop_start = first_population(lines)

    if not genalex_sheets and genepop_start is None and is_structure(lines):
        return read_structure(path, lines, choices, locus_count)
    if locus_count is not None:
        raise InputError("loci is only for a STRUCTURE file. Leave it out.")
    if genepop_start is not None:
        return read_genepop(path, lines, genepop_start, choices)
    if len(genalex_sheets) > 1 and not is_text:
        names = ", ".join(sheet.name for sheet in genalex_sheets)
        raise InputError(f"{path} has genotypes on several sheets ({names}). Name the sheet.")
    if genalex_sheets:
        return read_genalex(path, in_full(path, genalex_sheets[0]), choices)
    return _read_plain(path, sheets, choices)


def _lines(path: Path) -> list[Line]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        text = read_text(path, most_bytes=MOST_BYTES)
    lines = []
    for number, line in enumerate(text.split("\n"), start=1):
        if words := line.split():
            lines.append(Line(number, line.strip(), words))
    return lines


def _read_plain(path: Path, sheets: list[Sheet], choices: Choices) -> Table:
    """Read a table that has a header, and a row for each fish."""
    with_headers = []
    for sheet in sheets:
        header = _header_of(sheet)
        if header is not None:
            with_headers.append((sheet, header))
    if not with_headers:
        raise InputError(f"{path} has no genotypes. Give a header, and a row for each fish.")
    sheet, header = one_table_of(path, with_headers)

    header_number, header_cells = sheet.rows[header]
    body = sheet.rows[header + 1 :]
    rows = [(header_number, _headings(header_cells, body)), *body]
    table = Table(path, sheet._replace(rows=rows), 0, choices)
    table.prepare([at for at in range(1, len(table.headings)) if table.is_numeric(at)])
    if _come_in_pairs(table.peek(0)):
        fix = "Give each fish one row, or save it as a STRUCTURE file"
        table.fail(None, 0, f"each fish seems to have two rows. {fix}")
    return table


def _header_of(sheet: Sheet) -> int | None:
    """A header can be half empty, so it is the first row that names half the columns."""
    filled = [len(cells) - cells.count("") for _, cells in sheet.rows[:_HEADER_WITHIN]]
    enough = max(2, max(filled, default=0) / 2)
    for position, count in enumerate(filled):
        if count >= enough:
            return position
    return None


def _headings(header_cells: list[str], body: list[Row]) -> list[str]:
    """The last locus's second column can have no heading. Give it that of the first."""
    headings = list(header_cells)
    while not headings[-1]:
        headings.pop()
    width = len(headings)
    is_one_short = any(len(cells) > width and cells[width] != "" for _, cells in body)
    has_empty_headings = "" in header_cells[1:]
    if is_one_short and has_empty_headings:
        headings.append(headings[-1])
    return headings


def _come_in_pairs(labels: list[str]) -> bool:
    """Say whether three or more labels each fill two rows, one after the other, and no others."""
    pairs = len(labels) // 2
    return pairs > 2 and labels[::2] == labels[1::2] and len(set(labels)) == pairs
