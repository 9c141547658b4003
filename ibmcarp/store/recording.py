"""Streaming the tables of individuals to Parquet, one file of each for a chunk of replicates."""

import io
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ibmcarp.engine.chunk import Logs
from ibmcarp.engine.core.records import Column
from ibmcarp.engine.observers.histories import EXITS, SIGHTINGS
from ibmcarp.formats.text import whole_file
from ibmcarp.scenario import Scenario
from ibmcarp.store.files import part_name
from ibmcarp.store.individuals import NULLABLE, Rows
from ibmcarp.store.tables import described

_ROWS_PER_GROUP = 1 << 19
_ROWS_IN_CACHE = 1 << 15
_OF_ALL = ("captures", "capture_histories")  # whichever replicates are recorded

Write = Callable[[Logs, Callable[[], None]], None]


@dataclass(frozen=True, eq=False)
class Recording:
    """Which tables are written, of which replicates and censuses, and where."""

    scenario: Scenario
    tables: Sequence[str]
    folder: Path | None
    replicates: frozenset[int] | None
    years: Column  # [census]

    def covers(self, replicate: int) -> bool:
        return "histories" in self.tables and (
            self.replicates is None or replicate in self.replicates
        )

    def in_memory(self) -> Self:
        return replace(self, folder=None)

    @property
    def sees_folder(self) -> bool:
        return bool(self.folder and self.folder.is_dir())

    @contextmanager
    def part(self, first_replicate: int, kept: dict[str, bytes]) -> Iterator[Write]:
        """Yield a function of the logs and of what to call between batches.

        Without a folder, the files go into `kept`.
        """
        rows = Rows(self.scenario)
        words = self.scenario.genetics.layout.words if self.scenario.genetics else 0
        empty = Logs(
            np.zeros(0, SIGHTINGS.element),
            np.zeros(0, EXITS.element),
            np.zeros((0, words), np.uint64),
        )
        with ExitStack() as stack:
            writers = {}
            for name in (
                self.tables if self.covers(first_replicate) else set(self.tables) & set(_OF_ALL)
            ):
                file = stack.enter_context(self._file(name, first_replicate, kept))
                writers[name] = stack.enter_context(self._writer(file, getattr(rows, name)(empty)))

            def store(logs: Logs, between: Callable[[], None]) -> None:
                for group in _pieces(logs, _ROWS_PER_GROUP):
                    for name, writer in writers.items():
                        tables = [
                            getattr(rows, name)(piece) for piece in _pieces(group, _ROWS_IN_CACHE)
                        ]
                        if len(table := pa.concat_tables(tables)):
                            writer.write_table(pa.table(table.columns, schema=writer.schema))
                    between()

            # One lot of logs is stored while the engine fills the next.
            helper = stack.enter_context(ThreadPoolExecutor(1))
            storing = helper.submit(lambda: None)

            def write(logs: Logs, between: Callable[[], None]) -> None:
                nonlocal storing
                storing.result()
                storing = helper.submit(store, Logs(*map(_copied, logs)), between)

            yield write
            storing.result()
            store(empty, lambda: None)  # Empty logs end the last replicate.

    @contextmanager
    def _file(self, name: str, first_replicate: int, kept: dict[str, bytes]) -> Iterator[BinaryIO]:
        if self.folder:
            with whole_file(self.folder / name / part_name(first_replicate)) as file:
                yield file
        else:
            yield (buffer := io.BytesIO())
            kept[name] = buffer.getvalue()

    def _writer(self, file: BinaryIO, empty: pa.Table) -> pq.ParquetWriter:
        # Without this hint, pandas would open whole numbers with nulls as floats.
        nullable = {name: pd.Int64Dtype() for name in NULLABLE if name in empty.column_names}
        hint = pa.Schema.from_pandas(
            empty.to_pandas().astype(nullable), preserve_index=False
        ).metadata
        fields = [field.with_nullable(field.name in NULLABLE) for field in empty.schema]
        numbers = [field.name for field in fields if pa.types.is_integer(field.type)]
        # Differences make the whole numbers as small as compression would, in half the time.
        return pq.ParquetWriter(
            file,
            described(pa.schema(fields, hint), self.scenario),
            use_dictionary=[field.name for field in fields if pa.types.is_dictionary(field.type)],
            column_encoding=dict.fromkeys(numbers, "DELTA_BINARY_PACKED"),
            write_statistics=["replicate", "year"],
            compression="none",
            write_batch_size=_ROWS_IN_CACHE,
        )


def _pieces(logs: Logs, size: int) -> Iterator[Logs]:
    for start in range(0, max(*map(len, logs), 1), size):
        yield Logs(*(log[start : start + size] for log in logs))


def _copied(log: Column) -> Column:
    """NumPy copies records field by field, and plain bytes far faster."""
    return log.view(np.uint8).copy().view(log.dtype) if log.dtype.names else log.copy()
