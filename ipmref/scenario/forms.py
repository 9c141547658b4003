"""The forms of measured lengths, density effects and recruitment."""

from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ipmref.scenario.base import (
    RICKER,
    Array,
    NonNegative,
    Part,
    Position,
    Raw,
    Scale,
    by_form,
    word_or,
)
from ipmref.scenario.growth import AtAge
from ipmref.scenario.laws import LAWS
from ipmref.scenario.sequences import of_each


class Sample(Part):
    """Measured fish: `counts` of each length, or spread evenly from each length to its `upper`."""

    form: Literal["sample"] = "sample"
    lengths: Annotated[tuple[Position, ...], Field(min_length=1)]
    counts: tuple[NonNegative, ...] | None = None
    upper: tuple[Position, ...] | None = None

    @model_validator(mode="after")
    def _lists_pair_up(self) -> Self:
        for other in (self.counts, self.upper):
            if other is not None and len(other) != len(self.lengths):
                raise ValueError(
                    "has lists of different sizes. Give counts and upper one value for each length."
                )
        if self.counts and not any(self.counts):
            raise ValueError("has only counts of 0. Give some fish.")
        if self.upper and np.greater(self.lengths, self.upper).any():
            raise ValueError("has a bin that ends below its start. Put upper above lengths.")
        return self

    def shares(self) -> tuple[Array, Array, Array]:
        """Return each bin's ends and its share of the fish, from the shortest to the longest."""
        starts, ends, weights = self._in_order()
        return starts, ends, weights / weights.sum()

    def bins(self, total: int) -> tuple[Array, Array, NDArray[np.int64]]:
        """Return each bin's ends and its fish, when the sample is scaled to a total."""
        starts, ends, weights = self._in_order()
        return starts, ends, apportion(weights, total)

    def _in_order(self) -> tuple[Array, Array, Array]:
        order = np.argsort(self.lengths, kind="stable")
        weights = np.array(self.counts or np.ones(len(order)))[order]
        starts = np.array(self.lengths)[order]
        ends = np.array(self.upper or self.lengths)[order]
        return starts, ends, weights


def apportion(weights: Array, total: int) -> NDArray[np.int64]:
    """Split a total in proportion to weights. Rounding the running sum favours no end of them."""
    running = np.cumsum(weights) / weights.sum() * total
    rounded = np.floor(running + 0.5).clip(max=total)
    return np.diff(np.r_[0, rounded[:-1], total]).astype(np.int64)


class _Density(Part):
    """A factor on recruits. Crowding is the node's biomass, or the young that its eggs would give."""

    form: str
    on: Literal["biomass", "age0"]
    a: NonNegative
    b: NonNegative


class ExponentialDensity(_Density):
    """a * exp(-b * crowding)."""

    form: Literal["exponential"] = "exponential"

    def at(self, crowding: Array) -> Array:
        return of_each(self.a) * np.exp(-of_each(self.b) * crowding)


class BevertonHolt(_Density):
    """a / (1 + b * crowding)."""

    form: Literal["beverton_holt"] = "beverton_holt"

    def at(self, crowding: Array) -> Array:
        return of_each(self.a) / (1 + of_each(self.b) * crowding)


class Beta(Part):
    form: Literal["beta"] = "beta"
    a: Scale
    b: Scale
    autocorrelation: Annotated[float, Field(strict=True, gt=-1, lt=1)] = 0.0

    @property
    def mean(self) -> float:
        return self.a / (self.a + self.b)


class Series(Part):
    """A known value for each year."""

    form: Literal["series"] = "series"
    values: tuple[NonNegative, ...]


Density = ExponentialDensity | BevertonHolt


def _no_density(raw: Raw) -> str:
    if isinstance(raw, str) and raw.casefold() == "ricker":
        raise ValueError(f"must be a table with a form, on, a and b. {RICKER}")
    return word_or("none")(raw)


read_density = by_form(ExponentialDensity, BevertonHolt, otherwise=_no_density)
read_recruitment = by_form(Beta, Series)
read_stocked = by_form(*LAWS, Sample, AtAge)
