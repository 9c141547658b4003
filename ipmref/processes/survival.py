"""Survival. A fish lives with probability s(z).

Each [[mortality]] entry m(z) makes that s (1 - m), or max(s - m, 0) where they are additive. The
year's catastrophes multiply what is left.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ipmref.processes.process import Setting, Transition
from ipmref.processes.states import States
from ipmref.resolved import Rates
from ipmref.scenario.base import Array
from ipmref.scenario.controls import Mortality
from ipmref.scenario.sequences import as_column


def chance(life: Rates, group: str, fish: States) -> Array:
    """Return s(z), before extra mortality and catastrophes."""
    if life.survival is None:
        return np.zeros_like(fish.z)
    return fish.chance(life.survival)


def after_mortality(
    survival: Array, life: Rates, extra: list[Mortality], year: int, fish: States
) -> Array:
    """Return survival after the [[mortality]] entries and the year's catastrophes."""
    for entry in extra:
        if not entry.acts_in(year):
            continue
        mortality = fish.chance(entry.rate)
        if life.combine_mortality == "additive":
            survival = (survival - mortality).clip(0)
        else:
            survival = survival * (1 - mortality)
    return survival * as_column(life.catastrophe_survival)


@dataclass(frozen=True, eq=False)
class Survival(Transition):
    chance: Array

    timed_tables = ("mortality",)

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        if "survive" not in setting.season.processes:
            return None
        grid = setting.grid
        natural = setting.rate(chance)
        by_cell = []
        for n, g, node, group in grid.cells:
            life = setting.life(node, group)
            extra = setting.epoch.mortalities(node, group, setting.season.name)
            by_cell.append(after_mortality(natural[n, g], life, extra, setting.year, grid.states))
        return cls(grid.stacked(by_cell))

    def forward(self, fish: Array) -> Array:
        return fish * self.chance

    def backward(self, value: Array) -> Array:
        return value * self.chance
