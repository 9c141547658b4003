"""Projecting the IPM for many replicates' environments and parameters, in batches and on threads."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import chain, islice
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from ibmcarp.ensemble.parameters import require_each_valid
from ibmcarp.ensemble.progress import Update
from ibmcarp.errors import RunStopped
from ipmref import Model
from ipmref.errors import FormulaError
from ipmref.internal import System, batches, each_draw, machine, memory
from ipmref.scenario import Array

T = TypeVar("T")
M = TypeVar("M", bound=Model)

_Batch = tuple[System, Array]  # with its draws[sequence, year, column]
_BYTES_PER_THREAD = 130e6  # for 80 arrays of the largest batch
_linear_algebra = cache(ThreadpoolController)


def for_each_batch(
    project: Callable[[System, Array], T],
    scenario: M,
    draws: Array,
    parameters: Array,
    threads: int,
    update: Update = lambda share: None,
    remeshed: Callable[[M], Model] = lambda model: model,
) -> Iterator[T]:
    """Yield `project` of each batch, in the order of the replicates. No result depends on the threads."""
    replicates = max(len(draws), len(parameters))
    waiting = _batches(scenario, draws, parameters, remeshed)
    done = 0
    try:
        for sequences, result in _projected(project, waiting, threads):
            done += sequences
            update(done / replicates)
            yield result
    except (OverflowError, memory.TooLarge) as error:
        raise RunStopped(str(error)) from None
    except FormulaError:
        require_each_valid(scenario, parameters[done:])  # Its error names the draw.
        raise


def _batches(
    scenario: M, draws: Array, parameters: Array, remeshed: Callable[[M], Model]
) -> Iterator[_Batch]:
    for model, environments in each_draw(scenario, draws, parameters, remeshed):
        system = System(model)
        for batch in batches(system, environments):
            yield system, batch


def _projected(
    project: Callable[[System, Array], T], waiting: Iterator[_Batch], threads: int
) -> Iterator[tuple[int, T]]:
    """A batch of one is mostly Python's own work, which threads cannot share."""
    first_two = list(islice(waiting, 2))
    all_batches = chain(first_two, waiting)
    if len(first_two) == 1 or len(first_two[0][1]) == 1:
        for system, batch in all_batches:
            yield len(batch), project(system, batch)
        return
    room_for = int(memory.USABLE * machine.free_memory().size / _BYTES_PER_THREAD)
    threads = max(min(threads, room_for), 1)
    with _linear_algebra().limit(limits=1, user_api="blas"):
        yield from _on_threads(project, all_batches, threads)


def _on_threads(
    project: Callable[[System, Array], T], waiting: Iterable[_Batch], threads: int
) -> Iterator[tuple[int, T]]:
    stopped = threading.Event()
    under_way: deque[tuple[int, Future[T]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            for system, batch in waiting:
                own = system.for_another_thread(stopped.is_set)
                under_way.append((len(batch), pool.submit(project, own, batch)))
                if len(under_way) > threads:
                    sequences, oldest = under_way.popleft()
                    yield sequences, oldest.result()
            for sequences, future in under_way:
                yield sequences, future.result()
        finally:
            stopped.set()
