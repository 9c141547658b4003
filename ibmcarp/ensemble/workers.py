"""Running chunks of replicates on threads, while the calling thread stays open to Ctrl-C."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import TypeVar

from ibmcarp.ensemble.progress import Update

T = TypeVar("T")
R = TypeVar("R")

POLL_SECONDS = 0.1


class _Cancelled(Exception):
    pass


def run_all(
    work: Callable[[T, Update], R], jobs: Sequence[T], *, threads: int, update: Update
) -> list[R]:
    """Return `work(job, report)` for each job. The first error, or Ctrl-C, stops them all.

    `work` must call `report` often with its share done, which is where it is stopped.
    """
    stop = threading.Event()
    done = [0.0] * len(jobs)

    def report(position: int, share: float) -> None:
        done[position] = share
        if stop.is_set():
            raise _Cancelled

    pool = ThreadPoolExecutor(threads)
    try:
        futures = []
        for position, job in enumerate(jobs):
            futures.append(pool.submit(work, job, partial(report, position)))
        pending = set(futures)
        while pending:
            finished, pending = wait(pending, POLL_SECONDS, FIRST_EXCEPTION)
            for future in finished:
                future.result()  # raises its error, if it had one
            update(sum(done) / len(jobs))
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def set_aside(work: Callable[[], R]) -> Future[R]:
    """Start work that cannot be interrupted, on a thread that can be left behind."""
    outcome: Future[R] = Future()

    def do() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=do, daemon=True).start()
    return outcome
