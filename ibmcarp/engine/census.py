"""Counting the fish at the end of a year."""

import math

from ibmcarp.engine.curves import evaluate, first_reaching, total
from ibmcarp.engine.layout import (
    AGE_BITS,
    NONE,
    SLOTS,
    Fish,
    Output,
    Plan,
    lanes,
    members,
    side_of,
    tile_of,
    year_of,
)


def weigh(plan: Plan, fish: Fish, output: Output) -> None:
    """Note a tile's biomass (a) and summed length (b)."""
    tile = tile_of(fish)
    weight = plan.rates[-1, tile["run"]]["weight"]
    tile["b"] = total(fish.length[side_of(fish)][lanes(tile)], tile["count"])
    if weight != NONE:
        evaluate(plan, fish, weight, fish.cursor[0]["tile"], 0)
        tile["a"] = total(fish.singles[0], tile["count"])


def take_census(plan: Plan, fish: Fish, output: Output) -> None:
    tallies = output.census[fish.cursor[0]["row"], year_of(fish) + 1]
    for column in range(len(plan.census_runs)):
        run, biomass, length = fish.runs[plan.census_runs[column]], 0.0, 0.0
        for tile in fish.tiles[run["first_tile"] : run["stop_tile"]]:
            biomass, length = biomass + tile["a"], length + tile["b"]
        tally, weighed = tallies[column], plan.rates[-1, plan.census_runs[column]]["weight"] != NONE
        tally["count"], tally["length"], tally["biomass"] = (
            run["count"],
            length,
            biomass if weighed else math.nan,
        )


def measure(plan: Plan, fish: Fish, output: Output) -> None:
    """Count the fish in classes of equal width over the length range, at the chosen censuses."""
    row, limits, place = fish.cursor[0]["row"], plan.limits[0], output.measured[year_of(fish) + 1]
    if place == NONE or row >= len(output.size_classes):
        return
    shortest, classes = limits["shortest"], output.size_classes.shape[3]
    scale = classes / (limits["longest"] - shortest)
    for column in range(len(plan.census_runs)):
        counts = output.size_classes[row, place, column]
        for z in fish.length[side_of(fish)][members(fish.runs[plan.census_runs[column]])]:
            counts[min(int((z - shortest) * scale), classes - 1)] += 1


def classify(plan: Plan, fish: Fish, output: Output) -> None:
    """Count the fish by age, and in size classes from each edge up to the next."""
    row, census = fish.cursor[0]["row"], year_of(fish) + 1
    for column in range(len(plan.census_runs)):
        run = fish.runs[plan.census_runs[column]]
        ages, sizes = output.ages[row, census, column], output.sizes[row, census, column]
        for i in range(run["start"], run["start"] + run["count"]):
            ages[min(fish.traits[side_of(fish), i] & AGE_BITS, len(ages) - 1)] += 1
            sizes[first_reaching(output.edges, fish.length[side_of(fish), i] * (1 + 1e-12))] += 1


def count(plan: Plan, fish: Fish, output: Output) -> None:
    """Count the fish that a query asks about, and stop the replicate if its future is known."""
    cursor, query, side = fish.cursor[0], output.query[0], side_of(fish)
    counted = output.counted[cursor["row"], cursor["year"] - cursor["start_year"] :]
    above, mask, wanted, found, feeders = query["above"], query["mask"], query["wanted"], 0, 0
    for r in range(len(fish.runs)):
        run, here = fish.runs[r], 0
        feeders += run["count"] * output.roles[r]["feeder"]
        if output.roles[r]["counted"]:
            length, traits = fish.length[side][members(run)], fish.traits[side][members(run)]
            if mask:
                for i in range(len(length)):
                    here += (length[i] > above) & (traits[i] & mask == wanted)
            elif above >= 0:
                for i in range(len(length)):
                    here += length[i] > above
            else:
                here = run["count"]
        counted[0, r // SLOTS] += here
        found += here
    cursor["settled"] = found >= query["ceiling"] or (
        feeders == 0 and cursor["year"] >= query["last_fed"]
    )
    for later in range(1, len(counted) if found >= query["ceiling"] else 0):
        for node in range(counted.shape[1]):
            counted[later, node] = counted[0, node]
