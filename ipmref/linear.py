"""A season as a linear map, once the sires' shares are fixed, and the transpose of that map."""

from typing import NamedTuple

import numpy as np

from ipmref import processes
from ipmref.scenario.base import Array
from ipmref.system import Biology, Controls


class LinearSeason(NamedTuple):
    biology: Biology
    controls: Controls
    recruits_per_egg: Array  # [node, mother, recruit], with the environment in it

    def forward(self, fish: Array) -> Array:
        """Return the expected fish after the season, without releases."""
        biology = self.biology
        fish = processes.move(fish, self.controls)
        after = processes.grow(processes.survive(fish, biology), biology)
        if biology.spawning:
            eggs = processes.total(fish, biology.spawning.credited)
            recruits = np.einsum("nmb,nmr->nrb", eggs, self.recruits_per_egg)
            after = after + recruits[..., None] * biology.spawning.recruit_length
        return processes.birthday(processes.harvest(after, self.controls), biology.birthday)

    def backward(self, value: Array) -> Array:
        """Return what a fish is worth before the season, given what each is worth after it."""
        biology = self.biology
        value = processes.harvest(
            processes.birthday(value, biology.birthday, backward=True), self.controls
        )
        before = processes.survive(processes.grow(value, biology, backward=True), biology)
        if biology.spawning:
            before = before + biology.spawning.credited * self.egg_value(value)
        return self.before_moving(before)

    def egg_value(self, value: Array) -> Array:
        """Return the expected value of the recruits from one egg, as [node, mother, batch, 1]."""
        assert self.biology.spawning
        recruit = processes.total(value, self.biology.spawning.recruit_length)
        return np.einsum("nmr,nrb->nmb", self.recruits_per_egg, recruit)[..., None]

    def before_moving(self, value: Array) -> Array:
        if self.controls.staying is None:
            return value
        before = value * self.controls.staying
        for origin, destination, arrives in self.controls.arrivals:
            before[origin] += value[destination] * arrives
        return before
