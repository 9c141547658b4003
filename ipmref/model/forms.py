"""The forms of growth, length distributions, density effects and the environment."""

import math
from typing import Any, Literal

import numpy as np

from ipmref.model.base import Array, NonNegative, Part, Position, Probability, Scale, by_form


class Walford(Part):
    """Next length is normal, with mean z + rate * (asymptote - z)."""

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


class Normal(Part):
    form: Literal["normal"] = "normal"
    mean: Position
    sd: Scale

    def score(self, z: Array) -> Array:
        """Return the standard normal deviate of each length."""
        return (z - self.mean) / self.sd

    def log_density(self, z: Array) -> Array:
        """Return the log density, up to a constant."""
        return -0.5 * self.score(z) ** 2


class Lognormal(Part):
    form: Literal["lognormal"] = "lognormal"
    median: Scale
    sdlog: Scale

    def score(self, z: Array) -> Array:
        """Return the standard normal deviate of each length."""
        with np.errstate(divide="ignore"):
            return np.log(z / self.median) / self.sdlog

    def log_density(self, z: Array) -> Array:
        """Return the log density, up to a constant."""
        return -0.5 * self.score(z) ** 2 - np.log(z)


class _Density(Part):
    form: str
    on: Literal["biomass", "age0"]
    a: NonNegative
    b: NonNegative


class ExponentialDensity(_Density):
    """a * exp(-b * crowding)."""

    form: Literal["exponential"] = "exponential"

    def at(self, crowding: Array) -> Array:
        return self.a * np.exp(-self.b * crowding)


class BevertonHolt(_Density):
    """a / (1 + b * crowding)."""

    form: Literal["beverton_holt"] = "beverton_holt"

    def at(self, crowding: Array) -> Array:
        return self.a / (1 + self.b * crowding)


class Beta(Part):
    form: Literal["beta"] = "beta"
    a: Scale
    b: Scale

    @property
    def mean(self) -> float:
        return self.a / (self.a + self.b)


Growth = Walford | VonBertalanffy
LengthDistribution = Normal | Lognormal
Density = ExponentialDensity | BevertonHolt


def _no_density(raw: Any) -> str:
    if raw != "none":
        raise ValueError('must be "none" or a table, such as { form = "exponential", ... }.')
    return "none"


read_growth = by_form(Walford, VonBertalanffy)
read_distribution = by_form(Lognormal, Normal)
read_density = by_form(ExponentialDensity, BevertonHolt, otherwise=_no_density)
read_recruitment = by_form(Beta)


def mass_within(distribution: LengthDistribution, low: float, high: float) -> float:
    """Return the share of a length distribution that lies in a range."""
    lower, upper = distribution.score(np.array([low, high])) / math.sqrt(2)
    return (math.erf(upper) - math.erf(lower)) / 2
