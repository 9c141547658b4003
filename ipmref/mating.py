"""Who sires a node's eggs, and which recruits come of them."""

import numpy as np

from ipmref.model.base import Array
from ipmref.model.groups import MOTHERS, SIRES, Group, offspring
from ipmref.model.schedule import Schedule


class Mating:
    """The mating rules of every node in one season."""

    def __init__(self, schedule: Schedule, season: str) -> None:
        nodes, groups = schedule.tables.nodes, schedule.groups
        self.weights = np.zeros((len(nodes), len(groups)))
        # The share of a cross's eggs that become each group: [node, mother, sire, recruit].
        self.crosses = np.zeros((len(nodes), *[len(groups)] * 3))
        # The same where no male is needed: [node, mother, recruit].
        self.unmated = np.zeros((len(nodes), *[len(groups)] * 2))
        for n, node in enumerate(nodes):
            rules = schedule.life(node, "female", season)
            for m, mother in _among(groups, MOTHERS):
                if rules.mating == "none":
                    self.unmated[n, m] = _shares(groups, mother, "male", rules.female_fraction)
                    continue
                for s, sire in _among(groups, SIRES):
                    self.weights[n, s] = schedule.life(node, sire, season).mating_weight
                    self.crosses[n, m, s] = _shares(groups, mother, sire, rules.female_fraction)

    def sire_shares(self, counts: Array) -> Array:
        """Return each group's share of the matings. Both are [node, group, batch]."""
        claims = self.weights[..., None] * counts
        total = claims.sum(axis=1, keepdims=True)
        return np.divide(claims, total, out=np.zeros_like(claims), where=total > 0)

    def recruits_per_egg(self, counts: Array) -> Array:
        """Return [node, mother, recruit, batch], given counts[node, group, batch]."""
        mated = np.einsum("nmsr,nsb->nmrb", self.crosses, self.sire_shares(counts))
        return mated + self.unmated[..., None]


def _among(groups: tuple[Group, ...], wanted: tuple[Group, ...]) -> list[tuple[int, Group]]:
    return [(index, group) for index, group in enumerate(groups) if group in wanted]


def _shares(groups: tuple[Group, ...], mother: Group, sire: Group, fraction: float) -> list[float]:
    shares = offspring(mother, sire, fraction)
    return [shares.get(group, 0.0) for group in groups]
