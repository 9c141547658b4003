"""Giving recruits their parents, when tags or genes need them. It has streams of its own."""

import math

from ibmcarp.engine.broods import is_of, list_sires
from ibmcarp.engine.columns import has_room
from ibmcarp.engine.curves import first_reaching
from ibmcarp.engine.jit import inlined, kernel
from ibmcarp.engine.layout import (
    MATING,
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
    members,
    rules_of,
    season_of,
)
from ibmcarp.engine.spawning import (
    FATHER_OF,
    MATE_OF,
    MOTHER_OF,
    choose_spawners,
    claim,
    must_be_mature,
    of_sire,
    sire_run,
)
from ibmcarp.engine.streams import branch, stream_of, uniform


def find_parents(plan: Plan, fish: Fish, output: Output) -> None:
    """Fill `parents` by node and cross, which is the order in which the recruits will lie."""
    if not fish.parents.size or not has_room(fish):
        return
    for r in range(len(fish.runs)):
        if must_be_mature(plan, fish, r):
            list_sires(plan, fish, r, fish.order[fish.runs[r]["start"] :])
    done = 0
    for node in range(len(fish.stock)):
        for cross in range(6):
            r, sperm = node * SLOTS + MOTHERS[cross // 3], cross % 3
            these = slice(done, done + fish.stock[node]["recruits"][cross // 3, sperm])
            if these.stop > done:
                _mothers(plan, fish, r, sperm, fish.parents[0][these])
                _fathers(plan, fish, r, sperm, fish.parents[0][these], fish.parents[1][these])
            done = these.stop


@kernel
def _mothers(plan: Plan, fish: Fish, r: int, sperm: int, out: Column) -> None:
    """Given their sum, Poisson broods are multinomial: each recruit's mother is drawn by her eggs."""
    run, rules = fish.runs[r], rules_of(plan, fish, r)
    if rules["each_brood"]:
        done = 0
        for place in range(run["start"], run["start"] + run["count"]):
            for k in range(fish.broods[sperm, place]):
                out[done + k] = place
            done += fish.broods[sperm, place]
        return
    cumulative, eggs, so_far = fish.cumulative[members(run)], fish.singles[1], 0.0
    for t in range(run["first_tile"], run["stop_tile"]):
        choose_spawners(plan, fish, t)
        if rules["mating"] == MATING.pair:
            of_sire(fish, fish.tiles[t], sperm // 2, eggs)
        for i in range(fish.tiles[t]["count"]):
            so_far += eggs[i]
            cumulative[fish.tiles[t]["offset"] + i] = so_far
    key = branch(branch(stream_of(fish, STREAM.spawn, r), MOTHER_OF), sperm)
    # The uniforms are drawn in falling order, so that one walk finds all the mothers.
    point, mother = so_far, len(cumulative) - 1
    for k in range(len(out)):
        point *= math.exp(math.log(uniform(key, k)) / (len(out) - k))
        while mother > 0 and cumulative[mother - 1] >= point:
            mother -= 1
        out[k] = run["start"] + mother


@kernel
def _fathers(plan: Plan, fish: Fish, r: int, sperm: int, mothers: Column, out: Column) -> None:
    node, sire, rules, streams = (
        r // SLOTS,
        sperm // 2,
        rules_of(plan, fish, r),
        stream_of(fish, STREAM.spawn, r),
    )
    first = node if rules["mates"] == NONE else 0
    reach, so_far = fish.reach[: 1 if rules["mates"] == NONE else len(fish.stock)], 0.0
    for j in range(len(reach)):
        so_far += (
            claim(plan, fish, node, first + j, sire)
            * fish.runs[sire_run(plan, fish, first + j, sire)]["sires"]
        )
        reach[j] = so_far
    by_mother, by_recruit = branch(streams, MATE_OF), branch(branch(streams, FATHER_OF), sperm)
    for k in range(len(out)):
        mother = mothers[k]
        key = (
            branch(by_mother, mother - fish.runs[r]["start"])
            if rules["mating"] == MATING.pair
            else branch(by_recruit, k)
        )
        if rules["mating"] == MATING.none:
            out[k] = NONE
        elif rules["mating"] >= MATING.monogamy:
            out[k] = _own_mate(fish, mother, node * SLOTS + SIRES[sire], key)
        else:
            out[k] = _any_mate(plan, fish, node, sire, first, reach, mother, key)


@inlined
def _own_mate(fish: Fish, female: int, r: int, key: Key) -> int:
    chosen, seen, mate = NONE, 0, fish.target[female]
    while mate != NONE:
        if is_of(fish, mate, r):
            seen += 1
            chosen = mate if uniform(key, seen) * seen < 1 else chosen
        mate = fish.target[mate]
    return chosen


@inlined
def _any_mate(
    plan: Plan, fish: Fish, node: int, sire: int, first: int, reach: Column, mother: int, key: Key
) -> int:
    """Pick a point along all the sires' weights. An outcrossing hermaphrodite skips her own."""
    rules = plan.nodes[season_of(fish), node]
    own = (
        claim(plan, fish, node, node, sire)
        if rules["hermaphrodite"] and not rules["random_selfing"]
        else 0.0
    )
    if rules["hermaphrodite"] and (uniform(key, 1) < rules["selfing"] or reach[-1] <= own):
        return mother
    x = uniform(key, 0) * (reach[-1] - own)
    if own > 0:
        run = fish.runs[node * SLOTS]
        listed = fish.order[run["start"] : run["start"] + int(run["sires"])]
        rank = (
            first_reaching(listed, mother)
            if must_be_mature(plan, fish, node * SLOTS)
            else mother - run["start"]
        )
        x += own * (x >= (reach[node - first - 1] if node > first else 0.0) + rank * own)
    j = first_reaching(reach, min(x, reach[-1]))
    r = sire_run(plan, fish, first + j, sire)
    rank = int((x - (reach[j - 1] if j else 0.0)) / claim(plan, fish, node, first + j, sire))
    place = fish.runs[r]["start"] + min(rank, int(fish.runs[r]["sires"]) - 1)
    return fish.order[place] if must_be_mature(plan, fish, r) else place
