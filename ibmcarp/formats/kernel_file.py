"""A user's kernel: a square matrix of numbers, with or without a header and row names."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ibmcarp.errors import InputError
from ibmcarp.formats.cells import Numerals, is_missing, looks_numeric
from ibmcarp.formats.header import first_rows, in_full
from ibmcarp.formats.sheets import Row, Sheet, read_sheets, sheet_of
from ibmcarp.options import user_path
from ipmref.scenario import Array

Source = Any  # a path, an array or a DataFrame

_ROUNDING = 1e-9  # of the largest entry. A difference of two chances can fall this far below 0.
_FEWEST_COLUMNS = 2
_FEWEST_LENGTHS = 4  # that can be told from entries
_LEAST_STEP = 1e-4  # between lengths


class Matrix(NamedTuple):
    name: str
    values: Array  # [row, column]
    labels: Array | None  # the lengths that head its columns, if any do
    account: str


def read_matrices(given: Source | Iterable[Source]) -> list[Matrix]:
    """Read one matrix, or each of several."""
    sources = _as_several(given)
    if not sources:
        raise InputError("kernel is empty. Give a matrix or its file, or leave it out.")
    matrices = []
    for position, source in enumerate(sources):
        name = "the matrix" if len(sources) == 1 else f"matrix {position + 1}"
        if isinstance(source, str | os.PathLike):
            path = user_path(source)
            matrices.append(_from_sheet(str(path), path.name, _sheet_in(path)))
        elif hasattr(source, "itertuples"):
            sheet = sheet_of(source.columns, source.itertuples(index=False))
            matrices.append(_from_sheet(name, name, sheet))
        else:
            matrices.append(_from_array(name, source))
    return matrices


def _as_several(given: Source) -> list[Source]:
    if isinstance(given, str | os.PathLike) or hasattr(given, "itertuples"):
        return [given]
    items = list(given)
    are_rows = bool(items) and isinstance(items[0], list | tuple | np.ndarray)
    if are_rows and len(items[0]) and np.ndim(items[0][0]) == 0:
        return [given]
    return items


def _from_array(name: str, source: Source) -> Matrix:
    try:
        values = np.asarray(source)
    except ValueError:  # Its rows differ in length.
        values = np.array(None)
    if values.dtype.kind not in "fiub" or values.ndim != 2 or len(values) != values.shape[1]:
        raise InputError(f"For kernel, {name} is not a square array of real numbers. Give one.")
    values = values.astype(np.float64)
    if fault := _first_fault(values):
        row, column = fault
        raise InputError(
            f"For kernel, {name} has {values[fault]} at [{row}, {column}]. Give numbers from 0 up."
        )
    return Matrix(name, values, None, f"Took {name}: {_size_words(values)}.")


def _first_fault(values: Array) -> tuple[int, int] | None:
    is_finite = np.isfinite(values)
    least = -_ROUNDING * values.max(initial=0, where=is_finite)
    is_wrong = ~is_finite | (values < least)
    if not is_wrong.any():
        return None
    row, column = np.argwhere(is_wrong)[0]
    return int(row), int(column)


def _size_words(values: Array) -> str:
    return f"{len(values):,} rows and columns, with a row for each next length"


def _sheet_in(path: Path) -> Sheet:
    """Of the ways to split a text file, take that with the most cells that are numbers."""
    sheets = first_rows(path, sheet=None)
    if sheets[0].delimiter:
        sheets += read_sheets(path, sample=len(sheets[0].rows), delimiter=" ")
    filled = [sheet for sheet in sheets if sheet.rows]
    if not filled:
        raise InputError(f"{path} is empty. Write the matrix with write.csv.")
    if not filled[0].delimiter and len(filled) > 1:
        raise InputError(f"{path} has several sheets. Save each matrix in a file of its own.")

    def numbers_in_last_row(sheet: Sheet) -> float:
        cells = sheet.cells(-1)
        numbers = sum(map(looks_numeric, cells))
        return numbers * numbers / len(cells) if numbers >= len(cells) - 1 else 0

    return in_full(path, max(filled, key=numbers_in_last_row))


def _from_sheet(place: str, name: str, sheet: Sheet) -> Matrix:
    rows = [(number, _trimmed(cells)) for number, cells in sheet.rows]
    width = len(rows[-1][1])
    for number, cells in rows[1:]:
        if len(cells) != width:
            _fail(f"{place}, row {number}", f"it has {len(cells)} cells, and the last has {width}")
    has_header, has_names = _layout(place, rows, width)
    header = rows[0][1] if has_header else []
    body = rows[has_header:]
    numerals = Numerals(sheet.delimiter, [cells for _, cells in body])
    values = np.array([_numbers(place, row, int(has_names), numerals) for row in body])
    if fault := _first_fault(values):
        number, cells = body[fault[0]]
        column = fault[1] + has_names
        _fail(f"{place}, row {number}, column {column + 1}", f"{cells[column]} is not 0 or more")

    passed_over = [part for part, has in (("header", has_header), ("row names", has_names)) if has]
    account = f"Read {name}: {_size_words(values)}"
    if passed_over:
        account += f", besides its {' and '.join(passed_over)}"
    return Matrix(name, values, _labels(header[-len(values) :], numerals), f"{account}.")


def _trimmed(cells: list[str]) -> list[str]:
    last = max(position for position, cell in enumerate(cells) if cell)
    return cells[: last + 1]


def _layout(place: str, rows: Sequence[Row], width: int) -> tuple[bool, bool]:
    """Say whether there is a header, and whether there are row names. The matrix must be square."""
    first = rows[0][1]
    has_header = len(first) != width or not first[0] or _are_labels(first) or _are_labels(first[1:])
    body = rows[has_header:]
    has_names = _are_labels([cells[0] for _, cells in body])
    if len(body) != width - has_names or len(body) < _FEWEST_COLUMNS:
        size = f"{len(body):,} rows and {width - has_names:,} columns of numbers"
        _fail(place, f"it has {size}, and a kernel is square")
    return has_header, has_names


def _are_labels(cells: Sequence[str]) -> bool:
    """They are words, or else numbers that rise in even steps, as a kernel's never do.

    Lengths can start again for each node.
    """
    if not any(looks_numeric(cell) or is_missing(cell) for cell in cells):
        return True
    if _counts_up(cells):
        return len(cells) > 1
    if cells[0] in cells[1:]:
        period = cells.index(cells[0], 1)
        if list(cells) == list(cells[:period]) * (len(cells) // period):
            cells = cells[:period]
    if len(cells) < _FEWEST_LENGTHS or not all(map(looks_numeric, cells)):
        return False
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    return bool(steps.min() > _LEAST_STEP and np.ptp(steps) < steps.mean() / 4)


def _counts_up(cells: Sequence[str]) -> bool:
    return list(cells) in ([str(start + i) for i in range(len(cells))] for start in (0, 1))


def _numbers(place: str, row: Row, first_column: int, numerals: Numerals) -> Array:
    number, cells = row
    values = np.zeros(len(cells) - first_column)
    for column in range(first_column, len(cells)):
        cell = cells[column]
        if cell == "0":
            continue
        try:
            if is_missing(cell):
                raise ValueError("the value is missing")
            values[column - first_column] = numerals.value(cell)
        except ValueError as problem:
            where = f"{place}, row {number}, column {column + 1}"
            raise InputError(f"{where}: {str(problem).rstrip('.')}. Check the kernel.") from None
    return values


def _labels(header: Sequence[str], numerals: Numerals) -> Array | None:
    if not header or _counts_up(header):
        return None
    try:
        return np.array([numerals.value(cell) for cell in header])
    except ValueError:
        return None


def _fail(place: str, problem: str) -> NoReturn:
    raise InputError(f"{place}: {problem}. Write the kernel with write.csv(K, file).")
