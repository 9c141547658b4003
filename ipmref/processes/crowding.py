"""Crowding, and its effect on recruitment.

Crowding C is the summed `weight` of every fish in a node (on = "biomass"), or the sum of
b(z) e(z) nu over its fertile females (on = "age0"). The density effect is

    D = a exp(-b C)    or    D = a / (1 + b C)

with the `a` and `b` of `density`.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Self

import numpy as np

from ipmref.processes import growth
from ipmref.processes.grid import total, with_rows_for
from ipmref.processes.process import Population, Process, Setting
from ipmref.processes.spawning import Spawning
from ipmref.scenario.base import Array
from ipmref.scenario.forms import Density


def contribution(density: Density, weight: Array, age0: Array) -> Array:
    """Return what each fish adds to its node's crowding, given its weight and its b(z) e(z) nu."""
    if density.on == "biomass":
        return weight
    return age0


@dataclass(frozen=True, eq=False)
class Crowding(Process):
    contribution: Array
    densities: dict[Density, list[int]]  # each effect, with its nodes

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        spawning = setting.process(Spawning)
        if spawning is None:
            return None
        weight = setting.rate(growth.weight)
        weight = np.where(np.isnan(weight), 0.0, weight)  # of a group that is yet to come
        age0 = spawning.chance * spawning.brood
        added = np.zeros(setting.grid.shape)
        densities = defaultdict(list)
        for n, node in enumerate(setting.grid.nodes):
            density = setting.life_in(node).density
            if density != "none":
                densities[density].append(n)
                of_node = contribution(density, weight[n], age0[n])
                added = with_rows_for(added, of_node)
                added[n] = of_node
        return cls(added, dict(densities))

    def effect(self, fish: Array) -> Array:
        """Return D, as [node, batch]."""
        crowding = total(fish, self.contribution).sum(axis=1)
        effect = np.ones_like(crowding)
        for density, nodes in self.densities.items():
            effect[nodes] = density.at(crowding[nodes])
        return effect

    def apply(self, population: Population) -> None:
        population.density_effect = self.effect(population.fish)
