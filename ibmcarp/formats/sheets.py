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
from ibmcarp.formats.text import read_text

MOST_BYTES = 100 << 20
MOST_CELLS = 20_000_000
UNCALCULATED = "(a formula with no value)"
_DELIMITERS = ",;\t|"
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")

Row = tuple[int, list[str]]  # its number in the file, and its cells


class Sheet(NamedTuple):
    """One way to read a file: a worksheet, or the text split at one delimiter."""

    name: str  # a worksheet's name
    delimiter: str
    rows: list[Row]  # without the empty ones


def read_sheets(path: Path, sample: int | None = None, delimiter: str | None = None) -> list[Sheet]:
    """Return every reading of a file. Of text, just `sample` rows or one `delimiter`, if given."""
    try:
        with path.open("rb") as file:
            mark = file.read(8)
            size = path.stat().st_size
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None
    _within(path, size, MOST_BYTES, "bytes")
    if mark.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked Excel file. Save it as .xlsx or as CSV.")
    if mark.startswith(b"PAR1"):
        return [_parquet(path)]
    if mark.startswith(b"PK\3\4"):
        return _workbook(path)
    text = read_text(path, most_bytes=MOST_BYTES)
    if declared := re.match(r'"?sep=(.)"?.*', text):  # Excel's way to name the delimiter
        text = text[declared.end() :]
        delimiter = declared[1]
    return [_split(path, text, d, sample) for d in delimiter or _DELIMITERS]


def _within(path: Path, size: int, most: int, unit: str) -> None:
    if size > most:
        raise InputError(f"{path} is over the limit of {most:,} {unit}. Give a smaller table.")


def _cell(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return "" if value is None else str(value).strip().strip("\ufeff\u200b").strip()


def _row(number: int, values: Iterable[object]) -> list[Row]:
    cells = [_cell(value) for value in values]
    return [(number, cells)] if any(cells) else []


def _split(path: Path, text: str, delimiter: str, sample: int | None) -> Sheet:
    _within(path, text.count(delimiter) + text.count("\n"), MOST_CELLS, "cells")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    start = 1
    try:
        for cells in reader:
            if sample is None and reader.line_num > start and text.count('"') % 2:
                raise csv.Error("a quotation mark is never closed")
            rows += _row(start, cells)
            start = reader.line_num + 1
            if len(rows) == sample:
                break
    except csv.Error as error:
        raise InputError(f"{path}, row {start}: {error}. Check the row's quotes.") from None
    return Sheet("", delimiter, rows)


def untrimmed_cells(path: Path, delimiter: str) -> dict[int, list[str]]:
    """Return a text file's cells by row, with the blanks around them."""
    reader = csv.reader(io.StringIO(read_text(path, most_bytes=MOST_BYTES)), delimiter=delimiter)
    return {reader.line_num: cells for cells in reader}  # noqa: B035 - It counts up.


def sheet_of(headings: Iterable[object], records: Iterable[Iterable[object]]) -> Sheet:
    """Return a table that is already in columns. Its rows count from 1."""
    rows = [
        (number, [_cell(value) for value in record]) for number, record in enumerate(records, 1)
    ]
    return Sheet("", "", _row(0, headings) + [row for row in rows if any(row[1])])


def _parquet(path: Path) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as file:
            stored = pq.ParquetFile(file)
            _within(
                path, stored.metadata.num_rows * stored.metadata.num_columns, MOST_CELLS, "cells"
            )
            table = stored.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is not a readable Parquet file ({error}).") from None
    return sheet_of(
        table.column_names, zip(*(column.to_pylist() for column in table.columns), strict=True)
    )


def _workbook(path: Path) -> list[Sheet]:
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            archive = zipfile.ZipFile(file)
            unpacked = sum(item.file_size for item in archive.infolist())
            _within(path, unpacked, MOST_BYTES, "bytes when unpacked")
            parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
            formulas = _formulas(file) if any(map(_FORMULA.search, parts)) else set()
            return [_worksheet(sheet, formulas) for sheet in _worksheets(file, values=True)]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file.
        raise InputError(f"{path} is not a readable .xlsx file ({error}). Save it again.") from None


def _worksheets(file: BinaryIO, *, values: bool) -> list[Any]:
    import openpyxl

    sheets = openpyxl.load_workbook(file, read_only=True, data_only=values).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state them wrongly.
    return list(sheets)


def _formulas(file: BinaryIO) -> set[tuple[str, int, int]]:
    """Return the sheet, row and column of every formula."""
    return {
        (sheet.title, cell.row, cell.column)
        for sheet in _worksheets(file, values=False)
        for cells in sheet.iter_rows()
        for cell in cells
        if cell.data_type == "f"
    }


def _worksheet(sheet: Any, formulas: set[tuple[str, int, int]]) -> Sheet:
    rows = []
    for number, cells in enumerate(sheet.iter_rows(), 1):
        values = []
        for column, cell in enumerate(cells, 1):
            # A formula whose result is empty text has the type "str".
            is_empty = cell.value is None and cell.data_type != "str"
            is_uncalculated = is_empty and (sheet.title, number, column) in formulas
            values.append(UNCALCULATED if is_uncalculated else cell.value)
        rows += _row(number, values)
    return Sheet(sheet.title, "", rows)
