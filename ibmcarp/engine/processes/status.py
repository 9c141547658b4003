"""A fish's status, by which a [[disperse]] can choose it. It has no step of its own.

`dispersal` makes migrants, and `homing` makes the other three.
"""

from numpy import int64

from ibmcarp.engine.core.fish import STATUS_SHIFT, Traits
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.records import Code

EVERY_STATUS = 15  # as a set, with one bit for each

_STATUS_BITS = 3
_ALL_BUT_STATUS = (2**32 - 1) ^ (_STATUS_BITS << STATUS_SHIFT)


class Status(Code):
    resident = 0
    migrant = 1
    returned = 2
    strayed = 3


@inlined
def status_of(traits: Traits, i: int) -> int:
    return int(int64(traits[i]) >> STATUS_SHIFT) & _STATUS_BITS


@inlined
def set_status(traits: Traits, i: int, status: int) -> None:
    traits[i] = (traits[i] & _ALL_BUT_STATUS) | (int64(status) << STATUS_SHIFT)


def as_set(names: tuple[str, ...] | None) -> int:
    if names is None:
        return EVERY_STATUS
    return sum(1 << Status[name] for name in set(names))
