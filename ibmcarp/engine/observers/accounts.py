"""Entering births, deaths and moves, just before a repack carries them out."""

import numpy as np

from ibmcarp.engine.core.fish import Fate, Origin, Population
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.records import NONE, Code
from ibmcarp.engine.core.slots import ArraySlot
from ibmcarp.engine.core.transfer import BOUND_FOR


class Entry(Code):
    """A death is entered at `moved_out` plus its fate."""

    born = 0
    released = 1
    moved_in = 2
    moved_out = 3


ENTRIES = (*Entry.__members__, *(fate.name for fate in Fate if fate is not Fate.alive))
ACCOUNTS = ArraySlot("accounts", np.int32, 5)  # [replicate, year, season, shoal's column, entry]


@inlined
def _enter(population: Population, shoal: int, entry: int, count: int) -> None:
    column = population.shoals[shoal].column
    accounts = ACCOUNTS.of(population)
    accounts[population.row, population.year, population.season, column, entry] += count


def enter_changes(population: Population) -> None:
    if population.year < 0:
        return
    arrival = Entry.born if population.arriving == Origin.born else Entry.released
    for shoal in population.shoals:
        if shoal.incoming:
            _enter(population, shoal.index, arrival, shoal.incoming)
    for tile in population.tiles:
        if not tile.marked:
            continue
        for fate in tile.fate[: tile.count]:
            if fate != Fate.alive:
                _enter(population, tile.shoal, Entry.moved_out + fate, 1)


def enter_moves(population: Population) -> None:
    """A fish that dies on the way is entered as a death in the node that it left."""
    bound_for = BOUND_FOR.of(population)
    for tile in population.tiles:
        for fish in range(tile.start, tile.start + tile.count):
            if bound_for[fish] == NONE:
                _enter(population, tile.shoal, Entry.moved_out + Fate.lost_moving, 1)
            elif bound_for[fish] != tile.shoal:
                _enter(population, tile.shoal, Entry.moved_out, 1)
                _enter(population, int(bound_for[fish]), Entry.moved_in, 1)
