"""The named forms of growth. Each is shorthand for a normal law of the next length, with `sd`."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ipmref.scenario.base import (
    Age,
    Ages,
    Array,
    NonNegative,
    Part,
    Position,
    Probability,
    Scale,
    Spread,
    by_form,
    word_or,
)
from ipmref.scenario.curves import Bound, evaluate
from ipmref.scenario.laws import LAWS, Law, Normal
from ipmref.scenario.syntax import parse
from ipmref.scenario.trees import Lookup, Tree, operation, substituted


class _Shorthand(Part):
    stands_for: ClassVar[str]  # the mean, as a formula of the fish and the form's own keys

    @property
    def mean(self) -> Tree:
        return substituted(parse(self.stands_for).tree, vars(self))


class _ByAgeAlone(_Shorthand):
    def length_at(self, age: Ages) -> Array:
        """Return the mean length of the fish that have grown to an age."""
        age_before = np.asarray(age) - 1
        return evaluate(Bound.of(self.mean), np.zeros(age_before.shape), age_before)


class Walford(_Shorthand):
    stands_for = "z + rate * (asymptote - z)"

    form: Literal["walford"] = "walford"
    asymptote: Position
    rate: Probability
    sd: Scale


class VonBertalanffy(_Shorthand):
    """Walford growth with rate = 1 - exp(-k)."""

    stands_for = "z + (1 - exp(-k)) * (asymptote - z)"

    form: Literal["von_bertalanffy"] = "von_bertalanffy"
    asymptote: Position
    k: NonNegative
    sd: Scale

    @property
    def rate(self) -> float:
        return -math.expm1(-self.k)


class AtAge(_ByAgeAlone):
    """A known length for each age from 0. A fish grows to that of its next age."""

    form: Literal["at_age"] = "at_age"
    values: Annotated[tuple[Position, ...], Field(min_length=1, max_length=251)]
    sd: Spread = 0.0

    @property
    def mean(self) -> Tree:
        return Lookup(operation("add", "age", 1.0), self.values)


class VonBertalanffyAge(_ByAgeAlone):
    stands_for = "asymptote * (1 - exp(-k * (age + 1 - t0)))"

    form: Literal["von_bertalanffy_age"] = "von_bertalanffy_age"
    asymptote: Position
    k: NonNegative
    t0: Annotated[float, Field(strict=True, ge=-1e3, le=1)] = 0.0
    sd: Spread = 0.0


class ByTemperature(_Shorthand):
    """An increment by age, temperature and growing days: equations 13 to 15 of Landguth et al."""

    stands_for = """z + asymptote * theta * growing_days / 365
        * (1 - exp(-k * theta * (age + 1 - t0))) * exp(-k * theta * (age + 1))"""
    theta: ClassVar[str] = "exp(-((temperature - optimum) / (cv * optimum))^2 / 2)"
    lagged_age: ClassVar[str] = "pmax(age - lag, 0)"
    written_if_changed = ("lag",)

    form: Literal["temperature"] = "temperature"
    asymptote: Position
    k: NonNegative
    t0: Annotated[float, Field(strict=True, ge=-1e3, le=1)] = 0.0
    optimum: Scale
    cv: Scale
    sd: Spread = 0.0
    lag: Age = 0  # A fish grows as one that is this many years younger.

    @property
    def mean(self) -> Tree:
        theta = substituted(parse(self.theta).tree, vars(self))
        mean = substituted(super().mean, {"theta": theta})
        if self.lag:
            age = substituted(parse(self.lagged_age).tree, {"lag": float(self.lag)})
            return substituted(mean, {"age": age})
        return mean


GrowthForm = Walford | VonBertalanffy | AtAge | VonBertalanffyAge | ByTemperature
Asymptotic = Walford | VonBertalanffy | VonBertalanffyAge | ByTemperature
NamedGrowth = GrowthForm | Literal["none"]
Growth = NamedGrowth | Law
read_growth = by_form(
    Walford,
    VonBertalanffy,
    AtAge,
    VonBertalanffyAge,
    ByTemperature,
    *LAWS,
    otherwise=word_or("none"),
)

_SAME_LENGTH = Normal.model_construct(mean=Bound.of("z"), sd=0.0)


def law_of_growth(growth: Growth | None, temperature: float | None, growing_days: float) -> Law:
    """Return the law that a form stands for. A value is None only for a group that is yet to come."""
    if isinstance(growth, Law):
        return growth
    if growth is None or isinstance(growth, str):
        return _SAME_LENGTH
    mean = growth.mean
    if isinstance(growth, ByTemperature):
        if temperature is None:
            return _SAME_LENGTH
        mean = substituted(mean, {"temperature": temperature, "growing_days": growing_days})
    return Normal.model_construct(mean=Bound.of(mean), sd=growth.sd)
