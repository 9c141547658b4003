"""Streaming `histories/` and `pedigree/` to Parquet, one file of each for a chunk of replicates."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ibmcarp.engine.layout import FATES, NONE, ORIGINS, SIGHTING, SLOTS, TAG, Column
from ibmcarp.runs.tables import described
from ipmref import Model
from ipmref.model.groups import GENOTYPE, GROUPS, SEX

_ROWS_PER_GROUP = 1 << 19

Write = Callable[[Column, Column, Callable[[], None]], None]


class Recording:
    """Which replicates and censuses are recorded, and where."""

    def __init__(
        self, scenario: Model, folder: Path, replicates: list[int] | None, years: list[int] | None
    ) -> None:
        self._scenario, self._folder = scenario, folder
        self._replicates = None if replicates is None else set(replicates)
        self.years = np.full(scenario.years + 1, years is None)
        self.years[years or []] = True
        self._kinds = {"histories": (self._histories, SIGHTING), "pedigree": (self._pedigree, TAG)}
        for name in self._kinds:
            (folder / name).mkdir()

    def covers(self, replicate: int) -> bool:
        return self._replicates is None or replicate in self._replicates

    @contextmanager
    def part(self, first_replicate: int) -> Iterator[Write]:
        """Yield a function of the history rows, the exit rows and what to call between batches."""
        with ExitStack() as stack:
            writers = []
            for name, (convert, dtype) in self._kinds.items():
                path = self._folder / name / f"part-{first_replicate:09}.parquet"
                file = stack.enter_context(path.open("wb"))
                writer = self._writer(file, convert(np.zeros(0, dtype)))
                writers.append((stack.enter_context(writer), convert))

            def write(history: Column, exits: Column, between: Callable[[], None]) -> None:
                for (writer, convert), rows in zip(writers, (history, exits), strict=True):
                    for start in range(0, len(rows), _ROWS_PER_GROUP):
                        writer.write_table(convert(rows[start : start + _ROWS_PER_GROUP]))
                        between()

            yield write

    def _writer(self, file: Any, empty: pa.Table) -> pq.ParquetWriter:
        # Without this hint, pandas would open whole numbers with nulls as floats.
        frame = empty.to_pandas().astype(
            {name: pd.Int64Dtype() for name in empty.column_names if name in _NULLABLE}
        )
        hint = pa.Schema.from_pandas(frame, preserve_index=False).metadata
        names = [field.name for field in empty.schema if pa.types.is_dictionary(field.type)]
        numbers = [field.name for field in empty.schema if pa.types.is_integer(field.type)]
        return pq.ParquetWriter(
            file,
            described(empty.schema.with_metadata(hint), self._scenario),
            use_dictionary=names,
            write_statistics=numbers,
            compression="zstd",
            compression_level=1,
        )

    def _histories(self, rows: Column) -> pa.Table:
        run = np.ascontiguousarray(rows["run"])
        node = run // SLOTS
        columns = {name: rows[name] for name in ("replicate", "fish_id", "year")}
        columns |= {"node": _names(node, self._scenario.nodes)} | _kind(run - node * SLOTS)
        return _table(columns | {"length": rows["length"], "age": rows["age"]})

    def _pedigree(self, rows: Column) -> pa.Table:
        unseen = rows["last_year"] < rows["first_year"]

        def nullable(name: str, null: Column) -> pa.Array:
            return pa.array(np.ascontiguousarray(rows[name]), mask=null)

        return _table(
            {
                "replicate": rows["replicate"],
                "fish_id": rows["fish_id"],
                **_kind(rows["group"]),
                "origin": _names(rows["origin"], ORIGINS),
                "natal_node": _names(rows["natal_node"], self._scenario.nodes),
                "first_year": nullable("first_year", unseen),
                "mother_id": nullable("mother_id", rows["mother_id"] == NONE),
                "father_id": nullable("father_id", rows["father_id"] == NONE),
                "last_year": nullable("last_year", unseen),
                "fate": _names(rows["fate"], FATES),
            }
        )


_NULLABLE = ("first_year", "last_year", "mother_id", "father_id")


def _table(columns: dict[str, Any]) -> pa.Table:
    return pa.table(
        {k: np.ascontiguousarray(v) if isinstance(v, np.ndarray) else v for k, v in columns.items()}
    )


def _names(codes: Column, names: Sequence[str]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32), pa.array(names), safe=False)


def _kind(group: Column) -> dict[str, Any]:
    """Return the sex and genotype columns."""
    columns = {}
    for column, name_of in (("sex", SEX), ("genotype", GENOTYPE)):
        names = list(dict.fromkeys(name_of.values()))
        codes = np.array([names.index(name_of[name]) for name in GROUPS], np.int32)
        columns[column] = _names(codes.take(group), names)
    return columns
