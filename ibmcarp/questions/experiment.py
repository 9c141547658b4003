"""The options that the analyses share, and running either engine under them.

One seed gives every alternative the same environments, and as far as can be the same fish.
"""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from ibmcarp import defaults, options
from ibmcarp.checking.trajectory import reference
from ibmcarp.engine.core.records import Column
from ibmcarp.engine.core.steps import Wanted
from ibmcarp.engine.observers.counting import COUNTED
from ibmcarp.engine.program import make_program
from ibmcarp.ensemble.cluster import connected
from ibmcarp.ensemble.environment import draw_environments
from ibmcarp.ensemble.executor import Executor
from ibmcarp.ensemble.memory import MemoryLedger
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.replicates import Replicates
from ibmcarp.errors import InputError, RunStopped, WrongType, warn_of
from ibmcarp.questions.counting import Counted
from ibmcarp.results import Destination, Publisher, Result
from ibmcarp.scenario import Scenario, require_scenario
from ibmcarp.words import listed
from ipmref import ScenarioError
from ipmref.internal import mean_draws
from ipmref.notes import splits_measured_fish
from ipmref.scenario import CURVE_KEYS, Array, parse_key, suggest

ENGINES = ("individuals", "ipm")
_MOST_NOTES = 10
_COUNTS_PER_BATCH = 20_000_000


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


class Counts(NamedTuple):
    totals: Array  # [replicate, census]
    occupied: Column  # [census, node]: the replicates with any counted fish there


class Experiment:
    def __init__(
        self,
        command: str,
        scenario: Scenario,
        common: Common,
        *,
        of: str = "females",
        resume: bool = False,
    ) -> None:
        for name in set(common).difference(Common.__annotations__):
            raise WrongType(
                f'{command}() has no option "{name}". {suggest(name, Common.__annotations__)}'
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
        self._known_notes = self.scenario.notes
        self._variants_by_note: dict[str, list[str]] = {}
        self._remarks: list[str] = []
        self.readings: list[str] = []  # of the command's own tables
        self._averages_steps = False
        warn_of(self._known_notes)

    @property
    def what(self) -> str:
        return self.counted.words(self.scenario)

    def finished(self, **own: Any) -> Result | None:
        """Make the run one that can be resumed, and return its result if it has one already."""
        return self._destination.finished(
            self.command, self.scenario, self.seed, own | self._shared
        )

    @contextmanager
    def publishing(self, scheduler: Any = None) -> Iterator[Publisher]:
        with (
            connected(scheduler, shared_disk=False) as cluster,
            self._destination.publishing() as publish,
        ):
            self.executor = replace(self.executor, cluster=cluster, journal=publish.journal)
            yield publish

    @property
    def _shared(self) -> dict[str, Any]:
        return vars(self.counted) | {"mean_environment": self.mean_environment}

    def result(self, tables: dict[str, pd.DataFrame], summary: Sequence[str], **own: Any) -> Result:
        settings = own | self._shared | {"threads": self.threads, "max_fish": self.max_fish}
        headline, *rest = summary
        can_vary = self.scenario.environment.varies or self.command == "sweep"
        if self.mean_environment and can_vary:
            headline = f"{headline.removesuffix('.')}, with the environment held at its mean."
        notes = [*self._notes_on_variants(), *self._remarks]
        paragraphs = [headline, *(f"Note: {note}" for note in notes), *rest]
        return Result(
            self.command,
            self.scenario,
            self.seed,
            settings,
            tables,
            paragraphs,
            readings=self.readings,
        )

    def variant(self, name: str, changes: Mapping[str, Any]) -> Scenario:
        """Return the scenario with some changes, if it still has the fish that are counted."""
        with in_the_variant(name):
            scenario = self.scenario.with_values(changes)
            self.counted.require_in(scenario)
        return scenario

    def remark(self, text: str) -> None:
        """Keep a note on the method for the summary."""
        if text not in self._remarks:
            self._remarks.append(text)

    def average_steps(self, keys: Iterable[str], engine: str) -> None:
        """On a mesh, moving a step's threshold does nothing until it passes a point, and then much."""
        paths = [parse_key(key) for key in keys]
        if any(path[0] == "change" for path in paths):
            paths += [parse_key(entry.key) for entry in self.scenario.change]
        if engine == "ipm" and any(
            path[-1] == "threshold" and set(path) & set(CURVE_KEYS) for path in paths
        ):
            self._averages_steps = True
            self.remark(
                "Step curves were averaged over each cell of the mesh, so that the IPM answers "
                "smoothly to a threshold. `project` reads them at the mesh points."
            )

    def take_notes(self, variants: Mapping[str, Scenario]) -> None:
        """Warn of the variants' own notes before they are run, and keep them for the summary."""
        for name, scenario in variants.items():
            for note in scenario.notes:
                if note not in self._known_notes:
                    self._variants_by_note.setdefault(note, []).append(name)
        warn_of(self._notes_on_variants())

    def _notes_on_variants(self) -> list[str]:
        notes = [
            f"With {listed(names, 3)}: {note}" for note, names in self._variants_by_note.items()
        ]
        if len(notes) > _MOST_NOTES:
            # A curve that became a number comes first, so that it is never among those left out.
            notes.sort(key=lambda note: "replaced by one number" not in note)
            notes[_MOST_NOTES:] = [f"The variants have {len(notes) - _MOST_NOTES:,} more notes."]
        return notes

    def varies(self, scenario: Scenario) -> bool:
        return scenario.environment.varies and not self.mean_environment

    def environments(self, scenario: Scenario, replicates: range) -> Array:
        """Return draws[replicate, year, column], with one row for all if it does not vary."""
        return (
            draw_environments(scenario, self.seed, replicates, variant_of=self.scenario)
            if self.varies(scenario)
            else mean_draws(scenario)[None]
        )

    def individuals(
        self,
        scenario: Scenario,
        replicates: range,
        *,
        counted: Counted | None = None,
        ceiling: int | None = None,
        draws: Array | None = None,
        bar: bool = False,
    ) -> Counts:
        counted = counted or self.counted
        censuses = scenario.years + 1
        nodes = len(scenario.nodes)
        MemoryLedger().reserve(
            "counts",
            60 * replicates.stop * censuses,
            what=f"{replicates.stop:,} replicates",
            fix="Ask for fewer.",
        )
        program = make_program(scenario, Wanted(count=True, origins=counted.by_origin))
        executor = (
            self.executor if bar else replace(self.executor, display=self.display.without_bars())
        )
        size = max(1, _COUNTS_PER_BATCH // (censuses * nodes))
        totals = []
        occupied = np.zeros((censuses, nodes), int)
        for start in range(0, len(replicates), size):
            batch = replicates[start : start + size]
            own = (
                self.environments(scenario, batch) if draws is None else draws[start : start + size]
            )
            run = Replicates(
                scenario, program, batch, seed=self.seed, max_fish=self.max_fish, draws=own
            )
            run.shared |= counted.query(scenario, ceiling)
            run.rows[COUNTED] = counts = np.zeros((len(batch), censuses, nodes), np.int64)
            run.run(executor)
            totals.append(counts.sum(axis=2, dtype=np.float64))
            occupied += (counts > 0).sum(axis=0)
        return Counts(np.concatenate(totals), occupied)

    def ipm(self, scenario: Scenario, draws: Array, counted: Counted | None = None) -> Array:
        if self.counted.above is not None and splits_measured_fish(scenario, self.counted.above):
            self.remark(
                f"Some stocked fish have lengths within a cell of {self.counted.above:g}. Until they "
                "grow, the IPM counts a part of each."
            )
        model = reference(scenario, scenario.mesh.points) if self._averages_steps else scenario
        try:
            return (counted or self.counted).expected(model, draws)
        except OverflowError as error:
            raise RunStopped(str(error)) from None

    def totals(
        self, scenario: Scenario, engine: str, replicates: int, *, of: str | None = None
    ) -> Array:
        """Return the count as [replicate, census]. The IPM has one row if nothing varies."""
        counted = self.counted if of is None else replace(self.counted, of=of)
        if engine == "ipm":
            return self.ipm(scenario, self.environments(scenario, range(replicates)), counted)
        return self.individuals(scenario, range(replicates), counted=counted).totals

    def is_exact(self, scenario: Scenario, engine: str) -> bool:
        return engine == "ipm" and not self.varies(scenario)


@contextmanager
def in_the_variant(name: str) -> Iterator[None]:
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(error.faults, f'The variant "{name}"') from None
    except InputError as error:
        raise InputError(f'In the variant "{name}": {error}') from None


def engines(engine: str, *, both: bool = False) -> tuple[str, ...]:
    choices = (*ENGINES, "both") if both else ENGINES
    if engine not in choices:
        raise InputError(f'engine is "{engine}". {suggest(engine, choices)}')
    return ENGINES if engine == "both" else (engine,)


def replicate_count(replicates: int) -> int:
    return options.whole("replicates", replicates, 1, 999_999_999)
