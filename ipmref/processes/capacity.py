"""Capacity. Each node is thinned, recruits included.

With N fish in a node of capacity k, each lives with the probability that its form gives:

    min(1, k / N)               under a ceiling
    min(1, exp(r (1 - N / k)))  under logistic mortality

That is the form's own `survival(N)`, whoever the fish are. Packing has no expectation.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Self

import numpy as np

from ipmref.processes.process import Population, Process, Setting
from ipmref.scenario.base import Array
from ipmref.scenario.capacity import Ceiling, LogisticMortality


@dataclass(frozen=True, eq=False)
class Capacity(Process):
    forms: dict[Ceiling | LogisticMortality, list[int]]  # each with its nodes

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        forms = defaultdict(list)
        for n, node in enumerate(setting.grid.nodes):
            form = setting.life_in(node).capacity
            if isinstance(form, Ceiling | LogisticMortality):
                forms[form].append(n)
        if not forms:
            return None
        return cls(dict(forms))

    def survival(self, fish: Array) -> Array:
        """Return each fish's chance, as [node, 1, batch, 1]."""
        present = fish.sum(axis=(1, 3))  # [node, batch]
        survival = np.ones(present.shape)
        for form, nodes in self.forms.items():
            survival[nodes] = form.survival(present[nodes])
        return survival[:, None, :, None]

    def apply(self, population: Population) -> None:
        population.fish = population.fish * self.survival(population.fish)
