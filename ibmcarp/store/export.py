"""`export`: a result's tables as CSV, for spreadsheets."""

import codecs
import io
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
import pyarrow.parquet as pq

from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError, InputWarning, RunStopped
from ibmcarp.formats.writing import whole_file
from ibmcarp.store.files import CSV, as_path, files_of
from ibmcarp.store.stored import stored_tables
from ipmref.scenario import suggest

_SPREADSHEET_ROWS = 1_048_575  # beside the header
_START_OF_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


@typed
def export(
    folder: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    tables: Iterable[str] | None = None,
    force: bool = False,
) -> list[Path]:
    """Write a folder's tables as UTF-8 CSV files, by default into its subfolder `csv`.

    Text that a spreadsheet would run as a formula gets an apostrophe before it.
    """
    source = as_path(folder)
    known = list(stored_tables(source))
    if out is None:
        target = source / CSV
    else:
        target = as_path(out)
    if isinstance(tables, str):
        names = [tables]
    else:
        names = list(tables or known)
    for name in names:
        if name not in known:
            raise InputError(f"{source} has no table {name}. {suggest(name, known)}")
    paths = [target / f"{name}.csv" for name in names]
    for path in paths:
        if os.path.lexists(path) and not force:
            raise InputError(f"{path} already exists. Choose another folder, or add --force.")
    for name, path in zip(names, paths, strict=True):
        rows = _export_table(source, name, path)
        if name == "capture_histories":
            warnings.warn(
                f"R and spreadsheets read the ch of {path} as numbers, and spoil it. For MARK or "
                "RMark, use the command captures (export_captures in Python).",
                InputWarning,
                stacklevel=2,
            )
        if rows > _SPREADSHEET_ROWS:
            warnings.warn(
                f"{path} has {rows:,} rows. A spreadsheet will show only the first million.",
                InputWarning,
                stacklevel=2,
            )
    return paths


def _export_table(source: Path, name: str, path: Path) -> int:
    """Write a table to a path, and return its number of rows."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with whole_file(path) as file:
            return _write(files_of(source, name), file)
    except pa.ArrowInvalid as error:
        raise InputError(f"The {name} in {source} cannot be read ({error}). Restore it.") from None
    except OSError as error:
        raise RunStopped(
            f"{path} cannot be written: {error.strerror}. Is it open, or the disk full?"
        ) from None


def _write(parts: list[Path], file: BinaryIO) -> int:
    file.write(codecs.BOM_UTF8)  # Without it, Excel reads a local code page.
    without_header = csv.WriteOptions(include_header=False)
    rows = 0
    for part in parts:
        with part.open("rb") as stream:
            stored = pq.ParquetFile(stream)
            if part == parts[0]:
                header = stored.schema_arrow.empty_table()
                csv.write_csv(_without_formulas(header), file)
            for batch in stored.iter_batches():
                csv.write_csv(_without_formulas(pa.table(batch)), file, without_header)
                rows += len(batch)
    return rows


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Return a small table as `export` would write it."""
    file = io.BytesIO()
    file.write(codecs.BOM_UTF8)
    csv.write_csv(_without_formulas(pa.Table.from_pandas(table, preserve_index=False)), file)
    return file.getvalue()


def _without_formulas(table: pa.Table) -> pa.Table:
    names = pa.chunked_array([table.column_names], pa.string())
    columns = [_guarded(column) for column in table.columns]
    return pa.table(columns, names=_guarded(names).to_pylist())


def _guarded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Put an apostrophe before any text that would be run as a formula."""
    is_text = pa.types.is_dictionary(column.type) or column.type in (pa.string(), pa.large_string())
    if not is_text:
        return column
    return pc.replace_substring_regex(column.cast(pa.string()), _START_OF_FORMULA, r"'\1")
