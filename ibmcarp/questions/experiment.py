"""The options that the analyses share, and running either engine under them.

One seed gives every alternative the same environments and parameters, and as far as can be the same fish.
"""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TypedDict, TypeVar

import numpy as np
import pandas as pd

from ibmcarp import defaults, options
from ibmcarp.engine.core.steps import Wanted
from ibmcarp.engine.observers.counting import COUNTED
from ibmcarp.engine.program import make_program
from ibmcarp.ensemble.cluster import connected
from ibmcarp.ensemble.environment import draw_environments
from ibmcarp.ensemble.executor import Executor
from ibmcarp.ensemble.memory import MemoryLedger
from ibmcarp.ensemble.parameters import draw_parameters
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.projecting import for_each_batch
from ibmcarp.ensemble.replicates import Replicates
from ibmcarp.errors import InputError, WrongType, warn_of
from ibmcarp.formats.swaps import names_files
from ibmcarp.questions.counting import Counted
from ibmcarp.questions.counts import Counts, together
from ibmcarp.questions.programme import Programme, Recorder, Series, expected_programme, joined
from ibmcarp.questions.variants import Notes, changed, in_the_variant
from ibmcarp.results import Destination, Publisher, Result, new_result
from ibmcarp.scenario import Scenario, require_scenario
from ibmcarp.store.files import MOST_REPLICATES
from ipmref import Model
from ipmref.internal import System, mean_draws, smoothed
from ipmref.notes import splits_measured_fish
from ipmref.resolved import Jump, jumps_moved_by
from ipmref.scenario import Array, suggest

T = TypeVar("T")

ENGINES = ("individuals", "ipm")
_POOLED = (
    "Estimates are pooled over the draws of the uncertain parameters. Their intervals are simulation "
    "error alone, and leave out how far the draws differ."
)
_COUNTS_PER_BATCH = 20_000_000  # The counts by node are held for one batch of replicates at a time.
_BYTES_PER_TOTAL = 60


class Common(TypedDict, total=False):
    """The options of every analysis.

    of: "females" (fertile ones), "all", "wild", "released" or a group.
    above: Count only fish longer than this.
    nodes: Count only fish in these nodes.
    mean_environment: Hold the environment at its mean, in place of drawing it.

    The others are those of `simulate`.
    """

    of: str
    above: float | None
    nodes: str | Iterable[str] | None
    mean_environment: bool
    seed: int | None
    threads: int | None
    max_fish: float
    out: str | os.PathLike[str] | None
    force: bool
    progress: bool


class Experiment:
    """One analysis of a scenario: its checked options, its runs of either engine and its notes.

    A variant is the scenario with some changes. `of` is what is counted unless `common` says.
    """

    def __init__(
        self,
        command: str,
        scenario: Scenario,
        common: Common,
        *,
        of: str = "females",
        resume: bool = False,
    ) -> None:
        known_options = Common.__annotations__
        for name in common:
            if name not in known_options:
                suggestion = suggest(name, known_options)
                raise WrongType(
                    f'{command}() has no option "{name}". {suggestion} Its own options are in help(ibmcarp.{command}).'
                )
        self.command = command
        self.scenario = require_scenario(scenario)
        self._destination = Destination(common.get("out"), bool(common.get("force")), resume)
        self.counted = Counted.checked(
            common.get("of", of), common.get("above"), common.get("nodes")
        )
        self.counted.require_in(self.scenario)
        self.mean_environment = bool(common.get("mean_environment"))
        self.seed = self._destination.seed(common.get("seed"))
        self.threads = options.threads_or_all(common.get("threads"))
        self.max_fish = options.fish_limit(common.get("max_fish", defaults.MAX_FISH), self.scenario)
        self.display = Display(bool(common.get("progress")))
        self.executor = Executor(self.threads, self.display)
        self.readings: list[str] = []  # of the command's own tables
        self.compared: list[Scenario] = []  # the variants, once they are known
        self.year = 0  # whose rules lambda is for, as the user calls it. 0 is any start.
        self.discount = 0.0  # on each year's cost
        self._notes = Notes(self.scenario)
        self._draws_parameters = bool(self.scenario.uncertain)  # in any of the variants
        self._jumps: set[Jump] = set()  # that the keys move, in the IPM
        warn_of(self._notes.of_the_scenario)

    @property
    def what(self) -> str:
        """The fish that are counted, in words."""
        return self.counted.words(self.scenario)

    # The result

    def finished(self, **own_settings: object) -> Result | None:
        """Make the run one that can be resumed, and return its result if it has one already."""
        settings = self._with_common(own_settings)
        return self._destination.finished(self.command, self.scenario, self.seed, settings)

    @contextmanager
    def publishing(self, scheduler: object = None) -> Iterator[Publisher]:
        """Connect to any cluster and claim the folder, for the runs that follow."""
        with (
            connected(scheduler, shared_disk=False) as cluster,
            self._destination.publishing() as publish,
        ):
            self.executor = replace(self.executor, cluster=cluster, journal=publish.journal)
            yield publish

    def result(
        self, tables: dict[str, pd.DataFrame], summary: Sequence[str], **own_settings: object
    ) -> Result:
        """The notes go after the summary's first paragraph, which is its headline."""
        settings = self._with_common(own_settings)
        settings["threads"] = self.threads
        settings["max_fish"] = self.max_fish

        headline, *rest = summary
        can_vary = self.scenario.environment.varies or self.command == "sweep"
        if self.mean_environment and can_vary:
            headline = f"{headline.removesuffix('.')}, with the environment held at its mean."
        paragraphs = [headline]
        for note in self._notes.for_the_summary():
            paragraphs.append(f"Note: {note}")
        paragraphs += rest
        if self._draws_parameters and self.command in ("sweep", "solve", "recovery", "rare"):
            paragraphs.append(_POOLED)
        return new_result(
            self.command,
            self.scenario,
            self.seed,
            settings,
            tables,
            paragraphs,
            readings=self.readings,
        )

    def _with_common(self, own_settings: Mapping[str, object]) -> dict[str, object]:
        """Return a command's own settings, and then the common ones that decide its answer."""
        return {
            **own_settings,
            "of": self.counted.of,
            "above": self.counted.above,
            "nodes": self.counted.nodes,
            "mean_environment": self.mean_environment,
        }

    # Variants and notes

    def variant(self, name: str, changes: Mapping[str, object]) -> Scenario:
        """Return the scenario with some changes, if it still has the fish that are counted."""
        with in_the_variant(name):
            scenario = changed(self.scenario, changes, self.counted)
            if names_files(changes):
                self.readings += scenario.readings
            self._notes.mind_the_start(scenario, changes)
        return scenario

    def take_notes(self, variants: Mapping[str, Scenario]) -> None:
        """Warn of the variants' own notes before they are run, and keep them for the summary."""
        self._notes.take(variants)
        self.compared = list(variants.values())
        self._draws_parameters = any(variant.uncertain for variant in variants.values())

    def remark(self, text: str) -> None:
        """Keep a note on the method for the summary."""
        self._notes.remark(text)

    def average_steps(self, keys: Iterable[str], engine: str) -> None:
        """Have the IPM average step curves over each cell, if one of the keys is a threshold.

        On a mesh, moving a step's threshold does nothing until it passes a point, and then much.
        """
        if engine != "ipm":
            return
        self._jumps = jumps_moved_by(self.scenario, keys)
        if Jump.at_a_bound in self._jumps and self.scenario.mesh.rule != "cell":
            self.remark(
                'The IPM took mesh.rule = "cell", so that it answers smoothly to the bound of a law.'
            )
        if Jump.by_length in self._jumps:
            self.remark(
                "Step curves were averaged over each cell of the mesh, so that the IPM answers "
                "smoothly to a threshold. `project` reads them at the mesh points."
            )

    def for_the_ipm(self, scenario: Scenario) -> Model:
        return smoothed(scenario, self._jumps)

    # Running the engines

    def varies(self, scenario: Scenario) -> bool:
        """Say whether the replicates differ in their environment."""
        return scenario.environment.varies and not self.mean_environment

    def is_exact(self, scenario: Scenario, engine: str) -> bool:
        return engine == "ipm" and not (self.varies(scenario) or scenario.uncertain)

    def environments(self, scenario: Scenario, replicates: range) -> Array:
        """Return draws[replicate, year, column], with one row for all if it does not vary."""
        if self.varies(scenario):
            return draw_environments(scenario, self.seed, replicates, variant_of=self.scenario)
        draws = mean_draws(scenario)
        return draws[np.newaxis]

    def parameters(self, scenario: Scenario, replicates: range) -> Array:
        """Return the uncertain numbers as [replicate, drawn number], or one empty row."""
        return draw_parameters(scenario, self.seed, replicates, variant_of=self.scenario)

    def totals(
        self, scenario: Scenario, engine: str, replicates: int, *, of: str | None = None
    ) -> Array:
        """Return the count as [replicate, census]. The IPM has one row if nothing varies."""
        counted = self.counted
        if of is not None:
            counted = replace(counted, of=of)
        if engine == "ipm":
            return self.ipm(scenario, range(replicates), counted)
        return self.individuals(scenario, range(replicates), counted=counted).totals

    def individuals(
        self,
        scenario: Scenario,
        replicates: range,
        *,
        counted: Counted | None = None,
        ceiling: int | None = None,
        draws: Array | None = None,
        parameters: Array | None = None,
        series: Collection[Series] = (),
        bar: bool = False,
    ) -> Counts:
        """Simulate the fish and count them at each census. `bar` shows the progress of this run."""
        counted = counted or self.counted
        censuses = scenario.years + 1
        nodes = len(scenario.nodes)
        MemoryLedger().reserve(
            "counts",
            _BYTES_PER_TOTAL * replicates.stop * censuses,
            what=f"{replicates.stop:,} replicates",
            fix="Ask for fewer.",
        )
        recorder = Recorder(scenario, series, counted.in_nodes(scenario))
        wanted = recorder.added_to(Wanted(count=True, origins=counted.by_origin))
        program = make_program(scenario, wanted)
        executor = self.executor
        if not bar:
            executor = replace(executor, display=self.display.without_bars())

        batch_size = max(1, _COUNTS_PER_BATCH // (censuses * (nodes + recorder.values_per_census)))
        parts = []
        for start in range(0, len(replicates), batch_size):
            rows = slice(start, start + batch_size)
            batch = replicates[rows]
            if draws is None:
                batch_draws = self.environments(scenario, batch)
            else:
                batch_draws = draws[rows]
            if parameters is None:
                batch_parameters = self.parameters(scenario, batch)
            else:
                batch_parameters = parameters[rows]
            run = Replicates(
                scenario,
                program,
                batch,
                seed=self.seed,
                max_fish=self.max_fish,
                draws=batch_draws,
                parameters=batch_parameters,
            )
            counts = np.zeros((len(batch), censuses, nodes), np.int64)
            run.inputs.update(counted.query(scenario, ceiling, to_the_end=bool(series)))
            run.outputs[COUNTED] = counts
            recorder.prepare(run)
            run.run(executor)
            totals = counts.sum(axis=2, dtype=np.float64)
            parts.append(Counts(totals, (counts > 0).sum(axis=0), recorder.read(run)))
        return together(parts)

    def ipm(self, scenario: Scenario, replicates: range, counted: Counted | None = None) -> Array:
        """Return the expected count under some replicates' draws, as [replicate or 1, census]."""
        counted = counted or self.counted
        above = self.counted.above
        if above is not None and splits_measured_fish(scenario, above):
            self.remark(
                f"Some stocked fish have lengths within a cell of {above:g}. Until they "
                "grow, the IPM counts a part of each."
            )
        return np.concatenate(self._of_each_draw(scenario, replicates, counted.expected))

    def ipm_programme(self, scenario: Scenario, replicates: range) -> Programme:
        expected = partial(expected_programme, in_nodes=self.counted.in_nodes(scenario))
        return joined(self._of_each_draw(scenario, replicates, expected))

    def _of_each_draw(
        self, scenario: Scenario, replicates: range, project: Callable[[System, Array], T]
    ) -> list[T]:
        environments = self.environments(scenario, replicates)
        parameters = self.parameters(scenario, replicates)
        by_batch = for_each_batch(
            project, scenario, environments, parameters, self.threads, remeshed=self.for_the_ipm
        )
        return list(by_batch)


def engines(engine: str, *, both: bool = False) -> tuple[str, ...]:
    """Return the engines that `engine` asks for. `both` says whether it may be "both"."""
    choices = list(ENGINES)
    if both:
        choices.append("both")
    if engine not in choices:
        raise InputError(f'engine is "{engine}". {suggest(engine, choices)}')
    if engine == "both":
        return ENGINES
    return (engine,)


def replicate_count(replicates: int) -> int:
    return options.whole("replicates", replicates, 1, MOST_REPLICATES)
