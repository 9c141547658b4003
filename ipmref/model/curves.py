"""Rates as curves of length z. Each is monotone, or linear between its points."""

from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, TypeAdapter, model_validator

from ipmref.model.base import Array, NonNegative, Number, Part, Position, Scale, by_form


class Logistic(Part):
    """min + (max - min) / (1 + (z / midpoint)^slope). A negative slope rises with length."""

    form: Literal["logistic"] = "logistic"
    min: Number
    max: Number
    midpoint: Scale
    slope: Position

    def at(self, z: Array) -> Array:
        return self.min + (self.max - self.min) / (1 + (z / self.midpoint) ** self.slope)


class Log10Linear(Part):
    """10^intercept * z^slope."""

    form: Literal["log10_linear"] = "log10_linear"
    intercept: Position
    slope: Position

    def at(self, z: Array) -> Array:
        return np.power(10.0, self.intercept) * z**self.slope


class Linear(Part):
    """intercept + slope * z."""

    form: Literal["linear"] = "linear"
    intercept: Number
    slope: Number

    def at(self, z: Array) -> Array:
        return self.intercept + self.slope * z


class Exponential(Part):
    """a * exp(b * z)."""

    form: Literal["exponential"] = "exponential"
    a: NonNegative
    b: Position

    def at(self, z: Array) -> Array:
        return self.a * np.exp(self.b * z)


class Table(Part):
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
        if any(a >= b for a, b in pairwise(self.lengths)):
            raise ValueError("has lengths out of order. List them from short to long, each once.")
        return self

    def at(self, z: Array) -> Array:
        return np.interp(z, self.lengths, self.values)


class PerWeight(Part):
    """rate * weight(z), for eggs."""

    form: Literal["per_weight"] = "per_weight"
    rate: NonNegative


Curve = float | Logistic | Log10Linear | Linear | Exponential | Table

_FORMS = (Logistic, Log10Linear, Linear, Exponential, Table)
_NUMBER: TypeAdapter[float] = TypeAdapter(Number, config=ConfigDict(allow_inf_nan=False))
read_curve = by_form(*_FORMS, otherwise=_NUMBER.validate_python)
read_eggs = by_form(*_FORMS, PerWeight, otherwise=_NUMBER.validate_python)


def evaluate(curve: Curve, z: Array) -> Array:
    """Return the curve at each length, with its limit at z = 0."""
    if isinstance(curve, float):
        return np.full(z.shape, curve)
    with np.errstate(all="ignore"):
        return curve.at(z)


def probe_lengths(curves: list[Any], low: float, high: float) -> Array:
    """Return lengths that find the extremes of these curves, and of their sum, in a range."""
    if all(isinstance(curve, float) for curve in curves):
        return np.array([low])
    lengths = [np.linspace(low, high, 2001)]
    for curve in curves:
        if isinstance(curve, Table):
            lengths.append(np.array(curve.lengths))
        elif isinstance(curve, Logistic) and abs(curve.slope) > 1:
            lengths.append(curve.midpoint * np.exp(np.linspace(-20, 20, 401) / curve.slope))
    return np.unique(np.clip(np.concatenate(lengths), low, high))
