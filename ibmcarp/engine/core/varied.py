"""Numbers of the rules that the weather or a draw moves, and that are overwritten after they are laid out."""

import math
from typing import Self

from ipmref.resolved import DrawnNumber
from ipmref.scenario import Effect


class Varied(float):
    """A number as written, with the effects on it. It equals only the same under the same effects.

    Planners hand these on untouched, since arithmetic would lose the effects.
    """

    start: float  # what the first effect acts on
    effects: tuple[Effect, ...]

    @classmethod
    def of(cls, value: float, start: float, effects: tuple[Effect, ...]) -> Self:
        varied = cls(value)
        varied.start = start
        varied.effects = effects
        return varied

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Varied):
            return False
        return self.start == other.start and self.effects == other.effects

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((self.start, self.effects))


class Drawn(Varied):
    """A number that each replicate draws, at its typical value. It can be scaled, even by another."""

    def __mul__(self, other: float) -> "Drawn":
        value = float(self) * float(other)
        if isinstance(other, Drawn):
            return Drawn.of(value, self.start * other.start, self.effects + other.effects)
        assert not isinstance(other, Varied)
        return Drawn.of(value, self.start * other, self.effects)

    __rmul__ = __mul__


class Derived(Varied):
    """The result of an operation on numbers that stand before it in its list, of which some are `Varied`."""

    operation: int
    places_back: tuple[int, ...]  # to each argument


def derived(operation: int, places_back: tuple[int, ...]) -> Derived:
    number = Derived.of(math.nan, math.nan, ())
    number.operation = operation
    number.places_back = places_back
    return number


def noted(value: float, effect: Effect) -> Varied:
    """The weather of a plan: it leaves a number as it is, and notes the effect."""
    if isinstance(value, Varied):
        return Varied.of(value, value.start, (*value.effects, effect))
    return Varied.of(value, float(value), (effect,))


def drawn(column: int, number: DrawnNumber) -> Drawn:
    """Mark a number as 1 times its column of the replicate's draws."""
    return Drawn.of(number.typical, 1.0, (Effect("draw", 1.0, column, -math.inf, math.inf),))
