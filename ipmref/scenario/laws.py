"""Laws of length: of a fish after growth, of a recruit, or of a stocked fish.

Each parameter is a number or a formula. A law with `min` or `max` is conditioned on them. With
`of = "increment"`, the law and those bounds are of the gain on z.
"""

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from ipmref.scenario import limits
from ipmref.scenario.base import Part, Position, Probability, Scale, Spread, by_form
from ipmref.scenario.curves import Formula, names_of, number_or_formula, typical_value
from ipmref.scenario.limits import Limits

MOST_LAWS = 16  # in a mixture

Parameter = float | Formula
Place = Annotated[Parameter, PlainValidator(number_or_formula(Position))]
Size = Annotated[Parameter, PlainValidator(number_or_formula(Scale))]
Deviation = Annotated[Parameter, PlainValidator(number_or_formula(Spread))]
Share = Annotated[Parameter, PlainValidator(number_or_formula(Probability))]
Of = Literal["length", "increment"]


class _Single(Part):
    written_if_changed = ("of",)
    ranges: ClassVar[dict[str, Limits]] = {}  # of its own parameters

    form: str
    of: Of = "length"
    min: Place | None = None
    max: Place | None = None

    @model_validator(mode="after")
    def _bounds_leave_room(self) -> Self:
        if isinstance(self.min, float) and isinstance(self.max, float) and self.min >= self.max:
            raise ValueError(f"runs from {self.min:g} to {self.max:g}. Put max above min.")
        return self

    def written(self) -> dict[str, object]:
        """The keys that all laws have come last."""
        table = super().written()
        own = {key: table[key] for key in ("form", *self.ranges)}
        return own | table

    @property
    def parts(self) -> list[tuple[Parameter, "SingleLaw"]]:
        """Each share, and its law."""
        assert isinstance(self, SingleLaw)
        return [(1.0, self)]


class Normal(_Single):
    ranges = {"mean": limits.POSITION, "sd": limits.SIZE}  # noqa: RUF012

    form: Literal["normal"] = "normal"
    mean: Place
    sd: Deviation


class Lognormal(_Single):
    """By its `median` and `sdlog`, or by its `mean` and `sd` on the natural scale."""

    ranges = dict.fromkeys(("median", "sdlog", "mean", "sd"), limits.SIZE)

    form: Literal["lognormal"] = "lognormal"
    median: Size | None = None
    sdlog: Size | None = None
    mean: Size | None = None
    sd: Deviation | None = None

    @model_validator(mode="after")
    def _has_one_pair(self) -> Self:
        given = [name for name in self.ranges if getattr(self, name) is not None]
        if given not in (["median", "sdlog"], ["mean", "sd"]):
            raise ValueError(
                f"has {' and '.join(given) or 'no parameters'}. Give median and sdlog, or mean and "
                "sd on the natural scale. R's meanlog is the log of the median."
            )
        return self


class Gamma(_Single):
    """Its shape is (mean / sd)^2. With sd = mean, it is the exponential law."""

    ranges = dict.fromkeys(("mean", "sd"), limits.SIZE)

    form: Literal["gamma"] = "gamma"
    mean: Size
    sd: Deviation


class Uniform(_Single):
    form: Literal["uniform"] = "uniform"
    min: Place
    max: Place


SingleLaw = Normal | Lognormal | Gamma | Uniform
_SINGLE_LAWS = (Lognormal, Normal, Gamma, Uniform)


class Mixture(Part):
    """Each fish takes one of the laws, with its share as the chance."""

    written_if_changed = ("of",)

    form: Literal["mixture"] = "mixture"
    shares: tuple[Share, ...]
    laws: Annotated[
        tuple[Annotated[SingleLaw, PlainValidator(by_form(*_SINGLE_LAWS))], ...],
        Field(min_length=1, max_length=MOST_LAWS),
    ]
    of: Of = "length"

    @model_validator(mode="after")
    def _shares_pair_up(self) -> Self:
        if len(self.shares) != len(self.laws):
            raise ValueError(
                f"has {len(self.shares)} shares and {len(self.laws)} laws. Give a share for each law."
            )
        numbers = [share for share in self.shares if isinstance(share, float)]
        if len(numbers) == len(self.shares) and not math.isclose(sum(numbers), 1, abs_tol=1e-6):
            raise ValueError(f"has shares that sum to {sum(numbers):.9g}. Make them sum to 1.")
        return self

    @property
    def parts(self) -> list[tuple[Parameter, SingleLaw]]:
        laws = list(self.laws)
        if self.of == "increment":
            laws = [law.model_copy(update={"of": "increment"}) for law in laws]
        return list(zip(self.shares, laws, strict=True))


Law = SingleLaw | Mixture
LAWS = (*_SINGLE_LAWS, Mixture)
read_law = by_form(*LAWS)


def limits_of(law: Law, parameter: str) -> Limits:
    if isinstance(law, Mixture):
        return limits.CHANCE
    return law.ranges.get(parameter, limits.POSITION)


def parameters_of(law: Law) -> list[Parameter]:
    found = []
    for share, part in law.parts:
        found.append(share)
        found += [value for value in vars(part).values() if isinstance(value, Parameter)]
    return found


def names_in_law(law: Law) -> frozenset[str]:
    """Return the names that it depends on."""
    names: set[str] = set()
    for parameter in parameters_of(law):
        names |= names_of(parameter)
    if any(part.of == "increment" for _, part in law.parts):
        names.add("z")
    return frozenset(names)


def centre_of(law: Law) -> float:
    """Return a typical length, for a note. It is NaN if that depends on the fish or on totals."""
    if "z" in names_in_law(law):
        return math.nan
    return sum(typical_value(share) * _centre(part) for share, part in law.parts)


def _centre(law: SingleLaw) -> float:
    if isinstance(law, Uniform):
        return (typical_value(law.min) + typical_value(law.max)) / 2
    if isinstance(law, Lognormal) and law.median is not None:
        return typical_value(law.median)
    assert law.mean is not None
    return typical_value(law.mean)
