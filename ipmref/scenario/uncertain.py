"""Numbers that are not known: each replicate draws them once, from a law or from a table's rows."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, PlainValidator, TypeAdapter, model_validator
from scipy import special

from ipmref.scenario.base import Array, Name, Named, Number, Part, Raw, by_form
from ipmref.scenario.parameters import undotted

Positive = Annotated[float, Field(strict=True, gt=0, le=1e30)]


class _Distribution(Part):
    """A law of one number. It is conditioned on `min` to `max`, and on the range of its key."""

    form: str
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"runs from {self.low:g} to {self.high:g}. Put max above min.")
        return self

    @property
    def low(self) -> float:
        return -math.inf if self.min is None else self.min

    @property
    def high(self) -> float:
        return math.inf if self.max is None else self.max

    def _below(self, value: float) -> float:
        """Return P(X < value), before any conditioning."""
        raise NotImplementedError

    def _quantile(self, share: Array) -> Array:
        raise NotImplementedError

    def mass(self, low: float = -math.inf, high: float = math.inf) -> float:
        """Return the share of the law that lies both within its own ends and within these."""
        return max(self._below(min(high, self.high)) - self._below(max(low, self.low)), 0.0)

    def quantile(self, share: Array, low: float, high: float) -> Array:
        """Return quantiles of the law, conditioned on its own ends and on these."""
        low = max(low, self.low)
        high = min(high, self.high)
        of_whole = self._below(low) + share * self.mass(low, high)
        return self._quantile(of_whole).clip(low, high)


class UniformDraw(_Distribution):
    form: Literal["uniform"] = "uniform"
    min: Number
    max: Number

    def _below(self, value: float) -> float:
        return float(np.clip((value - self.min) / (self.max - self.min), 0, 1))

    def _quantile(self, share: Array) -> Array:
        return self.min + share * (self.max - self.min)


class NormalDraw(_Distribution):
    form: Literal["normal"] = "normal"
    mean: Number
    sd: Positive

    def _below(self, value: float) -> float:
        return float(special.ndtr((value - self.mean) / self.sd))

    def _quantile(self, share: Array) -> Array:
        return self.mean + self.sd * special.ndtri(share)


class LognormalDraw(_Distribution):
    """Its mean and sd are those of the number itself, and not of its logarithm."""

    form: Literal["lognormal"] = "lognormal"
    mean: Positive
    sd: Positive

    @property
    def _sdlog(self) -> float:
        return math.sqrt(math.log1p((self.sd / self.mean) ** 2))

    @property
    def _meanlog(self) -> float:
        return math.log(self.mean) - self._sdlog**2 / 2

    def _below(self, value: float) -> float:
        if value <= 0:
            return 0.0
        return float(special.ndtr((math.log(value) - self._meanlog) / self._sdlog))

    def _quantile(self, share: Array) -> Array:
        return np.exp(self._meanlog + self._sdlog * special.ndtri(share))


class BetaDraw(_Distribution):
    """It is stretched over `min` to `max`."""

    form: Literal["beta"] = "beta"
    mean: Number
    sd: Positive
    min: Number = 0.0
    max: Number = 1.0

    @model_validator(mode="after")
    def _can_have_those_moments(self) -> Self:
        if not self.min < self.mean < self.max:
            raise ValueError(
                f"has the mean {self.mean:g}. Put it between {self.min:g} and {self.max:g}, or give "
                "the law another min and max."
            )
        most = math.sqrt((self.mean - self.min) * (self.max - self.mean))
        if self.sd >= most:
            raise ValueError(f"has the sd {self.sd:g}. With that mean, give less than {most:.4g}.")
        return self

    @property
    def _shapes(self) -> tuple[float, float]:
        width = self.max - self.min
        mean = (self.mean - self.min) / width
        size = mean * (1 - mean) / (self.sd / width) ** 2 - 1
        return mean * size, (1 - mean) * size

    def _below(self, value: float) -> float:
        share = np.clip((value - self.min) / (self.max - self.min), 0, 1)
        return float(special.betainc(*self._shapes, share))

    def _quantile(self, share: Array) -> Array:
        return self.min + (self.max - self.min) * special.betaincinv(*self._shapes, share)


Distribution = UniformDraw | NormalDraw | LognormalDraw | BetaDraw
_read_distribution = by_form(UniformDraw, NormalDraw, LognormalDraw, BetaDraw)
_COLUMNS = TypeAdapter(
    dict[Name, Annotated[tuple[Number, ...], Field(min_length=1)]],
    config=ConfigDict(allow_inf_nan=False),
)


def _read_columns(raw: Raw) -> Named[tuple[float, ...]]:
    if not isinstance(raw, dict) or not raw:
        raise ValueError('must give a list for each key, such as { "life.survival" = [0.7, 0.8] }.')
    columns = _COLUMNS.validate_python(undotted(raw))
    if len({len(column) for column in columns.values()}) != 1:
        raise ValueError("needs lists of one size. Give each key a value in every draw.")
    return Named(columns)


class Uncertain(Part):
    """One key and its law, or several keys and their joint draws."""

    key: Name | None = None
    distribution: Annotated[Distribution, PlainValidator(_read_distribution)] | None = None
    values: Annotated[Named[tuple[float, ...]], PlainValidator(_read_columns)] | None = None

    @model_validator(mode="after")
    def _is_a_law_or_a_table(self) -> Self:
        is_law = self.key is not None and self.distribution is not None
        has_part_of_law = self.key is not None or self.distribution is not None
        if (self.values is None and not is_law) or (self.values is not None and has_part_of_law):
            raise ValueError(
                "needs a key with its distribution, or else a file of draws. Give one."
            )
        return self

    @property
    def keys(self) -> tuple[str, ...]:
        if self.key:
            return (self.key,)
        return tuple(self.values or ())
