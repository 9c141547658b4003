"""Harvest. Each [[harvest]] takes a fish with its own chance, independently of the others.

That is its `rate`, or 1 - exp(-f s(z)) with s its selectivity. It acts on the new lengths, recruits
included:

    n'(z) = H(z) n(z),    H(z) = prod_i (1 - chance_i(z))

Those that have a quota follow, in `quota`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ipmref.processes.process import Population, Setting, Transition
from ipmref.processes.states import States
from ipmref.scenario import controls
from ipmref.scenario.base import Array


def chance(harvest: controls.Harvest, fish: States) -> Array:
    """Return the chance that a harvest takes each fish. For a quota, that is at its greatest f."""
    if harvest.rate is not None:
        return fish.chance(harvest.rate)
    f = harvest.most_f if harvest.f is None else harvest.f
    return -np.expm1(-fish.value(f) * fish.value(harvest.selected).clip(0))


def escapement(harvests: list[controls.Harvest], year: int, fish: States) -> Array:
    """Return H(z), the chance of escaping every harvest that has no quota."""
    escapes = np.ones_like(fish.z)
    for harvest in harvests:
        if harvest.acts_in(year) and not harvest.quota:
            escapes = escapes * (1 - chance(harvest, fish))
    return escapes


@dataclass(frozen=True, eq=False)
class Harvest(Transition):
    escapement: Array

    timed_tables = ("harvest",)

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        def of_cell(node: str, group: str) -> Array:
            harvests = setting.epoch.harvests(node, group, setting.season.name)
            return escapement(harvests, setting.year, setting.grid.states)

        escapes = setting.grid.by_cell(of_cell)
        if (escapes == 1).all():
            return None
        return cls(escapes)

    def apply(self, population: Population) -> None:
        before = population.fish
        population.fish = self.forward(before)
        population.harvests.append((before, population.fish))

    def forward(self, fish: Array) -> Array:
        return fish * self.escapement

    def backward(self, value: Array) -> Array:
        return value * self.escapement
