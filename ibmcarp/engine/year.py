"""The order of a year, and the compiled loop over replicates, years and steps."""

import threading
from collections.abc import Callable

import numba

from ibmcarp.engine import arrivals, census, columns, growth, mortality, movement, pool, spawning
from ibmcarp.engine.jit import compile_loop, compile_step, inlined
from ibmcarp.engine.layout import Fish, Output, Plan, Process, Record
from ibmcarp.engine.references import call_step, reference_to
from ibmcarp.engine.streams import season_stream

Loop = Callable[[Plan, Fish, Output, int], None]

_STEPS = {
    Process.MOVE: movement.move,
    Process.TAKE_STOCK: spawning.take_stock,
    Process.SURVIVE: mortality.survive,
    Process.SPAWN: spawning.spawn,
    Process.RECRUIT: arrivals.recruit,
    Process.GROW: growth.grow,
    Process.HARVEST: mortality.harvest,
    Process.REMOVE: columns.remove,
    Process.RELEASE: arrivals.release,
    Process.CENSUS: census.take_census,
    Process.MEASURE: census.measure,
    Process.COUNT: census.count,
    Process.SAVE: pool.save,
    Process.RESTORE: pool.restore,
}

_STEP_COST = 8  # the work of a step in an empty run, in fish
_compiling = threading.Lock()


def season_steps(
    processes: tuple[str, ...], *, moves: bool, harvests: bool, releases: bool, evicts: bool
) -> list[Process]:
    """Return a season's steps in order, without those that it has no use for."""
    order = {
        Process.MOVE: moves,
        Process.TAKE_STOCK: "spawn" in processes,
        Process.SURVIVE: "survive" in processes,
        Process.SPAWN: "spawn" in processes,
        Process.RECRUIT: bool(processes),  # also removes the dead, and notes who is not to grow
        Process.GROW: "grow" in processes,
        Process.HARVEST: harvests,
        Process.REMOVE: harvests or (evicts and "grow" in processes),
        Process.RELEASE: releases,
    }
    return [process for process, used in order.items() if used]


def compile_year(plan: Plan, fish: Fish, output: Output) -> tuple[Plan, Loop]:
    """Return the plan with the addresses of its steps, and the loop that runs them."""
    kinds = tuple(numba.typeof(argument) for argument in (plan, fish, output))
    steps = plan.steps.copy()
    with _compiling:
        steps["address"] = [compile_step(_STEPS[p], kinds).address for p in steps["process"]]
        return plan._replace(steps=steps), compile_loop(advance, (*kinds, numba.int64))


def advance(plan: Plan, fish: Fish, output: Output, budget: int) -> None:
    """Run at least one step, and go on until about `budget` fish have been handled.

    It returns early when the chunk is done, the logs need emptying or the fish need room.
    The cursor says which, and the next call goes on from there.
    """
    cursor, runs, steps = fish.cursor[0], fish.runs, plan.steps
    to_plan, to_fish, to_output = reference_to(plan), reference_to(fish), reference_to(output)
    while cursor["row"] < cursor["rows"] and _logs_have_room(cursor, to_output):
        step = steps[cursor["step"]]
        cursor["season"] = season = step["season"]
        cursor["streams"] = season_stream(
            cursor["seed"], cursor["replicate"], cursor["year"], season
        )
        call_step(step["address"], to_plan, to_fish, to_output)
        if cursor["needed"]:
            return
        budget -= cursor["living"] + _STEP_COST * len(runs)
        _next_step(to_plan, to_fish)
        if budget <= 0:
            return


@inlined
def _next_step(plan: Plan, fish: Fish) -> None:
    cursor = fish.cursor[0]
    cursor["step"] += 1
    first_step = plan.limits[0]["first_step"]  # Those before it are year -1's.
    if cursor["step"] == first_step or cursor["step"] == len(plan.steps):
        cursor["step"] = first_step
        cursor["year"] += 1
    if cursor["year"] == cursor["stop_year"] or cursor["settled"]:
        cursor["replicate"] += 1
        cursor["row"] += 1
        cursor["year"], cursor["settled"] = cursor["start_year"], False
        cursor["step"] = 0 if cursor["start_year"] < 0 else first_step
        cursor["living"] = cursor["next_id"] = 0
        for run in fish.runs:
            run["count"] = run["start"] = 0


@inlined
def _logs_have_room(cursor: Record, output: Output) -> bool:
    """No step logs more than one row of each kind for each fish."""
    if output.saved_ends.size and len(output.saved_length) - cursor["pooled"] < cursor["living"]:
        return False
    room = min(
        len(output.history) - cursor["history_rows"], len(output.exits) - cursor["exit_rows"]
    )
    return not cursor["tracked"] or room >= cursor["living"]
