"""Taking stock of each node, and drawing its number of recruits.

Independent Poisson broods sum to a Poisson count, so one draw for each kind of cross is exact.
Other broods are in `broods`.
"""

import math

from numpy import float32 as f32

from ibmcarp.engine.curves import evaluate, total
from ibmcarp.engine.draws import fill_bits, poisson, single_uniform
from ibmcarp.engine.jit import inlined, kernel
from ibmcarp.engine.layout import (
    ALIVE,
    DENSITY,
    ENTRY,
    FATE,
    FEMALE,
    MATING,
    MATURE,
    MOTHERS,
    NONE,
    SEARCH,
    SIRES,
    SLOTS,
    STERILE_FEMALE,
    STREAM,
    YY_FEMALE,
    Column,
    Fish,
    Output,
    Plan,
    Record,
    draw_of,
    egg_factor,
    lanes,
    members,
    padded,
    rates_of,
    rules_of,
    season_of,
    side_of,
    tile_of,
)
from ibmcarp.engine.mortality import mark
from ibmcarp.engine.streams import branch, stream_of, uniform

# The streams of a run of mothers.
SPAWNS, PAIRS_WITH, BROOD_SIZES, MOTHER_OF, FATHER_OF, MATE_OF, EACH = range(7)


@inlined
def lays_eggs(run: int) -> bool:
    return run % SLOTS == FEMALE or run % SLOTS == YY_FEMALE


@inlined
def sire_run(plan: Plan, fish: Fish, node: int, sire: int) -> int:
    """Return the run of a node's males (0), YY males (1) or sterile males (2)."""
    return node * SLOTS + (
        FEMALE if sire == 0 and plan.nodes[season_of(fish), node]["hermaphrodite"] else SIRES[sire]
    )


@inlined
def must_be_mature(plan: Plan, fish: Fish, run: int) -> bool:
    """Say whether only the mature fish of a run can sire."""
    return rules_of(plan, fish, run)["mature_sires"] and rates_of(plan, fish, run)["matures"]


@kernel
def only_mature(plan: Plan, fish: Fish, tile: Record, values: Column) -> None:
    traits = fish.traits[side_of(fish)][lanes(tile)]
    for i in range(len(traits) if rates_of(plan, fish, tile["run"])["matures"] else 0):
        values[i] = values[i] if traits[i] & MATURE else f32(0)


def weigh_crowding(plan: Plan, fish: Fish, output: Output) -> None:
    """Note what a tile adds to its node's crowding."""
    tile, t, chance, eggs = tile_of(fish), fish.cursor[0]["tile"], fish.singles[0], fish.singles[1]
    rates, rules = rates_of(plan, fish, tile["run"]), rules_of(plan, fish, tile["run"])
    tile["a"] = 0.0
    if rules["density"] != DENSITY.none and rules["on_biomass"]:
        evaluate(plan, fish, rates["weight"], t, 0)
        tile["a"] = total(chance, tile["count"])
    elif rules["density"] != DENSITY.none and lays_eggs(tile["run"]):
        evaluate(plan, fish, rates["spawning"], t, 0)
        evaluate(plan, fish, rates["eggs"], t, 1)
        only_mature(plan, fish, tile, chance)
        for i in range(padded(tile["count"])):
            eggs[i] = max(eggs[i], f32(0)) * min(chance[i], f32(1))
        tile["a"] = rates["egg_survival"] * egg_factor(rates) * total(eggs, tile["count"])


def take_stock(plan: Plan, fish: Fish, output: Output) -> None:
    """Note each node's density effect, and each male group's share of the matings."""
    for r in range(len(fish.runs)):
        run = fish.runs[r]
        run["sires"] = run["count"]
        if run["count"] and must_be_mature(plan, fish, r):
            run["sires"] = 0
            for traits in fish.traits[side_of(fish)][members(run)]:
                run["sires"] += traits & MATURE != 0
    for node in range(len(fish.stock)):
        rules, stock, crowding = plan.nodes[season_of(fish), node], fish.stock[node], 0.0
        stock["density"] = 1.0
        if rules["density"] != DENSITY.none:
            for tile in fish.tiles[
                fish.runs[node * SLOTS]["first_tile"] : fish.runs[node * SLOTS + STERILE_FEMALE][
                    "stop_tile"
                ]
            ]:
                crowding += tile["a"]
            pressure, saturates = rules["b"] * crowding, rules["density"] == DENSITY.beverton_holt
            stock["density"] = rules["a"] * (
                1 / (1 + pressure) if saturates else math.exp(-pressure)
            )
        _share_out(plan, fish, node)


@inlined
def claim(plan: Plan, fish: Fish, node: int, source: int, sire: int) -> float:
    """Return the weight, for a node's females, of one sire in the node `source`."""
    mates = plan.nodes[season_of(fish), node]["mates"]
    reach = 1.0 if mates == NONE else plan.matrices[mates, node, source]
    return reach * rates_of(plan, fish, sire_run(plan, fish, source, sire))["mating_weight"]


@inlined
def _share_out(plan: Plan, fish: Fish, node: int) -> None:
    rules, stock, claims = plan.nodes[season_of(fish), node], fish.stock[node], 0.0
    shares, local = stock["shares"], rules["mates"] == NONE
    for sire in range(3):
        shares[sire] = 0
        for source in range(node if local else 0, node + 1 if local else len(fish.stock)):
            shares[sire] += (
                claim(plan, fish, node, source, sire)
                * fish.runs[sire_run(plan, fish, source, sire)]["sires"]
            )
        claims += shares[sire]
    stock["found"] = 1.0
    if rules["search"] != SEARCH.none:
        rate = rules["search_rate"]
        stock["found"] = (
            claims / (rate + claims)
            if rules["search"] == SEARCH.hyperbolic
            else -math.expm1(-rate * claims)
        )
    for sire in range(3):
        shares[sire] = shares[sire] / claims if claims > 0 else 0.0
    if rules["mating"] == MATING.none:
        shares[0], shares[1], shares[2] = 1.0, 0.0, 0.0
    elif rules["hermaphrodite"]:
        alone = claims <= claim(plan, fish, node, node, 0) * (not rules["random_selfing"])
        shares[0] = rules["selfing"] if alone else 1.0


@kernel
def choose_spawners(plan: Plan, fish: Fish, t: int) -> None:
    """Write 1 in `singles[0]` for each female that spawns, and her eggs in `singles[1]`.

    A spawner that finds no mate has no eggs.
    """
    tile, chance, eggs = fish.tiles[t], fish.singles[0], fish.singles[1]
    r, offset, gone = tile["run"], tile["offset"], fish.gone[lanes(tile)]
    evaluate(plan, fish, rates_of(plan, fish, r)["spawning"], t, 0)
    evaluate(plan, fish, rates_of(plan, fish, r)["eggs"], t, 1)
    only_mature(plan, fish, tile, chance)
    even_dead, found = (
        not rules_of(plan, fish, r)["spawners_must_survive"],
        f32(fish.stock[r // SLOTS]["found"]),
    )
    words = fish.halves
    fill_bits(branch(stream_of(fish, STREAM.spawn, r), SPAWNS), offset, fish.words, len(gone))
    for i in range(len(gone)):
        p, laid = min(chance[i], f32(1)), max(eggs[i], f32(0))
        u, able = single_uniform(words[i]), (gone[i] == ALIVE) | even_dead
        eggs[i] = laid * f32(able & (u < p * found))
        chance[i] = f32(able & (u < p))


@kernel
def of_sire(fish: Fish, tile: Record, sire: int, out: Column) -> None:
    """Write the eggs of just the females that pair with a male (0) or a YY male (1)."""
    shares, eggs, offset = (
        fish.stock[tile["run"] // SLOTS]["shares"],
        fish.singles[1],
        tile["offset"],
    )
    low = shares[0] if sire else 0.0
    high, key = low + shares[sire], branch(stream_of(fish, STREAM.spawn, tile["run"]), PAIRS_WITH)
    for i in range(padded(tile["count"])):
        u = uniform(key, offset + i)
        out[i] = eggs[i] * f32((low <= u) & (u < high))


def lay(plan: Plan, fish: Fish, output: Output) -> None:
    """Note a tile's eggs that go to males (a) and to YY males (b)."""
    tile = tile_of(fish)
    tile["a"] = tile["b"] = 0.0
    if not lays_eggs(tile["run"]) or rates_of(plan, fish, tile["run"])["barren"]:
        return
    choose_spawners(plan, fish, fish.cursor[0]["tile"])
    if rules_of(plan, fish, tile["run"])["mating"] == MATING.pair:
        for sire in range(2):
            of_sire(fish, tile, sire, fish.singles[0])
            tile["a"], tile["b"] = tile["b"], total(fish.singles[0], tile["count"])
    else:
        eggs, shares = (
            total(fish.singles[1], tile["count"]),
            fish.stock[tile["run"] // SLOTS]["shares"],
        )
        tile["a"], tile["b"] = eggs * shares[0], eggs * shares[1]


@inlined
def egg_chance(plan: Plan, fish: Fish, output: Output, run: int) -> float:
    """Return a fertilised egg's expected recruits."""
    environment = draw_of(fish, output, 0)
    return (
        rates_of(plan, fish, run)["egg_survival"]
        * fish.stock[run // SLOTS]["density"]
        * environment
    )


def spawn(plan: Plan, fish: Fish, output: Output) -> None:
    """Find the recruits of each cross, and ask for room for them."""
    fish.cursor[0]["arriving"] = ENTRY.born
    for node in range(len(fish.stock)):
        for m in range(2):
            r, recruits, a, b, c = (
                node * SLOTS + MOTHERS[m],
                fish.stock[node]["recruits"][m],
                0.0,
                0.0,
                0.0,
            )
            for tile in fish.tiles[fish.runs[r]["first_tile"] : fish.runs[r]["stop_tile"]]:
                a, b, c = a + tile["a"], b + tile["b"], c + tile["c"]
            x_sperm, key = (
                rules_of(plan, fish, r)["female_fraction"],
                branch(stream_of(fish, STREAM.spawn, r), BROOD_SIZES),
            )
            scale = egg_chance(plan, fish, output, r) * egg_factor(rates_of(plan, fish, r))
            for sperm in range(3):
                if rules_of(plan, fish, r)["each_brood"]:
                    recruits[sperm] = min((a, b, c)[sperm], 1e15)
                else:
                    eggs = (a * x_sperm, a * (1 - x_sperm), b)[sperm]
                    recruits[sperm] = poisson(branch(key, sperm), scale * eggs) if eggs > 0 else 0
                fish.runs[node * SLOTS + m + min(sperm, 1)]["incoming"] += recruits[sperm]


def spend(plan: Plan, fish: Fish, output: Output) -> None:
    """Mark the fish that die from spawning: of the females that spawned, and of mature males."""
    tile, t, chance, survival = (
        tile_of(fish),
        fish.cursor[0]["tile"],
        fish.singles[0],
        fish.singles[1],
    )
    if tile["run"] % SLOTS == STERILE_FEMALE:
        return
    if lays_eggs(tile["run"]):
        choose_spawners(plan, fish, t)
    else:
        for i in range(padded(tile["count"])):
            chance[i] = 1
        only_mature(plan, fish, tile, chance)
    evaluate(plan, fish, rates_of(plan, fish, tile["run"])["after_spawning"], t, 1)
    for i in range(padded(tile["count"])):
        chance[i] *= f32(1) - survival[i]
    mark(fish, tile, stream_of(fish, STREAM.spend, tile["run"]), FATE.spent, False)
