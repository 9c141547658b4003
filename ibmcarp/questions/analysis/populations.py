"""Populations of real females that are followed for many years, and kept at one size.

After each year the fish are drawn again, in proportion to a weight, so that a rare adult which is
worth a thousand fry is kept more surely than they are. Each then stands for a number of fish, and the
expected population is unchanged. The IPM's reproductive value guides this, and measures the growth:

    growth = (summed value a year on) / (summed value now)

Whatever the value is, that comes to the individuals' own lambda as their structure settles.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ibmcarp.engine.core.records import Integers
from ibmcarp.ensemble.restarts import Fish
from ibmcarp.errors import TooManyFish
from ibmcarp.questions.analysis.classes import Classes
from ibmcarp.questions.analysis.following import Follower, Work, sums_by
from ibmcarp.questions.analysis.subject import Measure, Subject
from ibmcarp.questions.intervals import TINY, Estimate, mean_of
from ipmref.scenario import Array

_RANK_RATIO = 4  # between what a fish of one rank stands for, and one of the next
_MOST_RANKS = 12
_RECRUITS_EACH = 4  # that are simulated for a female, at most. They stand for all of hers.
_MOST_CHANCE = 0.05

_REPLICATES = 20
_SIZE = 4000
_YEARS = 60
_SETTLING = (5, 60)  # the fewest and the most years that are left out at the start
_FADED = 100  # the factor by which a wrong structure would fade in them

_SWEPT_SIZE = 1000
_SWEPT_YEARS = (10, 20)  # left out, and measured
_SWEPT_AT_ONCE = 500


class Populations:
    """They start at the IPM's stable structure.

    Attributes:
        fish: With the population that each is in, as her replicate.
        weight: The fish that each stands for.
    """

    def __init__(self, follower: Follower, count: int, size: int) -> None:
        self._follower = follower
        self._life = follower.subject.life
        self._count = count
        self._size = size
        guide = 1 + self._life.value
        drawn = follower.draw(self._life.stable * guide, count * size)
        self.fish = drawn.fish._replace(replicate=np.arange(count).repeat(size))
        self.weight = 1 / guide.ravel()[drawn.state]
        self._value = follower.value(self._life.value, self.fish)

    def advance(self, draws: Array | None = None) -> Array:
        """Return each population's growth in a year of draws[population, column]. NaN if it is gone.

        They are all given up if their recruits are too many to follow.
        """
        follower = self._follower
        fish, weight, value = self._drawn_again()
        before = self.summed(weight * value, fish)

        # Fish that stand for the same number are simulated together.
        together, row = np.unique(fish.replicate * _MOST_RANKS + _rank(value), return_inverse=True)
        population = together // _MOST_RANKS
        in_row = np.bincount(row)
        row_weight = np.bincount(row, weight) / in_row
        share = np.ones(len(together))
        if follower.spawns_once:
            daughters = np.bincount(row, follower.value(follower.subject.daughters, fish)) / in_row
            share = _RECRUITS_EACH / daughters.clip(_RECRUITS_EACH)
        if draws is not None:
            draws = draws[population]
        fish = fish._replace(replicate=row)
        try:
            if len(together):
                fish, _ = follower.year(fish, len(together), draws, share)
        except TooManyFish:
            fish = fish.where(slice(0))

        self.weight = row_weight[fish.replicate]
        self.weight /= np.where(fish.are_recruits, share[fish.replicate], 1)
        self.fish = fish._replace(replicate=population[fish.replicate])
        self._value = follower.value(self._life.value, self.fish)
        return self.summed_value() / np.where(before > 0, before, np.nan)

    def summed_value(self) -> Array:
        return self.summed(self.weight * self._value, self.fish)

    def summed(self, values: Array, fish: Fish) -> Array:
        return sums_by(fish.replicate, values, self._count)

    def _drawn_again(self) -> tuple[Fish, Array, Array]:
        """Return the fish, their weights and their values. The sampling is systematic."""
        population = self.fish.replicate
        emphasis = float(_RANK_RATIO) ** _rank(self._value)
        claim = self.weight * emphasis
        copies = self._size * claim / self.summed(claim, self.fish).clip(TINY)[population]
        offset = self._follower.generator.random(self._count)[population]
        running = copies.cumsum()
        whole_copies = np.floor(running + offset) - np.floor(running - copies + offset)
        kept = np.arange(len(copies)).repeat(whole_copies.astype(np.int64))
        return self.fish.where(kept), 1 / emphasis[kept], self._value[kept]


def chance_in_growth(subject: Subject, size: int) -> float:
    """Return the squared coefficient of variation of one year's growth, in a population of that size."""
    life = subject.life
    emphasis = float(_RANK_RATIO) ** _rank(life.value)
    of_one = (life.stable * emphasis).sum() * (life.stable * subject.variance / emphasis).sum()
    return float(of_one / life.growth_rate**2 / size)


def is_followable(subject: Subject, size: int) -> bool:
    """It is not if the growth comes of events too rare for it, as when one fry in a million lives."""
    return chance_in_growth(subject, size) <= _MOST_CHANCE


def _rank(value: Array) -> Integers:
    return np.rint(np.log1p(value) / np.log(_RANK_RATIO)).clip(0, _MOST_RANKS - 1).astype(np.int64)


class LongRun(NamedTuple):
    measures: dict[str, Measure]
    stable_share: Estimate  # by class of length


def settling_years(work: Work) -> int:
    damping = work.subject.life.damping_ratio
    if not damping > 1:
        return _SETTLING[1]
    return int(np.clip(np.ceil(np.log(_FADED) / np.log(damping)), *_SETTLING))


def long_run(work: Work) -> LongRun:
    """Each replicate's structure is summed over its years, for each unit of its value.

    A population that is kept at one size has too few of the fish that would have made it grow. So a year is
    weighted by the growth that led up to it, over as many years as a wrong structure takes to fade.
    """
    subject = work.subject
    life = subject.life
    classes = Classes(subject.grid)
    size = int(_SIZE * min(work.effort, 1)) + 100
    ipm_length = float((life.stable * subject.grid.states.z).sum())
    unmeasured = LongRun(
        {"lambda": Measure(life.growth_rate), "stable_mean_length": Measure(ipm_length)},
        Estimate(*np.full((3, classes.count), np.nan)),
    )
    if not is_followable(subject, size):
        return unmeasured

    years = int(_YEARS * max(work.effort, 1))
    populations = Populations(work.follower("long run"), _REPLICATES, size)
    settling = settling_years(work)
    growth = [populations.advance() for _ in range(settling)]

    by_class = np.zeros((_REPLICATES, classes.count))
    summed_length = np.zeros(_REPLICATES)
    for _ in range(years):
        growth.append(populations.advance())
        if not (growth[-1] > 0).all():
            return unmeasured  # Some population died out, so the others are a lucky sample.
        led_up = np.log(growth[-settling:]).sum(axis=0)
        emphasis = special.softmax(led_up) / populations.summed_value()
        fish = populations.fish
        weight = populations.weight * emphasis[fish.replicate]
        places = fish.replicate * classes.count + classes.of(fish)
        by_class += np.bincount(places, weight, by_class.size).reshape(by_class.shape)
        summed_length += populations.summed(weight * fish.length, fish)

    in_all = by_class.sum(axis=1)
    shortest = subject.scenario.length.min
    above_shortest = _pooled(summed_length - shortest * in_all, in_all)
    mean_length = Estimate(*(shortest + end for end in above_shortest))
    measures = {
        "lambda": Measure(life.growth_rate, mean_of(np.mean(growth[settling:], axis=0))),
        "stable_mean_length": Measure(ipm_length, mean_length),
    }
    return LongRun(measures, _pooled(by_class, in_all[:, None]))


def _pooled(amounts: Array, fish: Array) -> Estimate:
    """Return the sum of amounts[replicate, ...] over that of their fish, with the delta method's interval."""
    ratio = amounts.sum(axis=0) / fish.sum()
    return mean_of(ratio + (amounts - ratio * fish) / fish.mean())


def growth_rates(work: Work, replicates: int) -> Array:
    """Return lambda as each of some smaller populations has it, for `sweep` and `sensitivity`."""
    if not is_followable(work.subject, _SWEPT_SIZE):
        return np.full(replicates, np.nan)
    follower = work.follower("lambda")
    left_out, measured = _SWEPT_YEARS
    rates = []
    for first in range(0, replicates, _SWEPT_AT_ONCE):
        populations = Populations(follower, min(replicates - first, _SWEPT_AT_ONCE), _SWEPT_SIZE)
        growth = [populations.advance() for _ in range(left_out + measured)]
        rates.append(np.mean(growth[left_out:], axis=0))
    return np.concatenate(rates)
