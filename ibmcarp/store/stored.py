"""A run's tables, in memory or read back from its folder."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ibmcarp.errors import InputError, WrongType
from ibmcarp.scenario import Scenario
from ibmcarp.store.files import PARTED_TABLES, RECORD, as_path, files_of
from ibmcarp.store.folder import STAGE
from ibmcarp.store.tables import FORMAT, read_table
from ipmref import ScenarioError
from ipmref.scenario import Fault, Past, parse_key, suggest

Source = pd.DataFrame | Callable[[], pd.DataFrame]
T = TypeVar("T", bound="Tables")

_HOW_TO_GET = {
    "census": "Only `run` and `simulate` draw individuals.",
    "environment": "Only a simulation of a scenario with [environment] draws one.",
    **dict.fromkeys(("histories", "pedigree"), "Run with --histories (histories=True in Python)."),
    **dict.fromkeys(
        ("accounts", "ages", "sizes"), "Run with --accounts (accounts=True in Python)."
    ),
    "season_histories": "Run with --history-seasons (history_seasons=True in Python).",
    "genotypes": "Run a scenario that has [genetics] with --genotypes (genotypes=True in Python).",
    "allele_frequencies": "Run a scenario that has [genetics] with --allele-years.",
}


class Tables:
    """A command's tables, each a pandas DataFrame, with what is needed to repeat it."""

    def __init__(
        self,
        command: str,
        scenario: Scenario,
        seed: int | None,
        options: Mapping[str, Any],
        sources: Mapping[str, Source],
        summary: Sequence[str] | Callable[["Tables"], Sequence[str]],
        folder: Path | None = None,
        readings: Sequence[str] = (),
    ) -> None:
        """`readings` are of the command's own tables, beside those of the scenario."""
        self.readings = list(dict.fromkeys([*scenario._past.readings, *readings]))
        self.command = command
        self.scenario = scenario
        self.seed = seed
        self.options = dict(options)
        self._sources = dict(sources)
        self._summary = summary
        self._folder = folder

    @property
    def summary(self) -> str:
        """The answer in plain words: paragraphs, the first of which is one sentence."""
        if callable(self._summary):
            self._summary = self._summary(self)
        return "\n\n".join(self._summary)

    @property
    def tables(self) -> tuple[str, ...]:
        """The names of the tables that this result has."""
        return tuple(self._sources)

    @property
    def passed(self) -> bool:
        """Whether no row of `checks` failed."""
        return bool(self.checks["passed"].dropna().all())

    def table(self, name: str) -> pd.DataFrame:
        """Return any of `tables` by its name."""
        if not isinstance(name, str):
            raise WrongType.of("name", name, "a table's name, as text")
        if name not in self._sources:
            fix = _HOW_TO_GET.get(name, suggest(name, self.tables))
            raise AttributeError(f"This result has no {name}. {fix}")
        source = self._sources[name]
        table = self._sources[name] = source if isinstance(source, pd.DataFrame) else source()
        return table

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_"):
            raise AttributeError(name)
        return self.table(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        return f"<Result of {self.scenario.name!r}, seed {self.seed}: {', '.join(self.tables)}>"

    def _sample_histories(self) -> pd.DataFrame:
        """Return some early fish of one replicate. All of `histories` can be too large to read."""
        assert self._folder
        with files_of(self._folder, "histories")[0].open("rb") as file:
            stored = pq.ParquetFile(file)
            if not stored.num_row_groups:
                return stored.read().to_pandas()
            columns = ["replicate", "fish_id", "year", "length"]
            start = stored.read_row_group(0, columns)
            first = pc.field("replicate") == start["replicate"][0]
            ids = start.filter(first)["fish_id"].unique()
            sampled = first & pc.field("fish_id").isin(ids[:: len(ids) // 500 + 1])
            groups = range(min(stored.num_row_groups, 30))
            return pa.concat_tables(
                stored.read_row_group(g, columns).filter(sampled) for g in groups
            ).to_pandas()


def read_into(kind: type[T], folder: str | os.PathLike[str]) -> T:
    path = as_path(folder).absolute()
    record = read_record(path)
    try:
        scenario = Scenario(**record["scenario"])
    except ScenarioError as error:
        raise ScenarioError(error.faults, f"The scenario in {path / RECORD}") from None
    notes = record.get("notes_on_changes", {})
    scenario._past = Past(
        notes=tuple(Fault(parse_key(key), problem) for key, problem in notes.items()),
        notes_on_tables=tuple(record.get("notes_on_tables", ())),
    )
    sources = stored_tables(path, record)
    for name in set(sources).difference(PARTED_TABLES):
        sources[name] = _stored(path, record, name)
    return kind(
        record["command"],
        scenario,
        record["seed"],
        record["options"],
        sources,
        record["summary"],
        path,
        record.get("readings", ()),
    )


def stored_tables(folder: Path, record: dict[str, Any] | None = None) -> dict[str, Source]:
    """Return a reader for each table in a folder, once its files are seen to be there."""
    record = record or read_record(folder)
    for name in record["tables"]:
        _files(folder, record, name)
    return {name: partial(_stored, folder.absolute(), record, name) for name in record["tables"]}


def read_record(folder: Path) -> dict[str, Any]:
    path = folder / RECORD
    try:
        record = json.loads(path.read_bytes())
        if record["format"] > FORMAT:
            raise InputError(f"{path} has format {record['format']}. Upgrade ibmcarp to read it.")
        kinds: dict[str, Any] = {
            "id": str,
            "seed": int | None,
            "options": dict,
            "tables": dict,
            "scenario": dict,
        }
        kinds |= {"command": str, "summary": list}
        is_whole = all(isinstance(record[key], kind) for key, kind in kinds.items())
        if is_whole and isinstance(record.get("notes_on_changes", {}), dict):
            return record
    except OSError:
        if os.path.isdir(folder / STAGE):  # noqa: PTH112 - Path.is_dir can raise.
            raise InputError(
                f"{folder} holds no finished results, only an unfinished run. Add --resume to its command."
            ) from None
        raise InputError(
            f"{folder} holds no finished results: {RECORD} cannot be read. "
            "Give the folder that a run wrote."
        ) from None
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(f"{path} is damaged, or is not ibmcarp's. Restore it, or run again.")


def _files(folder: Path, record: dict[str, Any], name: str) -> list[Path]:
    files = files_of(folder, name)
    if len(files) != record["tables"][name]:
        raise InputError(
            f"{folder} has {len(files)} files of {name}, and its run wrote "
            f"{record['tables'][name]}. Restore the folder, or run again."
        )
    return files


def _stored(folder: Path, record: dict[str, Any], name: str) -> pd.DataFrame:
    if read_record(folder)["id"] != record["id"]:
        raise InputError(f"A later run has replaced the results in {folder}. Read them again.")
    try:
        return read_table(_files(folder, record, name))
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(f"The {name} in {folder} cannot be read ({error}). Restore it.") from None


def rows_where(folder: Path, table: str, wanted: pc.Expression) -> pd.DataFrame:
    """Return some rows of a table that can be too large to read whole."""
    parts = []
    for path in files_of(folder, table):
        try:
            with path.open("rb") as file:
                parts.append(pq.read_table(file, filters=wanted))
        except (OSError, pa.ArrowInvalid) as error:
            raise InputError(f"{path} cannot be read ({error}). Restore it.") from None
    return pa.concat_tables(parts).to_pandas()
