"""Writing, moving and removing files without loss, while other programs look at them."""

import errno
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import sleep
from typing import BinaryIO

from ibmcarp.errors import InputError
from ibmcarp.options import user_path

# On Windows, antivirus and sync clients hold a new file for a moment. Until they let go, it cannot be
# renamed or removed, and its folder does not count as empty.
_WHILE_HELD = (errno.EACCES, errno.EBUSY, errno.ENOTEMPTY)
_PAUSES = (0.01, 0.04, 0.1, 0.25, 0.6, 1.0, 1.0, 1.0, 1.0)  # seconds, five in all


def write_text(path: Path, text: str, *, force: bool) -> None:
    write_bytes(path, text.encode(), force=force)


def write_bytes(path: Path, data: bytes, *, force: bool) -> None:
    """Write a new file, or replace one only with `force`. A failure leaves the old one whole."""
    path = user_path(path)
    if os.path.isdir(path):  # noqa: PTH112 - Unlike Path.is_dir, it never raises.
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} already exists. Choose another name, or add --force.")
    try:
        if path.exists() and not path.is_file():  # such as a pipe, which cannot be replaced
            path.write_bytes(data)
            return
        target = Path(os.path.realpath(path))  # A link stays a link.
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path} is read-only. Choose another name.")
        with whole_file(target) as file:
            file.write(data)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write beside a path, and take its place at the end."""
    partial = temporary_file_in(path.parent)
    try:
        with partial.open("wb") as file:
            yield file
        with suppress(OSError):
            shutil.copymode(path, partial)
        move_file(partial, path)
    except BaseException:
        with suppress(OSError):  # The first error is the one to report.
            remove_file(partial)
        raise


def temporary_file_in(folder: Path) -> Path:
    """Return a new name. It is short, as Windows limits a path's length, and readers of Parquet pass it over."""
    return folder / f".{uuid.uuid4().hex[:8]}.tmp"


def move_file(source: Path, target: Path) -> None:
    _patiently(lambda: source.replace(target))


def remove_file(path: Path) -> None:
    _patiently(lambda: path.unlink(missing_ok=True))


def remove_folder(folder: Path) -> None:
    """Remove a folder with all that it holds, if it is there."""
    if folder.exists():
        _patiently(lambda: shutil.rmtree(folder))


def _patiently(action: Callable[[], object]) -> None:
    for pause in _PAUSES:
        try:
            action()
            return
        except OSError as error:
            if error.errno not in _WHILE_HELD:
                raise
        sleep(pause)
    action()
