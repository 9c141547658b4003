"""A year as a linear map, with all that the fish feel of each other held as one population has it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ipmref.linear import LinearSeason
from ipmref.processes.capacity import Capacity
from ipmref.processes.harvest import Harvest
from ipmref.processes.mating import Sires
from ipmref.processes.movement import Movement
from ipmref.processes.process import Population, Process, Transition
from ipmref.processes.quota import Quotas
from ipmref.processes.release import Release
from ipmref.processes.spawning import Recruitment, Spawning
from ipmref.processes.survey import Seen, latest
from ipmref.processes.watch import Watch
from ipmref.scenario.base import Array
from ipmref.scenario.reproduction import NegativeBinomial
from ipmref.system import System
from ipmref.year import Season

_NONE: Mapping[Any, Array] = MappingProxyType({})
COUNTLESS = 1e60  # times the sires, so that a search for them cannot fail


@dataclass(frozen=True, eq=False)
class Thinning(Transition):
    """A capacity, at a held number of fish."""

    survival: Array  # [node, 1, 1, 1]

    def forward(self, fish: Array) -> Array:
        return fish * self.survival

    def backward(self, value: Array) -> Array:
        return value * self.survival


class HeldQuotas(Harvest):
    """Quotas, each at a held f."""


class Passage(NamedTuple):
    """The fish on their way through a season, each as [node, group, batch, state]."""

    before_moves: Array
    after_moves: Array
    before_thinning: Array | None  # None without a capacity
    after: Array
    quota_f: Mapping[int, Array] = _NONE  # by each harvest's position
    counted: Seen = _NONE  # by the season's surveys
    seen: Seen = _NONE  # the surveys' latest counts, as it began


def hold(
    season: Season, fish: Array, recruitment: Array, *, mates_found: bool = False
) -> tuple[LinearSeason, Passage]:
    """Return a season as a batch of one population meets it, and that population's way through it.

    With `mates_found`, a female has no trouble in finding males, if there are any.
    """
    population = Population(fish, recruitment)
    processes: list[Process] = []
    per_egg = np.zeros(0)
    after_moves = fish
    before_thinning = None
    for process in season.processes:
        held = process
        if isinstance(process, Sires) and mates_found:
            process = replace(process, claim=process.claim * COUNTLESS)
        if isinstance(process, Spawning):
            per_egg = process.per_egg(population)[..., 0]
        if isinstance(process, Capacity):
            before_thinning = population.fish
            held = Thinning(process.survival(population.fish))
        process.apply(population)
        if isinstance(process, Quotas):
            held = HeldQuotas(process.escapement(population.quota_f))
        processes.append(held)
        if isinstance(process, Movement):
            after_moves = population.fish
    way = Passage(
        fish, after_moves, before_thinning, population.fish, population.quota_f, population.counted
    )
    return LinearSeason(Season(processes), per_egg), way


def held_year(
    system: System,
    year: int,
    draws: Array,
    fish: Array,
    *,
    without: Callable[[Season], Season] | None = None,
    mates_found: bool = False,
    seen: Seen | None = None,
) -> tuple[list[LinearSeason], list[Passage]]:
    """Hold each of a year's seasons in turn, in the environment draws[column].

    `without` takes some processes out of a season.
    """
    seasons = []
    passages = []
    seen = seen or {}
    for planned in system.seasons(year, draws):
        season = planned.given(fish, seen)
        if without:
            season = without(season)
        linear, way = hold(season, fish, draws[:1], mates_found=mates_found)
        seasons.append(linear)
        passages.append(way._replace(seen=seen))
        seen = latest(seen, way.counted)
        fish = way.after
    return seasons, passages


def without_releases(season: Season) -> Season:
    kept = []
    for process in season.processes:
        watches_releases = isinstance(process, Watch) and process.step == "release"
        if not (isinstance(process, Release) or watches_releases):
            kept.append(process)
    return Season(kept)


def without_releases_or_watches(season: Season) -> Season:
    """This is for made-up fish, which can be in states where a formula need not be valid."""
    return Season(one for one in season.processes if not isinstance(one, Release | Watch))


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
