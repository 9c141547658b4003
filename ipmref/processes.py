"""The expectation of each process, and their order. Shapes are those of `system`."""

import numpy as np

from ipmref.scenario.base import Array
from ipmref.system import Biology, Birthday, Controls, Spawning, System


def initial(system: System) -> Array:
    return birthday(system.stocked, system.first_maturing)


def run_season(fish: Array, biology: Biology, controls: Controls, recruitment: Array) -> Array:
    """Return the population after one season, given the environment's recruitment[batch]."""
    return birthday(until_sampling(fish, biology, controls, recruitment), biology.birthday)


def until_sampling(fish: Array, biology: Biology, controls: Controls, recruitment: Array) -> Array:
    fish = move(fish, controls)
    recruits = spawn(fish, biology.spawning, recruitment) if biology.spawning else 0.0
    fish = grow(survive(fish, biology), biology) + recruits
    return release(harvest(crowd(fish, biology), controls), controls)


def total(fish: Array, rate: Array) -> Array:
    """Return the sum of a rate over the fish, as [node, group, batch]."""
    return np.matmul(fish, rate.swapaxes(2, 3))[..., 0]


def move(fish: Array, controls: Controls) -> Array:
    if controls.staying is None:
        return fish
    moved = fish * controls.staying
    for origin, destination, arrives in controls.arrivals:
        moved[destination] += fish[origin] * arrives
    return moved


def density_effect(fish: Array, spawning: Spawning) -> Array:
    """Return the factor on recruitment, as [node, batch]."""
    crowding = total(fish, spawning.crowding).sum(axis=1)
    effect = np.ones_like(crowding)
    for density, nodes in spawning.densities:
        effect[nodes] = density.at(crowding[nodes])
    return effect


def spawn(fish: Array, spawning: Spawning, recruitment: Array) -> Array:
    """Return the recruits of the fish that are present before survival."""
    sires = total(fish, spawning.siring)
    factor = density_effect(fish, spawning) * recruitment
    eggs = total(fish, spawning.credited) * (factor * spawning.mating.found(sires))[:, None]
    per_egg = spawning.mating.recruits_per_egg(sires)
    return np.einsum("nmb,nmrb->nrb", eggs, per_egg)[..., None] * spawning.recruit_length


def survive(fish: Array, biology: Biology) -> Array:
    """Return those that die neither naturally nor from spawning."""
    if biology.spawning and biology.spawning.spent is not None:
        fish = fish * (1 - biology.spawning.spent)
    return fish if biology.survival is None else fish * biology.survival


def grow(fish: Array, biology: Biology, *, backward: bool = False) -> Array:
    """Apply each growth kernel, or its transpose, to all its rows in one matrix product."""
    if not biology.growth:
        return fish
    nodes, groups, batch, _ = fish.shape
    points = len(biology.growth[0][0])
    if len(biology.growth) == 1:
        kernel = biology.growth[0][0]
        return (fish.reshape(-1, points) @ (kernel if backward else kernel.T)).reshape(fish.shape)
    before = (
        fish.reshape(nodes * groups, batch, -1, points).swapaxes(1, 2).reshape(-1, batch, points)
    )
    after = np.empty_like(before)
    for kernel, rows in biology.growth:
        product = before[rows].reshape(-1, points) @ (kernel if backward else kernel.T)
        after[rows] = product.reshape(len(rows), batch, points)
    return after.reshape(nodes * groups, -1, batch, points).swapaxes(1, 2).reshape(fish.shape)


def crowd(fish: Array, biology: Biology) -> Array:
    if not biology.capacities:
        return fish
    counts = fish.sum(axis=(1, 3))
    survival = np.ones((fish.shape[0], fish.shape[2]))
    for capacity, nodes in biology.capacities:
        survival[nodes] = capacity.survival(counts[nodes])
    return fish * survival[:, None, :, None]


def harvest(fish: Array, controls: Controls) -> Array:
    return fish if controls.escapement is None else fish * controls.escapement


def release(fish: Array, controls: Controls) -> Array:
    return fish if controls.released is None else fish + controls.released


def birthday(fish: Array, change: Birthday | None, *, backward: bool = False) -> Array:
    """Move fish up an age, into the plus group at most, and let the immature mature."""
    if change is None or (change.ages == 1 and change.maturing is None):
        return fish
    shape = fish.shape
    maturing = change.maturing
    if maturing is not None and backward:
        staged = fish.reshape(*shape[:3], maturing.shape[3], 2, -1).copy()
        staged[..., 0, :] += maturing * (staged[..., 1, :] - staged[..., 0, :])
        fish = staged
    if change.ages > 1:
        young = fish.reshape(*shape[:3], change.ages, -1)
        if backward:
            fish = np.concatenate([young[..., 1:, :], young[..., -1:, :]], axis=3)
        else:
            fish = np.concatenate([np.zeros_like(young[..., :1, :]), young[..., :-1, :]], axis=3)
            fish[..., -1, :] += young[..., -1, :]
    if maturing is not None and not backward:
        staged = fish.reshape(*shape[:3], maturing.shape[3], 2, -1)
        matured = staged[..., 0, :] * maturing
        fish = np.stack([staged[..., 0, :] - matured, staged[..., 1, :] + matured], axis=4)
    return fish.reshape(shape)
