"""The lock that stops two runs from writing to one folder."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from ibmcarp.errors import InputError
from ibmcarp.formats.writing import remove_file, temporary_file_in


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock on a file, which the system frees if the process dies.

    Some network drives have no such locks. There the file's being there is the lock, and a kill leaves it behind.
    """
    has_locks = _has_locks(path.parent)
    lock: BaseFileLock = FileLock(path) if has_locks else SoftFileLock(path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another run is writing to {path.parent}. Wait for it, or choose another folder. "
            f"If you are sure that no run is, delete {path}."
        ) from None
    try:
        yield
    finally:
        if has_locks:
            with suppress(OSError):
                path.unlink()  # Windows refuses, and there the release removes it.
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Try one on a file that nobody else can hold."""
    trial = temporary_file_in(folder)
    try:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            with FileLock(trial, timeout=0):
                # A recent filelock does not fail. It warns that it has taken the other kind.
                return not any("SoftFileLock" in str(one.message) for one in said)
    except (OSError, NotImplementedError):  # A Timeout is an OSError.
        return False
    finally:
        with suppress(OSError):
            remove_file(trial)
