"""The compiled loop over replicates, years and steps.

`advance` is the only code that moves the cursor. It moves past a step as it runs it, or as it hands
it to the threads, and it stops only between steps. So no step can run twice or be skipped,
whatever Python does before it calls again.
"""

import numpy as np

from ibmcarp.engine.core.calls import call_step, memory_at
from ibmcarp.engine.core.demands import BREACH
from ibmcarp.engine.core.fish import NODES, POPULATION, SHOALS, TILES, Population
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.records import NONE, Code, Record
from ibmcarp.engine.core.slots import RecordSlot, single
from ibmcarp.engine.core.streams import branch, year_stream

_STEP_COST = 4  # the work of a step in an empty shoal, in fish


class Stop(Code):
    """Why the loop returned. No reason is numbered 0, which is what compiled code returns if it fails."""

    finished = 1
    budget_spent = 2
    needs_room = 3  # for `population.needed` fish
    logs_full = 4
    pool_full = 5
    tiles_to_share = 6  # Threads must run the series that starts at `cursor.shared_step`.
    marks_left = 7  # A fault: a step marked fish, and no repack removed them by the year's end.
    breach = 8  # A formula's value is out of range.


class Scope(Code):
    tile = 0
    node = 1
    population = 2
    end_of_year = 3  # The loop's own step, which ends each year's list.


class PlannedStep(Record):
    address: int
    scope: Scope
    season: int
    # Steps on tiles that follow each other are a series, which is run on a tile while it is in cache.
    series_stop: int
    rules: int  # their place in the plan, or NONE
    rule_count: int
    rule_size: int


class Plan(Record):
    """Some years that have the same steps and rules: an epoch, or a stretch of one."""

    first_year: int
    last_year: int
    first_step: int  # The steps before the first plan's are those of year -1.
    first_effect: int  # of the weather on its rules
    stop_effect: int


class Cursor(Record):
    seed: np.uint64
    rows: int  # the chunk's replicates
    stop_year: int
    step: int  # the next to run
    plan: int  # in force
    start_plan: int  # that of a replicate's first year
    # What there is room for.
    capacity: int
    log_rows: int
    pool_rows: int
    shared_from: int  # With this many fish, a series is left to the threads.
    shared_step: int


STEPS = RecordSlot("steps", PlannedStep)
PLANS = RecordSlot("plans", Plan)
CURSOR = single("cursor", Cursor)


def advance(address: int, budget: int) -> Stop:
    """Run steps until about `budget` fish have been handled. A budget of 0 runs just one."""
    cursor = CURSOR.only(memory_at(address))
    population = POPULATION.only(cursor)
    one_step_only = budget == 0
    while population.row < cursor.rows:
        if population.needed > cursor.capacity:
            return Stop.needs_room
        # No step logs or saves more than one row of each kind for each fish.
        if (
            max(population.sightings_logged, population.exits_logged)
            > cursor.log_rows - population.living
        ):
            return Stop.logs_full
        if population.fish_saved > cursor.pool_rows - population.living:
            return Stop.pool_full

        first = cursor.step
        step = STEPS.of(cursor)[first]
        cursor.step = first + 1 if one_step_only else step.series_stop
        if step.scope == Scope.end_of_year:
            for tile in population.tiles:
                if tile.marked:
                    return Stop.marks_left
            _end_year(cursor, population)
        elif step.scope != Scope.tile:
            _run_whole(cursor, step)
        elif population.living < cursor.shared_from or one_step_only:
            _run_series(cursor, first, cursor.step, 0, population.tile_count)
        else:
            cursor.shared_step = first
            return Stop.tiles_to_share

        if BREACH.only(cursor).found:
            return Stop.breach
        budget -= population.living + _STEP_COST * len(SHOALS.of(cursor))
        if budget <= 0:
            return Stop.budget_spent
    return Stop.finished


def work_on_tiles(address: int, first_tile: int, stop_tile: int) -> None:
    """Run the shared series on some tiles. Each thread has a `Population` record of its own."""
    cursor = CURSOR.only(memory_at(address))
    _run_series(cursor, cursor.shared_step, cursor.step, first_tile, stop_tile)


@inlined
def _run_series(cursor: Cursor, first: int, stop: int, first_tile: int, stop_tile: int) -> None:
    population = POPULATION.only(cursor)
    for tile in TILES.of(cursor)[first_tile:stop_tile]:
        for step in STEPS.of(cursor)[first:stop]:
            _enter_season(cursor, population, step.season)
            call_step(step.address, tile, step.rules + tile.shoal * step.rule_size, 1)


@inlined
def _run_whole(cursor: Cursor, step: PlannedStep) -> None:
    population = POPULATION.only(cursor)
    _enter_season(cursor, population, step.season)
    if step.scope == Scope.population:
        call_step(step.address, population, step.rules, step.rule_count)
    else:
        for node in NODES.of(cursor):
            call_step(step.address, node, step.rules + node.index * step.rule_size, 1)


@inlined
def _enter_season(cursor: Cursor, population: Population, season: int) -> None:
    """Find the season's key, unless it is known. Whatever changes the year sets the season to NONE."""
    if season != population.season:
        population.season = season
        streams = year_stream(cursor.seed, population.replicate, population.year)
        population.stream = branch(streams, season)


@inlined
def _end_year(cursor: Cursor, population: Population) -> None:
    population.season = NONE
    population.year += 1
    plans = PLANS.of(cursor)
    if population.year > plans[cursor.plan].last_year:
        cursor.plan += 1
    if population.year == cursor.stop_year or population.settled:
        population.replicate += 1
        population.row += 1
        population.year = population.start_year
        cursor.plan = cursor.start_plan
        population.settled = False
        population.living = 0
        population.tile_count = 0
        population.next_id = 0
        for shoal in SHOALS.of(cursor):
            shoal.start = 0
            shoal.count = 0
            shoal.first_tile = 0
            shoal.stop_tile = 0
    cursor.step = 0 if population.year < 0 else plans[cursor.plan].first_step
