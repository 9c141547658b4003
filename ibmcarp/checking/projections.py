"""The IPM of one scenario on its own mesh, and on the fine mesh that stands for the truth."""

from functools import cached_property

import numpy as np

from ibmcarp.checking.gaps import judged_size, relative_gaps, years_before
from ibmcarp.checking.statistics import TINY
from ibmcarp.checking.trajectory import Trajectory, projected_counts, trajectory, with_mesh
from ipmref import Model
from ipmref.internal import reference
from ipmref.resolved import resolve
from ipmref.scenario import Array, Formula, MeshRule, Step, jumps, parts_of

# The environments of a check: every value at its mean, and one draw at random.
MEAN = 0
DRAWN = 1

_FINE_POINTS = 1200
_MOST_POINTS = 4800
# Shares of the fine mesh's points, for meshes whose cells do not line up with its own.
_UNALIGNED = (0.707, 0.853)
_NUDGE = 1e-7  # the relative change in recruitment that tests for chaos
_CHAOTIC = 1000  # the magnification of that change which is taken as chaos
_CLEARLY = 10  # times nearer the truth than integrated cells, for another rule to be kept
_ROUNDING = 1e-12  # as a share of a count
_MOST_WIDENING = 10  # times the largest relative doubt of a census


class Projections:
    """Each is worked out when it is first asked for, in both environments, and then kept.

    Args:
        environments: The draws as [MEAN or DRAWN, year, column].
        edges: The lengths below which the fish are counted too.
    """

    def __init__(self, model: Model, environments: Array, edges: Array) -> None:
        self._model = model
        self._environments = environments
        self._edges = edges
        self._kept: dict[tuple[int, MeshRule, bool], Trajectory] = {}
        self.fine_points = fine_points_for(model.mesh.points)

    def on_mesh(self, points: int, rule: MeshRule, *, as_truth: bool = False) -> Trajectory:
        """Project as the user would on that mesh, or else with step curves averaged over each cell."""
        label = (points, rule, as_truth and self.has_steps)
        if label not in self._kept:
            if as_truth:
                model = reference(self._model, points, rule=rule)
            else:
                model = with_mesh(self._model, points, rule)
            self._kept[label] = trajectory(model, self._environments, self._edges)
        return self._kept[label]

    @cached_property
    def has_steps(self) -> bool:
        for epoch in resolve(self._model).epochs:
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
        mesh = self._model.mesh
        return self.on_mesh(mesh.points, mesh.rule)

    @property
    def fine(self) -> Trajectory:
        return self.on_mesh(self.fine_points, self.fine_rule, as_truth=True)

    @property
    def half_fine(self) -> Trajectory:
        return self.on_mesh(self.fine_points // 2, self.fine_rule, as_truth=True)

    @property
    def half_fine_by_cells(self) -> Trajectory:
        """At a law's bound, two meshes' midpoints can err alike. Integrated cells do not."""
        return self.on_mesh(self.fine_points // 2, "cell", as_truth=True)

    @property
    def unaligned(self) -> list[Trajectory]:
        """Halving a mesh keeps its edges, so both can err alike at what changes within a cell."""
        odd_points = [2 * int(share * self.fine_points / 2) + 1 for share in _UNALIGNED]
        return [self.on_mesh(points, self.fine_rule, as_truth=True) for points in odd_points]

    def as_truth(self, model: Model, points: int | None = None) -> Model:
        """Return the scenario, or a resized one, on the fine mesh or on fewer points by its rule."""
        return reference(model, points or self.fine_points, rule=self.fine_rule)

    @cached_property
    def fine_rule(self) -> MeshRule:
        """The scenario's own rule if it is clearly nearer the truth, and else integrated cells.

        Midpoints are far the better for smooth laws. But they err at random at a law's bound, and
        lose or gain fish from one that is narrower than a cell. The error of integrated cells falls
        as the square of their width. So with c2 and c4 their counts on a half and a quarter of the points,

            truth = c2 + (c2 - c4) / 3,  and their error on the fine mesh is |c2 - c4| / 12.
        """
        own_rule = self._model.mesh.rule
        if own_rule == "cell":
            return "cell"
        by_own_rule = self.on_mesh(self.fine_points, own_rule, as_truth=True).counts
        halves = self.half_fine_by_cells.counts
        quarters = self.on_mesh(self.fine_points // 4, "cell", as_truth=True).counts
        error_of_own_rule = 0.0
        error_of_cells = 0.0
        for environment, calm in self.calm.items():
            half = halves[environment, calm]
            change = half - quarters[environment, calm]
            truth = half + change / 3
            size = judged_size(half)
            gaps = np.abs(by_own_rule[environment, calm] - truth)
            error_of_own_rule = max(error_of_own_rule, (gaps / size).max())
            error_of_cells = max(error_of_cells, (np.abs(change) / 12 / size).max())
        if _CLEARLY * max(error_of_own_rule, _ROUNDING) <= error_of_cells:
            return own_rule
        return "cell"

    def doubt(self, environment: int) -> Array:
        """Return how far each count of the fine mesh may be from the truth.

        It is the widest gap from the coarser meshes that stand for the truth too, as [census, node, group],
        widened by the censuses on either side.
        """
        fine = self.fine.counts[environment]
        others = [other.counts[environment] for other in (self.half_fine, *self.unaligned)]
        return _widened(np.abs(fine - others).max(axis=0), fine)

    @cached_property
    def calm(self) -> dict[int, slice]:
        """The censuses before any chaos, in each environment that is not the same as the other."""
        environments = [MEAN]
        if not np.array_equal(self._environments[MEAN], self._environments[DRAWN]):
            environments.append(DRAWN)
        return {one: slice(self._years_before_chaos(one) + 1) for one in environments}

    @property
    def calm_years(self) -> int:
        """The years before any chaos, in the mean environment."""
        return int(self.calm[MEAN].stop) - 1

    def _years_before_chaos(self, environment: int) -> int:
        """The IPM is chaotic once it has magnified a tiny change a thousandfold."""
        draws = self._environments[environment].copy()
        draws[:, 0] *= 1 + _NUDGE  # each year's recruitment
        nudged = projected_counts(self._model, draws)
        gap = relative_gaps(nudged, self.own.counts[environment])
        # Even without chaos, the nudges add up over the years.
        magnification = max(_CHAOTIC, 2 * len(draws))
        return years_before(gap > _NUDGE * magnification)


def fine_points_for(points: int) -> int:
    """Return four times the user's points, or a further power of two if that is still coarse."""
    wanted = max(4 * points, _FINE_POINTS)
    while points < wanted and 2 * points <= _MOST_POINTS:
        points *= 2
    return points


def _widened(doubt: Array, counts: Array) -> Array:
    """Give each census the largest relative doubt of its neighbours: a gap can cross zero by luck."""
    relative = (doubt / counts.clip(TINY)).clip(0, 1)
    padded = np.pad(relative, ((1, 1), (0, 0), (0, 0)))
    census_before = padded[:-2]
    census_after = padded[2:]
    of_neighbours = np.maximum(census_before, census_after)
    cap = _MOST_WIDENING * relative.max(axis=(1, 2), keepdims=True)
    return np.maximum(doubt, counts * np.minimum(of_neighbours, cap))
