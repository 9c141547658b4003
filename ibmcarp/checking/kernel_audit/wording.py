"""The findings of the row `kernel`, in words."""

import numpy as np

from ibmcarp.checking.kernel_audit.gaps import Comparison, Gaps
from ibmcarp.checking.statistics import Mask
from ibmcarp.checking.study import Study
from ibmcarp.words import listed, percent, stretches, to_within
from ipmref.internal import Grid

_MOST_STRETCHES = 3


class Words:
    def __init__(self, study: Study, grid: Grid, comparison: Comparison, gaps: Gaps) -> None:
        self._comparison = comparison
        self._study = study
        self._grid = grid
        self._gaps = gaps

    def agreement(self, name: str, is_reached: Mask, by_individuals: float) -> str:
        tolerance = self._study.tolerance
        moved = np.median(self._comparison.most_moved()[is_reached])
        return (
            f"In the {is_reached.sum():,} of {len(is_reached):,} columns that fish reach, {name} "
            f"matches the converged kernel of the first year and the fates of real individuals. It could have seen an "
            f"error of {percent(tolerance)} in a column's sum, and the individuals alone one of "
            f"{percent(by_individuals + tolerance)} in a typical one. For the mesh's sake, "
            f"up to {percent(moved)} of a typical column may also be in the next cell."
        )

    def parting(self, name: str, is_reached: Mask, by_individuals: Mask) -> str:
        gaps = self._gaps
        tolerance = self._study.tolerance
        is_off = is_reached & (gaps.widest > tolerance)
        if not is_off.any() and not by_individuals.any():
            return (
                f"The lambda of {name} is off by more than {percent(tolerance)}, though each of the "
                f"{is_reached.sum():,} columns that fish reach is within that."
            )
        text = (
            f"Of the {is_reached.sum():,} columns that fish reach, {name} parts from the converged "
            f"kernel of the first year by more than {percent(tolerance)} in {is_off.sum():,}, and from the fates of "
            f"real individuals in {by_individuals.sum():,}."
        )
        text += self._mass(is_reached)
        is_misplaced = is_off & (np.abs(gaps.mass) <= tolerance)
        if is_misplaced.any():
            places = "lengths" if len(is_off) == self._grid.points else "lengths, stages or nodes"
            text += (
                f" At {self._where(is_misplaced)}, a column's sum is within the tolerance, but too "
                f"many or too few fish go to some {places}."
            )
            text += self._worst_tail(is_misplaced)
        return text

    def _worst_tail(self, chosen: Mask) -> str:
        shape_gap = np.where(chosen, self._gaps.shape, 0)
        column = int(shape_gap.argmax())
        if shape_gap[column] <= self._study.tolerance:
            return ""
        tail = self._comparison.worst_tail(column)
        show = to_within(abs(tail.theirs - tail.ours) / 10)
        return (
            f" From {self._stretch(column, column)}, it sends {show(tail.theirs)} females to "
            f"{self._stretch(tail.first_row, tail.last_row)}, and ours sends {show(tail.ours)}."
        )

    def elsewhere(self, is_reached: Mask) -> str:
        """Mass that is lost where there are no fish now can matter under other rates."""
        is_off = ~is_reached & (np.abs(self._gaps.mass) > self._study.tolerance)
        if not is_off.any():
            return ""
        return f"Its mass is also off at {self._where(is_off)}, where there are next to no fish."

    def _mass(self, is_reached: Mask) -> str:
        gap = self._gaps.mass
        text = ""
        for verb, sign in (("lost", -1), ("gained", 1)):
            is_off = is_reached & (sign * gap > self._study.tolerance)
            if is_off.any():
                worst = int(np.where(is_off, sign * gap, 0).argmax())
                text += (
                    f" Mass is {verb} at {self._where(is_off)}: up to {percent(abs(gap[worst]))} of "
                    f"a column, at {self._stretch(worst, worst)}."
                )
        return text

    def _where(self, chosen: Mask) -> str:
        """Name the longest stretches of some columns. None runs from one block into the next."""
        found = []
        for first_column in range(0, len(chosen), self._grid.points):
            block = chosen[first_column : first_column + self._grid.points]
            found += stretches(first_column + np.flatnonzero(block))
        longest = sorted(sorted(found, key=lambda ends: ends[0] - ends[1])[:_MOST_STRETCHES])
        names = [self._stretch(first, last) for first, last in longest]
        if len(found) > len(longest):
            names.append("elsewhere")
        return listed(names)

    def _stretch(self, first: int, last: int) -> str:
        grid = self._grid
        block, point = divmod(first, grid.points)
        node, stage = divmod(block, grid.stages)
        show = to_within(grid.mesh.width / 2)
        text = show(grid.mesh.lengths[point])
        if last > first:
            text += f" to {show(grid.mesh.lengths[point + last - first])}"
        text += f" {self._study.scenario.length.unit}"
        if grid.ages > 1:
            text += f" at age {stage // grid.maturities}"
        if grid.maturities > 1:
            text += " (mature)" if stage % 2 else " (immature)"
        if len(grid.nodes) > 1:
            text += f' in node "{grid.nodes[node]}"'
        return text
