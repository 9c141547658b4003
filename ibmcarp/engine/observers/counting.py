"""Counting the fish that a question is about, and ending a replicate once its future is known."""

import math
from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.fish import TRAITS, Population, Shoal
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.records import Record
from ibmcarp.engine.core.slots import ArraySlot, RecordSlot
from ibmcarp.engine.core.steps import Setting, Step


class Query(Record):
    """A fish counts if it is longer than `above`, and its traits under `mask` are `wanted`.

    A replicate ends when its count reaches `ceiling` from the year `safe_from` on. It also ends when
    no sustaining fish is left, and none can be released after the year `last_release`.
    """

    mask: int
    wanted: int
    ceiling: int
    safe_from: int
    last_release: int
    above: float  # minus infinity for any length


class Role(Record):
    counted: bool
    sustaining: bool  # Its fish are counted ones, or can become or bear them.


QUERY = RecordSlot("query", Query)
ROLES = RecordSlot("roles", Role)  # [shoal]
COUNTED = ArraySlot("counted", np.int64, 3)  # [replicate, census, node]


def plan(setting: Setting) -> list[Step]:
    if not setting.wanted.count:
        return []
    uses: Sequence[ArraySlot] = [TRAITS] if setting.wanted.origins else []
    return [Step(count, uses=uses)]


def count(population: Population) -> None:
    query = QUERY.only(population)
    counted = COUNTED.of(population)[population.row]
    census = population.year - population.start_year
    found = 0
    sustaining = 0
    for shoal in population.shoals:
        role = ROLES.at(shoal)
        if role.sustaining:
            sustaining += shoal.count
        if role.counted:
            in_shoal = counted_in(shoal, population, query)
            counted[census, shoal.node] += in_shoal
            found += in_shoal

    is_safe = found >= query.ceiling and population.year >= query.safe_from
    is_gone = sustaining == 0 and population.year >= query.last_release
    population.settled = is_safe or is_gone
    if is_safe:  # Its last count stands for the years that are not run.
        for later in range(census + 1, counted.shape[0]):
            for node in range(counted.shape[1]):
                counted[later, node] = counted[census, node]


@inlined
def counted_in(shoal: Shoal, population: Population, query: Query) -> int:
    """Flags are summed as numbers, so that the loops have no branch."""
    above = query.above
    mask = query.mask
    wanted = query.wanted
    if not mask and above == -math.inf:
        return shoal.count
    length = population.length[shoal.start : shoal.stop]
    found = 0
    if mask:
        traits = population.traits[shoal.start : shoal.stop]
        for i in range(len(length)):
            found += (length[i] > above) & (traits[i] & mask == wanted)
    else:
        for i in range(len(length)):
            found += length[i] > above
    return found
