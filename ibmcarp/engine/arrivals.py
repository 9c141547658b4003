"""New fish: recruits, releases and the initial population, which is the release of year -1."""

import math

import numpy as np
from numpy import float32 as f32

from ibmcarp.engine import maths
from ibmcarp.engine.columns import first_newborn
from ibmcarp.engine.draws import fill_normal, truncated_normal
from ibmcarp.engine.jit import inlined, kernel
from ibmcarp.engine.layout import (
    AGE_BITS,
    BLOCK,
    ENTRY,
    HOME_SHIFT,
    SLOTS,
    STREAM,
    Column,
    Fish,
    Key,
    Output,
    Plan,
    Record,
    acts_in,
    members,
    padded,
    rules_of,
    season_of,
    side_of,
    tile_of,
    year_of,
)
from ibmcarp.engine.streams import branch, stream_of, uniform


def recruit(plan: Plan, fish: Fish, output: Output) -> None:
    """Give the tile's recruits their lengths. Each BLOCK of a run has a stream, whatever the tiles."""
    tile = tile_of(fish)
    r, first = tile["run"], first_newborn(fish, tile)
    if first < tile["count"]:
        law = plan.laws[rules_of(plan, fish, r)["recruit_length"]]
        block = tile["offset"] - tile["offset"] % BLOCK
        key = branch(stream_of(fish, STREAM.recruit, r), block)
        older = fish.runs[r]["count"] - fish.runs[r]["newborn"]
        drawn_before = tile["offset"] + first - max(block, older)
        lengths = fish.length[side_of(fish)][members(tile)][first:]
        _draw_lengths(law, plan.limits[0], key, drawn_before, fish.singles[0], lengths)
        _fill(fish.traits[side_of(fish)][members(tile)][first:], r // SLOTS << HOME_SHIFT)


@inlined
def released_now(fish: Fish, stocking: Record) -> int:
    acts = stocking["season"] == season_of(fish) and acts_in(stocking, year_of(fish))
    return int(np.rint(min(stocking["count"], 1e15))) if acts else 0


def order_releases(plan: Plan, fish: Fish, output: Output) -> None:
    fish.cursor[0]["arriving"] = ENTRY.released
    for stocking in plan.stockings:
        run = fish.runs[stocking["run"]]
        run["incoming"] = min(run["incoming"] + released_now(fish, stocking), 2**60)


@inlined
def rewind(fish: Fish) -> None:
    """Put each run's `next` at its first new fish."""
    for run in fish.runs:
        run["next"] = run["start"] + run["count"] - run["newborn"]


@inlined
def next_released(fish: Fish, stocking: Record) -> slice:
    """After `rewind`, return where each stocking's fish lie, in the plan's order."""
    run, count = fish.runs[stocking["run"]], released_now(fish, stocking)
    run["next"] += count
    return slice(run["next"] - count, run["next"])


def release(plan: Plan, fish: Fish, output: Output) -> None:
    if fish.cursor[0]["idle"]:
        return
    rewind(fish)
    for s in range(len(plan.stockings)):
        stocking, limits, key = (
            plan.stockings[s],
            plan.limits[0],
            stream_of(fish, STREAM.release, s),
        )
        new, law = next_released(fish, stocking), plan.laws[stocking["law"]]
        out = fish.length[side_of(fish)][new]
        if law["stop"] and len(out):
            _sampled_lengths(plan.bins[law["first"] : law["stop"]], limits, key, out)
        for offset in range(0, 0 if law["stop"] else len(out), BLOCK):
            _draw_lengths(
                law, limits, branch(key, offset), 0, fish.singles[0], out[offset : offset + BLOCK]
            )
        age = min(stocking["age"], limits["plus_age"]) & AGE_BITS
        _fill(
            fish.traits[side_of(fish)][new],
            stocking["traits"] | age | stocking["run"] // SLOTS << HOME_SHIFT,
        )


@inlined
def _fill(column: Column, value: int) -> None:
    for i in range(len(column)):
        column[i] = value


@kernel
def _draw_lengths(
    law: Record, limits: Record, key: Key, skipped: int, scratch: Column, out: Column
) -> None:
    """Fill `out` with a stream's lengths, after the `skipped` ones. Together they are at most BLOCK.

    A first draw out of range gives way to a conditioned one.
    """
    logarithmic, low, high = law["logarithmic"], limits["shortest"], limits["longest"]
    centre = math.log(law["centre"]) if logarithmic else law["centre"]
    mean, sd, shortest, longest = f32(centre), f32(law["sd"]), f32(low), f32(high)
    drawn, outside = scratch[: padded(skipped + len(out))], np.int32(0)
    fill_normal(branch(key, 0), 0, scratch, skipped + len(out))
    for i in range(len(drawn)):
        z = mean + sd * drawn[i]
        drawn[i] = z = maths.exp(z) if logarithmic else z
        outside = np.int32(outside + ((z < shortest) | (z > longest)))
    wanted = drawn[skipped:]
    for i in range(len(out)):
        out[i] = wanted[i]
    if logarithmic and outside:
        low, high = math.log(low) if low > 0 else -math.inf, math.log(high)
    for i in range(len(out) if outside else 0):
        if not shortest <= out[i] <= longest:
            x = truncated_normal(branch(branch(key, 1), skipped + i), centre, law["sd"], low, high)
            out[i] = min(max(math.exp(x) if logarithmic else x, shortest), longest)


@kernel
def _sampled_lengths(bins: Column, limits: Record, key: Key, out: Column) -> None:
    done = 0
    for span in bins:
        for i in range(done, done + span["count"]):
            z = span["low"] + (span["high"] - span["low"]) * uniform(key, i)
            out[i] = min(max(z, limits["shortest"]), limits["longest"])
        done += span["count"]
