"""The layout of the IPM's arrays.

A population is fish[node, group, batch, state]: counts for each sequence of environments in a
batch. A cell is one group in one node. A stage is one age and maturity, and the states are the
mesh points, repeated for each stage. Rates are [node, group, 1, state], so that they broadcast
over a population. One that differs between the sequences has a row for each, in place of the 1.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipmref.memory import (
    FEWER_POINTS,
    FEWEST_POPULATIONS,
    FLOAT,
    WORKING_KERNELS,
    WORKING_POPULATIONS,
    WORTH_ASKING,
    require_free,
)
from ipmref.mesh import LengthMesh
from ipmref.processes.states import States, VitalRate
from ipmref.resolved import Epoch, Resolved
from ipmref.resolved.cells import Rates
from ipmref.resolved.comparisons import steps_in_length
from ipmref.scenario.base import Array
from ipmref.scenario.groups import WILD, Group
from ipmref.scenario.laws import names_in_law
from ipmref.scenario.tables import ReferenceMesh, SidedMesh

_ARRAYS_KEPT = 64  # or two for each age, if that is more


class GridCell(NamedTuple):
    n: int  # the position of the node
    g: int  # and of the group
    node: str
    group: Group


class Grid:
    """The cells and states of a scenario on its mesh, which are the same in every year."""

    def __init__(self, resolved: Resolved) -> None:
        tables = resolved.tables
        steps = []
        if isinstance(tables.mesh, SidedMesh):
            steps = steps_in_length(resolved)
        self.mesh = LengthMesh(tables, steps)
        self.nodes = tables.nodes
        self.groups = resolved.groups
        self.points = len(self.mesh.lengths)
        self.ages = (resolved.plus_age or 0) + 1
        self.maturities = 2 if resolved.matures else 1
        self.stages = self.ages * self.maturities
        self.shape = (len(self.nodes), len(self.groups), 1, self.stages * self.points)
        self._require_memory(resolved)

        self.cells: list[GridCell] = []
        for n, node in enumerate(self.nodes):
            for g, group in enumerate(self.groups):
                self.cells.append(GridCell(n, g, node, group))

        age, mature, z = np.meshgrid(
            np.arange(self.ages), np.arange(self.maturities), self.mesh.lengths, indexing="ij"
        )
        averaged_over = 0.0
        if isinstance(tables.mesh, ReferenceMesh):
            averaged_over = self.mesh.width
        self.states = States(
            z=z.ravel().astype(np.float64),
            age=age.ravel(),
            mature=mature.ravel().astype(np.bool_),
            width=averaged_over,
        )

        # kept(function, argument) is function(mesh, argument). It is for costly arrays, such as
        # kernels, that a new epoch or new weather may leave as they were.
        self.kept = lru_cache(max(_ARRAYS_KEPT, 2 * self.ages))(partial(_on_mesh, self.mesh))

    def _require_memory(self, resolved: Resolved) -> None:
        """Ask for the least that a projection needs. More is asked for as each large array is made."""
        populations = FEWEST_POPULATIONS * FLOAT * math.prod(self.shape)
        kernel = FLOAT * self.points**2
        kernels = 0
        if kernel * self.stages > WORTH_ASKING:  # Counting them takes time too.
            kernels = growth_kernels(resolved, resolved.in_year(0).lives("grow"))
        if kernels:
            kernels += WORKING_KERNELS - 1
        require_free(populations + kernels * kernel, what=self.in_words, fix=FEWER_POINTS)

    @property
    def is_mature(self) -> NDArray[np.bool_]:
        """By state. Where fish need not mature, they all count as mature."""
        return self.states.mature | (self.maturities == 1)

    @property
    def is_wild(self) -> NDArray[np.bool_]:
        """By group."""
        return np.isin(self.groups, WILD)

    @property
    def in_words(self) -> str:
        sizes = {"mesh points": self.points, "nodes": len(self.nodes), "ages": self.ages}
        return " and ".join(f"{count:,} {name}" for name, count in sizes.items() if count > 1)

    def require_room_beside(self, array_size: int) -> None:
        """Ask for the memory to work on an array of this many bytes, with the population's shape."""
        size = WORKING_POPULATIONS * array_size
        if size >= WORTH_ASKING:  # Every step comes here, and the words take time.
            require_free(size, what=f"{self.in_words}, besides what it holds", fix=FEWER_POINTS)

    def stage(self, age: int, *, mature: bool) -> int:
        """Return the position of a stage. The oldest age holds all older fish."""
        stage = min(age, self.ages - 1) * self.maturities
        if mature and self.maturities > 1:
            stage += 1
        return stage

    def states_of(self, stage: int) -> slice:
        return slice(stage * self.points, (stage + 1) * self.points)

    def by_cell(self, value: Callable[[str, str], Array]) -> Array:
        """Return [node, group, 1, state], from a function of the names of a node and a group."""
        return self.stacked([value(cell.node, cell.group) for cell in self.cells])

    def stacked(self, values: Sequence[Array]) -> Array:
        """The same from a value for each of `cells`, which is [state] or [sequence, state]."""
        nodes, groups, _, states = self.shape
        if any(value.ndim > 1 for value in values):
            values = np.broadcast_arrays(*values)
        self.require_room_beside(len(values) * values[0].nbytes)
        return np.array(values).reshape(nodes, groups, -1, states)

    def rate(self, rate: VitalRate, epoch: Epoch, season: str) -> Array:
        """Return a vital rate as [node, group, 1, state]. Nodes that are alike share the work."""
        done: dict[tuple[int, str], Array] = {}

        def of_cell(node: str, group: str) -> Array:
            life = epoch.life(node, group, season)
            alike = (id(life), group)
            if alike not in done:
                done[alike] = rate(life, group, self.states)
            return done[alike]

        return self.by_cell(of_cell)


def growth_kernels(resolved: Resolved, lives: Iterable[Rates]) -> int:
    """Count them. Fish share one, but for the ages and maturities that its law reads."""
    count = 0
    for law in {life.growth_law for life in lives}:
        names = names_in_law(law)
        kernels = 1
        if "age" in names:
            kernels *= (resolved.plus_age or 0) + 1
        if "mature" in names and resolved.matures:
            kernels *= 2
        count += kernels
    return count


def total(fish: Array, rate: Array) -> Array:
    """Return the sum of a rate over the fish, as [node, group, batch]."""
    if rate.shape[2] > 1:
        return np.vecdot(fish, rate)
    return np.matmul(fish, rate.swapaxes(2, 3))[..., 0]


def with_rows_for(array: Array, values: Array) -> Array:
    """Return [..., batch, state] with a row for each sequence, if `values` has. They can then be put in."""
    if values.ndim > 1 and values.shape[-2] > array.shape[-2]:
        return array.repeat(values.shape[-2], axis=-2)
    return array


def _on_mesh(mesh: LengthMesh, function: Callable[..., Array], argument: Hashable) -> Array:
    return function(mesh, argument)
