"""Streaming the tables of individuals to Parquet, one file of each for a chunk of replicates."""

import io
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from ibmcarp.engine.chunk import Logs
from ibmcarp.engine.core.records import Column
from ibmcarp.engine.observers.histories import EXITS, SIGHTINGS
from ibmcarp.formats.writing import move_file, temporary_file_in, whole_file
from ibmcarp.scenario import Scenario
from ibmcarp.store.files import part_name
from ibmcarp.store.individuals import NULLABLE, Rows
from ibmcarp.store.tables import described

_ROWS_PER_GROUP = 1 << 19  # in a row group of a Parquet file
_ROWS_IN_CACHE = 1 << 15  # few enough to stay in the processor's cache while they become columns
_COPIES_IN_MEMORY = 3  # of a file that has no folder, as it is finished and sent
_OF_ALL_REPLICATES = ("captures", "capture_histories")  # whichever replicates are recorded

# Takes the logs, and a function to call after each row group.
Write = Callable[[Logs, Callable[[], None]], None]


@dataclass(frozen=True, eq=False)
class Recording:
    """Which tables are written, of which replicates and censuses, and where."""

    scenario: Scenario
    tables: Sequence[str]
    folder: Path | None
    replicates: frozenset[int] | None  # None for all
    years: NDArray[np.bool_]  # [census]
    name_aside: str = ""  # of a chunk's file in each table, until `put_in_place`
    _schemas: dict[str, pa.Schema] = field(default_factory=dict)  # Every chunk has the same.

    def covers(self, replicate: int) -> bool:
        """Say whether a replicate's histories are written."""
        if "histories" not in self.tables:
            return False
        return self.replicates is None or replicate in self.replicates

    def in_memory(self) -> Self:
        return replace(self, folder=None)

    def aside(self) -> Self:
        """Return it for a cluster's worker, which can outlive its run. The folder may then be a later run's."""
        return replace(self, name_aside=temporary_file_in(Path()).name)

    def put_in_place(self, first_replicate: int) -> None:
        if self.folder and self.name_aside:
            for table in self._tables_of(first_replicate):
                parts = self.folder / table
                move_file(parts / self.name_aside, parts / part_name(first_replicate))

    @property
    def sees_folder(self) -> bool:
        return self.folder is not None and self.folder.is_dir()

    @contextmanager
    def part(
        self, first_replicate: int, kept: dict[str, bytes], reserve: Callable[[int], None]
    ) -> Iterator[Write]:
        """Open a chunk's file of each table, and yield the function that writes logs to them.

        Without a folder, the files go into `kept`, and `reserve` is told the bytes that they will take.
        """
        rows = Rows(self.scenario)
        no_logs = _empty_logs(self.scenario)
        with ExitStack() as stack:
            writers = {}
            files = []
            for table in self._tables_of(first_replicate):
                file = stack.enter_context(self._file(table, first_replicate, kept))
                files.append(file)
                if table not in self._schemas:
                    self._schemas[table] = _schema(rows.of(table, no_logs), self.scenario)
                writer = _parquet_writer(file, self._schemas[table])
                writers[table] = stack.enter_context(writer)

            # One lot of logs is stored, each table by a thread, while the engine fills the next.
            background = stack.enter_context(ThreadPoolExecutor(max(len(writers), 1)))
            storing: list[Future[None]] = []
            copies = _Copies()

            def write(logs: Logs, after_group: Callable[[], None]) -> None:
                _wait_for(storing)
                if not self.folder:
                    reserve(_COPIES_IN_MEMORY * sum(file.tell() for file in files))
                copy = copies.of(logs)
                storing.clear()
                for table, writer in writers.items():
                    storing.append(
                        background.submit(_store, copy, rows, table, writer, after_group)
                    )

            yield write
            write(no_logs, lambda: None)  # Empty logs end the last replicate.
            _wait_for(storing)

    def _tables_of(self, replicate: int) -> Sequence[str]:
        if self.covers(replicate):
            return self.tables
        return [table for table in self.tables if table in _OF_ALL_REPLICATES]

    @contextmanager
    def _file(self, table: str, first_replicate: int, kept: dict[str, bytes]) -> Iterator[BinaryIO]:
        if self.folder:
            name = self.name_aside or part_name(first_replicate)
            with whole_file(self.folder / table / name) as file:
                yield file
        else:
            buffer = io.BytesIO()
            yield buffer
            kept[table] = buffer.getvalue()


def _wait_for(futures: Sequence[Future[None]]) -> None:
    for future in futures:
        future.result()


# Parquet


def _store(
    logs: Logs, rows: Rows, table: str, writer: pq.ParquetWriter, after_group: Callable[[], None]
) -> None:
    """Add the logs to a table's file, a row group at a time."""
    for group in _pieces(logs, _ROWS_PER_GROUP):
        pieces = [rows.of(table, piece) for piece in _pieces(group, _ROWS_IN_CACHE)]
        joined = pa.concat_tables(pieces)
        if len(joined):
            writer.write_table(pa.table(joined.columns, schema=writer.schema))
        after_group()


def _schema(empty: pa.Table, scenario: Scenario) -> pa.Schema:
    """Return that of a file whose tables have the columns of `empty`."""
    columns = [column.with_nullable(column.name in NULLABLE) for column in empty.schema]
    return described(pa.schema(columns, _hint_for_pandas(empty)), scenario)


def _parquet_writer(file: BinaryIO, schema: pa.Schema) -> pq.ParquetWriter:
    categories = [column.name for column in schema if pa.types.is_dictionary(column.type)]
    whole_numbers = [column.name for column in schema if pa.types.is_integer(column.type)]
    # Differences make the whole numbers as small as compression would, in half the time.
    return pq.ParquetWriter(
        file,
        schema,
        use_dictionary=categories,
        column_encoding=dict.fromkeys(whole_numbers, "DELTA_BINARY_PACKED"),
        write_statistics=["replicate", "year"],
        compression="none",
        write_batch_size=_ROWS_IN_CACHE,
    )


def _hint_for_pandas(empty: pa.Table) -> dict[bytes, bytes]:
    """Without this metadata, pandas would open whole numbers with nulls as floats."""
    nullable = {name: pd.Int64Dtype() for name in NULLABLE if name in empty.column_names}
    frame = empty.to_pandas().astype(nullable)
    return pa.Schema.from_pandas(frame, preserve_index=False).metadata


# Logs


def _empty_logs(scenario: Scenario) -> Logs:
    gene_words = 0
    if scenario.genetics:
        gene_words = scenario.genetics.layout.words
    return Logs(
        sightings=np.zeros(0, SIGHTINGS.element),
        exits=np.zeros(0, EXITS.element),
        genes=np.zeros((0, gene_words), np.uint64),
    )


def _pieces(logs: Logs, size: int) -> Iterator[Logs]:
    """Yield views of at most `size` rows of each log. Empty logs make one empty piece."""
    longest = max(len(log) for log in logs)
    for start in range(0, max(longest, 1), size):
        here = slice(start, start + size)
        yield Logs(logs.sightings[here], logs.exits[here], logs.genes[here])


class _Copies:
    """Each copy of the logs is written over the last. Fresh memory would take longer than the copying."""

    def __init__(self) -> None:
        self._room = [np.zeros(0, np.uint8) for _ in Logs._fields]

    def of(self, logs: Logs) -> Logs:
        return Logs(*(self._copy(kind, log) for kind, log in enumerate(logs)))

    def _copy(self, kind: int, log: Column) -> Column:
        """NumPy copies records field by field, and plain bytes far faster."""
        if len(self._room[kind]) < log.nbytes:
            self._room[kind] = np.empty(log.nbytes + log.nbytes // 4, np.uint8)
        copied = self._room[kind][: log.nbytes]
        copied[:] = log.ravel().view(np.uint8)
        return copied.view(log.dtype).reshape(log.shape)
