"""A chunk of replicates as a piece of work, which a thread or a cluster's worker can do."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

from ibmcarp.engine.chunk import Chunk, Limits
from ibmcarp.engine.core.records import Column
from ibmcarp.engine.core.slots import Slot
from ibmcarp.engine.observers.histories import RECORDED_YEARS
from ibmcarp.engine.program import Program
from ibmcarp.ensemble.memory import MemoryLedger
from ibmcarp.ensemble.progress import Update
from ibmcarp.store.recording import Recording

FISH_PER_CALL = 20_000_000  # a few hundredths of a second, between looks for Ctrl-C
FEWER_FISH = "Check the scenario's density effect and counts, or use fewer --threads."
_FEWER_RECORDS = (
    "Have them written straight to a folder, with --out and on a cluster --shared-disk, or keep "
    "fewer, with --history-years or --history-replicates."
)
_MORE_MEMORY = "Check the scenario's density effect and counts, or give each worker more memory."


class Finished(NamedTuple):
    outputs: dict[Slot, Column]
    parts: dict[str, bytes]  # the Parquet files that had no folder to go to


class Job(NamedTuple):
    program: Program
    seed: int
    replicates: range
    max_fish: int
    inputs: dict[Slot, Column]
    outputs: dict[Slot, Column]  # filled in place
    recording: Recording | None = None
    worker: str = ""  # the address of the cluster's worker that has it

    @property
    def _holder(self) -> object:
        """Its name in the ledger of memory. A worker can have the same replicates of several variants."""
        return id(self) if self.worker else self.replicates

    def chunk(self, memory: MemoryLedger) -> Chunk:
        """Return the engine, ready to simulate these replicates."""
        fix = _MORE_MEMORY if self.worker else FEWER_FISH
        reserve = partial(memory.reserve, self._holder, what="its living fish", fix=fix)
        given = self.inputs | self.outputs
        if self.recording and self.recording.covers(self.replicates.start):
            given[RECORDED_YEARS] = self.recording.years
        limits = Limits(self.max_fish, reserve)
        return Chunk(self.program, self.seed, self.replicates, given, limits)

    def do(self, memory: MemoryLedger, report: Update, threads: int = 1) -> Finished:
        """Simulate the replicates. `report` is told the share done, and raises to stop the job."""
        parts: dict[str, bytes] = {}
        with ExitStack() as stack:
            stack.callback(memory.release, self._holder)
            chunk = self.chunk(memory)
            if threads > 1:
                other_threads = stack.enter_context(ThreadPoolExecutor(threads - 1))
                chunk.share_tiles(other_threads, threads)
            write = None
            if self.recording:
                holder = ("parts", self._holder)
                stack.callback(memory.release, holder)
                reserve = partial(
                    memory.reserve, holder, what="its records of fish", fix=_FEWER_RECORDS
                )
                part = self.recording.part(self.replicates.start, parts, reserve)
                write = stack.enter_context(part)

            while not chunk.done:
                chunk.advance(FISH_PER_CALL)
                if write and (chunk.logs_are_full or chunk.done):
                    report_again = partial(report, chunk.share_done)  # Writing can be stopped too.
                    write(chunk.take_logs(), report_again)
                report(chunk.share_done)
        return Finished(self.outputs, parts)
