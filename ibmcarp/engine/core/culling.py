"""Sorting a node's fish into size classes, and leaving an exact number of each."""

from collections.abc import Sequence

import numpy as np
from numpy import float32 as f32

from ibmcarp.engine.core.calls import new_integers
from ibmcarp.engine.core.fish import FATE, LISTED, Fate, Node
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import NONE, Bytes, Doubles, Places
from ibmcarp.engine.core.slots import per_fish
from ibmcarp.engine.core.streams import Key, branch, uniform
from ibmcarp.engine.core.vectors import count_marked, fill

SIZE_CLASS = per_fish("size_class", np.int32)  # NONE for a fish that is marked
CULLING_SLOTS = (SIZE_CLASS, LISTED)

_POSITIVE = 2**31 - 1  # Masking an index with this shows the compiler that it is not negative.


@kernel
def classify(node: Node, lengths: Sequence[float], counts: Doubles) -> None:
    """Put each living fish in the class of the nearest length, and count the classes.

    One that is halfway between two is in the smaller.
    """
    fill(counts, 0.0)
    for tile in node.tiles:
        z = tile.length
        fates = tile.fate
        classes = SIZE_CLASS.of(tile)[tile.places]
        count = tile.count
        at_least = 0  # the fish of the class under way, or of a larger one
        for i in range(len(z)):  # Flags are used as numbers, so that there is no branch.
            alive = (i < count) & (fates[i] == Fate.alive)
            classes[i] = 0 if alive else NONE
            at_least += alive
        for size in range(1, len(counts)):
            if at_least == 0:
                break
            edge = f32((lengths[size - 1] + lengths[size]) / 2)
            larger = 0
            for i in range(len(z)):
                rises = (z[i] > edge) & (classes[i] != NONE)
                classes[i] += rises
                larger += rises
            counts[size - 1] += at_least - larger
            at_least = larger
        counts[-1] += at_least


@kernel
def cull(node: Node, counts: Doubles, kept: Doubles, stream: Key) -> None:
    """Leave `kept` of each class that `classify` found, chosen at random, and mark the rest.

    The classes use the stream's branches from 1 on.
    """
    _list_by_class(node, counts)
    first = 0
    for size in range(len(counts)):
        listed = LISTED.of(node)[first : first + int(counts[size])]
        _leave(listed, FATE.of(node), int(kept[size]), branch(stream, size + 1))
        first += len(listed)
    for tile in node.tiles:
        count_marked(tile)


@kernel
def _list_by_class(node: Node, counts: Doubles) -> None:
    listed = LISTED.of(node)
    ends = new_integers(len(counts))
    first = 0
    for size in range(len(counts)):
        ends[size] = first
        first += int(counts[size])
    for tile in node.tiles:
        start = tile.start
        classes = SIZE_CLASS.of(tile)[start : start + tile.count]
        size = 0
        end = ends[0]
        for i in range(len(classes)):
            if classes[i] == NONE:
                continue
            if classes[i] != size:  # Neighbours are mostly of one class, whose end stays at hand.
                ends[size] = end
                size = classes[i]
                end = ends[size]
            listed[end & _POSITIVE] = start + i
            end += 1
        ends[size] = end


@kernel
def _leave(listed: Places, fates: Bytes, kept: int, stream: Key) -> None:
    """It draws those that stay or those that go, whichever are fewer."""
    count = len(listed)
    if 2 * kept < count:
        for i in range(count):
            fates[listed[i] & _POSITIVE] = Fate.crowded
        draws = kept
        fate_if_drawn = Fate.alive
    else:
        draws = count - kept
        fate_if_drawn = Fate.crowded
    for drawn in range(draws):
        pick = drawn + int(uniform(stream, drawn) * (count - drawn))
        fates[listed[pick]] = fate_if_drawn
        listed[pick] = listed[drawn]
