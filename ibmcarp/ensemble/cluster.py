"""Doing jobs on the workers of a Dask cluster."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ibmcarp.ensemble.jobs import Finished, Job
from ibmcarp.ensemble.memory import MemoryLedger
from ibmcarp.ensemble.progress import Display, Update
from ibmcarp.errors import InputError, RunStopped
from ibmcarp.version import VERSION

if TYPE_CHECKING:
    import distributed

_POLL_SECONDS = 0.02
_CONNECT_SECONDS = 10
_JOBS_OUT_PER_THREAD = 2


class _Task:
    """Hides a job from Dask, which would otherwise search its containers for futures."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.version = VERSION  # of the process that sends it
        self.folder: str | None = None  # that the worker writes to, as the sender spells it
        if job.recording and job.recording.folder:
            self.folder = str(job.recording.folder)
        self.__name__ = "ibmcarp"

    def __call__(self) -> Finished:
        """Do the job, on a worker."""
        job = self.job
        if self.version != VERSION:
            raise RunStopped(f"A worker has ibmcarp {VERSION}. Install {self.version} on them all.")
        if self.folder and job.recording and not job.recording.sees_folder:
            raise RunStopped(f"A worker cannot see {self.folder}. Leave out --shared-disk.")
        # Arrays can arrive read-only, and a job that is tried again must start from zero.
        inputs = {name: array.copy() for name, array in job.inputs.items()}
        outputs = {name: array.copy() for name, array in job.outputs.items()}
        job = job._replace(inputs=inputs, outputs=outputs)
        return job.do(MemoryLedger(), lambda share: None)


class Cluster:
    def __init__(self, client: "distributed.Client", shared_disk: bool) -> None:
        self._client = client
        self._shared_disk = shared_disk
        self.stopped = threading.Event()

    @property
    def threads(self) -> int:
        return sum(self._client.nthreads().values())

    def run(
        self,
        jobs: Sequence[Job],
        keep: Callable[[Job, Finished], None],
        update: Update,
        display: Display,
    ) -> None:
        """Dask gives a lost worker's jobs to another. Few are out at once, which bounds memory."""
        from distributed import KilledWorker

        waiting = list(reversed(jobs))
        out: dict[distributed.Future, Job] = {}
        done = 0
        try:
            while waiting or out:
                threads = self.threads
                if not threads:
                    display.say_once("Waiting for the cluster's workers.")
                while waiting and len(out) < _JOBS_OUT_PER_THREAD * max(threads, 1):
                    job = waiting.pop()
                    out[self._submit(job)] = job
                if self.stopped.wait(_POLL_SECONDS):
                    raise RunStopped("Another part of the run has stopped.")
                for future in [future for future in out if future.done()]:
                    finished = future.result()
                    keep(out.pop(future), finished)
                    done += 1
                update(done / len(jobs))
        except KilledWorker:
            raise RunStopped(
                "Workers keep dying on one chunk of replicates. Give them more memory."
            ) from None
        except Exception:
            if self._client.status == "running" and self._client.scheduler_comm:
                raise
            raise RunStopped("The scheduler was lost. Start it again, and add --resume.") from None
        finally:
            out.clear()  # Dask drops a task once nothing refers to it.

    def _submit(self, job: Job) -> "distributed.Future":
        if job.recording and not self._shared_disk:
            job = job._replace(recording=job.recording.in_memory())
        return self._client.submit(_Task(job), pure=False)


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
        raise InputError(
            'A cluster needs Dask. Install it with: pip install "ibmcarp[cluster]"'
        ) from None
    if isinstance(scheduler, Client):
        yield Cluster(scheduler, shared_disk)
        return
    fix = "Give the address that `dask scheduler` printed, such as tcp://HOST:8786."
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler is {scheduler!r}. {fix}")
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(f'No scheduler answers at "{scheduler}". {fix}') from None
    with client:
        yield Cluster(client, shared_disk)
