"""Holding the sums by which fish feel each other, in a year that is restarted.

Those are a node's crowding, its sires' claims, the fish that its capacity thins, and the totals that
formulas read. Each is noted as this replicate's fish add up to it, and is then replaced by a given
value. The fish are then independent, so that any number of them can stand for the whole.
Surveys and quotas are given what they came to, in the same way.

If no values are given, the fish feel each other as usual.
"""

from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.culling import CULLING_SLOTS
from ibmcarp.engine.core.fish import POPULATION, Node, Population
from ibmcarp.engine.core.formulas import TOTALS
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.records import Code, Record
from ibmcarp.engine.core.slots import ArraySlot
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.processes import capacity, crowding, mating, totals
from ibmcarp.engine.processes.restart import start_of
from ipmref.resolved import all_totals
from ipmref.scenario import Tables


class Felt(Code):
    """The place of each sum among those of a node and season."""

    crowding = 0
    present = 1  # just before thinning
    claims = 2  # the first of three, in the order of `Sire`
    totals = 5  # the first of all the totals. They follow again, as they are before the moves.


class HeldTotals(Record):
    first_place: int
    indices: Sequence[float]  # of those that are read


HELD = ArraySlot("held", np.float64, 3)  # [season, node, place]
FOUND = ArraySlot("found", np.float64, 4)  # [replicate, season, node, place]


def first_given(tables: Tables) -> int:
    """Return the place after the sums. Each survey's count follows there, and then each harvest's f."""
    return Felt.totals + 2 * len(all_totals(tables))


@inlined
def _exchange(population: Population, node: int, place: int, own: float) -> float:
    """Note what the fish add up to, and return the value that they are to feel."""
    held = HELD.of(population)
    if held.size == 0:
        return own
    start = start_of(population)
    # Until recruits are left alone, the fish are only their parents, whom another replicate counts.
    are_born = population.season > start.first_season
    if population.season == start.first_season and place == Felt.present:
        are_born = True
    if are_born or not start.recruits_alone:
        FOUND.of(population)[population.row, population.season, node, place] = own
    return held[population.season, node, place]


def hold_totals(population: Population, read: HeldTotals) -> None:
    seen = TOTALS.of(population)
    for node in range(len(seen)):
        for index in read.indices:
            total = int(index)
            place = read.first_place + total
            seen[node, total] = _exchange(population, node, place, seen[node, total])


def hold_crowding(node: Node, density: crowding.Density) -> None:
    """The replicate's share of the recruits is put into the density effect too."""
    population = POPULATION.only(node)
    own = crowding.crowding_in(node, density)
    effect = crowding.effect_of(density, _exchange(population, node.index, Felt.crowding, own))
    start = start_of(population)
    if population.season < start.first_season:
        effect = 0.0
    elif population.season == start.first_season:
        effect *= start.recruit_share
    crowding.DENSITY_EFFECT.at(node).factor = effect


def hold_sires(population: Population, matings: Sequence[mating.Mating]) -> None:
    """Held sires stand for a great many, so a hermaphrodite among them always has a partner."""
    if HELD.of(population).size == 0:
        return
    for node in population.nodes:
        for kind, sires in enumerate(matings[node.index].sires):
            able = mating.ABLE.of(population)[sires.shoal]
            if sires.weight > 0:
                own = sires.weight * able.weighted
                claim = _exchange(population, node.index, Felt.claims + kind, own)
                able.weighted = claim / sires.weight
    for node in population.nodes:
        mating.share_out(node, matings, passed_over=0.0)


def hold_capacity(node: Node, rules: capacity.Capacity) -> None:
    living = capacity.living_in(node)
    present = _exchange(POPULATION.only(node), node.index, Felt.present, float(living))
    capacity.thin_among(node, rules, living, present)


def plan_before_moves(setting: Setting) -> list[Step]:
    if not (setting.wanted.restart and totals.plan_before_moves(setting)):
        return []
    return [_holding_totals(setting, first_place=Felt.totals + len(all_totals(setting.tables)))]


def plan_totals(setting: Setting) -> list[Step]:
    if not (setting.wanted.restart and setting.epoch.reads.totals):
        return []
    return [_holding_totals(setting, first_place=Felt.totals)]


def _holding_totals(setting: Setting, first_place: int) -> Step:
    indices = [float(setting.totals.index(name)) for name in setting.epoch.reads.totals]
    return Step(hold_totals, HeldTotals(first_place=int(first_place), indices=indices))


def plan_spawning(setting: Setting) -> list[Step]:
    if not (setting.wanted.restart and setting.runs("spawn")):
        return []
    return [
        Step(hold_crowding, setting.by_node(crowding.density_of)),
        Step(hold_sires, setting.by_node(mating.mating_of)),
    ]


def plan_capacity(setting: Setting) -> list[Step]:
    """It takes the place of the usual thinning."""
    if not (setting.wanted.restart and capacity.has_any(setting)):
        return []
    rules = setting.by_node(capacity.planned_capacity)
    return [Step(hold_capacity, rules, uses=CULLING_SLOTS, needs_repack=True)]
