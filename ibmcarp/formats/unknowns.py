"""Giving a sex and an age to the stocked fish that have none."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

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
_OLDEST = 100
_FULLY_GROWN = 0.95  # of the way from a recruit's length to the asymptote


class Lot(NamedTuple):
    """Fish that are alike. None is a value that the table does not give."""

    low: float
    high: float
    fish: float
    node: str | None
    group: Group | None
    age: int | str | None

    @property
    def length(self) -> float:
        return (self.low + self.high) / 2


def with_sexes(lots: list[Lot], female_fraction: float, *, whole: bool) -> list[Lot]:
    """Share out the unsexed fish. If `whole`, they take turns, in order of node and length."""
    sexed = [lot for lot in lots if lot.group]
    unsexed = sorted((lot for lot in lots if not lot.group), key=lambda x: (x.node or "", x.length))
    counts = np.array([lot.fish for lot in unsexed])
    females = counts * female_fraction
    if whole:
        females = np.diff(np.floor(np.cumsum(females) + 0.5), prepend=0).clip(0, counts)
    for lot, count in zip(unsexed, females.tolist(), strict=True):
        sexed.append(lot._replace(group="female", fish=count))
        sexed.append(lot._replace(group="male", fish=lot.fish - count))
    return [lot for lot in sexed if lot.fish]


class AgeLengthKey:
    """The ages of the aged fish in each class of length."""

    def __init__(self, aged: list[Lot]) -> None:
        lengths = [lot.length for lot in aged]
        self.width = _round_width((max(lengths) - min(lengths) or max(lengths) or 1) / _CLASSES)
        self._fish: dict[int, dict[Any, float]] = defaultdict(lambda: defaultdict(float))
        for lot in aged:
            self._fish[self.class_of(lot)][lot.age] += lot.fish

    def class_of(self, lot: Lot) -> int:
        return math.floor(lot.length / self.width + 1e-9)

    def covers(self, lot: Lot) -> bool:
        return min(self._fish) - 1 <= self.class_of(lot) <= max(self._fish) + 1

    def aged(self, lots: list[Lot], *, whole: bool) -> list[Lot]:
        """Give the fish of each class its ages. A class with no aged fish takes the nearest's."""
        by_class = defaultdict(list)
        for lot in sorted(lots, key=lambda lot: lot.length):
            own = self.class_of(lot)
            nearest = min(self._fish, key=lambda known: (abs(known - own), known))
            by_class[nearest].append(lot)
        return [
            lot
            for nearest, members in by_class.items()
            for lot in _dealt(members, self._fish[nearest], whole=whole)
        ]


def _round_width(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade >= least)


def _dealt(lots: list[Lot], shares: dict[int, float], *, whole: bool) -> list[Lot]:
    """Deal ages to lots that are in order of length, with the younger to the shorter."""
    ages = sorted(shares)
    weights = np.array([shares[age] for age in ages])
    total = sum(lot.fish for lot in lots)
    due = apportion(weights, round(total)) if whole else weights / weights.sum() * total
    ends = np.cumsum(due)
    dealt = []
    start = 0.0
    for lot in lots:
        before = np.minimum(ends, start)
        start += lot.fish
        counts = np.diff(np.minimum(ends, start) - before, prepend=0)
        for age, count in zip(ages, counts.tolist(), strict=True):
            if count > 1e-9 * lot.fish:
                dealt.append(lot._replace(age=age, fish=count))
    return dealt


def aged_by_growth(lots: list[Lot], raw: dict[str, Any]) -> list[Lot] | None:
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
    # The recruits are of age 1 at their first census.
    ages = AgeKey(means, means[0]).ages(np.array([lot.length for lot in lots])) + 1
    return [lot._replace(age=age) for lot, age in zip(lots, ages.tolist(), strict=True)]


def _mean_lengths(life: Life, raw: dict[str, Any]) -> Array | None:
    """Return the mean length at each census of a recruit, until it is all but fully grown."""
    growth = life.growth
    if not (isinstance(growth, Walford | VonBertalanffy) and life.recruit_length):
        return None
    if isinstance(raw.get("season"), list) and len(raw["season"]) > 1:
        return None
    recruit = Stocking.model_construct(length=life.recruit_length)
    means = [float(typical_lengths(recruit)[0])]
    fully_grown = means[0] + _FULLY_GROWN * (growth.asymptote - means[0])
    while means[-1] < fully_grown and len(means) < _OLDEST:
        means.append(means[-1] + growth.rate * (growth.asymptote - means[-1]))
    return np.array(means)
