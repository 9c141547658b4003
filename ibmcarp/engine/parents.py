"""Giving recruits their parents. It runs only for tracked fish, on streams of its own."""

from ibmcarp.engine.jit import inlined, kernel
from ibmcarp.engine.layout import (
    BLOCK,
    MOTHERS,
    PAIR,
    SIRES,
    SLOTS,
    UNMATED,
    Column,
    Fish,
    Plan,
    Process,
    season_of,
)
from ibmcarp.engine.spawning import FATHER_OF, MATE_OF, MOTHER_OF, lay_eggs, of_sire
from ibmcarp.engine.streams import branch, stream_of, uniform


@kernel
def assign_parents(plan: Plan, fish: Fish, node: int, m: int, sperm: int, recruits: Column) -> None:
    """Fill in the tags of one cross's recruits.

    Given their sum, Poisson broods are multinomial: each recruit's mother is drawn by her eggs.
    """
    season, key = season_of(fish), stream_of(fish, Process.SPAWN)
    r, sire = node * SLOTS + MOTHERS[m], sperm // 2
    key, mating = branch(key, r), plan.nodes[season, node]["mating"]
    mothers, fathers = fish.runs[r], fish.runs[node * SLOTS + SIRES[sire]]
    cumulative, eggs_so_far = fish.cumulative[: mothers["count"]], 0.0
    for offset in range(0, mothers["count"], BLOCK):
        eggs = fish.singles[1]
        lay_eggs(plan, fish, season, r, offset, key, eggs)
        if mating == PAIR:
            of_sire(eggs, fish.stock[node]["shares"], sire, offset, key, eggs)
        for i in range(min(BLOCK, mothers["count"] - offset)):
            eggs_so_far += eggs[i]
            cumulative[offset + i] = eggs_so_far

    tags = fish.tags[fish.cursor[0]["side"]]
    mother_of, father_of = (
        branch(branch(key, MOTHER_OF), sperm),
        branch(branch(key, FATHER_OF), sperm),
    )
    for i in range(len(recruits)):
        mother = _first_reaching(cumulative, uniform(mother_of, i) * eggs_so_far)
        recruits[i]["mother_id"] = tags[mothers["start"] + mother]["fish_id"]
        if mating != UNMATED:
            u = uniform(branch(key, MATE_OF), mother) if mating == PAIR else uniform(father_of, i)
            father = min(int(u * fathers["count"]), fathers["count"] - 1)
            recruits[i]["father_id"] = tags[fathers["start"] + father]["fish_id"]


@inlined
def _first_reaching(cumulative: Column, value: float) -> int:
    low, span = 0, len(cumulative)
    while span > 1:
        half = span >> 1
        low += half if cumulative[low + half - 1] < value else 0
        span -= half
    return low
