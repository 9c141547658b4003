"""Broods that are drawn female by female: those that are not Poisson, and those of exclusive mates.

Under monogamy and polyandry, `target` links each female to her first mate, and each male to her next.
"""

from ibmcarp.engine.draws import binomial, gamma, poisson, standard_normal
from ibmcarp.engine.jit import inlined, kernel
from ibmcarp.engine.layout import (
    BROOD,
    MATING,
    MATURE,
    MOTHERS,
    NONE,
    SIRES,
    SLOTS,
    STREAM,
    Column,
    Fish,
    Key,
    Output,
    Plan,
    Record,
    egg_factor,
    rates_of,
    rules_of,
    season_of,
    side_of,
    tile_of,
)
from ibmcarp.engine.spawning import EACH, choose_spawners, egg_chance, lays_eggs, must_be_mature
from ibmcarp.engine.streams import branch, stream_of, uniform

_MOST_EGGS = 1e15
_MOST_RECRUITS = 2**31 - 1  # more than the greatest limit on fish, so the run stops first


def pair_up(plan: Plan, fish: Fish, output: Output) -> None:
    """Monogamy pairs at random until one sex runs out. Polyandry gives each male to one spawner."""
    for node in range(len(fish.stock)):
        mating, key = (
            plan.nodes[season_of(fish), node]["mating"],
            stream_of(fish, STREAM.pair, node),
        )
        if mating < MATING.monogamy:
            continue
        order = fish.order[fish.runs[node * SLOTS]["start"] :]
        females = _list_spawners(plan, fish, node, order)
        starts, left, weights, listed = (
            fish.doubles[0][:3],
            fish.doubles[0][3:6],
            fish.doubles[0][6:9],
            females,
        )
        for sire in range(3):
            r = node * SLOTS + SIRES[sire]
            weights[sire], starts[sire] = rates_of(plan, fish, r)["mating_weight"], listed
            left[sire] = list_sires(plan, fish, r, order[listed:]) if weights[sire] > 0 else 0
            listed += int(left[sire])
        if mating == MATING.polyandry:
            for k in range(females, listed if females else 0):
                female = order[int(uniform(key, k) * females)]
                fish.target[order[k]], fish.target[female] = fish.target[female], order[k]
            continue
        for k in range(min(females, listed - females)):
            pick = k + int(uniform(key, 3 * k) * (females - k))
            female, order[pick] = order[pick], order[k]
            a, b, c = weights[0] * left[0], weights[1] * left[1], weights[2] * left[2]
            x = uniform(key, 3 * k + 1) * (a + b + c)
            sire = 2 if x >= a + b and c > 0 else 1 if x >= a and b > 0 else 0
            pick = int(starts[sire]) + int(uniform(key, 3 * k + 2) * left[sire])
            left[sire] -= 1
            fish.target[female], fish.target[order[pick]] = order[pick], NONE
            order[pick] = order[int(starts[sire] + left[sire])]


@kernel
def _list_spawners(plan: Plan, fish: Fish, node: int, out: Column) -> int:
    listed = 0
    for m in range(2):
        run = fish.runs[node * SLOTS + MOTHERS[m]]
        for t in range(run["first_tile"], run["stop_tile"]):
            choose_spawners(plan, fish, t)
            for i in range(fish.tiles[t]["count"]):
                fish.target[fish.tiles[t]["start"] + i] = NONE
                if fish.singles[1, i] > 0:
                    out[listed] = fish.tiles[t]["start"] + i
                    listed += 1
    return listed


@kernel
def list_sires(plan: Plan, fish: Fish, r: int, out: Column) -> int:
    """Write the places of a run's fish that can sire, and return how many."""
    run, listed, anyone = fish.runs[r], 0, not must_be_mature(plan, fish, r)
    for i in range(run["start"], run["start"] + run["count"]):
        if anyone or fish.traits[side_of(fish), i] & MATURE:
            out[listed] = i
            listed += 1
    return listed


@inlined
def is_of(fish: Fish, place: int, r: int) -> bool:
    return fish.runs[r]["start"] <= place < fish.runs[r]["start"] + fish.runs[r]["count"]


def lay_each(plan: Plan, fish: Fish, output: Output) -> None:
    """Draw each female's recruits by sperm, and sum them into the tile's a, b and c."""
    tile, r = tile_of(fish), tile_of(fish)["run"]
    tile["a"] = tile["b"] = tile["c"] = 0.0
    if not lays_eggs(r):
        return
    rates, x_sperm, chance = (
        rates_of(plan, fish, r),
        rules_of(plan, fish, r)["female_fraction"],
        egg_chance(plan, fish, output, r),
    )
    choose_spawners(plan, fish, fish.cursor[0]["tile"])
    key = branch(stream_of(fish, STREAM.spawn, r), EACH)
    for i in range(tile["count"]):
        place, mean, own = (
            tile["start"] + i,
            fish.singles[1, i] * egg_factor(rates),
            branch(key, tile["offset"] + i),
        )
        recruits = daughters = of_yy = 0
        if mean > 0:
            males, yy_males = _sires_of(plan, fish, r, place, branch(own, 0))
            recruits = _recruits(
                rates, min(mean, _MOST_EGGS), chance, males + yy_males, branch(own, 1)
            )
        if recruits:
            of_yy = binomial(branch(own, 2), recruits, yy_males / (males + yy_males))
            daughters = binomial(branch(own, 3), recruits - of_yy, x_sperm)
        sons = recruits - of_yy - daughters
        fish.broods[0, place], fish.broods[1, place], fish.broods[2, place] = daughters, sons, of_yy
        tile["a"], tile["b"], tile["c"] = tile["a"] + daughters, tile["b"] + sons, tile["c"] + of_yy


@kernel
def _sires_of(plan: Plan, fish: Fish, r: int, female: int, key: Key) -> tuple[float, float]:
    """Return the shares of a female's eggs that males and YY males fertilise."""
    node, mating = r // SLOTS, rules_of(plan, fish, r)["mating"]
    shares = fish.stock[node]["shares"]
    if mating == MATING.pair:
        u = uniform(key, 0)
        return 1.0 * (u < shares[0]), 1.0 * (shares[0] <= u < shares[0] + shares[1])
    if mating < MATING.monogamy:
        return shares[0], shares[1]
    males = yy_males = every = 0.0
    mate = fish.target[female]
    while mate != NONE:
        for sire in range(3):
            weight = rates_of(plan, fish, node * SLOTS + SIRES[sire])["mating_weight"] * is_of(
                fish, mate, node * SLOTS + SIRES[sire]
            )
            males, yy_males, every = (
                males + weight * (sire == 0),
                yy_males + weight * (sire == 1),
                every + weight,
            )
        mate = fish.target[mate]
    return (males / every, yy_males / every) if every > 0 else (0.0, 0.0)


@kernel
def _recruits(rates: Record, mean: float, chance: float, fertilised: float, key: Key) -> int:
    """Draw a female's eggs, and those of them that become recruits."""
    law, spread = rates["brood"], rates["brood_spread"]
    if law == BROOD.poisson or law == BROOD.negative_binomial:
        mean *= 1.0 if law == BROOD.poisson else gamma(branch(key, 0), spread) / spread
        return min(poisson(branch(key, 1), mean * chance * fertilised), _MOST_RECRUITS)
    if law == BROOD.uniform:
        mean *= 2 * uniform(branch(key, 0), 0)
    elif law == BROOD.normal:
        mean *= min(max(1 + spread * standard_normal(branch(key, 0), 0), 0.0), 2.0)
    eggs = int(mean + uniform(branch(key, 1), 0))  # Rounding at random keeps the mean.
    return min(binomial(branch(key, 2), eggs, min(chance, 1.0) * fertilised), _MOST_RECRUITS)
