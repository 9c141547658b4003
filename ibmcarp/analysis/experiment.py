"""The options that the analyses share, and running either engine under them.

One seed gives every alternative the same environments, and as far as can be the same fish.
"""

import os
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from ibmcarp import defaults
from ibmcarp.analysis.counting import Counted
from ibmcarp.engine.layout import Column, Process
from ibmcarp.engine.plan import make_plan
from ibmcarp.errors import InputError, RunStopped
from ibmcarp.results import Publisher, Result, publishing
from ibmcarp.runs import options
from ibmcarp.runs.ensemble import Replicates
from ibmcarp.runs.environment import draw_recruitment
from ibmcarp.runs.memory import MemoryLedger
from ibmcarp.runs.progress import Display
from ibmcarp.scenario import Scenario, require_scenario
from ipmref.model.base import Array, suggest
from ipmref.projection import mean_recruitment

ENGINES = ("individuals", "ipm")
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
        self, command: str, scenario: Scenario, common: Common, *, of: str = "females"
    ) -> None:
        for name in set(common).difference(Common.__annotations__):
            raise TypeError(
                f'{command}() has no option "{name}". {suggest(name, Common.__annotations__)}'
            )
        self.command, self.scenario, self._common = command, require_scenario(scenario), common
        self.counted = Counted.checked(
            common.get("of", of), common.get("above"), common.get("nodes")
        )
        self.counted.require_in(self.scenario)
        self.mean_environment = bool(common.get("mean_environment"))
        self.seed = options.seed_or_drawn(common.get("seed"))
        self.threads = options.threads_or_all(common.get("threads"))
        self.max_fish = options.fish_limit(common.get("max_fish", defaults.MAX_FISH))
        self.display = Display(bool(common.get("progress")))

    @property
    def what(self) -> str:
        return self.counted.words(self.scenario)

    def publishing(self) -> AbstractContextManager[Publisher]:
        return publishing(self._common.get("out"), force=bool(self._common.get("force")))

    def result(self, tables: dict[str, pd.DataFrame], summary: Sequence[str], **own: Any) -> Result:
        shared = vars(self.counted) | {"mean_environment": self.mean_environment}
        settings = own | shared | {"threads": self.threads, "max_fish": self.max_fish}
        return Result(self.command, self.scenario, self.seed, settings, tables, summary)

    def varies(self, scenario: Scenario) -> bool:
        return scenario.environment.varies and not self.mean_environment

    def environments(self, scenario: Scenario, replicates: range) -> Array:
        """Return recruitment[replicate, year], with one row for all if it does not vary."""
        drawn = draw_recruitment(scenario, self.seed, replicates) if self.varies(scenario) else None
        return np.full((1, scenario.years), mean_recruitment(scenario)) if drawn is None else drawn

    def individuals(
        self,
        scenario: Scenario,
        replicates: range,
        *,
        counted: Counted | None = None,
        ceiling: int | None = None,
        recruitment: Array | None = None,
        bar: bool = False,
    ) -> Counts:
        counted, censuses, nodes = counted or self.counted, scenario.years + 1, len(scenario.nodes)
        MemoryLedger().reserve(
            "counts",
            60 * replicates.stop * censuses,
            what=f"{replicates.stop:,} replicates",
            fix="Ask for fewer.",
        )
        plan = make_plan(scenario, (Process.COUNT,), traits=counted.by_origin)
        size, totals, occupied = (
            max(1, _COUNTS_PER_BATCH // (censuses * nodes)),
            [],
            np.zeros((censuses, nodes), int),
        )
        for start in range(0, len(replicates), size):
            batch = replicates[start : start + size]
            draws = (
                self.environments(scenario, batch)
                if recruitment is None
                else recruitment[start : start + size]
            )
            run = Replicates(
                scenario, plan, batch, seed=self.seed, max_fish=self.max_fish, recruitment=draws
            )
            run.shared |= counted.query(scenario, ceiling)
            run.rows["counted"] = counts = np.zeros((len(batch), censuses, nodes), np.int64)
            run.run(
                threads=self.threads, display=self.display if bar else self.display.without_bars()
            )
            totals.append(counts.sum(axis=2, dtype=np.float64))
            occupied += (counts > 0).sum(axis=0)
        return Counts(np.concatenate(totals), occupied)

    def ipm(self, scenario: Scenario, recruitment: Array, counted: Counted | None = None) -> Array:
        try:
            return (counted or self.counted).expected(scenario, recruitment)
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


def engines(engine: str, *, both: bool = False) -> tuple[str, ...]:
    choices = (*ENGINES, "both") if both else ENGINES
    if engine not in choices:
        raise InputError(f'engine is "{engine}". {suggest(engine, choices)}')
    return ENGINES if engine == "both" else (engine,)


def replicate_count(replicates: int) -> int:
    return options.whole("replicates", replicates, 1, 999_999_999)
