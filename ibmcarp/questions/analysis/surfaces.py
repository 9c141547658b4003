"""The tables of the kernels and of the stable structure, on the mesh."""

import numpy as np
import pandas as pd

from ibmcarp.ensemble.binning import state_columns
from ibmcarp.questions.analysis.subject import Subject
from ibmcarp.store.tables import Values
from ibmcarp.store.tables import grid as table_grid
from ipmref.scenario import Array

MOST_SIDE = 1500  # rows of the kernels that are written

_VALUES_AT_ONCE = 4_000_000
# It spreads a class evenly over its states, if the stable structure has none there.
_NO_FISH = 1e-200


def stable_table(subject: Subject) -> pd.DataFrame:
    columns = state_columns(subject.grid)
    columns["stable_share"] = subject.life.stable.ravel()
    columns["reproductive_value"] = subject.life.value.ravel()
    columns["survival"] = subject.survival.ravel()
    columns["daughters"] = subject.daughters.ravel()
    return pd.DataFrame(columns)


def equilibrium_table(subject: Subject, fish: Array) -> pd.DataFrame:
    grid = subject.grid
    by_length = fish.reshape(len(grid.nodes), len(grid.groups), grid.stages, -1).sum(axis=2)
    columns = table_grid(node=grid.nodes, group=grid.groups, point=range(grid.points))
    columns["length"] = grid.mesh.lengths[columns.pop("point")]
    columns["count"] = by_length.ravel()
    return pd.DataFrame(columns)


class Collapse:
    """The classes of the kernels: by length, and by node if there is room.

    Within a class, the females are in their stable proportions. That keeps lambda, the stable
    structure and the sums of the elasticities.
    """

    def __init__(self, subject: Subject) -> None:
        grid = subject.grid
        nodes = len(grid.nodes)
        self.by_node = nodes > 1 and nodes * grid.points <= MOST_SIDE
        self.cells = int(np.ceil(grid.points / MOST_SIDE))  # in a class
        of_points = np.arange(grid.points) // self.cells
        self.lengths = np.bincount(of_points, grid.mesh.lengths) / np.bincount(of_points)
        of_states = np.tile(of_points, (nodes, grid.stages))
        if self.by_node:
            of_states += len(self.lengths) * np.arange(nodes)[:, None]
        self.of_states = of_states.ravel()
        self.count = int(self.of_states.max()) + 1

        self.merged = []
        if nodes > 1 and not self.by_node:
            self.merged.append("nodes")
        if grid.stages > 1:
            self.merged.append("ages and maturities")
        if self.cells > 1:
            self.merged.append(f"each {self.cells} cells")

    def summed(self, values: Array) -> Array:
        """Return [class, batch], from values[node, batch, state]."""
        by_state = values.swapaxes(1, 2).reshape(len(self.of_states), -1)
        sums = np.zeros((self.count, by_state.shape[1]))
        np.add.at(sums, self.of_states, by_state)
        return sums


def kernels_table(subject: Subject, classes: Collapse) -> pd.DataFrame:
    """With w the stable structure and v the reproductive value, scaled so that v w = 1,

    sensitivity(y, z) = v(y) w(z),    elasticity(y, z) = v(y) K(y, z) w(z) / lambda.
    """
    life = subject.life
    yearly = subject.yearly
    nodes, _, states = yearly.shape
    some_fish = life.stable + _NO_FISH
    within = some_fish.ravel() / classes.summed(some_fish)[classes.of_states, 0]
    stable = classes.summed(life.stable)[:, 0]
    value = classes.summed(within.reshape(yearly.shape) * life.value)[:, 0]

    p, f, worth = np.zeros((3, classes.count, classes.count))
    at_once = max(_VALUES_AT_ONCE // int(np.prod(subject.system.shape)), 1)
    for first in range(0, classes.count, at_once):
        columns = np.arange(first, min(first + at_once, classes.count))
        females = within * (classes.of_states == columns[:, None])
        females = females.reshape(len(columns), nodes, states).swapaxes(0, 1)
        survivors = yearly.p(females)
        daughters = yearly.f(females)
        p[:, columns] = classes.summed(survivors)
        f[:, columns] = classes.summed(daughters)
        worth[:, columns] = classes.summed((survivors + daughters) * life.value)

    start, end = np.divmod(np.arange(classes.count**2), classes.count)
    table: dict[str, Values] = {}
    for prefix, place in (("", start), ("next_", end)):
        node, point = np.divmod(place, len(classes.lengths))
        if classes.by_node:
            table[f"{prefix}node"] = pd.Categorical.from_codes(
                node, pd.Index(subject.scenario.nodes)
            )
        table[f"{prefix}length"] = classes.lengths[point]
    surfaces = {
        "K": p + f,
        "P": p,
        "F": f,
        "sensitivity": np.outer(value, stable),
        "elasticity": worth * stable / life.growth_rate,
    }
    return pd.DataFrame(table | {name: one.T.ravel() for name, one in surfaces.items()})
