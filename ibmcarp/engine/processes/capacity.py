"""Thinning a node of N fish to its capacity K, recruits included.

ceiling   Above K, exactly K random fish stay. A K that is not whole is rounded at random.
logistic  Above K, each fish lives with probability exp(r * (1 - N / K)).
packing   Each class of size or age keeps as many random fish as it has room for: see `packing`.
"""

import math

from ibmcarp.engine.core.calls import new_doubles, new_singles
from ibmcarp.engine.core.culling import CULLING_SLOTS, cull, put_in_one_class
from ibmcarp.engine.core.draws import binomial
from ibmcarp.engine.core.fish import POPULATION, Fate, Node
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.records import Code, Record
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import branch, stream_number, stream_of, uniform
from ibmcarp.engine.core.vectors import fill, keep_each
from ibmcarp.engine.processes.packing import NO_PACKING, Packing, pack, planned_packing
from ipmref import scenario

THINNING = stream_number(11)


class CapacityForm(Code):
    none = 0
    ceiling = 1
    logistic = 2
    packing = 3


class Capacity(Record):
    form: CapacityForm
    k: float = 0.0
    r: float = 0.0
    packing: Packing = NO_PACKING


def thin(node: Node, capacity: Capacity) -> None:
    living = living_in(node)
    thin_among(node, capacity, living, float(living))


@inlined
def living_in(node: Node) -> int:
    living = 0
    for tile in node.tiles:
        living += tile.count - tile.marked
    return living


@kernel
def thin_among(node: Node, capacity: Capacity, living: int, present: float) -> None:
    """Thin the living fish, as part of the N that are `present`. They are usually all of those."""
    form = capacity.form
    k = capacity.k
    if form == CapacityForm.none or living == 0:
        return
    if form != CapacityForm.packing and present <= k:
        return
    stream = stream_of(POPULATION.only(node), THINNING, node.index)

    if form == CapacityForm.logistic:
        survival = math.exp(capacity.r * (1 - present / k)) if k > 0 else 0.0
        for tile in node.tiles:
            chance = new_singles(tile.lanes)
            fill(chance, survival)
            keep_each(tile, chance, branch(stream, tile.shoal), otherwise=Fate.crowded)
        return

    if form == CapacityForm.packing:
        pack(node, capacity.packing, k, stream)
        return

    counts = new_doubles(1)  # A ceiling has one class.
    kept = new_doubles(1)
    counts[0] = living
    put_in_one_class(node)
    if present == living:
        kept[0] = int(k + uniform(branch(stream, 0), 0))
    else:  # A few among very many are kept independently.
        kept[0] = binomial(branch(stream, 0), living, k / present)
    cull(node, counts, kept, stream)


def has_any(setting: Setting) -> bool:
    return any(life.capacity != "none" for life in setting.lives)


def plan(setting: Setting) -> list[Step]:
    if setting.wanted.restart or not has_any(setting):
        return []
    return [Step(thin, setting.by_node(planned_capacity), uses=CULLING_SLOTS, needs_repack=True)]


def planned_capacity(setting: Setting, node: str) -> Capacity:
    match setting.life_in(node).capacity:
        case scenario.Ceiling(k=k):
            return Capacity(form=CapacityForm.ceiling, k=k)
        case scenario.LogisticMortality(k=k, r=r):
            return Capacity(form=CapacityForm.logistic, k=k, r=r)
        case scenario.Packing(k=k) as written:
            return Capacity(form=CapacityForm.packing, k=k, packing=planned_packing(written))
        case _:
            return Capacity(form=CapacityForm.none)
