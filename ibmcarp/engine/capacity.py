"""Thinning a node to its capacity."""

import math

from numpy import float32 as f32

from ibmcarp.engine.columns import count_doomed
from ibmcarp.engine.jit import kernel
from ibmcarp.engine.layout import (
    ALIVE,
    CAPACITY,
    FATE,
    NONE,
    SLOTS,
    STREAM,
    Column,
    Fish,
    Key,
    Output,
    Plan,
    lanes,
    members,
    padded,
    season_of,
    side_of,
)
from ibmcarp.engine.mortality import mark
from ibmcarp.engine.streams import branch, stream_of, uniform


def crowd(plan: Plan, fish: Fish, output: Output) -> None:
    for node in range(len(fish.stock)):
        rules, living = plan.nodes[season_of(fish), node], 0
        tiles = fish.tiles[
            fish.runs[node * SLOTS]["first_tile"] : fish.runs[node * SLOTS + SLOTS - 1]["stop_tile"]
        ]
        for tile in tiles:
            living += tile["count"] - tile["doomed"]
        form, key, k = rules["capacity"], stream_of(fish, STREAM.crowd, node), rules["k"]
        if form == CAPACITY.none or living == 0 or (form != CAPACITY.packing and living <= k):
            continue
        if form == CAPACITY.logistic:
            chance = math.exp(rules["r"] * (1 - living / k)) if k > 0 else 0.0
            for tile in tiles:
                for i in range(padded(tile["count"])):
                    fish.singles[0, i] = chance
                mark(fish, tile, branch(key, tile["run"]), FATE.crowded, True)
            continue
        knots = plan.knots[rules["first"] : rules["stop"]]
        classes = max(len(knots), 1)
        counts, kept = fish.doubles[0][:classes], fish.doubles[1][:classes]
        _classify(fish, tiles, knots, counts)
        if form == CAPACITY.packing:
            pack(counts, k, rules["r"], kept)
        else:
            kept[0] = int(k + uniform(branch(key, 0), 0))
        _sort(fish, tiles, counts)
        first = 0
        for size in range(classes):
            listed = fish.order[first : first + int(counts[size])]
            _cull(listed, fish.gone, int(kept[size]), branch(key, size + 1))
            first += len(listed)
        for tile in tiles:
            count_doomed(fish, tile)


@kernel
def _classify(fish: Fish, tiles: Column, knots: Column, counts: Column) -> None:
    """Put each living fish in the class of the nearest length, and count the classes."""
    for size in range(len(counts)):
        counts[size] = 0
    for tile in tiles:
        z, gone, classes = (
            fish.length[side_of(fish)][lanes(tile)],
            fish.gone[lanes(tile)],
            fish.target[lanes(tile)],
        )
        living, count = 0, tile["count"]
        for i in range(len(z)):
            alive = (i < count) & (gone[i] == ALIVE)
            classes[i] = 0 if alive else NONE
            living += alive
        for size in range(1, len(counts)):
            edge = f32((knots[size - 1]["length"] + knots[size]["length"]) / 2)
            larger = 0
            for i in range(len(z) if living else 0):
                rises = (z[i] >= edge) & (classes[i] != NONE)
                classes[i] += rises
                larger += rises
            counts[size - 1] += living - larger
            living = larger
        counts[-1] += living


@kernel
def pack(counts: Column, k: float, c: float, kept: Column) -> None:
    """Equations 6 to 11 of Landguth et al. (2016), from the largest class down."""
    smaller = 0.0
    for size in range(len(counts)):
        smaller += counts[size]
        kept[size] = 0
    if k <= 0:
        return
    moment, bonus = 1.0 if smaller == k else math.log(k / smaller) / (1 - smaller / k), 0.0
    for size in range(len(counts) - 1, -1, -1):
        count, share = counts[size], math.exp(c * (size + 1)) + bonus
        growth = math.exp(min(moment * (1 - count / k), 700))
        room = count * math.exp(min(growth * (1 - count / (k * share)), 600))
        kept[size] = min(count, float(int(min(room, 1e18))))
        smaller -= count
        if smaller > 0:
            bonus = share * (1 - (kept[size] / room if room > 0 else 0)) / smaller


@kernel
def _sort(fish: Fish, tiles: Column, counts: Column) -> None:
    """List the living fish in `order`, class by class."""
    ends, first = fish.halves, 0
    for size in range(len(counts)):
        ends[size], first = first, first + int(counts[size])
    for tile in tiles:
        classes, size, end = fish.target[members(tile)], 0, ends[0]
        for i in range(len(classes)):
            if classes[i] == NONE:
                continue
            if classes[i] != size:  # Neighbours are mostly of one class, whose end stays at hand.
                ends[size], size = end, classes[i]
                end = ends[size]
            fish.order[end & (2**31 - 1)] = tile["start"] + i
            end += 1
        ends[size] = end


@kernel
def _cull(listed: Column, gone: Column, kept: int, key: Key) -> None:
    """Leave `kept` of the listed fish, chosen at random. It draws the fewer of the two kinds."""
    count = len(listed)
    sparing = 2 * kept < count
    for i in range(count if sparing else 0):
        gone[listed[i] & (2**31 - 1)] = FATE.crowded
    for drawn in range(kept if sparing else count - kept):
        pick = drawn + int(uniform(key, drawn) * (count - drawn))
        gone[listed[pick]] = ALIVE if sparing else FATE.crowded
        listed[pick] = listed[drawn]
