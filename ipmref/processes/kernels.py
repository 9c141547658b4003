"""A law of length for each cell, on the mesh. Growth has one, and so can recruits' lengths."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipmref.memory import FEWER_POINTS, FLOAT, WORKING_KERNELS, require_free
from ipmref.mesh import LengthMesh
from ipmref.processes.grid import Grid
from ipmref.processes.states import States
from ipmref.scenario.base import Array
from ipmref.scenario.laws import Law, names_in_law
from ipmref.scenario.tables import Eviction


class Rule(NamedTuple):
    """All that a kernel depends on. Fish with equal rules share one."""

    law: Law
    eviction: Eviction
    width: float = 0  # over which a jump is averaged
    age: int = 0
    mature: bool = True


def kernel(mesh: LengthMesh, rule: Rule) -> Array:
    """Return [to, from]. If the law is the same for every length, there is just one column."""
    z = mesh.lengths
    if "z" not in names_in_law(rule.law):
        z = z[:1]
    what = f"another kernel of {len(z):,} mesh points, besides what it holds"
    require_free(WORKING_KERNELS * FLOAT * len(mesh.lengths) * len(z), what=what, fix=FEWER_POINTS)
    fish = States(z, rule.age, np.array(rule.mature), rule.width)
    return mesh.kernel(fish.law(rule.law), rule.eviction)


class Kernels:
    """A row is one stage of one cell. Rows are numbered in order, and many can share a kernel."""

    def __init__(self, grid: Grid, laws: Sequence[Law], eviction: Eviction) -> None:
        """`laws` are those of `grid.cells`."""
        self._grid = grid
        cells_of_law = defaultdict(list)
        for cell, law in enumerate(laws):
            cells_of_law[law].append(cell)
        self._kernels: list[Array] = []
        self._rows = []
        for law, cells in cells_of_law.items():
            for rule, stages in _stages_by_rule(grid, law, eviction).items():
                matrix = grid.kept(kernel, rule)
                if matrix.shape[1] == 1:
                    matrix = matrix.repeat(grid.points, axis=1)
                self._kernels.append(matrix)
                self._rows.append(np.add.outer(np.array(cells) * grid.stages, stages).ravel())

    def of(self, cell: int, stage: int) -> Array:
        """Return one kernel, as [to, from]."""
        row = cell * self._grid.stages + stage
        return next(one for one, rows in zip(self._kernels, self._rows, strict=True) if row in rows)

    def forward(self, fish: Array) -> Array:
        return self._times(fish, [matrix.T for matrix in self._kernels])

    def backward(self, value: Array) -> Array:
        return self._times(value, self._kernels)

    def _times(self, values: Array, matrices: list[Array]) -> Array:
        """Multiply all the rows of each kernel by its matrix, in one matrix product."""
        self._grid.require_room_beside(values.nbytes)
        points = self._grid.points
        if len(matrices) == 1:
            product = values.reshape(-1, points) @ matrices[0]
            return product.reshape(values.shape)
        nodes, groups, batch, _ = values.shape
        cells = nodes * groups
        # [cell, batch, stage, point] becomes [row, batch, point], and then goes back.
        before = values.reshape(cells, batch, -1, points).swapaxes(1, 2).reshape(-1, batch, points)
        after = np.empty_like(before)
        for matrix, rows in zip(matrices, self._rows, strict=True):
            product = before[rows].reshape(-1, points) @ matrix
            after[rows] = product.reshape(len(rows), batch, points)
        return after.reshape(cells, -1, batch, points).swapaxes(1, 2).reshape(values.shape)


def _stages_by_rule(grid: Grid, law: Law, eviction: Eviction) -> dict[Rule, list[int]]:
    names = names_in_law(law)
    stages = defaultdict(list)
    for stage in range(grid.stages):
        age, maturity = divmod(stage, grid.maturities)
        rule = Rule(law, eviction, grid.states.width)
        if "age" in names:
            rule = rule._replace(age=age)
        if "mature" in names:
            rule = rule._replace(mature=bool(maturity))
        stages[rule].append(stage)
    return stages
