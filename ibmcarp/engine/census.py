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
    row = fish.cursor[0]["row"]
    place = output.measured[year_of(fish) + 1]
    if place == NONE or row >= len(output.size_classes):
        return
    ends = output.class_ends
    shortest = plan.limits[0]["shortest"]
    classes_per_length = len(ends) / (plan.limits[0]["longest"] - shortest)
    for column in range(len(plan.census_runs)):
        counts = output.size_classes[row, place, column]
        for z in fish.length[side_of(fish)][members(fish.runs[plan.census_runs[column]])]:
            # Rounding can put a fish one class out, so the nearest edge decides.
            edge = min(max(int((z - shortest) * classes_per_length + 0.5), 1), len(ends)) - 1
            counts[edge + (z >= ends[edge])] += 1


def classify(plan: Plan, fish: Fish, output: Output) -> None:
    """Count the fish by age, and in size classes from each edge up to the next."""
    row, census = fish.cursor[0]["row"], year_of(fish) + 1
    for column in range(len(plan.census_runs)):
        run = fish.runs[plan.census_runs[column]]
        ages, sizes = output.ages[row, census, column], output.sizes[row, census, column]
        for i in range(run["start"], run["start"] + run["count"]):
            ages[min(fish.traits[side_of(fish), i] & AGE_BITS, len(ages) - 1)] += 1
            z = fish.length[side_of(fish), i]
            size = first_reaching(output.edges, z)
            sizes[size + (z == output.edges[size])] += 1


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
    safe = found >= query["ceiling"] and cursor["year"] >= query["safe_from"]
    cursor["settled"] = safe or (feeders == 0 and cursor["year"] >= query["last_fed"])
    for later in range(1, len(counted) if safe else 0):
        for node in range(counted.shape[1]):
            counted[later, node] = counted[0, node]
