"""The entries of a scenario that put in, move and take fish."""

import math
from typing import Annotated, ClassVar, Final, Literal, Self

from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from ipmref.scenario import forms
from ipmref.scenario.base import (
    Name,
    NonNegative,
    OneOrMore,
    Part,
    Raw,
    Switch,
    Whole,
    Year,
    frozen,
)
from ipmref.scenario.curves import Curve, Formula, Rate, number_or_formula
from ipmref.scenario.groups import Group
from ipmref.scenario.growth import AtAge
from ipmref.scenario.laws import Law, Share

UNREACHABLE = 1e30  # stands for an infinite cost distance
FROM_LENGTH: Final = "from_length"  # an age that is read off the growth curve

_AGE: TypeAdapter[int] = TypeAdapter(Annotated[Whole, Field(ge=0, le=1000)])
_SHARES: TypeAdapter[tuple[float, ...]] = TypeAdapter(
    Annotated[tuple[NonNegative, ...], Field(max_length=1000)]
)


MOST_F = 10.0  # that a quota can call for, unless it has a max_f

_Amount = Annotated[float | Formula, PlainValidator(number_or_formula(NonNegative))]


def _read_condition(raw: Raw) -> Formula:
    if not isinstance(raw, str):
        raise ValueError('must be a formula in quotes, such as "N > 500".')
    condition: Formula = number_or_formula(NonNegative)(raw)
    return condition


class Span(Part):
    """Something that acts in chosen years."""

    first_year: Year = 0
    last_year: Year | None = None

    def acts_in(self, year: int) -> bool:
        if self.last_year is None:
            return self.first_year <= year
        return self.first_year <= year <= self.last_year


class Seasonal(Span):
    """Something that acts in chosen years and seasons."""

    season: OneOrMore[Name] | None = None


class Timed(Seasonal):
    """It acts only in the nodes where `when` then holds."""

    when: Annotated[Formula, PlainValidator(_read_condition)] | None = None


def _read_age(raw: Raw) -> int | tuple[float, ...] | str:
    """Read one age, the share of the fish at each age from 0, or FROM_LENGTH."""
    if raw == FROM_LENGTH:
        return raw
    if not isinstance(raw, list):
        return _AGE.validate_python(raw)
    shares = _SHARES.validate_python(raw)
    if not any(shares):
        raise ValueError("has no fish at any age. Give some age a share above 0.")
    return shares


_Count = Annotated[Whole, Field(ge=0, le=10**15)]


class Stocking(Part):
    """Fish that are put into a node: at census 0, or by a release."""

    written_if_changed = ("maturation", "at_random")

    node: OneOrMore[Name] | None = None
    group: Group
    count: Annotated[int | Formula, PlainValidator(number_or_formula(_Count))]
    length: Annotated[Law | forms.Sample | AtAge, PlainValidator(forms.read_stocked)]
    age: Annotated[int | tuple[float, ...] | Literal["from_length"], PlainValidator(_read_age)] = 0
    maturation: Rate | None = None  # the chance of being mature when they are put in
    # The counts of a node's entries that have this, and of their ages, are only expected numbers.
    at_random: Switch = False

    @property
    def written_count(self) -> int:
        """Its count, or 0 if only a run can tell."""
        if isinstance(self.count, Formula):
            return 0
        return self.count


class Initial(Stocking):
    """Fish at census 0."""


class StableStart(Part):
    """Wild fish at census 0, in the structure that the uncontrolled model settles to.

    They are its equilibrium, or else `count` fish in all. `node` keeps just the fish of some nodes.
    """

    state: Literal["stable"]
    node: OneOrMore[Name] | None = None
    count: _Count | None = None


def read_initial(raw: Raw) -> Initial | StableStart:
    if not (isinstance(raw, dict) and "state" in raw):
        return Initial.model_validate(raw)
    for key in ("group", "length", "age", "maturation", "at_random"):
        if key in raw:
            raise ValueError(
                f"has both state and {key}. The stable structure gives the groups, lengths and ages: "
                f"leave {key} out."
            )
    return StableStart.model_validate(raw)


class Release(Stocking, Timed):
    """Fish that are added at the end of a season."""

    cost: NonNegative | None = None  # for each fish


class Settling(Timed):
    """A share of the recruits that are born in one node, and settle in another."""

    group: ClassVar[None] = None  # It takes recruits of every group.

    origin: Name = Field(alias="from")
    to: Name
    share: Share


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
    cost: NonNegative | None = None  # for each year

    def blocks(self, origin: str, to: str) -> bool:
        entering = to in self.side
        leaving = origin in self.side
        if entering == leaving:
            return False  # The route stays on one side.
        if entering:
            return self.direction in ("both", "in")
        return self.direction in ("both", "out")


class Mortality(Timed):
    """A further chance of natural death."""

    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    rate: Rate

    @property
    def is_lasting(self) -> bool:
        return self.last_year is None and self.when is None


class Quota(Part):
    fish: _Amount | None = None
    biomass: _Amount | None = None

    @model_validator(mode="after")
    def _has_one_measure(self) -> Self:
        if (self.fish is None) == (self.biomass is None):
            raise ValueError("needs either fish or biomass, such as { biomass = 5000 }. Give one.")
        return self

    @property
    def amount(self) -> float | Formula:
        amount = self.biomass if self.fish is None else self.fish
        assert amount is not None
        return amount


class Harvest(Timed):
    """A chance of being caught: its `rate`, or 1 - exp(-f * selectivity). A quota sets f."""

    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    rate: Rate | None = None
    f: _Amount | None = None
    quota: Quota | None = None
    selectivity: Rate | None = None  # 1 if it is left out
    max_f: NonNegative | None = None
    cost: NonNegative | None = None  # for each unit of f, in each node

    @model_validator(mode="after")
    def _has_one_strength(self) -> Self:
        if [self.rate, self.f, self.quota].count(None) != 2:
            raise ValueError("needs exactly one of rate, f and quota. Give one.")
        if self.rate is not None and self.selectivity is not None:
            raise ValueError(
                "has a selectivity, which goes with f or quota. Give f in place of rate."
            )
        if self.rate is not None and self.cost is not None:
            raise ValueError("has a cost, which is for each unit of f. Give f in place of rate.")
        if self.max_f is not None and self.quota is None:
            raise ValueError("has max_f, which limits a quota. Leave it out, or give one.")
        return self

    @property
    def selected(self) -> Curve:
        """Its selectivity."""
        return 1.0 if self.selectivity is None else self.selectivity

    @property
    def most_f(self) -> float:
        return MOST_F if self.max_f is None else self.max_f


class Survey(Timed):
    """A count of the fish that are detected at the end of a season. It harms none."""

    name: Name
    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    probability: Rate
    cost: NonNegative | None = None  # each time, in each node


class Capture(Timed):
    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    probability: Rate


def _finite(raw: Raw) -> Raw:
    """An impassable distance is stored as a number, which JSON can hold."""
    if isinstance(raw, dict):
        return {key: _finite(value) for key, value in raw.items()}
    if isinstance(raw, list):
        return [_finite(value) for value in raw]
    if raw == math.inf:
        return UNREACHABLE
    return raw


def _read_value(raw: Raw) -> Raw:
    """Keep a change's value as it is written. It is validated in the scenario that it makes."""
    return frozen(_finite(raw))


class Change(Span):
    """Another value for a key, in some years."""

    key: Name
    value: Annotated[Raw, PlainValidator(_read_value)]
