"""How far each column of a user's kernel is from the converged one.

A column's sum is not enough: a thousand recruits would hide any error in their mother's own fate. So
each of its tails is judged too: the fish that it sends above or below a length, in one node and stage.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ibmcarp.checking.gaps import LEAST_JUDGED
from ipmref.internal import Grid
from ipmref.scenario import Array

BELOW = 0
ABOVE = 1

_RAREST_ROUTE = 1e-10  # the fish that one female sends by it


class Gaps(NamedTuple):
    """Each is [column], as a share of ours. Those of mass and value are theirs minus ours."""

    mass: Array
    value: Array
    shape: Array

    @property
    def widest(self) -> Array:
        return np.abs(self).max(axis=0)


class Tail(NamedTuple):
    """Some rows of one column, and the fish that each kernel sends there."""

    first_row: int
    last_row: int
    theirs: float
    ours: float


def tails(matrix: Array, points: int) -> Array:
    """Return the sum of each tail, as [BELOW or ABOVE, block, last or first point, column]."""
    by_block = matrix.reshape(-1, points, matrix.shape[1])
    below = by_block.cumsum(axis=1)
    above = by_block[:, ::-1].cumsum(axis=1)[:, ::-1]
    return np.array([below, above])


def floors(ours: Array, grid: Grid) -> Array:
    """Return [block, 1, column]: the fewest fish that an error in a tail is taken as a share of.

    Between nodes they shrink with the most that any female sends, since a rare route can found a population.
    """
    nodes = len(grid.nodes)
    states = len(ours) // nodes
    most_sent = ours.reshape(nodes, states, nodes, states).sum(axis=1).max(axis=-1)  # [to, from]
    np.fill_diagonal(most_sent, 1)
    by_route = LEAST_JUDGED * most_sent.clip(_RAREST_ROUTE, 1)
    return by_route.repeat(grid.stages, axis=0).repeat(states, axis=1)[:, None]


class Comparison:
    """Theirs may take each cell's mass from the density at its middle, and ours is integrated.

    That moves a 24th of the step between two cells over the edge between them. Twice that is allowed,
    for each season. Where a law has no spread, a mesh can rightly have a whole fish in the next cell.
    """

    def __init__(
        self, theirs: Array, ours: Array, grid: Grid, seasons: int, *, has_no_spread: bool
    ) -> None:
        self._has_no_spread = has_no_spread
        self._theirs = theirs
        self._ours = ours
        self._points = grid.points
        self._floors = floors(ours, grid)
        steps = np.diff(ours.reshape(-1, grid.points, len(ours)), axis=1)
        self._moved = seasons * steps / 12  # [block, inner edge, column]
        if has_no_spread:
            self._moved = steps

    def gaps(self, value: Array) -> Gaps:
        """`value` is the reproductive value of each row."""
        our_mass = self._ours.sum(axis=0)
        mass_gap = self._theirs.sum(axis=0) - our_mass

        our_value = value @ self._ours
        value_gap = value @ self._theirs - our_value
        value_steps = np.diff(value.reshape(-1, self._points), axis=1)
        allowed = np.abs(np.tensordot(value_steps, self._moved, axes=2))
        if self._has_no_spread:
            allowed = np.tensordot(np.abs(value_steps), np.abs(self._moved), axes=2)
        value_gap -= value_gap.clip(-allowed, allowed)

        return Gaps(
            mass=mass_gap / our_mass.clip(LEAST_JUDGED),
            value=value_gap / our_value.clip(LEAST_JUDGED),
            shape=self._of_tails(slice(None)).max(axis=(0, 1, 2)),
        )

    def most_moved(self) -> Array:
        """Return the greatest share of each column that is allowed to be in the next cell."""
        return np.abs(self._moved).max(axis=(0, 1)) / self._ours.sum(axis=0).clip(LEAST_JUDGED)

    def worst_tail(self, column: int) -> Tail:
        """Of the tails that are nearly as far off as any, take that which is off by the most fish."""
        one = slice(column, column + 1)
        gaps = self._of_tails(one)
        theirs = tails(self._theirs[:, one], self._points)
        ours = tails(self._ours[:, one], self._points)
        fish_off = np.where(gaps >= gaps.max() / 2, np.abs(theirs - ours), -1)
        place = np.unravel_index(fish_off.argmax(), gaps.shape)
        side, block, point, _ = map(int, place)
        first = point if side == ABOVE else 0
        last = point if side == BELOW else self._points - 1
        start = block * self._points
        return Tail(start + first, start + last, theirs[place], ours[place])

    def _of_tails(self, columns: slice) -> Array:
        ours = tails(self._ours[:, columns], self._points)
        apart = np.abs(tails(self._theirs[:, columns], self._points) - ours)
        allowed = ndimage.maximum_filter1d(np.abs(self._moved[..., columns]), size=3, axis=1)
        apart[BELOW, :, :-1] -= allowed
        apart[ABOVE, :, 1:] -= allowed
        return apart.clip(0) / ours.clip(self._floors[..., columns])
