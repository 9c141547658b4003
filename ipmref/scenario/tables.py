"""The keys of a scenario and of its life table. Rules that span tables are in `rules`."""

import os
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from ipmref.scenario import calendar, forms, reproduction
from ipmref.scenario.base import (
    Age,
    Name,
    Named,
    NonNegative,
    OneOrMore,
    Part,
    Patch,
    Position,
    Probability,
    Raw,
    Switch,
    Whole,
    as_list,
    or_patch,
)
from ipmref.scenario.capacity import Capacity, read_capacity
from ipmref.scenario.controls import (
    Barrier,
    Capture,
    Change,
    Harvest,
    Initial,
    Mortality,
    Move,
    Release,
    Settling,
    StableStart,
    Stocking,
    Survey,
    read_initial,
)
from ipmref.scenario.curves import Curve, PerWeight, Rate, curve_reader, read_curve, read_eggs
from ipmref.scenario.distances import Dispersal, Distances, Homing, Mates
from ipmref.scenario.environment import Environment
from ipmref.scenario.faults import Key
from ipmref.scenario.forms import Density
from ipmref.scenario.genetics import Genetics
from ipmref.scenario.groups import Group
from ipmref.scenario.growth import Growth, read_growth
from ipmref.scenario.laws import Law, read_law
from ipmref.scenario.parameters import OwnParameters, Parameters, Totals
from ipmref.scenario.reproduction import Brood, MateFinding
from ipmref.scenario.uncertain import Uncertain

FORMAT = 1
# The keys that are for readers, and change no fish.
LABELS = ("name", "description", "sources", "aim", "weight_unit")
# The keys of [life] that belong to a whole node, and not to one group in it.
NODE_LEVEL = (
    "density",
    "recruit_length",
    "female_fraction",
    "mating",
    "spawners_must_survive",
    "mature_sires",
    "hermaphrodite",
    "selfing",
    "mate_finding",
    "capacity",
)
CONTROLS = (
    "release",
    "move",
    "barrier",
    "harvest",
    "mortality",
    "capture",
    "disperse",
    "homing",
    "settle",
    "survey",
)
# Those that the model of a stable start is without.
MANAGEMENT = ("release", "harvest", "barrier", "survey", "capture")
Control = (
    Release
    | Move
    | Barrier
    | Harvest
    | Mortality
    | Capture
    | Survey
    | Dispersal
    | Homing
    | Settling
)

Process = Literal["survive", "spawn", "grow"]
Mating = Literal[
    "broadcast",
    "pair",
    "polygyny",
    "monogamy",
    "polyandry",
    "random_pairs",
    "random_pairs_one_brood",
    "none",
]
RANDOM_PAIRS = ("random_pairs", "random_pairs_one_brood")
Combination = Literal["independent", "additive"]
Days = Annotated[float, Field(strict=True, ge=0, le=366)]
Eviction = Literal["truncate", "lose", "clamp"]
Lengths = Annotated[Law, PlainValidator(read_law)]
Selfing = Annotated[float | Literal["random"], PlainValidator(reproduction.read_selfing)]
RateChange = Annotated[Curve | Patch, PlainValidator(or_patch(read_curve))]
_read_egg_survival = curve_reader(Probability)
_read_mating_weight = curve_reader(NonNegative)


def _at_most(usual: int, variable: str) -> AfterValidator:
    """A limit against slips, which an environment variable can raise."""

    def check(value: int) -> int:
        raised = os.environ.get(variable, "")
        most = usual
        if raised.isdecimal():
            most = max(int(raised), usual)
        if value > most:
            raise ValueError(
                f"is {value:,}, over the limit of {most:,}. Give fewer, or raise the limit "
                f"with the environment variable {variable}."
            )
        return value

    return AfterValidator(check)


class Length(Part):
    written_if_changed = ("recruit_eviction",)

    unit: Name
    min: Position
    max: Position
    eviction: Eviction = "truncate"
    recruit_eviction: Eviction = "truncate"

    @property
    def greatest(self) -> float:
        """The greatest magnitude of a length, on which its rounding depends."""
        return max(abs(self.min), abs(self.max))

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.max - self.min <= 1e-3 * max(self.greatest, 1e-3):
            raise ValueError(f"runs from {self.min:g} to {self.max:g}. Put max well above min.")
        return self


MeshRule = Literal["midpoint", "interior", "cell"]


class Mesh(Part):
    points: Annotated[Whole, Field(ge=2), _at_most(10_000, "IBMCARP_MAX_POINTS")] = 300
    rule: MeshRule = "midpoint"


class ReferenceMesh(Mesh):
    """A mesh on which step curves are averaged over each cell, so that its error falls smoothly."""


class SidedMesh(ReferenceMesh):
    """One on which a fish of an exact length also stays on its own side of each step."""


class Season(Part):
    name: Name
    processes: tuple[Process, ...]


class Life(Part):
    """Vital rates. One may be left out when no process needs it."""

    weight: Rate | None = None
    survival: Rate | None = None
    growth: Annotated[Growth, PlainValidator(read_growth)] | None = None
    spawning: Rate | None = None
    eggs: Annotated[Curve | PerWeight, PlainValidator(read_eggs)] | None = None
    egg_survival: Annotated[Curve, PlainValidator(_read_egg_survival)] | None = None
    mating_weight: Annotated[Curve, PlainValidator(_read_mating_weight)] = 1.0
    density: Annotated[Density | Literal["none"], PlainValidator(forms.read_density)] = "none"
    recruit_length: Lengths | None = None
    female_fraction: Probability = 0.5
    mating: Mating = "broadcast"
    spawners_must_survive: Switch = True
    maturation: Rate | None = None
    mature_by_age: Age | None = None
    mature_sires: Switch = False
    after_spawning: Rate = 1.0
    brood: Annotated[Brood, PlainValidator(reproduction.read_brood)] = "poisson"
    hermaphrodite: Switch = False
    selfing: Selfing = 0.0
    mate_finding: Annotated[MateFinding, PlainValidator(reproduction.read_mate_finding)] = "none"
    capacity: Annotated[Capacity, PlainValidator(read_capacity)] = "none"
    combine_mortality: Combination = "independent"
    temperature: Position | None = None
    growing_days: Days = 365.0

    @property
    def matures(self) -> bool:
        """Whether these fish must mature. If not, all count as mature."""
        return self.maturation is not None or self.mature_by_age is not None


class Override(Part):
    node: OneOrMore[Name] | None = None
    group: OneOrMore[Group] | None = None
    season: OneOrMore[Name] | None = None
    parameters: OwnParameters | None = None
    weight: RateChange | None = None
    survival: RateChange | None = None
    growth: Annotated[Growth | Patch, PlainValidator(or_patch(read_growth))] | None = None
    spawning: RateChange | None = None
    eggs: Annotated[Curve | PerWeight | Patch, PlainValidator(or_patch(read_eggs))] | None = None
    egg_survival: Annotated[Curve | Patch, PlainValidator(or_patch(_read_egg_survival))] | None = (
        None
    )
    mating_weight: (
        Annotated[Curve | Patch, PlainValidator(or_patch(_read_mating_weight))] | None
    ) = None
    density: (
        Annotated[Density | Literal["none"] | Patch, PlainValidator(or_patch(forms.read_density))]
        | None
    ) = None
    recruit_length: Annotated[Law | Patch, PlainValidator(or_patch(read_law))] | None = None
    female_fraction: Probability | None = None
    mating: Mating | None = None
    spawners_must_survive: Switch | None = None
    maturation: RateChange | None = None
    mature_by_age: Age | None = None
    mature_sires: Switch | None = None
    after_spawning: RateChange | None = None
    brood: Annotated[Brood | Patch, PlainValidator(or_patch(reproduction.read_brood))] | None = None
    hermaphrodite: Switch | None = None
    selfing: Selfing | None = None
    mate_finding: (
        Annotated[MateFinding | Patch, PlainValidator(or_patch(reproduction.read_mate_finding))]
        | None
    ) = None
    capacity: Annotated[Capacity | Patch, PlainValidator(or_patch(read_capacity))] | None = None
    combine_mortality: Combination | None = None
    temperature: Position | None = None
    growing_days: Days | None = None


class Tables(Part):
    """Every table of a scenario, each valid on its own."""

    written_if_changed = (
        "sources",
        "calendar_start",
        "area",
        "parameters",
        "totals",
        "settle",
        "survey",
        "uncertain",
    )

    # Without a Field of its own, pydantic before 2.11 gives this default to `years` too.
    format: Annotated[Whole, Field()] = FORMAT
    name: Name = "scenario"
    description: Name | None = None
    sources: Annotated[tuple[Name, ...], BeforeValidator(as_list)] = ()
    aim: Literal["eradication", "none"] | None = None  # whether reports speak of loss as success
    weight_unit: Name | None = None  # that of life.weight
    years: Annotated[Whole, Field(ge=1), _at_most(1_000_000, "IBMCARP_MAX_YEARS")]
    calendar_start: Annotated[Whole, Field(ge=0, le=9999)] = 0  # what census 0 is called
    nodes: OneOrMore[Name] = ("all",)
    plus_age: Age | None = None
    # Totals are per unit of it.
    area: Annotated[float, Field(strict=True, ge=1e-30, le=1e30)] = 1.0
    length: Length
    mesh: Mesh = Mesh()
    season: Annotated[tuple[Season, ...], Field(min_length=1)] = (
        Season(name="year", processes=("survive", "spawn", "grow")),
    )
    parameters: Parameters = Named()
    totals: Totals = Named()
    life: Life = Life()
    override: tuple[Override, ...] = ()
    environment: Environment = Environment()
    initial: tuple[Annotated[Initial | StableStart, PlainValidator(read_initial)], ...] = ()
    release: tuple[Release, ...] = ()
    move: tuple[Move, ...] = ()
    barrier: tuple[Barrier, ...] = ()
    settle: tuple[Settling, ...] = ()
    harvest: tuple[Harvest, ...] = ()
    mortality: tuple[Mortality, ...] = ()
    capture: tuple[Capture, ...] = ()
    survey: tuple[Survey, ...] = ()
    distance: tuple[Distances, ...] = ()
    disperse: tuple[Dispersal, ...] = ()
    homing: tuple[Homing, ...] = ()
    mates: tuple[Mates, ...] = ()
    change: tuple[Change, ...] = ()
    genetics: Genetics | None = None
    uncertain: tuple[Uncertain, ...] = ()

    def written(self) -> Raw:
        if self.calendar_start:
            return calendar.as_written(super().written(), self.calendar_start)
        return super().written()


def season_names(tables: Tables, process: str | None = None) -> list[str]:
    """Name the seasons that have a process, or all of them."""
    if process is None:
        return [season.name for season in tables.season]
    return [season.name for season in tables.season if process in season.processes]


def stocked_at_start(tables: Tables) -> dict[int, Initial]:
    """Return the entries of [[initial]] that give their own fish, by position."""
    return {at: entry for at, entry in enumerate(tables.initial) if isinstance(entry, Initial)}


def stable_starts(tables: Tables) -> dict[int, StableStart]:
    """Return the others."""
    return {at: entry for at, entry in enumerate(tables.initial) if isinstance(entry, StableStart)}


def stockings_by_key(tables: Tables) -> dict[Key, Stocking]:
    """Return `stocked_at_start`, and then the releases."""
    found: dict[Key, Stocking] = {}
    for position, initial in stocked_at_start(tables).items():
        found["initial", position] = initial
    for position, release in enumerate(tables.release):
        found["release", position] = release
    return found


def controls_of(tables: Tables) -> Iterator[tuple[str, int, Control]]:
    """Yield every control, with its table and its position there."""
    for table in CONTROLS:
        for position, entry in enumerate(getattr(tables, table)):
            yield table, position, entry


def genes_felt(tables: Tables) -> list[str]:
    """Name the ways in which a scenario's genes bear on fates."""
    if tables.genetics is None:
        return []
    return tables.genetics.felt


def greatest_boost(tables: Tables, life: Life) -> float:
    """Return the most by which density and the environment can multiply an egg's chance."""
    boost = 1.0
    if isinstance(tables.environment.recruitment, forms.Series):
        boost = max(tables.environment.recruitment.values, default=1)
    if life.density != "none":
        boost *= life.density.a
    return boost
