"""Who sires a node's eggs, and which recruits come of them.

With W_g the summed `mating_weight` w(z) of its sires, male group g has the share

    pi_g = W_g / sum_h W_h

of the eggs. Given pi, phi_mg is the share of mother group m's eggs that become recruits of group g.
A male that is counted here can sire even if he then dies.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ipmref.processes import birthday
from ipmref.processes.grid import total
from ipmref.processes.process import Population, Process, Setting
from ipmref.processes.states import States
from ipmref.resolved import Epoch, Rates
from ipmref.scenario.base import Array
from ipmref.scenario.groups import MOTHERS, SIRES, Group, offspring
from ipmref.scenario.reproduction import ExponentialSearch, HyperbolicSearch


def siring(life: Rates, group: str, fish: States) -> Array:
    """Return 1 for each fish that competes for eggs."""
    is_sire = group in SIRES or (life.hermaphrodite and group == "female")
    if not is_sire:
        return np.zeros_like(fish.z)
    if life.mature_sires:
        return birthday.is_mature(life, fish)
    return np.ones_like(fish.z)


def claim(life: Rates, group: str, fish: States) -> Array:
    """Return w(z) for each sire, and 0 for the other fish."""
    return siring(life, group, fish) * fish.value(life.mating_weight).clip(0)


class Mating:
    """The mating rules of every node in one season. `sires` are W, as [node, group, batch]."""

    def __init__(self, epoch: Epoch, season: str) -> None:
        nodes = len(epoch.tables.nodes)
        groups = len(epoch.groups)
        # The weight of each node's males for each node's females, or None if mates share a node.
        self.reach = epoch.mate_weights(season)
        # The share of a cross's eggs that become each group: [node, mother, sire, recruit].
        self.crosses = np.zeros((nodes, groups, groups, groups))
        # The same where no mate is needed: [node, mother, recruit].
        self.unmated = np.zeros((nodes, groups, groups))
        # The nodes in which a spawner may find no mate.
        self.searches: dict[int, ExponentialSearch | HyperbolicSearch] = {}
        for n, node in enumerate(epoch.tables.nodes):
            rules = epoch.node_life(node, season)
            if rules.hermaphrodite:
                sires = _among(epoch.groups, ("female",))
            else:
                sires = _among(epoch.groups, SIRES)
            if rules.mate_finding != "none":
                self.searches[n] = rules.mate_finding
            self._fill_in_crosses(n, rules, epoch.groups, sires)

    def _fill_in_crosses(
        self, n: int, rules: Rates, groups: tuple[Group, ...], sires: dict[int, Group]
    ) -> None:
        for m, mother in _among(groups, MOTHERS).items():
            if rules.hermaphrodite:
                selfed = 0 if rules.selfing == "random" else rules.selfing
                self.unmated[n, m, m] = selfed
                self.crosses[n, m, m, m] = 1 - selfed
            elif rules.mating == "none":
                self.unmated[n, m] = _shares(groups, mother, "male", rules.female_fraction)
            else:
                for s, sire in sires.items():
                    self.crosses[n, m, s] = _shares(groups, mother, sire, rules.female_fraction)

    def claims(self, sires: Array) -> Array:
        """Return the weighted sires of each group that a node's females can reach."""
        if self.reach is None:
            return sires
        return np.einsum("nj,jsb->nsb", self.reach, sires)

    def sire_shares(self, sires: Array) -> Array:
        """Return pi, which is 0 in a node with no sire."""
        claims = self.claims(sires)
        all_claims = claims.sum(axis=1, keepdims=True)
        return np.divide(claims, all_claims, out=np.zeros_like(claims), where=all_claims > 0)

    def found(self, sires: Array) -> Array:
        """Return the chance [node, batch] that a spawner finds a mate."""
        nodes, _, batch = sires.shape
        chance = np.ones((nodes, batch))
        if self.searches:
            males = self.claims(sires).sum(axis=1)
            for n, search in self.searches.items():
                chance[n] = search.at(males[n])
        return chance

    def recruits_per_egg(self, sires: Array) -> Array:
        """Return phi[node, mother, recruit, batch], for the eggs of spawners that found a mate."""
        mated = np.einsum("nmsr,nsb->nmrb", self.crosses, self.sire_shares(sires))
        return mated + self.unmated[..., None]


def _among(groups: tuple[Group, ...], wanted: tuple[Group, ...]) -> dict[int, Group]:
    """Return the wanted groups that occur, by their positions."""
    return {position: group for position, group in enumerate(groups) if group in wanted}


def _shares(groups: tuple[Group, ...], mother: Group, sire: Group, fraction: float) -> list[float]:
    """Return the share of a cross's eggs that become each of the groups."""
    shares = offspring(mother, sire, fraction)
    return [shares.get(group, 0.0) for group in groups]


@dataclass(frozen=True, eq=False)
class Sires(Process):
    """Counts the sires, and shares the eggs among them."""

    claim: Array
    mating: Mating

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        if "spawn" not in setting.season.processes:
            return None
        return cls(setting.rate(claim), Mating(setting.epoch, setting.season.name))

    def apply(self, population: Population) -> None:
        sires = total(population.fish, self.claim)
        population.mate_found = self.mating.found(sires)
        population.recruits_per_egg = self.mating.recruits_per_egg(sires)
