"""Counting the fish at the end of a year, and recording the tracked ones."""

import math

from ibmcarp.engine.columns import log_exit
from ibmcarp.engine.curves import run_total, total
from ibmcarp.engine.jit import kernel
from ibmcarp.engine.layout import ALIVE, NONE, SLOTS, Fish, Output, Plan, padded, side_of


def take_census(plan: Plan, fish: Fish, output: Output) -> None:
    cursor, length = fish.cursor[0], fish.length[side_of(fish)]
    tallies = output.census[cursor["row"], cursor["year"] + 1]
    for column in range(len(plan.census_runs)):
        r = plan.census_runs[column]
        run, tally, weight = fish.runs[r], tallies[column], plan.rates[-1, r]["weight"]
        tally["count"] = run["count"]
        tally["length"] = total(length[run["start"] :][: padded(run["count"])], run["count"])
        tally["biomass"] = math.nan
        if weight != NONE:
            tally["biomass"] = run_total(
                plan.curves[weight], plan.knots, length, run, fish.singles[0]
            )
    if cursor["tracked"]:
        _record(fish, output, plan.limits[0]["years"])


@kernel
def _record(fish: Fish, output: Output, last_census: int) -> None:
    cursor, length = fish.cursor[0], fish.length[side_of(fish)]
    tags, year = fish.tags[cursor["side"]], cursor["year"] + 1
    for r in range(len(fish.runs)):
        start, count = fish.runs[r]["start"], fish.runs[r]["count"]
        if output.recorded_years[year]:
            rows = output.history[cursor["history_rows"] :][:count]
            for i in range(count):
                row, tag = rows[i], tags[start + i]
                row["replicate"], row["fish_id"] = tag["replicate"], tag["fish_id"]
                row["year"], row["age"] = year, year - tag["birth_year"]
                row["run"], row["length"] = r, length[start + i]
            cursor["history_rows"] += count
        if year == last_census:
            for i in range(start, start + count):
                log_exit(cursor, tags[i], output.exits, ALIVE, year)


def measure(plan: Plan, fish: Fish, output: Output) -> None:
    """Count the fish in classes of equal width over the length range, at the chosen censuses."""
    cursor, limits, length = fish.cursor[0], plan.limits[0], fish.length[side_of(fish)]
    place, classes = output.measured[cursor["year"] + 1], output.size_classes.shape[3]
    shortest, scale = limits["shortest"], classes / (limits["longest"] - limits["shortest"])
    if place == NONE or cursor["row"] >= len(output.size_classes):
        return
    for column in range(len(plan.census_runs)):
        run = fish.runs[plan.census_runs[column]]
        counts = output.size_classes[cursor["row"], place, column]
        for z in length[run["start"] : run["start"] + run["count"]]:
            counts[min(int((z - shortest) * scale), classes - 1)] += 1


def count(plan: Plan, fish: Fish, output: Output) -> None:
    """Count the fish that a query asks about, and stop the replicate if its future is known."""
    cursor, query, side = fish.cursor[0], output.query[0], side_of(fish)
    counted = output.counted[cursor["row"], cursor["year"] + 1 - max(cursor["start_year"] + 1, 0) :]
    above, mask, wanted, found, feeders = query["above"], query["mask"], query["wanted"], 0, 0
    for r in range(len(fish.runs)):
        run, here = fish.runs[r], 0
        feeders += run["count"] * output.roles[r]["feeder"]
        if output.roles[r]["counted"]:
            length = fish.length[side][run["start"] : run["start"] + run["count"]]
            traits = fish.traits[side][run["start"] : run["start"] + run["count"]]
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
