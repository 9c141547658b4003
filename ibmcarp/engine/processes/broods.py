"""Spawning, female by female: for broods that are not Poisson, exclusive mates and random pairs.

A spawner's eggs have the mean e(z). A constant, uniform or normal number is rounded at random, which
keeps its mean, and each egg then becomes a recruit with probability

    min(egg_survival * D * E, 1) * (the share that fertile males fertilise)

A negative binomial brood is Poisson about a gamma mean, and its chance is not held to 1.
Under "random_pairs" she has a brood for each pair that she is in. Otherwise her mates share one.
"""

import numpy as np

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.draws import binomial, gamma, poisson, standard_normal
from ibmcarp.engine.core.fish import POPULATION, SHOALS, Population, Tile
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.records import NONE, Code, Record
from ibmcarp.engine.core.slots import ArraySlot
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import Key, branch, shoal_stream, uniform
from ibmcarp.engine.core.vectors import fill
from ibmcarp.engine.processes.fecundity import times_egg_survival
from ibmcarp.engine.processes.mating import MATES, Mating, Sire, System, mating_of
from ibmcarp.engine.processes.pairing import NEXT_MATE, is_in
from ibmcarp.engine.processes.random_pairs import PAIRS
from ibmcarp.engine.processes.spawning import (
    SPAWNING,
    SPERM_KINDS,
    Draw,
    Spawning,
    Sperm,
    ask_for_recruits,
    choose_spawners,
    is_female_by_female,
    is_of_mothers,
    recruits_per_egg,
    spawning_of,
)
from ipmref import scenario
from ipmref.resolved import Cell

_MOST_EGGS = 1e15
_MOST_RECRUITS = 2**31 - 1  # more than the greatest limit on fish, so the run stops first


class BroodForm(Code):
    poisson = 0
    constant = 1
    uniform = 2
    normal = 3
    negative_binomial = 4


class Brood(Record):
    spawning: Spawning
    mating: Mating
    form: BroodForm
    cv: float = 0.0
    size: float = 0.0


# Each female's recruits, as [sperm, fish], and their sums as [tile, sperm].
BROODS = ArraySlot("broods", np.int32, 2, lambda room: (SPERM_KINDS, room.fish), on_demand=True)
TILE_BROODS = ArraySlot(
    "tile_broods", np.int64, 2, lambda room: (room.tiles, SPERM_KINDS), on_demand=True
)


def lay_each(tile: Tile, brood: Brood) -> None:
    fecundity = brood.spawning.fecundity
    if not fecundity.lays_eggs:
        return
    spawns = new_singles(tile.lanes)
    eggs = new_singles(tile.lanes)
    choose_spawners(tile, fecundity, spawns, eggs)
    per_egg = recruits_per_egg(POPULATION.only(tile), fecundity, tile.node)
    own_survival = new_singles(tile.lanes)
    fill(own_survival, 1.0)
    times_egg_survival(tile, fecundity, own_survival)
    egg_factor = fecundity.egg_factor
    stream = branch(shoal_stream(tile, SPAWNING), Draw.own_brood)
    broods = BROODS.of(tile)
    sums = TILE_BROODS.of(tile)[tile.index]
    for sperm in range(SPERM_KINDS):
        sums[sperm] = 0

    for i in range(tile.count):
        female = tile.start + i
        mean_eggs = eggs[i] * egg_factor
        per_own_egg = per_egg * own_survival[i]
        own_stream = branch(stream, tile.offset + i)
        for sperm in range(SPERM_KINDS):
            broods[sperm, female] = 0
        if mean_eggs > 0 and brood.mating.system == System.random_pairs:
            with_males = PAIRS.of(tile)[Sire.male, female]
            for pair in range(with_males + PAIRS.of(tile)[Sire.yy_male, female]):
                shares = (1.0, 0.0) if pair < with_males else (0.0, 1.0)
                _add_brood(brood, female, mean_eggs, per_own_egg, shares, branch(own_stream, pair))
        elif mean_eggs > 0:
            shares = _sires_of(tile, brood.mating, female, branch(own_stream, 0))
            _add_brood(brood, female, mean_eggs, per_own_egg, shares, own_stream)
        for sperm in range(SPERM_KINDS):
            sums[sperm] += broods[sperm, female]


@inlined
def _add_brood(
    brood: Brood,
    female: int,
    mean_eggs: float,
    per_egg: float,
    shares: tuple[float, float],
    stream: Key,
) -> None:
    """Draw one brood, of which males and YY males fertilise these shares."""
    male_share, yy_male_share = shares
    fertilised = male_share + yy_male_share
    broods = BROODS.of(brood)
    recruits = _recruits(brood, mean_eggs, per_egg, fertilised, branch(stream, 1))
    earlier = broods[Sperm.x, female] + broods[Sperm.y, female] + broods[Sperm.of_yy_male, female]
    recruits = min(recruits, _MOST_RECRUITS - earlier)
    if recruits:
        by_yy_males = binomial(branch(stream, 2), recruits, yy_male_share / fertilised)
        x_share = brood.spawning.female_fraction
        by_x_sperm = binomial(branch(stream, 3), recruits - by_yy_males, x_share)
        broods[Sperm.x, female] += by_x_sperm
        broods[Sperm.y, female] += recruits - by_yy_males - by_x_sperm
        broods[Sperm.of_yy_male, female] += by_yy_males


@kernel
def _sires_of(tile: Tile, mating: Mating, female: int, stream: Key) -> tuple[float, float]:
    """Return the shares of a female's eggs that males, and YY males, fertilise."""
    mates = MATES.of(tile)[tile.node]
    if mating.system == System.pair:
        u = uniform(stream, 0)
        if u < mates.male_share:
            return 1.0, 0.0
        if u < mates.male_share + mates.yy_male_share:
            return 0.0, 1.0
        return 0.0, 0.0
    if mating.has_random_pairs:
        with_males = PAIRS.of(tile)[Sire.male, female]
        with_yy_males = PAIRS.of(tile)[Sire.yy_male, female]
        pairs = max(with_males + with_yy_males + PAIRS.of(tile)[Sire.sterile_male, female], 1)
        return with_males / pairs, with_yy_males / pairs
    if not mating.is_exclusive:
        return mates.male_share, mates.yy_male_share

    of_males = 0.0
    of_yy_males = 0.0
    of_all = 0.0
    mate = NEXT_MATE.of(tile)[female]
    while mate != NONE:
        for sire, sires in enumerate(mating.sires):
            if is_in(SHOALS.of(tile)[sires.shoal], mate):
                of_all += sires.weight
                if sire == Sire.male:
                    of_males += sires.weight
                elif sire == Sire.yy_male:
                    of_yy_males += sires.weight
        mate = NEXT_MATE.of(tile)[mate]
    if of_all > 0:
        return of_males / of_all, of_yy_males / of_all
    return 0.0, 0.0


@kernel
def _recruits(
    brood: Brood, mean_eggs: float, per_egg: float, fertilised: float, stream: Key
) -> int:
    """Draw a female's eggs, and those of them that become recruits."""
    eggs = min(mean_eggs, _MOST_EGGS)
    size_stream = branch(stream, 0)
    if brood.form == BroodForm.negative_binomial:
        eggs *= gamma(size_stream, brood.size) / brood.size
    elif brood.form == BroodForm.uniform:
        eggs *= 2 * uniform(size_stream, 0)
    elif brood.form == BroodForm.normal:
        eggs *= min(max(1 + brood.cv * standard_normal(size_stream, 0), 0.0), 2.0)

    if brood.form == BroodForm.poisson or brood.form == BroodForm.negative_binomial:
        recruits = poisson(branch(stream, 1), eggs * per_egg * fertilised)
    else:
        whole_eggs = int(eggs + uniform(branch(stream, 1), 0))
        recruits = binomial(branch(stream, 2), whole_eggs, min(per_egg, 1.0) * fertilised)
    return recruits


def add_up_broods(population: Population) -> None:
    for mothers in population.shoals:
        if not is_of_mothers(mothers):
            continue
        for sperm in range(SPERM_KINDS):
            recruits = 0
            for tile in mothers.tiles:
                recruits += TILE_BROODS.of(tile)[tile.index, sperm]
            ask_for_recruits(population, mothers, sperm, min(recruits, int(_MOST_EGGS)))


def plan(setting: Setting) -> list[Step]:
    if not (setting.runs("spawn") and is_female_by_female(setting)):
        return []
    matings = {node: mating_of(setting, node) for node in setting.tables.nodes}
    rules = setting.by_shoal(lambda setting, cell: _brood(setting, cell, matings[cell.node]))
    return [
        Step(lay_each, rules, uses=[BROODS, TILE_BROODS]),
        Step(add_up_broods, needs_repack=True),
    ]


def _brood(setting: Setting, cell: Cell, mating: Mating) -> Brood:
    spawning = spawning_of(setting, cell)
    brood = setting.life(cell).brood
    if isinstance(brood, scenario.NormalBrood):
        return Brood(spawning=spawning, mating=mating, form=BroodForm.normal, cv=brood.cv)
    if isinstance(brood, scenario.NegativeBinomial):
        form = BroodForm.negative_binomial
        return Brood(spawning=spawning, mating=mating, form=form, size=brood.size)
    return Brood(spawning=spawning, mating=mating, form=BroodForm[brood])
