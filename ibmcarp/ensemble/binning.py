"""Between the IPM's states and real fish. The engine itself never sees the mesh."""

import numpy as np

from ibmcarp.engine.core.fish import GROUPS_PER_NODE
from ibmcarp.engine.core.records import Integers
from ibmcarp.ensemble.restarts import Bins, Fish, age_and_maturity, traits_of
from ibmcarp.store.tables import Values
from ibmcarp.store.tables import grid as table_grid
from ipmref.internal import Grid
from ipmref.scenario import GROUPS, Array


def bins_of(grid: Grid, fish: Array) -> Bins:
    """Return a bin for each state of fish[node, group, source, state] that has any."""
    by_source = fish.transpose(2, 0, 1, 3)
    source, node, group, state = np.nonzero(by_source > 0)
    in_engine = np.array([GROUPS.index(name) for name in grid.groups])
    states = grid.states
    return Bins(
        sources=len(by_source),
        source=source,
        shoal=node * GROUPS_PER_NODE + in_engine[group],
        length=states.z[state].astype(np.float32),
        traits=traits_of(np.asarray(states.age), grid.is_mature)[state],
        fish=by_source[source, node, group, state],
    )


def value_of(grid: Grid, values: Array, fish: Fish) -> Array:
    """Return values[node, group, state] for each fish, along a straight line between the mesh points.

    With one place on the axis of groups, that serves for all of them.
    """
    node, in_engine = np.divmod(fish.shoal, GROUPS_PER_NODE)
    row = node * values.shape[1]
    if values.shape[1] > 1:
        places = [grid.groups.index(name) if name in grid.groups else 0 for name in GROUPS]
        row += np.array(places)[in_engine]
    first_state = row * values.shape[2] + _stage_of(grid, fish) * grid.points
    position = (fish.length - grid.mesh.lengths[0]) / grid.mesh.width
    position = position.clip(0, grid.points - 1)
    below = np.minimum(position.astype(np.int64), grid.points - 2)
    at_below = values.ravel()[first_state + below]
    at_above = values.ravel()[first_state + below + 1]
    return at_below + (position - below) * (at_above - at_below)


def value_in_cell(grid: Grid, values: Array, fish: Fish) -> Array:
    """The same, but that of each fish's own cell, for values that jump from one cell to the next."""
    mesh = grid.mesh
    cell = np.searchsorted(mesh.edges[1:-1], fish.length, side="right")
    return value_of(grid, values, fish._replace(length=mesh.lengths[cell].astype(np.float32)))


def _stage_of(grid: Grid, fish: Fish) -> Integers:
    age, is_mature = age_and_maturity(fish.traits)
    stage = np.minimum(age, grid.ages - 1) * grid.maturities
    if grid.maturities > 1:
        stage += is_mature
    return stage


def state_columns(grid: Grid) -> dict[str, Values]:
    """Return the columns of a table that has a row for each node and state."""
    nodes = len(grid.nodes)
    states = grid.states
    columns = table_grid(node=grid.nodes, state=range(len(states.z)))
    del columns["state"]
    if grid.ages > 1:
        columns["age"] = np.tile(np.asarray(states.age, np.int32), nodes)
    if grid.maturities > 1:
        columns["mature"] = np.tile(states.mature, nodes)
    columns["length"] = np.tile(states.z, nodes)
    return columns
