"""Between the IPM's states and real fish. The engine itself never sees the mesh."""

import numpy as np

from ibmcarp.engine.core.fish import GROUPS_PER_NODE
from ibmcarp.engine.core.records import Integers
from ibmcarp.ensemble.restarts import Bins, Survivors, age_and_maturity, traits_of
from ipmref.internal import Grid
from ipmref.scenario import GROUPS, Array


def bins_of(grid: Grid, fish: Array) -> Bins:
    """Return a bin for each state of fish[node, group, source, state] that has any."""
    by_source = fish.transpose(2, 0, 1, 3)
    source, node, group, state = np.nonzero(by_source > 0)
    in_engine = np.array([GROUPS.index(name) for name in grid.groups])
    states = grid.states
    is_mature = states.mature | (grid.maturities == 1)
    return Bins(
        sources=len(by_source),
        source=source,
        shoal=node * GROUPS_PER_NODE + in_engine[group],
        length=states.z[state].astype(np.float32),
        traits=traits_of(np.asarray(states.age), is_mature)[state],
        fish=by_source[source, node, group, state],
    )


def value_of(grid: Grid, values: Array, fish: Survivors) -> Array:
    """Return values[node, state] for each fish, along a straight line between the mesh points."""
    node = fish.shoal // GROUPS_PER_NODE
    first_state = _stage_of(grid, fish) * grid.points
    position = (fish.length - grid.mesh.lengths[0]) / grid.mesh.width
    position = position.clip(0, grid.points - 1)
    below = position.astype(np.int64)
    above = np.minimum(below + 1, grid.points - 1)
    beyond = position - below
    at_below = values[node, first_state + below]
    at_above = values[node, first_state + above]
    return at_below + beyond * (at_above - at_below)


def _stage_of(grid: Grid, fish: Survivors) -> Integers:
    age, is_mature = age_and_maturity(fish.traits)
    stage = np.minimum(age, grid.ages - 1) * grid.maturities
    if grid.maturities > 1:
        stage += is_mature
    return stage
