"""The result folder. Files are written aside and moved in at the end, with run.json last."""

import json
import os
import platform
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from ibmcarp import __version__
from ibmcarp.errors import InputError, RunStopped
from ibmcarp.runs.tables import FORMAT, write_table
from ipmref import Model
from ipmref.model.base import plain

RECORD = "run.json"
REPORT = "report.html"
TABLES = (
    *("census", "expected", "environment", "lengths"),
    *("checks", "check_means", "check_convergence", "check_bias", "check_mesh", "check_eviction"),
    *("risk", "risk_summary", "risk_years", "risk_thresholds", "occupancy"),
    *("variance", "variance_scales", "rare", "recovery", "recovery_years"),
    *("sweep", "sweep_years", "solve", "solve_trials", "sensitivity"),
)
PARTED_TABLES = ("histories", "pedigree")
_PART = "part-" + "[0-9]" * 9 + ".parquet"


def as_path(folder: str | os.PathLike[str]) -> Path:
    if folder == "":
        raise InputError('The folder\'s name is empty. Give one, or "." for the current folder.')
    return Path(os.path.expanduser(folder))  # noqa: PTH111 - Path.expanduser can raise.


def files_of(folder: Path, table: str) -> list[Path]:
    if table in PARTED_TABLES:
        return sorted((folder / table).glob(_PART))
    return [path for path in [folder / f"{table}.parquet"] if path.exists()]


def _results_in(folder: Path) -> list[Path]:
    """Return the files that a run writes, with run.json first."""
    tables = [path for table in TABLES + PARTED_TABLES for path in files_of(folder, table)]
    return [path for path in (folder / RECORD, folder / REPORT) if path.exists()] + tables


def _require_free(folder: Path, force: bool) -> None:
    if not force and (held := _results_in(folder)):
        names = dict.fromkeys(path.relative_to(folder).parts[0] for path in held)
        raise InputError(
            f"{folder} already holds results: {', '.join(names)}. Choose another folder, or use "
            "--force (force=True in Python), which deletes all of those."
        )


@contextmanager
def staged(folder: Path, *, force: bool, parted: bool = False) -> Iterator[Path]:
    """Yield a place to write results. They replace those in `folder` only if all goes well."""
    stage = folder / f".unfinished-{uuid.uuid4().hex[:8]}"
    try:
        existed = folder.exists()
        _require_free(folder, force)
        for table in PARTED_TABLES if parted else ():
            _require_only_ours(folder, table)
        stage.mkdir(parents=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be used as a folder for results: {error.strerror}. Choose another."
        ) from None
    try:
        yield stage
        _require_free(folder, force)
        _move_in(stage, folder)
    except OSError as error:
        raise RunStopped(
            f"The results could not be written to {folder}: {error.strerror or error}. "
            "Check that there is space, and that no other program has its files open."
        ) from None
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        if not existed:
            with suppress(OSError):
                folder.rmdir()  # only if it is empty


def _require_only_ours(folder: Path, table: str) -> None:
    """Another file among the parts would be read as one of them."""
    place = folder / table
    strangers = set(place.glob("[!._]*")) - set(files_of(folder, table))
    if strangers or place.is_file():
        raise InputError(
            f"{min(strangers, default=place)} is in the way of the {table}. "
            "Move it, or choose another folder."
        )


def _move_in(stage: Path, folder: Path) -> None:
    """Swap the results. If a move fails, as it does for an open file on Windows, undo them all."""
    moves = [(old, stage / "replaced" / old.relative_to(folder)) for old in _results_in(folder)]
    moves += [(new, folder / new.relative_to(stage)) for new in reversed(_results_in(stage))]
    made = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
            made.append((source, target))
    except BaseException:
        for source, target in reversed(made):
            target.rename(source)
        raise
    for table in PARTED_TABLES:
        with suppress(OSError):
            (folder / table).rmdir()


def write_results(
    stage: Path,
    scenario: Model,
    tables: Mapping[str, pd.DataFrame],
    *,
    command: str,
    seed: int | None,
    options: Mapping[str, Any],
    summary: Sequence[str],
) -> None:
    """Write the tables, and the record that lists every file and repeats the run."""
    for name, table in tables.items():
        write_table(table, stage / f"{name}.parquet", scenario)
    packages = ("numba", "numpy", "scipy", "pandas", "pyarrow")
    versions = {"ibmcarp": __version__, "python": platform.python_version()}
    record = {
        "format": FORMAT,
        "command": command,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "id": uuid.uuid4().hex,
        "seed": seed,
        "options": {name: plain(value) for name, value in options.items()},
        "summary": summary,
        "versions": versions | {package: version(package) for package in packages},
        "platform": f"{platform.system()} {platform.machine()}",
        "tables": {
            table: len(files)
            for table in TABLES + PARTED_TABLES
            if (files := files_of(stage, table))
        },
        "scenario": scenario.to_dict(),
    }
    (stage / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
