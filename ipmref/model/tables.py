"""The tables of a scenario and their keys. Rules that span tables are in `rules`."""

from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from ipmref.model import forms
from ipmref.model.base import (
    Name,
    NonNegative,
    OneOrMore,
    Part,
    Patch,
    Position,
    Probability,
    Whole,
    Year,
    or_patch,
)
from ipmref.model.curves import Curve, PerWeight, read_curve, read_eggs
from ipmref.model.forms import Density, Growth, LengthDistribution
from ipmref.model.groups import Group

FORMAT = 1
NODE_LEVEL = ("density", "recruit_length", "female_fraction", "mating", "spawners_must_survive")

Process = Literal["survive", "spawn", "grow"]
Mating = Literal["broadcast", "pair", "none"]
Switch = Annotated[bool, Field(strict=True)]
Rate = Annotated[Curve, PlainValidator(read_curve)]
Lengths = Annotated[LengthDistribution, PlainValidator(forms.read_distribution)]
RateChange = Annotated[Curve | Patch, PlainValidator(or_patch(read_curve))]


class Length(Part):
    unit: Name
    min: Annotated[Position, Field(ge=0)]
    max: Position
    eviction: Literal["truncate", "lose"] = "truncate"

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.max - self.min <= 1e-3 * max(self.max, 1e-3):
            raise ValueError(f"runs from {self.min:g} to {self.max:g}. Put max well above min.")
        return self


class Mesh(Part):
    points: Annotated[Whole, Field(ge=2, le=10_000)] = 300
    rule: Literal["midpoint", "interior", "cell"] = "midpoint"


class Season(Part):
    name: Name
    processes: tuple[Process, ...]


class Life(Part):
    """Vital rates. One may be left out when no process needs it."""

    weight: Rate | None = None
    survival: Rate | None = None
    growth: Annotated[Growth, PlainValidator(forms.read_growth)] | None = None
    spawning: Rate | None = None
    eggs: Annotated[Curve | PerWeight, PlainValidator(read_eggs)] | None = None
    egg_survival: Probability | None = None
    mating_weight: NonNegative = 1.0
    density: Annotated[Density | Literal["none"], PlainValidator(forms.read_density)] = "none"
    recruit_length: Lengths | None = None
    female_fraction: Probability = 0.5
    mating: Mating = "broadcast"
    spawners_must_survive: Switch = True


class Override(Part):
    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    season: OneOrMore[Name] | None = None
    weight: RateChange | None = None
    survival: RateChange | None = None
    growth: Annotated[Growth | Patch, PlainValidator(or_patch(forms.read_growth))] | None = None
    spawning: RateChange | None = None
    eggs: Annotated[Curve | PerWeight | Patch, PlainValidator(or_patch(read_eggs))] | None = None
    egg_survival: Probability | None = None
    mating_weight: NonNegative | None = None
    density: (
        Annotated[Density | Literal["none"] | Patch, PlainValidator(or_patch(forms.read_density))]
        | None
    ) = None
    recruit_length: (
        Annotated[LengthDistribution | Patch, PlainValidator(or_patch(forms.read_distribution))]
        | None
    ) = None
    female_fraction: Probability | None = None
    mating: Mating | None = None
    spawners_must_survive: Switch | None = None


class Environment(Part):
    recruitment: (
        Annotated[forms.Beta | forms.Series, PlainValidator(forms.read_recruitment)] | None
    ) = None

    @property
    def varies(self) -> bool:
        """Whether replicates differ in their environment."""
        return isinstance(self.recruitment, forms.Beta)


class Timed(Part):
    """Something that acts in chosen years and seasons."""

    season: OneOrMore[Name] | None = None
    first_year: Year = 0
    last_year: Year | None = None

    def acts_in(self, year: int) -> bool:
        return self.first_year <= year and (self.last_year is None or year <= self.last_year)


class Stocking(Part):
    """Fish that are put into a node: at census 0, or by a release."""

    node: Name | None = None
    group: Group
    count: Annotated[Whole, Field(ge=0, le=10**15)]
    length: Annotated[LengthDistribution | forms.Sample, PlainValidator(forms.read_stocked)]
    age: Annotated[Whole, Field(ge=0, le=1000)] = 0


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

    def blocks(self, move: Move) -> bool:
        entering, leaving = move.to in self.side, move.origin in self.side
        return entering != leaving and self.direction in ("both", "in" if entering else "out")


class Harvest(Timed):
    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    rate: Rate


class Tables(Part):
    """Every table of a scenario, each valid on its own."""

    format: Whole = FORMAT
    name: Name = "scenario"
    years: Annotated[Whole, Field(ge=1, le=1_000_000)]
    nodes: OneOrMore[Name] = ("all",)
    length: Length
    mesh: Mesh = Mesh()
    season: Annotated[tuple[Season, ...], Field(min_length=1)] = (
        Season(name="year", processes=("survive", "spawn", "grow")),
    )
    life: Life = Life()
    override: tuple[Override, ...] = ()
    environment: Environment = Environment()
    initial: tuple[Stocking, ...] = ()
    release: tuple[Release, ...] = ()
    move: tuple[Move, ...] = ()
    barrier: tuple[Barrier, ...] = ()
    harvest: tuple[Harvest, ...] = ()
