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


class Filling(NamedTuple):
    """Each is [point, class]: the share of a point's fish in each class."""

    by_cells: Array  # on the fine mesh
    by_density: Array  # on the fine mesh
    on_own_mesh: Array


class Classes(NamedTuple):
    low: Array
    high: Array

    def words(self, size: int) -> str:
        return f"{self.low[size]:g} to {self.high[size]:g}"

    def shares(self, mesh: LengthMesh) -> Array:
        """Return [point, class]: the share of a point's fish in each, if spread over its cell."""
        return mesh.below(self.high) - mesh.below(self.low)

    def by_whole_points(self, mesh: LengthMesh, shift: float = -_ON_AN_END) -> Array:
        """Return the same with all of a point's fish in its class, as R's `cut` would have them."""
        lengths = mesh.lengths[:, None] + shift * mesh.width
        return ((self.low < lengths) & (lengths < self.high)).astype(np.float64)

    def fillings(self, own: LengthMesh, fine: LengthMesh) -> Iterator[Filling]:
        """Yield each sound way to fill the classes from the scenario's mesh, or from a finer one.

        A cell can be shared among the classes that it meets, or go wholly to that of its point, and a
        point on an end can go to either side. A cell's fish, m, can also be taken as the density times
        the width, which is about m - (second difference of m) / 24.
        """
        in_cells = np.diff(fine.below(own.edges), axis=1)
        padded = np.pad(in_cells, ((0, 0), (1, 1)), mode="edge")
        by_density = in_cells - np.diff(padded, n=2, axis=1) / 24
        shared = self.shares(own)
        yield Filling(self.shares(fine), self.shares(fine), shared)
        whole_points = [self.by_whole_points(own, shift) for shift in (-_ON_AN_END, _ON_AN_END)]
        for of_own in (*whole_points, shared):
            yield Filling(in_cells @ of_own, by_density @ of_own, of_own)


def is_by_length(table: Table, *, has_repeats: bool) -> bool:
    """With one row for each year, node and group, a column of lengths is only their mean or range."""
    if any(table.is_chosen(role) for role in ANY_LENGTH):
        return True
    return has_repeats and any(table.has(role) for role in ANY_LENGTH)


def read_classes(table: Table, scale: Length) -> tuple[Classes, NDArray[np.int64]]:
    """Return the classes, and the place among them of each row's."""
    ends = np.column_stack(class_ends(table, scale))
    distinct, of_rows = np.unique(ends, axis=0, return_inverse=True)
    return Classes(*distinct.T), of_rows.ravel()
