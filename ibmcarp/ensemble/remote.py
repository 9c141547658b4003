"""What a cluster's worker does with a job.

A task is `pickle.loads` of some bytes. Dask has no need to look inside those, so the scheduler can
be without ibmcarp. On a worker that is without it, the task fails as any other can, with an error.
"""

import pickle
import threading
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING

from ibmcarp.ensemble.jobs import Finished, Job
from ibmcarp.ensemble.memory import MemoryLedger
from ibmcarp.errors import RunStopped
from ibmcarp.version import release
from ipmref.internal import machine

if TYPE_CHECKING:
    import distributed

_BEFORE_PAUSING = 0.8  # of its limit, past which Dask gives a worker no more to do

# The jobs that a worker has under way share one ledger. It ends with the last of them.
_ledgers: weakref.WeakValueDictionary[str, MemoryLedger] = weakref.WeakValueDictionary()
_ledgers_lock = threading.Lock()


class _Call:
    """Loading this from a pickle calls the function, and gives its result."""

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        self._function = function
        self._arguments = arguments

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return self._function, self._arguments


def asking_for_release() -> bytes:
    return pickle.dumps(_Call(release))


def task_of(job: Job) -> bytes:
    """The job is pickled apart, so that no other release tries to load it."""
    folder = ""  # that the worker writes to, as the sender spells it
    if job.recording and job.recording.folder:
        folder = str(job.recording.folder)
    return pickle.dumps(_Call(_do, release(), folder, pickle.dumps(job)))


def _do(senders_release: str, folder: str, pickled_job: bytes) -> Finished:
    from distributed import get_worker

    if senders_release != release():
        raise ImportError(f"A worker has ibmcarp {release()}, and not {senders_release}.")
    job: Job = pickle.loads(pickled_job)
    if folder and job.recording and not job.recording.sees_folder:
        raise RunStopped(f"A worker cannot see {folder}. Leave out --shared-disk.")
    inputs = {slot: array.copy() for slot, array in job.inputs.items()}  # Some are read-only.
    worker = get_worker()
    job = job._replace(inputs=inputs, worker=worker.address)
    return job.do(_ledger_of(worker), lambda share: None)


def _ledger_of(worker: "distributed.Worker") -> MemoryLedger:
    """Dask kills a worker that passes its own limit, however much its computer has."""
    with _ledgers_lock:
        ledger = _ledgers.get(worker.address)
        if ledger is None:
            size = machine.free_memory().size
            if limit := worker.memory_manager.memory_limit:
                size = min(size, machine.left_of(_BEFORE_PAUSING * limit, "").size)
            ledger = MemoryLedger(machine.Free(size, f"on the worker {worker.address}"))
            _ledgers[worker.address] = ledger
    return ledger
