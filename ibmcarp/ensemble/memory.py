"""Stopping a run before it exhausts the machine's memory."""

import threading

import psutil

from ibmcarp.errors import RunStopped

_USABLE = 0.8  # of the free memory


class MemoryLedger:
    """What each part of a run holds, against the memory that was free when it began."""

    def __init__(self) -> None:
        self._budget = _USABLE * psutil.virtual_memory().available
        self._held: dict[object, int] = {}
        self._lock = threading.Lock()

    def reserve(self, holder: object, size: int, *, what: str, fix: str) -> None:
        """Set the bytes that a holder has. If they are too many, stop and say `what` and `fix`."""
        with self._lock:
            held_by_others = sum(self._held.values()) - self._held.get(holder, 0)
            needed = held_by_others + size
            if needed > self._budget:
                raise RunStopped(
                    f"With {what}, the run would need {needed / 1e9:,.1f} GB of memory, and "
                    f"{self._budget / 1e9:,.1f} GB is free for it. {fix}"
                )
            self._held[holder] = size

    def release(self, holder: object) -> None:
        with self._lock:
            self._held.pop(holder, None)
