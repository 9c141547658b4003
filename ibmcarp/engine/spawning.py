"""Taking stock of each node, and drawing its number of recruits.

Independent Poisson broods sum to a Poisson count, so one draw for each kind of cross is exact.
"""

import math

from numpy import float32 as f32

from ibmcarp.engine.curves import evaluate, run_total, total
from ibmcarp.engine.draws import poisson
from ibmcarp.engine.jit import inlined, kernel
from ibmcarp.engine.layout import (
    ALIVE,
    BEVERTON_HOLT,
    BLOCK,
    MOTHERS,
    NO_DENSITY,
    PAIR,
    SIRES,
    SLOTS,
    UNMATED,
    Column,
    Fish,
    Key,
    Output,
    Plan,
    Process,
    block,
    padded,
    season_of,
    side_of,
)
from ibmcarp.engine.streams import branch, stream_of, uniform

# The streams of a run of mothers.
SPAWNS, PAIRS_WITH, BROOD_SIZES, MOTHER_OF, FATHER_OF, MATE_OF = range(6)


def take_stock(plan: Plan, fish: Fish, output: Output) -> None:
    """Note each node's density effect, and each male group's share of the matings."""
    season = season_of(fish)
    for node in range(len(fish.stock)):
        rules, stock = plan.nodes[season, node], fish.stock[node]
        stock["density"] = 1.0
        if rules["density"] != NO_DENSITY:
            pressure = rules["b"] * _crowding(plan, fish, season, node)
            saturates = rules["density"] == BEVERTON_HOLT
            stock["density"] = rules["a"] * (
                1 / (1 + pressure) if saturates else math.exp(-pressure)
            )
        shares, claims = stock["shares"], 0.0
        for s in range(3):
            r = node * SLOTS + SIRES[s]
            shares[s] = plan.rates[season, r]["mating_weight"] * fish.runs[r]["count"]
            if rules["mating"] == UNMATED:
                shares[s] = s == 0
            claims += shares[s]
        for s in range(3):
            shares[s] = shares[s] / claims if claims > 0 else 0.0


@inlined
def _crowding(plan: Plan, fish: Fish, season: int, node: int) -> float:
    crowding, length = 0.0, fish.length[side_of(fish)]
    spawning, eggs = fish.singles[0], fish.singles[1]
    for group in range(SLOTS):
        run, rates = fish.runs[node * SLOTS + group], plan.rates[season, node * SLOTS + group]
        if run["count"] and plan.nodes[season, node]["on_biomass"]:
            crowding += run_total(plan.curves[rates["weight"]], plan.knots, length, run, eggs)
        elif group == MOTHERS[0] or group == MOTHERS[1]:
            for offset in range(0, run["count"], BLOCK):
                z = length[block(run, offset)]
                evaluate(plan.curves[rates["spawning"]], plan.knots, z, spawning)
                evaluate(plan.curves[rates["eggs"]], plan.knots, z, eggs)
                for i in range(len(z)):
                    eggs[i] *= spawning[i]
                crowding += rates["brood_scale"] * total(eggs[: len(z)], run["count"] - offset)
    return crowding


def spawn(plan: Plan, fish: Fish, output: Output) -> None:
    """Draw the recruits of each cross, and ask for room for them."""
    season, key = season_of(fish), stream_of(fish, Process.SPAWN)
    cursor = fish.cursor[0]
    recruitment = (
        output.recruitment[cursor["row"], cursor["year"]] if output.recruitment.size else 1.0
    )
    for node in range(len(fish.stock)):
        rules, stock = plan.nodes[season, node], fish.stock[node]
        for m in range(2):
            r, recruits = node * SLOTS + MOTHERS[m], stock["recruits"][m]
            recruits[0] = recruits[1] = recruits[2] = 0
            scale = plan.rates[season, r]["brood_scale"] * stock["density"] * recruitment
            if fish.runs[r]["count"] == 0 or scale == 0:
                continue
            by_males, by_yy_males = _fertilised_eggs(plan, fish, season, r, branch(key, r))
            x_sperm, sizes = rules["female_fraction"], branch(branch(key, r), BROOD_SIZES)
            eggs = (by_males * x_sperm, by_males * (1 - x_sperm), by_yy_males)
            for sperm in range(3):
                recruits[sperm] = poisson(branch(sizes, sperm), scale * eggs[sperm])
                fish.runs[node * SLOTS + m + min(sperm, 1)]["incoming"] += recruits[sperm]


@inlined
def _fertilised_eggs(plan: Plan, fish: Fish, season: int, r: int, key: Key) -> tuple[float, float]:
    """Return a run's eggs that go to males and to YY males."""
    shares, count = fish.stock[r // SLOTS]["shares"], fish.runs[r]["count"]
    paired = plan.nodes[season, r // SLOTS]["mating"] == PAIR
    by_males = by_yy_males = 0.0
    for offset in range(0, count, BLOCK):
        size = padded(min(BLOCK, count - offset))
        eggs, sired = fish.singles[1][:size], fish.singles[0][:size]
        lay_eggs(plan, fish, season, r, offset, key, eggs)
        if paired:
            of_sire(eggs, shares, 0, offset, key, sired)
            by_males += total(sired, count - offset)
            of_sire(eggs, shares, 1, offset, key, sired)
            by_yy_males += total(sired, count - offset)
        else:
            laid = total(eggs, count - offset)
            by_males += laid * shares[0]
            by_yy_males += laid * shares[1]
    return by_males, by_yy_males


@kernel
def lay_eggs(
    plan: Plan, fish: Fish, season: int, r: int, offset: int, key: Key, eggs: Column
) -> None:
    """Write the eggs of a block of females, with 0 for those that do not spawn."""
    run, rates = fish.runs[r], plan.rates[season, r]
    z, gone = fish.length[side_of(fish)][block(run, offset)], fish.gone[block(run, offset)]
    spawning = fish.singles[0]
    evaluate(plan.curves[rates["spawning"]], plan.knots, z, spawning)
    evaluate(plan.curves[rates["eggs"]], plan.knots, z, eggs)
    must_survive, stream = (
        plan.nodes[season, r // SLOTS]["spawners_must_survive"],
        branch(key, SPAWNS),
    )
    for i in range(len(z)):
        spawns = (uniform(stream, offset + i) < spawning[i]) & (
            (gone[i] == ALIVE) | (not must_survive)
        )
        eggs[i] = max(eggs[i], f32(0)) if spawns else f32(0)


@kernel
def of_sire(eggs: Column, shares: Column, sire: int, offset: int, key: Key, out: Column) -> None:
    """Write the eggs of just the females that pair with a male (0) or a YY male (1)."""
    low = shares[0] if sire else 0.0
    high, stream = low + shares[sire], branch(key, PAIRS_WITH)
    for i in range(len(eggs)):
        u = uniform(stream, offset + i)
        out[i] = eggs[i] if (low <= u) & (u < high) else f32(0)
