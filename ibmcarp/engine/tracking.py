"""Tagging fish, and logging where they are seen and how they leave."""

from ibmcarp.engine.arrivals import next_released, rewind
from ibmcarp.engine.curves import evaluate
from ibmcarp.engine.jit import inlined, kernel
from ibmcarp.engine.layout import (
    ALIVE,
    NONE,
    ORIGIN,
    SEEN,
    SLOTS,
    STREAM,
    Fish,
    Output,
    Plan,
    Record,
    acts_in,
    rates_of,
    season_of,
    side_of,
    year_of,
)
from ibmcarp.engine.streams import branch, stream_of, uniform


def tag_recruits(plan: Plan, fish: Fish, output: Output) -> None:
    """Their parents are still in place on the other side."""
    side, done = side_of(fish), 0
    for r in range(len(fish.runs) if fish.tags.size else 0):
        run = fish.runs[r]
        for tag in fish.tags[side][
            run["start"] + run["count"] - run["newborn"] : run["start"] + run["count"]
        ]:
            _tag(fish, tag, r, ORIGIN.born, year_of(fish))
            tag["mother_id"] = fish.tags[1 - side, fish.parents[0, done]]["fish_id"]
            if fish.parents[1, done] != NONE:
                tag["father_id"] = fish.tags[1 - side, fish.parents[1, done]]["fish_id"]
            done += 1


def tag_released(plan: Plan, fish: Fish, output: Output) -> None:
    rewind(fish)
    for stocking in plan.stockings:
        for tag in fish.tags[side_of(fish)][next_released(fish, stocking)]:
            _tag(
                fish,
                tag,
                stocking["run"],
                stocking["origin"],
                max(year_of(fish), 0) - stocking["age"],
            )


@inlined
def _tag(fish: Fish, tag: Record, run: int, origin: int, birth_year: int) -> None:
    cursor = fish.cursor[0]
    tag["fish_id"], tag["mother_id"], tag["father_id"] = cursor["next_id"], NONE, NONE
    tag["replicate"], tag["origin"], tag["natal_node"] = cursor["replicate"], origin, run // SLOTS
    tag["first_year"], tag["birth_year"] = cursor["year"] + 1, birth_year
    cursor["next_id"] += 1


def log_exits(plan: Plan, fish: Fish, output: Output) -> None:
    for tile in fish.tiles[: fish.cursor[0]["tiles"] * fish.cursor[0]["recorded"]]:
        for i in range(tile["start"], tile["start"] + tile["count"] * (tile["doomed"] > 0)):
            if fish.gone[i] != ALIVE:
                _log_exit(fish, output, tile["run"], i, year_of(fish))


def log_census(plan: Plan, fish: Fish, output: Output) -> None:
    census = year_of(fish) + 1
    for tile in fish.tiles[: fish.cursor[0]["tiles"] * fish.cursor[0]["recorded"]]:
        for i in range(
            tile["start"], tile["start"] + tile["count"] * output.recorded_years[census]
        ):
            _log_sighting(fish, output, tile["run"], i, census, SEEN.census)
        for i in range(
            tile["start"], tile["start"] + tile["count"] * (census == plan.limits[0]["years"])
        ):
            _log_exit(fish, output, tile["run"], i, census)


def log_season(plan: Plan, fish: Fish, output: Output) -> None:
    for tile in fish.tiles[: fish.cursor[0]["tiles"] * fish.cursor[0]["recorded"]]:
        for i in range(
            tile["start"], tile["start"] + tile["count"] * output.recorded_years[year_of(fish)]
        ):
            _log_sighting(fish, output, tile["run"], i, year_of(fish), SEEN.season)


def capture(plan: Plan, fish: Fish, output: Output) -> None:
    """Log each fish that any of the season's gears catches. It is put back unharmed."""
    for t in range(fish.cursor[0]["tiles"]):
        tile, chance, caught = fish.tiles[t], fish.singles[0], fish.singles[1]
        rates, key = rates_of(plan, fish, tile["run"]), stream_of(fish, STREAM.capture, tile["run"])
        for i in range(tile["count"]):
            caught[i] = 0
        for c in range(rates["first_capture"], rates["stop_capture"]):
            if acts_in(plan.timed[c], year_of(fish)):
                evaluate(plan, fish, plan.timed[c]["curve"], t, 0)
                gear = branch(key, c - rates["first_capture"])
                for i in range(tile["count"]):
                    caught[i] += uniform(gear, tile["offset"] + i) < chance[i]
        for i in range(tile["count"]):
            if caught[i]:
                _log_sighting(
                    fish, output, tile["run"], tile["start"] + i, year_of(fish), SEEN.capture
                )


@inlined
def _log_sighting(fish: Fish, output: Output, run: int, i: int, year: int, seen: int) -> None:
    cursor, side = fish.cursor[0], side_of(fish)
    row, tag = output.history[cursor["history_rows"]], fish.tags[side, i]
    row["replicate"], row["fish_id"], row["year"], row["age"] = (
        tag["replicate"],
        tag["fish_id"],
        year,
        year - tag["birth_year"],
    )
    row["run"], row["length"], row["season"], row["seen"] = (
        run,
        fish.length[side, i],
        season_of(fish),
        seen,
    )
    row["traits"] = fish.traits[side, i] if fish.traits.size else 0
    cursor["history_rows"] += 1


@kernel
def _log_exit(fish: Fish, output: Output, run: int, i: int, last_year: int) -> None:
    cursor, side = fish.cursor[0], side_of(fish)
    tag = fish.tags[side, i]
    tag["fate"], tag["last_year"], tag["run"] = fish.gone[i], last_year, run
    tag["traits"] = fish.traits[side, i] if fish.traits.size else 0
    output.exits[cursor["exit_rows"]] = tag
    for word in range(output.exit_genes.shape[1]):
        output.exit_genes[cursor["exit_rows"], word] = fish.gene_words[side, i, word]
    cursor["exit_rows"] += 1
