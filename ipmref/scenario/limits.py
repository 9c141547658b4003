"""The range that a formula's values must keep to, and the words for one that does not."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipmref.errors import FormulaError
from ipmref.scenario.base import Array
from ipmref.scenario.sequences import as_column

_ROUNDING_BELOW = 1e-12
_ROUNDING_ABOVE = 1e-6  # as a share. The individuals' rates are single precision.
LEAST_SCALE = 1e-100  # by which a limit is divided


class Limits(NamedTuple):
    least: float
    most: float
    fix: str

    @property
    def least_with_rounding(self) -> float:
        if self.least == 0:
            return -_ROUNDING_BELOW
        return self.least

    @property
    def most_with_rounding(self) -> float:
        return self.most * (1 + _ROUNDING_ABOVE)


CHANCE = Limits(0.0, 1.0, "Keep this probability between 0 and 1")
AMOUNT = Limits(0.0, 1e30, "Keep it finite and not negative")
COUNT = Limits(0.0, 1e15, "Keep it from 0 to 1e15")
POSITION = Limits(-1e9, 1e9, "Keep it within 1e9 of 0")
SIZE = Limits(0.0, 1e9, "Keep it from 0 to 1e9")
FINITE = Limits(-1e30, 1e30, "Keep it finite")
WHOLE = Limits(1 - 1e-6, 1.0, "Make it 1")
PART = Limits(0.0, 1.0, "Lower it to 1 or less")
ROOM = Limits(1e-30, 1e30, "Put max above min")


class Demand(NamedTuple):
    """The limits on one formula, and where it was written."""

    key: tuple[str | int, ...]
    subject: str  # the key, as a message begins
    limits: Limits
    scale: float = 1.0  # as written or drawn. If the weather then goes out of range, it is clipped.

    @property
    def least(self) -> float:
        """The least value before any scale, with room for rounding."""
        return self._unscaled(self.limits.least_with_rounding)

    @property
    def most(self) -> float:
        return self._unscaled(self.limits.most_with_rounding)

    def allows(self, unscaled: Array) -> NDArray[np.bool_]:
        """Say which values are in range. If the scale differs between sequences, each has a row."""
        scale = np.maximum(as_column(self.scale), LEAST_SCALE)
        least = self.limits.least_with_rounding / scale
        most = self.limits.most_with_rounding / scale
        return (unscaled >= least) & (unscaled <= most)

    def _unscaled(self, limit: float) -> float:
        return limit / max(self.scale, LEAST_SCALE)

    def broken(
        self, value: float, year: int, where: str, values: Mapping[str, float]
    ) -> FormulaError:
        """Return the error for a value, with its scale, that the names' `values` gave in a run."""
        said = f"{self.subject} is {shown(value)} in year {year}, {where}"
        if values:
            listed = ", ".join(f"{name} = {number:.6g}" for name, number in values.items())
            said += f", with {listed}"
        return FormulaError(f"{said}. {self.limits.fix}. {HOW}")


HOW = "pmin, pmax and ifelse can hold a formula within limits."


def shown(value: float) -> str:
    if math.isnan(value):
        return "not a number (NaN)"
    return f"{value:.7g}"
