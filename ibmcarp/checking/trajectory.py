"""The IPM in one environment, with what the checks need to know about it.

An environment is draws[year, column]. Its first column is the factor on recruitment.
"""

from typing import NamedTuple

import numpy as np

from ibmcarp.checking.statistics import Mask
from ipmref import Model
from ipmref.internal import Course, System, censuses, processes
from ipmref.scenario import MOTHERS, Array, MeshRule

# With fewer parents than this in a node, chance has effects that do not shrink as 1/N.
FEW_PARENTS = 10
_MOST_FISH = 1e30


def with_mesh(model: Model, points: int, rule: MeshRule | None = None) -> Model:
    mesh = model.mesh.model_copy(update={"points": points, "rule": rule or model.mesh.rule})
    return model.model_copy(update={"mesh": mesh})


class Trajectory(NamedTuple):
    counts: Array  # [sequence, census, node, group]
    shorter: Array  # [sequence, census, node, group, edge]: the fish below each length


def trajectory(model: Model, draws: Array, edges: Array | None = None) -> Trajectory:
    """Project draws[sequence, year, column], and count the fish below each length in `edges`."""
    system = System(model)
    if edges is None:
        edges = np.zeros(0)
    below = system.below(edges)
    # [state, measure]: the first measure counts every fish, and the rest those below an edge.
    measures = np.column_stack([np.ones(len(below)), below])
    populations = censuses(system, draws)
    sums = np.array([fish @ measures for fish in populations])
    by_sequence = np.moveaxis(sums, 3, 0)  # from [census, node, group, sequence, measure]
    return Trajectory(counts=by_sequence[..., 0], shorter=by_sequence[..., 1:])


def projected_counts(model: Model, draws: Array) -> Array:
    """Return counts[census, node, group] in the one environment draws[year, column]."""
    return trajectory(model, draws[None]).counts[0]


class Workload(NamedTuple):
    """By year, until the IPM grows beyond all reason."""

    work: Array  # fish handled, over the seasons
    peak: Array  # the most fish at once


def workload(model: Model, draws: Array) -> Workload:
    """Return what one replicate would cost in the environment draws[year, column]."""
    system = System(model)
    work = []
    peak = []
    course = Course(system)
    for year, row in enumerate(draws):
        handled = []
        for season in course.seasons(year, row):
            present = course.fish.sum()
            after = course.run(season, recruitment=row[:1])
            if season.find(processes.spawning.Spawning):
                present += after.recruits.sum()
            handled.append(max(present, course.fish.sum()))
        within_reason = max(handled) < _MOST_FISH  # False for NaN too
        if year > 0 and not within_reason:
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
    course = Course(system)
    is_mother = np.isin(system.groups, MOTHERS)
    counts = [course.fish.sum(axis=(2, 3))]
    for year, row in enumerate(draws):
        for season in course.seasons(year, row):
            sparse = np.zeros(len(model.nodes), np.bool_)
            spawning = season.find(processes.spawning.Spawning)
            if spawning:
                crowding = season[processes.crowding.Crowding]
                moved = season.until(processes.crowding.Crowding, course.fish, row[:1]).fish
                sparse |= _has_few_males(moved, season[processes.mating.Sires])
                sparse |= _has_few_mothers_under_density(moved, crowding, is_mother)
                if system.reads_stock:
                    sparse |= moved[:, is_mother].sum(axis=(1, 2, 3)) < FEW_PARENTS
                if or_clumped:
                    sparse |= _has_few_spawners(moved, spawning)
            recruitment = np.where(sparse[:, None], 0.0, row[0])  # [node, 1]
            course.run(season, recruitment)
        counts.append(course.fish.sum(axis=(2, 3)))
    return np.array(counts)


def _has_few_males(fish: Array, rules: processes.mating.Sires) -> Mask:
    """Say for each node whether its females need mates, and have few within reach."""
    mating = rules.mating
    can_sire = (rules.claim > 0).astype(np.float64)
    males = processes.total(fish, can_sire).sum(axis=(1, 2))
    if mating.reach is not None:
        within_reach = mating.reach > 0  # [the females' node, the males' node]
        males = within_reach @ males
    has_sires = can_sire.any(axis=(1, 2, 3))
    return has_sires & (males < FEW_PARENTS)


def _has_few_mothers_under_density(
    fish: Array, crowding: processes.crowding.Crowding, is_mother: Mask
) -> Mask:
    """Say for each node whether density acts on the recruits of only a few mothers."""
    present = fish.sum(axis=(2, 3))  # [node, group]
    few = np.zeros(len(present), np.bool_)
    for density, nodes in crowding.densities.items():
        if density.b > 0:
            mothers = present[nodes][:, is_mother].sum(axis=1)
            few[nodes] |= mothers < FEW_PARENTS
    return few


def _has_few_spawners(fish: Array, spawning: processes.spawning.Spawning) -> Mask:
    """Say for each node whether few fish are expected to have a brood."""
    laying = np.where(spawning.fecundity > 0, spawning.chance, 0.0)
    spawners = processes.total(fish, laying)
    return spawners.sum(axis=(1, 2)) < FEW_PARENTS
