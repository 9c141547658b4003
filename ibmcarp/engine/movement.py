"""Moves between nodes. Each fish gets a `target` run, or NONE if it dies on the way."""

from ibmcarp.engine.columns import carry, keep, lay_out
from ibmcarp.engine.curves import evaluate
from ibmcarp.engine.instructions import CAN_COMPRESS
from ibmcarp.engine.jit import kernel
from ibmcarp.engine.layout import (
    ALIVE,
    FATE,
    FORM,
    MIGRANT,
    NONE,
    STREAM,
    Column,
    Fish,
    Output,
    Plan,
    Record,
    acts_in,
    lanes,
    members,
    padded,
    rates_of,
    side_of,
    tile_of,
    year_of,
)
from ibmcarp.engine.streams import stream_of, uniform

CHOOSING = -2  # A target of CHOOSING - i is a fish of route i that has yet to pick its node.


def choose_routes(plan: Plan, fish: Fish, output: Output) -> None:
    """Each fish has one uniform, from which the routes' chances are taken in turn.

    The route that takes it below zero is the fish's. Where it falls within that chance decides
    whether the fish survives.
    """
    tile, t, year = tile_of(fish), fish.cursor[0]["tile"], year_of(fish)
    r, offset, count = tile["run"], tile["offset"], tile["count"]
    target, rest, chance, survival = (
        fish.target[lanes(tile)],
        fish.doubles[0],
        fish.doubles[1],
        fish.singles[0],
    )
    rates, key = rates_of(plan, fish, r), stream_of(fish, STREAM.move, r)
    for i in range(len(target)):
        rest[i] = uniform(key, offset + i) if i < count else -1.0
        target[i] = r
    for index in range(rates["first_route"], rates["stop_route"]):
        route = plan.routes[index]
        if not acts_in(route, year):
            continue
        _route_chance(plan, fish, route, t, chance[: len(target)])
        evaluate(plan, fish, route["survival"], t, 0)
        picks = route["choices"] != NONE  # Those fish face their survival later.
        to = CHOOSING - index if picks else route["to"]
        for i in range(len(target)):
            leaves = (rest[i] >= 0) & (rest[i] < chance[i])
            arrives = leaves & (picks | (rest[i] < chance[i] * survival[i]))
            target[i] += leaves * (NONE - r) + arrives * (to - NONE)
            rest[i] -= chance[i]


@kernel
def _route_chance(plan: Plan, fish: Fish, route: Record, t: int, chance: Column) -> None:
    """Write the route's probability times the passage of its barriers.

    Constants stay in double precision, so that routes which sum to 1 leave no fish behind.
    """
    factors, constant, values = plan.timed[route["first"] : route["stop"]], 1.0, fish.singles[0]
    for factor in factors:
        curve = plan.curves[factor["curve"]]
        if acts_in(factor, year_of(fish)) and curve["form"] == FORM.constant:
            constant *= min(curve["a"] * curve["scale"], 1.0)
    for i in range(len(chance)):
        chance[i] = constant
    for factor in factors:
        if acts_in(factor, year_of(fish)) and plan.curves[factor["curve"]]["form"] != FORM.constant:
            evaluate(plan, fish, factor["curve"], t, 0)
            for i in range(len(chance)):
                chance[i] *= min(max(values[i], 0.0), 1.0)
    traits = fish.traits[side_of(fish)][lanes(fish.tiles[t])]
    for i in range(len(traits) if route["lifelong"] else 0):
        chance[i] = 1.0 if traits[i] & MIGRANT else chance[i]


def count_arrivals(plan: Plan, fish: Fish, output: Output) -> None:
    """Ask for room in each target, and mark the fish that die. Those that stay are incoming too."""
    for run in fish.runs:
        run["doomed"] = run["count"]
    for tile in fish.tiles[: fish.cursor[0]["tiles"]]:
        target, gone, count = fish.target[lanes(tile)], fish.gone[lanes(tile)], tile["count"]
        rates, doomed = rates_of(plan, fish, tile["run"]), 0
        for i in range(len(target)):
            lost = (target[i] == NONE) & (i < count)
            gone[i] = FATE.lost_moving * lost
            doomed += lost
        tile["doomed"], routes = doomed, plan.routes[rates["first_route"] : rates["stop_route"]]
        if _few_targets(rates, routes):
            fish.runs[tile["run"]]["incoming"] += count - doomed
            for k in range(len(routes)):
                if not _repeats(routes, k):
                    moving = _how_many(target, count, routes[k]["to"])
                    fish.runs[routes[k]["to"]]["incoming"] += moving
                    fish.runs[tile["run"]]["incoming"] -= moving
        else:
            for i in range(count):
                if target[i] != NONE:
                    fish.runs[target[i]]["incoming"] += 1
    fish.cursor[0]["idle"] = False
    lay_out(fish)


@kernel
def _few_targets(rates: Record, routes: Column) -> bool:
    few = len(routes) < 12 and rates["first_homing"] == rates["stop_homing"]
    for route in routes:
        few &= route["choices"] == NONE
    return few


@kernel
def _repeats(routes: Column, k: int) -> bool:
    repeated = False
    for earlier in routes[:k]:
        repeated |= earlier["to"] == routes[k]["to"]
    return repeated


@kernel
def _how_many(target: Column, count: int, run: int) -> int:
    found = 0
    for i in range(padded(count)):
        found += (target[i] == run) & (i < count)
    return found


def transfer(plan: Plan, fish: Fish, output: Output) -> None:
    """Copy every fish to its target on the other side, and leave its new place in `target`."""
    runs, side = fish.runs, side_of(fish)
    for tile in fish.tiles[: fish.cursor[0]["tiles"]]:
        places, gone = fish.target[members(tile)], fish.gone[members(tile)]
        rates = rates_of(plan, fish, tile["run"])
        routes = plan.routes[rates["first_route"] : rates["stop_route"]]
        if CAN_COMPRESS and _few_targets(rates, routes) and not (fish.tags.size or fish.genes.size):
            _send(fish, tile, tile["run"])
            for k in range(len(routes)):
                if not _repeats(routes, k):
                    _send(fish, tile, routes[k]["to"])
            continue
        first, alike = places[0], True
        for i in range(len(places)):
            alike &= places[i] == first
            gone[i] = ALIVE
        if alike and first != NONE:
            start = runs[first]["next"]
            for i in range(len(places)):
                places[i] = start + i
            runs[first]["next"] += len(places)
        else:
            for i in range(len(places)):
                if places[i] != NONE:
                    destination = runs[places[i] & (2**31 - 1)]
                    places[i] = destination["next"]
                    destination["next"] += 1
        _scatter(fish.length[side][members(tile)], places, fish.length[1 - side])
        if fish.traits.size:
            _scatter(fish.traits[side][members(tile)], places, fish.traits[1 - side])


@kernel
def _send(fish: Fish, tile: Record, to: int) -> None:
    """Copy the fish of one target. With few targets, a vector pass for each is the quicker way."""
    target, others, side = fish.target[lanes(tile)], fish.gone[lanes(tile)], side_of(fish)
    left, place = tile["count"] - _how_many(target, tile["count"], to), fish.runs[to]["next"]
    for i in range(len(target)):
        others[i] = target[i] != to
    keep(fish.length[side][members(tile)], others, fish.length[1 - side][place:], left)
    if fish.traits.size:
        keep(fish.traits[side][members(tile)], others, fish.traits[1 - side][place:], left)
    fish.runs[to]["next"] += tile["count"] - left
    for i in range(len(others)):
        others[i] = ALIVE


def carry_moved(plan: Plan, fish: Fish, output: Output) -> None:
    tile = tile_of(fish)
    for i in range(tile["start"], tile["start"] + tile["count"]):
        if fish.target[i] != NONE:
            carry(fish, side_of(fish), i, fish.target[i])


@kernel
def _scatter(source: Column, places: Column, target: Column) -> None:
    for i in range(len(source)):
        if places[i] >= 0:
            target[places[i]] = source[i]
