"""Crowding: a node's density effect D on its recruits, from the fish that are there before survival.

    D = a * exp(-b * C)    or    D = a / (1 + b * C)

On "biomass", C is the summed weight of every fish. On "age0", it is the sum of
spawning(z) * eggs(z) * egg_survival(z) over the fertile females.
"""

import math

from numpy import float32 as f32

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import Node, Tile
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import Code, Record
from ibmcarp.engine.core.slots import per_node, per_tile
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.vectors import positive_sum
from ibmcarp.engine.observers.census import TILE_SUMS
from ibmcarp.engine.processes.fecundity import (
    Fecundity,
    evaluate_fecundity,
    fecundity_of,
    times_egg_survival,
)
from ibmcarp.engine.processes.movement import has_moves
from ipmref.resolved import Cell


class DensityForm(Code):
    none = 0
    exponential = 1
    beverton_holt = 2


class Density(Record):
    form: DensityForm
    on_biomass: bool = False
    a: float = 0.0
    b: float = 0.0


class Crowding(Record):
    density: Density
    weight: Curve
    fecundity: Fecundity


class YoungOfYear(Record):
    expected: float  # before density and the environment


class DensityEffect(Record):
    factor: float


TILE_YOUNG = per_tile("tile_young", YoungOfYear)
DENSITY_EFFECT = per_node("density_effect", DensityEffect)


def weigh_crowding(tile: Tile, crowding: Crowding) -> None:
    """Note what a tile adds to C."""
    fecundity = crowding.fecundity
    if crowding.density.form == DensityForm.none:
        return
    if crowding.density.on_biomass:
        weight = new_singles(tile.lanes)
        evaluate(crowding.weight, tile, out=weight)
        TILE_SUMS.at(tile).biomass = positive_sum(weight, tile.count)
    elif fecundity.lays_eggs:
        spawning = new_singles(tile.lanes)
        eggs = new_singles(tile.lanes)
        evaluate_fecundity(tile, fecundity, spawning, eggs)
        for i in lanes(tile.count):
            eggs[i] = max(eggs[i], f32(0)) * min(spawning[i], f32(1))
        times_egg_survival(tile, fecundity, eggs)
        young_per_unit = fecundity.egg_survival * fecundity.egg_factor
        TILE_YOUNG.at(tile).expected = young_per_unit * positive_sum(eggs, tile.count)
    else:
        TILE_YOUNG.at(tile).expected = 0.0


def find_density_effect(node: Node, density: Density) -> None:
    DENSITY_EFFECT.at(node).factor = effect_of(density, crowding_in(node, density))


@inlined
def crowding_in(node: Node, density: Density) -> float:
    """Return C."""
    crowding = 0.0
    if density.form == DensityForm.none:
        return crowding
    for tile in node.tiles:
        if density.on_biomass:
            crowding += TILE_SUMS.at(tile).biomass
        else:
            crowding += TILE_YOUNG.at(tile).expected
    return crowding


@inlined
def effect_of(density: Density, crowding: float) -> float:
    """Return D."""
    if density.form == DensityForm.none:
        return 1.0
    if density.form == DensityForm.beverton_holt:
        return density.a * (1 / (1 + density.b * crowding))
    return density.a * math.exp(-density.b * crowding)


def plan(setting: Setting) -> list[Step]:
    if not setting.runs("spawn"):
        return []
    steps = []
    has_density = any(life.density != "none" for life in setting.lives)
    if has_density and not _census_has_weighed(setting):
        steps.append(Step(weigh_crowding, setting.by_shoal(_crowding)))
    return [*steps, Step(find_density_effect, setting.by_node(density_of))]


def density_of(setting: Setting, node: str) -> Density:
    density = setting.life_in(node).density
    if density == "none":
        return Density(form=DensityForm.none)
    on_biomass = density.on == "biomass"
    return Density(form=DensityForm[density.form], on_biomass=on_biomass, a=density.a, b=density.b)


def _crowding(setting: Setting, cell: Cell) -> Crowding:
    return Crowding(
        density=density_of(setting, cell.node),
        weight=setting.curve(setting.life(cell).weight),
        fecundity=fecundity_of(setting, cell),
    )


def _census_has_weighed(setting: Setting) -> bool:
    """The last census's biomass serves, if neither the fish nor their weights can have changed."""
    tables = setting.tables
    if not setting.wanted.census or setting.season != tables.season[0] or has_moves(setting):
        return False
    if tables.environment.sources or len(setting.epoch.whole.spans) > 1:
        return False
    if setting.epoch.reads.year:
        return False
    if any(life.density != "none" and life.density.on != "biomass" for life in setting.lives):
        return False
    for cell in setting.cells:
        at_census = setting.epoch.life(cell.node, cell.group, tables.season[-1].name)
        if setting.life(cell).weight != at_census.weight:
            return False
    return True
