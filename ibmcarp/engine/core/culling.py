"""Sorting a node's fish into size classes, and leaving an exact number of each."""

from collections.abc import Sequence

import numpy as np
from numpy import float32 as f32
from numpy import int32

from ibmcarp.engine.core.calls import new_integers, new_places
from ibmcarp.engine.core.fish import FATE, LISTED, Fate, Node
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.lanes import POSITIVE, either, lanes
from ibmcarp.engine.core.records import NONE, Bytes, Doubles, Places
from ibmcarp.engine.core.slots import per_fish
from ibmcarp.engine.core.streams import Key, branch, uniform
from ibmcarp.engine.core.vectors import count_marked, fill, how_many, list_others

SIZE_CLASS = per_fish("size_class", np.int32)  # NONE for a fish that is marked, or left alone
CULLING_SLOTS = (SIZE_CLASS, LISTED)


@kernel
def put_in_one_class(node: Node) -> None:
    """Put each living fish in the class 0."""
    for tile in node.tiles:
        fates = tile.fate
        classes = SIZE_CLASS.of(tile)[tile.places]
        count = int32(tile.count)
        for i in lanes(tile.count):
            is_living = (int32(i) < count) & (fates[i] == Fate.alive)
            classes[i] = either(is_living, 0, NONE)


@kernel
def sort_by_length(node: Node, lengths: Sequence[float]) -> None:
    """Move the fish of class 0 to that of the nearest length. One halfway between two is in the smaller."""
    for tile in node.tiles:
        z = tile.length
        classes = SIZE_CLASS.of(tile)[tile.places]
        for size in range(1, len(lengths)):
            edge = f32((lengths[size - 1] + lengths[size]) / 2)
            larger = int32(0)
            for i in lanes(len(z)):  # Flags are used as numbers, so that there is no branch.
                rises = (z[i] > edge) & (classes[i] != NONE)
                classes[i] += rises
                larger = int32(larger + rises)
            if larger == 0:
                break


@kernel
def count_classes(node: Node, counts: Doubles) -> None:
    fill(counts, 0.0)
    for tile in node.tiles:
        classes = SIZE_CLASS.of(tile)[tile.places]
        left = tile.count - how_many(classes, tile.count, NONE)
        for size in range(len(counts)):
            if left == 0:
                break
            count = how_many(classes, tile.count, size)
            counts[size] += count
            left -= count


@kernel
def cull(node: Node, counts: Doubles, kept: Doubles, stream: Key) -> None:
    """Leave `kept` of each class that was counted, chosen at random, and mark the rest.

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
        classes = SIZE_CLASS.of(tile)[tile.places]
        classed = new_places(tile.count)
        for i in classed[: list_others(classes, tile.count, NONE, out=classed)]:
            size = classes[i & POSITIVE] & POSITIVE
            listed[ends[size] & POSITIVE] = start + i
            ends[size] += 1


@kernel
def _leave(listed: Places, fates: Bytes, kept: int, stream: Key) -> None:
    """It draws those that stay or those that go, whichever are fewer."""
    count = len(listed)
    if 2 * kept < count:
        for i in range(count):
            fates[listed[i] & POSITIVE] = Fate.crowded
        draws = kept
        fate_if_drawn = Fate.alive
    else:
        draws = count - kept
        fate_if_drawn = Fate.crowded
    for drawn in range(draws):
        pick = drawn + int(uniform(stream, drawn) * (count - drawn))
        fates[listed[pick]] = fate_if_drawn
        listed[pick] = listed[drawn]
