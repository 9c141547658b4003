"""Moves between nodes."""

from ibmcarp.engine.columns import lay_out, log_exit, switch_sides
from ibmcarp.engine.curves import evaluate
from ibmcarp.engine.jit import kernel
from ibmcarp.engine.layout import (
    BLOCK,
    CONSTANT,
    LOST_MOVING,
    NONE,
    Column,
    Fish,
    Key,
    Output,
    Plan,
    Process,
    Record,
    acts_in,
    block,
    season_of,
    side_of,
)
from ibmcarp.engine.streams import branch, stream_of, uniform


def move(plan: Plan, fish: Fish, output: Output) -> None:
    season, key = season_of(fish), stream_of(fish, Process.MOVE)
    for r in range(len(fish.runs)):
        rates = plan.rates[season, r]
        routes = plan.routes[rates["first_route"] : rates["stop_route"]]
        for offset in range(0, fish.runs[r]["count"], BLOCK):
            _choose_routes(plan, fish, routes, r, offset, branch(key, r))
    _transfer(fish, output.exits)


@kernel
def _choose_routes(plan: Plan, fish: Fish, routes: Column, r: int, offset: int, key: Key) -> None:
    """Set `target` for a block of fish: a run, or NONE for one that dies on the way.

    Each fish has one uniform, from which the routes' chances are taken in turn. The route that
    takes it below zero is the fish's. Where it falls within that chance decides its survival.
    """
    run, year = fish.runs[r], fish.cursor[0]["year"]
    z, target = fish.length[side_of(fish)][block(run, offset)], fish.target[block(run, offset)]
    rest, chance, survival = fish.doubles[0], fish.doubles[1], fish.singles[0]
    left = run["count"] - offset
    for i in range(len(z)):
        rest[i] = uniform(key, offset + i) if i < left else -1.0
        target[i] = r
    staying = min(left, BLOCK)
    for route in routes:
        if not acts_in(route, year):
            continue
        _route_chance(plan, route, year, z, survival, chance)
        evaluate(plan.curves[route["survival"]], plan.knots, z, survival)
        to, leaving, arriving = route["to"], 0, 0
        for i in range(len(z)):
            leaves = (rest[i] >= 0) & (rest[i] < chance[i])
            arrives = leaves & (rest[i] < chance[i] * survival[i])
            target[i] += leaves * (NONE - r) + arrives * (to - NONE)
            rest[i] -= chance[i]
            leaving += leaves
            arriving += arrives
        fish.runs[to]["incoming"] += arriving
        staying -= leaving
    run["incoming"] += staying


@kernel
def _route_chance(
    plan: Plan, route: Record, year: int, z: Column, scratch: Column, chance: Column
) -> None:
    """Write the route's probability times the passage of its barriers.

    Constants stay in double precision, so that routes which sum to 1 leave no fish behind.
    """
    factors = plan.timed_curves[route["first_factor"] : route["stop_factor"]]
    constant = 1.0
    for factor in factors:
        curve = plan.curves[factor["curve"]]
        if acts_in(factor, year) and curve["form"] == CONSTANT:
            constant *= curve["a"]
    for i in range(len(z)):
        chance[i] = constant
    for factor in factors:
        curve = plan.curves[factor["curve"]]
        if acts_in(factor, year) and curve["form"] != CONSTANT:
            evaluate(curve, plan.knots, z, scratch)
            for i in range(len(z)):
                chance[i] *= max(scratch[i], 0.0)


@kernel
def _transfer(fish: Fish, exits: Column) -> None:
    """Copy every fish to its target on the other side. Those that stay count as incoming too."""
    cursor, runs, side = fish.cursor[0], fish.runs, side_of(fish)
    for run in runs:
        run["doomed"] = run["count"]
    lay_out(cursor, runs)
    for run in runs:
        here = slice(run["start"], run["start"] + run["count"])
        places = fish.target[here]
        for i in range(len(places)):
            if places[i] != NONE:
                destination = runs[places[i]]
                places[i] = destination["next"]
                destination["next"] += 1
        _scatter(fish.length[side][here], places, fish.length[1 - side])
        if fish.traits.size:
            _scatter(fish.traits[side][here], places, fish.traits[1 - side])
        if cursor["tracked"]:
            tags = fish.tags[side][here]
            _scatter(tags, places, fish.tags[1 - side])
            for i in range(len(places)):
                if places[i] == NONE:
                    log_exit(cursor, tags[i], exits, LOST_MOVING, cursor["year"])
    switch_sides(cursor, runs, fish.gone)


@kernel
def _scatter(source: Column, places: Column, target: Column) -> None:
    for i in range(len(source)):
        if places[i] >= 0:
            target[places[i]] = source[i]
