"""The result folder. Files are written aside and moved in at the end, with run.json last.

The stage is the hidden folder in which they are written. A request is all that a command was asked
for, which has to be the same for a run to be resumed.
"""

import errno
import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ibmcarp.errors import InputError, RunStopped, warn_of
from ibmcarp.formats.writing import (
    move_file,
    remove_file,
    remove_folder,
    temporary_file_in,
    whole_file,
)
from ibmcarp.store.files import (
    CSV,
    FIGURES,
    RECORD,
    REPORT,
    STREAMED_TABLES,
    TABLES,
    files_of,
    part_name,
)
from ibmcarp.store.journal import Journal
from ibmcarp.store.lock import locked
from ibmcarp.store.record import Json

STAGE = ".ibmcarp-unfinished"
_REQUEST = "request.json"
_MOVING = "moving"  # is there once the old results have begun to give way
_REPLACED = "replaced"  # holds them until the new ones are in

# No path within a result folder or its stage is longer than this.
_LONGEST_INNER_PATH = max(len(f"{table}/{part_name(0)}") for table in STREAMED_TABLES)
# In characters, unless long paths are switched on. Past it, a file is "not found".
_LONGEST_ON_WINDOWS = 259


class _Move(NamedTuple):
    source: Path
    target: Path


def _results_in(folder: Path) -> list[Path]:
    """Return the files that a run writes, with run.json first."""
    paths = [path for path in (folder / RECORD, folder / REPORT) if path.exists()]
    for table in TABLES + STREAMED_TABLES:
        paths += files_of(folder, table)
    return paths


def _require_free(folder: Path, force: bool) -> None:
    if force:
        return
    held = _results_in(folder)
    if held:
        names = dict.fromkeys(path.relative_to(folder).parts[0] for path in held)
        raise InputError(
            f"{folder} already holds results: {', '.join(names)}. Choose another folder, or use "
            "--force (force=True in Python), which deletes all of those."
        )


def _made_from_results(folder: Path) -> list[str]:
    """Return a note on each subfolder that new results would leave out of date."""
    if not (folder / RECORD).exists():
        return []
    return [
        f"{folder / name} still has the files of the results that were replaced. Write them again, or delete it."
        for name in (CSV, FIGURES)
        if (folder / name).is_dir()
    ]


def _json_in(path: Path) -> Json:
    """Return a file's JSON, or nothing if it is missing or damaged."""
    with suppress(OSError, ValueError):
        found = json.loads(path.read_bytes())
        if isinstance(found, dict):
            return found
    return {}


def earlier_run(folder: Path) -> Json:
    """Return the request of a folder's unfinished run, or else its finished run's record."""
    return _json_in(folder / STAGE / _REQUEST) or _json_in(folder / RECORD)


@contextmanager
def staged(
    folder: Path, request: Json, *, force: bool, resume: bool, streamed: Sequence[str]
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
                for table in streamed:
                    _require_only_ours(folder, table)
                    (stage / table).mkdir(exist_ok=True)
            yield stage
            _require_free(folder, force)
            outdated = _made_from_results(folder)
            _move_in(stage, folder)
        except BaseException as error:
            kept = Journal(stage).has_work
            if kept:
                error.add_note(
                    "The finished replicates are kept. To go on, add --resume to the same command."
                )
            else:
                with suppress(OSError):
                    remove_folder(stage)
            if not isinstance(error, OSError):
                raise
            message = (
                f"The results could not be written to {folder}: {error.strerror or error}. "
                "Check that there is space, and that no other program has its files open."
            )
            if kept:
                message += " Then add --resume to the same command."
            raise RunStopped(message) from None
        left_behind = _clear_away(stage)
    warn_of(outdated + left_behind)


def _clear_away(stage: Path) -> list[str]:
    """Remove the stage of a finished run. Return a note if that fails."""
    try:
        remove_file(stage / _REQUEST)  # Without this, the rest is not taken for an unfinished run.
        remove_folder(stage)
    except OSError as error:
        return [
            f"The results are whole, but {stage} could not be removed: {error.strerror}. Delete it."
        ]
    return []


@contextmanager
def _usable(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        needed = len(str(_longest_path(folder)))
        past_windows_limit = error.errno == errno.ENOENT and needed > _LONGEST_ON_WINDOWS
        if error.errno == errno.ENAMETOOLONG or past_windows_limit:
            raise InputError(
                f"The path of {folder} is too long: those of its files would have up to {needed:,} "
                "characters. Choose a folder with a shorter path."
            ) from None
        raise InputError(
            f"{folder} cannot be used as a folder for results: {error.strerror}. Choose another."
        ) from None


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Make the folder and hold its lock. A new folder that stays empty is removed again."""
    with ExitStack() as stack:
        with _usable(folder):
            if not folder.exists():
                stack.callback(_remove_if_empty, folder)
            folder.mkdir(parents=True, exist_ok=True)
            _try_longest_path(folder)
            stack.enter_context(locked(folder / f"{STAGE}.lock"))
        yield


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _longest_path(folder: Path) -> Path:
    """Return a new path, as long as the longest that a run can need."""
    name = temporary_file_in(folder).name
    return folder.absolute() / name.rjust(len(f"{STAGE}/") + _LONGEST_INNER_PATH, "_")


def _try_longest_path(folder: Path) -> None:
    """Find out now, and not after the work, if the system refuses it."""
    trial = _longest_path(folder)
    trial.touch()
    remove_file(trial)


def _prepare(folder: Path, request: Json, *, force: bool, resume: bool) -> bool:
    """Make the stage, or take over that of the same request. Return whether to replace results."""
    stage = folder / STAGE
    earlier = _json_in(stage / _REQUEST)
    if earlier and resume:
        _require_same_request(folder, request, earlier)
        force = force or earlier.get("force") is True or (stage / _MOVING).exists()
        _require_free(folder, force)
        for path in _results_in(stage):
            is_part = path.parent != stage  # Parts belong to finished chunks, and are kept.
            if not is_part:
                remove_file(path)
        return force
    if earlier and not force and Journal(stage).has_work:
        raise InputError(
            f"{folder} holds an unfinished run. Add --resume to its command to finish it, or --force to start again."
        )
    _require_free(folder, force)
    remove_folder(stage)
    stage.mkdir()
    text = json.dumps({**request, "force": force}, indent=1)
    with whole_file(stage / _REQUEST) as file:
        file.write(text.encode())
    return force


def _require_same_request(folder: Path, request: Json, earlier: Json) -> None:
    changed = [key for key in request if earlier.get(key) != request[key]]
    if changed:
        raise InputError(
            f"The unfinished run in {folder} had another {' and '.join(changed)}, so it cannot be resumed. "
            f"Repeat the command as it was ({folder / STAGE / _REQUEST} has it), or start again with --force alone."
        )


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
    moves = []
    for number, old in enumerate(_results_in(folder)):
        moves.append(_Move(old, stage / _REPLACED / str(number)))
    for new in reversed(_results_in(stage)):
        moves.append(_Move(new, folder / new.relative_to(stage)))
    made = []
    try:
        (stage / _MOVING).touch()
        for move in moves:
            move.target.parent.mkdir(parents=True, exist_ok=True)
            move_file(move.source, move.target)
            made.append(move)
    except BaseException:
        for move in reversed(made):
            move_file(move.target, move.source)
        remove_file(stage / _MOVING)
        raise
    for table in STREAMED_TABLES:
        _remove_if_empty(folder / table)
