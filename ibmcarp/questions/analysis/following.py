"""Real females, followed one year at a time under the rules that are analysed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ibmcarp.engine.core.fish import GROUPS_PER_NODE
from ibmcarp.engine.core.records import Integers
from ibmcarp.engine.program import Program
from ibmcarp.ensemble.binning import bins_of, value_of
from ibmcarp.ensemble.restarts import Bins, Fish, Restarts, starts
from ibmcarp.ensemble.streams import seed_for
from ibmcarp.errors import TooManyFish
from ibmcarp.questions.analysis.subject import Subject
from ibmcarp.questions.intervals import Numbers
from ipmref.scenario import GROUPS, Array

BLOCKS = 25  # into which a sample is dealt, for the jackknife
FEWEST_EVENTS = 30  # on which an estimate is given
MOST_AT_ONCE = 4e6  # fish

_TOO_MANY = 5 * MOST_AT_ONCE
_FEMALE = GROUPS.index("female")
_SHOALS_AT_ONCE = 4_000_000  # over all the replicates of one call to the engine
_COST_OF_A_NODE = 12  # in one replicate and season, in fish


class Work(NamedTuple):
    """What each measurement is given."""

    subject: Subject
    program: Program
    seed: int
    effort: float
    pause: Callable[[], None]  # It raises to stop the work.

    def follower(self, purpose: str) -> "Follower":
        return Follower(self, seed_for(self.seed, purpose))


class Drawn(NamedTuple):
    fish: Fish  # each in a replicate of her own
    state: Integers  # her place in a flattened [node, state]


class Follower:
    def __init__(self, work: Work, seed: int) -> None:
        self.subject = work.subject
        self.generator = np.random.default_rng(seed)
        self._engine = Restarts(work.program, seed, work.pause)
        scenario = self.subject.scenario
        self.cost_of_a_replicate = _COST_OF_A_NODE * len(scenario.nodes) * len(scenario.season)
        spawning = [s for s, season in enumerate(scenario.season) if "spawn" in season.processes]
        self.spawns_once = len(spawning) == 1
        self._first_season = min(spawning, default=0)

    def draw(self, shares: Array, count: int) -> Drawn:
        """Draw females independently from shares[node, 1, state], and evenly within their cells."""
        grid = self.subject.grid
        bins = bins_of(grid, self.subject.yearly.among_groups(shares))
        chosen = self.generator.choice(len(bins.fish), count, p=bins.fish / bins.fish.sum())
        length = bins.length[chosen] + grid.mesh.width * (self.generator.random(count) - 0.5)
        fish = Fish(
            np.arange(count), bins.shoal[chosen], length.astype(np.float32), bins.traits[chosen]
        )
        return Drawn(fish, np.flatnonzero(shares > 0)[chosen])

    def value(self, values: Numbers, fish: Fish) -> Numbers:
        """Return values[node, 1, state] for each fish."""
        return value_of(self.subject.grid, values, fish)

    def year(
        self,
        fish: Fish,
        replicates: int,
        draws: Array | None = None,
        recruit_share: Array | None = None,
    ) -> tuple[Fish, Integers]:
        """Return the females a year on, and how often the given ones spawned in each replicate.

        `draws` and `recruit_share` have a row for each replicate. A share needs `spawns_once`.
        Raises TooManyFish, before any is born, if the recruits would not fit in memory.
        """
        subject = self.subject
        daughters = self.value(subject.daughters, fish)
        if recruit_share is not None:
            daughters *= recruit_share[fish.replicate]
        if len(daughters) + len(subject.system.groups) * daughters.sum() > _TOO_MANY:
            raise TooManyFish("The females have too many recruits for them all to be followed.")
        shoals = len(subject.scenario.nodes) * GROUPS_PER_NODE
        fish = fish.where(np.argsort(fish.replicate * shoals + fish.shoal, kind="stable"))
        at_once = max(_SHOALS_AT_ONCE // shoals // len(subject.scenario.season), 1)
        females = []
        spawnings = []
        for first in range(0, replicates, at_once):
            stop = min(first + at_once, replicates)
            some = fish.where(slice(*np.searchsorted(fish.replicate, [first, stop])))
            source = some.replicate - first
            bins = Bins(stop - first, source, some.shoal, some.length, some.traits, np.zeros(0))
            begun = starts(np.arange(stop - first))
            begun["first_season"] = self._first_season
            if recruit_share is not None:
                begun["recruit_share"] = recruit_share[first:stop]
            environment = subject.draws[None] if draws is None else draws[first:stop]
            year = self._engine.run(subject.year, environment, bins, begun, subject.felt)
            assert year.survivors is not None
            living = year.survivors.where(year.survivors.shoal % GROUPS_PER_NODE == _FEMALE)
            females.append(living._replace(replicate=living.replicate + first))
            spawnings.append(year.spawners)
        return Fish(*map(np.concatenate, zip(*females, strict=True))), np.concatenate(spawnings)


def sums_by(place: Integers, values: Numbers, places: int) -> Numbers:
    """Return the sum of some values, real or complex, in each place."""
    sums = np.bincount(place, np.real(values), places)
    if np.iscomplexobj(values):
        return sums + 1j * np.bincount(place, np.imag(values), places)
    return sums


def batch_sizes(count: float, fish_each: float) -> list[int]:
    """Split a sample into batches whose fish fit in memory, each a whole number of blocks."""
    batches = int(np.ceil(count * fish_each / MOST_AT_ONCE))
    batches = max(min(batches, int(count / BLOCKS)), 1)
    size = BLOCKS * max(int(count / batches / BLOCKS), 1)
    return [size] * batches
