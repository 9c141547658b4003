"""Movement. A fish takes at most one route out of its node: route r with probability

    p_r(z) * q_1(z) * q_2(z) ...

p is the route's `probability`, and each q the `passage` of a barrier across it. Otherwise the fish
stays. A mover arrives alive with the route's `survival`. A [[disperse]] entry is a route too, whose
fish then pick a node, in `dispersal`.
"""

from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.calls import new_doubles, new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import MIGRANT, Tile
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import NONE, Doubles, Record
from ibmcarp.engine.core.steps import Setting, Step, TimedRate, Years
from ibmcarp.engine.core.streams import shoal_stream, stream_number, uniform
from ibmcarp.engine.core.transfer import BOUND_FOR, Destinations
from ibmcarp.engine.core.vectors import clip_0_1, fill
from ibmcarp.engine.processes.status import EVERY_STATUS, as_set, status_of
from ibmcarp.engine.repacking import repack_movers
from ipmref.resolved import Cell, route_totals

MOVING = stream_number(0)

# A fish bound for DISPERSING - k is leaving by its shoal's k-th dispersal, and has yet to pick a node.
DISPERSING = -2

_FEW_ROUTES = 11


class Route(Record):
    years: Years
    to: int  # a shoal, or DISPERSING - k
    factors: Sequence[TimedRate]  # p, and then each q
    survival: Curve
    lifelong: bool = False  # A fish that has left by such a route always leaves.
    statuses: int = EVERY_STATUS  # of the fish that can take it


class Routes(Record):
    entries: Sequence[Route]
    conditions: Sequence[Curve]  # Each is evaluated for its demand alone.


def choose_routes(tile: Tile, routes: Routes) -> None:
    """Each fish has one uniform, from which the routes' chances are taken in turn.

    The route that takes it below zero is the fish's. Where it falls within that chance decides
    whether the fish survives.
    """
    bound_for = BOUND_FOR.of(tile)[tile.places]
    own_shoal = tile.shoal
    offset = tile.offset
    count = tile.count
    stream = shoal_stream(tile, MOVING)
    rest = new_doubles(tile.lanes)
    for i in lanes(tile.count):
        rest[i] = uniform(stream, offset + i) if i < count else -1.0
        bound_for[i] = own_shoal

    chance = new_doubles(tile.lanes)
    survival = new_singles(tile.lanes)
    for condition in routes.conditions:
        evaluate(condition, tile, out=survival)
    for route in routes.entries:
        if not route.years.under_way:
            continue
        _chance_of_taking(route, tile, out=chance)
        evaluate(route.survival, tile, out=survival)
        to = route.to
        for i in lanes(tile.count):  # Flags are used as numbers, so that there is no branch.
            leaves = (rest[i] >= 0) & (rest[i] < chance[i])
            arrives = leaves & (rest[i] < chance[i] * survival[i])
            bound_for[i] += leaves * (NONE - own_shoal) + arrives * (to - NONE)
            rest[i] -= chance[i]


@kernel
def _chance_of_taking(route: Route, tile: Tile, out: Doubles) -> None:
    """Constants stay in double precision, so that routes which sum to 1 leave no fish behind."""
    constant = 1.0
    for factor in route.factors:
        if factor.years.under_way and factor.rate.is_plain_number:
            constant *= min(factor.rate.plain_number, 1.0)
    fill(out, constant)

    values = new_singles(tile.lanes)
    for factor in route.factors:
        if factor.years.under_way and not factor.rate.is_plain_number:
            evaluate(factor.rate, tile, out=values)
            for i in lanes(tile.count):
                out[i] *= clip_0_1(values[i])

    if route.lifelong:
        traits = tile.traits
        for i in lanes(tile.count):
            out[i] = 1.0 if traits[i] & MIGRANT else out[i]

    statuses = route.statuses
    if statuses != EVERY_STATUS:
        traits = tile.traits
        for i in lanes(tile.count):
            out[i] *= (statuses >> status_of(traits, i)) & 1


def has_moves(setting: Setting) -> bool:
    tables = setting.tables
    return setting.has_any((*tables.move, *tables.disperse, *tables.homing))


def plan(setting: Setting) -> list[Step]:
    if not has_moves(setting):
        return []
    return [Step(choose_routes, setting.by_shoal(_routes), uses=[BOUND_FOR])]


def plan_arrivals(setting: Setting) -> list[Step]:
    if not has_moves(setting):
        return []
    return repack_movers(setting, setting.by_shoal(_destinations))


def _routes(setting: Setting, cell: Cell) -> Routes:
    routes = []
    for move, to, _, barriers in setting.epoch.moves(*cell):
        factors = [setting.timed(move, cell.node, move.probability)]
        factors += [setting.timed(barrier, cell.node, barrier.passage) for barrier in barriers]
        route = Route(
            years=setting.years(move, cell.node),
            to=setting.shoal_index(to, cell.group),
            factors=factors,
            survival=setting.curve(move.survival),
        )
        routes.append(route)
    for k, dispersal in enumerate(setting.epoch.dispersals(*cell)):
        route = Route(
            years=setting.years(dispersal, cell.node),
            to=DISPERSING - k,
            factors=[setting.timed(dispersal, cell.node, dispersal.probability)],
            survival=setting.curve(1.0),  # They face theirs once they have picked a node.
            lifelong=dispersal.lifelong,
            statuses=as_set(dispersal.status),
        )
        routes.append(route)
    conditions = []
    if setting.epoch.reads.formulas:
        conditions = [setting.curve(total) for total in route_totals(setting.epoch, cell)]
    return Routes(entries=routes, conditions=conditions)


def _destinations(setting: Setting, cell: Cell) -> Destinations:
    epoch = setting.epoch
    nodes = dict.fromkeys(route.to for route in epoch.moves(*cell) if route.to != cell.node)
    others = [setting.shoal_index(node, cell.group) for node in nodes]
    can_go_anywhere = bool(epoch.dispersals(*cell) or epoch.homings(*cell))
    are_few = len(others) <= _FEW_ROUTES and not can_go_anywhere
    return Destinations(are_few=are_few, others=np.array(others, np.int64))
