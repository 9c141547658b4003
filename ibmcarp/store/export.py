"""`export`: a result's tables as CSV, for spreadsheets."""

import codecs
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
import pyarrow.parquet as pq

from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError, InputWarning, RunStopped
from ibmcarp.formats.text import whole_file
from ibmcarp.store.files import as_path, files_of
from ibmcarp.store.stored import stored_tables
from ipmref.scenario import suggest

_SPREADSHEET_ROWS = 1_048_575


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
    target = source / "csv" if out is None else as_path(out)
    names = [tables] if isinstance(tables, str) else list(tables or known)
    for name in set(names).difference(known):
        raise InputError(f"{source} has no table {name}. {suggest(name, known)}")
    paths = [target / f"{name}.csv" for name in names]
    for path in paths:
        if os.path.lexists(path) and not force:
            raise InputError(f"{path} already exists. Choose another folder, or add --force.")
    for name, path in zip(names, paths, strict=True):
        try:
            target.mkdir(parents=True, exist_ok=True)
            with whole_file(path) as file:
                rows = _write(files_of(source, name), file)
        except pa.ArrowInvalid as error:
            raise InputError(
                f"The {name} in {source} cannot be read ({error}). Restore it."
            ) from None
        except OSError as error:
            raise RunStopped(
                f"{path} cannot be written: {error.strerror}. Is it open, or the disk full?"
            ) from None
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


def _write(parts: list[Path], file: BinaryIO) -> int:
    file.write(codecs.BOM_UTF8)  # Without it, Excel reads a local code page.
    rows = 0
    for part in parts:
        with part.open("rb") as stream:
            stored = pq.ParquetFile(stream)
            if part == parts[0]:
                csv.write_csv(_as_text(stored.schema_arrow.empty_table()), file)
            for batch in stored.iter_batches():
                csv.write_csv(
                    _as_text(pa.table(batch)), file, csv.WriteOptions(include_header=False)
                )
                rows += len(batch)
    return rows


def _as_text(table: pa.Table) -> pa.Table:
    def guarded(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if not (
            pa.types.is_dictionary(column.type) or column.type in (pa.string(), pa.large_string())
        ):
            return column
        return pc.replace_substring_regex(column.cast(pa.string()), r"^(\s*[=+\-@]|[\t\r])", r"'\1")

    names = guarded(pa.chunked_array([table.column_names], pa.string())).to_pylist()
    return pa.table([guarded(column) for column in table.columns], names=names)
