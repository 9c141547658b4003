"""What the checks of one scenario share: its environment, its IPM and a budget of work."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, SupportsInt

import numpy as np
import pandas as pd

from ibmcarp import defaults
from ibmcarp.checking.projections import DRAWN, MEAN, Projections
from ibmcarp.checking.statistics import Mask
from ibmcarp.checking.trajectory import (
    trajectory,
    workload,
)
from ibmcarp.ensemble.environment import draw_environments
from ibmcarp.ensemble.executor import Executor
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.replicates import SIZE_CLASSES, Ensemble
from ibmcarp.ensemble.streams import seed_for
from ibmcarp.scenario import Scenario
from ipmref import Model
from ipmref.internal import mean_draws, scaled
from ipmref.resolved import resolve
from ipmref.scenario import Array

MOST_AT_ONCE = 1e7  # fish in a replicate
_LEAST_WORK = 1e-9  # fish, so that a scenario with none can be divided by
_OUTGROWN = 20  # times the IPM's peak, at which a replicate is stopped


class Expected(NamedTuple):
    """The IPM in one environment, per unit of scale."""

    counts: Array  # [census, node, group]
    shorter: Array  # [census, node, group, edge]: the fish below each of `Study.edges`


class Study:
    """One scenario under test.

    Attributes:
        years: The scenario's `asked_years`, cut short if its IPM grows beyond all reason.
        environments: The draws as [MEAN or DRAWN, year, column].
        edges: The lengths between the size classes.
        ipm: Its projections, on its own mesh and on finer ones.
        tables: The evidence that the checks leave, by the name of its table in the result.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        seed: int,
        threads: int,
        effort: float,
        tolerance: float,
        display: Display,
    ) -> None:
        self.seed = seed
        self.executor = Executor(threads, display)
        self.effort = effort
        self.tolerance = tolerance
        self.display = display
        self.groups = resolve(scenario).groups
        self.tables: dict[str, pd.DataFrame] = {}

        at_mean = mean_draws(scenario)
        drawn = draw_environments(scenario, seed, range(1))[0]
        environments = np.array([at_mean, drawn])
        mean_load = workload(scenario, environments[MEAN])
        drawn_load = workload(scenario, environments[DRAWN])
        years = min(len(mean_load.work), len(drawn_load.work))
        self.years = years
        self.asked_years = scenario.years
        self.scenario = scenario
        self.environments = environments[:, :years]

        # For each horizon from 1 year, with every year as in the dearer of the two environments.
        yearly_work = np.maximum(mean_load.work[:years], drawn_load.work[:years])
        yearly_peak = np.maximum(mean_load.peak[:years], drawn_load.peak[:years])
        self._work = yearly_work.cumsum()
        self._peak = np.maximum.accumulate(yearly_peak)

        length = scenario.length
        self.edges = np.linspace(length.min, length.max, SIZE_CLASSES + 1)[1:-1]
        self.ipm = Projections(self.scenario, self.environments, self.edges)

    @cached_property
    def grows_without_spread(self) -> bool:
        """Whether a law that moves fish, or gives recruits their lengths, has a part with no spread."""
        resolved = resolve(self.scenario)
        laws = [life.growth_law for life in resolved.lives("grow") if life.growth != "none"]
        laws += [life.recruit_length for life in resolved.lives("spawn") if life.recruit_length]
        parts = [part for law in laws for _, part in law.parts]
        return any(vars(part).get("sd") == 0 for part in parts)

    def largest_scale(self, budget: float, replicates: int) -> Array:
        """Return the scale that a budget of fish-seasons affords, for each horizon from 1 year."""
        by_work = budget * self.effort / replicates / self._work.clip(_LEAST_WORK)
        by_memory = MOST_AT_ONCE / self._peak.clip(_LEAST_WORK)
        return np.minimum(by_work, by_memory)

    def work(self, years: int) -> float:
        """Return the fish-seasons of one replicate at the scenario's own size."""
        return float(self._work[years - 1])

    def dated(self, year: SupportsInt) -> int:
        """Return a year from 0 as the user calls it."""
        return int(year) + self.scenario.calendar_start

    def resized(self, scale: float, years: int) -> Scenario:
        shortened = self.scenario.with_values({"years": years})
        return scaled(shortened, scale)

    def expected(self, scale: float, years: int, environment: int) -> Expected:
        """Return a resized scenario's IPM on the fine mesh, per unit of scale.

        It differs from the scenario's own in that the stockings are rounded to whole fish.
        """
        resized = self.resized(scale, years)
        draws = self.environments[environment, None, :years]
        counts, shorter = trajectory(self.ipm.as_truth(resized), draws, self.edges)
        return Expected(
            counts=self.in_all_groups(counts, resized)[0] / scale,
            shorter=self.in_all_groups(shorter, resized)[0] / scale,
        )

    def places_of_groups(self, resized: Model) -> list[int]:
        """Return where each group of a resized scenario is in `groups`. It lacks any that only later years have."""
        return [self.groups.index(group) for group in resolve(resized).groups]

    def in_all_groups(self, values: Array, resized: Model) -> Array:
        """Return a resized scenario's values[any, census, node, group, ...], with 0 for the groups that it lacks."""
        padded = np.zeros((*values.shape[:3], len(self.groups), *values.shape[4:]))
        padded[:, :, :, self.places_of_groups(resized)] = values
        return padded

    def seed_for(self, purpose: str) -> int:
        return seed_for(self.seed, purpose)

    def no_counts(self) -> Mask:
        """Return False for each [census, node, group], over all the years asked for."""
        shape = (self.asked_years + 1, len(self.scenario.nodes), len(self.groups))
        return np.zeros(shape, np.bool_)

    def ensemble(
        self,
        purpose: str,
        scale: float,
        years: int,
        replicates: int,
        *,
        max_fish: int = defaults.MAX_FISH,
        draws: Array | None = None,
        measured: Sequence[int] = (),
    ) -> Ensemble:
        """Return replicates whose random numbers are their own, by `purpose`."""
        return Ensemble(
            self.resized(scale, years),
            replicates=replicates,
            seed=self.seed_for(purpose),
            max_fish=max_fish,
            draws=draws,
            measured=measured,
        )

    def simulate(
        self,
        purpose: str,
        scale: float,
        years: int,
        replicates: int,
        environment: int = DRAWN,
        measured: Sequence[int] = (),
    ) -> Ensemble:
        """Run replicates that all have one environment, and stop if they far outgrow the IPM."""
        outgrown = min(_OUTGROWN * scale * self._peak[years - 1], 4 * MOST_AT_ONCE)
        ensemble = self.ensemble(
            purpose,
            scale,
            years,
            replicates,
            draws=self.environments[environment, None, :years],
            measured=measured,
            max_fish=int(outgrown + MOST_AT_ONCE),
        )
        ensemble.start_as(self.ipm.as_truth(ensemble.scenario))
        return ensemble.run(self.executor, purpose)

    def horizon(self, years: int) -> str:
        """Return a number of years in words, as a part of those that the user asked for."""
        if years == self.asked_years:
            return "the one year" if years == 1 else f"all {years} years"
        return f"the first {years} of {self.asked_years} years"

    def cell(self, node: int, group: int) -> str:
        """Return a node and group in words."""
        return f'{self.groups[group]} in node "{self.scenario.nodes[node]}"'


def longest_horizon(ruled_out: Mask) -> int:
    """Return the years before the first horizon that is ruled out, of the horizons from 1 year."""
    if ruled_out.any():
        return int(ruled_out.argmax())
    return len(ruled_out)
