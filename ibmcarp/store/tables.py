"""The result tables as DataFrames, and as Parquet with their metadata."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from ipmref import Model
from ipmref.resolved import resolve
from ipmref.scenario import Array

FORMAT = 1


def grid(**axes: range | Sequence[str]) -> dict[str, Any]:
    """Return the columns that list every combination of the axes, the last one fastest."""
    sizes = [len(values) for values in axes.values()]
    columns: dict[str, Any] = {}
    for position, (name, values) in enumerate(axes.items()):
        numbers = values if isinstance(values, range) else range(len(values))
        kind: Any = np.int8 if numbers is not values and len(values) < 127 else np.int32
        codes = np.arange(numbers.start, numbers.stop, dtype=kind).repeat(
            math.prod(sizes[position + 1 :])
        )
        codes = np.tile(codes, math.prod(sizes[:position]))
        columns[name] = (
            codes if numbers is values else pd.Categorical.from_codes(codes, pd.Index(values))
        )
    return columns


def sparse_grid(values: NDArray[Any], name: str, axes: Mapping[str, Any]) -> pd.DataFrame:
    """Return the rows of a grid whose value is not 0."""
    where = np.flatnonzero(values)
    codes = np.unravel_index(where, [len(labels) for labels in axes.values()])
    columns = {
        axis: code.astype(np.int32)
        if isinstance(labels, range)
        else pd.Categorical.from_codes(code, pd.Index(labels))
        for (axis, labels), code in zip(axes.items(), codes, strict=True)
    }
    return pd.DataFrame(columns | {name: values.ravel()[where]})


def counts_table(
    scenario: Model, count: NDArray[Any], biomass: Array, summed_length: Array, **first_axis: range
) -> pd.DataFrame:
    """Return `census` or `expected`, from arrays that end in census, node and group."""
    groups = resolve(scenario).groups
    columns = grid(**first_axis, year=range(scenario.years + 1), node=scenario.nodes, group=groups)
    mean_length = np.divide(summed_length, count, out=np.full(count.shape, np.nan), where=count > 0)
    columns |= {
        "count": count.ravel(),
        "biomass": biomass.ravel(),
        "mean_length": mean_length.ravel(),
    }
    return pd.DataFrame(columns, copy=False)


def described(schema: pa.Schema, scenario: Model) -> pa.Schema:
    """Return the schema with the format version and the units of its columns."""
    unit = scenario.length.unit
    units = {"length": unit, "mean_length": unit, "biomass": "that of life.weight", "count": "fish"}
    units |= dict.fromkeys(("shortest", "longest"), unit)
    units |= dict.fromkeys(("year", "age", "first_year", "last_year"), "years")
    ours = {
        b"ibmcarp.format": str(FORMAT),
        b"ibmcarp.units": json.dumps({name: units[name] for name in schema.names if name in units}),
    }
    return schema.with_metadata((schema.metadata or {}) | ours)


def write_table(frame: pd.DataFrame, path: Path, scenario: Model) -> None:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    with path.open("wb") as file:
        pq.write_table(
            table.replace_schema_metadata(described(table.schema, scenario).metadata), file
        )


def read_table(files: Sequence[Path | bytes]) -> pd.DataFrame:
    """Return the rows of one or more Parquet files, in order."""
    parts = []
    for source in files:
        with pa.BufferReader(source) if isinstance(source, bytes) else source.open("rb") as file:
            parts.append(pq.ParquetFile(file).read())
    return pa.concat_tables(parts).to_pandas()


def stacked(estimates: Mapping[str, Sequence[Any]], **axis: Any) -> pd.DataFrame:
    """Return a tidy table of named estimates, each a value with its lower and upper limit."""
    names = ("estimate", "lower", "upper")
    parts = [
        pd.DataFrame(
            axis | {"measure": measure} | dict(zip(names, map(np.ravel, values), strict=True))
        )
        for measure, values in estimates.items()
    ]
    table = pd.concat(parts, ignore_index=True).astype(dict.fromkeys(names, np.float64))
    return table.assign(measure=pd.Categorical(table["measure"], list(estimates)))
