"""Running chunks of replicates on threads, while the calling thread stays open to Ctrl-C."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import TypeVar

from numba.core import event

from ibmcarp.ensemble.progress import Display, Update

T = TypeVar("T")
R = TypeVar("R")

_POLL_SECONDS = 0.1


class _Cancelled(Exception):
    pass


class _CompileNotice(event.Listener):  # type: ignore[misc]
    def __init__(self, display: Display) -> None:
        self.display = display

    def on_start(self, happened: event.Event) -> None:
        self.display.say_once("Compiling the engine for this computer. Later runs skip this step.")

    def on_end(self, happened: event.Event) -> None:
        pass


def compile_aside(compiling: Callable[[], object], display: Display) -> None:
    """Compile on a thread that can be left behind: LLVM cannot be interrupted."""
    outcome: Future[object] = Future()

    def work() -> None:
        try:
            outcome.set_result(compiling())
        except BaseException as error:
            outcome.set_exception(error)

    with event.install_listener("numba:compile", _CompileNotice(display)):
        threading.Thread(target=work, daemon=True).start()
        while wait([outcome], _POLL_SECONDS).not_done:
            pass
    outcome.result()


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
            finished, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
            for future in finished:
                future.result()  # raises its error, if it had one
            update(sum(done) / len(jobs))
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
