"""A run's tables, in memory or read back from its folder."""

import json
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ibmcarp.errors import InputError
from ibmcarp.runs.folder import PARTED_TABLES, RECORD, as_path, files_of
from ibmcarp.runs.tables import FORMAT, read_table
from ibmcarp.scenario import Scenario
from ipmref import ScenarioError

Source = pd.DataFrame | Callable[[], pd.DataFrame]

_HOW_TO_GET = {
    "census": "Only `run` and `simulate` draw individuals.",
    "environment": "Only a simulation of a scenario with [environment] draws one.",
    "histories": "Run with --histories (histories=True in Python).",
    "pedigree": "Run with --histories (histories=True in Python).",
}


class Result:
    """What `simulate`, the analyses and `read` return. Each table is a pandas DataFrame.

    `simulate(result.scenario, seed=result.seed, replicates=result.options["replicates"])`
    repeats a run. Asking for a table that is not in `tables` raises AttributeError.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int | None,
        options: Mapping[str, Any],
        sources: Mapping[str, Source],
    ) -> None:
        self.scenario, self.seed, self.options = scenario, seed, dict(options)
        self._sources = dict(sources)

    @property
    def tables(self) -> tuple[str, ...]:
        """The names of the tables that this result has."""
        return tuple(self._sources)

    @property
    def census(self) -> pd.DataFrame:
        """The fish in each replicate, census, node and group."""
        return self.table("census")

    @property
    def expected(self) -> pd.DataFrame:
        """The IPM, averaged over the replicates' environments. It is projected when first used."""
        return self.table("expected")

    @property
    def environment(self) -> pd.DataFrame:
        """The environment's draws in each replicate and year."""
        return self.table("environment")

    @property
    def histories(self) -> pd.DataFrame:
        """Each recorded fish at each census. All of it is read into memory when first used."""
        return self.table("histories")

    @property
    def pedigree(self) -> pd.DataFrame:
        """Each recorded fish's origin, parents and fate, read into memory when first used."""
        return self.table("pedigree")

    @property
    def checks(self) -> pd.DataFrame:
        """The cross-check's rows. `passed` is null for a check that does not apply."""
        return self.table("checks")

    @property
    def passed(self) -> bool:
        """Whether no row of `checks` failed."""
        return bool(self.checks["passed"].dropna().all())

    def table(self, name: str) -> pd.DataFrame:
        """Return any of `tables` by its name."""
        if name not in self._sources:
            raise AttributeError(f"This result has no {name}. {_HOW_TO_GET.get(name, '')}".strip())
        source = self._sources[name]
        table = self._sources[name] = source if isinstance(source, pd.DataFrame) else source()
        return table

    def __repr__(self) -> str:
        return f"<Result of {self.scenario.name!r}, seed {self.seed}: {', '.join(self.tables)}>"


def read(folder: str | os.PathLike[str]) -> Result:
    """Read back the results in a folder."""
    path = as_path(folder)
    record = _record(path)
    try:
        scenario = Scenario(**record["scenario"])
    except ScenarioError as error:
        raise ScenarioError(error.faults, f"The scenario in {path / RECORD}") from None
    sources = stored_tables(path, record)
    for name in set(sources).difference(PARTED_TABLES):
        sources[name] = _stored(path, record, name)
    return Result(scenario, record["seed"], record["options"], sources)


def stored_tables(folder: Path, record: dict[str, Any] | None = None) -> dict[str, Source]:
    """Return a reader for each table in a folder, once its files are seen to be there."""
    record = record or _record(folder)
    for name in record["tables"]:
        _files(folder, record, name)
    return {name: partial(_stored, folder.absolute(), record, name) for name in record["tables"]}


def _record(folder: Path) -> dict[str, Any]:
    path = folder / RECORD
    try:
        record = json.loads(path.read_bytes())
        if record["format"] > FORMAT:
            raise InputError(f"{path} has format {record['format']}. Upgrade ibmcarp to read it.")
        kinds = {"id": str, "seed": int | None, "options": dict, "tables": dict, "scenario": dict}
        if all(isinstance(record[key], kind) for key, kind in kinds.items()):
            return record
    except OSError:
        raise InputError(
            f"{folder} holds no finished results: {RECORD} cannot be read. "
            "Give the folder that a run wrote."
        ) from None
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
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
    if _record(folder)["id"] != record["id"]:
        raise InputError(f"A later run has replaced the results in {folder}. Read them again.")
    try:
        return read_table(_files(folder, record, name))
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(f"The {name} in {folder} cannot be read ({error}). Restore it.") from None
