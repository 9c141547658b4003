"""The catch: the count, biomass and summed length of the fish that a season's harvests have marked."""

import math
from collections.abc import Sequence

from numpy import float32 as f32

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import evaluate
from ibmcarp.engine.core.demands import Whom
from ibmcarp.engine.core.fish import Fate, Population, Tile
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import NONE, dtype_of
from ibmcarp.engine.core.slots import ArraySlot, per_tile
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.vectors import plain_sum, positive_sum
from ibmcarp.engine.observers.census import Tally, Weighing
from ipmref.resolved import Cell

CATCH = ArraySlot("catch", dtype_of(Tally), 3)  # [replicate, year, shoal's column]
TILE_CATCH = per_tile("tile_catch", Tally)


def plan(setting: Setting) -> list[Step]:
    if not (setting.wanted.catch and setting.has_any(setting.tables.harvest)):
        return []
    rules = setting.by_shoal(_weighing)
    return [Step(weigh_catch, rules), Step(enter_catch, rules)]


def _weighing(setting: Setting, cell: Cell) -> Weighing:
    """A formula need not be valid here, as for the season's recruits. Such a fish weighs nothing."""
    weight = setting.life(cell).weight
    return Weighing(has_weight=weight is not None, weight=setting.curve(weight, Whom.nobody))


def weigh_catch(tile: Tile, weighing: Weighing) -> None:
    tally = TILE_CATCH.at(tile)
    tally.count = 0
    tally.biomass = 0.0
    tally.length = 0.0
    if not tile.marked:
        return

    fates = tile.fate
    z = tile.length
    values = new_singles(tile.lanes)
    caught = 0
    for i in lanes(tile.count):
        is_caught = fates[i] == Fate.harvested
        values[i] = z[i] if is_caught else f32(0)
        caught += is_caught & (i < tile.count)
    tally.count = caught
    tally.length = plain_sum(values, tile.count)

    if caught and weighing.has_weight:
        evaluate(weighing.weight, tile, out=values)
        for i in lanes(tile.count):
            values[i] = values[i] if (fates[i] == Fate.harvested) & (values[i] > 0) else f32(0)
        tally.biomass = positive_sum(values, tile.count)


def enter_catch(population: Population, weighings: Sequence[Weighing]) -> None:
    for shoal in population.shoals:
        if shoal.column == NONE:
            continue
        catch: Tally = CATCH.of(population)[population.row, population.year, shoal.column]
        for tile in shoal.tiles:
            catch.count += TILE_CATCH.at(tile).count
            catch.biomass += TILE_CATCH.at(tile).biomass
            catch.length += TILE_CATCH.at(tile).length
        if catch.count and not weighings[shoal.index].has_weight:
            catch.biomass = math.nan
