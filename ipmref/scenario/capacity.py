"""The forms by which a node's capacity k thins its fish."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ipmref.scenario.base import Age, Array, NonNegative, Part, Position, by_form, word_or
from ipmref.scenario.sequences import of_each
from ipmref.scenario.writing import value_text

MOST_CLASSES = 64
_FEWEST_FISH = 1e-270  # keeps k / fish finite in an empty node, for any k
_ClassLengths = Annotated[tuple[Position, ...], Field(min_length=1, max_length=MOST_CLASSES)]


def _known_version(version: object) -> object:
    if isinstance(version, bool) or version not in (1, 3):  # Python takes true for 1.
        raise ValueError(f"cannot be {value_text(version)}. Give 1 or 3.")
    return version


class Ceiling(Part):
    """Fish beyond k die, whoever they are."""

    form: Literal["ceiling"] = "ceiling"
    k: NonNegative

    def survival(self, fish: Array) -> Array:
        """Return min(1, k / fish), for each number of fish in a node."""
        return np.minimum(1, of_each(self.k) / fish.clip(_FEWEST_FISH))


class LogisticMortality(Part):
    """Above k, each fish lives with probability exp(r * (1 - fish / k))."""

    form: Literal["logistic"] = "logistic"
    k: NonNegative
    r: Annotated[float, Field(strict=True, ge=0, le=1e6)]

    def survival(self, fish: Array) -> Array:
        """Return that probability for each number of fish in a node. With k = 0, none live."""
        k = of_each(self.k)
        crowding = fish / np.where(k > 0, k, 1)
        return np.where(k > 0, np.exp(of_each(self.r) * np.minimum(1 - crowding, 0)), 0.0)


class Packing(Part):
    """Classes take space from the largest down, as in version 1 or 3 of CDMetaPOP.

    The classes are those of `lengths`, or else the ages from 0 to `oldest`.
    """

    written_if_changed = ("version", "youngest", "oldest", "older")

    form: Literal["packing"] = "packing"
    k: NonNegative
    lengths: _ClassLengths | None = None
    c: Annotated[float, Field(strict=True, ge=-10, le=0)] = -0.6821
    version: Annotated[Literal[1, 3], BeforeValidator(_known_version)] = 1
    youngest: Age = 0  # Younger fish take no space, and are not thinned.
    oldest: Age | None = None
    older: Literal["join", "die", "stay"] = "join"  # the fate of the fish beyond `oldest`

    @property
    def classes(self) -> int:
        if self.lengths:
            return len(self.lengths)
        return (self.oldest or 0) + 1

    @property
    def age_named(self) -> int | None:
        """The greatest age that it must tell from the younger ones, if it reads ages."""
        if self.oldest is None:
            return self.youngest or None
        if self.older == "join":
            return self.oldest
        return self.oldest + 1

    @model_validator(mode="after")
    def _has_classes(self) -> Self:
        if self.lengths is None and self.oldest is None:
            raise ValueError(
                "has no classes. Give `lengths` to pack by size, or `oldest` to pack by age."
            )
        if any(earlier >= later for earlier, later in pairwise(self.lengths or ())):
            raise ValueError(
                "has lengths out of order. List each class's length, from short to long."
            )
        if self.classes > MOST_CLASSES:
            raise ValueError(f"has too many ages. Give an `oldest` under {MOST_CLASSES}.")
        return self

    @model_validator(mode="after")
    def _ages_fit(self) -> Self:
        if self.oldest is None:
            if self.older != "join":
                raise ValueError("has `older` without `oldest`. Give that age too.")
        elif self.lengths and self.older == "join":
            raise ValueError(
                'packs by size, so `oldest` needs older = "die" or "stay". Or leave out `lengths`.'
            )
        elif self.youngest > self.oldest:
            raise ValueError("has `youngest` above `oldest`. Lower it.")
        return self


Capacity = Literal["none"] | Ceiling | LogisticMortality | Packing
read_capacity = by_form(Ceiling, LogisticMortality, Packing, otherwise=word_or("none"))
