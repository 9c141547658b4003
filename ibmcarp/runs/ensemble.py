"""Simulating a scenario's replicates, in chunks that threads take up."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from itertools import groupby
from typing import Self

import numpy as np

from ibmcarp import defaults
from ibmcarp.engine.chunk import Chunk, Limits
from ibmcarp.engine.layout import NONE, TALLY, Column, Process
from ibmcarp.engine.plan import make_plan
from ibmcarp.runs.environment import draw_recruitment
from ibmcarp.runs.histories import Recording
from ibmcarp.runs.memory import MemoryLedger
from ibmcarp.runs.progress import Display, Update
from ibmcarp.runs.workers import compile_aside, run_all
from ibmcarp.scenario import Scenario

SIZE_CLASSES = 50

_FISH_PER_CALL = 20_000_000  # a few hundredths of a second, between looks for Ctrl-C
_CHUNKS_PER_THREAD = 16
_BYTES_PER_CENSUS_ROW = 150  # the tallies, the DataFrame and its copy for Parquet


class Ensemble:
    """A run's replicates. `run` fills `tallies[replicate, census, node and group]`.

    `recruitment` is [replicate, year], or [year] for all of them, and is drawn if left out.
    At the `measured` censuses, fish are also counted into `size_classes`.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        replicates: int,
        seed: int,
        max_fish: int = defaults.MAX_FISH,
        recruitment: Column | None = None,
        measured: Sequence[int] = (),
    ) -> None:
        self.scenario, self.seed, self.max_fish = scenario, seed, max_fish
        self.plan = make_plan(scenario, (Process.MEASURE,) if measured else ())
        self.memory = MemoryLedger()
        shape = (replicates, scenario.years + 1, len(self.plan.census_runs))
        rows = shape[0] * shape[1] * shape[2]
        self.memory.reserve(
            "census",
            rows * _BYTES_PER_CENSUS_ROW,
            what=f"a census of {rows:,} rows",
            fix="Ask for fewer replicates or years.",
        )
        self.tallies = np.zeros(shape, TALLY)
        self.size_classes = np.zeros((replicates, len(measured), shape[2], SIZE_CLASSES), np.int32)
        self._measured = np.full(shape[1], NONE, np.int64)
        self._measured[list(measured)] = range(len(measured))
        if recruitment is None:
            self.recruitment = draw_recruitment(scenario, seed, range(replicates))
        else:
            self.recruitment = np.broadcast_to(recruitment, (replicates, scenario.years)).copy()

    @property
    def counts(self) -> Column:
        """The fish as [replicate, census, node, group]."""
        return self.tallies["count"].reshape(*self.tallies.shape[:2], len(self.scenario.nodes), -1)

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
            run_all(partial(self._work, recording), jobs, threads=threads, update=update)
        return self

    def compile(self, display: Display) -> None:
        compile_aside(lambda: self.chunk(range(0)), display)

    def chunk(self, replicates: range, **wanted: Column) -> Chunk:
        rows = slice(replicates.start, replicates.stop)
        reserve = partial(
            self.memory.reserve,
            replicates,
            what="its living fish",
            fix="Check the scenario's density effect and counts, or use fewer --threads.",
        )
        if self.recruitment is not None:
            wanted["recruitment"] = self.recruitment[rows]
        return Chunk(
            self.plan,
            self.seed,
            replicates,
            limits=Limits(self.max_fish, reserve),
            census=self.tallies[rows],
            measured=self._measured,
            size_classes=self.size_classes[rows],
            **wanted,
        )

    def _split(self, threads: int, recording: Recording | None) -> list[range]:
        """Return chunks of replicates that are each recorded in full or not at all."""
        everyone = range(len(self.tallies))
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
                chunk.advance(_FISH_PER_CALL)
                if write and (chunk.logs_are_full or chunk.done):
                    write(*chunk.take_logs(), partial(report, chunk.share_done))
                report(chunk.share_done)
