"""Numba's cache of compiled functions on disk, with the guards that it lacks.

Numba loads whatever its files hold. A damaged one would end every run with an error, or worse, be
run. So each function's files have a checksum beside them, and are used only if they match it.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target

from ibmcarp.version import VERSION

_ENGINE = Path(__file__).parent.parent


@cache
def build_name() -> str:
    """Name all that decides the machine code. Numba misses edits to a callee's file, and bounds checks.

    It does tell processors apart. But two kinds that share a disk, and compile at once, can take one file's name.
    """
    processor = cpu_target.target_context.codegen().magic_tuple()
    versions = (VERSION, sys.version, numba.__version__, llvmlite.__version__)
    digest = hashlib.sha256(repr((processor, versions, bool(numba.config.BOUNDSCHECK))).encode())
    for path in sorted(_ENGINE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def renamed(function: Callable[..., object]) -> FunctionType:
    """Return a copy with the build in its name, by which Numba files it."""
    copy = FunctionType(function.__code__, function.__globals__)
    copy.__qualname__ = f"{function.__name__}_{build_name()}"
    return copy


class CachedFiles:
    """The files that Numba keeps of one function. Raises RuntimeError if it has no writable folder."""

    def __init__(self, function: Callable[..., object]) -> None:
        filed = renamed(function)
        self._folder = Path(FunctionCache(filed).cache_path)
        module = Path(function.__code__.co_filename).stem
        self._name = f"{module}.{filed.__qualname__}"
        self._checksum_file = self._folder / f"{self._name}.sha256"

    @property
    def exist(self) -> bool:
        return bool(self._paths())

    def remove_unless_whole(self) -> None:
        """Files with no checksum go too: their writer was stopped."""
        with suppress(OSError):
            if self._checksum_file.read_bytes() == self._checksum():
                return
        for path in self._paths():
            path.unlink(missing_ok=True)

    def mark_as_whole(self) -> None:
        with suppress(OSError):  # They will then be compiled again.
            self._checksum_file.write_bytes(self._checksum())

    def _paths(self) -> list[Path]:
        """Return the index (.nbi) and the code (.nbc)."""
        return sorted(self._folder.glob(f"{self._name}-*.nb[ic]"))

    def _checksum(self) -> bytes:
        digest = hashlib.sha256()
        for path in self._paths():
            digest.update(path.read_bytes())
        return digest.hexdigest().encode()
