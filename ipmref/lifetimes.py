"""The chance in one female's fate, exactly: its variance, her lifetime's daughters, and her line's end.

They come of the branching process's recursion, whose `lineage` is described in `lineages`.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ipmref.life_history import LifeHistory
from ipmref.lineages import PRESENT, before_season
from ipmref.linear import LinearSeason
from ipmref.scenario.base import Array
from ipmref.yearly import Yearly

_MOST_YEARS = 20_000
_SETTLED = 1e-13
_NEAR_1 = 1e-10

# The places in the batch, where a female is followed apart from her daughters.
_DAUGHTER = 0
_MOTHER = 1


class Daughters(NamedTuple):
    """Of a lifetime. Each is NaN if lifetimes have no end."""

    mean: float
    variance: float
    any: float  # the chance of having some


def _before_year(
    seasons: Sequence[LinearSeason], lineage: Array, recruits_as: slice | list[int] = slice(None)
) -> Array:
    for season in reversed(seasons):
        lineage, _ = before_season(season, lineage, recruits_as)
    return lineage


def variance_of_worth(yearly: Yearly, value: Array) -> Array:
    """Return the variance of the summed `value` of a female and her daughters, a year on.

    Its mean over the stable structure, for the reproductive value, is the demographic variance of
    Engen, Lande and Saether.
    """
    worth = yearly.among_groups(value)
    lineage = _before_year(yearly.seasons, np.array([worth, worth**2 - worth, 0 * worth]))
    mean, pairs, _ = lineage[:, :, yearly.female]
    return (pairs + mean - mean**2).clip(0)


def lifetime_daughters(yearly: Yearly, newborn: Array) -> Daughters:
    """Count each daughter that reaches her first census, and follow her no further."""
    counted = yearly.among_groups(np.ones(yearly.shape))
    lineage = np.zeros((3, *counted.shape)).repeat(2, axis=3)
    alive = newborn
    for _ in range(_MOST_YEARS):
        lineage[:, :, :, [_DAUGHTER]] = [counted, 0 * counted, counted]
        lineage = _before_year(yearly.seasons, lineage, [_DAUGHTER, _DAUGHTER])
        alive = yearly.p(alive)
        if alive.sum() < _SETTLED**1.5:
            mean, pairs, some = (lineage[:, :, yearly.female, [_MOTHER]] * newborn).sum(
                axis=(1, 2, 3)
            )
            return Daughters(mean, max(pairs + mean - mean**2, 0), some)
    return Daughters(np.nan, np.nan, np.nan)


def persisting(yearly: Yearly) -> Iterator[Array]:
    """Yield the chance that a female has a living female in her line 1, 2, 3 and so on years later."""
    lineage = _only_presence(yearly.among_groups(np.ones(yearly.shape)))
    while True:
        lineage = _only_presence(_before_year(yearly.seasons, lineage)[PRESENT])
        yield lineage[PRESENT][:, yearly.female]


def persisting_for_ever(life: LifeHistory) -> Array | None:
    """Return the limit of `persisting`, or None if it is too slow to find.

    Every line ends if lambda is under 1, and also at 1 unless chance has no part in its size.
    """
    yearly = life.yearly
    has_chance = (variance_of_worth(yearly, life.value) * life.stable).sum() > _NEAR_1
    if life.growth_rate < 1 - _NEAR_1 or (life.growth_rate < 1 + _NEAR_1 and has_chance):
        return np.zeros(yearly.shape)
    before = np.ones(yearly.shape)
    for _, chance in zip(range(_MOST_YEARS), persisting(yearly), strict=False):
        if np.abs(chance - before).max() <= _SETTLED * chance.max():
            return chance
        before = chance
    return None


def persisting_through(of_year: Callable[[int], Yearly], horizons: Sequence[int]) -> Array:
    """Return [census, node, horizon, state]: the same up to each horizon, if the years differ.

    It is 0 at the censuses after a horizon.
    """
    last = max(horizons)
    chances: list[Array] = []
    for year in reversed(range(last)):
        yearly = of_year(year)
        nodes, _, states = yearly.shape
        if not chances:
            chances.append(np.zeros((nodes, len(horizons), states)))
        chances[-1][:, np.equal(horizons, year + 1)] = 1
        lineage = _only_presence(yearly.among_groups(chances[-1]))
        chances.append(_before_year(yearly.seasons, lineage)[PRESENT][:, yearly.female])
    return np.array(chances[::-1])


def _only_presence(present: Array) -> Array:
    """The moments are left at 0, since they can overflow."""
    lineage = np.zeros((3, *present.shape))
    lineage[PRESENT] = present.clip(0, 1)
    return lineage
