"""Sires: each male group's share of a node's eggs, from the fish that are there before survival.

Group g's claim is the sum of the mating weight w(z) over its fish that can sire. Under
[[mates]], each node's sires add to it, weighted by the kernel. With M the sum of the claims,

    share_g = claim_g / M

A spawner finds a mate with probability 1, or 1 - exp(-b * M), or M / (half + M).
"""

import math
from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.calls import new_doubles, new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import MATURE, Node, Population, Tile
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import Code, Matrix, Places, Record
from ibmcarp.engine.core.slots import per_fish, per_node, per_shoal
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.processes.fecundity import zero_if_immature
from ipmref import scenario
from ipmref.resolved import Cell

SIRE_GROUPS = 3
_NO_REACH = np.zeros((0, 0))


class Sire(Code):
    male = 0  # or a hermaphrodite
    yy_male = 1
    sterile_male = 2


class System(Code):
    broadcast = 0
    pair = 1
    none = 2
    monogamy = 3
    polyandry = 4
    random_pairs = 5
    random_pairs_one_brood = 6


class Search(Code):
    none = 0
    exponential = 1
    hyperbolic = 2


class Sires(Record):
    shoal: int
    weight: float
    must_be_mature: bool
    by_fish: bool = False  # Each has a weight of his own, and `weight` is 1.


class OwnWeights(Record):
    sires: Sires
    weight: Curve


class Mating(Record):
    """A node's rules."""

    system: System
    sires: Sequence[Sires]  # in the order of `Sire`
    is_local: bool  # Mates share a node.
    reach: Matrix  # if not: [female's node, male's node]
    hermaphrodite: bool
    selfing: float
    random_selfing: bool  # Her own sperm has the same chance as any other's.
    search: Search
    search_b: float
    search_half: float

    @property
    def is_exclusive(self) -> bool:
        return self.system == System.monogamy or self.system == System.polyandry

    @property
    def has_random_pairs(self) -> bool:
        return self.system == System.random_pairs or self.system == System.random_pairs_one_brood


class Able(Record):
    sires: int
    weighted: float  # the same, or the sum of their own weights


class Mates(Record):
    found: float  # a spawner's chance of finding one
    male_share: float
    yy_male_share: float  # The rest of the eggs go to sterile males, or to none.


ABLE = per_shoal("able", Able)
MATES = per_node("mates", Mates)
# Each sire's own weight, and after `count_sires` the running sum of those in his shoal.
SIRE_WEIGHTS = per_fish("sire_weights", np.float64)


def weigh_sires(tile: Tile, rules: OwnWeights) -> None:
    if not rules.sires.by_fish:
        return
    weight = new_singles(tile.lanes)
    evaluate(rules.weight, tile, out=weight)
    if rules.sires.must_be_mature:
        zero_if_immature(tile, weight)
    weights = SIRE_WEIGHTS.of(tile)[tile.places]
    for i in lanes(tile.count):
        weights[i] = max(weight[i], 0.0)


def count_sires(population: Population, matings: Sequence[Mating]) -> None:
    traits = population.traits
    for mating in matings:
        for sires in mating.sires:
            shoal = population.shoals[sires.shoal]
            able = shoal.count
            if sires.must_be_mature:
                able = 0
                for fish in range(shoal.start, shoal.stop):
                    able += traits[fish] & MATURE != 0  # counted without a branch
            weighted = float(able)
            if sires.by_fish:
                weighted = 0.0
                for fish in range(shoal.start, shoal.stop):
                    weighted += SIRE_WEIGHTS.of(shoal)[fish]
                    SIRE_WEIGHTS.of(shoal)[fish] = weighted
            ABLE.at(shoal).sires = able
            ABLE.at(shoal).weighted = weighted
    for node in population.nodes:
        share_out(node, matings, passed_over=own_weight(matings, node.index))


@inlined
def share_out(node: Node, matings: Sequence[Mating], passed_over: float) -> None:
    """A hermaphrodite has a partner if the claims are more than that which she passes over."""
    mating = matings[node.index]
    first_source, stop_source = sources_of(matings, node.index)
    claims = new_doubles(SIRE_GROUPS)
    all_claims = 0.0
    for sire in range(SIRE_GROUPS):
        claim = 0.0
        for source in range(first_source, stop_source):
            able = ABLE.of(node)[matings[source].sires[sire].shoal].weighted
            claim += weight_of_sire(matings, node.index, source, sire) * able
        claims[sire] = claim
        all_claims += claim

    mates = MATES.at(node)
    if mating.search == Search.exponential:
        mates.found = -math.expm1(-mating.search_b * all_claims)
    elif mating.search == Search.hyperbolic:
        mates.found = all_claims / (mating.search_half + all_claims)
    else:
        mates.found = 1.0

    mates.male_share = 0.0
    mates.yy_male_share = 0.0
    if mating.system == System.none:
        mates.male_share = 1.0
    elif mating.hermaphrodite:
        has_partner = all_claims > passed_over
        mates.male_share = 1.0 if has_partner else mating.selfing
    elif all_claims > 0:
        mates.male_share = claims[Sire.male] / all_claims
        mates.yy_male_share = claims[Sire.yy_male] / all_claims


@inlined
def sources_of(matings: Sequence[Mating], node: int) -> tuple[int, int]:
    """Return the first node that a node's sires can come from, and the one after the last."""
    if matings[node].is_local:
        return node, node + 1
    return 0, len(matings)


@inlined
def weight_of_sire(matings: Sequence[Mating], node: int, source: int, sire: int) -> float:
    """Return the weight, for a node's females, of one sire in the node `source`."""
    weight = matings[source].sires[sire].weight
    if matings[node].is_local:
        return weight
    return matings[node].reach[node, source] * weight


@inlined
def own_weight(matings: Sequence[Mating], node: int) -> float:
    """Return the weight that an outcrossing hermaphrodite must pass over, which is her own."""
    mating = matings[node]
    if mating.hermaphrodite and not mating.random_selfing:
        return weight_of_sire(matings, node, node, Sire.male)
    return 0.0


@kernel
def list_sires(population: Population, sires: Sires, out: Places) -> int:
    """Write the places of the fish that can sire, and return how many."""
    shoal = population.shoals[sires.shoal]
    traits = population.traits
    listed = 0
    for fish in range(shoal.start, shoal.stop):
        if not sires.must_be_mature or traits[fish] & MATURE:
            out[listed] = fish
            listed += 1
    return listed


def plan(setting: Setting) -> list[Step]:
    if not setting.runs("spawn"):
        return []
    counting = Step(count_sires, setting.by_node(mating_of))
    if all(isinstance(life.mating_weight, float) for life in setting.lives):
        return [counting]
    return [Step(weigh_sires, setting.by_shoal(_own_weights), uses=[SIRE_WEIGHTS]), counting]


def _own_weights(setting: Setting, cell: Cell) -> OwnWeights:
    sires = _sires(setting, cell.node, cell.group, setting.life_in(cell.node).mature_sires)
    sires.by_fish &= cell.group in scenario.SIRES
    return OwnWeights(sires=sires, weight=setting.curve(setting.life(cell).mating_weight))


def system_of(setting: Setting, node: str) -> System:
    mating = setting.life_in(node).mating
    if mating == "polygyny":
        return System.pair
    return System[mating]


def mating_of(setting: Setting, node: str) -> Mating:
    life = setting.life_in(node)
    groups = list(scenario.SIRES)
    if life.hermaphrodite:
        groups[Sire.male] = "female"
    reach = setting.epoch.mate_weights(setting.season.name)
    search = Search.none
    search_b = 0.0
    search_half = 0.0
    if isinstance(life.mate_finding, scenario.ExponentialSearch):
        search = Search.exponential
        search_b = life.mate_finding.b
    elif isinstance(life.mate_finding, scenario.HyperbolicSearch):
        search = Search.hyperbolic
        search_half = life.mate_finding.half
    return Mating(
        system=system_of(setting, node),
        sires=[_sires(setting, node, group, life.mature_sires) for group in groups],
        is_local=reach is None,
        reach=_NO_REACH if reach is None else reach,
        hermaphrodite=life.hermaphrodite,
        selfing=0.0 if life.selfing == "random" else life.selfing,
        random_selfing=life.selfing == "random",
        search=search,
        search_b=search_b,
        search_half=search_half,
    )


def _sires(setting: Setting, node: str, group: str, mature_sires: bool) -> Sires:
    shoal = setting.shoal_index(node, group)
    if group not in setting.epoch.groups:
        return Sires(shoal=shoal, weight=0.0, must_be_mature=False)
    life = setting.life(Cell(node, group, setting.season.name))
    must_be_mature = mature_sires and life.matures
    if isinstance(life.mating_weight, float):
        return Sires(shoal=shoal, weight=life.mating_weight, must_be_mature=must_be_mature)
    return Sires(shoal=shoal, weight=1.0, must_be_mature=must_be_mature, by_fish=True)
