"""The entries of a scenario that put in, move and take fish."""

import math
from typing import Annotated, Any, Final, Literal

from pydantic import Field, PlainValidator, TypeAdapter

from ipmref.scenario import forms
from ipmref.scenario.base import Name, NonNegative, OneOrMore, Part, Whole, Year, frozen
from ipmref.scenario.curves import Rate
from ipmref.scenario.forms import LengthDistribution
from ipmref.scenario.groups import Group
from ipmref.scenario.growth import AtAge

UNREACHABLE = 1e30
FROM_LENGTH: Final = "from_length"  # an age that is read off the growth curve

_AGE: TypeAdapter[int] = TypeAdapter(Annotated[Whole, Field(ge=0, le=1000)])
_SHARES: TypeAdapter[tuple[float, ...]] = TypeAdapter(
    Annotated[tuple[NonNegative, ...], Field(max_length=1000)]
)


class Span(Part):
    """Something that acts in chosen years."""

    first_year: Year = 0
    last_year: Year | None = None

    def acts_in(self, year: int) -> bool:
        return self.first_year <= year and (self.last_year is None or year <= self.last_year)


class Timed(Span):
    season: OneOrMore[Name] | None = None


def _read_age(raw: Any) -> Any:
    if raw == FROM_LENGTH:
        return raw
    ages = (_SHARES if isinstance(raw, list) else _AGE).validate_python(raw)
    if isinstance(ages, tuple) and not any(ages):
        raise ValueError("has no fish at any age. Give some age a share above 0.")
    return ages


class Stocking(Part):
    """Fish that are put into a node: at census 0, or by a release."""

    node: OneOrMore[Name] | None = None
    group: Group
    count: Annotated[Whole, Field(ge=0, le=10**15)]
    length: Annotated[LengthDistribution | forms.Sample | AtAge, PlainValidator(forms.read_stocked)]
    age: Annotated[int | tuple[float, ...] | Literal["from_length"], PlainValidator(_read_age)] = 0


class Release(Stocking, Timed):
    pass


class Move(Timed):
    origin: Name = Field(alias="from")
    to: Name
    group: OneOrMore[Group] | None = None
    probability: Rate
    survival: Rate = 1.0


class Barrier(Timed):
    side: OneOrMore[Name]
    group: OneOrMore[Group] | None = None
    passage: Rate
    direction: Literal["both", "in", "out"] = "both"

    def blocks(self, origin: str, to: str) -> bool:
        entering = to in self.side
        leaving = origin in self.side
        return entering != leaving and self.direction in ("both", "in" if entering else "out")


class Harvest(Timed):
    """A chance of death: by harvest, or as extra natural mortality."""

    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    rate: Rate


class Capture(Timed):
    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    probability: Rate


def _finite(raw: Any) -> Any:
    """An impassable distance is stored as a number, which JSON can hold."""
    if isinstance(raw, dict):
        return {key: _finite(value) for key, value in raw.items()}
    return (
        [_finite(value) for value in raw]
        if isinstance(raw, list)
        else UNREACHABLE
        if raw == math.inf
        else raw
    )


class Change(Span):
    """Another value for a key, in some years."""

    key: Name
    value: Annotated[Any, PlainValidator(lambda raw: frozen(_finite(raw)))]
