"""Some fish, and the value of a curve for each of them."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipmref.distributions import Component, components
from ipmref.resolved import Rates
from ipmref.scenario.base import Array
from ipmref.scenario.curves import Bound, Curve, evaluate
from ipmref.scenario.laws import Law

GREATEST = 1e30


class States(NamedTuple):
    """The states of a projection, or real individuals. One age or maturity can stand for all."""

    z: Array  # length
    age: int | NDArray[np.int64] = 0
    mature: NDArray[np.bool_] = np.array(True)
    width: float = 0  # if above 0, a curve that jumps is averaged over a cell this wide

    def value(self, curve: Curve) -> Array:
        """Return a curve's value for each fish. Every rate of the IPM is evaluated here.

        A formula need not be valid in a state that has no fish, so it is held within its limits.
        `watch` stops the projection if there is any fish there.
        """
        values = evaluate(curve, self.z, self.age, self.width, self.mature)
        if isinstance(curve, Bound) and curve.demand:
            least = curve.demand.limits.least
            return np.where(np.isnan(values), 0.0, values).clip(least, GREATEST)
        return values

    def number(self, value: Curve) -> float:
        """Return a value that is the same for all fish."""
        return self.numbers(value).item()

    def numbers(self, value: Curve) -> Array:
        """The same as [sequence], or [1] if they all share it."""
        return self.where(slice(1)).value(value).ravel()

    def law(self, law: Law) -> list[Component]:
        return components(law, self.z, self.value)

    def chance(self, curve: Curve) -> Array:
        """Return a probability. The weather can push one out of range."""
        return np.minimum(np.maximum(self.value(curve), 0), 1)

    def chance_of_none(self, curves: Iterable[Curve]) -> Array:
        """Return the product of 1 - p: the chance of escaping several independent events."""
        escapes = np.ones_like(self.z)
        for curve in curves:
            escapes = escapes * (1 - self.chance(curve))
        return escapes

    def where(self, chosen: slice | NDArray[np.bool_]) -> "States":
        """Return some of the fish."""
        age = self.age
        if isinstance(age, np.ndarray) and age.ndim:
            age = age[chosen]
        mature = self.mature
        if np.ndim(mature):
            mature = mature[chosen]
        return States(self.z[chosen], age, mature, self.width)


# A rate for each of some fish, given the vital rates of their cell and the name of their group.
VitalRate = Callable[[Rates, str, States], Array]
