"""Moves by cost distance: picking a node, going home, and straying."""

from typing import Any

from numpy import int64

from ibmcarp.engine.curves import evaluate, first_reaching
from ibmcarp.engine.jit import inlined, kernel
from ibmcarp.engine.layout import (
    BLOCKED,
    CAPACITY,
    HOME_SHIFT,
    MIGRANT,
    NONE,
    SLOTS,
    STREAM,
    Fish,
    Key,
    Output,
    Plan,
    Record,
    acts_in,
    members,
    rates_of,
    season_of,
    side_of,
    tile_of,
    year_of,
)
from ibmcarp.engine.movement import CHOOSING
from ibmcarp.engine.streams import branch, stream_of, uniform

_NOT_HOME = (1 << HOME_SHIFT) - 1


def disperse(plan: Plan, fish: Fish, output: Output) -> None:
    """Give a node to each fish that is leaving by a kernel. One that can reach none stays."""
    tile = tile_of(fish)
    r, node, target = tile["run"], tile["run"] // SLOTS, fish.target[members(tile)]
    rates, key, traits = (
        rates_of(plan, fish, r),
        stream_of(fish, STREAM.disperse, r),
        fish.traits[side_of(fish)][members(tile)],
    )
    fish.singles[2, 0] = 0
    for index in range(rates["first_route"], rates["stop_route"]):
        route = plan.routes[index]
        if route["choices"] == NONE or not acts_in(route, year_of(fish)):
            continue
        evaluate(plan, fish, route["survival"], fish.cursor[0]["tile"], 0)
        choices = plan.matrices[route["choices"], node]
        for i in range(len(target)):
            if target[i] == CHOOSING - index:
                own = branch(key, tile["offset"] + i)
                to = (
                    first_reaching(choices, uniform(own, 0) * choices[-1])
                    if choices[-1] > 0
                    else NONE
                )
                target[i] = r
                if to != NONE and _passes(plan, fish, rates, i, node, to, own):
                    target[i] = (
                        to * SLOTS + r % SLOTS if uniform(own, 1) < fish.singles[0, i] else NONE
                    )
                    if route["lifelong"]:
                        traits[i] |= MIGRANT
                    if route["settle"] and len(traits):
                        traits[i] = traits[i] & _NOT_HOME | to << HOME_SHIFT


def go_home(plan: Plan, fish: Fish, output: Output) -> None:
    """Send back the fish that are away from home and took no other route."""
    tile, chosen = tile_of(fish), NONE
    r, node, target = tile["run"], tile["run"] // SLOTS, fish.target[members(tile)]
    rates, key, traits = (
        rates_of(plan, fish, r),
        stream_of(fish, STREAM.home, r),
        fish.traits[side_of(fish)][members(tile)],
    )
    for h in range(rates["first_homing"], rates["stop_homing"]):
        chosen = h if acts_in(plan.homings[h], year_of(fish)) else chosen
    if chosen == NONE:
        return
    homing, fish.singles[2, 0] = plan.homings[chosen], 0
    evaluate(plan, fish, homing["stray"], fish.cursor[0]["tile"], 0)
    back, choices = plan.matrices[homing["back"]], plan.matrices[homing["choices"], node]
    for i in range(len(target)):
        home: Any = int64(traits[i]) >> HOME_SHIFT
        to = home
        if target[i] != r or home == node:
            continue
        own, there = branch(key, tile["offset"] + i), plan.nodes[season_of(fish), home]
        strays = uniform(own, 0) < fish.singles[0, i]
        if strays:
            to = first_reaching(choices, uniform(own, 1) * choices[-1]) if choices[-1] > 0 else node
        elif (
            (there["capacity"] != CAPACITY.none and there["k"] <= 0)
            or uniform(own, 1) * back[home, node] >= back[node, home]
            or not _passes(plan, fish, rates, i, node, home, own)
        ):
            strays, to = True, _stray_instead(plan, homing, node, home, uniform(own, 2))
        if strays and to != NONE and not _passes(plan, fish, rates, i, node, to, own):
            to = node
        target[i] = NONE if to == NONE else to * SLOTS + r % SLOTS
        traits[i] = traits[i] & _NOT_HOME | max(to, 0) << HOME_SHIFT


@kernel
def _stray_instead(plan: Plan, homing: Record, node: int, home: int, u: float) -> int:
    """Return where a fish goes that cannot get home: never there, and NONE if it dies."""
    if homing["blocked"] == BLOCKED.die:
        return NONE
    from_home = homing["blocked"] == BLOCKED.stray_from_home
    choices, back = (
        plan.matrices[homing["choices"], home if from_home else node],
        plan.matrices[homing["back"], node],
    )
    whole = 0.0
    for to in range(len(choices)):
        whole += _share(choices, to) * (to != home and (not from_home or back[to] > 0))
    rest, last = u * whole, NONE
    for to in range(len(choices)):
        if rest > 0 and to != home and (not from_home or back[to] > 0) and _share(choices, to) > 0:
            rest, last = rest - _share(choices, to), to
    return last


@inlined
def _share(cumulative: Record, place: int) -> float:
    return cumulative[place] - (cumulative[place - 1] if place else 0.0)


@kernel
def _passes(plan: Plan, fish: Fish, rates: Record, i: int, node: int, to: int, key: Key) -> bool:
    """Say whether the tile's fish `i` gets past the barriers between two nodes."""
    for b in range(rates["first_barrier"], rates["stop_barrier"]):
        barrier = plan.barriers[b]
        entering, leaving = plan.sides[barrier["side"], to], plan.sides[barrier["side"], node]
        applies = barrier["inward"] if entering else barrier["outward"]
        if entering != leaving and applies and acts_in(barrier, year_of(fish)):
            if fish.singles[2, 0] != b + 1:  # The passage of the last barrier met is kept.
                evaluate(plan, fish, barrier["curve"], fish.cursor[0]["tile"], 1)
                fish.singles[2, 0] = b + 1
            if uniform(key, 3 + b - rates["first_barrier"]) >= fish.singles[1, i]:
                return False
    return True
