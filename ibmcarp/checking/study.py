"""What the checks of one scenario share: its environment, its IPM and a budget of work."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp import defaults
from ibmcarp.checking.statistics import TINY, Mask
from ibmcarp.checking.trajectory import (
    Trajectory,
    projected_counts,
    trajectory,
    with_mesh,
    workload,
)
from ibmcarp.ensemble.environment import draw_environments
from ibmcarp.ensemble.executor import Executor
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.replicates import SIZE_CLASSES, Ensemble
from ibmcarp.ensemble.streams import seed_for
from ibmcarp.scenario import Scenario
from ipmref import Model
from ipmref.internal import mean_draws, reference, scaled
from ipmref.resolved import resolve
from ipmref.scenario import Array, Formula, Sample, Step, jumps, parts_of

# The rows of `Study.environments`: every value at its mean, and one draw at random.
MEAN = 0
DRAWN = 1

MOST_AT_ONCE = 1e7  # fish in a replicate
NEGLIGIBLE = 0.01  # fish. The error in a smaller count is judged as a share of this.
_LEAST_WORK = 1e-9  # fish, so that a scenario with none can be divided by
_OUTGROWN = 20  # times the IPM's peak, at which a replicate is stopped
_FINE_POINTS = 1200
_MOST_POINTS = 4800
_NUDGE = 1e-7  # the relative change in recruitment that tests for chaos
_CHAOTIC = 1000  # the magnification of that change which is taken as chaos
_MOST_WIDENING = 10  # times the largest relative doubt of a census


class Expected(NamedTuple):
    """The IPM in one environment, per unit of scale."""

    counts: Array  # [census, node, group]
    shorter: Array  # [census, node, group, edge]: the fish below each of `Study.edges`


class Study:
    """One scenario under test.

    Attributes:
        scenario: The user's, cut short if its IPM grows beyond all reason.
        years: The years of that scenario. `asked_years` are those of the user's.
        environments: The draws as [MEAN or DRAWN, year, column].
        edges: The lengths between the size classes.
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
        self.asked_scenario = scenario
        self.scenario = scenario.with_values({"years": years})
        self.environments = environments[:, :years]

        # For each horizon from 1 year, with every year as in the dearer of the two environments.
        yearly_work = np.maximum(mean_load.work[:years], drawn_load.work[:years])
        yearly_peak = np.maximum(mean_load.peak[:years], drawn_load.peak[:years])
        self._work = yearly_work.cumsum()
        self._peak = np.maximum.accumulate(yearly_peak)

        length = scenario.length
        self.edges = np.linspace(length.min, length.max, SIZE_CLASSES + 1)[1:-1]
        self._trajectories: dict[tuple[int, bool], Trajectory] = {}

    def on_mesh(self, points: int, *, as_truth: bool = False) -> Trajectory:
        """Project as the user would on that many points, or else as the reference."""
        # The two differ only in how they read a step curve.
        label = (points, as_truth and self.has_steps)
        if label not in self._trajectories:
            if as_truth:
                model = reference(self.scenario, points)
            else:
                model = with_mesh(self.scenario, points)
            self._trajectories[label] = trajectory(model, self.environments, self.edges)
        return self._trajectories[label]

    @cached_property
    def has_steps(self) -> bool:
        for epoch in resolve(self.scenario).epochs:
            curves = [
                part
                for part in parts_of((epoch.tables, *epoch.lives()))
                if isinstance(part, Step | Formula)
            ]
            if any(jumps(curve) for curve in curves):
                return True
        return False

    @property
    def own(self) -> Trajectory:
        """The IPM on the scenario's own mesh."""
        return self.on_mesh(self.scenario.mesh.points)

    @cached_property
    def fine_points(self) -> int:
        return fine_points_for(self.scenario.mesh.points)

    @property
    def fine(self) -> Trajectory:
        """The IPM on the mesh that stands for the truth."""
        return self.on_mesh(self.fine_points, as_truth=True)

    @property
    def half_fine(self) -> Trajectory:
        return self.on_mesh(self.fine_points // 2, as_truth=True)

    def mesh_doubt(self, environment: int) -> Array:
        """Return how far each count of the fine mesh may be from the truth.

        It is |fine - half fine| as [census, node, group], widened by the censuses on either side.
        """
        fine = self.fine.counts[environment]
        half_fine = self.half_fine.counts[environment]
        return _widened(np.abs(fine - half_fine), fine)

    @cached_property
    def calm_years(self) -> int:
        """The years before the IPM magnifies a tiny change so much that it is chaotic."""
        draws = self.environments[MEAN].copy()
        draws[:, 0] *= 1 + _NUDGE  # each year's recruitment
        nudged = projected_counts(self.scenario, draws)
        gap = relative_gaps(nudged, self.own.counts[MEAN])
        # Even without chaos, the nudges add up over the years.
        magnification = max(_CHAOTIC, 2 * self.years)
        return years_before(gap > _NUDGE * magnification)

    def largest_scale(self, budget: float, replicates: int) -> Array:
        """Return the scale that a budget of fish-seasons affords, for each horizon from 1 year."""
        by_work = budget * self.effort / replicates / self._work.clip(_LEAST_WORK)
        by_memory = MOST_AT_ONCE / self._peak.clip(_LEAST_WORK)
        return np.minimum(by_work, by_memory)

    def work(self, years: int) -> float:
        """Return the fish-seasons of one replicate at the scenario's own size."""
        return float(self._work[years - 1])

    def resized(self, scale: float, years: int) -> Scenario:
        shortened = self.scenario.with_values({"years": years})
        return scaled(shortened, scale)

    @cached_property
    def _has_samples(self) -> bool:
        return any(isinstance(part, Sample) for part in parts_of(self.scenario))

    def expected(self, scale: float, years: int, environment: int) -> Expected:
        """Return a resized scenario's IPM on the fine mesh, per unit of scale.

        Resizing changes the IPM only in that it rounds the stockings to whole fish. That change is
        found on the scenario's own mesh, which is cheaper:

            expected = fine + (resized / scale - own)

        A sample's lengths are each rounded, which can change its shape by too much for that.
        """
        draws = self.environments[environment, None, :years]
        if self._has_samples:
            on_fine = reference(self.resized(scale, years), self.fine_points)
            resized = self._resized_trajectory(on_fine, draws)
            return Expected(resized.counts[0] / scale, resized.shorter[0] / scale)
        resized = self._resized_trajectory(self.resized(scale, years), draws)
        span = (environment, slice(years + 1))
        counts_rounding = resized.counts[0] / scale - self.own.counts[span]
        shorter_rounding = resized.shorter[0] / scale - self.own.shorter[span]
        counts = self.fine.counts[span] + counts_rounding
        shorter = self.fine.shorter[span] + shorter_rounding
        return Expected(counts.clip(0), shorter.clip(0))

    def _resized_trajectory(self, resized: Model, draws: Array) -> Trajectory:
        parts = trajectory(resized, draws, self.edges)
        return Trajectory(*(self.in_all_groups(part, resized) for part in parts))

    def in_all_groups(self, values: Array, resized: Model) -> Array:
        """Return values[any, census, node, group, ...] with zeros for each group that only later years have."""
        present = resolve(resized).groups
        if present == self.groups:
            return values
        padded = np.zeros((*values.shape[:3], len(self.groups), *values.shape[4:]))
        padded[:, :, :, [self.groups.index(group) for group in present]] = values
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
        return ensemble.run(self.executor, purpose)

    def horizon(self, years: int) -> str:
        """Return a number of years in words, as a part of those that the user asked for."""
        if years == self.asked_years:
            return f"all {years} years"
        return f"the first {years} of {self.asked_years} years"

    def cell(self, node: int, group: int) -> str:
        """Return a node and group in words."""
        return f'{self.groups[group]} in node "{self.scenario.nodes[node]}"'


def fine_points_for(points: int) -> int:
    """Return four times the user's points, or a further power of two if that is still coarse."""
    wanted = max(4 * points, _FINE_POINTS)
    while points < wanted and 2 * points <= _MOST_POINTS:
        points *= 2
    return points


def relative_gaps(counts: Array, truth: Array) -> Array:
    """Return |N - true N| / true N for each census's total, from arrays of [census, node, group]."""
    true_total = truth.sum(axis=(1, 2))
    total = counts.sum(axis=(1, 2))
    return np.abs(total - true_total) / true_total.clip(TINY)


def judged_size(counts: Array) -> Array:
    """Return what an error in each of counts[census, node, group] is taken as a share of.

    It is the count itself, but no less than NEGLIGIBLE, or than the census's total if that is less.
    """
    total = counts.sum(axis=(1, 2), keepdims=True)
    least = np.minimum(total, NEGLIGIBLE)
    return np.maximum(counts, least).clip(TINY)


def _widened(doubt: Array, counts: Array) -> Array:
    """Give each census the largest relative doubt of its neighbours: a gap can cross zero by luck."""
    relative = (doubt / counts.clip(TINY)).clip(0, 1)
    padded = np.pad(relative, ((1, 1), (0, 0), (0, 0)))
    census_before = padded[:-2]
    census_after = padded[2:]
    of_neighbours = np.maximum(census_before, census_after)
    cap = _MOST_WIDENING * relative.max(axis=(1, 2), keepdims=True)
    return np.maximum(doubt, counts * np.minimum(of_neighbours, cap))


def years_before(trouble: Mask) -> int:
    """Return the last census before the first with trouble, or else the last of all."""
    if trouble.any():
        return int(trouble.argmax()) - 1
    return len(trouble) - 1


def longest_horizon(ruled_out: Mask) -> int:
    """Return the years before the first horizon that is ruled out, of the horizons from 1 year."""
    if ruled_out.any():
        return int(ruled_out.argmax())
    return len(ruled_out)
