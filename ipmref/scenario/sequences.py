"""A number that differs between the sequences of environments that are projected together."""

from typing import NoReturn, Self

import numpy as np

from ipmref.scenario.base import Array


class BySequence(float):
    """It stands in a scenario where one number would. Read it with `of_each` or `as_column`.

    As a float it is only the mean, so plain arithmetic on it is refused.
    """

    each: Array  # [sequence]

    __array_ufunc__ = None

    @classmethod
    def of(cls, each: Array) -> Self:
        number = cls(each.mean())
        number.each = each
        return number

    def __eq__(self, other: object) -> bool:
        return self is other

    def __ne__(self, other: object) -> bool:
        return self is not other

    def __hash__(self) -> int:
        return id(self)

    def __bool__(self) -> bool:
        return bool(self.each.any())

    def __mul__(self, other: float) -> "BySequence":
        """An override's scale multiplies an earlier one."""
        if not isinstance(other, float | int):
            self._refuse(other)
        return BySequence.of(self.each * of_each(other))

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError("This number differs between sequences. Read it with of_each.")

    __rmul__ = __mul__
    __add__ = __radd__ = __sub__ = __rsub__ = __truediv__ = __rtruediv__ = _refuse
    __pow__ = __rpow__ = __neg__ = __abs__ = __round__ = __int__ = _refuse
    __lt__ = __le__ = __gt__ = __ge__ = _refuse


def one_for_each(values: Array) -> float:
    """Return values[sequence] as a number of a scenario."""
    if len(values) == 1:
        return float(values[0])
    return BySequence.of(np.asarray(values, np.float64))


def of_each(number: float) -> float | Array:
    """Return a number as [sequence], or as it is if all share it."""
    if isinstance(number, BySequence):
        return number.each
    return number


def as_column(number: float) -> float | Array:
    """The same as [sequence, 1], to go with the values of some fish."""
    if isinstance(number, BySequence):
        return number.each[:, None]
    return number


def in_sequence(number: float, sequence: int) -> float:
    if isinstance(number, BySequence):
        return float(number.each[sequence])
    return number
