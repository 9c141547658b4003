"""Release. Each [[release]] adds exactly `count` fish, as each [[initial]] does at census 0.

    n'(z) = n(z) + count f(z)

f is their distribution of lengths, conditioned on the length range. They are immature, but for the
share m(z) that is mature when it is put in.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ipmref.processes.grid import Grid, with_rows_for
from ipmref.processes.process import Population, Process, Setting
from ipmref.processes.states import States
from ipmref.resolved import Epoch, chance_when_stocked
from ipmref.scenario import controls
from ipmref.scenario.base import Array


class Place(NamedTuple):
    node: int
    group: int
    states: slice


def place_of(stocking: controls.Stocking, grid: Grid, epoch: Epoch, *, mature: bool) -> Place:
    """Return where stocked fish of one node and age enter."""
    assert isinstance(stocking.age, int)
    stage = grid.stage(stocking.age, mature=mature)
    return Place(epoch.node_of(stocking), grid.groups.index(stocking.group), grid.states_of(stage))


def mature_share(stocking: controls.Stocking, epoch: Epoch, fish: States) -> Array:
    """Return m(z), for some of a stocking's fish."""
    chance = chance_when_stocked(epoch, stocking)
    if chance is None:
        return np.zeros_like(fish.z)
    return fish.chance(chance)


def stocked(stockings: Sequence[controls.Stocking], grid: Grid, epoch: Epoch) -> Array:
    """Return the fish of some stockings, as [node, group, 1, state]."""
    fish = np.zeros(grid.shape)
    for stocking in stockings:
        node, group, immature = place_of(stocking, grid, epoch, mature=False)
        _, _, mature = place_of(stocking, grid, epoch, mature=True)
        lengths = grid.mesh.stocked(stocking)
        share = mature_share(stocking, epoch, grid.states.where(immature))
        of_mature = lengths * share
        fish = with_rows_for(fish, of_mature)
        fish[node, group, :, immature] += lengths * (1 - share)
        fish[node, group, :, mature] += of_mature
    return fish


def initial_by_chance(epoch: Epoch) -> tuple[list[controls.Stocking], list[controls.Stocking]]:
    """Return the initial fish that have the usual chance of being mature, and those with their own."""
    initial = epoch.initial()
    usual = [stocking for stocking in initial if stocking.maturation is None]
    own = [stocking for stocking in initial if stocking.maturation is not None]
    return usual, own


@dataclass(frozen=True, eq=False)
class Release(Process):
    stockings: list[controls.Release]
    fish: Array
    epoch: Epoch

    timed_tables = ("release",)

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        releases = setting.epoch.releases(setting.season.name)
        acting = [release for release in releases if release.acts_in(setting.year)]
        if not acting:
            return None
        return cls(acting, stocked(acting, setting.grid, setting.epoch), setting.epoch)

    def apply(self, population: Population) -> None:
        population.fish = population.fish + self.fish
