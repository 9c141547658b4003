"""The expectation of each process, and their order. Shapes are those of `system`."""

import numpy as np

from ipmref.model.base import Array
from ipmref.system import Biology, Controls, Spawning


def run_season(fish: Array, biology: Biology, controls: Controls, recruitment: Array) -> Array:
    """Return the population after one season, given the environment's recruitment[batch]."""
    fish = move(fish, controls)
    recruits = spawn(fish, biology.spawning, recruitment) if biology.spawning else 0.0
    fish = grow(survive(fish, biology), biology) + recruits
    return release(harvest(fish, controls), controls)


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
    eggs = total(fish, spawning.credited) * (density_effect(fish, spawning) * recruitment)[:, None]
    per_egg = spawning.mating.recruits_per_egg(fish.sum(axis=3))
    return np.einsum("nmb,nmrb->nrb", eggs, per_egg)[..., None] * spawning.recruit_length


def survive(fish: Array, biology: Biology) -> Array:
    return fish if biology.survival is None else fish * biology.survival


def grow(fish: Array, biology: Biology, *, backward: bool = False) -> Array:
    """Apply each growth kernel, or its transpose, to all its cells in one matrix product."""
    if not biology.growth:
        return fish
    points = fish.shape[3]
    before = fish.reshape(-1, *fish.shape[2:])
    after = np.empty_like(before)
    for kernel, cells in biology.growth:
        product = before[cells].reshape(-1, points) @ (kernel if backward else kernel.T)
        after[cells] = product.reshape(len(cells), -1, points)
    return after.reshape(fish.shape)


def harvest(fish: Array, controls: Controls) -> Array:
    return fish if controls.escapement is None else fish * controls.escapement


def release(fish: Array, controls: Controls) -> Array:
    return fish if controls.released is None else fish + controls.released
