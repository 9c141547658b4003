"""The forms of broods and of finding a mate."""

from typing import Literal

import numpy as np
from pydantic import TypeAdapter

from ipmref.scenario.base import Array, NonNegative, Part, Probability, Raw, Scale, by_form, word_or


class NormalBrood(Part):
    """The sd is `cv` times the mean. Eggs are held from 0 to twice the mean, which keeps it."""

    form: Literal["normal"] = "normal"
    cv: NonNegative


class NegativeBinomial(Part):
    """The variance is mean + mean^2 / size."""

    form: Literal["negative_binomial"] = "negative_binomial"
    size: Scale


class ExponentialSearch(Part):
    """A spawner finds a mate with probability 1 - exp(-b * males)."""

    form: Literal["exponential"] = "exponential"
    b: NonNegative

    def at(self, males: Array) -> Array:
        return -np.expm1(-self.b * males)


class HyperbolicSearch(Part):
    """A spawner finds a mate with probability males / (half + males)."""

    form: Literal["hyperbolic"] = "hyperbolic"
    half: Scale

    def at(self, males: Array) -> Array:
        return males / (self.half + males)


Brood = Literal["poisson", "constant", "uniform"] | NormalBrood | NegativeBinomial
MateFinding = Literal["none"] | ExponentialSearch | HyperbolicSearch

read_brood = by_form(
    NormalBrood, NegativeBinomial, otherwise=word_or("poisson", "constant", "uniform")
)
read_mate_finding = by_form(ExponentialSearch, HyperbolicSearch, otherwise=word_or("none"))
_SHARE: TypeAdapter[float] = TypeAdapter(Probability)


def read_selfing(raw: Raw) -> float | str:
    if raw == "random":
        return raw
    return _SHARE.validate_python(raw)
