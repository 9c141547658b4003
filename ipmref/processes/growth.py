"""Growth in length, and weight at length.

The next length y has the law of `growth`, whose parameters can depend on the fish:

    n'(y) = integral G(y, z) n(z) dz

Lengths are in the scenario's unit.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ipmref.distributions import mean_of
from ipmref.processes.kernels import Kernels
from ipmref.processes.process import Setting, Transition
from ipmref.processes.states import States
from ipmref.resolved import Rates
from ipmref.scenario.base import Array
from ipmref.scenario.laws import Law


def law(life: Rates) -> Law:
    """Return the law of the next length."""
    return life.growth_law


def grown(life: Rates, fish: States) -> Array:
    """Return the mean of the next length, before any truncation."""
    return mean_of(fish.law(law(life)))


def weight(life: Rates, group: str, fish: States) -> Array:
    """Return each fish's weight, or NaN when the scenario gives none."""
    curve = np.nan if life.weight is None else life.weight
    return fish.value(curve).clip(0)


@dataclass(frozen=True, eq=False)
class Growth(Transition):
    kernels: Kernels

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        if "grow" not in setting.season.processes:
            return None
        lives = [setting.life(cell.node, cell.group) for cell in setting.grid.cells]
        different = {id(life): life for life in lives}
        laws = {identity: law(life) for identity, life in different.items()}
        eviction = setting.epoch.tables.length.eviction
        return cls(Kernels(setting.grid, [laws[id(life)] for life in lives], eviction))

    def forward(self, fish: Array) -> Array:
        return self.kernels.forward(fish)

    def backward(self, value: Array) -> Array:
        return self.kernels.backward(value)
