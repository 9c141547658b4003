"""Removing fish from the columns, and making room in them.

A process marks fish in `gone` and asks for room in `incoming`. `copy_living` then copies the
rest, in order, to the other side of the double buffer.
"""

from ibmcarp.engine.jit import inlined, kernel
from ibmcarp.engine.layout import ALIVE, Column, Fish, Output, Plan, Record, padded


def remove(plan: Plan, fish: Fish, output: Output) -> None:
    """Remove the marked fish, if there are any."""
    doomed = 0
    for run in fish.runs:
        doomed += run["doomed"]
    if doomed:
        copy_living(fish, output)
        switch_sides(fish.cursor[0], fish.runs, fish.gone)


@kernel
def has_room(cursor: Record, runs: Column) -> bool:
    """Say whether the fish will fit after `copy_living`. If not, note how many there will be."""
    needed = 0
    for run in runs:
        needed = min(needed + run["count"] - run["doomed"] + run["incoming"], 2**62)
    if needed > cursor["capacity"]:
        cursor["needed"] = needed
    return needed <= cursor["capacity"]


@kernel
def lay_out(cursor: Record, runs: Column) -> None:
    """Set each run's `next` to where it will start on the other side."""
    start, living = 0, 0
    for run in runs:
        count = run["count"] - run["doomed"] + run["incoming"]
        run["next"] = start
        start += padded(count)
        living += count
    cursor["living"] = living


@kernel
def copy_living(fish: Fish, output: Output) -> None:
    """Copy the unmarked fish to the other side. Each run's `next` is left at its free room."""
    cursor = fish.cursor[0]
    side = cursor["side"]
    lay_out(cursor, fish.runs)
    for run in fish.runs:
        start, stop = run["start"], run["start"] + run["count"]
        gone = fish.gone[start:stop]
        _keep(
            fish.length[side][start:stop], gone, fish.length[1 - side][run["next"] :], run["doomed"]
        )
        if fish.traits.size:
            traits = fish.traits[side][start:stop]
            _keep(traits, gone, fish.traits[1 - side][run["next"] :], run["doomed"])
        if cursor["tracked"]:
            tags = fish.tags[side][start:stop]
            log_exits(cursor, tags, gone, output.exits)
            _keep(tags, gone, fish.tags[1 - side][run["next"] :], run["doomed"])
        run["next"] += run["count"] - run["doomed"]


@kernel
def switch_sides(cursor: Record, runs: Column, gone: Column) -> None:
    """Make the other side current, once each run is filled up to its `next`."""
    for run in runs:
        if run["doomed"]:
            marks = gone[run["start"] : run["start"] + run["count"]]
            for i in range(len(marks)):
                marks[i] = ALIVE
        run["count"] += run["incoming"] - run["doomed"]
        run["start"] = run["next"] - run["count"]
        run["doomed"] = run["incoming"] = 0
    cursor["side"] = 1 - cursor["side"]


@kernel
def _keep(source: Column, gone: Column, target: Column, doomed: int) -> None:
    if doomed == 0:
        for i in range(len(source)):
            target[i] = source[i]
        return
    # Writing every fish, and stepping on only for the living, needs no branch. The index is
    # masked to show the compiler that it is not negative.
    kept = 0
    for i in range(len(source)):
        target[kept & (2**63 - 1)] = source[i]
        kept += gone[i] == ALIVE


@kernel
def log_exits(cursor: Record, tags: Column, gone: Column, exits: Column) -> None:
    for i in range(len(tags)):
        if gone[i] != ALIVE:
            log_exit(cursor, tags[i], exits, gone[i], cursor["year"])


@inlined
def log_exit(cursor: Record, tag: Record, exits: Column, fate: int, last_year: int) -> None:
    tag["fate"], tag["last_year"] = fate, last_year
    exits[cursor["exit_rows"]] = tag
    cursor["exit_rows"] += 1
