"""The order of a year, and the compiled loop over replicates, years and steps."""

import threading
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numba

from ibmcarp.engine import (
    accounts,
    arrivals,
    broods,
    capacity,
    census,
    columns,
    curves,
    genes,
    growth,
    migration,
    mortality,
    movement,
    parents,
    pool,
    spawning,
    tracking,
    weather,
)
from ibmcarp.engine.jit import compile_loop, compile_step, inlined
from ibmcarp.engine.layout import Fish, Output, Plan, Record
from ibmcarp.engine.references import call_step, reference_to
from ibmcarp.engine.streams import branch, year_stream

Function = Callable[[Plan, Fish, Output], None]
Loop = Callable[[Plan, Fish, Output, int, int], None]


class Step(NamedTuple):
    function: Function
    needs: str  # It runs if any of these features is on.
    tiled: bool = False  # It works on the cursor's tile alone, and so can run on any thread.


def _repack(needs: str) -> tuple[Step, ...]:
    """Remove the marked fish, and make room for the incoming."""
    return (
        Step(columns.make_room, needs),
        Step(accounts.enter_changes, f"{needs} & accounts"),
        Step(tracking.log_exits, f"{needs} & tags"),
        Step(columns.carry_living, f"{needs} & tags genes", tiled=True),
        Step(columns.copy_living, needs, tiled=True),
        Step(columns.switch_sides, needs),
    )


_RELEASE = (
    Step(arrivals.order_releases, "release"),
    *_repack("release"),
    Step(arrivals.release, "release"),
    Step(tracking.tag_released, "release & tags"),
    Step(genes.found_genes, "release & genes"),
)
START = (Step(pool.restore, "pool"), Step(weather.set_weather, "weather"))
OPENING = (START[1], *_RELEASE)  # Year -1 brings in the initial fish.
SEASON = (
    # Move
    Step(movement.choose_routes, "move", tiled=True),
    Step(migration.disperse, "disperse", tiled=True),
    Step(migration.go_home, "homing", tiled=True),
    Step(movement.count_arrivals, "move"),
    Step(accounts.enter_moves, "move & accounts"),
    Step(tracking.log_exits, "move & tags"),
    Step(movement.transfer, "move"),
    Step(movement.carry_moved, "move & tags genes", tiled=True),
    Step(columns.switch_sides, "move"),
    # Take stock, survive, spawn
    Step(spawning.weigh_crowding, "crowding", tiled=True),
    Step(spawning.take_stock, "spawn"),
    Step(mortality.survive, "survive", tiled=True),
    Step(broods.pair_up, "exclusive"),
    Step(spawning.lay, "summed_broods", tiled=True),
    Step(broods.lay_each, "each_brood", tiled=True),
    Step(spawning.spawn, "spawn"),
    Step(parents.find_parents, "spawn & tags genes"),
    Step(spawning.spend, "spend", tiled=True),
    *_repack("survive spawn grow"),
    Step(arrivals.recruit, "spawn", tiled=True),
    Step(tracking.tag_recruits, "spawn & tags"),
    Step(genes.inherit, "spawn & genes"),
    # Grow, crowd, harvest, release, sample
    Step(growth.grow, "grow_by_length", tiled=True),
    Step(growth.grow_by_age, "grow_by_age", tiled=True),
    Step(capacity.crowd, "capacity"),
    Step(mortality.harvest, "harvest", tiled=True),
    *_repack("evict capacity harvest inbreeding"),
    *_RELEASE,
    Step(tracking.capture, "capture & captures"),
    Step(tracking.log_season, "season_histories"),
)
CLOSING = (
    Step(growth.have_birthday, "ages", tiled=True),
    Step(census.weigh, "census", tiled=True),
    Step(census.take_census, "census"),
    Step(census.measure, "lengths"),
    Step(census.classify, "accounts"),
    Step(genes.survey_genes, "genes & diversity"),
    Step(tracking.log_census, "tags"),
    Step(census.count, "count"),
    Step(pool.save, "pool"),
)
FUNCTIONS = list(dict.fromkeys(step.function for step in START + SEASON + CLOSING))

_STEP_COST = 4  # the work of a step in an empty run, in fish
_compiling = threading.Lock()
_compiled: set[int] = set()  # the steps that this process has ready
_types: dict[Any, Any] = {}


def needed(steps: Sequence[Step], features: Collection[str]) -> list[Step]:
    """Return the steps that these features call for. Parts of `needs` joined by & must all hold."""
    return [
        s
        for s in steps
        if all(set(part.split()).intersection(features) for part in s.needs.split("&"))
    ]


def _type_of(arrays: Any) -> Any:
    label = tuple((a.dtype, a.ndim, a.flags.c_contiguous, a.flags.writeable) for a in arrays)
    if label not in _types:
        _types[label] = numba.typeof(arrays)
    return _types[label]


def is_compiled(plans: Sequence[Plan]) -> bool:
    return all(_compiled.issuperset(plan.steps["code"].tolist()) for plan in plans)


def compile_year(plans: Sequence[Plan], fish: Fish, output: Output) -> tuple[Loop, Loop]:
    """Put the addresses of their steps into the plans, and return the two loops that run them."""
    kinds = tuple(map(_type_of, (plans[0], fish, output)))
    with _compiling:
        evaluation = compile_step(curves.evaluation, (*kinds[:2], *[numba.int64] * 3))
        for plan in plans:
            plan.limits["evaluate"] = evaluation.address
            plan.steps["address"] = [
                compile_step(FUNCTIONS[code], kinds).address for code in plan.steps["code"]
            ]
        arguments: Any = (*kinds, numba.int64, numba.int64)
        loop = compile_loop(advance, arguments)
        _compiled.update(code for plan in plans for code in plan.steps["code"].tolist())
    return loop, lambda *given: compile_loop(work_on_tiles, arguments)(*given)


def advance(plan: Plan, fish: Fish, output: Output, budget: int, skip: int) -> None:
    """Run steps until about `budget` fish have been handled. A budget of 0 runs just one.

    It returns early when the chunk is done, the plan's years are over, the logs need emptying, the
    fish need room or threads should share the tiles. The cursor says which, and the next call goes
    on from there; with `skip`, after the tiled steps that the threads have run.
    """
    cursor, steps, limits = fish.cursor[0], plan.steps, plan.limits[0]
    to_plan, to_fish, to_output = reference_to(plan), reference_to(fish), reference_to(output)
    while (
        cursor["row"] < cursor["rows"]
        and limits["first_year"] <= cursor["year"] <= limits["last_year"]
    ):
        step = steps[cursor["step"]]
        stop = step["stop"] if step["tiled"] and budget else cursor["step"] + 1
        if not skip:  # Once the threads have run the steps, nothing may return before they count.
            if not _logs_have_room(cursor, to_output):
                return
            if step["tiled"] and budget and cursor["living"] >= cursor["shared_from"]:
                cursor["waiting"] = True
                return
            _run(to_plan, to_fish, to_output, stop, 0, cursor["tiles"] if step["tiled"] else 1)
        if cursor["needed"]:
            return
        budget, skip = budget - cursor["living"] - _STEP_COST * len(fish.runs), 0
        _move_on(to_plan, to_fish, stop)
        if budget <= 0:
            return


def work_on_tiles(plan: Plan, fish: Fish, output: Output, first: int, stop: int) -> None:
    """Run the tiled steps at the cursor on some tiles. Each thread has its own cursor and scratch."""
    last_step = plan.steps[fish.cursor[0]["step"]]["stop"]
    _run(reference_to(plan), reference_to(fish), reference_to(output), last_step, first, stop)


@inlined
def _run(plan: Plan, fish: Fish, output: Output, last_step: int, first: int, stop: int) -> None:
    """A series of steps is done on each tile in turn, while the tile is in cache."""
    cursor = fish.cursor[0]
    streams = year_stream(cursor["seed"], cursor["replicate"], cursor["year"])
    for tile in range(first, stop):
        cursor["tile"] = tile
        for step in plan.steps[cursor["step"] : last_step]:
            cursor["season"], cursor["streams"] = step["season"], branch(streams, step["season"])
            call_step(step["address"], plan, fish, output)


@inlined
def _move_on(plan: Plan, fish: Fish, step: int) -> None:
    cursor, first_step = fish.cursor[0], plan.limits[0]["first_step"]  # Earlier ones are year -1's.
    cursor["step"] = step
    if step == first_step or step == len(plan.steps):
        cursor["step"] = first_step
        cursor["year"] += 1
    if cursor["year"] == cursor["stop_year"] or cursor["settled"]:
        cursor["replicate"] += 1
        cursor["row"] += 1
        cursor["year"], cursor["settled"] = cursor["start_year"], False
        cursor["step"] = 0 if cursor["start_year"] < 0 else first_step
        cursor["living"] = cursor["next_id"] = cursor["tiles"] = 0
        for run in fish.runs:
            run["count"] = run["start"] = run["first_tile"] = run["stop_tile"] = 0


@inlined
def _logs_have_room(cursor: Record, output: Output) -> bool:
    """No step logs more than one row of each kind for each fish."""
    if output.saved_ends.size and len(output.saved_length) - cursor["pooled"] < cursor["living"]:
        return False
    room = min(
        len(output.history) - cursor["history_rows"], len(output.exits) - cursor["exit_rows"]
    )
    return not output.history.size or room >= cursor["living"]
