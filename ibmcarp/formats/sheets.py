"""The cells of a CSV, TSV, xlsx or Parquet file, as text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from ibmcarp.errors import InputError
from ibmcarp.formats.cells import MOST_EXACT
from ibmcarp.formats.text import read_text

MOST_BYTES = 100 * 2**20
MOST_CELLS = 20_000_000
UNCALCULATED = "(a formula with no value)"
RECALCULATE = "Open the workbook in a spreadsheet program, and save it"

_DELIMITERS = ",;\t|"
_DECLARED_DELIMITER = re.compile(r'"?sep=(?P<delimiter>.)"?.*')  # Excel's way to name it
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")  # in a worksheet's XML
_INVISIBLE = "\ufeff\u200b"  # a byte order mark, and a space of no width

# The first bytes of each kind of file.
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
_PARQUET_MARK = b"PAR1"
_ZIP_MARK = b"PK\3\4"

Row = tuple[int, list[str]]  # its number in the file, and its cells
_Worksheet = Any  # openpyxl has no types.


class _Address(NamedTuple):
    sheet: str
    row: int
    column: int


class Sheet(NamedTuple):
    """One way to read a file: a worksheet, or the text split at one delimiter."""

    name: str  # a worksheet's name
    delimiter: str
    rows: list[Row]  # without the empty ones

    def cells(self, position: int) -> list[str]:
        """Return the cells of one of `rows`."""
        _, cells = self.rows[position]
        return cells


def read_sheets(path: Path, sample: int | None = None, delimiter: str | None = None) -> list[Sheet]:
    """Return every reading of a file. Of text, just `sample` rows or one `delimiter`, if given."""
    try:
        with path.open("rb") as file:
            mark = file.read(8)
            size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    _within(path, size, MOST_BYTES, "bytes")
    if mark.startswith(_OLD_EXCEL_MARK):
        raise InputError(f"{path} is an old or locked Excel file. Save it as .xlsx or as CSV.")
    if mark.startswith(_PARQUET_MARK):
        return [_parquet(path)]
    if mark.startswith(_ZIP_MARK):
        return _workbook(path)
    text = read_text(path, most_bytes=MOST_BYTES)
    if declared := _DECLARED_DELIMITER.match(text):
        text = text[declared.end() :]
        delimiter = declared["delimiter"]
    if delimiter:
        return [_split(path, text, delimiter, sample)]
    return [_split(path, text, usual, sample) for usual in _DELIMITERS]


def _within(path: Path, size: int, most: int, unit: str) -> None:
    if size > most:
        raise InputError(f"{path} is over the limit of {most:,} {unit}. Give a smaller table.")


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < MOST_EXACT:
        value = int(value)
    return str(value).strip().strip(_INVISIBLE).strip()


def _add_row(rows: list[Row], number: int, values: Iterable[object]) -> None:
    """Append a row as text, unless it is empty."""
    cells = [_cell(value) for value in values]
    if any(cells):
        rows.append((number, cells))


def _split(path: Path, text: str, delimiter: str, sample: int | None) -> Sheet:
    _within(path, text.count(delimiter) + text.count("\n"), MOST_CELLS, "cells")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    number = 1  # of the next row, as a spreadsheet counts: a quoted cell can have several lines
    lines_read = 0
    try:
        for cells in reader:
            spans_lines = reader.line_num > lines_read + 1
            if sample is None and spans_lines and text.count('"') % 2:
                raise csv.Error("a quotation mark is never closed")
            _add_row(rows, number, cells)
            number += 1
            lines_read = reader.line_num
            if len(rows) == sample:
                break
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: {error}. Check the row's quotes.") from None
    return Sheet(name="", delimiter=delimiter, rows=rows)


def untrimmed_cells(path: Path, delimiter: str) -> dict[int, list[str]]:
    """Return a text file's cells by row, with the blanks around them."""
    text = read_text(path, most_bytes=MOST_BYTES)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter)
    return dict(enumerate(reader, start=1))


def sheet_of(headings: Iterable[object], records: Iterable[Iterable[object]]) -> Sheet:
    """Return a table that is already in columns. Its rows count from 1."""
    rows: list[Row] = []
    _add_row(rows, 0, headings)
    for number, record in enumerate(records, 1):
        _add_row(rows, number, record)
    return Sheet(name="", delimiter="", rows=rows)


def _parquet(path: Path) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as file:
            stored = pq.ParquetFile(file)
            size = stored.metadata.num_rows * stored.metadata.num_columns
            _within(path, size, MOST_CELLS, "cells")
            table = stored.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is not a readable Parquet file ({error}).") from None
    columns = [column.to_pylist() for column in table.columns]
    return sheet_of(table.column_names, zip(*columns, strict=True))


def _workbook(path: Path) -> list[Sheet]:
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            archive = zipfile.ZipFile(file)
            unpacked = sum(item.file_size for item in archive.infolist())
            _within(path, unpacked, MOST_BYTES, "bytes when unpacked")
            formulas = set()
            if _has_formulas(archive):
                formulas = _formulas(file)
            return [_worksheet(sheet, formulas) for sheet in _worksheets(file, values=True)]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file.
        raise InputError(f"{path} is not a readable .xlsx file ({error}). Save it again.") from None


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    worksheets = [name for name in archive.namelist() if "worksheets/" in name]
    return any(_FORMULA.search(archive.read(name)) for name in worksheets)


def _worksheets(file: BinaryIO, *, values: bool) -> list[_Worksheet]:
    """With `values`, a cell that has a formula gives its stored value."""
    import openpyxl

    sheets = openpyxl.load_workbook(file, read_only=True, data_only=values).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state them wrongly.
    return list(sheets)


def _formulas(file: BinaryIO) -> set[_Address]:
    """Return where every formula is."""
    found = set()
    for sheet in _worksheets(file, values=False):
        for cells in sheet.iter_rows():
            for cell in cells:
                if cell.data_type == "f":
                    found.add(_Address(sheet.title, cell.row, cell.column))
    return found


def _worksheet(sheet: _Worksheet, formulas: set[_Address]) -> Sheet:
    rows: list[Row] = []
    for number, cells in enumerate(sheet.iter_rows(), 1):
        values = []
        for column, cell in enumerate(cells, 1):
            # A formula whose result is empty text has the type "str".
            is_empty = cell.value is None and cell.data_type != "str"
            if is_empty and _Address(sheet.title, number, column) in formulas:
                values.append(UNCALCULATED)
            else:
                values.append(cell.value)
        _add_row(rows, number, values)
    return Sheet(name=sheet.title, delimiter="", rows=rows)
