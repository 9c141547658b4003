"""Growth, and what becomes of a fish that would leave the length range."""

from numpy import float32 as f32

from ibmcarp.engine.draws import fill_normal, truncated_normal
from ibmcarp.engine.jit import kernel
from ibmcarp.engine.layout import (
    BLOCK,
    EVICTED,
    Column,
    Fish,
    Key,
    Output,
    Plan,
    Process,
    Record,
    padded,
    season_of,
    side_of,
)
from ibmcarp.engine.streams import branch, stream_of


def grow(plan: Plan, fish: Fish, output: Output) -> None:
    """Grow every fish but the season's recruits, and mark those that are evicted."""
    season, key = season_of(fish), stream_of(fish, Process.GROW)
    for r in range(len(fish.runs)):
        run = fish.runs[r]
        if run["count"] > run["newborn"]:
            rates, limits = plan.rates[season, r], plan.limits[0]
            _grow_run(
                run,
                rates,
                limits,
                fish.length[side_of(fish)],
                fish.gone,
                fish.singles[0],
                branch(key, r),
            )


@kernel
def _grow_run(
    run: Record,
    rates: Record,
    limits: Record,
    length: Column,
    gone: Column,
    noise: Column,
    key: Key,
) -> None:
    rate, asymptote, sd = (
        f32(rates["growth_rate"]),
        f32(rates["asymptote"]),
        f32(rates["growth_sd"]),
    )
    shortest, longest = f32(limits["shortest"]), f32(limits["longest"])
    growing = run["count"] - run["newborn"]
    for offset in range(0, growing, BLOCK):
        start, count = run["start"] + offset, min(BLOCK, growing - offset)
        z, outside = length[start : start + padded(count)], 0
        fill_normal(branch(key, 0), offset, noise, count)
        for i in range(len(z)):
            grown = z[i] + rate * (asymptote - z[i]) + sd * noise[i]
            inside, real = (grown >= shortest) & (grown <= longest), i < count
            noise[i] = grown
            z[i] = grown if inside & real else z[i]
            outside += real > inside
        for i in range(count if outside else 0):
            if shortest <= noise[i] <= longest:
                continue
            if limits["truncate"]:
                mean = z[i] + rates["growth_rate"] * (rates["asymptote"] - z[i])
                stream, low, high = (
                    branch(branch(key, 1), offset + i),
                    limits["shortest"],
                    limits["longest"],
                )
                z[i] = truncated_normal(stream, mean, rates["growth_sd"], low, high)
            else:
                gone[start + i] = EVICTED
                run["doomed"] += 1
