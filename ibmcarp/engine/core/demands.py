"""Noticing a formula's value that is out of range. The loop then stops, and Python says why."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import int32

from ibmcarp.engine.core.fish import AGE_BITS, GROUPS_PER_NODE, MATURE, POPULATION, Tile
from ibmcarp.engine.core.formulas import TOTALS
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import NONE, Code, Record, Singles
from ibmcarp.engine.core.slots import ArraySlot, Memory, single
from ipmref import scenario
from ipmref.scenario import LEAST_SCALE

_MOST_PARAMETERS = 8


class Whom(Code):
    """The fish of a tile for which a value is used."""

    nobody = 0
    everyone = 1
    residents = 2
    newcomers = 3


class Demand(Record):
    of: Whom
    number: int = 0  # of its `Watched`, in the program
    least: float = 0.0  # of the value times `scale`
    most: float = 0.0
    scale: float = 1.0  # as written or drawn, before the weather
    parameters: Sequence[float] = ()


class Breach(Record):
    """The first value out of range that a thread has met."""

    found: bool
    number: int
    value: float
    node: int
    shoal: int  # NONE for a value that is not of any fish
    z: float
    traits: int


BREACH = single("breach", Breach)
BREACH_PARAMETERS = ArraySlot("breach_parameters", np.float64, 1, lambda _: (_MOST_PARAMETERS,))


@inlined
def _unscaled(demand: Demand, limit: float) -> float:
    return limit / max(demand.scale, LEAST_SCALE)


@kernel
def enforce(demand: Demand, tile: Tile, values: Singles) -> None:
    """Note the first fish whose value is out of range, and leave every value harmless."""
    first = tile.residents if demand.of == Whom.newcomers else 0
    stop = tile.residents if demand.of == Whom.residents else tile.count
    least = f32(_unscaled(demand, demand.least))
    most = f32(min(_unscaled(demand, demand.most), 3e38))
    invalid = int32(0)
    for i in lanes(len(values)):  # counted without a branch
        invalid = int32(invalid + (not (values[i] >= least) & (values[i] <= most)))
    if not invalid:
        return
    traits = tile.traits
    for i in range(len(values)):
        if least <= values[i] <= most:
            continue
        if first <= i < stop:
            own_traits = traits[i] if len(traits) else 0
            _note(demand, values[i], tile.node, tile.shoal, tile.length[i], own_traits)
        values[i] = max(least, f32(0))


@inlined
def enforced(demand: Demand, value: float, node: int, shoal: int) -> float:
    """The same for one number."""
    if demand.of == Whom.nobody:
        return value
    least = _unscaled(demand, demand.least)
    if least <= value <= _unscaled(demand, demand.most):
        return value
    _note(demand, value, node, shoal, math.nan, 0)
    return max(least, 0.0)


@kernel
def _note(demand: Demand, value: float, node: int, shoal: int, z: float, traits: int) -> None:
    breach = BREACH.only(demand)
    if breach.found:
        return
    breach.found = True
    breach.number = demand.number
    breach.value = value * demand.scale
    breach.node = node
    breach.shoal = shoal
    breach.z = z
    breach.traits = traits
    for k in range(len(demand.parameters)):
        BREACH_PARAMETERS.of(demand)[k] = demand.parameters[k]


class Watched(NamedTuple):
    """What Python needs to know of a formula, to say how it broke its demand."""

    demand: scenario.Demand
    names: frozenset[str]
    parameters: tuple[str, ...]
    totals: tuple[str, ...]  # all of the scenario's, in order
    nodes: tuple[str, ...]


def raise_any_breach(memory: Memory, watched: Sequence[Watched], calendar_start: int) -> None:
    breach = memory.only(BREACH)
    if not breach.found:
        return
    formula = watched[breach.number]
    values = {
        "z": breach.z,
        "age": breach.traits & AGE_BITS,
        "mature": bool(breach.traits & MATURE),
    }
    if memory[TOTALS].size:
        values.update(zip(formula.totals, memory[TOTALS][breach.node], strict=True))
    values = {name: value for name, value in values.items() if name in formula.names}
    values.update(zip(formula.parameters, memory[BREACH_PARAMETERS], strict=False))

    population = memory.only(POPULATION)
    where = f'in node "{formula.nodes[breach.node]}" of replicate {population.replicate}'
    if breach.shoal != NONE:
        where = f"for {scenario.GROUPS[breach.shoal % GROUPS_PER_NODE]} {where}"
    year = max(population.year, 0) + calendar_start
    raise formula.demand.broken(breach.value, year, where, values)
