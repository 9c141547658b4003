"""New fish: recruits, releases and the initial population."""

import math

from numpy import float32 as f32

from ibmcarp.engine import maths
from ibmcarp.engine.columns import copy_living, has_room, switch_sides
from ibmcarp.engine.draws import fill_normal, truncated_normal
from ibmcarp.engine.jit import kernel
from ibmcarp.engine.layout import (
    BLOCK,
    BORN,
    INITIAL,
    NONE,
    SLOTS,
    Column,
    Fish,
    Key,
    Output,
    Plan,
    Process,
    Record,
    acts_in,
    padded,
    season_of,
)
from ibmcarp.engine.parents import assign_parents
from ibmcarp.engine.streams import branch, stream_of, uniform


def recruit(plan: Plan, fish: Fish, output: Output) -> None:
    """Remove the fish that died, and add the recruits, while their parents are still in place."""
    season, key = season_of(fish), stream_of(fish, Process.RECRUIT)
    cursor = fish.cursor[0]
    if not has_room(cursor, fish.runs):
        return
    copy_living(fish, output)
    for node in range(len(fish.stock)):
        counts = fish.stock[node]["recruits"]
        for cross in range(6):
            m, sperm = cross // 3, cross % 3
            if counts[m, sperm]:
                r = node * SLOTS + m + min(sperm, 1)
                law = plan.laws[plan.nodes[season, node]["recruit_length"]]
                stream = branch(branch(key, node), cross)
                added = _add(plan, fish, r, counts[m, sperm], law, stream)
                _label(fish, added, r, BORN, 0, 0)
                if cursor["tracked"]:
                    tags = fish.tags[1 - cursor["side"]][added]
                    assign_parents(plan, fish, node, m, sperm, tags)
                counts[m, sperm] = 0
    for run in fish.runs:
        run["newborn"] = run["incoming"]
    switch_sides(cursor, fish.runs, fish.gone)


def release(plan: Plan, fish: Fish, output: Output) -> None:
    """Add the season's releases. The initial fish are the releases of year -1."""
    season, key = season_of(fish), stream_of(fish, Process.RELEASE)
    cursor, released = fish.cursor[0], False
    for run in fish.runs:
        run["incoming"] = 0
    for stocking in plan.stockings:
        if stocking["season"] == season and acts_in(stocking, cursor["year"]):
            fish.runs[stocking["run"]]["incoming"] += stocking["count"]
            released = True
    if not released or not has_room(cursor, fish.runs):
        return
    copy_living(fish, output)
    for s in range(len(plan.stockings)):
        new = plan.stockings[s]
        if new["season"] == season and acts_in(new, cursor["year"]):
            law, stream = plan.laws[new["law"]], branch(key, s)
            added = _add(plan, fish, new["run"], new["count"], law, stream)
            _label(fish, added, new["run"], new["origin"], new["age"], new["traits"])
    switch_sides(cursor, fish.runs, fish.gone)


@kernel
def _add(plan: Plan, fish: Fish, r: int, count: int, law: Record, key: Key) -> slice:
    """Write new fish into a run's room on the other side, and return where they are."""
    cursor, start = fish.cursor[0], fish.runs[r]["next"]
    fish.runs[r]["next"] += count
    out = fish.length[1 - cursor["side"]][start : start + count]
    if law["stop"]:
        _sampled_lengths(plan.bins[law["first"] : law["stop"]], plan.limits[0], key, out)
    else:
        draw_lengths(law, plan.limits[0], key, fish.singles[0], out)
    return slice(start, start + count)


@kernel
def _label(fish: Fish, added: slice, r: int, origin: int, age: int, traits: int) -> None:
    """Fill in the optional columns. One that is off is empty, and so is any slice of it."""
    cursor = fish.cursor[0]
    column = fish.traits[1 - cursor["side"]][added]
    for i in range(len(column)):
        column[i] = traits
    for tag in fish.tags[1 - cursor["side"]][added]:
        tag["fish_id"], tag["mother_id"], tag["father_id"] = cursor["next_id"], NONE, NONE
        tag["replicate"], tag["origin"] = cursor["replicate"], origin
        tag["natal_node"], tag["group"] = r // SLOTS, r % SLOTS
        tag["first_year"] = cursor["year"] + 1
        tag["birth_year"] = (0 if origin == INITIAL else cursor["year"]) - age
        cursor["next_id"] += 1


@kernel
def draw_lengths(law: Record, limits: Record, key: Key, scratch: Column, out: Column) -> None:
    """Fill `out` from a length law. A first draw out of range gives way to a conditioned one."""
    mean, sd, logarithmic = f32(law["mean"]), f32(law["sd"]), law["logarithmic"]
    shortest, longest = f32(limits["shortest"]), f32(limits["longest"])
    for offset in range(0, len(out), BLOCK):
        block = out[offset : offset + BLOCK]
        drawn, outside = scratch[: padded(len(block))], 0
        fill_normal(branch(key, 0), offset, scratch, len(block))
        for i in range(len(drawn)):
            z = mean + sd * drawn[i]
            drawn[i] = z = maths.exp(z) if logarithmic else z
            outside += (z < shortest) | (z > longest)
        for i in range(len(block)):
            block[i] = drawn[i]
        for i in range(len(block) if outside else 0):
            if not shortest <= block[i] <= longest:
                stream = branch(branch(key, 1), offset + i)
                x = truncated_normal(stream, law["mean"], law["sd"], law["low"], law["high"])
                block[i] = min(max(math.exp(x) if logarithmic else x, shortest), longest)


@kernel
def _sampled_lengths(bins: Column, limits: Record, key: Key, out: Column) -> None:
    done = 0
    for span in bins:
        for i in range(done, done + span["count"]):
            z = span["low"] + (span["high"] - span["low"]) * uniform(key, i)
            out[i] = min(max(z, limits["shortest"]), limits["longest"])
        done += span["count"]
