"""Splitting a stocking by age, and reading ages off a growth curve."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ipmref.scenario.base import Array
from ipmref.scenario.controls import FROM_LENGTH, Stocking
from ipmref.scenario.curves import Bound, Formula
from ipmref.scenario.forms import Sample, apportion
from ipmref.scenario.growth import AtAge
from ipmref.scenario.laws import Normal, centre_of

S = TypeVar("S", bound=Stocking)


class AgeKey(NamedTuple):
    """What growth by age makes of fish that are stocked in one node and season."""

    lengths: Array  # of a fish of each age, when it is stocked
    grown: float  # the length that a fish of age 0 grows to next

    def ages(self, lengths: Array) -> NDArray[np.intp]:
        """Return the age whose length is nearest."""
        return np.abs(lengths[:, None] - self.lengths).argmin(axis=1)


def typical_lengths(stocking: Stocking) -> Array:
    """Return the middle of each of a sample's bins that has fish, or the centre of a law."""
    length = stocking.length
    if isinstance(length, Sample):
        middles = (np.array(length.lengths) + np.array(length.upper or length.lengths)) / 2
        if length.counts:
            return middles[np.array(length.counts) > 0]
        return middles
    if isinstance(length, AtAge):
        return length.length_at(_ages_with_fish(stocking))
    return np.array([centre_of(length)])


def _ages_with_fish(stocking: Stocking) -> NDArray[np.intp]:
    if isinstance(stocking.age, tuple):
        return np.flatnonzero(stocking.age)
    if stocking.age == FROM_LENGTH:
        return np.array([0])
    return np.array([stocking.age])


def by_age(stocking: S, key: AgeKey | None) -> Iterator[S]:
    """Yield the fish of each age. Without a key, an age that is to come from length is 0."""
    count = stocking.count
    if stocking.at_random and not isinstance(count, Formula):  # Its parts need not be whole.
        number = count if isinstance(count, float) else float(count)  # It can be a marker.
        stocking = stocking.model_copy(update={"count": Bound.of(number)})
    if stocking.age != FROM_LENGTH:
        yield from _of_given_ages(stocking)
    elif key is None or isinstance(stocking.length, AtAge):
        yield from _of_given_ages(stocking.model_copy(update={"age": 0}))
    elif isinstance(stocking.length, Sample):
        yield from _sample_by_age(stocking, stocking.length, key)
    else:
        (age,) = key.ages(typical_lengths(stocking))
        yield stocking.model_copy(update={"age": int(age)})


def _of_given_ages(stocking: S) -> Iterator[S]:
    for age, count in _counts_by_age(stocking).items():
        length = stocking.length
        if isinstance(length, AtAge):
            length = _lengths_at_age(length, age, count)
        yield stocking.model_copy(update={"age": age, "count": count, "length": length})


def _counts_by_age(stocking: Stocking) -> Mapping[int, int | Formula]:
    count = stocking.count
    if not isinstance(stocking.age, tuple):
        return {int(stocking.age): count}
    if isinstance(count, Formula):
        shares = np.array(stocking.age) / sum(stocking.age)
        scales = enumerate((count.scale * shares).tolist())
        return {age: count.model_copy(update={"scale": scale}) for age, scale in scales if scale}
    shared_out = apportion(np.array(stocking.age), count).tolist()
    return {age: fish for age, fish in enumerate(shared_out) if fish}


def _lengths_at_age(lengths: AtAge, age: int, count: int | Formula) -> Normal | Sample:
    mean = float(lengths.length_at(age))
    if lengths.sd or type(count) is not int:  # A sample needs its number of fish in advance.
        return Normal(mean=mean, sd=lengths.sd)
    return Sample(lengths=(mean,))


def fish_in_bins(stocking: Stocking, sample: Sample) -> tuple[Array, Array, Array]:
    """Return each bin's ends, and its whole fish. If the count is a formula, its share of them."""
    if isinstance(stocking.count, Formula):
        return sample.shares()
    low, high, counts = sample.bins(stocking.count)
    return low, high, counts.astype(np.float64)


def _sample_by_age(stocking: S, sample: Sample, key: AgeKey) -> Iterator[S]:
    low, high, fish = fish_in_bins(stocking, sample)
    ages = key.ages((low + high) / 2)
    for age in np.unique(ages[fish > 0]).tolist():
        own = ages == age
        lengths = Sample(
            lengths=low[own].tolist(), upper=high[own].tolist(), counts=fish[own].tolist()
        )
        count: int | Formula = int(fish[own].sum())
        if isinstance(stocking.count, Formula):
            scale = stocking.count.scale * float(fish[own].sum())
            count = stocking.count.model_copy(update={"scale": scale})
        yield stocking.model_copy(update={"age": age, "count": count, "length": lengths})
