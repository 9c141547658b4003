"""Entering births, deaths and moves, just before the fish are copied."""

from ibmcarp.engine.curves import first_reaching
from ibmcarp.engine.jit import inlined
from ibmcarp.engine.layout import (
    ALIVE,
    ENTRY,
    NONE,
    Fish,
    Output,
    Plan,
    members,
    season_of,
    year_of,
)


@inlined
def _enter(plan: Plan, fish: Fish, output: Output, run: int, entry: int, count: int) -> None:
    column = first_reaching(plan.census_runs, run)
    output.accounts[fish.cursor[0]["row"], year_of(fish), season_of(fish), column, entry] += count


def enter_changes(plan: Plan, fish: Fish, output: Output) -> None:
    if year_of(fish) < 0:
        return
    for r in range(len(fish.runs)):
        if fish.runs[r]["incoming"]:
            _enter(plan, fish, output, r, fish.cursor[0]["arriving"], fish.runs[r]["incoming"])
    for tile in fish.tiles[: fish.cursor[0]["tiles"]]:
        for fate in fish.gone[members(tile)][: tile["count"] * (tile["doomed"] > 0)]:
            if fate != ALIVE:
                _enter(plan, fish, output, tile["run"], ENTRY.moved_out + fate, 1)


def enter_moves(plan: Plan, fish: Fish, output: Output) -> None:
    """A fish that dies on the way is entered as a death in the node that it left."""
    for tile in fish.tiles[: fish.cursor[0]["tiles"]]:
        for i in range(tile["start"], tile["start"] + tile["count"]):
            if fish.target[i] == NONE:
                _enter(plan, fish, output, tile["run"], ENTRY.moved_out + fish.gone[i], 1)
            elif fish.target[i] != tile["run"]:
                _enter(plan, fish, output, tile["run"], ENTRY.moved_out, 1)
                _enter(plan, fish, output, fish.target[i], ENTRY.moved_in, 1)
