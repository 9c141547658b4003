"""Doing jobs on the workers of a Dask cluster."""

import asyncio
import logging
import math
import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from ibmcarp.ensemble import remote
from ibmcarp.ensemble.jobs import Finished, Job
from ibmcarp.ensemble.progress import Display, Update
from ibmcarp.ensemble.workers import POLL_SECONDS, set_aside
from ibmcarp.errors import InputError, RunStopped, how_to_install
from ibmcarp.version import release
from ibmcarp.words import plural

if TYPE_CHECKING:
    import distributed

_POLL_SECONDS = 0.02
_CONNECT_SECONDS = 10
_SILENT_SECONDS = 120  # after which a scheduler counts as lost
_PAUSED_SECONDS = 15  # between looks at whether the workers are paused
_JOBS_OUT_PER_THREAD = 2
_CHUNKS_PER_THREAD = 4
_OF_A_LOST_SCHEDULER = (OSError, CancelledError, asyncio.CancelledError)


class Cluster:
    def __init__(self, client: "distributed.Client", shared_disk: bool) -> None:
        self._client = client
        self._shared_disk = shared_disk
        self._replicates_done = 0  # of all the sets that it has been given
        self._next_look = time.monotonic() + _PAUSED_SECONDS
        self._are_stuck = False  # the workers, at the last look
        self.stopped = threading.Event()

    def run(
        self,
        ranges: Sequence[range],
        job_of: Callable[[range], Job],
        keep: Callable[[Job, Finished], None],
        update: Update,
        display: Display,
    ) -> None:
        """Cut the ranges of replicates into chunks, each just as it is sent, and keep their results.

        Dask gives a lost worker's jobs to another. Few are out at once, which bounds memory.
        """
        waiting = deque(ranges)
        replicates = sum(map(len, ranges))
        out: dict[distributed.Future, Job] = {}
        done = 0
        try:
            while waiting or out:
                threads = self._threads()
                if not threads:
                    display.say_once("Waiting for the cluster's workers.")
                    threads = 1  # A job must wait there, for a cluster that grows with its work.
                self._require_a_worker_awake()
                size = chunk_size(replicates, threads, self._replicates_done)
                while waiting and len(out) < _JOBS_OUT_PER_THREAD * threads:
                    job = self._for_a_worker(job_of(_cut_from(waiting, size)))
                    out[self._submit(job)] = job
                self.stopped.wait(_POLL_SECONDS)
                self._require_going_on()
                for future in [future for future in out if future.done()]:
                    job = out.pop(future)
                    finished = self._result(future)
                    if job.recording:
                        job.recording.put_in_place(job.replicates.start)
                    keep(job, finished)
                    done += len(job.replicates)
                    self._replicates_done += len(job.replicates)
                update(done / replicates)
        finally:
            out.clear()  # Dask drops a task once nothing refers to it.

    def _threads(self) -> int:
        with self._in_touch():
            return sum(self._client.nthreads(callback_timeout=_SILENT_SECONDS).values())

    def _require_a_worker_awake(self) -> None:
        """Dask pauses a worker that is short of memory. One that has no task to finish then stays so."""
        now = time.monotonic()
        if now < self._next_look:
            return
        self._next_look = now + _PAUSED_SECONDS
        with self._in_touch():
            found = self._client.sync(
                self._client.scheduler.identity, callback_timeout=_SILENT_SECONDS
            )
        workers = found["workers"].values()
        were_stuck = self._are_stuck
        self._are_stuck = bool(workers) and all(map(_is_stuck, workers))
        if were_stuck and self._are_stuck:
            raise RunStopped(
                "Dask has paused every worker for lack of memory. Start them again, with 1 GB or more each."
            )

    def _for_a_worker(self, job: Job) -> Job:
        if job.recording is None:
            return job
        if self._shared_disk:
            return job._replace(recording=job.recording.aside())
        return job._replace(recording=job.recording.in_memory())

    def _submit(self, job: Job) -> "distributed.Future":
        task = remote.task_of(job)
        with self._in_touch():
            return self._client.submit(pickle.loads, task, key=f"ibmcarp-{uuid.uuid4().hex}")

    def _result(self, future: "distributed.Future") -> Finished:
        from distributed import KilledWorker

        with self._in_touch():
            error = future.exception()
            if error is None:
                return self._fetched(future)
        if isinstance(error, KilledWorker):
            raise RunStopped(
                "Workers keep dying on one chunk of replicates. Give them more memory."
            )
        if isinstance(error, ImportError | AttributeError):
            self._require_same_release()
        raise error

    def _fetched(self, future: "distributed.Future") -> Finished:
        """A large result can take any time to come, so long as the scheduler still answers."""
        fetching = set_aside(future.result)
        while wait([fetching], POLL_SECONDS).not_done:
            self._threads()
            self._require_going_on()
        return fetching.result()

    def _require_going_on(self) -> None:
        if self.stopped.is_set():
            raise RunStopped("Another part of the run has stopped.")

    def _require_same_release(self) -> None:
        with self._in_touch():
            found = self._client.run(pickle.loads, remote.asking_for_release(), on_error="return")
        others = {name: theirs for name, theirs in found.items() if theirs != release()}
        if not others:
            return
        name, theirs = min(others.items())
        if isinstance(theirs, str):
            problem = f"has ibmcarp {theirs}"
        else:
            problem = f"cannot load this ibmcarp ({theirs})"
        raise RunStopped(
            f"The worker {name} {problem}. {len(others):,} of {plural(len(found), 'worker')} cannot "
            f"do the work. Install {release()} on each, from the same files as here, and "
            f"start them again. {how_to_install('cluster')}"
        )

    @contextmanager
    def _in_touch(self) -> Iterator[None]:
        """Dask has many ways to say that the scheduler is gone, and one looks like a fault of the disk."""
        try:
            yield
        except (Exception, asyncio.CancelledError) as error:
            if self._client.status == "running" and not isinstance(error, _OF_A_LOST_SCHEDULER):
                raise
            raise RunStopped(
                "The scheduler was lost. Check that it is running, and that this computer can reach it."
            ) from None


def _is_stuck(worker: Mapping[str, Any]) -> bool:
    is_at_work = worker["metrics"].get("task_counts", {}).get("executing")
    return worker["status"] == "paused" and not is_at_work


def chunk_size(replicates: int, threads: int, done: int) -> int:
    """Return an even share for the threads that are there now, but no more than each has already done.

    Workers often wait in a queue. So chunks start small, and late ones find most of the work still to do.
    """
    even_share = math.ceil(replicates / (_CHUNKS_PER_THREAD * threads))
    return min(even_share, 1 + done // threads)


def _cut_from(ranges: deque[range], size: int) -> range:
    first = ranges.popleft()
    if len(first) > size:
        ranges.appendleft(first[size:])
    return first[:size]


@contextmanager
def connected(scheduler: object, shared_disk: bool) -> Iterator[Cluster | None]:
    """`scheduler` is an address, a client that stays its owner's to close, or None."""
    if scheduler is None:
        if shared_disk:
            raise InputError("--shared-disk is about a cluster. Give --scheduler, or leave it out.")
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"A cluster needs Dask. {how_to_install('cluster')}") from None
    if isinstance(scheduler, Client):
        if scheduler.status == "closed":
            raise InputError("scheduler is a client that has been closed. Give a new one.")
        yield Cluster(scheduler, shared_disk)
        return
    fix = "Give the address that `dask scheduler` printed, such as tcp://HOST:8786."
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler is {scheduler!r}. {fix}")
    with _without_dasks_log():
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError):
            raise InputError(f'No scheduler answers at "{scheduler}". {fix}') from None
        try:
            yield Cluster(client, shared_disk)
        finally:
            with suppress(*_OF_A_LOST_SCHEDULER):
                client.close(timeout=_CONNECT_SECONDS)


@contextmanager
def _without_dasks_log() -> Iterator[None]:
    """It has a traceback for each fault that is reported here in words."""
    logs = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = {log: log.level for log in logs}
    for log in logs:
        log.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)
