"""Simulating a scenario's replicates in chunks of consecutive ones, on threads or a cluster."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ibmcarp import defaults
from ibmcarp.engine.chunk import Chunk
from ibmcarp.engine.core.records import NONE, Column, Doubles, Integers
from ibmcarp.engine.core.slots import Slot, slot_named
from ibmcarp.engine.core.steps import Wanted
from ibmcarp.engine.observers import classes
from ibmcarp.engine.observers.census import CENSUS
from ibmcarp.engine.observers.diversity import DIVERSITY, GENOTYPED
from ibmcarp.engine.processes.stable import STABLE_EDGES, STABLE_FISH
from ibmcarp.engine.processes.weather import DRAWS, PARAMETERS
from ibmcarp.engine.program import Program, make_program
from ibmcarp.ensemble.compiling import compile_aside
from ibmcarp.ensemble.environment import draw_environments
from ibmcarp.ensemble.executor import Executor
from ibmcarp.ensemble.jobs import FEWER_FISH, Finished, Job
from ibmcarp.ensemble.memory import BYTES_PER_TALLY, MemoryLedger
from ibmcarp.ensemble.parameters import draw_parameters
from ibmcarp.ensemble.progress import Display, Update
from ibmcarp.ensemble.stable import StableInputs, stable_inputs, start_is_drawn
from ibmcarp.ensemble.workers import run_all
from ibmcarp.errors import RunStopped
from ibmcarp.formats.writing import whole_file
from ibmcarp.scenario import Scenario
from ibmcarp.store.files import part_name
from ibmcarp.store.journal import Journal, digest
from ibmcarp.store.recording import Recording
from ipmref import Model
from ipmref.resolved import resolve
from ipmref.scenario import stable_starts

SIZE_CLASSES = 50

_CHUNKS_PER_THREAD = 16
_FEWER_ROWS = "Ask for fewer replicates or years."

# The memory that one value takes, with the table that is made of it and its copy for Parquet.
_BYTES_PER_DRAW = 80
_BYTES_PER_DIVERSITY = 120


class Replicates:
    """Replicates of a program, with the arrays that the engine reads and fills.

    Attributes:
        outputs: Each has a row for each replicate.
        inputs: These are the same for all replicates.
        draws: The environment, as [replicate, year, column], with one row if all share it. It is
            drawn if left out.
        parameters: The [[uncertain]] numbers, as [replicate, drawn number], likewise.
        parts: The Parquet files that had no folder to go to, by table and first replicate.
    """

    def __init__(
        self,
        scenario: Scenario,
        program: Program,
        replicates: range,
        *,
        seed: int,
        max_fish: int = defaults.MAX_FISH,
        draws: Doubles | None = None,
        parameters: Doubles | None = None,
        memory: MemoryLedger | None = None,
    ) -> None:
        self.scenario = scenario
        self.program = program
        self.replicates = replicates
        self.seed = seed
        self.max_fish = max_fish
        self.memory = memory or MemoryLedger()
        self.outputs: dict[Slot, Column] = {}
        self.inputs: dict[Slot, Column] = {}
        self.parts: dict[str, dict[int, bytes]] = defaultdict(dict)
        if draws is None:
            draws = self._draw_environments()
        self.draws = draws
        if parameters is None:
            parameters = draw_parameters(scenario, seed, replicates)
        self.parameters = parameters
        self._stable: StableInputs | None = None

    def start_as(self, model: Model) -> None:
        """Take any stable start from this model, which is the scenario on another mesh."""
        if stable_starts(model):
            self._stable = stable_inputs(model, self.parameters, self.memory)

    def add_output(self, slot: Slot, shape: Sequence[int], bytes_each: int) -> Column:
        """Return a new output of zeros, as [replicate, *shape].

        `bytes_each` allows for the table that is made of it, and its copy for Parquet.
        """
        size = len(self.replicates) * math.prod(shape)
        what = f"{size:,} values of {slot.name}"
        self.memory.reserve(slot.name, size * bytes_each, what=what, fix=_FEWER_ROWS)
        output = np.zeros((len(self.replicates), *shape), slot.element)
        self.outputs[slot] = output
        return output

    def run(
        self, executor: Executor, label: str = "Individuals", recording: Recording | None = None
    ) -> Self:
        """Fill the outputs: from the journal if it has them, and otherwise by simulating."""
        journal = executor.journal
        batch = ""
        to_do = np.ones(len(self.replicates), np.bool_)
        if journal:
            batch = self._batch_name()
            to_do = self._restore(journal, batch)
        if not to_do.all():
            executor.display.say_once("Resuming: the replicates that were finished are kept.")
        if not to_do.any():
            return self

        if self._stable is None:
            if start_is_drawn(self.scenario):
                executor.display.say_once(
                    "Finding the stable start of each draw of the parameters."
                )
            self.start_as(self.scenario)
        ranges = self._ranges_left(to_do, recording)
        job_of = partial(self._job, recording=recording)

        def keep(job: Job, finished: Finished) -> None:
            if finished.outputs is not job.outputs:  # A cluster's worker fills copies.
                self._fill(job.replicates, finished.outputs)
            self._keep_parts(job.replicates.start, finished.parts, recording)
            if journal:
                by_name = {slot.name: array for slot, array in finished.outputs.items()}
                journal.save(batch, job.replicates, by_name)

        try:
            if executor.cluster:
                with executor.display.bar(label) as update:
                    executor.cluster.run(ranges, job_of, keep, update, executor.display)
            else:
                size = math.ceil(len(self.replicates) / _chunks_wanted(executor))
                jobs = [job_of(chunk) for chunk in _chunks(ranges, size)]
                self._run_on_threads(jobs, keep, executor, label)
        except MemoryError:
            raise RunStopped(f"The run ran out of memory. {FEWER_FISH}") from None
        return self

    def _run_on_threads(
        self,
        jobs: Sequence[Job],
        keep: Callable[[Job, Finished], None],
        executor: Executor,
        label: str,
    ) -> None:
        threads_per_job = max(executor.threads // len(jobs), 1)

        def work(job: Job, report: Update) -> None:
            finished = job.do(self.memory, report, threads_per_job)
            keep(job, finished)

        self.compile(executor.display, executor.threads)
        with executor.display.bar(label) as update:
            run_all(work, jobs, threads=executor.threads, update=update)

    def compile(self, display: Display, threads: int = 1) -> None:
        compile_aside(self.program, display, threads)

    def chunk(self, replicates: range) -> Chunk:
        job = self._job(replicates, recording=None)
        return job.chunk(self.memory)

    def _draw_environments(self) -> Doubles:
        scenario = self.scenario
        if scenario.environment.varies:
            *_, columns = scenario.environment.first_columns(len(scenario.nodes))
            size = _BYTES_PER_DRAW * len(self.replicates) * scenario.years * columns
            self.memory.reserve("draws", size, what="the environment", fix=_FEWER_ROWS)
        return draw_environments(scenario, self.seed, self.replicates)

    # Sharing out the work

    def _ranges_left(self, to_do: NDArray[np.bool_], recording: Recording | None) -> list[range]:
        """Return the replicates that are left, in ranges that are recorded in full or not at all."""
        is_chosen = np.zeros(len(to_do), np.bool_)  # for its histories, if only some are
        if recording and recording.replicates:
            for replicate in recording.replicates:
                is_chosen[replicate - self.replicates.start] = True

        # A range ends where the next replicate differs in either respect.
        differs_from_next = np.diff(to_do) | np.diff(is_chosen)
        inner_ends = np.flatnonzero(differs_from_next) + 1
        ends = [0, *inner_ends.tolist(), len(to_do)]
        return [self.replicates[start:stop] for start, stop in pairwise(ends) if to_do[start]]

    def _job(self, replicates: range, recording: Recording | None) -> Job:
        rows = self._rows_of(replicates)
        inputs = dict(self.inputs)
        inputs[DRAWS] = _own_rows(self.draws, rows)
        inputs[PARAMETERS] = _own_rows(self.parameters, rows)
        if self._stable is None:
            self.start_as(self.scenario)
        if self._stable:
            inputs[STABLE_EDGES] = self._stable.edges
            inputs[STABLE_FISH] = _own_rows(self._stable.running_sums, rows)
        outputs = {slot: array[rows] for slot, array in self.outputs.items()}
        return Job(self.program, self.seed, replicates, self.max_fish, inputs, outputs, recording)

    def _rows_of(self, replicates: range) -> slice:
        first = self.replicates.start
        return slice(replicates.start - first, replicates.stop - first)

    # Keeping finished work

    def _batch_name(self) -> str:
        """Name what decides the outputs, so that a journal can hold many sets of replicates."""
        output_names = [slot.name for slot in self.outputs]
        inputs: list[object] = [array.tolist() for array in self.inputs.values()]
        if self.parameters.size:
            inputs.append(self.parameters)
        return digest(
            self.scenario.to_dict(),
            self.seed,
            self.replicates.start,
            self.replicates.stop,
            output_names,
            self.draws,
            *inputs,
        )

    def _restore(self, journal: Journal, batch: str) -> NDArray[np.bool_]:
        """Fill in the outputs that an earlier try saved, and say which replicates are left."""
        to_do = np.ones(len(self.replicates), np.bool_)
        for replicates, by_name in journal.saved(batch):
            outputs = {slot_named(name): array for name, array in by_name.items()}
            self._fill(replicates, outputs)
            to_do[self._rows_of(replicates)] = False
        return to_do

    def _fill(self, replicates: range, outputs: dict[Slot, Column]) -> None:
        rows = self._rows_of(replicates)
        for slot, array in outputs.items():
            self.outputs[slot][rows] = array

    def _keep_parts(
        self, first_replicate: int, parts: dict[str, bytes], recording: Recording | None
    ) -> None:
        """Keep the Parquet files that a job handed back, in the folder if there is one."""
        for table, content in parts.items():
            if recording and recording.folder:
                path = recording.folder / table / part_name(first_replicate)
                with whole_file(path) as file:
                    file.write(content)
            else:
                self.parts[table][first_replicate] = content


def _own_rows(draws: Doubles, rows: slice) -> Doubles:
    """Return a copy of some replicates' draws. One row stands for all."""
    if len(draws) != 1:
        draws = draws[rows]
    return np.array(draws, order="C")


def _chunks(ranges: Sequence[range], size: int) -> Iterator[range]:
    for replicates in ranges:
        for first in range(0, len(replicates), size):
            yield replicates[first : first + size]


def _chunks_wanted(executor: Executor) -> int:
    """Small chunks keep every thread busy to the end, and an interrupted run loses little."""
    if executor.threads > 1 or executor.journal:
        return executor.threads * _CHUNKS_PER_THREAD
    return 1


def places(chosen: Sequence[int], censuses: int) -> Integers:
    """Return each census's place among the chosen ones, or NONE."""
    found = np.full(censuses, NONE, np.int64)
    found[list(chosen)] = range(len(chosen))
    return found


class Ensemble(Replicates):
    """Replicates from 0 whose `run` fills `tallies[replicate, census, cell]`.

    A cell is one group in one node. At the `measured` censuses, the first replicates' fish are also
    counted into `size_classes[replicate, measured census, cell, size class]`.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        replicates: int,
        seed: int,
        max_fish: int = defaults.MAX_FISH,
        draws: Doubles | None = None,
        parameters: Doubles | None = None,
        measured: Sequence[int] = (),
        wanted: Wanted | None = None,
    ) -> None:
        censuses = scenario.years + 1
        nodes = len(scenario.nodes)
        cells = nodes * len(resolve(scenario).groups)

        # Refuse too large a census before anything is planned or drawn.
        memory = MemoryLedger()
        census_rows = replicates * censuses * cells
        what = f"a census of {census_rows:,} rows"
        memory.reserve(CENSUS.name, BYTES_PER_TALLY * census_rows, what=what, fix=_FEWER_ROWS)

        wanted = replace(wanted or Wanted(), census=True, lengths=bool(measured))
        super().__init__(
            scenario,
            make_program(scenario, wanted),
            range(replicates),
            seed=seed,
            max_fish=max_fish,
            draws=draws,
            parameters=parameters,
            memory=memory,
        )
        self.tallies = self.add_output(CENSUS, (censuses, cells), BYTES_PER_TALLY)

        self.measured = measured
        replicates_measured = min(replicates, defaults.MEASURED_REPLICATES)
        shape = (replicates_measured, len(measured), cells, SIZE_CLASSES)
        self.size_classes = np.zeros(shape, np.int32)
        edges = np.linspace(scenario.length.min, scenario.length.max, SIZE_CLASSES + 1)
        self.outputs[classes.SIZE_CLASSES] = self.size_classes
        self.inputs[classes.MEASURED] = places(measured, censuses)
        self.inputs[classes.CLASS_ENDS] = classes.class_ends(edges)

        if wanted.diversity:
            # Each node, and then all of them together.
            self.add_output(DIVERSITY, (censuses, nodes + 1), _BYTES_PER_DIVERSITY)
            self.inputs[GENOTYPED] = places((), censuses)

    @property
    def counts(self) -> Column:
        """The fish as [replicate, census, node, group]."""
        replicates, censuses, _ = self.tallies.shape
        nodes = len(self.scenario.nodes)
        return self.tallies["count"].reshape(replicates, censuses, nodes, -1)
