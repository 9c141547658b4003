"""What the checks of one scenario share: its environment, its IPM and a budget of work."""

import zlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ibmcarp.checking.trajectory import Trajectory, reference, trajectory, with_mesh, workload
from ibmcarp.ensemble.environment import draw_environments
from ibmcarp.ensemble.executor import Executor
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.replicates import SIZE_CLASSES, Ensemble
from ibmcarp.scenario import Scenario
from ipmref.internal import mean_draws, scaled
from ipmref.resolved import resolve
from ipmref.scenario import Array, Step, parts_of

MEAN, DRAWN = 0, 1  # the rows of `Study.environments`
MOST_AT_ONCE = 1e7
NEGLIGIBLE = 0.01  # fish. The error in a smaller count is judged as a share of this.
_FINE_POINTS = 1200
_MOST_POINTS = 4800
_NUDGE = 1e-7
_CHAOTIC = 1000


class Study:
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
        # [census, node, group]: where `mean` has compared the IPM with the individuals.
        self.covered = np.zeros((scenario.years + 1, len(scenario.nodes), len(self.groups)), bool)
        environments = np.array(
            [mean_draws(scenario), draw_environments(scenario, seed, range(1))[0]]
        )
        loads = [workload(scenario, sequence) for sequence in environments]
        self.years = min(len(load.work) for load in loads)
        self.asked_years = scenario.years
        self.scenario = scenario.with_values({"years": self.years})
        self.environments = environments[:, : self.years]
        self._work = np.maximum(*(load.work[: self.years] for load in loads)).cumsum()
        self._peak = np.maximum.accumulate(np.maximum(*(load.peak[: self.years] for load in loads)))
        length = scenario.length
        self.edges = np.linspace(length.min, length.max, SIZE_CLASSES + 1)[1:-1]
        self._trajectories: dict[tuple[int, bool], Trajectory] = {}

    def on_mesh(self, points: int, *, as_truth: bool = False) -> Trajectory:
        """Project as the user would on that many points, or else as the reference."""
        label = points, as_truth and self.has_steps
        if label not in self._trajectories:
            model = (reference if as_truth else with_mesh)(self.scenario, points)
            self._trajectories[label] = trajectory(model, self.environments, self.edges)
        return self._trajectories[label]

    @cached_property
    def has_steps(self) -> bool:
        resolved = resolve(self.scenario)
        epochs = (epoch.tables for epoch in resolved.epochs)
        return any(isinstance(part, Step) for epoch in epochs for part in parts_of(epoch))

    @property
    def own(self) -> Trajectory:
        return self.on_mesh(self.scenario.mesh.points)

    @cached_property
    def fine_points(self) -> int:
        """Four times the user's points, or a further power of two if that is still coarse."""
        own = points = self.scenario.mesh.points
        while points < max(4 * own, _FINE_POINTS) and 2 * points <= _MOST_POINTS:
            points *= 2
        return points

    @property
    def fine(self) -> Trajectory:
        return self.on_mesh(self.fine_points, as_truth=True)

    @property
    def half_fine(self) -> Trajectory:
        return self.on_mesh(self.fine_points // 2, as_truth=True)

    def mesh_doubt(self, environment: int) -> Array:
        """Return how far each count of the fine mesh may be from the truth."""
        fine = self.fine.counts[environment]
        return widened(np.abs(fine - self.half_fine.counts[environment]), fine)

    @cached_property
    def calm_years(self) -> int:
        """The years before the IPM magnifies a tiny change so much that it is chaotic."""
        draws = self.environments[:1].copy()
        draws[..., 0] *= 1 + _NUDGE
        nudged = trajectory(self.scenario, draws).counts[0]
        gap = relative_gaps(nudged, self.own.counts[MEAN])
        return years_before(gap > _NUDGE * max(_CHAOTIC, 2 * self.years))

    def largest_scale(self, budget: float, replicates: int) -> Array:
        """Return the scale that a budget of fish-seasons affords, for each horizon from 1 year."""
        by_work = budget * self.effort / replicates / self._work.clip(1e-9)
        return np.minimum(by_work, MOST_AT_ONCE / self._peak.clip(1e-9))

    def work(self, years: int) -> float:
        """Return the fish-seasons of one replicate at the scenario's own size."""
        return float(self._work[years - 1])

    def resized(self, scale: float, years: int) -> Scenario:
        return scaled(self.scenario.with_values({"years": years}), scale)

    def expected(self, scale: float, years: int, environment: int) -> tuple[Array, Array]:
        """Return a resized scenario's IPM on the fine mesh, per unit of scale."""
        span = environment, slice(years + 1)
        sequence = self.environments[environment, None, :years]
        rounded = trajectory(self.resized(scale, years), sequence, self.edges)
        counts, shorter = (
            fine[span] + (resized[0] / scale - own[span])
            for fine, resized, own in zip(self.fine, rounded, self.own, strict=True)
        )
        return counts.clip(0), shorter.clip(0)

    def ensemble(
        self, purpose: str, scale: float, years: int, replicates: int, **options: Any
    ) -> Ensemble:
        """Return replicates whose random numbers are their own, by `purpose`."""
        entropy = np.random.SeedSequence([self.seed, zlib.crc32(purpose.encode())])
        seed = int(entropy.generate_state(1, np.uint64)[0])
        return Ensemble(self.resized(scale, years), replicates=replicates, seed=seed, **options)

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
        ensemble = self.ensemble(
            purpose,
            scale,
            years,
            replicates,
            draws=self.environments[environment, None, :years],
            measured=measured,
            max_fish=int(min(20 * scale * self._peak[years - 1], 4 * MOST_AT_ONCE) + MOST_AT_ONCE),
        )
        return ensemble.run(self.executor, purpose)

    def horizon(self, years: int) -> str:
        whole = years == self.asked_years
        return f"all {years} years" if whole else f"the first {years} of {self.asked_years} years"

    def cell(self, node: int, group: int) -> str:
        return f'{self.groups[group]} in node "{self.scenario.nodes[node]}"'


def relative_gaps(counts: Array, reference: Array) -> Array:
    """Return the relative gap in each census's total, from arrays of [census, node, group]."""
    total = reference.sum(axis=(1, 2))
    other = counts.sum(axis=(1, 2))
    return np.abs(other - total) / total.clip(1e-100)


def judged_size(counts: Array) -> Array:
    """Return what an error in each of counts[census, node, group] is taken as a share of."""
    least = np.minimum(counts.sum(axis=(1, 2), keepdims=True), NEGLIGIBLE)
    return np.maximum(counts, least).clip(1e-100)


def widened(doubt: Array, counts: Array) -> Array:
    """Give each census the largest relative doubt of its neighbours: a gap can cross zero by luck."""
    relative = np.pad((doubt / counts.clip(1e-100)).clip(0, 1), ((1, 1), (0, 0), (0, 0)))
    near = np.maximum(relative[:-2], relative[2:])
    return np.maximum(
        doubt, counts * np.minimum(near, 10 * relative[1:-1].max(axis=(1, 2), keepdims=True))
    )


def years_before(trouble: NDArray[np.bool_]) -> int:
    """Return the last census before the first with trouble, or else the last of all."""
    return int(trouble.argmax()) - 1 if trouble.any() else len(trouble) - 1
