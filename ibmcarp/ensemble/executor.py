"""Who does a run's jobs, and where finished ones are kept."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TypeVar

from ibmcarp.ensemble.cluster import Cluster
from ibmcarp.ensemble.progress import Display
from ibmcarp.store.journal import Journal

T = TypeVar("T")
R = TypeVar("R")

_AT_ONCE = 4  # items that a cluster has under way


@dataclass(frozen=True)
class Executor:
    threads: int
    display: Display
    cluster: Cluster | None = None
    journal: Journal | None = None

    def each(self, work: Callable[[T], R], items: Sequence[T], label: str) -> list[R]:
        """Return `work` of each item. A cluster has several under way, so that no worker waits."""
        found = []
        with self.display.bar(label) as update, ExitStack() as stack:
            results: Iterator[R] = map(work, items)
            if self.cluster:
                stack.callback(self.cluster.stopped.clear)  # These run from last to first.
                pool = ThreadPoolExecutor(_AT_ONCE)
                stack.callback(pool.shutdown, cancel_futures=True)
                stack.callback(self.cluster.stopped.set)
                results = pool.map(work, items)
            for result in results:
                found.append(result)
                update(len(found) / len(items))
        return found
