"""Writing a result's tables, and run.json, which lists them and can repeat the run."""

import json
import platform
import uuid
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import pandas as pd

from ibmcarp.store.files import RECORD, STREAMED_TABLES, TABLES, files_of
from ibmcarp.store.tables import FORMAT, write_table
from ibmcarp.version import VERSION
from ipmref import Model
from ipmref.scenario import key_text, plain

_PACKAGES = ("numba", "numpy", "scipy", "pandas", "pyarrow")

Json = dict[str, Any]


class Record(TypedDict):
    """What run.json holds."""

    format: int
    command: str
    finished: str
    id: str  # by which a reader sees that a later run has replaced the results
    request: str  # its digest
    seed: int | None
    options: Json
    summary: Sequence[str]
    versions: dict[str, str]
    platform: str
    tables: dict[str, int]  # each one's number of files
    scenario: Json
    notes_on_changes: NotRequired[dict[str, str]]
    changes: NotRequired[Sequence[Json]]
    readings: NotRequired[Sequence[str]]
    notes_on_tables: NotRequired[Sequence[str]]


def plain_options(options: Mapping[str, object]) -> Json:
    """Return options as JSON holds them. None is kept, since in a variant it removes a key."""
    found = {}
    for name, value in options.items():
        if isinstance(value, Mapping):
            found[name] = plain_options(value)
        else:
            found[name] = plain(value)
    return found


def write_results(
    stage: Path,
    scenario: Model,
    tables: Mapping[str, pd.DataFrame],
    *,
    command: str,
    seed: int | None,
    options: Mapping[str, object],
    summary: Sequence[str],
    readings: Sequence[str],
    request: str,
) -> None:
    """Write the tables, and the record that lists every file and repeats the run."""
    for name, table in tables.items():
        assert name in TABLES, f"{name} must be in TABLES, or it would be left out of the folder."
        write_table(table, stage / f"{name}.parquet", scenario)
    record: Record = {
        "format": FORMAT,
        "command": command,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "id": uuid.uuid4().hex,
        "request": request,
        "seed": seed,
        "options": plain_options(options),
        "summary": summary,
        "versions": _versions(),
        "platform": f"{platform.system()} {platform.machine()}",
        "tables": _file_counts(stage),
        "scenario": scenario.to_dict(),
        "notes_on_changes": {key_text(note.key): note.problem for note in scenario._past.notes},
        "changes": [edit._asdict() for edit in scenario._past.edits],
        "readings": readings,
        "notes_on_tables": scenario._past.notes_on_tables,
    }
    (stage / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def _versions() -> dict[str, str]:
    versions = {"ibmcarp": VERSION, "python": platform.python_version()}
    for package in _PACKAGES:
        versions[package] = version(package)
    return versions


def _file_counts(folder: Path) -> dict[str, int]:
    counts = {}
    for table in TABLES + STREAMED_TABLES:
        files = files_of(folder, table)
        if files:
            counts[table] = len(files)
    return counts
