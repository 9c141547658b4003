"""Simulating a scenario's replicates, in chunks that threads take up."""

from contextlib import ExitStack
from functools import partial
from itertools import groupby

import numpy as np

from ibmcarp.engine.chunk import Chunk, Limits
from ibmcarp.engine.layout import TALLY, Column
from ibmcarp.engine.plan import make_plan
from ibmcarp.runs.environment import draw_recruitment
from ibmcarp.runs.histories import Recording
from ibmcarp.runs.memory import MemoryLedger
from ibmcarp.runs.progress import Display, Update
from ibmcarp.runs.workers import compile_aside, run_all
from ibmcarp.scenario import Scenario

_FISH_PER_CALL = 20_000_000  # a few hundredths of a second, between looks for Ctrl-C
_CHUNKS_PER_THREAD = 16
_BYTES_PER_CENSUS_ROW = 150  # the tallies, the DataFrame and its copy for Parquet


class Ensemble:
    """A run's replicates. `run` fills `tallies[replicate, census, node and group]`."""

    def __init__(self, scenario: Scenario, *, replicates: int, seed: int, max_fish: int) -> None:
        self.seed, self.max_fish = seed, max_fish
        self.plan = make_plan(scenario)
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
        self.recruitment = draw_recruitment(scenario, seed, range(replicates))

    def run(self, *, threads: int, display: Display, recording: Recording | None = None) -> None:
        compile_aside(lambda: self.chunk(range(0)), display)
        with display.bar("Individuals") as update:
            jobs = self._split(threads, recording)
            run_all(partial(self._work, recording), jobs, threads=threads, update=update)

    def chunk(self, replicates: range, recorded_years: Column | None = None) -> Chunk:
        rows = slice(replicates.start, replicates.stop)
        reserve = partial(
            self.memory.reserve,
            replicates,
            what="its living fish",
            fix="Check the scenario's density effect and counts, or use fewer --threads.",
        )
        return Chunk(
            self.plan,
            self.seed,
            replicates,
            recruitment=None if self.recruitment is None else self.recruitment[rows],
            census=self.tallies[rows],
            limits=Limits(self.max_fish, reserve),
            recorded_years=recorded_years,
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
                chunk = self.chunk(replicates, recording.years)
                write = stack.enter_context(recording.part(replicates.start))
            else:
                chunk, write = self.chunk(replicates), None
            while not chunk.done:
                chunk.advance(_FISH_PER_CALL)
                if write and (chunk.logs_are_full or chunk.done):
                    write(*chunk.take_logs(), partial(report, chunk.share_done))
                report(chunk.share_done)
