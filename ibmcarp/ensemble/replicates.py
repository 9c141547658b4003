"""Simulating a scenario's replicates, in chunks that threads or a cluster take up."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ibmcarp import defaults
from ibmcarp.engine.chunk import Chunk, is_compiled
from ibmcarp.engine.core.records import NONE, Column
from ibmcarp.engine.core.slots import Slot, slot_named
from ibmcarp.engine.core.steps import Wanted
from ibmcarp.engine.observers import classes
from ibmcarp.engine.observers.census import CENSUS
from ibmcarp.engine.observers.diversity import DIVERSITY, GENOTYPED
from ibmcarp.engine.processes.weather import DRAWS
from ibmcarp.engine.program import Program, make_program
from ibmcarp.ensemble.environment import draw_environments
from ibmcarp.ensemble.executor import Executor
from ibmcarp.ensemble.jobs import FEWER_FISH, Finished, Job
from ibmcarp.ensemble.memory import MemoryLedger
from ibmcarp.ensemble.progress import Display, Update
from ibmcarp.ensemble.workers import compile_aside, run_all
from ibmcarp.errors import RunStopped
from ibmcarp.formats.text import whole_file
from ibmcarp.scenario import Scenario
from ibmcarp.store.files import part_name
from ibmcarp.store.journal import digest
from ibmcarp.store.recording import Recording
from ipmref.resolved import resolve

SIZE_CLASSES = 50

_MOST_MEASURED = 50  # replicates
_CHUNKS_PER_THREAD = 16
_CHUNKS_PER_WORKER = 4
_FEWER_ROWS = "Ask for fewer replicates or years."


class Replicates:
    """Replicates of a program. `rows` has the outputs, with a row for each, and `shared` the inputs.

    `draws` is [replicate, year, column], with one row if all share it. It is drawn if left out.
    """

    def __init__(
        self,
        scenario: Scenario,
        program: Program,
        replicates: range,
        *,
        seed: int,
        max_fish: int = defaults.MAX_FISH,
        draws: Column | None = None,
        memory: MemoryLedger | None = None,
    ) -> None:
        self.scenario = scenario
        self.program = program
        self.replicates = replicates
        self.seed = seed
        self.max_fish = max_fish
        self.memory = memory or MemoryLedger()
        self.rows: dict[Slot, Column] = {}
        self.shared: dict[Slot, Column] = {}
        self.parts: dict[str, dict[int, bytes]] = defaultdict(dict)  # streamed, without a folder
        if draws is None:
            size = (
                len(replicates)
                * scenario.years
                * scenario.environment.first_columns(len(scenario.nodes))[-1]
            )
            self.memory.reserve(
                "draws",
                80 * size * scenario.environment.varies,
                what="the environment",
                fix=_FEWER_ROWS,
            )
        self.draws = draw_environments(scenario, seed, replicates) if draws is None else draws

    def add_output(self, slot: Slot, shape: Sequence[int], bytes_each: int) -> Column:
        """`bytes_each` allows for the table that is made of it, and its copy for Parquet."""
        size = len(self.replicates) * math.prod(shape)
        what = f"{size:,} values of {slot.name}"
        self.memory.reserve(slot.name, size * bytes_each, what=what, fix=_FEWER_ROWS)
        self.rows[slot] = np.zeros((len(self.replicates), *shape), slot.element)
        return self.rows[slot]

    def run(
        self, executor: Executor, label: str = "Individuals", recording: Recording | None = None
    ) -> Self:
        batch = self._name() if executor.journal else ""
        left = np.ones(len(self.replicates), np.bool_)
        for done, outputs in executor.journal.saved(batch) if executor.journal else ():
            left[self._rows_of(done)] = False
            self._fill(done, {slot_named(name): array for name, array in outputs.items()})
        if not left.all():
            executor.display.say_once("Resuming: the replicates that were finished are kept.")
        if not left.any():
            return self

        def keep(job: Job, finished: Finished) -> None:
            if finished.outputs is not job.outputs:
                self._fill(job.replicates, finished.outputs)
            for name, content in finished.parts.items():
                if recording and recording.folder:
                    with whole_file(
                        recording.folder / name / part_name(job.replicates.start)
                    ) as file:
                        file.write(content)
                else:
                    self.parts[name][job.replicates.start] = content
            if executor.journal:
                named = {slot.name: array for slot, array in finished.outputs.items()}
                executor.journal.save(batch, job.replicates, named)

        def work(job: Job, report: Update) -> None:
            keep(job, job.do(self.memory, report, max(executor.threads // len(jobs), 1)))

        jobs = [self._job(part, recording) for part in self._split(executor, left, recording)]
        if not executor.cluster:
            self.compile(executor.display)
        with executor.display.bar(label) as update:
            try:
                if executor.cluster:
                    executor.cluster.run(jobs, keep, update, executor.display)
                else:
                    run_all(work, jobs, threads=executor.threads, update=update)
            except MemoryError:
                raise RunStopped(f"The run ran out of memory. {FEWER_FISH}") from None
        return self

    def compile(self, display: Display) -> None:
        if not is_compiled(self.program):
            compile_aside(lambda: self.chunk(self.replicates[:0]), display)

    def chunk(self, replicates: range) -> Chunk:
        return self._job(replicates, None).chunk(self.memory)

    def _name(self) -> str:
        """Name what decides the outputs, so that a journal can hold many sets of replicates."""
        about = (
            self.scenario.to_dict(),
            self.seed,
            self.replicates.start,
            self.replicates.stop,
            [slot.name for slot in self.rows],
        )
        return digest(*about, self.draws, *(array.tolist() for array in self.shared.values()))

    def _rows_of(self, replicates: range) -> slice:
        return slice(
            replicates.start - self.replicates.start, replicates.stop - self.replicates.start
        )

    def _fill(self, replicates: range, outputs: dict[Slot, Column]) -> None:
        for name, array in outputs.items():
            self.rows[name][self._rows_of(replicates)] = array

    def _job(self, replicates: range, recording: Recording | None) -> Job:
        rows = self._rows_of(replicates)
        draws = self.draws
        inputs = self.shared | {
            DRAWS: np.array(draws if len(draws) == 1 else draws[rows], order="C")
        }
        outputs = {name: array[rows] for name, array in self.rows.items()}
        return Job(self.program, self.seed, replicates, self.max_fish, inputs, outputs, recording)

    def _split(self, executor: Executor, left: Column, recording: Recording | None) -> list[range]:
        """Return chunks of the replicates that are left, each recorded in full or not at all."""
        chunks = (
            executor.threads * _CHUNKS_PER_THREAD if executor.threads > 1 or executor.journal else 1
        )
        chunks = (
            max(executor.cluster.threads, 4) * _CHUNKS_PER_WORKER if executor.cluster else chunks
        )
        size = -(-len(left) // chunks)
        kind = left.astype(np.int8)
        if recording and recording.replicates:
            kind[[replicate - self.replicates.start for replicate in recording.replicates]] *= 2
        ends = [0, *(np.flatnonzero(np.diff(kind)) + 1).tolist(), len(kind)]
        stretches = [self.replicates[a:b] for a, b in zip(ends, ends[1:], strict=False) if kind[a]]  # noqa: RUF007
        return [part[i : i + size] for part in stretches for i in range(0, len(part), size)]


def places(chosen: Sequence[int], censuses: int) -> Column:
    """Return each census's place among the chosen ones, or NONE."""
    found = np.full(censuses, NONE, np.int64)
    found[list(chosen)] = range(len(chosen))
    return found


class Ensemble(Replicates):
    """Replicates from 0 whose `run` fills `tallies[replicate, census, node and group]`.

    At the `measured` censuses, the first replicates' fish are also counted into `size_classes`.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        replicates: int,
        measured: Sequence[int] = (),
        wanted: Wanted | None = None,
        **options: Any,
    ) -> None:
        censuses = scenario.years + 1
        cells = len(scenario.nodes) * len(resolve(scenario).groups)
        memory = MemoryLedger()
        rows = replicates * censuses * cells
        memory.reserve("census", 150 * rows, what=f"a census of {rows:,} rows", fix=_FEWER_ROWS)
        wanted = replace(wanted or Wanted(), census=True, lengths=bool(measured))
        program = make_program(scenario, wanted)
        super().__init__(scenario, program, range(replicates), memory=memory, **options)
        self.measured, self.tallies = (
            measured,
            self.add_output(CENSUS, (censuses, cells), 150),
        )
        sampled = min(replicates, _MOST_MEASURED), len(measured), cells, SIZE_CLASSES
        self.rows[classes.SIZE_CLASSES] = self.size_classes = np.zeros(sampled, np.int32)
        self.shared[classes.MEASURED] = places(measured, censuses)
        edges = np.linspace(scenario.length.min, scenario.length.max, SIZE_CLASSES + 1)
        self.shared[classes.CLASS_ENDS] = classes.class_ends(edges)
        if wanted.diversity:
            self.add_output(DIVERSITY, (censuses, len(scenario.nodes) + 1), 120)
            self.shared[GENOTYPED] = places((), censuses)

    @property
    def counts(self) -> Column:
        """The fish as [replicate, census, node, group]."""
        return self.tallies["count"].reshape(*self.tallies.shape[:2], len(self.scenario.nodes), -1)
