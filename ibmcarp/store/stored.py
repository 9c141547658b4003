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
from ibmcarp.store.files import RECORD, STREAMED_TABLES, as_path, files_of
from ibmcarp.store.folder import STAGE
from ibmcarp.store.record import Json, Record
from ibmcarp.store.tables import FORMAT, read_table
from ipmref import ScenarioError
from ipmref.scenario import Edit, Fault, Past, parse_key, suggest

Source = pd.DataFrame | Callable[[], pd.DataFrame]  # a table, or what will read or make it
T = TypeVar("T", bound="Tables")

_SAMPLED_FISH = 500
_SAMPLED_ROW_GROUPS = 30

_WITH_HISTORIES = "Run with --histories (histories=True in Python)."
_WITH_ACCOUNTS = "Run with --accounts (accounts=True in Python)."
_HOW_TO_GET = {
    "census": "Only `run` and `simulate` draw individuals.",
    "environment": "Only a simulation of a scenario with [environment] draws one.",
    "histories": _WITH_HISTORIES,
    "pedigree": _WITH_HISTORIES,
    "accounts": _WITH_ACCOUNTS,
    "ages": _WITH_ACCOUNTS,
    "sizes": _WITH_ACCOUNTS,
    "season_histories": "Run with --history-seasons (history_seasons=True in Python).",
    "genotypes": "Run a scenario that has [genetics] with --genotypes (genotypes=True in Python).",
    "allele_frequencies": "Run a scenario that has [genetics] with --allele-years.",
    "parameters": "Only a scenario with [[uncertain]] draws them.",
    "catch": "Only a simulation of a scenario with a [[harvest]] has one.",
    "surveys": "Only a simulation of a scenario with a [[survey]] has them.",
    "stopping": "`risk` gives it where a control's `when` reads a survey, and there is no ceiling.",
    "importance": "`risk` and `variance` give it where the [[uncertain]] draws are shown to differ.",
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
        if isinstance(source, pd.DataFrame):
            return source
        table = source()
        self._sources[name] = table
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
        first_part = files_of(self._folder, "histories")[0]
        with first_part.open("rb") as file:
            return _early_fish(pq.ParquetFile(file)).to_pandas()


def _early_fish(histories: pq.ParquetFile) -> pa.Table:
    """Return the histories of a sample of the fish with which the file starts."""
    if not histories.num_row_groups:
        return histories.read()
    columns = ["replicate", "fish_id", "year", "length"]
    start = histories.read_row_group(0, columns)
    in_first_replicate = pc.field("replicate") == start["replicate"][0]
    ids = start.filter(in_first_replicate)["fish_id"].unique()
    step = len(ids) // _SAMPLED_FISH + 1
    sampled = in_first_replicate & pc.field("fish_id").isin(ids[::step])
    parts = []
    for group in range(min(histories.num_row_groups, _SAMPLED_ROW_GROUPS)):
        parts.append(histories.read_row_group(group, columns).filter(sampled))
    return pa.concat_tables(parts)


def read_into(kind: type[T], folder: str | os.PathLike[str]) -> T:
    """Read a folder. The tables that are in parts can be large, and wait until they are asked for."""
    path = as_path(folder).absolute()
    record = read_record(path)
    scenario = _scenario_of(path, record)
    sources = stored_tables(path, record)
    for name in sources:
        if name not in STREAMED_TABLES:
            sources[name] = _stored(path, record, name)
    return kind(
        command=record["command"],
        scenario=scenario,
        seed=record["seed"],
        options=record["options"],
        sources=sources,
        summary=record["summary"],
        folder=path,
        readings=record.get("readings", ()),
    )


def _scenario_of(folder: Path, record: Record) -> Scenario:
    try:
        scenario = Scenario(**record["scenario"])
    except ScenarioError as error:
        raise ScenarioError(error.faults, f"The scenario in {folder / RECORD}") from None
    notes = record.get("notes_on_changes", {})
    scenario._past = Past(
        notes=tuple(Fault(parse_key(key), problem) for key, problem in notes.items()),
        notes_on_tables=tuple(record.get("notes_on_tables", ())),
        edits=tuple(Edit(**edit) for edit in record.get("changes", ())),
    )
    return scenario


def stored_tables(folder: Path, record: Record | None = None) -> dict[str, Source]:
    """Return a reader for each table in a folder, once its files are seen to be there."""
    record = record or read_record(folder)
    for name in record["tables"]:
        _files(folder, record, name)
    return {name: partial(_stored, folder.absolute(), record, name) for name in record["tables"]}


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    try:
        record = json.loads(path.read_bytes())
        if record["format"] > FORMAT:
            raise InputError(f"{path} has format {record['format']}. Upgrade ibmcarp to read it.")
        if _is_whole(record):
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


def _is_whole(record: Json) -> bool:
    """Raises KeyError if a key is missing."""
    return (
        isinstance(record["id"], str)
        and isinstance(record["seed"], int | None)
        and isinstance(record["options"], dict)
        and isinstance(record["tables"], dict)
        and isinstance(record["scenario"], dict)
        and isinstance(record["command"], str)
        and isinstance(record["summary"], list)
        and isinstance(record.get("notes_on_changes", {}), dict)
        and all(set(edit) == set(Edit._fields) for edit in record.get("changes", ()))
    )


def _files(folder: Path, record: Record, name: str) -> list[Path]:
    files = files_of(folder, name)
    if len(files) != record["tables"][name]:
        raise InputError(
            f"{folder} has {len(files)} files of {name}, and its run wrote "
            f"{record['tables'][name]}. Restore the folder, or run again."
        )
    return files


def _stored(folder: Path, record: Record, name: str) -> pd.DataFrame:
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
