"""Rates as curves of length z, or of age."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field, PlainValidator, TypeAdapter, model_validator

from ipmref.scenario.base import Ages, Array, NonNegative, Number, Part, Position, Scale, T, by_form

_PROBES_IN_RANGE = 2001
_PROBES_AT_MIDPOINT = 401
_LOGISTIC_TAIL = 20  # Where |slope * log(z / midpoint)| is beyond this, a logistic curve is level.


class Form(Part):
    """Any curve. Its value is that of its form, times `scale`."""

    written_if_changed: ClassVar[tuple[str, ...]] = ("scale",)

    form: str
    scale: NonNegative = 1.0


class Constant(Form):
    """What a plain number becomes when it is given a scale."""

    form: Literal["constant"] = "constant"
    value: Number

    def at(self, z: Array) -> Array:
        return np.full(z.shape, self.value)


class Logistic(Form):
    """min + (max - min) / (1 + (z / midpoint)^slope). A negative slope rises with length."""

    form: Literal["logistic"] = "logistic"
    min: Number
    max: Number
    midpoint: Scale
    slope: Position

    def at(self, z: Array) -> Array:
        return self.min + (self.max - self.min) / (1 + (z / self.midpoint) ** self.slope)


class Log10Linear(Form):
    """10^intercept * z^slope."""

    form: Literal["log10_linear"] = "log10_linear"
    intercept: Position
    slope: Position

    def at(self, z: Array) -> Array:
        return np.power(10.0, self.intercept) * z**self.slope


class Linear(Form):
    """intercept + slope * z, held within `min` and `max` if they are given."""

    form: Literal["linear"] = "linear"
    intercept: Number
    slope: Number
    min: Number | None = None
    max: Number | None = None

    def at(self, z: Array) -> Array:
        low = -np.inf if self.min is None else self.min
        high = np.inf if self.max is None else self.max
        return np.clip(self.intercept + self.slope * z, low, high)


class Power(Form):
    """a * z^b."""

    form: Literal["power"] = "power"
    a: NonNegative
    b: Position

    def at(self, z: Array) -> Array:
        return self.a * z**self.b


class Logit(Form):
    """1 / (1 + exp(-(intercept + slope * z)))."""

    form: Literal["logit"] = "logit"
    intercept: Position
    slope: Position

    def at(self, z: Array) -> Array:
        return 1 / (1 + np.exp(-(self.intercept + self.slope * z)))


class Step(Form):
    """`below` for lengths under the threshold, and `above` from there on."""

    form: Literal["step"] = "step"
    threshold: Position
    below: Number = 0.0
    above: Number = 1.0

    def at(self, z: Array) -> Array:
        return np.where(z < self.threshold, self.below, self.above)

    def averaged(self, z: Array, width: float) -> Array:
        """Return the mean over a cell around each length."""
        share_above = ((z - self.threshold) / width + 0.5).clip(0, 1)
        return self.below * (1 - share_above) + self.above * share_above


class ByAge(Form):
    """One value for each age from 0. The last holds for all older fish."""

    form: Literal["by_age"] = "by_age"
    values: Annotated[tuple[Number, ...], Field(min_length=1, max_length=251)]

    def at_age(self, age: Ages) -> Array:
        return np.take(self.values, age, mode="clip")


class Exponential(Form):
    """a * exp(b * z)."""

    form: Literal["exponential"] = "exponential"
    a: NonNegative
    b: Position

    def at(self, z: Array) -> Array:
        return self.a * np.exp(self.b * z)


class Table(Form):
    """Straight lines between points, and level beyond the first and the last."""

    form: Literal["table"] = "table"
    lengths: tuple[Position, ...]
    values: tuple[Number, ...]

    @model_validator(mode="after")
    def _points_pair_up(self) -> Self:
        if len(self.lengths) != len(self.values) or len(self.lengths) < 2:
            raise ValueError(
                f"has {len(self.lengths)} lengths and {len(self.values)} values. "
                "Give one value for each of two or more lengths."
            )
        if any(earlier >= later for earlier, later in pairwise(self.lengths)):
            raise ValueError("has lengths out of order. List them from short to long, each once.")
        return self

    def at(self, z: Array) -> Array:
        return np.interp(z, self.lengths, self.values)


class PerWeight(Form):
    """rate * weight(z), for eggs."""

    form: Literal["per_weight"] = "per_weight"
    rate: NonNegative


Curve = (
    float
    | Constant
    | Logistic
    | Log10Linear
    | Linear
    | Exponential
    | Table
    | Power
    | Logit
    | Step
    | ByAge
)

_FORMS = (Logistic, Log10Linear, Linear, Exponential, Table, Power, Logit, Step, ByAge, Constant)
_NUMBER: TypeAdapter[float] = TypeAdapter(Number, config=ConfigDict(allow_inf_nan=False))
read_curve = by_form(*_FORMS, otherwise=_NUMBER.validate_python)
read_eggs = by_form(*_FORMS, PerWeight, otherwise=_NUMBER.validate_python)
Rate = Annotated[Curve, PlainValidator(read_curve)]


# The keys whose curves are probabilities.
CHANCES = (
    "survival",
    "spawning",
    "maturation",
    "after_spawning",
    "probability",
    "passage",
    "stray",
    "rate",
)
CURVE_KEYS = (*CHANCES, "weight", "eggs")  # of [life], of an override and of the controls


def evaluate(curve: Curve, z: Array, age: Ages = 0, width: float = 0) -> Array:
    """Return the curve at each length and age, with its limit at z = 0.

    Given a `width`, a step is averaged over cells that wide.
    """
    if isinstance(curve, float):
        return np.full(z.shape, curve)
    if isinstance(curve, ByAge):
        return curve.scale * curve.at_age(age) + np.zeros(z.shape)
    if isinstance(curve, Step) and width:
        return curve.scale * curve.averaged(z, width)
    with np.errstate(all="ignore"):
        return curve.scale * curve.at(z)


def with_form(value: T) -> T | Constant:
    """Return a plain number as a curve that has a scale, and anything else as it is."""
    if isinstance(value, float):
        return Constant.model_construct(value=value)
    return value


def probe(curves: Sequence[Curve], low: float, high: float) -> tuple[Array, NDArray[np.int64]]:
    """Return lengths and ages that find the extremes of these curves, and of their sum.

    The two arrays pair up: every length from `low` to `high` that is tried comes at every age.
    """
    age_classes = 1
    for curve in curves:
        if isinstance(curve, ByAge):
            age_classes = max(age_classes, len(curve.values))
    z = _probed_lengths(curves, low, high)
    return np.tile(z, age_classes), np.arange(age_classes).repeat(len(z))


def _probed_lengths(curves: Sequence[Curve], low: float, high: float) -> Array:
    """Return an even grid, and the lengths at which a curve turns too sharply for the grid.

    Every curve of length is monotone, or linear between its points.
    """
    if all(isinstance(curve, float | Constant | ByAge) for curve in curves):
        grid_points = 1
    else:
        grid_points = _PROBES_IN_RANGE
    lengths = [np.linspace(low, high, grid_points)]
    for curve in curves:
        if isinstance(curve, Table):
            lengths.append(np.array(curve.lengths))
        elif isinstance(curve, Step):
            just_below = np.nextafter(curve.threshold, -np.inf)
            lengths.append(np.array([just_below, curve.threshold]))
        elif isinstance(curve, Logistic) and abs(curve.slope) > 1:
            log_odds = np.linspace(-_LOGISTIC_TAIL, _LOGISTIC_TAIL, _PROBES_AT_MIDPOINT)
            lengths.append(curve.midpoint * np.exp(log_odds / curve.slope))
    return np.unique(np.clip(np.concatenate(lengths), low, high))
