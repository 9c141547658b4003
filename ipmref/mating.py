"""Who sires a node's eggs, and which recruits come of them."""

import numpy as np

from ipmref.resolved import Epoch
from ipmref.scenario.base import Array
from ipmref.scenario.groups import MOTHERS, SIRES, Group, offspring


class Mating:
    """The mating rules of every node in one season. Counts of sires are [node, group, batch]."""

    def __init__(self, epoch: Epoch, season: str) -> None:
        nodes = epoch.tables.nodes
        groups = epoch.groups
        self.reach = epoch.mate_weights(season)
        self.weights = np.zeros((len(nodes), len(groups)))
        # The share of a cross's eggs that become each group: [node, mother, sire, recruit].
        self.crosses = np.zeros((len(nodes), *[len(groups)] * 3))
        # The same where no mate is needed: [node, mother, recruit].
        self.unmated = np.zeros((len(nodes), *[len(groups)] * 2))
        self.searches = []
        for n, node in enumerate(nodes):
            rules = epoch.life(node, "female", season)
            sires = _among(groups, ("female",) if rules.hermaphrodite else SIRES)
            for s, sire in sires:
                self.weights[n, s] = epoch.life(node, sire, season).mating_weight
            if rules.mate_finding != "none":
                self.searches.append((n, rules.mate_finding))
            for m, mother in _among(groups, MOTHERS):
                if rules.hermaphrodite:
                    selfed = 0 if rules.selfing == "random" else rules.selfing
                    self.unmated[n, m, m] = selfed
                    self.crosses[n, m, m, m] = 1 - selfed
                elif rules.mating == "none":
                    self.unmated[n, m] = _shares(groups, mother, "male", rules.female_fraction)
                else:
                    for s, sire in sires:
                        self.crosses[n, m, s] = _shares(groups, mother, sire, rules.female_fraction)

    def claims(self, sires: Array) -> Array:
        """Return the weighted sires of each group that a node's females can reach."""
        claims = self.weights[..., None] * sires
        return claims if self.reach is None else np.einsum("nj,jsb->nsb", self.reach, claims)

    def sire_shares(self, sires: Array) -> Array:
        claims = self.claims(sires)
        total = claims.sum(axis=1, keepdims=True)
        return np.divide(claims, total, out=np.zeros_like(claims), where=total > 0)

    def found(self, sires: Array) -> Array:
        """Return the chance [node, batch] that a spawner finds a mate."""
        chance = np.ones((sires.shape[0], sires.shape[2]))
        males = self.claims(sires).sum(axis=1) if self.searches else chance
        for n, search in self.searches:
            chance[n] = search.at(males[n])
        return chance

    def recruits_per_egg(self, sires: Array) -> Array:
        """Return [node, mother, recruit, batch], for the eggs of spawners that found a mate."""
        return (
            np.einsum("nmsr,nsb->nmrb", self.crosses, self.sire_shares(sires))
            + self.unmated[..., None]
        )


def _among(groups: tuple[Group, ...], wanted: tuple[Group, ...]) -> list[tuple[int, Group]]:
    return [(index, group) for index, group in enumerate(groups) if group in wanted]


def _shares(groups: tuple[Group, ...], mother: Group, sire: Group, fraction: float) -> list[float]:
    shares = offspring(mother, sire, fraction)
    return [shares.get(group, 0.0) for group in groups]
