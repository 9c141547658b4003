"""Spawning, the deaths that it causes, and the recruits that come of it.

A fertile female spawns with probability b(z). She lays e(z) eggs, of which a share nu(z) survives.
Summed over the groups of mothers m, the recruits of group g are

    R_g = D E F sum_m phi_mg integral s_m(z) b_m(z) e_m(z) nu_m(z) n_m(z) dz

D is the density effect, E the environment's factor, F the chance of finding a mate, and phi the split
by sires. The fish n are those before survival, and s is dropped where spawners need not survive.
`offspring` says where they settle, and what lengths they have.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ipmref.processes import birthday, growth
from ipmref.processes.offspring import Offspring
from ipmref.processes.process import Population, Process, Setting
from ipmref.processes.states import States
from ipmref.processes.survival import Survival
from ipmref.resolved import Rates
from ipmref.scenario.base import Array
from ipmref.scenario.curves import PerWeight
from ipmref.scenario.groups import MOTHERS, SIRES
from ipmref.scenario.sequences import as_column


def chance(life: Rates, group: str, fish: States) -> Array:
    """Return b(z). Only mature, fertile females spawn."""
    if group not in MOTHERS or life.spawning is None:
        return np.zeros_like(fish.z)
    return fish.chance(life.spawning) * birthday.is_mature(life, fish)


def eggs(life: Rates, group: str, fish: States) -> Array:
    """Return e(z)."""
    if group not in MOTHERS or life.eggs is None:
        return np.zeros_like(fish.z)
    if isinstance(life.eggs, PerWeight):
        if life.weight is None:
            return np.zeros_like(fish.z)
        return as_column(life.eggs.scale * life.eggs.rate) * growth.weight(life, group, fish)
    return fish.value(life.eggs).clip(0)


def egg_survival(life: Rates, group: str, fish: States) -> Array:
    """Return nu(z)."""
    if group not in MOTHERS or life.egg_survival is None:
        return np.zeros_like(fish.z)
    return fish.chance(life.egg_survival)


def brood(life: Rates, group: str, fish: States) -> Array:
    """Return e(z) nu(z): a spawner's recruits before density, environment and sires."""
    return eggs(life, group, fish) * egg_survival(life, group, fish)


def spent(life: Rates, group: str, fish: States) -> Array:
    """Return the chance of dying from spawning: for a female if she spawns, a male if mature."""
    if group in MOTHERS:
        spawns = chance(life, group, fish)
    elif group in SIRES:
        spawns = birthday.is_mature(life, fish)
    else:
        spawns = np.zeros_like(fish.z)
    return spawns * (1 - fish.chance(life.after_spawning))


@dataclass(frozen=True, eq=False)
class Spawning(Process):
    """Sets the recruits aside until `Recruitment`, and removes the fish that die from spawning."""

    chance: Array  # b
    brood: Array  # e nu
    survival: Survival | None  # that of the same season
    must_survive: NDArray[np.bool_]  # [node, 1, 1, 1]
    fecundity: Array  # b e nu, times s where spawners must survive
    offspring: Offspring
    spent: Array | None  # the chance of dying from spawning, if any fish can
    setting: Setting  # The branching process needs more of it than the mean does.

    timed_tables = (*Survival.timed_tables, "settle")  # Fecundity has survival in it.

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        if "spawn" not in setting.season.processes:
            return None
        grid = setting.grid
        nodes = len(grid.nodes)
        survival = setting.process(Survival)
        chances = setting.rate(chance)
        broods = setting.rate(brood)
        fecundity = chances * broods
        must_survive = np.zeros((nodes, 1, 1, 1), np.bool_)
        for n, node in enumerate(grid.nodes):
            must_survive[n] = setting.life_in(node).spawners_must_survive
        if survival and must_survive.all():
            fecundity = fecundity * survival.chance
        elif survival:
            fecundity = fecundity * np.where(must_survive, survival.chance, 1.0)
        dying = setting.rate(spent)
        deaths = dying if dying.any() else None
        return cls(
            chances, broods, survival, must_survive, fecundity, Offspring(setting), deaths, setting
        )

    @staticmethod
    def per_egg(population: Population) -> Array:
        """Return D E F phi, as [node, mother, recruit, batch]."""
        factor = population.density_effect * population.recruitment * population.mate_found
        return population.recruits_per_egg * factor[:, None, None]

    def apply(self, population: Population) -> None:
        per_egg = self.per_egg(population)
        population.recruits = self.offspring.forward(population.fish, self.fecundity, per_egg)
        population.fish = self.not_spent(population.fish)

    def not_spent(self, fish: Array) -> Array:
        """Return the fish that do not die from spawning."""
        if self.spent is None:
            return fish
        return fish * (1 - self.spent)

    # Spawning is linear once D E phi is fixed, as per_egg[node, mother, recruit].

    def recruits(self, fish: Array, per_egg: Array) -> Array:
        """Return the recruits, shaped as the fish."""
        return self.offspring.forward(fish, self.fecundity, per_egg[..., None])

    def egg_value(self, value: Array, per_egg: Array) -> Array:
        """Return the worth of one egg of each mother, given that of each recruit."""
        return self.offspring.backward(value, per_egg)

    def backward(self, survivor_value: Array, recruit_value: Array, per_egg: Array) -> Array:
        """The transpose of spawning and survival: a fish's own worth, and that of her eggs."""
        own = self.not_spent(survivor_value)
        if self.survival:
            own = self.survival.backward(own)
        return own + self.fecundity * self.egg_value(recruit_value, per_egg)


class Recruitment(Process):
    """The season's recruits join the other fish."""

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        if "spawn" not in setting.season.processes:
            return None
        return cls()

    def apply(self, population: Population) -> None:
        population.fish = population.fish + population.recruits
