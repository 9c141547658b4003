"""The forms by which a node's capacity k thins its fish."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ipmref.scenario.base import Array, NonNegative, Part, Position, by_form, word_or

MOST_CLASSES = 64
_FEWEST_FISH = 1e-270  # keeps k / fish finite in an empty node, for any k


class Ceiling(Part):
    """Fish beyond k die, whoever they are."""

    form: Literal["ceiling"] = "ceiling"
    k: NonNegative

    def survival(self, fish: Array) -> Array:
        """Return min(1, k / fish), for each number of fish in a node."""
        return np.minimum(1, self.k / fish.clip(_FEWEST_FISH))


class LogisticMortality(Part):
    """Above k, each fish lives with probability exp(r * (1 - fish / k))."""

    form: Literal["logistic"] = "logistic"
    k: NonNegative
    r: Annotated[float, Field(strict=True, ge=0, le=1e6)]

    def survival(self, fish: Array) -> Array:
        """Return that probability for each number of fish in a node. With k = 0, none live."""
        if not self.k:
            return np.zeros_like(fish)
        return np.exp(self.r * np.minimum(1 - fish / self.k, 0))


class Packing(Part):
    """Size classes take space from the largest down: equations 6 to 11 of Landguth et al."""

    form: Literal["packing"] = "packing"
    k: NonNegative
    lengths: Annotated[tuple[Position, ...], Field(min_length=1, max_length=MOST_CLASSES)]
    c: Annotated[float, Field(strict=True, ge=-10, le=0)] = -0.6821

    @model_validator(mode="after")
    def _classes_rise(self) -> Self:
        if any(earlier >= later for earlier, later in pairwise(self.lengths)):
            raise ValueError(
                "has lengths out of order. List each class's length, from short to long."
            )
        return self


Capacity = Literal["none"] | Ceiling | LogisticMortality | Packing
read_capacity = by_form(Ceiling, LogisticMortality, Packing, otherwise=word_or("none"))
