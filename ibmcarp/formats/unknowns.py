"""Giving a sex and an age to the stocked fish that have none."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from ipmref.scenario import (
    FROM_LENGTH,
    AgeKey,
    Array,
    AtAge,
    Group,
    Life,
    Stocking,
    VonBertalanffy,
    VonBertalanffyAge,
    Walford,
    apportion,
    typical_lengths,
)

_CLASSES = 20  # at most, in an age-length key
_ROUND_STEPS = (1, 2, 2.5, 5, 10)  # A class is as wide as one of these, times a power of ten.
_ROUNDING = 1e-9  # A smaller share of a class, or of a lot, is an error of arithmetic.
_OLDEST = 100  # years
_FULLY_GROWN = 0.95  # of the way from a recruit's length to the asymptote


class Lot(NamedTuple):
    """Fish that are alike. None is a value that the table does not give."""

    low: float  # the ends of their bin of length
    high: float
    fish: float  # how many
    node: str | None
    group: Group | None
    age: int | str | None

    @property
    def length(self) -> float:
        return (self.low + self.high) / 2


def fish_in(lots: Iterable[Lot]) -> float:
    return sum(lot.fish for lot in lots)


def with_sexes(lots: list[Lot], female_fraction: float, *, whole: bool) -> list[Lot]:
    """Share out the unsexed fish. If `whole`, they take turns, in order of node and length."""
    sexed = [lot for lot in lots if lot.group]
    unsexed = [lot for lot in lots if not lot.group]
    unsexed.sort(key=lambda lot: (lot.node or "", lot.length))
    counts = np.array([lot.fish for lot in unsexed])
    females = counts * female_fraction
    if whole:
        females_so_far = np.floor(np.cumsum(females) + 0.5)
        females = np.diff(females_so_far, prepend=0).clip(0, counts)
    for lot, count in zip(unsexed, females.tolist(), strict=True):
        sexed.append(lot._replace(group="female", fish=count))
        sexed.append(lot._replace(group="male", fish=lot.fish - count))
    return [lot for lot in sexed if lot.fish]


class AgeLengthKey:
    """The ages of the aged fish in each class of length."""

    def __init__(self, aged: list[Lot]) -> None:
        self.width = _class_width([lot.length for lot in aged])
        # The number of fish, by class and then by age.
        self._fish: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for lot in aged:
            assert isinstance(lot.age, int)
            self._fish[self.class_of(lot)][lot.age] += lot.fish

    def class_of(self, lot: Lot) -> int:
        return math.floor(lot.length / self.width + _ROUNDING)

    def covers(self, lot: Lot) -> bool:
        """Say whether a lot is among the classes of the aged fish, or next to them."""
        return min(self._fish) - 1 <= self.class_of(lot) <= max(self._fish) + 1

    def aged(self, lots: list[Lot], *, whole: bool) -> list[Lot]:
        """Give the fish of each class its ages. A class with no aged fish takes the nearest's."""
        by_class = defaultdict(list)
        for lot in sorted(lots, key=lambda lot: lot.length):
            by_class[self._nearest_class(lot)].append(lot)
        aged = []
        for nearest, members in by_class.items():
            aged += _dealt(members, self._fish[nearest], whole=whole)
        return aged

    def _nearest_class(self, lot: Lot) -> int:
        """Return the nearest class that has aged fish. Of two, take the shorter."""
        own = self.class_of(lot)
        return min(self._fish, key=lambda known: (abs(known - own), known))


def _class_width(lengths: list[float]) -> float:
    """Return the least round width that spans the lengths in `_CLASSES` classes."""
    span = max(lengths) - min(lengths)
    if span == 0:
        span = max(lengths) or 1
    least = span / _CLASSES
    decade = 10.0 ** math.floor(math.log10(least))
    widths = [step * decade for step in _ROUND_STEPS]
    return min(width for width in widths if width >= least)


def _dealt(lots: list[Lot], shares: dict[int, float], *, whole: bool) -> list[Lot]:
    """Deal ages to lots that are in order of length, with the younger to the shorter.

    The fish stand in one line, and each age has a stretch of it. A lot gets as many fish of an age
    as its own stretch has in common with that age's.
    """
    ages = sorted(shares)
    weights = np.array([shares[age] for age in ages])
    total = fish_in(lots)
    if whole:
        age_ends = np.cumsum(apportion(weights, round(total)))
    else:
        age_ends = np.cumsum(weights / weights.sum() * total)
    dealt = []
    lot_start = 0.0
    for lot in lots:
        lot_end = lot_start + lot.fish
        up_to_each_age = np.minimum(age_ends, lot_end) - np.minimum(age_ends, lot_start)
        counts = np.diff(up_to_each_age, prepend=0)
        for age, count in zip(ages, counts.tolist(), strict=True):
            if count > _ROUNDING * lot.fish:
                dealt.append(lot._replace(age=age, fish=count))
        lot_start = lot_end
    return dealt


def aged_by_growth(lots: list[Lot], raw: Mapping[str, object]) -> list[Lot] | None:
    """Return the fish with the age whose mean length is nearest, if [life] has such a curve."""
    try:
        life = Life.model_validate(raw.get("life"))
    except ValidationError:
        return None
    if isinstance(life.growth, AtAge | VonBertalanffyAge):
        return [lot._replace(age=FROM_LENGTH) for lot in lots]
    means = _mean_lengths(life, raw)
    if means is None:
        return None
    lengths = np.array([lot.length for lot in lots])
    # The recruits are of age 1 at their first census.
    ages = AgeKey(means, means[0]).ages(lengths) + 1
    return [lot._replace(age=age) for lot, age in zip(lots, ages.tolist(), strict=True)]


def _mean_lengths(life: Life, raw: Mapping[str, object]) -> Array | None:
    """Return the mean length at each census of a recruit, until it is all but fully grown.

    z[t + 1] = z[t] + rate * (asymptote - z[t]), in the scenario's unit of length. There is no such
    curve for other forms of growth, or for a year of several seasons.
    """
    growth = life.growth
    if not (isinstance(growth, Walford | VonBertalanffy) and life.recruit_length):
        return None
    seasons = raw.get("season")
    if isinstance(seasons, list) and len(seasons) > 1:
        return None
    recruit = Stocking.model_construct(length=life.recruit_length)
    length = float(typical_lengths(recruit)[0])
    if np.isnan(length):  # It depends on parameters, or on the mother.
        return None
    fully_grown = length + _FULLY_GROWN * (growth.asymptote - length)
    means = [length]
    while length < fully_grown and len(means) < _OLDEST:
        length += growth.rate * (growth.asymptote - length)
        means.append(length)
    return np.array(means)
