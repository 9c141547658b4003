"""Release. Each [[release]] adds exactly `count` fish, as each [[initial]] does at census 0.

    n'(z) = n(z) + count f(z)

f is their distribution of lengths, conditioned on the length range.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ipmref.processes.grid import Grid
from ipmref.processes.process import Population, Process, Setting
from ipmref.resolved import Epoch
from ipmref.scenario import controls
from ipmref.scenario.base import Array
from ipmref.scenario.tables import Tables


class Place(NamedTuple):
    node: int
    group: int
    states: slice


def place_of(stocking: controls.Stocking, grid: Grid, epoch: Epoch) -> Place:
    """Return where stocked fish of one node and age enter. They are immature."""
    assert isinstance(stocking.age, int)
    stage = grid.stage(stocking.age, mature=False)
    return Place(epoch.node_of(stocking), grid.groups.index(stocking.group), grid.states_of(stage))


def stocked(stockings: Sequence[controls.Stocking], grid: Grid, epoch: Epoch) -> Array:
    """Return the fish of some stockings, as [node, group, 1, state]."""
    fish = np.zeros(grid.shape)
    for stocking in stockings:
        node, group, states = place_of(stocking, grid, epoch)
        fish[node, group, 0, states] += grid.mesh.stocked(stocking)
    return fish


@dataclass(frozen=True, eq=False)
class Release(Process):
    stockings: list[controls.Release]
    fish: Array

    @staticmethod
    def timed_entries(scenario: Tables) -> Sequence[controls.Span]:
        return scenario.release

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        releases = setting.epoch.releases(setting.season.name)
        acting = [release for release in releases if release.acts_in(setting.year)]
        if not acting:
            return None
        return cls(acting, stocked(acting, setting.grid, setting.epoch))

    def apply(self, population: Population) -> None:
        population.fish = population.fish + self.fish
