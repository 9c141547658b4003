"""The result folder. Files are written aside and moved in at the end, with run.json last."""

import json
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
from filelock import FileLock, Timeout

from ibmcarp.errors import InputError, RunStopped
from ibmcarp.formats.text import whole_file
from ibmcarp.store.files import PARTED_TABLES, RECORD, REPORT, TABLES, files_of
from ibmcarp.store.journal import Journal
from ibmcarp.store.tables import FORMAT, write_table
from ibmcarp.version import VERSION
from ipmref import Model
from ipmref.scenario import key_text, plain

STAGE = ".ibmcarp-unfinished"
_REQUEST = "request.json"
_MOVING = "moving"  # is there once the old results have begun to give way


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


def _json_in(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if isinstance(found := json.loads(path.read_bytes()), dict):
            return found
    return {}


def earlier_run(folder: Path) -> dict[str, Any]:
    """Return the request of a folder's unfinished run, or else its finished run's record."""
    return _json_in(folder / STAGE / _REQUEST) or _json_in(folder / RECORD)


@contextmanager
def staged(
    folder: Path, request: dict[str, Any], *, force: bool, resume: bool, parted: Sequence[str]
) -> Iterator[Path]:
    """Yield a place to write results. They replace those in `folder` only if all goes well.

    If it does not, the place is kept when it has finished chunks.
    """
    stage = folder / STAGE
    with _claimed(folder):
        with _usable(folder):
            force = _prepare(folder, request, force=force, resume=resume)
        try:
            with _usable(folder):
                for table in parted:
                    _require_only_ours(folder, table)
                    (stage / table).mkdir(exist_ok=True)
            yield stage
            _require_free(folder, force)
            _move_in(stage, folder)
        except BaseException as error:
            kept = Journal(stage).has_work
            if kept:
                error.add_note(
                    "The finished replicates are kept. To go on, add --resume to the same command."
                )
            else:
                shutil.rmtree(stage, ignore_errors=True)
            if not isinstance(error, OSError):
                raise
            raise RunStopped(
                f"The results could not be written to {folder}: {error.strerror or error}. "
                "Check that there is space, and that no other program has its files open."
                + " Then add --resume to the same command."
                * kept
            ) from None
        (stage / _REQUEST).unlink()
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _usable(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder} cannot be used as a folder for results: {error.strerror}. Choose another."
        ) from None


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, which the system frees if the process dies."""
    with _usable(folder):
        existed = folder.exists()
        lock = FileLock(folder / f"{STAGE}.lock")
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose another folder."
            ) from None
    try:
        yield
    finally:
        with suppress(OSError):
            Path(lock.lock_file).unlink()  # Windows refuses, and there the release removes it.
        lock.release()
        if not existed:
            with suppress(OSError):
                folder.rmdir()  # only if it is empty


def _prepare(folder: Path, request: dict[str, Any], *, force: bool, resume: bool) -> bool:
    """Make the stage, or take over that of the same request. Return whether to replace results."""
    stage = folder / STAGE
    earlier = _json_in(stage / _REQUEST)
    if earlier and resume:
        if changed := [key for key in request if earlier.get(key) != request[key]]:
            raise InputError(
                f"The unfinished run in {folder} had another {' and '.join(changed)}, so it cannot be resumed. "
                f"Repeat the command as it was ({stage / _REQUEST} has it), or start again with --force alone."
            )
        force = force or earlier.get("force") is True or (stage / _MOVING).exists()
        _require_free(folder, force)
        for path in _results_in(stage):
            if path.parent == stage:
                path.unlink()
        return force
    if earlier and not force and Journal(stage).has_work:
        raise InputError(
            f"{folder} holds an unfinished run. Add --resume to its command to finish it, or --force to start again."
        )
    _require_free(folder, force)
    if stage.exists():
        shutil.rmtree(stage)
    stage.mkdir()
    with whole_file(stage / _REQUEST) as file:
        file.write(json.dumps(request | {"force": force}, indent=1).encode())
    return force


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
        (stage / _MOVING).touch()
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            made.append((source, target))
    except BaseException:
        for source, target in reversed(made):
            target.rename(source)
        (stage / _MOVING).unlink(missing_ok=True)
        raise
    for table in PARTED_TABLES:
        with suppress(OSError):
            (folder / table).rmdir()


def plain_options(options: Any) -> Any:
    """Return options as JSON holds them. None is kept, since in a variant it removes a key."""
    if isinstance(options, Mapping):
        return {name: plain_options(value) for name, value in options.items()}
    return plain(options)


def write_results(
    stage: Path,
    scenario: Model,
    tables: Mapping[str, pd.DataFrame],
    *,
    command: str,
    seed: int | None,
    options: Mapping[str, Any],
    summary: Sequence[str],
    readings: Sequence[str],
    request: str,
) -> None:
    """Write the tables, and the record that lists every file and repeats the run."""
    for name, table in tables.items():
        write_table(table, stage / f"{name}.parquet", scenario)
    packages = ("numba", "numpy", "scipy", "pandas", "pyarrow")
    versions = {"ibmcarp": VERSION, "python": platform.python_version()}
    record = {
        "format": FORMAT,
        "command": command,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "id": uuid.uuid4().hex,
        "request": request,
        "seed": seed,
        "options": plain_options(options),
        "summary": summary,
        "versions": versions | {package: version(package) for package in packages},
        "platform": f"{platform.system()} {platform.machine()}",
        "tables": {
            table: len(files)
            for table in TABLES + PARTED_TABLES
            if (files := files_of(stage, table))
        },
        "scenario": scenario.to_dict(),
        "notes_on_changes": {key_text(note.key): note.problem for note in scenario._past.notes},
        "readings": readings,
        "notes_on_tables": scenario._past.notes_on_tables,
    }
    (stage / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
