"""Growth, ageing and maturing, and what becomes of a fish that would leave the length range."""

import math

from numpy import float32 as f32
from numpy import int32

from ibmcarp.engine.columns import first_newborn
from ibmcarp.engine.curves import evaluate
from ibmcarp.engine.draws import fill_normal, truncated_normal
from ibmcarp.engine.jit import inlined, kernel
from ibmcarp.engine.layout import (
    AGE_BITS,
    FATE,
    GENOTYPE_SHIFT,
    GROWS,
    MATURE,
    NONE,
    STREAM,
    Fish,
    Output,
    Plan,
    Record,
    lanes,
    padded,
    rates_of,
    side_of,
    tile_of,
    year_of,
)
from ibmcarp.engine.streams import branch, stream_of, uniform


@inlined
def _rate(growth: Record) -> float:
    return (
        -math.expm1(-growth["rate"]) if growth["form"] == GROWS.von_bertalanffy else growth["rate"]
    )


def grow(plan: Plan, fish: Fish, output: Output) -> None:
    """Grow every fish but the season's recruits, toward an asymptote."""
    tile, mean, sd = tile_of(fish), fish.singles[1], fish.singles[2]
    growth, z = (
        plan.growths[rates_of(plan, fish, tile["run"])["growth"]],
        fish.length[side_of(fish)][lanes(tile)],
    )
    rate, asymptote, spread = f32(_rate(growth)), f32(growth["asymptote"]), f32(growth["sd"])
    for i in range(padded(first_newborn(fish, tile))):
        mean[i], sd[i] = z[i] + rate * (asymptote - z[i]), spread
    _draw_around(plan, fish, tile)


def grow_by_age(plan: Plan, fish: Fish, output: Output) -> None:
    """The same for any form, and for one form a genotype. The mean is kept * z + added[age]."""
    tile, mean, sd, added = tile_of(fish), fish.singles[1], fish.singles[2], fish.singles[3]
    rates, count = rates_of(plan, fish, tile["run"]), padded(first_newborn(fish, tile))
    z, traits, locus = (
        fish.length[side_of(fish)][lanes(tile)],
        fish.traits[side_of(fish)][lanes(tile)],
        rates["growth_locus"],
    )
    shift, mask = GENOTYPE_SHIFT + 2 * max(locus, 0), 0 if locus == NONE else 3
    for genotype in range((1 if locus == NONE else 3) * (count > 0)):
        growth = plan.growths[rates["growth"] + genotype]
        kept, oldest = (
            f32(_by_age(plan, growth, rates, added)),
            plan.limits[0]["plus_age"] * (growth["form"] > GROWS.none),
        )
        for i in range(count):
            if traits[i] >> shift & mask == genotype:
                mean[i], sd[i] = (
                    kept * z[i] + added[min(traits[i] & AGE_BITS, oldest)],
                    growth["sd"],
                )
    _draw_around(plan, fish, tile)


@kernel
def _by_age(plan: Plan, growth: Record, rates: Record, added: Record) -> float:
    form, asymptote, k, ratio = growth["form"], growth["asymptote"], growth["rate"], 1.0
    if form <= GROWS.none:
        rate = 0.0 if form == GROWS.none else _rate(growth)
        added[0] = rate * asymptote
        return 1 - rate
    if form == GROWS.temperature:
        ratio = math.exp(
            -(
                ((rates["temperature"] - growth["optimum"]) / (growth["cv"] * growth["optimum"]))
                ** 2
            )
            / 2
        )
    decay, start = math.exp(-k * ratio), math.exp(-k * ratio * (1 - growth["t0"]))
    waning = decay * ratio * rates["growing_days"] / 365
    for age in range(plan.limits[0]["plus_age"] + 1):
        if form == GROWS.at_age:
            added[age] = plan.knots[min(growth["first"] + age + 1, growth["stop"] - 1)]["value"]
        else:
            added[age] = asymptote * (1 - start) * (waning if form == GROWS.temperature else 1)
        start, waning = start * decay, waning * decay
    return 1.0 * (form == GROWS.temperature)


@kernel
def _draw_around(plan: Plan, fish: Fish, tile: Record) -> None:
    """Give the tile's older fish new lengths, from the means and sds in `singles[1]` and `[2]`."""
    limits, count, key = (
        plan.limits[0],
        first_newborn(fish, tile),
        stream_of(fish, STREAM.grow, tile["run"]),
    )
    noise, mean, sd, z = (
        fish.singles[0],
        fish.singles[1],
        fish.singles[2],
        fish.length[side_of(fish)][lanes(tile)],
    )
    shortest, longest, outside = f32(limits["shortest"]), f32(limits["longest"]), int32(0)
    tile["logged"] = False
    fill_normal(branch(key, 0), tile["offset"], noise, count)
    for i in range(padded(count)):
        noise[i] = grown = mean[i] + sd[i] * noise[i]
        inside, real = (grown >= shortest) & (grown <= longest), int32(i) < int32(count)
        z[i] = grown if inside & real else z[i]
        outside = int32(outside + (real > inside))
    for i in range(count if outside else 0):
        if shortest <= noise[i] <= longest:
            continue
        if not limits["truncate"]:
            fish.gone[tile["start"] + i] = FATE.evicted
            tile["doomed"] += 1
        elif sd[i] == 0:
            z[i] = min(max(mean[i], shortest), longest)
        else:
            own = branch(branch(key, 1), tile["offset"] + i)
            z[i] = truncated_normal(
                own, mean[i] * 1.0, sd[i] * 1.0, limits["shortest"], limits["longest"]
            )


def have_birthday(plan: Plan, fish: Fish, output: Output) -> None:
    """At the end of a year, fish age and then may mature. The initial fish only mature."""
    tile, chance = tile_of(fish), fish.singles[0]
    traits, rates, oldest = (
        fish.traits[side_of(fish)][lanes(tile)],
        plan.rates[-1, tile["run"]],
        plan.limits[0]["plus_age"],
    )
    for i in range(len(traits) if year_of(fish) >= 0 else 0):
        traits[i] += traits[i] & AGE_BITS < oldest
    for i in range(0 if rates["matures"] else len(traits)):
        traits[i] |= MATURE  # They stay so, if they move or the rules change.
    if rates["matures"]:
        evaluate(plan, fish, rates["maturation"], fish.cursor[0]["tile"], 0)
        key, offset, forced = (
            stream_of(fish, STREAM.mature, tile["run"]),
            tile["offset"],
            rates["mature_by_age"],
        )
        for i in range(len(traits)):
            traits[i] |= MATURE * (
                (uniform(key, offset + i) < chance[i]) | (traits[i] & AGE_BITS >= forced)
            )
