"""What one year's fates give, for real females that are drawn from the IPM's stable structure.

Each is followed twice. With Y the reproductive value of herself and her daughters a year on,

    demographic variance = mean of (Y_1 - Y_2)^2 / 2
    elasticity of F = mean of the daughters' part of Y / mean of Y

Those that matter most are drawn most often, and are weighted to make up for it. The second eigenvalue
is the growth of its left eigenvector's sum, over fish that are weighted by its right one.
"""

from typing import NamedTuple

import numpy as np

from ibmcarp.errors import TooManyFish
from ibmcarp.questions.analysis.classes import Classes
from ibmcarp.questions.analysis.following import (
    BLOCKS,
    FEWEST_EVENTS,
    Follower,
    Work,
    batch_sizes,
    sums_by,
)
from ibmcarp.questions.analysis.subject import BARELY_DAMPED, UNMEASURED, Measure, Subject
from ibmcarp.questions.intervals import TINY, Estimate, Numbers, Statistic, jackknife
from ipmref.scenario import Array

_BUDGET = 2e7  # fish
_MOST_FEMALES = 400_000
_VAGUEST = 0.3  # the widest interval of a second eigenvalue, as a share of it, that is given
_VAGUEST_BIRTHS = 0.4  # the same for the daughters' value: about that of 30 equal events
_NO_CHANCE = 1e-9  # a demographic variance that is only rounding


class _Sums(NamedTuple):
    """Weighted sums, each as [block, class of length]."""

    drawn: Array  # not weighted
    births: Array  # not weighted: the females that had daughters
    females: Array
    survivors: Array
    daughters: Array
    value: Array
    daughters_value: Array
    variance: Array
    mode_before: Array  # complex, as is the next
    mode_after: Array


class OneYear(NamedTuple):
    measures: dict[str, Measure]
    by_class: dict[str, Estimate]


def one_year(work: Work) -> OneYear:
    subject = work.subject
    life = subject.life
    variance = subject.variance
    demographic_variance = float((variance * life.stable).sum())
    chances = _chances(work, variance)
    sums = _sample(work, chances)

    def measured(statistic: Statistic, *samples: Array) -> Estimate:
        """The statistic is of the sums over all the blocks and classes."""
        return jackknife(lambda *kept: statistic(*(one.sum() for one in kept)), samples)

    def effective_share(value: float, born: float, spread: float, females: float) -> float:
        return (value / females) ** 2 / (spread / females) * (born / value)

    share_born = life.elasticity_of_f
    parent_age = 1 / share_born if share_born > 0 else np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        effective = np.float64(life.growth_rate**2) / (demographic_variance * parent_age)
    of_births = {
        "parent_age": Measure(parent_age, measured(np.divide, sums.value, sums.daughters_value)),
        "elasticity_of_F": Measure(
            share_born, measured(np.divide, sums.daughters_value, sums.value)
        ),
        "effective_size_ratio": Measure(
            effective,
            measured(
                effective_share, sums.value, sums.daughters_value, sums.variance, sums.females
            ),
        ),
    }
    born = of_births["elasticity_of_F"].individuals
    is_clear = born.upper - born.estimate <= _VAGUEST_BIRTHS * born.estimate
    if sums.births.sum() < FEWEST_EVENTS or share_born == 0 or not is_clear:
        of_births = _in_the_ipm_alone(of_births)
    measures = of_births | {
        "demographic_variance": Measure(
            demographic_variance, measured(np.divide, sums.variance, sums.females)
        ),
        "damping_ratio": Measure(life.damping_ratio, _damping_ratio(work, sums)),
    }
    by_class = _by_class(sums)
    if sums.drawn.sum() * _events_of_one(subject, chances) < FEWEST_EVENTS:
        measures = _in_the_ipm_alone(measures)
        for name in ("reproductive_value", "elasticity"):
            unknown = np.full_like(by_class[name].estimate, np.nan)
            by_class[name] = Estimate(unknown, unknown, unknown)
    return OneYear(measures, by_class)


def _in_the_ipm_alone(measures: dict[str, Measure]) -> dict[str, Measure]:
    return {name: Measure(measure.ipm) for name, measure in measures.items()}


def _events_of_one(subject: Subject, chances: Array) -> float:
    """Return how many of the events that make the variance are expected of each female drawn.

    A sample that lacks them cannot know it, so the IPM is asked. An event of chance p has a variance and a
    fourth moment in which variance^2 / fourth = p. The fourth is the greatest of that of her own fate, that
    of a daughter of a rare kind, and that of one jump which has her whole mean and variance, as a rare brood does.
    """
    life = subject.life
    variance = subject.variance
    if not (life.stable * variance).sum() > _NO_CHANCE:
        return np.inf
    # The moments of her own value a year on, and from them the fourth about its mean.
    mean = subject.yearly.p_transposed(life.value)
    mean_square = subject.yearly.p_transposed(life.value**2)
    mean_cube = subject.yearly.p_transposed(life.value**3)
    mean_fourth = subject.yearly.p_transposed(life.value**4)
    of_her_fate = mean_fourth - 4 * mean_cube * mean + 6 * mean_square * mean**2 - 3 * mean**4
    jump = variance / (life.growth_rate * life.value).clip(TINY)
    of_a_daughter = subject.yearly.k_transposed(life.value**4) - mean_fourth
    fourth = np.max([of_her_fate, of_a_daughter, variance * jump**2], axis=0)
    weight = life.stable / chances.clip(TINY)
    return 2 * (life.stable * variance).sum() ** 2 / (life.stable * weight * fourth).sum()


def _chances(work: Work, variance: Array) -> Array:
    """Return the chance of drawing each state: an even mixture of what each measure needs most."""
    life = work.subject.life
    needs = [life.stable, life.stable * life.value, life.stable * variance]
    needs.append(np.sqrt(life.stable * (life.stable > 1e-7)))  # for the scarcer classes
    if life.second_mode is not None and np.isfinite(life.damping_ratio):
        right = np.abs(life.second_mode.right)
        left = np.abs(life.second_mode.left)
        needs.append(right * work.subject.yearly.k_transposed(left))
    chances = np.sum([need / need.sum() for need in needs if need.sum() > 0], axis=0)
    return chances / chances.sum()


def _sample(work: Work, chances: Array) -> _Sums:
    subject = work.subject
    follower = work.follower("one year")
    groups = len(subject.system.groups)
    fish_each = 2 * (1 + groups * float((chances * subject.daughters).sum()))
    cost = fish_each + 2 * follower.cost_of_a_replicate
    count = work.effort * min(_BUDGET / cost, _MOST_FEMALES)
    try:
        batches = [_batch(follower, chances, size) for size in batch_sizes(count, fish_each)]
    except TooManyFish:  # With no fish in the sums, each estimate is NaN.
        return _Sums(*np.zeros((len(_Sums._fields), BLOCKS, Classes(subject.grid).count)))
    return _Sums(*(np.sum(arrays, axis=0) for arrays in zip(*batches, strict=True)))


def _batch(follower: Follower, chances: Array, count: int) -> _Sums:
    life = follower.subject.life
    classes = Classes(follower.subject.grid)
    drawn = follower.draw(chances, count)
    chance = chances.ravel()[drawn.state]
    weight = life.stable.ravel()[drawn.state] / chance
    twice = drawn.fish.where(np.tile(np.arange(count), 2))._replace(replicate=np.arange(2 * count))
    after, _ = follower.year(twice, 2 * count)
    is_daughter = after.are_recruits

    def of_each(values: Numbers) -> Numbers:
        """Return [copy, female]: the sum over herself and her daughters."""
        return sums_by(after.replicate, values, 2 * count).reshape(2, count)

    place = np.arange(count) % BLOCKS * classes.count + classes.of_states[drawn.state]

    def summed(values: Numbers) -> Numbers:
        return sums_by(place, values, BLOCKS * classes.count).reshape(BLOCKS, -1)

    value = follower.value(life.value, after)
    worth = of_each(value)
    daughters = of_each(is_daughter).mean(axis=0)
    mode_before = np.zeros(count)
    mode_after = np.zeros(count)
    if mode := life.second_mode:
        mode_weight = mode.right.ravel()[drawn.state] / chance
        mode_before = mode_weight * follower.value(mode.left, drawn.fish)
        mode_after = mode_weight * of_each(follower.value(mode.left, after)).mean(axis=0)
    return _Sums(
        drawn=summed(np.ones(count)),
        births=summed(daughters > 0),
        females=summed(weight),
        survivors=summed(weight * of_each(~is_daughter).mean(axis=0)),
        daughters=summed(weight * daughters),
        value=summed(weight * worth.mean(axis=0)),
        daughters_value=summed(weight * of_each(value * is_daughter).mean(axis=0)),
        variance=summed(weight * (worth[0] - worth[1]) ** 2 / 2),
        mode_before=summed(mode_before),
        mode_after=summed(mode_after),
    )


def _damping_ratio(work: Work, sums: _Sums) -> Estimate:
    def inverse(value: Array, females: Array, before: Array, after: Array) -> float:
        return abs(after.sum() / before.sum()) / (value.sum() / females.sum())

    if not BARELY_DAMPED < work.subject.life.damping_ratio < np.inf:
        return UNMEASURED
    found = jackknife(inverse, [sums.value, sums.females, sums.mode_before, sums.mode_after])
    if not found.upper - found.estimate < _VAGUEST * found.estimate:
        return UNMEASURED
    return Estimate(1 / found.estimate, 1 / found.upper, 1 / found.lower)


def _by_class(sums: _Sums) -> dict[str, Estimate]:
    def mean(values: Array, females: Array) -> Array:
        return values.sum(axis=0) / females.sum(axis=0).clip(TINY)

    def relative(values: Array, females: Array) -> Array:
        return mean(values, females) / (values.sum() / females.sum())

    def share(values: Array) -> Array:
        return values.sum(axis=0) / values.sum()

    found = {
        "survival": jackknife(mean, [sums.survivors, sums.females]),
        "daughters": jackknife(mean, [sums.daughters, sums.females]),
        "reproductive_value": jackknife(relative, [sums.value, sums.females]),
        "elasticity": jackknife(share, [sums.value]),
    }
    drawn = sums.drawn.sum(axis=0)
    lived = 2 * drawn * found["survival"].estimate
    births = sums.births.sum(axis=0)
    events = {
        "survival": np.minimum(lived, 2 * drawn - lived),
        "daughters": births,
        "reproductive_value": lived + births,
        "elasticity": lived + births,
    }
    return {name: if_enough(found[name], events[name]) for name in found}


def if_enough(found: Estimate, events: Array) -> Estimate:
    """Give no estimate of an amount where it rests on too few events for its interval to hold."""
    return Estimate(*(np.where(events >= FEWEST_EVENTS, end.clip(0), np.nan) for end in found))
