"""The IPM in one environment, with what the checks need to know about it."""

from typing import NamedTuple

import numpy as np

from ipmref import Model
from ipmref.internal import System, censuses, processes
from ipmref.scenario import MOTHERS, Array, ReferenceMesh

# With fewer parents than this in a node, chance has effects that do not shrink as 1/N.
FEW_PARENTS = 10
_MOST_FISH = 1e30


def with_mesh(model: Model, points: int) -> Model:
    return model.model_copy(update={"mesh": model.mesh.model_copy(update={"points": points})})


def reference(model: Model, points: int) -> Model:
    """Return the model on a mesh that stands for the truth, wherever its step curves' edges fall."""
    mesh = ReferenceMesh.model_construct(points=points, rule=model.mesh.rule)
    return model.model_copy(update={"mesh": mesh})


class Trajectory(NamedTuple):
    counts: Array  # [sequence, census, node, group]
    shorter: Array  # [sequence, census, node, group, edge]: the fish below each length


def trajectory(model: Model, draws: Array, edges: Array | None = None) -> Trajectory:
    """Project draws[sequence, year, column]."""
    system = System(model)
    edges = np.zeros(0) if edges is None else edges
    below = system.below(edges)
    measures = np.column_stack([np.ones(len(below)), below])
    sums = np.array([fish @ measures for fish in censuses(system, draws)])
    sums = np.moveaxis(sums, 3, 0)
    return Trajectory(sums[..., 0], sums[..., 1:])


class Workload(NamedTuple):
    """By year, until the IPM grows beyond all reason."""

    work: Array  # fish handled, over the seasons
    peak: Array  # the most fish at once


def workload(model: Model, draws: Array) -> Workload:
    system = System(model)
    work = []
    peak = []
    fish = processes.initial(system)
    for year, row in enumerate(draws):
        handled = []
        factor = row[:1]
        for biology, controls in system.seasons(year, row):
            present = fish.sum()
            if biology.spawning:
                moved = processes.move(fish, controls)
                present += processes.spawn(moved, biology.spawning, factor).sum()
            fish = processes.run_season(fish, biology, controls, factor)
            handled.append(max(present, fish.sum()))
        if year and not max(handled) < _MOST_FISH:
            break
        work.append(sum(handled))
        peak.append(max(handled))
    return Workload(np.array(work), np.array(peak))


def without_sparse_spawning(model: Model, draws: Array, *, or_clumped: bool = False) -> Array:
    """Return counts[census, node, group] without the recruits of nodes that have few parents.

    The gap to the full IPM bounds the fish whose number the IPM cannot be expected to get right.
    Only what is not linear counts: too few males to mate with, or too few mothers under density.
    With `or_clumped`, so do few spawners, whose broods can be too rare for replicates to show.
    """
    system = System(model)
    fish = processes.initial(system)
    mothers = np.isin(system.groups, MOTHERS)
    counts = [fish.sum(axis=(2, 3))]
    for year, row in enumerate(draws):
        for biology, controls in system.seasons(year, row):
            sparse = np.zeros(len(model.nodes), np.bool_)
            if spawning := biology.spawning:
                moved = processes.move(fish, controls)
                present = moved.sum(axis=(2, 3))
                sires = processes.total(moved, spawning.siring)[..., 0]
                males = (sires * (spawning.mating.weights > 0)).sum(axis=1)
                males = (
                    males if spawning.mating.reach is None else (spawning.mating.reach > 0) @ males
                )
                sparse = spawning.mating.weights.any(axis=1) & (males < FEW_PARENTS)
                for density, nodes in spawning.densities:
                    few = present[nodes][:, mothers].sum(axis=1) < FEW_PARENTS
                    sparse[nodes] |= few & (density.b > 0)
                if or_clumped:
                    laying = spawning.chance * (spawning.credited > 0)
                    sparse |= processes.total(moved, laying).sum(axis=(1, 2)) < FEW_PARENTS
            fish = processes.run_season(fish, biology, controls, row[0] * ~sparse[:, None])
        counts.append(fish.sum(axis=(2, 3)))
    return np.array(counts)
