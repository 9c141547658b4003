"""Capture. Each [[capture]] catches a fish with its `probability`, and the fish is put back.

The expected catch is

    integral c(z) n(z) dz,    c(z) = 1 - prod_i (1 - probability_i(z))
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from ipmref.processes.grid import Grid, total
from ipmref.processes.process import Population, Process, Setting
from ipmref.processes.states import States
from ipmref.resolved import Epoch
from ipmref.scenario import controls
from ipmref.scenario.base import Array


def chance(captures: list[controls.Capture], year: int, fish: States) -> Array:
    """Return c(z), the chance of being caught at least once."""
    probabilities = [capture.probability for capture in captures if capture.acts_in(year)]
    return 1 - fish.chance_of_none(probabilities)


@dataclass(frozen=True, eq=False)
class Capture(Process):
    """It changes no fish, so its array is built only when the catch is asked for."""

    grid: Grid
    epoch: Epoch
    season: str
    year: int

    timed_tables = ("capture",)

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        if not setting.epoch.tables.capture:
            return None
        return cls(setting.grid, setting.epoch, setting.season.name, setting.year)

    @cached_property
    def chance(self) -> Array:
        def of_cell(node: str, group: str) -> Array:
            captures = self.epoch.captures(node, group, self.season)
            return chance(captures, self.year, self.grid.states)

        return self.grid.by_cell(of_cell)

    def apply(self, population: Population) -> None:
        population.sampled = population.fish

    def caught(self, population: Population) -> Array:
        """Return the catch [node, group, batch] from a population that has been sampled."""
        return total(population.sampled, self.chance)
