"""Simulating a scenario's replicates, in chunks that threads take up."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from itertools import groupby
from typing import Any, Self

import numpy as np

from ibmcarp import defaults
from ibmcarp.engine.chunk import Chunk, Limits
from ibmcarp.engine.layout import NONE, TALLY, Column, Plan, Process
from ibmcarp.engine.plan import make_plan
from ibmcarp.errors import RunStopped
from ibmcarp.runs.environment import draw_recruitment
from ibmcarp.runs.histories import Recording
from ibmcarp.runs.memory import MemoryLedger
from ibmcarp.runs.progress import Display, Update
from ibmcarp.runs.workers import compile_aside, run_all
from ibmcarp.scenario import Scenario

SIZE_CLASSES = 50

_MOST_MEASURED = 50  # replicates
FISH_PER_CALL = 20_000_000  # a few hundredths of a second, between looks for Ctrl-C
_FEWER_FISH = "Check the scenario's density effect and counts, or use fewer --threads."
_CHUNKS_PER_THREAD = 16
_BYTES_PER_CENSUS_ROW = 150  # the tallies, the DataFrame and its copy for Parquet


class Replicates:
    """Replicates of a plan. `rows` has the outputs with a row for each, and `shared` the others.

    `recruitment` is [replicate, year], or [year] for all of them, and is drawn if left out.
    """

    def __init__(
        self,
        scenario: Scenario,
        plan: Plan,
        replicates: range,
        *,
        seed: int,
        max_fish: int = defaults.MAX_FISH,
        recruitment: Column | None = None,
        memory: MemoryLedger | None = None,
    ) -> None:
        self.scenario, self.plan, self.replicates = scenario, plan, replicates
        self.seed, self.max_fish, self.memory = seed, max_fish, memory or MemoryLedger()
        self.rows: dict[str, Column] = {}
        self.shared: dict[str, Column] = {}
        if recruitment is None:
            self.recruitment = draw_recruitment(scenario, seed, replicates)
        else:
            self.recruitment = np.broadcast_to(
                recruitment, (len(replicates), scenario.years)
            ).copy()
        if self.recruitment is not None:
            self.rows["recruitment"] = self.recruitment

    def run(
        self,
        *,
        threads: int,
        display: Display,
        label: str = "Individuals",
        recording: Recording | None = None,
    ) -> Self:
        self.compile(display)
        with display.bar(label) as update:
            jobs = self._split(threads, recording)
            try:
                run_all(partial(self._work, recording), jobs, threads=threads, update=update)
            except MemoryError:
                raise RunStopped(f"The run ran out of memory. {_FEWER_FISH}") from None
        return self

    def compile(self, display: Display) -> None:
        compile_aside(lambda: self.chunk(self.replicates[:0]), display)

    def chunk(self, replicates: range, **wanted: Column) -> Chunk:
        rows = slice(
            replicates.start - self.replicates.start, replicates.stop - self.replicates.start
        )
        reserve = partial(
            self.memory.reserve,
            replicates,
            what="its living fish",
            fix=_FEWER_FISH,
        )
        wanted |= self.shared | {name: array[rows] for name, array in self.rows.items()}
        return Chunk(
            self.plan, self.seed, replicates, limits=Limits(self.max_fish, reserve), **wanted
        )

    def _split(self, threads: int, recording: Recording | None) -> list[range]:
        """Return chunks of replicates that are each recorded in full or not at all."""
        everyone = self.replicates
        size = -(-len(everyone) // (threads * _CHUNKS_PER_THREAD if threads > 1 else 1))
        stretches = [everyone]
        if recording:
            groups = (list(group) for _, group in groupby(everyone, recording.covers))
            stretches = [range(group[0], group[-1] + 1) for group in groups]
        return [part[i : i + size] for part in stretches for i in range(0, len(part), size)]

    def _work(self, recording: Recording | None, replicates: range, report: Update) -> None:
        with ExitStack() as stack:
            stack.callback(self.memory.release, replicates)
            if recording and recording.covers(replicates.start):
                chunk = self.chunk(replicates, recorded_years=recording.years)
                write = stack.enter_context(recording.part(replicates.start))
            else:
                chunk, write = self.chunk(replicates), None
            while not chunk.done:
                chunk.advance(FISH_PER_CALL)
                if write and (chunk.logs_are_full or chunk.done):
                    write(*chunk.take_logs(), partial(report, chunk.share_done))
                report(chunk.share_done)


class Ensemble(Replicates):
    """Replicates from 0 whose `run` fills `tallies[replicate, census, node and group]`.

    At the `measured` censuses, the first replicates' fish are also counted into `size_classes`.
    """

    def __init__(
        self, scenario: Scenario, *, replicates: int, measured: Sequence[int] = (), **options: Any
    ) -> None:
        plan = make_plan(scenario, (Process.CENSUS, *[Process.MEASURE] * bool(measured)))
        shape, memory = (replicates, scenario.years + 1, len(plan.census_runs)), MemoryLedger()
        rows = shape[0] * shape[1] * shape[2]
        memory.reserve(
            "census",
            rows * _BYTES_PER_CENSUS_ROW,
            what=f"a census of {rows:,} rows",
            fix="Ask for fewer replicates or years.",
        )
        super().__init__(scenario, plan, range(replicates), memory=memory, **options)
        self.measured, self.tallies = measured, np.zeros(shape, TALLY)
        sampled = min(replicates, _MOST_MEASURED)
        self.size_classes = np.zeros((sampled, len(measured), shape[2], SIZE_CLASSES), np.int32)
        self.rows |= {"census": self.tallies, "size_classes": self.size_classes}
        self.shared["measured"] = np.full(shape[1], NONE, np.int64)
        self.shared["measured"][list(measured)] = range(len(measured))

    @property
    def counts(self) -> Column:
        """The fish as [replicate, census, node, group]."""
        return self.tallies["count"].reshape(*self.tallies.shape[:2], len(self.scenario.nodes), -1)
