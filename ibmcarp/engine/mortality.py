"""Natural death and harvest. Both mark fish, which are removed later."""

from ibmcarp.engine.curves import evaluate
from ibmcarp.engine.jit import kernel
from ibmcarp.engine.layout import (
    ALIVE,
    BLOCK,
    DIED,
    HARVESTED,
    Column,
    Fish,
    Key,
    Output,
    Plan,
    Process,
    Record,
    acts_in,
    block,
    season_of,
    side_of,
)
from ibmcarp.engine.streams import branch, stream_of, uniform


def survive(plan: Plan, fish: Fish, output: Output) -> None:
    season, key = season_of(fish), stream_of(fish, Process.SURVIVE)
    for r in range(len(fish.runs)):
        if fish.runs[r]["count"]:
            curve = plan.curves[plan.rates[season, r]["survival"]]
            _mark(curve, plan.knots, fish, fish.runs[r], branch(key, r), DIED)


def harvest(plan: Plan, fish: Fish, output: Output) -> None:
    season, key = season_of(fish), stream_of(fish, Process.HARVEST)
    year = fish.cursor[0]["year"]
    for r in range(len(fish.runs)):
        rates = plan.rates[season, r]
        harvests = plan.timed_curves[rates["first_harvest"] : rates["stop_harvest"]]
        for h in range(len(harvests)):
            if acts_in(harvests[h], year):
                curve, stream = plan.curves[harvests[h]["curve"]], branch(branch(key, r), h)
                _mark(curve, plan.knots, fish, fish.runs[r], stream, HARVESTED)


@kernel
def _mark(curve: Record, knots: Column, fish: Fish, run: Record, key: Key, fate: int) -> None:
    """Give each fish a uniform, and mark it if that is above survival, or below a harvest rate."""
    chance, doomed = fish.singles[0], 0
    for offset in range(0, run["count"], BLOCK):
        gone, left = fish.gone[block(run, offset)], run["count"] - offset
        evaluate(curve, knots, fish.length[side_of(fish)][block(run, offset)], chance)
        for i in range(len(gone)):
            hit = (uniform(key, offset + i) < chance[i]) != (fate == DIED)
            hit &= (i < left) & (gone[i] == ALIVE)
            gone[i] |= fate * hit
            doomed += hit
    run["doomed"] += doomed
