"""Rates as curves of length z, or of age. Each form is shorthand for a formula."""

import math
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, ConfigDict, Field, PlainValidator, TypeAdapter, model_validator

from ipmref.scenario.arithmetic import value_of, value_over_cells
from ipmref.scenario.base import (
    Ages,
    Array,
    NonNegative,
    Number,
    Part,
    Position,
    Raw,
    Reader,
    Scale,
    T,
    by_form,
)
from ipmref.scenario.limits import Demand
from ipmref.scenario.sequences import as_column
from ipmref.scenario.syntax import parse
from ipmref.scenario.trees import (
    Lines,
    Lookup,
    Tree,
    comparisons_of_length,
    names_in,
    operation,
    substituted,
)


class Form(Part):
    """Any curve. Its value is that of its form, times `scale`."""

    written_if_changed: ClassVar[tuple[str, ...]] = ("scale",)

    stands_for: ClassVar[str]  # a formula of z and the form's own keys

    form: str
    scale: NonNegative = 1.0

    @property
    def tree(self) -> Tree:
        """What it comes to, before its scale."""
        return substituted(parse(self.stands_for).tree, vars(self))


class Constant(Form):
    """What a plain number becomes when it is given a scale."""

    stands_for = "value"

    form: Literal["constant"] = "constant"
    value: Number


class Logistic(Form):
    """A negative slope rises with length."""

    stands_for = "min + (max - min) / (1 + (z / midpoint)^slope)"

    form: Literal["logistic"] = "logistic"
    min: Number
    max: Number
    midpoint: Scale
    slope: Position


class Log10Linear(Form):
    stands_for = "10^intercept * z^slope"

    form: Literal["log10_linear"] = "log10_linear"
    intercept: Position
    slope: Position


class Linear(Form):
    """It is held within `min` and `max` if they are given."""

    stands_for = "intercept + slope * z"

    form: Literal["linear"] = "linear"
    intercept: Number
    slope: Number
    min: Number | None = None
    max: Number | None = None

    @property
    def tree(self) -> Tree:
        line = super().tree
        if self.min is not None:
            line = operation("pmax", line, self.min)
        if self.max is not None:
            line = operation("pmin", line, self.max)
        return line


class Power(Form):
    stands_for = "a * z^b"

    form: Literal["power"] = "power"
    a: NonNegative
    b: Position


class Logit(Form):
    stands_for = "plogis(intercept + slope * z)"

    form: Literal["logit"] = "logit"
    intercept: Position
    slope: Position


class Step(Form):
    stands_for = "ifelse(z < threshold, below, above)"

    form: Literal["step"] = "step"
    threshold: Position
    below: Number = 0.0
    above: Number = 1.0


class ByAge(Form):
    """One value for each age from 0. The last holds for all older fish."""

    form: Literal["by_age"] = "by_age"
    values: Annotated[tuple[Number, ...], Field(min_length=1, max_length=251)]

    @property
    def tree(self) -> Tree:
        return Lookup("age", self.values)


class Exponential(Form):
    stands_for = "a * exp(b * z)"

    form: Literal["exponential"] = "exponential"
    a: NonNegative
    b: Position


class Instantaneous(Form):
    """Survival under the instantaneous natural mortality M."""

    stands_for = "exp(-m)"
    form: Literal["instantaneous"] = "instantaneous"
    m: NonNegative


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

    @property
    def tree(self) -> Tree:
        return Lines("z", self.lengths, self.values)


class PerWeight(Form):
    """rate * weight(z), for eggs."""

    form: Literal["per_weight"] = "per_weight"
    rate: NonNegative


def _parses(text: str) -> str:
    parse(text)
    return text


class Formula(Form):
    """A user's own. It is written as its text alone, unless it has a scale."""

    holds_tables = False

    form: Literal["formula"] = "formula"
    text: Annotated[str, Field(strict=True), AfterValidator(_parses)]

    @property
    def tree(self) -> Tree:
        return parse(self.text).tree

    def written(self) -> Raw:
        if self.scale == 1:
            return self.text
        return super().written()


class Bound(Formula):
    """A formula as an epoch hands it out, with the values of its parameters in its tree.

    The names that are left are z, age, mature, year and those of totals.
    """

    resolved: Raw  # the tree
    demand: Demand | None = None  # A named form has none: the weather can push it out of range.
    parameters: tuple[tuple[str, Raw], ...] = ()  # those that are numbers, to show in a message
    known: tuple[tuple[str, float], ...] = ()  # the year and the totals, once the IPM has them

    @classmethod
    def of(cls, tree: Tree, demand: Demand | None = None) -> Self:
        """Return one that no user wrote."""
        return cls.model_construct(text="", resolved=tree, demand=demand)

    @property
    def tree(self) -> Tree:
        return self.resolved


Curve = (
    float
    | Constant
    | Logistic
    | Log10Linear
    | Linear
    | Exponential
    | Instantaneous
    | Table
    | Power
    | Logit
    | Step
    | ByAge
    | Formula
)


def number_or_formula(number: Raw) -> Reader:
    """Return a reader of text as a formula, and of anything else as a number of this type."""
    numbers = TypeAdapter(number, config=ConfigDict(allow_inf_nan=False))

    def read(raw: Raw) -> Raw:
        if isinstance(raw, str):
            return Formula.model_construct(text=_parses(raw))
        if isinstance(raw, dict) and raw.get("form") == "formula":
            return Formula.model_validate(raw)
        if isinstance(raw, dict):
            raise ValueError("is a table. Give a number, or a formula in quotes.")
        return numbers.validate_python(raw)

    return read


_FORMS = (
    Logistic,
    Log10Linear,
    Linear,
    Exponential,
    Instantaneous,
    Table,
    Power,
    Logit,
    Step,
    ByAge,
    Constant,
    Formula,
)


def curve_reader(number: Raw, *other_forms: type[Part]) -> Reader:
    return by_form(*_FORMS, *other_forms, otherwise=number_or_formula(number))


read_curve = curve_reader(Number)
read_eggs = curve_reader(Number, PerWeight)
Rate = Annotated[Curve, PlainValidator(read_curve)]


# The keys whose curves are probabilities.
CHANCES = (
    "survival",
    "spawning",
    "egg_survival",
    "maturation",
    "after_spawning",
    "probability",
    "passage",
    "stray",
    "rate",
    "share",
)
AMOUNTS = ("weight", "eggs", "mating_weight", "selectivity")
OF_A_FISHERY = ("f", "fish", "biomass")  # the keys of its effort and its quota
CURVE_KEYS = (*CHANCES, *AMOUNTS)  # of [life], of an override and of the controls


def tree_of(curve: Curve) -> Tree:
    """Return what a curve comes to, with its scale."""
    if isinstance(curve, float):
        return curve
    if curve.scale == 1:
        return curve.tree
    return operation("multiply", curve.scale, curve.tree)


def names_of(curve: Curve) -> frozenset[str]:
    return names_in(tree_of(curve))


def evaluate(
    curve: Curve,
    z: Array,
    age: Ages = 0,
    width: float = 0,
    mature: bool | NDArray[np.bool_] = True,
) -> Array:
    """Return the curve at each length and age. A formula must come from an epoch.

    Given a `width`, a jump is averaged over cells that wide.
    """
    if isinstance(curve, float):
        return _for_each(z, as_column(curve))
    values: dict[str, Raw] = {"z": z, "age": age, "mature": mature}
    if isinstance(curve, Bound):
        values.update(curve.known)
    if width:
        unscaled = value_over_cells(curve.tree, values, z, width)
    else:
        unscaled = value_of(curve.tree, values)
    with np.errstate(invalid="ignore"):
        return _for_each(z, as_column(curve.scale) * unscaled)


def _for_each(z: Array, values: float | Array) -> Array:
    """Return a value for each length, in a row for each sequence if they differ."""
    if np.ndim(values) > z.ndim:
        return np.full((*np.shape(values)[:-1], *z.shape), values)
    return np.full(z.shape, values)


def typical_value(curve: Curve, z: float = math.nan) -> float:
    """Return a rough value, for a note: that in year 0, or NaN if it depends on what is unknown."""
    tree = tree_of(curve)
    values: dict[str, float] = dict.fromkeys(names_in(tree), math.nan)
    values.update(z=z, age=1, mature=1, year=0)
    return float(value_of(tree, values))


def jumps(curve: Curve) -> bool:
    """Say whether a curve can jump at some length."""
    return bool(comparisons_of_length(tree_of(curve)))


def with_form(value: T) -> T | Constant:
    """Return a plain number as a curve that has a scale, and anything else as it is."""
    if isinstance(value, float):
        return Constant.model_construct(value=value)
    return value
