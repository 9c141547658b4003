"""Spawning, with Poisson broods.

A fertile female spawns with probability b(z), at her length before growth. If she finds a mate, as
`mating` says, her recruits by each kind of sire are Poisson, with the mean

    e(z) * egg_survival(z) * D * E * (that sire's share of her eggs)

D is the node's density effect, and E the year's factor on recruitment. Independent Poisson broods
sum to a Poisson count, so one draw for each kind of cross is exact. Other broods are in `broods`.
"""

from collections.abc import Sequence

import numpy as np
from numpy import float32 as f32

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.draws import fill_uniform, poisson
from ibmcarp.engine.core.fish import Fate, Group, Origin, Population, Shoal, Tile
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import Code, Record, Singles
from ibmcarp.engine.core.slots import ArraySlot, per_tile
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import branch, shoal_stream, stream_number, stream_of, uniform
from ibmcarp.engine.core.vectors import positive_sum
from ibmcarp.engine.processes.crowding import DENSITY_EFFECT
from ibmcarp.engine.processes.fecundity import (
    Fecundity,
    evaluate_fecundity,
    fecundity_of,
    times_egg_survival,
)
from ibmcarp.engine.processes.mating import MATES, Sire, System, system_of
from ibmcarp.engine.processes.weather import RECRUITMENT, draw_of
from ipmref.resolved import Cell
from ipmref.scenario import RANDOM_PAIRS

SPAWNING = stream_number(3)
SPERM_KINDS = 3


class Draw(Code):
    """The branches of a shoal of mothers' stream."""

    spawns = 0
    sire_group = 1
    recruits = 2
    mother = 3
    father = 4
    mate = 5
    own_brood = 6


class Sperm(Code):
    x = 0  # of an XY male
    y = 1
    of_yy_male = 2


class Spawning(Record):
    fecundity: Fecundity
    can_spawn: bool
    system: System
    female_fraction: float  # the share of an XY male's sperm that is X


class Eggs(Record):
    """In units of the `eggs` curve."""

    for_males: float
    for_yy_males: float


TILE_EGGS = per_tile("tile_eggs", Eggs)
# The season's recruits, as [shoal of their mothers, sperm].
RECRUITS = ArraySlot("recruits", np.int64, 2, lambda room: (room.shoals, SPERM_KINDS))


@kernel
def choose_spawners(tile: Tile, fecundity: Fecundity, spawns: Singles, eggs: Singles) -> None:
    """Write 1 or 0 for whether each female spawns, and her `eggs` curve if she also finds a mate.

    One uniform settles both. The draws are the same whenever this is called in a season.
    """
    evaluate_fecundity(tile, fecundity, spawns, eggs)
    fates = tile.fate
    even_if_dead = not fecundity.must_survive
    finds_mate = f32(MATES.of(tile)[tile.node].found)
    u = new_singles(tile.lanes)
    fill_uniform(branch(shoal_stream(tile, SPAWNING), Draw.spawns), tile.offset, u)
    for i in lanes(tile.count):  # Flags are used as numbers, so that there is no branch.
        chance = min(spawns[i], f32(1))
        is_able = (fates[i] == Fate.alive) | even_if_dead
        spawns[i] = f32(is_able & (u[i] < chance))
        eggs[i] = max(eggs[i], f32(0)) * f32(is_able & (u[i] < chance * finds_mate))


def lay(tile: Tile, spawning: Spawning) -> None:
    """Note the tile's eggs that go to males, and to YY males."""
    laid = TILE_EGGS.at(tile)
    laid.for_males = 0.0
    laid.for_yy_males = 0.0
    if not spawning.can_spawn:
        return
    spawns = new_singles(tile.lanes)
    eggs = new_singles(tile.lanes)
    choose_spawners(tile, spawning.fecundity, spawns, eggs)
    times_egg_survival(tile, spawning.fecundity, eggs)
    if spawning.system == System.pair:  # All of a female's eggs go to one sire.
        paired = new_singles(tile.lanes)
        eggs_paired_with(Sire.male, tile, eggs, out=paired)
        laid.for_males = positive_sum(paired, tile.count)
        eggs_paired_with(Sire.yy_male, tile, eggs, out=paired)
        laid.for_yy_males = positive_sum(paired, tile.count)
    else:
        mates = MATES.of(tile)[tile.node]
        all_eggs = positive_sum(eggs, tile.count)
        laid.for_males = all_eggs * mates.male_share
        laid.for_yy_males = all_eggs * mates.yy_male_share


@kernel
def eggs_paired_with(sire: int, tile: Tile, eggs: Singles, out: Singles) -> None:
    """Write the eggs of the females that draw a male, or a YY male, and 0 for the others."""
    mates = MATES.of(tile)[tile.node]
    low = 0.0
    high = mates.male_share
    if sire == Sire.yy_male:
        low = mates.male_share
        high = low + mates.yy_male_share
    stream = branch(shoal_stream(tile, SPAWNING), Draw.sire_group)
    offset = tile.offset
    for i in lanes(tile.count):  # Flags are used as numbers, so that there is no branch.
        u = uniform(stream, offset + i)
        out[i] = eggs[i] * f32((low <= u) & (u < high))


def draw_recruits(population: Population, spawnings: Sequence[Spawning]) -> None:
    for mothers in population.shoals:
        spawning = spawnings[mothers.index]
        if not is_of_mothers(mothers):
            continue
        for_males = 0.0
        for_yy_males = 0.0
        for tile in mothers.tiles:
            for_males += TILE_EGGS.at(tile).for_males
            for_yy_males += TILE_EGGS.at(tile).for_yy_males
        x_share = spawning.female_fraction
        eggs_by_sperm = (for_males * x_share, for_males * (1 - x_share), for_yy_males)
        stream = branch(stream_of(population, SPAWNING, mothers.index), Draw.recruits)
        for sperm in range(SPERM_KINDS):
            recruits = 0
            if eggs_by_sperm[sperm] > 0:
                fecundity = spawning.fecundity
                per_egg = recruits_per_egg(population, fecundity, mothers.node)
                per_unit = per_egg * fecundity.egg_factor
                recruits = poisson(branch(stream, sperm), per_unit * eggs_by_sperm[sperm])
            ask_for_recruits(population, mothers, sperm, recruits)


@inlined
def is_of_mothers(shoal: Shoal) -> bool:
    return shoal.group == Group.female or shoal.group == Group.yy_female


@inlined
def recruits_per_egg(population: Population, fecundity: Fecundity, node: int) -> float:
    """Return egg_survival * D * E: what a fertilised egg is expected to give."""
    density_effect = DENSITY_EFFECT.of(population)[node].factor
    environment = draw_of(population, RECRUITMENT)
    return fecundity.egg_survival * density_effect * environment


@inlined
def group_of_recruits(mothers: Shoal, sperm: int) -> Group:
    """A recruit with no, one or two Y chromosomes is a female, a male or a YY male."""
    y_chromosomes = 0
    if mothers.group == Group.yy_female:
        y_chromosomes += 1
    if sperm != Sperm.x:
        y_chromosomes += 1
    return (Group.female, Group.male, Group.yy_male)[y_chromosomes]


@inlined
def ask_for_recruits(population: Population, mothers: Shoal, sperm: int, count: int) -> None:
    group = group_of_recruits(mothers, sperm)
    population.nodes[mothers.node].shoals[group].incoming += count
    population.arriving = Origin.born
    RECRUITS.of(population)[mothers.index, sperm] = count


def plan(setting: Setting) -> list[Step]:
    if not setting.runs("spawn") or is_female_by_female(setting):
        return []
    rules = setting.by_shoal(spawning_of)
    return [Step(lay, rules), Step(draw_recruits, rules, needs_repack=True)]


def has_exclusive_mates(setting: Setting) -> bool:
    return any(life.mating in ("monogamy", "polyandry") for life in setting.lives)


def has_random_pairs(setting: Setting) -> bool:
    return any(life.mating in RANDOM_PAIRS for life in setting.lives)


def is_female_by_female(setting: Setting) -> bool:
    """Say whether the season's broods must each be drawn, as `broods` does."""
    if has_exclusive_mates(setting) or has_random_pairs(setting):
        return True
    return any(life.brood != "poisson" for life in setting.lives)


def spawning_of(setting: Setting, cell: Cell) -> Spawning:
    fecundity = fecundity_of(setting, cell)
    node_life = setting.life_in(cell.node)
    never_spawns = setting.life(cell).spawning == 0
    return Spawning(
        fecundity=fecundity,
        can_spawn=fecundity.lays_eggs and not never_spawns,
        system=system_of(setting, cell.node),
        female_fraction=1.0 if node_life.hermaphrodite else node_life.female_fraction,
    )
