"""The census: each shoal's count, biomass and summed length at the end of a year."""

import math
from collections.abc import Sequence

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import Population, Tile
from ibmcarp.engine.core.records import NONE, Record, dtype_of
from ibmcarp.engine.core.slots import ArraySlot, per_tile
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.vectors import plain_sum, positive_sum
from ipmref.resolved import Cell


class Tally(Record):
    count: int
    biomass: float  # NaN without a weight curve
    length: float


class Sums(Record):
    biomass: float
    length: float


class Weighing(Record):
    has_weight: bool
    weight: Curve


CENSUS = ArraySlot("census", dtype_of(Tally), 3)  # [replicate, census, shoal's column]
TILE_SUMS = per_tile("tile_sums", Sums)


def plan(setting: Setting) -> list[Step]:
    if not setting.wanted.census:
        return []
    rules = setting.by_shoal(_weighing)
    return [Step(weigh, rules), Step(take_census, rules)]


def _weighing(setting: Setting, cell: Cell) -> Weighing:
    weight = setting.life(cell).weight
    return Weighing(has_weight=weight is not None, weight=setting.curve(weight))


def weigh(tile: Tile, weighing: Weighing) -> None:
    sums = TILE_SUMS.at(tile)
    sums.length = plain_sum(tile.length, tile.count)
    if weighing.has_weight:
        weight = new_singles(tile.lanes)
        evaluate(weighing.weight, tile, out=weight)
        sums.biomass = positive_sum(weight, tile.count)


def take_census(population: Population, weighings: Sequence[Weighing]) -> None:
    for shoal in population.shoals:
        if shoal.column == NONE:
            continue
        biomass = 0.0
        length = 0.0
        for tile in shoal.tiles:
            biomass += TILE_SUMS.at(tile).biomass
            length += TILE_SUMS.at(tile).length
        if not weighings[shoal.index].has_weight:
            biomass = math.nan
        tally: Tally = CENSUS.of(population)[population.row, population.year + 1, shoal.column]
        tally.count = shoal.count
        tally.biomass = biomass
        tally.length = length
