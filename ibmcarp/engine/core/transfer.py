"""The steps of the repack that follows moves: copying each fish to the shoal that it is bound for."""

from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.copying import carry, copy_unmarked
from ibmcarp.engine.core.fish import (
    LENGTH,
    POPULATION,
    SHOALS,
    TRAITS,
    Fate,
    Population,
    Tile,
    padded,
)
from ibmcarp.engine.core.instructions import CAN_COMPRESS
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.records import NONE, Column, IntegerVector, Places, Record
from ibmcarp.engine.core.slots import per_fish
from ibmcarp.engine.core.vectors import fill

# The shoal that each fish will be in, or NONE if it dies on the way.
# After `transfer`, this is the fish's new place instead.
BOUND_FOR = per_fish("bound_for", np.int32)

_POSITIVE = 2**31 - 1  # Masking an index with this shows the compiler that it is not negative.


class Destinations(Record):
    """If a shoal's fish can reach only a few shoals, a vector pass for each is the quicker way."""

    are_few: bool
    shoals: IntegerVector  # those few, with its own first


def count_arrivals(population: Population, destinations: Sequence[Destinations]) -> None:
    """Ask for room in each shoal, and mark the fish that die. Those that stay are incoming too."""
    shoals = population.shoals
    for tile in population.tiles:
        bound_for = BOUND_FOR.of(tile)[tile.places]
        fates = tile.fate
        count = tile.count
        marked = 0
        for i in range(len(bound_for)):  # Flags are used as numbers, so that there is no branch.
            lost = (bound_for[i] == NONE) & (i < count)
            fates[i] = Fate.lost_moving * lost
            marked += lost
        tile.marked = marked
        if destinations[tile.shoal].are_few:
            staying = count - marked
            for other in destinations[tile.shoal].shoals[1:]:
                moving = _how_many(bound_for, count, other)
                shoals[other].incoming += moving
                staying -= moving
            shoals[tile.shoal].incoming += staying
        else:
            for i in range(count):
                if bound_for[i] != NONE:
                    shoals[bound_for[i]].incoming += 1
    place = 0
    for shoal in shoals:
        shoal.marked = shoal.count
        shoal.next_place = place
        place += padded(shoal.incoming)
    population.unchanged = False


@kernel
def _how_many(bound_for: Places, count: int, shoal: int) -> int:
    found = 0
    for i in range(padded(count)):
        found += (bound_for[i] == shoal) & (i < count)
    return found


def transfer(population: Population, destinations: Sequence[Destinations]) -> None:
    """Copy the lengths and traits, and clear the marks."""
    # Tags and genes need each fish's new place, which the vector passes do not note.
    by_vectors = CAN_COMPRESS and not population.has_tags_or_genes
    for tile in population.tiles:
        if by_vectors and destinations[tile.shoal].are_few:
            for shoal in destinations[tile.shoal].shoals:
                _send_together(tile, shoal)
        else:
            _send_one_by_one(tile)
        fill(tile.fate, Fate.alive)


@inlined
def _send_together(tile: Tile, to: int) -> None:
    bound_for = BOUND_FOR.of(tile)[tile.places]
    goes_elsewhere = tile.fate  # The marks have been read, so their column is free.
    for i in range(len(bound_for)):
        goes_elsewhere[i] = bound_for[i] != to
    shoal = SHOALS.of(tile)[to]
    moving = _how_many(bound_for, tile.count, to)
    copy_unmarked(tile, goes_elsewhere, moving, shoal.next_place)
    shoal.next_place += moving


@inlined
def _send_one_by_one(tile: Tile) -> None:
    shoals = SHOALS.of(tile)
    places = BOUND_FOR.of(tile)[tile.start : tile.start + tile.count]
    first = places[0]
    all_alike = True
    for i in range(len(places)):
        all_alike &= places[i] == first
    if all_alike and first != NONE:
        start = shoals[first].next_place
        for i in range(len(places)):
            places[i] = start + i
        shoals[first].next_place += len(places)
    else:
        for i in range(len(places)):
            if places[i] != NONE:
                shoal = shoals[places[i] & _POSITIVE]
                places[i] = shoal.next_place
                shoal.next_place += 1
    other_side = 1 - POPULATION.only(tile).side
    _scatter(tile.length, places, LENGTH.of(tile)[other_side])
    if TRAITS.of(tile).size:
        _scatter(tile.traits, places, TRAITS.of(tile)[other_side])


@kernel
def _scatter(source: Column, places: Places, target: Column) -> None:
    for i in range(len(places)):
        if places[i] >= 0:
            target[places[i]] = source[i]


def carry_moved(tile: Tile) -> None:
    """Copy the tags and genes."""
    population = POPULATION.only(tile)
    new_place = BOUND_FOR.of(tile)
    for fish in range(tile.start, tile.start + tile.count):
        if new_place[fish] != NONE:
            carry(population, fish, new_place[fish])
