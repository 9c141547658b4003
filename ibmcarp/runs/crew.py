"""Who does a run's jobs, and where finished ones are kept."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TypeVar

from ibmcarp.runs.cluster import Cluster
from ibmcarp.runs.journal import Journal
from ibmcarp.runs.progress import Display

T = TypeVar("T")
R = TypeVar("R")

_AT_ONCE = 4


@dataclass(frozen=True)
class Crew:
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
                pool = ThreadPoolExecutor(_AT_ONCE)
                stack.callback(pool.shutdown, cancel_futures=True)
                stack.callback(self.cluster.stopped.set)
                results = pool.map(work, items)
            for result in results:
                found.append(result)
                update(len(found) / len(items))
        return found
