"""The forms by which a node's capacity k thins its fish."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ipmref.scenario.base import Array, NonNegative, Part, Position, by_form, word_or

MOST_CLASSES = 64


class Ceiling(Part):
    """Fish beyond k die, whoever they are."""

    form: Literal["ceiling"] = "ceiling"
    k: NonNegative

    def survival(self, fish: Array) -> Array:
        return np.minimum(1, self.k / fish.clip(1e-270))


class LogisticMortality(Part):
    """Above k, each fish lives with probability exp(r * (1 - fish / k))."""

    form: Literal["logistic"] = "logistic"
    k: NonNegative
    r: Annotated[float, Field(strict=True, ge=0, le=1e6)]

    def survival(self, fish: Array) -> Array:
        return np.exp(self.r * np.minimum(1 - fish / self.k, 0)) if self.k else np.zeros_like(fish)


class Packing(Part):
    """Size classes take space from the largest down: equations 6 to 11 of Landguth et al."""

    form: Literal["packing"] = "packing"
    k: NonNegative
    lengths: Annotated[tuple[Position, ...], Field(min_length=1, max_length=MOST_CLASSES)]
    c: Annotated[float, Field(strict=True, ge=-10, le=0)] = -0.6821

    @model_validator(mode="after")
    def _classes_rise(self) -> Self:
        if any(a >= b for a, b in pairwise(self.lengths)):
            raise ValueError(
                "has lengths out of order. List each class's length, from short to long."
            )
        return self


Capacity = Literal["none"] | Ceiling | LogisticMortality | Packing
read_capacity = by_form(Ceiling, LogisticMortality, Packing, otherwise=word_or("none"))
