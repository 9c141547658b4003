"""Ageing and maturing, after a year's last season.

Each fish moves up an age, into the plus group at most. An immature fish then matures with
probability m(z), at its new age and length:

    immature'(z) = (1 - m(z)) immature(z),    mature'(z) = mature(z) + m(z) immature(z)
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ipmref.processes.grid import Grid
from ipmref.processes.process import Setting, Transition
from ipmref.processes.states import States
from ipmref.resolved import Epoch, Rates
from ipmref.scenario.base import Array

_IMMATURE = 0
_MATURE = 1


def is_mature(life: Rates, fish: States) -> Array:
    """Return 1 for each mature fish. Where fish need not mature, all count as mature."""
    everyone = np.ones_like(fish.z)
    if life.matures:
        return everyone * fish.mature
    return everyone


def maturing(life: Rates, group: str, fish: States) -> Array:
    """Return m(z), the chance that an immature fish matures."""
    if not life.matures:
        return np.ones_like(fish.z)
    if life.maturation is None:
        chance = np.zeros_like(fish.z)
    else:
        chance = fish.chance(life.maturation)
    if life.mature_by_age is None:
        return chance
    return np.where(fish.age >= life.mature_by_age, 1.0, chance)


@dataclass(frozen=True, eq=False)
class Birthday(Transition):
    ages: int  # With 1, no fish grows older.
    maturing: Array | None  # m, as [node, group, 1, age, point]

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        grid = setting.grid
        last_season = setting.epoch.tables.season[-1]
        if setting.season.name != last_season.name or grid.stages == 1:
            return None
        return cls(grid.ages, _maturing_on_mesh(grid, setting.epoch))

    @classmethod
    def of_initial_fish(cls, grid: Grid, epoch: Epoch) -> Self:
        """The initial fish keep their age, and have one chance to be mature at census 0."""
        return cls(1, _maturing_on_mesh(grid, epoch))

    def forward(self, fish: Array) -> Array:
        if self.ages > 1:
            fish = _older(fish, self.ages)
        if self.maturing is not None:
            fish = _matured(fish, self.maturing)
        return fish

    def backward(self, value: Array) -> Array:
        if self.maturing is not None:
            value = _before_maturing(value, self.maturing)
        if self.ages > 1:
            value = _before_ageing(value, self.ages)
        return value


def _maturing_on_mesh(grid: Grid, epoch: Epoch) -> Array | None:
    if grid.maturities == 1:
        return None
    last_season = epoch.tables.season[-1]
    chance = grid.rate(maturing, epoch, last_season.name)
    return _by_stage(chance, grid.points)[..., _IMMATURE, :]


def _by_age(values: Array, ages: int) -> Array:
    """Return [node, group, batch, age, state within the age]."""
    nodes, groups, batch, _ = values.shape
    return values.reshape(nodes, groups, batch, ages, -1)


def _by_stage(values: Array, points: int) -> Array:
    """Return [node, group, batch, age, maturity, point]."""
    nodes, groups, batch, _ = values.shape
    return values.reshape(nodes, groups, batch, -1, 2, points)


def _older(fish: Array, ages: int) -> Array:
    before = _by_age(fish, ages)
    none_of_age_0 = np.zeros_like(before[..., :1, :])
    after = np.concatenate([none_of_age_0, before[..., :-1, :]], axis=3)
    after[..., -1, :] += before[..., -1, :]  # The plus group keeps its fish.
    return after.reshape(fish.shape)


def _before_ageing(value: Array, ages: int) -> Array:
    after = _by_age(value, ages)
    of_plus_group = after[..., -1:, :]
    before = np.concatenate([after[..., 1:, :], of_plus_group], axis=3)
    return before.reshape(value.shape)


def _matured(fish: Array, chance: Array) -> Array:
    staged = _by_stage(fish, points=chance.shape[-1])
    immature = staged[..., _IMMATURE, :]
    mature = staged[..., _MATURE, :]
    matured = immature * chance
    return np.stack([immature - matured, mature + matured], axis=4).reshape(fish.shape)


def _before_maturing(value: Array, chance: Array) -> Array:
    staged = _by_stage(value, points=chance.shape[-1]).copy()
    gain = staged[..., _MATURE, :] - staged[..., _IMMATURE, :]
    staged[..., _IMMATURE, :] += chance * gain
    return staged.reshape(value.shape)
