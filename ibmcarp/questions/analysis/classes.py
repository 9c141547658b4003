"""The classes of length in which the individuals are set beside the IPM."""

import numpy as np

from ibmcarp.engine.core.records import Integers
from ibmcarp.ensemble.restarts import Fish
from ibmcarp.questions.analysis.following import sums_by
from ipmref.internal import Grid
from ipmref.scenario import Array

_MOST_CLASSES = 40


class Classes:
    """Each is a whole number of the mesh's cells, in every node and stage."""

    def __init__(self, grid: Grid) -> None:
        cells = int(np.ceil(grid.points / _MOST_CLASSES))
        of_points = np.arange(grid.points) // cells
        self.count = int(of_points[-1]) + 1
        self.edges = np.append(grid.mesh.edges[:-1:cells], grid.mesh.edges[-1])
        self.of_states = np.tile(of_points, len(grid.nodes) * grid.stages)

    def of(self, fish: Fish) -> Integers:
        return np.searchsorted(self.edges[1:-1], fish.length, side="right")

    def summed(self, values: Array) -> Array:
        """Return the sum in each class of values[node, 1, state]."""
        return sums_by(self.of_states, values.ravel(), self.count)
