"""Removing fish from the columns, and making room in them.

A process marks fish in `gone` and asks for room in `incoming`. The steps here then copy the rest,
in order, to the other side of the double buffer.
"""

from ibmcarp.engine.instructions import CAN_COMPRESS, compress
from ibmcarp.engine.jit import inlined, kernel
from ibmcarp.engine.layout import (
    ALIVE,
    LANES,
    Column,
    Fish,
    Output,
    Plan,
    Record,
    lanes,
    members,
    padded,
    side_of,
    tile_of,
)

_POSITIVE = 2**63 - 1  # Masking an index with this shows the compiler that it is not negative.


@kernel
def count_doomed(fish: Fish, tile: Record) -> None:
    gone, doomed = fish.gone[lanes(tile)], 0
    for i in range(len(gone)):
        doomed += gone[i] != ALIVE
    tile["doomed"] = doomed


@kernel
def has_room(fish: Fish) -> bool:
    """Say whether the fish will fit once they are copied. If not, note how many there will be."""
    cursor, needed, changes = fish.cursor[0], 0, False
    for run in fish.runs:
        run["doomed"] = 0
        for t in range(run["first_tile"], run["stop_tile"]):
            run["doomed"] += fish.tiles[t]["doomed"]
        needed = min(needed + run["count"] - run["doomed"] + run["incoming"], 2**62)
        changes |= (run["doomed"] | run["incoming"]) > 0
    cursor["idle"] = not changes
    cursor["needed"] = needed if needed > cursor["capacity"] else 0
    return needed <= cursor["capacity"]


@kernel
def lay_out(fish: Fish) -> None:
    """Set each run's `next` to where it will start on the other side."""
    start = 0
    for run in fish.runs:
        run["next"] = start
        start += padded(run["count"] - run["doomed"] + run["incoming"])


def make_room(plan: Plan, fish: Fish, output: Output) -> None:
    if has_room(fish):
        lay_out(fish)
        for run in fish.runs:
            for tile in fish.tiles[run["first_tile"] : run["stop_tile"]]:
                tile["next"] = run["next"]
                run["next"] += tile["count"] - tile["doomed"]
            run["next"] += run["incoming"]


def copy_living(plan: Plan, fish: Fish, output: Output) -> None:
    tile, side = tile_of(fish), side_of(fish)
    if fish.cursor[0]["idle"]:
        return
    gone = fish.gone[members(tile)]
    keep(
        fish.length[side][members(tile)],
        gone,
        fish.length[1 - side][tile["next"] :],
        tile["doomed"],
    )
    if fish.traits.size:
        keep(
            fish.traits[side][members(tile)],
            gone,
            fish.traits[1 - side][tile["next"] :],
            tile["doomed"],
        )
    gone = fish.gone[lanes(tile)]
    for i in range(len(gone)):
        gone[i] = ALIVE


def carry_living(plan: Plan, fish: Fish, output: Output) -> None:
    """The same for tags and genes, before the marks are cleared."""
    tile, side, place = tile_of(fish), side_of(fish), tile_of(fish)["next"]
    for i in range(tile["start"], tile["start"] + tile["count"] * (not fish.cursor[0]["idle"])):
        if fish.gone[i] == ALIVE:
            carry(fish, side, i, place)
            place += 1


@inlined
def carry(fish: Fish, side: int, source: int, place: int) -> None:
    if fish.tags.size:
        fish.tags[1 - side, place] = fish.tags[side, source]
    for word in range(fish.gene_words.shape[2]):
        fish.gene_words[1 - side, place, word] = fish.gene_words[side, source, word]


@kernel
def keep(source: Column, gone: Column, target: Column, doomed: int) -> None:
    living, i, kept = len(source) - doomed, 0, 0
    while CAN_COMPRESS and kept < living:
        kept, i = kept + compress(source, gone, i, target, kept), i + LANES
    # Writing every fish, and stepping on only for the living, needs no branch. It stops at the
    # last living one, so as not to write on the next tile's first.
    while kept < living:
        target[kept & _POSITIVE] = source[i & _POSITIVE]
        kept, i = kept + (gone[i & _POSITIVE] == ALIVE), i + 1


def switch_sides(plan: Plan, fish: Fish, output: Output) -> None:
    """Make the other side current. Each run's `next` is at its end there."""
    cursor = fish.cursor[0]
    for run in fish.runs:
        run["newborn"] = run["incoming"]
        if not cursor["idle"]:
            run["count"] += run["incoming"] - run["doomed"]
            run["start"], run["incoming"] = run["next"] - run["count"], 0
    if not cursor["idle"]:
        cursor["side"] = 1 - cursor["side"]
        cut_tiles(fish)


@kernel
def cut_tiles(fish: Fish) -> None:
    tiles = living = 0
    size = fish.cursor[0]["tile_size"]
    for r in range(len(fish.runs)):
        run = fish.runs[r]
        run["first_tile"], offset = tiles, 0
        while offset < run["count"]:
            tile = fish.tiles[tiles]
            tile["run"], tile["offset"], tile["start"], tile["doomed"] = (
                r,
                offset,
                run["start"] + offset,
                0,
            )
            tile["logged"] = False
            tile["count"] = min(size, run["count"] - offset)
            tiles, offset = tiles + 1, offset + size
        run["stop_tile"] = tiles
        living += run["count"]
    fish.cursor[0]["tiles"], fish.cursor[0]["living"] = tiles, living


@inlined
def first_newborn(fish: Fish, tile: Record) -> int:
    """Return the place in a tile from which its fish are new."""
    run = fish.runs[tile["run"]]
    return min(max(run["count"] - run["newborn"] - tile["offset"], 0), tile["count"])
