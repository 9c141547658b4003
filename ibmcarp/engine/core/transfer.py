"""The steps of the repack that follows moves: copying each fish to the shoal that it is bound for."""

from collections.abc import Sequence

import numpy as np
from numpy import int32

from ibmcarp.engine.core.calls import new_places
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
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lanes import either, lanes
from ibmcarp.engine.core.records import NONE, IntegerVector, Record
from ibmcarp.engine.core.slots import per_fish
from ibmcarp.engine.core.vectors import fill, how_many, list_others

# The shoal that each fish will be in, or NONE if it dies on the way.
BOUND_FOR = per_fish("bound_for", np.int32)


class Destinations(Record):
    """If a shoal's fish can reach only a few shoals, a vector pass for each is the quicker way."""

    are_few: bool
    others: IntegerVector  # those few, without its own


def count_arrivals(population: Population, destinations: Sequence[Destinations]) -> None:
    """Ask for room in each shoal, and mark the fish that die. Those that stay are incoming too."""
    shoals = population.shoals
    for tile in population.tiles:
        bound_for = BOUND_FOR.of(tile)[tile.places]
        fates = tile.fate
        count = tile.count
        for i in lanes(count):
            is_lost = (bound_for[i] == NONE) & (int32(i) < int32(count))
            fates[i] = either(is_lost, Fate.lost_moving, Fate.alive)
        tile.marked = how_many(bound_for, count, NONE)
        staying = count - tile.marked
        if destinations[tile.shoal].are_few:
            for other in destinations[tile.shoal].others:
                moving = how_many(bound_for, count, other)
                shoals[other].incoming += moving
                staying -= moving
        else:
            leavers = new_places(count)
            for i in leavers[: list_others(bound_for, count, tile.shoal, out=leavers)]:
                if bound_for[i] != NONE:
                    shoals[bound_for[i]].incoming += 1
                    staying -= 1
        shoals[tile.shoal].incoming += staying
    place = 0
    for shoal in shoals:
        shoal.marked = shoal.count
        shoal.next_place = place
        place += padded(shoal.incoming)
    population.unchanged = False


def transfer(population: Population, destinations: Sequence[Destinations]) -> None:
    """Copy the lengths and traits, and clear the marks."""
    for tile in population.tiles:
        _send_together(tile, tile.shoal)
        if destinations[tile.shoal].are_few:
            for shoal in destinations[tile.shoal].others:
                _send_together(tile, shoal)
        else:
            _send_leavers_one_by_one(tile)
        fill(tile.fate, Fate.alive)


@kernel
def _send_together(tile: Tile, to: int) -> None:
    bound_for = BOUND_FOR.of(tile)[tile.places]
    goes_elsewhere = tile.fate  # The marks have been read, so their column is free.
    for i in lanes(tile.count):
        goes_elsewhere[i] = bound_for[i] != int32(to)
    shoal = SHOALS.of(tile)[to]
    moving = how_many(bound_for, tile.count, to)
    copy_unmarked(tile, goes_elsewhere, moving, shoal.next_place)
    shoal.next_place += moving


@inlined
def _send_leavers_one_by_one(tile: Tile) -> None:
    bound_for = BOUND_FOR.of(tile)[tile.places]
    side = POPULATION.only(tile).side
    lengths = LENGTH.of(tile)
    traits = TRAITS.of(tile)
    leavers = new_places(tile.count)
    for i in leavers[: list_others(bound_for, tile.count, tile.shoal, out=leavers)]:
        if bound_for[i] == NONE:
            continue
        shoal = SHOALS.of(tile)[bound_for[i]]
        place = shoal.next_place
        shoal.next_place += 1
        lengths[1 - side, place] = lengths[side, tile.start + i]
        if traits.size:
            traits[1 - side, place] = traits[side, tile.start + i]


def carry_moved(population: Population) -> None:
    """Copy the tags and genes. This comes before `transfer`, and sends the fish in the same order."""
    if not population.has_tags_or_genes:
        return
    bound_for = BOUND_FOR.of(population)
    shoals = population.shoals
    for origin in shoals:
        for fish in range(origin.start, origin.stop):
            if bound_for[fish] != NONE:
                shoal = shoals[bound_for[fish]]
                carry(population, fish, shoal.next_place)
                shoal.next_place += 1
    for shoal in shoals:
        shoal.next_place -= shoal.incoming
