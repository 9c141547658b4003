"""Survival. A fish lives with probability

    s(z) * (1 - m_1(z)) * (1 - m_2(z)) ... * g(z) * c

s is `survival`, and each m the rate of a [[mortality]] entry. Where mortality is "additive", each m
is subtracted instead. g is the factor of any selection, and c that of the year's catastrophes.
"""

from collections.abc import Sequence

from numpy import float32 as f32

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import Fate, Tile
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import Record
from ibmcarp.engine.core.steps import Setting, Step, TimedRate
from ibmcarp.engine.core.streams import shoal_stream, stream_number
from ibmcarp.engine.core.vectors import clip_0_1, keep_each
from ibmcarp.engine.processes.selection import selected_curves
from ipmref.resolved import Cell

SURVIVING = stream_number(2)


class Survival(Record):
    curve: Curve
    extra_mortality: Sequence[TimedRate]
    additive: bool
    by_genotype: Sequence[Curve]
    catastrophe_survival: float


def survive(tile: Tile, survival: Survival) -> None:
    chance = new_singles(tile.lanes)
    rate = new_singles(tile.lanes)
    evaluate(survival.curve, tile, out=chance)

    additive = survival.additive
    for mortality in survival.extra_mortality:
        if mortality.years.under_way:
            evaluate(mortality.rate, tile, out=rate)
            for i in lanes(tile.count):
                if additive:
                    chance[i] = clip_0_1(chance[i]) - clip_0_1(rate[i])
                else:
                    chance[i] = clip_0_1(chance[i]) * (f32(1) - clip_0_1(rate[i]))

    for factor in survival.by_genotype:
        evaluate(factor, tile, out=rate)
        for i in lanes(tile.count):
            chance[i] = clip_0_1(chance[i]) * clip_0_1(rate[i])

    catastrophe_survival = f32(survival.catastrophe_survival)
    if catastrophe_survival < 1:
        for i in lanes(tile.count):
            chance[i] = clip_0_1(chance[i]) * catastrophe_survival

    keep_each(tile, chance, shoal_stream(tile, SURVIVING), otherwise=Fate.died)


def plan(setting: Setting) -> list[Step]:
    if not setting.runs("survive"):
        return []
    return [Step(survive, setting.by_shoal(_survival), needs_repack=True)]


def _survival(setting: Setting, cell: Cell) -> Survival:
    life = setting.life(cell)
    return Survival(
        curve=setting.curve(life.survival),
        extra_mortality=[
            setting.timed(m, cell.node, m.rate) for m in setting.epoch.mortalities(*cell)
        ],
        additive=life.combine_mortality == "additive",
        by_genotype=selected_curves(setting, cell, "survival"),
        catastrophe_survival=life.catastrophe_survival,
    )
