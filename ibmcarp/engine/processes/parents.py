"""Giving each recruit its parents, when tags, genes or its own length need them.

The draws have streams of their own, and are made once the recruits are counted. So following the fish
changes no fate.
"""

from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core import doubles
from ibmcarp.engine.core.calls import new_doubles, new_singles
from ibmcarp.engine.core.copying import count_needed
from ibmcarp.engine.core.fish import BLOCK, LISTED, Population, Shoal
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import NONE, Doubles, Places, Record
from ibmcarp.engine.core.slots import ArraySlot, per_fish
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import Key, branch, stream_of, uniform
from ibmcarp.engine.core.vectors import first_reaching
from ibmcarp.engine.processes.broods import BROODS
from ibmcarp.engine.processes.fecundity import times_egg_survival
from ibmcarp.engine.processes.mating import (
    ABLE,
    SIRE_WEIGHTS,
    Mating,
    Sire,
    System,
    list_sires,
    mating_of,
    own_weight,
    sources_of,
    weight_of_sire,
)
from ibmcarp.engine.processes.pairing import NEXT_MATE, is_in
from ibmcarp.engine.processes.random_pairs import PAIRS
from ibmcarp.engine.processes.spawning import (
    RECRUITS,
    SPAWNING,
    SPERM_KINDS,
    Draw,
    Spawning,
    Sperm,
    choose_spawners,
    eggs_paired_with,
    is_female_by_female,
    spawning_of,
)
from ipmref.scenario import OF_A_FISH, names_in_law

# For each of the season's recruits, in the order in which they will lie: its parents' places, on the
# side that they spawned on.
MOTHER = per_fish("mother", np.int32)
FATHER = per_fish("father", np.int32)  # NONE where no male is needed

_SUMMED_EGGS = per_fish("summed_eggs", np.float64)
_SUMMED_CLAIMS = ArraySlot("summed_claims", np.float64, 1, lambda room: (room.nodes,))


class Parentage(Record):
    female_by_female: bool
    for_lengths: bool  # A recruit's length depends on its mother.
    spawnings: Sequence[Spawning]  # [shoal]
    matings: Sequence[Mating]  # [node]


def make_room_for_parents(population: Population, parentage: Parentage) -> None:
    population.knows_parents = population.has_tags_or_genes or parentage.for_lengths
    if population.knows_parents:
        count_needed(population)


def find_parents(population: Population, parentage: Parentage) -> None:
    if not population.knows_parents:
        return
    for mating in parentage.matings:
        for sires in mating.sires:
            if sires.must_be_mature:
                start = population.shoals[sires.shoal].start
                list_sires(population, sires, LISTED.of(population)[start:])
    done = 0
    for shoal in population.shoals:
        for sperm in range(SPERM_KINDS):
            count = RECRUITS.of(population)[shoal.index, sperm]
            if count == 0:
                continue
            mothers = MOTHER.of(population)[done : done + count]
            fathers = FATHER.of(population)[done : done + count]
            if parentage.female_by_female:
                _list_mothers(shoal, sperm, mothers)
            else:
                _draw_mothers(population, shoal, parentage.spawnings[shoal.index], sperm, mothers)
            if population.has_tags_or_genes:
                _draw_fathers(population, shoal, parentage.matings, sperm, mothers, fathers)
            done += count


@inlined
def _sire_of(sperm: int) -> Sire:
    return Sire.yy_male if sperm == Sperm.of_yy_male else Sire.male


@inlined
def _list_mothers(shoal: Shoal, sperm: int, out: Places) -> None:
    broods = BROODS.of(shoal)
    done = 0
    for female in range(shoal.start, shoal.stop):
        for _ in range(broods[sperm, female]):
            out[done] = female
            done += 1


@kernel
def _draw_mothers(
    population: Population, shoal: Shoal, spawning: Spawning, sperm: int, out: Places
) -> None:
    """Given their sum, Poisson broods are multinomial: each recruit's mother is drawn by her eggs."""
    summed_eggs = _SUMMED_EGGS.of(shoal)[shoal.start : shoal.stop]
    all_eggs = 0.0
    for tile in shoal.tiles:
        spawns = new_singles(tile.lanes)
        eggs = new_singles(tile.lanes)
        choose_spawners(tile, spawning.fecundity, spawns, eggs)
        times_egg_survival(tile, spawning.fecundity, eggs)
        if spawning.system == System.pair:
            eggs_paired_with(_sire_of(sperm), tile, eggs, out=eggs)
        for i in range(tile.count):
            all_eggs += eggs[i]
            summed_eggs[tile.offset + i] = all_eggs

    # The running sums of exponential draws, over their total, are uniforms in rising order. So one
    # walk finds all the mothers.
    stream = branch(branch(stream_of(population, SPAWNING, shoal.index), Draw.mother), sperm)
    gaps = new_doubles(BLOCK)
    all_gaps = 0.0
    for first in range(0, len(out) + 1, BLOCK):
        for gap in gaps[: _exponentials(stream, first, len(out) + 1, gaps)]:
            all_gaps += gap
    eggs_per_gap = all_eggs / all_gaps
    point = 0.0
    mother = 0
    last = first_reaching(summed_eggs, all_eggs)  # Rounding must not reach a female with no eggs.
    for first in range(0, len(out), BLOCK):
        for k in range(_exponentials(stream, first, len(out), gaps)):
            point += gaps[k] * eggs_per_gap
            while mother < last and summed_eggs[mother] < point:
                mother += 1
            out[first + k] = shoal.start + mother


@kernel
def _exponentials(stream: Key, first: int, stop: int, out: Doubles) -> int:
    """Write up to BLOCK of a stream's draws, from the position `first`. Return how many."""
    count = min(stop - first, BLOCK)
    for i in lanes(count):
        out[i] = -doubles.log(uniform(stream, first + i))
    return count


@kernel
def _draw_fathers(
    population: Population,
    shoal: Shoal,
    matings: Sequence[Mating],
    sperm: int,
    mothers: Places,
    out: Places,
) -> None:
    node = shoal.node
    mating = matings[node]
    sire = _sire_of(sperm)
    first_source, stop_source = sources_of(matings, node)
    summed_claims = _SUMMED_CLAIMS.of(shoal)[: stop_source - first_source]
    all_claims = 0.0
    for source in range(first_source, stop_source):
        able = ABLE.of(shoal)[matings[source].sires[sire].shoal].weighted
        all_claims += weight_of_sire(matings, node, source, sire) * able
        summed_claims[source - first_source] = all_claims

    streams = stream_of(population, SPAWNING, shoal.index)
    by_mother = branch(streams, Draw.mate)
    by_recruit = branch(branch(streams, Draw.father), sperm)
    for k in range(len(out)):
        mother = mothers[k]
        if mating.system == System.pair:  # Her whole brood has one father.
            stream = branch(by_mother, mother - shoal.start)
        elif mating.has_random_pairs:  # Each of her pairs has one.
            pair = int(uniform(by_recruit, k) * PAIRS.of(shoal)[sire, mother])
            stream = branch(branch(branch(by_mother, mother - shoal.start), sire), pair)
        else:
            stream = branch(by_recruit, k)
        if mating.system == System.none:
            out[k] = NONE
        elif mating.is_exclusive:
            out[k] = _own_mate(mother, population.shoals[mating.sires[sire].shoal], stream)
        else:
            out[k] = _any_mate(population, matings, node, sire, summed_claims, mother, stream)


@inlined
def _own_mate(female: int, sires: Shoal, stream: Key) -> int:
    """Pick evenly among a female's mates of one shoal."""
    chosen = NONE
    seen = 0
    mate = NEXT_MATE.of(sires)[female]
    while mate != NONE:
        if is_in(sires, mate):
            seen += 1
            if uniform(stream, seen) * seen < 1:
                chosen = mate
        mate = NEXT_MATE.of(sires)[mate]
    return chosen


@inlined
def _any_mate(
    population: Population,
    matings: Sequence[Mating],
    node: int,
    sire: int,
    summed_claims: Doubles,
    mother: int,
    stream: Key,
) -> int:
    """Lay all the sires' weights end to end, node after node, and pick a point along them."""
    mating = matings[node]
    first_source, _ = sources_of(matings, node)
    all_claims = summed_claims[-1]
    her_own = own_weight(matings, node)
    if mating.hermaphrodite and (uniform(stream, 1) < mating.selfing or all_claims <= her_own):
        return mother

    point = uniform(stream, 0) * (all_claims - her_own)
    if her_own > 0:  # A hermaphrodite that outcrosses passes over her own weight.
        shoal = population.shoals[mating.sires[sire].shoal]
        her_rank = mother - shoal.start
        if mating.sires[sire].must_be_mature:
            mature = LISTED.of(shoal)[shoal.start : shoal.start + ABLE.at(shoal).sires]
            her_rank = first_reaching(mature, mother)
        if point >= _claims_before(summed_claims, node - first_source) + her_rank * her_own:
            point += her_own

    reached = first_reaching(summed_claims, min(point, all_claims))
    source = first_source + reached
    sires = matings[source].sires[sire]
    shoal = population.shoals[sires.shoal]
    within_node = point - _claims_before(summed_claims, reached)
    among_sires = within_node / weight_of_sire(matings, node, source, sire)
    if sires.by_fish:
        summed_weights = SIRE_WEIGHTS.of(shoal)[shoal.start : shoal.stop]
        return shoal.start + first_reaching(summed_weights, min(among_sires, summed_weights[-1]))
    rank = int(among_sires)
    place = shoal.start + min(rank, ABLE.at(shoal).sires - 1)
    if sires.must_be_mature:
        return LISTED.of(shoal)[place]
    return place


@inlined
def _claims_before(summed_claims: Doubles, position: int) -> float:
    return summed_claims[position - 1] if position else 0.0


def lengths_need_mothers(setting: Setting) -> bool:
    laws = {life.recruit_length for life in setting.lives}
    return any(law and names_in_law(law) & OF_A_FISH for law in laws)


def are_wanted(setting: Setting) -> bool:
    return bool(setting.wanted.tags or setting.genetics or lengths_need_mothers(setting))


def plan(setting: Setting) -> list[Step]:
    if not (setting.runs("spawn") and are_wanted(setting)):
        return []
    parentage = Parentage(
        female_by_female=is_female_by_female(setting),
        for_lengths=lengths_need_mothers(setting),
        spawnings=setting.by_shoal(spawning_of),
        matings=setting.by_node(mating_of),
    )
    uses = [MOTHER, FATHER, LISTED, _SUMMED_EGGS]
    return [Step(make_room_for_parents, parentage), Step(find_parents, parentage, uses=uses)]
