"""Refusing what the IPM has no memory for, before the system kills the process for it."""

import math
from collections.abc import Callable

from ipmref.machine import GB, Free, free_memory

USABLE = 0.8  # of the free memory
FLOAT = 8  # bytes

# The arrays of a kernel's size while one is built, and of the population's while a step is taken.
WORKING_KERNELS = 4
WORKING_POPULATIONS = 6
# A projection holds from 12 to 80 arrays of the population's size, as its rates and seasons go.
FEWEST_POPULATIONS = 12

FEWER_POINTS = "Use fewer mesh points, nodes or ages, as with --set mesh.points=100."
WORTH_ASKING = 50e6  # bytes


class TooLarge(MemoryError):
    """The message says what needs the memory, and how to need less."""


def require_free(size: float, *, what: str, fix: str) -> None:
    """Raises TooLarge unless this many more bytes can be had."""
    if size < WORTH_ASKING:
        return
    free = free_memory()
    if size > USABLE * free.size:
        raise TooLarge(shortage(size, free, what=what, who="the IPM", fix=fix))


def shortage(size: float, free: Free, *, what: str, who: str, fix: str) -> str:
    return (
        f"With {what}, {who} would need {_amount(size, math.ceil)} of memory, and "
        f"{_amount(USABLE * free.size, math.floor)} is free for it {free.where}. {fix}"
    )


def _amount(size: float, rounded: Callable[[float], int]) -> str:
    """A need is rounded up and what is free down, so that the two never read alike."""
    decimals = 2 if size < GB else 1
    step = 10**-decimals
    return f"{rounded(round(size / GB / step, 6)) * step:,.{decimals}f} GB"
