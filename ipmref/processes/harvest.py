"""Harvest. Each [[harvest]] takes a fish with probability `rate`, independently of the others.

It acts on the new lengths, recruits included:

    n'(z) = H(z) n(z),    H(z) = prod_i (1 - rate_i(z))
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ipmref.processes.process import Setting, Transition
from ipmref.processes.states import States
from ipmref.scenario import controls
from ipmref.scenario.base import Array
from ipmref.scenario.tables import Tables


def escapement(harvests: list[controls.Harvest], year: int, fish: States) -> Array:
    """Return H(z), the chance of escaping every harvest."""
    rates = [harvest.rate for harvest in harvests if harvest.acts_in(year)]
    return fish.chance_of_none(rates)


@dataclass(frozen=True, eq=False)
class Harvest(Transition):
    escapement: Array

    @staticmethod
    def timed_entries(scenario: Tables) -> Sequence[controls.Span]:
        return scenario.harvest

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        def of_cell(node: str, group: str) -> Array:
            harvests = setting.epoch.harvests(node, group, setting.season.name)
            return escapement(harvests, setting.year, setting.grid.states)

        escapes = setting.grid.by_cell(of_cell)
        if (escapes == 1).all():
            return None
        return cls(escapes)

    def forward(self, fish: Array) -> Array:
        return fish * self.escapement

    def backward(self, value: Array) -> Array:
        return value * self.escapement
