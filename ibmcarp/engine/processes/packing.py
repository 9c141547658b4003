"""Packing, as CDMetaPOP does it. It is a form of `capacity`, and has no step of its own.

With N fish in the node and N_i in class i, from the largest class down:

    R = ln(K / N) / (1 - N / K)
    share_i = exp(c * (i + 1)) + bonus
    room_i = N_i * exp(exp(R * (1 - N_i / K)) * (1 - N_i / (K * share_i)))

A class keeps random fish up to its room, rounded. The part share_i * (1 - kept / room_i) is unused,
and is divided evenly among the classes still to come: that adds to their bonus.

Version 1 passes over empty classes. Version 3 does not, and scales exp(c * (i + 1)) to a sum of 1.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy import int32, uint8

from ibmcarp.engine.core.calls import new_doubles
from ibmcarp.engine.core.culling import (
    SIZE_CLASS,
    count_classes,
    cull,
    put_in_one_class,
    sort_by_length,
)
from ibmcarp.engine.core.fish import AGE_BITS, OLDEST, Fate, Node
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lanes import either, lanes
from ibmcarp.engine.core.records import NONE, Code, Doubles, Record
from ibmcarp.engine.core.streams import Key
from ibmcarp.engine.core.vectors import fill
from ipmref import scenario


class Older(Code):
    join = 0  # the oldest class
    die = 1  # though they count in N
    stay = 2  # and do not count


class Packing(Record):
    version: int
    c: float
    classes: int
    lengths: Sequence[float]  # or none, where the classes are ages
    reads_ages: bool
    youngest: int
    oldest: int
    older: Older


@kernel
def pack(node: Node, packing: Packing, k: float, stream: Key) -> None:
    counts = new_doubles(packing.classes)
    kept = new_doubles(packing.classes)
    put_in_one_class(node)
    fish = 0.0
    if packing.reads_ages:
        fish += _sort_by_age(node, packing)
    sort_by_length(node, packing.lengths)
    count_classes(node, counts)
    for count in counts:
        fish += count
    find_room(packing, k, fish, counts, kept)
    cull(node, counts, kept, stream)


@kernel
def _sort_by_age(node: Node, packing: Packing) -> int:
    """Move each fish to the class that its age calls for. Return how many die of being too old."""
    by_age = len(packing.lengths) == 0
    youngest = int32(packing.youngest)
    oldest = int32(packing.oldest)
    older_leave = packing.older != Older.join
    older_die = packing.older == Older.die
    too_old = int32(0)
    for tile in node.tiles:
        traits = tile.traits
        fates = tile.fate
        classes = SIZE_CLASS.of(tile)[tile.places]
        for i in lanes(tile.count):  # Flags are used as numbers, so that there is no branch.
            age = int32(traits[i] & AGE_BITS)
            is_living = classes[i] != NONE
            is_beyond = older_leave & (age > oldest)
            has_class = is_living & (age >= youngest) & (not is_beyond)
            classes[i] = either(has_class, either(by_age, min(age, oldest), 0), NONE)
            dies = is_living & is_beyond & older_die
            fates[i] |= uint8(Fate.crowded) * dies
            too_old = int32(too_old + dies)
    return int(too_old)


@kernel
def find_room(packing: Packing, k: float, fish: float, counts: Doubles, kept: Doubles) -> None:
    """Write how many of each class stay."""
    fill(kept, 0.0)
    if k <= 0 or fish == 0:
        return
    r = 1.0 if fish == k else math.log(k / fish) / (1 - fish / k)

    is_version_1 = packing.version == 1
    all_shares = 0.0
    classes_to_come = 0
    for size in range(len(counts)):
        all_shares += math.exp(packing.c * (size + 1))
        if counts[size] > 0 or not is_version_1:
            classes_to_come += 1
    if is_version_1:
        all_shares = 1.0

    unused = 0.0
    bonus = 0.0
    for size in range(len(counts) - 1, -1, -1):
        count = counts[size]
        if count == 0 and is_version_1:
            continue
        bonus += unused / classes_to_come
        classes_to_come -= 1
        share = math.exp(packing.c * (size + 1)) / all_shares + bonus
        room = _room(count, k, share, r)
        kept[size] = min(count, np.rint(room))
        if is_version_1 and room < count:
            room = kept[size]  # It rounds the room first, so a thinned class leaves none unused.
        unused = share
        if room > 0:
            unused = share * (1 - kept[size] / room)


@inlined
def _room(count: float, k: float, share: float, r: float) -> float:
    if k * share <= 0:
        return 0.0
    growth = math.exp(min(r * (1 - count / k), 700))  # The limits keep it all finite.
    return count * math.exp(min(growth * (1 - count / (k * share)), 600))


def planned_packing(written: scenario.Packing) -> Packing:
    return Packing(
        version=written.version,
        c=written.c,
        classes=written.classes,
        lengths=written.lengths or (),
        reads_ages=written.age_named is not None,
        youngest=written.youngest,
        oldest=OLDEST if written.oldest is None else written.oldest,
        older=Older[written.older],
    )


NO_PACKING = planned_packing(scenario.Packing(k=0, oldest=0))
