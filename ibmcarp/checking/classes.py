"""The classes of length by which another program counted its fish."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.formats.lengths import ANY_LENGTH, class_ends
from ibmcarp.formats.table import Table
from ipmref.internal import LengthMesh
from ipmref.scenario import Array, Length

_ON_AN_END = 1e-6  # of a cell: a point this near to the end of a class could be on either side
_LIKE_A_CELL = 0.05  # the share by which a class's width can differ from a cell's
_ON_A_POINT = 0.1  # of a cell: a length this near to a point is that point, rounded


class Filling(NamedTuple):
    """Each is [point, class]: the share of a point's fish in each class."""

    by_cells: Array  # on the fine mesh
    by_density: Array  # on the fine mesh
    on_own_mesh: Array


class Classes(NamedTuple):
    low: Array
    high: Array
    are_middles: bool  # whether each was given as one length

    def words(self, size: int) -> str:
        return f"{self.low[size]:g} to {self.high[size]:g}"

    def shares(self, mesh: LengthMesh) -> Array:
        """Return [point, class]: the share of a point's fish in each, if spread over its cell."""
        return mesh.below(self.high) - mesh.below(self.low)

    def shifted(self, widths: float) -> "Classes":
        shift = widths * (self.high - self.low)
        return self._replace(low=self.low + shift, high=self.high + shift)

    def sound_shares(self, mesh: LengthMesh) -> list[Array]:
        """Return `shares` in each way that a program on this mesh could rightly have them.

        A cell can be shared among the classes that it meets, or go wholly to that of its point, as with R's
        `cut`. A point on an end can go to either side.
        """
        if self._are_other_points(mesh):
            return [self.shares(mesh)]
        whole = [self._by_whole_points(mesh, shift) for shift in (-_ON_AN_END, _ON_AN_END)]
        return [*whole, self.shares(mesh)]

    def _by_whole_points(self, mesh: LengthMesh, shift: float) -> Array:
        lengths = mesh.lengths[:, None] + shift * mesh.width
        return ((self.low < lengths) & (lengths < self.high)).astype(np.float64)

    def _are_other_points(self, mesh: LengthMesh) -> bool:
        """Say whether they are a mesh like this one, but shifted. Whole points would hide the shift."""
        widths = (self.high - self.low) / mesh.width
        if not self.are_middles or np.abs(widths - 1).max() > _LIKE_A_CELL:
            return False
        places = ((self.low + self.high) / 2 - mesh.lengths[0]) / mesh.width
        return bool(np.abs(places - places.round()).max() > _ON_A_POINT)

    def fillings(self, own: LengthMesh, fine: LengthMesh) -> Iterator[Filling]:
        """Yield each sound way to fill the classes from the scenario's mesh, or from a finer one.

        A cell's fish, m, can also be taken as the density times the width, which is about
        m - (second difference of m) / 24.
        """
        in_cells = np.diff(fine.below(own.edges), axis=1)
        padded = np.pad(in_cells, ((0, 0), (1, 1)), mode="edge")
        by_density = in_cells - np.diff(padded, n=2, axis=1) / 24
        yield Filling(self.shares(fine), self.shares(fine), self.shares(own))
        for of_own in self.sound_shares(own):
            yield Filling(in_cells @ of_own, by_density @ of_own, of_own)


def is_by_length(table: Table, *, has_repeats: bool) -> bool:
    """With one row for each year, node and group, a column of lengths is only their mean or range."""
    if any(table.is_chosen(role) for role in ANY_LENGTH):
        return True
    return has_repeats and any(table.has(role) for role in ANY_LENGTH)


def read_classes(table: Table, scale: Length) -> tuple[Classes, NDArray[np.int64]]:
    """Return the classes, and the place among them of each row's."""
    low, high, are_middles = class_ends(table, scale)
    distinct, of_rows = np.unique(np.column_stack([low, high]), axis=0, return_inverse=True)
    return Classes(distinct[:, 0], distinct[:, 1], are_middles), of_rows.ravel()
