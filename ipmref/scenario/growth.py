"""The forms of growth. In each, the next length is normal about a mean, with `sd`."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from ipmref.scenario.base import (
    Ages,
    Array,
    NonNegative,
    Part,
    Position,
    Probability,
    Scale,
    by_form,
    word_or,
)


def _none_or_some(sd: float) -> float:
    if 0 < sd < 1e-6:
        raise ValueError(f"is {sd:g}. Give 0, or 1e-06 or more.")
    return sd


Spread = Annotated[float, Field(strict=True, ge=0, le=1e9), AfterValidator(_none_or_some)]


class Walford(Part):
    """The mean is z + rate * (asymptote - z)."""

    form: Literal["walford"] = "walford"
    asymptote: Position
    rate: Probability
    sd: Scale


class VonBertalanffy(Part):
    """Walford growth with rate = 1 - exp(-k)."""

    form: Literal["von_bertalanffy"] = "von_bertalanffy"
    asymptote: Position
    k: NonNegative
    sd: Scale

    @property
    def rate(self) -> float:
        return -math.expm1(-self.k)


class AtAge(Part):
    """A known length for each age from 0. A fish grows to that of its next age."""

    form: Literal["at_age"] = "at_age"
    values: Annotated[tuple[Position, ...], Field(min_length=1, max_length=251)]
    sd: Spread = 0.0

    def length_at(self, age: Ages) -> Array:
        return np.take(self.values, age, mode="clip")


class VonBertalanffyAge(Part):
    """The mean is asymptote * (1 - exp(-k * (age + 1 - t0))), whatever the length was."""

    form: Literal["von_bertalanffy_age"] = "von_bertalanffy_age"
    asymptote: Position
    k: NonNegative
    t0: Annotated[float, Field(strict=True, ge=-1e3, le=1)] = 0.0
    sd: Spread = 0.0

    def length_at(self, age: Ages) -> Array:
        return -self.asymptote * np.expm1(-self.k * (age - self.t0))


class ByTemperature(Part):
    """An increment by age, temperature and growing days: equations 13 to 15 of Landguth et al."""

    form: Literal["temperature"] = "temperature"
    asymptote: Position
    k: NonNegative
    t0: Annotated[float, Field(strict=True, ge=-1e3, le=1)] = 0.0
    optimum: Scale
    cv: Scale
    sd: Spread = 0.0


GrowthForm = Walford | VonBertalanffy | AtAge | VonBertalanffyAge | ByTemperature
Asymptotic = Walford | VonBertalanffy | VonBertalanffyAge | ByTemperature
Growth = GrowthForm | Literal["none"]
read_growth = by_form(
    Walford, VonBertalanffy, AtAge, VonBertalanffyAge, ByTemperature, otherwise=word_or("none")
)
