"""Stopping a run before it exhausts the memory that it can have."""

import threading

from ibmcarp.errors import RunStopped
from ipmref.internal import machine, memory

BYTES_PER_TALLY = 150  # with the row of a table that is made of it, and its copy for Parquet


class MemoryLedger:
    """What each part of a run holds, against the memory that was free before it held much."""

    def __init__(self, free: machine.Free | None = None) -> None:
        machine.users_limit()  # A faulty one is refused now, and not when the fish have grown many.
        self._free = free
        self._held: dict[object, int] = {}
        self._lock = threading.Lock()

    def reserve(self, holder: object, size: int, *, what: str, fix: str) -> None:
        """Set the bytes that a holder has. If they are too many, stop and say `what` and `fix`."""
        with self._lock:
            held_by_others = sum(self._held.values()) - self._held.get(holder, 0)
            needed = held_by_others + size
            if needed > memory.WORTH_ASKING:
                self._free = self._free or machine.free_memory()
                if needed > memory.USABLE * self._free.size:
                    said = memory.shortage(needed, self._free, what=what, who="the run", fix=fix)
                    raise RunStopped(said)
            self._held[holder] = size

    def release(self, holder: object) -> None:
        with self._lock:
            self._held.pop(holder, None)
