"""Exclusive mates.

Monogamy pairs spawners with sires at random until one sex runs out. A sire's chance is in proportion
to his mating weight. Polyandry gives each sire to one random spawner, whose eggs her mates share by
their weights. A female with no mate has no young.
"""

from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.calls import new_integers, new_singles
from ibmcarp.engine.core.fish import LISTED, POPULATION, Node, Shoal
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.records import NONE, Integers, Places, Record
from ibmcarp.engine.core.slots import per_fish
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import Key, stream_number, stream_of, uniform
from ibmcarp.engine.processes.fecundity import Fecundity, fecundity_of
from ibmcarp.engine.processes.mating import SIRE_GROUPS, Mating, Sire, System, list_sires, mating_of
from ibmcarp.engine.processes.spawning import choose_spawners, has_exclusive_mates
from ipmref.resolved import Cell
from ipmref.scenario import MOTHERS

PAIRING = stream_number(9)

# A female's first mate, and a mated male's next fellow with the same female. NONE ends the chain.
NEXT_MATE = per_fish("next_mate", np.int32)


class Mothers(Record):
    shoal: int
    fecundity: Fecundity


class Pairing(Record):
    mating: Mating
    mothers: Sequence[Mothers]


def pair_up(node: Node, pairing: Pairing) -> None:
    mating = pairing.mating
    if not mating.is_exclusive:
        return
    population = POPULATION.only(node)
    stream = stream_of(population, PAIRING, node.index)

    # List the spawners, and after them each group's sires.
    listed = LISTED.of(node)[node.shoals[0].start :]
    females = _list_spawners(pairing, listed)
    starts = new_integers(SIRE_GROUPS)
    counts = new_integers(SIRE_GROUPS)
    stop = females
    for sire, sires in enumerate(mating.sires):
        starts[sire] = stop
        counts[sire] = 0
        if sires.weight > 0:
            counts[sire] = list_sires(population, sires, listed[stop:])
        stop += counts[sire]

    if mating.system == System.monogamy:
        _pair_off(mating, listed, females, starts, counts, stream)
    elif females:
        next_mate = NEXT_MATE.of(node)
        for k in range(females, stop):
            male = listed[k]
            female = listed[int(uniform(stream, k) * females)]
            next_mate[male] = next_mate[female]
            next_mate[female] = male


@inlined
def _pair_off(
    mating: Mating, listed: Places, females: int, starts: Integers, unpaired: Integers, stream: Key
) -> None:
    """A fish that is drawn leaves the list, and one that is not yet drawn takes its place."""
    next_mate = NEXT_MATE.of(mating)
    males = unpaired[Sire.male] + unpaired[Sire.yy_male] + unpaired[Sire.sterile_male]
    for pair in range(min(females, males)):
        pick = pair + int(uniform(stream, 3 * pair) * (females - pair))
        female = listed[pick]
        listed[pick] = listed[pair]

        of_males = mating.sires[Sire.male].weight * unpaired[Sire.male]
        of_yy_males = mating.sires[Sire.yy_male].weight * unpaired[Sire.yy_male]
        of_sterile = mating.sires[Sire.sterile_male].weight * unpaired[Sire.sterile_male]
        point = uniform(stream, 3 * pair + 1) * (of_males + of_yy_males + of_sterile)
        if point >= of_males + of_yy_males and of_sterile > 0:
            sire = Sire.sterile_male
        elif point >= of_males and of_yy_males > 0:
            sire = Sire.yy_male
        else:
            sire = Sire.male

        pick = starts[sire] + int(uniform(stream, 3 * pair + 2) * unpaired[sire])
        male = listed[pick]
        unpaired[sire] -= 1
        listed[pick] = listed[starts[sire] + unpaired[sire]]
        next_mate[female] = male
        next_mate[male] = NONE


@kernel
def _list_spawners(pairing: Pairing, out: Places) -> int:
    next_mate = NEXT_MATE.of(pairing)
    listed = 0
    for mothers in pairing.mothers:
        for tile in POPULATION.only(pairing).shoals[mothers.shoal].tiles:
            spawns = new_singles(tile.lanes)
            eggs = new_singles(tile.lanes)
            choose_spawners(tile, mothers.fecundity, spawns, eggs)
            for i in range(tile.count):
                next_mate[tile.start + i] = NONE
                if eggs[i] > 0:
                    out[listed] = tile.start + i
                    listed += 1
    return listed


@inlined
def is_in(shoal: Shoal, fish: int) -> bool:
    return shoal.start <= fish < shoal.stop


def plan(setting: Setting) -> list[Step]:
    if not (setting.runs("spawn") and has_exclusive_mates(setting)):
        return []
    return [Step(pair_up, setting.by_node(_pairing), uses=[NEXT_MATE, LISTED])]


def _pairing(setting: Setting, node: str) -> Pairing:
    mothers = []
    for group in MOTHERS:
        if group in setting.epoch.groups:
            fecundity = fecundity_of(setting, Cell(node, group, setting.season.name))
            mothers.append(Mothers(shoal=setting.shoal_index(node, group), fecundity=fecundity))
    return Pairing(mating=mating_of(setting, node), mothers=mothers)
