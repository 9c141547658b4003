"""Random pairs: both sexes are drawn with replacement.

As many pairs are drawn as there are spawners, n, in all the nodes that mate so. Each has any one of
those females, and a sire that is drawn for her node as under "pair". So a female is in no pair with
probability (1 - 1/n)^n, and can be in several.
"""

from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.fish import LISTED, Population
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import Record
from ibmcarp.engine.core.slots import ArraySlot
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import branch, stream_number, stream_of, uniform
from ibmcarp.engine.processes.fecundity import Fecundity, fecundity_of
from ibmcarp.engine.processes.mating import MATES, SIRE_GROUPS, Sire
from ibmcarp.engine.processes.spawning import choose_spawners, has_random_pairs
from ipmref.resolved import Cell
from ipmref.scenario import MOTHERS, RANDOM_PAIRS

DRAWING_PAIRS = stream_number(22)

# Each female's pairs, as [sire, fish]. Those that have no fertile male count with the sterile.
PAIRS = ArraySlot("pairs", np.int32, 2, lambda room: (SIRE_GROUPS, room.fish), on_demand=True)


class Females(Record):
    are_drawn: bool
    fecundity: Fecundity


def draw_pairs(population: Population, females: Sequence[Females]) -> None:
    pairs = PAIRS.of(population)
    stream = stream_of(population, DRAWING_PAIRS, 0)
    spawners = _list_spawners(population, females)

    # The females come first. Their pairs wait among those that have no fertile male.
    for pair in range(spawners):
        female = LISTED.of(population)[int(uniform(stream, pair) * spawners)]
        pairs[Sire.sterile_male, female] += 1

    for shoal in population.shoals:
        if not females[shoal.index].are_drawn:
            continue
        mates = MATES.of(population)[shoal.node]
        sire_stream = stream_of(population, DRAWING_PAIRS, 1 + shoal.index)
        for female in range(shoal.start, shoal.stop):
            for pair in range(pairs[Sire.sterile_male, female]):
                u = uniform(branch(sire_stream, female - shoal.start), pair)
                if u < mates.male_share + mates.yy_male_share:
                    sire = Sire.male if u < mates.male_share else Sire.yy_male
                    pairs[sire, female] += 1
                    pairs[Sire.sterile_male, female] -= 1


@kernel
def _list_spawners(population: Population, females: Sequence[Females]) -> int:
    """Write their places, leave every female with no pair, and return how many spawn."""
    pairs = PAIRS.of(population)
    listed = 0
    for tile in population.tiles:
        if not females[tile.shoal].are_drawn:
            continue
        spawns = new_singles(tile.lanes)
        eggs = new_singles(tile.lanes)
        choose_spawners(tile, females[tile.shoal].fecundity, spawns, eggs)
        for i in range(tile.count):
            for sire in range(SIRE_GROUPS):
                pairs[sire, tile.start + i] = 0
            if spawns[i] > 0:
                LISTED.of(population)[listed] = tile.start + i
                listed += 1
    return listed


def plan(setting: Setting) -> list[Step]:
    if not (setting.runs("spawn") and has_random_pairs(setting)):
        return []
    return [Step(draw_pairs, setting.by_shoal(_females), uses=[PAIRS, LISTED])]


def _females(setting: Setting, cell: Cell) -> Females:
    are_drawn = cell.group in MOTHERS and setting.life_in(cell.node).mating in RANDOM_PAIRS
    return Females(are_drawn=are_drawn, fecundity=fecundity_of(setting, cell))
