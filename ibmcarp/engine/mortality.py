"""Natural death and harvest. Both mark fish, which are removed later."""

from numpy import float32 as f32
from numpy import int32, uint8

from ibmcarp.engine.curves import evaluate
from ibmcarp.engine.draws import fill_bits, single_uniform
from ibmcarp.engine.jit import kernel
from ibmcarp.engine.layout import (
    ALIVE,
    FATE,
    STREAM,
    Fish,
    Key,
    Output,
    Plan,
    Record,
    acts_in,
    lanes,
    padded,
    rates_of,
    tile_of,
    year_of,
)
from ibmcarp.engine.streams import branch, stream_of


def survive(plan: Plan, fish: Fish, output: Output) -> None:
    tile, t = tile_of(fish), fish.cursor[0]["tile"]
    rates, chance, extra = rates_of(plan, fish, tile["run"]), fish.singles[0], fish.singles[1]
    evaluate(plan, fish, rates["survival"], t, 0)
    for entry in plan.timed[rates["first_mortality"] : rates["stop_mortality"]]:
        if acts_in(entry, year_of(fish)):
            evaluate(plan, fish, entry["curve"], t, 1)
            subtracts, spares = rates["additive"] and not entry["spares"], entry["spares"]
            for i in range(padded(tile["count"])):
                base, rate = min(max(chance[i], f32(0)), f32(1)), min(max(extra[i], f32(0)), f32(1))
                chance[i] = base - rate if subtracts else base * (rate if spares else f32(1) - rate)
    spared = f32(rates["spared"])
    for i in range(padded(tile["count"]) if spared < 1 else 0):
        chance[i] = min(chance[i], f32(1)) * spared
    mark(fish, tile, stream_of(fish, STREAM.survive, tile["run"]), FATE.died, True)


def harvest(plan: Plan, fish: Fish, output: Output) -> None:
    tile = tile_of(fish)
    rates, key = rates_of(plan, fish, tile["run"]), stream_of(fish, STREAM.harvest, tile["run"])
    for h in range(rates["first_harvest"], rates["stop_harvest"]):
        if acts_in(plan.timed[h], year_of(fish)):
            evaluate(plan, fish, plan.timed[h]["curve"], fish.cursor[0]["tile"], 0)
            mark(fish, tile, branch(key, h - rates["first_harvest"]), FATE.harvested, False)


@kernel
def mark(fish: Fish, tile: Record, key: Key, fate: int, spared_if_below: bool) -> None:
    """Give each unmarked fish a uniform, and mark it by whether that is below `singles[0]`."""
    gone, chance, offset, count = (
        fish.gone[lanes(tile)],
        fish.singles[0],
        tile["offset"],
        tile["count"],
    )
    fill_bits(key, offset, fish.words, count)
    words, code, doomed = fish.halves, uint8(fate), int32(0)
    for i in range(len(gone)):
        hit = (single_uniform(words[i]) < chance[i]) != spared_if_below
        hit &= (int32(i) < int32(count)) & (gone[i] == ALIVE)
        gone[i] |= code * hit
        doomed = int32(doomed + hit)
    tile["doomed"] += doomed
