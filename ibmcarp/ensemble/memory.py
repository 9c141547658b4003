"""Stopping a run before it exhausts the memory that it can have."""

import threading
from typing import NamedTuple

from ibmcarp.errors import RunStopped
from ipmref.internal import machine, memory

BYTES_PER_TALLY = 150  # with the row of a table that is made of it, and its copy for Parquet


class _Need(NamedTuple):
    size: int  # bytes
    what: str
    fix: str


class MemoryLedger:
    """What each part of a run holds, against the memory that was free before it held much."""

    def __init__(self, free: machine.Free | None = None) -> None:
        machine.users_limit()  # A faulty one is refused now, and not when the fish have grown many.
        self._free = free
        self._held: dict[object, _Need] = {}
        self._lock = threading.Lock()

    def reserve(self, holder: object, size: int, *, what: str, fix: str) -> None:
        """Set the bytes that a holder has. If the sum is too much, stop with the largest's `what` and `fix`."""
        with self._lock:
            wanted = self._held | {holder: _Need(size, what, fix)}
            needed = sum(need.size for need in wanted.values())
            if needed > memory.WORTH_ASKING:
                self._free = self._free or machine.free_memory()
                free = self._free
                if needed > memory.USABLE * free.size:
                    _, what, fix = max(wanted.values())
                    raise RunStopped(
                        memory.shortage(needed, free, what=what, who="the run", fix=fix)
                    )
            self._held = wanted

    def release(self, holder: object) -> None:
        with self._lock:
            self._held.pop(holder, None)
