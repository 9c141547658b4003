"""The totals that formulas read. With c a total's `sum`, over the fish that it counts,

    T = (c(z_1) + c(z_2) + ...) / area

A total without `node` counts the node of the fish that reads it. They are taken with the other stock,
and also just before the moves if a move reads any.
"""

from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import Population, Tile
from ibmcarp.engine.core.formulas import TOTALS
from ibmcarp.engine.core.records import Record
from ibmcarp.engine.core.slots import ArraySlot
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.vectors import plain_sum
from ibmcarp.engine.processes.movement import has_moves
from ipmref.resolved import Cell, all_totals
from ipmref.scenario import MOST_TOTALS

_ROOM = MOST_TOTALS + 2  # with N and biomass
TILE_TOTALS = ArraySlot(
    "tile_totals", np.float64, 2, lambda room: (room.tiles, _ROOM), on_demand=True
)


class Term(Record):
    total: int
    sum: Curve


class Terms(Record):
    """What a shoal's fish add to."""

    entries: Sequence[Term]


class Total(Record):
    index: int
    is_shared: bool  # Every node sees the sum over those that it counts.
    area: float


def add_up(tile: Tile, terms: Terms) -> None:
    sums = TILE_TOTALS.of(tile)[tile.index]
    for total in range(min(TOTALS.of(tile).shape[1], _ROOM)):
        sums[total] = 0.0
    values = new_singles(tile.lanes)
    for term in terms.entries:
        if term.sum.is_plain_number:
            sums[term.total] = term.sum.plain_number * tile.count
        else:
            evaluate(term.sum, tile, out=values)
            sums[term.total] = plain_sum(values, tile.count)


def find_totals(population: Population, totals: Sequence[Total]) -> None:
    seen = TOTALS.of(population)
    for total in totals:
        in_all = 0.0
        for node in population.nodes:
            in_node = 0.0
            for tile in node.tiles:
                in_node += TILE_TOTALS.of(tile)[tile.index, total.index]
            seen[node.index, total.index] = in_node / total.area
            in_all += in_node
        if total.is_shared:
            for node in population.nodes:
                seen[node.index, total.index] = in_all / total.area


def plan(setting: Setting) -> list[Step]:
    if not setting.epoch.reads.totals:
        return []
    tables = setting.tables
    written = all_totals(tables)
    totals = []
    for name in setting.epoch.reads.totals:
        is_shared = written[name].node is not None
        totals.append(
            Total(index=setting.totals.index(name), is_shared=is_shared, area=tables.area)
        )
    return [
        Step(add_up, setting.by_shoal(_terms), uses=[TILE_TOTALS]),
        Step(find_totals, totals, sized={TOTALS: (len(tables.nodes), len(setting.totals))}),
    ]


def plan_before_moves(setting: Setting) -> list[Step]:
    if has_moves(setting) and setting.epoch.reads.totals_for_moves:
        return plan(setting)
    return []


def _terms(setting: Setting, cell: Cell) -> Terms:
    entries = []
    for name, curve in setting.epoch.sums(cell).items():
        entries.append(Term(total=setting.totals.index(name), sum=setting.curve(curve)))
    return Terms(entries=entries)
