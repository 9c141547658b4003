"""A year as a linear map, with all that the fish feel of each other held as one population has it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ipmref.linear import LinearSeason
from ipmref.processes.capacity import Capacity
from ipmref.processes.movement import Movement
from ipmref.processes.process import Population, Process, Transition
from ipmref.processes.release import Release
from ipmref.processes.spawning import Recruitment, Spawning
from ipmref.scenario.base import Array
from ipmref.scenario.reproduction import NegativeBinomial
from ipmref.system import System
from ipmref.year import Season


@dataclass(frozen=True, eq=False)
class Thinning(Transition):
    """A capacity, at a held number of fish."""

    survival: Array  # [node, 1, 1, 1]

    def forward(self, fish: Array) -> Array:
        return fish * self.survival

    def backward(self, value: Array) -> Array:
        return value * self.survival


class Passage(NamedTuple):
    """The fish on their way through a season, each as [node, group, batch, state]."""

    before_moves: Array
    after_moves: Array
    before_thinning: Array | None  # None without a capacity
    after: Array


def held_year(
    system: System, year: int, draws: Array, fish: Array
) -> tuple[list[LinearSeason], list[Passage]]:
    """Return the seasons that a batch of one population meets, and its way through them."""
    seasons = []
    passages = []
    for planned in system.seasons(year, draws):
        population = Population(fish, draws[:1])
        processes: list[Process] = []
        per_egg = np.zeros(0)
        after_moves = fish
        before_thinning = None
        for process in planned.given(fish).processes:
            held = process
            if isinstance(process, Spawning):
                per_egg = process.per_egg(population)[..., 0]
            if isinstance(process, Capacity):
                before_thinning = population.fish
                held = Thinning(process.survival(population.fish))
            processes.append(held)
            process.apply(population)
            if isinstance(process, Movement):
                after_moves = population.fish
        seasons.append(LinearSeason(Season(processes), per_egg))
        passages.append(Passage(fish, after_moves, before_thinning, population.fish))
        fish = population.fish
    return seasons, passages


def passage(
    season: LinearSeason, fish: Array, *, staying: Array, born: Array, released: Array
) -> Passage:
    """Take any fish through a held season. The other arguments are shares, as [batch].

    They are those of the fish that stay once they have spawned, of the recruits that are born, and of
    the releases that are made.
    """
    before_moves = fish
    after_moves = fish
    before_thinning = None
    for step in season.steps:
        if isinstance(step, Thinning):
            before_thinning = fish
        if isinstance(step, Transition):
            fish = step.forward(fish)
        elif isinstance(step, Spawning):
            recruits = step.recruits(fish, season.per_egg) * born[:, None]
            fish = step.not_spent(fish) * staying[:, None]
        elif isinstance(step, Recruitment):
            fish = fish + recruits
        elif isinstance(step, Release):
            fish = fish + step.fish * released[:, None]
        if isinstance(step, Movement):
            after_moves = fish
    return Passage(before_moves, after_moves, before_thinning, fish)


def clump(season: LinearSeason, fish: Array) -> Array:
    """Return, as [batch], the size of the brood that a typical recruit of these fish is born in.

    With f a female's expected recruits, and B those that she has if she spawns, it is

        sum n f B (1 + 1 / size) / sum n f

    `size` is that of a negative binomial brood.
    """
    spawning = season.season.find(Spawning)
    if spawning is None:
        return np.zeros(fish.shape[2])
    if movement := season.season.find(Movement):
        fish = movement.forward(fish)
    per_egg = season.per_egg.sum(axis=2)[:, :, None, None]
    recruits = fish * spawning.fecundity * per_egg
    spread = np.ones((*fish.shape[:2], 1, 1))
    for n, g, node, group in spawning.setting.grid.cells:
        law = spawning.setting.life(node, group).brood
        if isinstance(law, NegativeBinomial):
            spread[n, g] = 1 + 1 / law.size
        elif law not in ("poisson", "constant"):
            spread[n, g] = 2  # No female lays over twice her mean.
    in_all = recruits.sum(axis=(0, 1, 3))
    weighted = (recruits * spawning.brood * per_egg * spread).sum(axis=(0, 1, 3))
    return np.divide(weighted, in_all, out=np.zeros_like(in_all), where=in_all > 0)
