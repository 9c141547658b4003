"""Named operations on a tile's values. Most are one loop without branches, which vectorises."""

import numpy as np
from numpy import float32 as f32
from numpy import int32, uint8

from ibmcarp.engine.core.calls import new_bytes, new_places, new_singles
from ibmcarp.engine.core.draws import fill_uniform
from ibmcarp.engine.core.fish import Fate, Tile, padded
from ibmcarp.engine.core.jit import inlined, kernel, reduction
from ibmcarp.engine.core.keeping import keep_unmarked
from ibmcarp.engine.core.lanes import POSITIVE, either, lanes
from ibmcarp.engine.core.records import Column, Places, Singles
from ibmcarp.engine.core.streams import Key


@inlined
def fill(column: Column, value: float) -> None:
    for i in range(len(column)):
        column[i] = value


@inlined
def clip_0_1(value: f32) -> f32:
    """Hold a value from 0 to 1. The weather can push one out of that range."""
    return min(max(value, f32(0)), f32(1))


@reduction
def positive_sum(values: Singles, count: int) -> float:
    """Return the sum of the first `count` values that are above 0, in double precision."""
    result = 0.0
    for i in lanes(count):
        value = max(values[i], f32(0))
        result += np.float64(value if int32(i) < int32(count) else f32(0))
    return result


@reduction
def plain_sum(values: Singles, count: int) -> float:
    """The same for values of either sign."""
    result = 0.0
    for i in lanes(count):
        result += np.float64(values[i] if int32(i) < int32(count) else f32(0))
    return result


@kernel
def how_many(values: Places, count: int, wanted: int) -> int:
    """Count the first `count` values that are `wanted`."""
    found = int32(0)
    for i in lanes(count):  # Flags are used as numbers, so that there is no branch.
        found = int32(found + ((values[i] == int32(wanted)) & (int32(i) < int32(count))))
    return int(found)


@kernel
def list_others(values: Places, count: int, usual: int, out: Places) -> int:
    """Write the places of those of the first `count` values that are not `usual`. Return how many.

    A loop over that list is far quicker than one that asks each fish, which the processor must guess.
    """
    places = new_places(padded(count))
    is_usual = new_bytes(padded(count))
    for i in lanes(count):
        places[i] = i
        is_usual[i] = values[i] == int32(usual)
    others = count - how_many(values, count, usual)
    keep_unmarked(places[:count], is_usual, others, out)
    return others


@kernel
def list_fish(tile: Tile, marked: bool, out: Places) -> int:
    """Write the places in the columns of a tile's marked fish, or its unmarked. Return how many."""
    fates = tile.fate
    start = tile.start
    places = new_places(tile.lanes)
    is_other = new_bytes(tile.lanes)
    for i in lanes(tile.count):
        places[i] = start + i
        is_other[i] = (fates[i] == Fate.alive) == marked
    count = tile.marked if marked else tile.count - tile.marked
    keep_unmarked(places[: tile.count], is_other, count, out)
    return count


@inlined
def keep_each(tile: Tile, chance: Singles, stream: Key, otherwise: Fate) -> None:
    """Let each living fish stay with its own chance, and mark the others."""
    _mark(tile, chance, stream, otherwise, True)


@inlined
def take_each(tile: Tile, chance: Singles, stream: Key, fate: Fate) -> None:
    """Mark each living fish with its own chance."""
    _mark(tile, chance, stream, fate, False)


@kernel
def _mark(tile: Tile, chance: Singles, stream: Key, fate: Fate, chance_spares: bool) -> None:
    fates = tile.fate
    u = new_singles(tile.lanes)
    fill_uniform(stream, tile.offset, u)
    count = int32(tile.count)
    code = uint8(fate)
    marked = int32(0)
    for i in lanes(tile.count):  # Flags are combined as numbers, so that there is no branch.
        hit = (u[i] < chance[i]) != chance_spares
        hit &= (int32(i) < count) & (fates[i] == Fate.alive)
        fates[i] |= code * hit
        marked = int32(marked + hit)
    tile.marked += int(marked)


@kernel
def count_marked(tile: Tile) -> None:
    """Count a tile's marks again, after fates were set one by one."""
    fates = tile.fate
    marked = 0
    for i in lanes(tile.count):
        marked += fates[i] != Fate.alive
    tile.marked = marked


@inlined
def first_reaching(cumulative: Column, value: float) -> int:
    """Return the first place at which a running sum reaches a value above 0."""
    low = 0
    span = len(cumulative)
    while span > 1:
        half = span >> 1
        low += either(cumulative[(low + half - 1) & POSITIVE] < value, half, 0)
        span -= half
    return low
