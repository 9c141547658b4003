"""Homing, for the fish that are away from home and took no other route.

A fish sets out with its `probability`, and else stays away. It then strays with probability stray(z),
and picks a node by the straying kernel. Otherwise it gets home with probability

    min(1, w_back / w_out) * (the passage of any barriers)

w_back and w_out are the kernel's weights for the way home and the way out. It cannot get home if its
home's capacity is 0. It then dies or strays, as `blocked` says. A stray that a barrier stops stays
where it is. Wherever a fish ends up becomes its home.
"""

from collections.abc import Sequence

import numpy as np
from numpy import int64

from ibmcarp.engine.core.calls import new_integers, new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import HOME_SHIFT, TRAITS, Tile, Traits
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.records import NONE, Code, Doubles, Flags, Integers, Matrix, Record
from ibmcarp.engine.core.steps import Setting, Step, Years
from ibmcarp.engine.core.streams import branch, shoal_stream, stream_number, uniform
from ibmcarp.engine.core.transfer import BOUND_FOR
from ibmcarp.engine.processes.barriers import Barrier, barriers_of, stop_at_barriers
from ibmcarp.engine.processes.capacity import Capacity, CapacityForm, planned_capacity
from ibmcarp.engine.processes.dispersal import pick_node, same_group_in, set_home, summed
from ibmcarp.engine.processes.selection import selected_curves
from ibmcarp.engine.processes.status import Status, set_status, status_of
from ipmref.resolved import Cell

HOMING = stream_number(8)


class Blocked(Code):
    die = 0
    stray = 1
    stray_from_home = 2
    stray_freely = 3
    stray_freely_from_home = 4


class Course(Code):
    undecided = 0  # No entry has applied to it yet.
    settled = 1  # Nothing more is to be done.
    homes = 2
    strays = 3


class Homing(Record):
    years: Years
    is_for_home: Flags  # [node]
    probability: Curve
    own_node: bool
    stray: Curve
    weights: Matrix  # [from, to]
    summed_stray_choices: Matrix
    blocked: Blocked
    stranded_die: bool


class Homings(Record):
    entries: Sequence[Homing]  # Of those that act in a year on a fish's home, the last wins.
    barriers: Sequence[Barrier]
    capacities: Sequence[Capacity]  # [node]


def go_home(tile: Tile, homings: Homings) -> None:
    is_under_way = False
    for homing in homings.entries:
        is_under_way |= homing.years.under_way
    if not is_under_way:
        return
    traits = tile.traits
    bound_for = BOUND_FOR.of(tile)[tile.places]
    course = new_integers(tile.count)
    for i in range(tile.count):
        course[i] = Course.undecided if bound_for[i] == tile.shoal else Course.settled

    for k in range(len(homings.entries) - 1, -1, -1):
        if homings.entries[k].years.under_way:
            _follow(tile, homings.entries[k], homings, course)

    for i in range(tile.count):
        if course[i] == Course.undecided:
            is_at_home = _home_of(traits, i) == tile.node
            set_status(traits, i, Status.resident if is_at_home else Status.migrant)


@kernel
def _follow(tile: Tile, homing: Homing, homings: Homings, course: Integers) -> None:
    """Take the undecided fish of an entry's homes through it."""
    node = tile.node
    traits = tile.traits
    bound_for = BOUND_FOR.of(tile)[tile.places]
    stream = shoal_stream(tile, HOMING)
    sets_out = new_singles(tile.lanes)
    stray = new_singles(tile.lanes)
    evaluate(homing.probability, tile, out=sets_out)
    evaluate(homing.stray, tile, out=stray)

    # Each fish that is away stays there, strays, or makes for home if it can.
    to_home = new_integers(tile.count)
    to_elsewhere = new_integers(tile.count)
    for i in range(tile.count):
        to_home[i] = NONE
        to_elsewhere[i] = NONE
        home = _home_of(traits, i)
        if course[i] != Course.undecided or not homing.is_for_home[home]:
            continue
        course[i] = Course.settled
        is_away = home != node or (homing.own_node and status_of(traits, i) == Status.migrant)
        if not is_away:
            set_status(traits, i, Status.resident)
            continue
        own_stream = branch(stream, tile.offset + i)
        if sets_out[i] < 1 and uniform(branch(own_stream, 0), 0) >= sets_out[i]:
            set_status(traits, i, Status.migrant)
            continue
        u = uniform(own_stream, 1)
        if uniform(own_stream, 0) < stray[i]:
            to_elsewhere[i] = pick_node(homing.summed_stray_choices[node], u)
            if to_elsewhere[i] == NONE and homing.stranded_die:
                bound_for[i] = NONE
            else:
                course[i] = Course.strays
            continue
        course[i] = Course.homes
        capacity = homings.capacities[home]
        has_room = capacity.form == CapacityForm.none or capacity.k > 0
        if has_room and u * homing.weights[home, node] < homing.weights[node, home]:
            to_home[i] = home
    stop_at_barriers(tile, homings.barriers, stream, to_home, tries_before=0)

    # Those that do not get home stray too, or die.
    for i in range(tile.count):
        if course[i] != Course.homes:
            continue
        course[i] = Course.settled
        if to_home[i] != NONE:
            bound_for[i] = same_group_in(to_home[i], tile)
            set_status(traits, i, Status.returned)
            continue
        u = uniform(branch(stream, tile.offset + i), 2)
        to_elsewhere[i] = _stray_instead(homing, node, _home_of(traits, i), u)
        if to_elsewhere[i] == NONE:
            bound_for[i] = NONE
        else:
            course[i] = Course.strays
    stop_at_barriers(tile, homings.barriers, stream, to_elsewhere, tries_before=1)

    for i in range(tile.count):
        if course[i] == Course.strays:
            course[i] = Course.settled
            new_home = node if to_elsewhere[i] == NONE else to_elsewhere[i]
            bound_for[i] = same_group_in(new_home, tile)
            set_home(traits, i, new_home)
            set_status(traits, i, Status.strayed)


@inlined
def _home_of(traits: Traits, i: int) -> int:
    return int(int64(traits[i]) >> HOME_SHIFT)


@kernel
def _stray_instead(homing: Homing, node: int, home: int, u: float) -> int:
    """Return where a fish goes that cannot get home, or NONE if it dies."""
    if homing.blocked == Blocked.die:
        return NONE
    nodes = len(homing.weights[node])
    all_shares = 0.0
    for to in range(nodes):
        all_shares += _share_of_blocked(homing, node, home, to)
    rest = u * all_shares
    chosen = NONE
    for to in range(nodes):
        if rest <= 0:
            break
        share = _share_of_blocked(homing, node, home, to)
        if share > 0:
            rest -= share
            chosen = to
    return chosen


@inlined
def _share_of_blocked(homing: Homing, node: int, home: int, to: int) -> float:
    """A fish picks from where it is, or as if from home among the nodes that it can reach.

    One that strays freely can pick its home, and its reach is that of the straying kernel.
    """
    from_here = _share(homing.summed_stray_choices[node], to)
    from_home = _share(homing.summed_stray_choices[home], to)
    if homing.blocked == Blocked.stray_freely:
        return from_here
    if homing.blocked == Blocked.stray_freely_from_home:
        return from_home if from_here > 0 else 0.0
    if to == home:
        return 0.0
    if homing.blocked == Blocked.stray_from_home:
        return from_home if homing.weights[node, to] > 0 else 0.0
    return from_here


@inlined
def _share(summed_choices: Doubles, to: int) -> float:
    if to == 0:
        return summed_choices[0]
    return summed_choices[to] - summed_choices[to - 1]


def plan(setting: Setting) -> list[Step]:
    if not setting.has_any(setting.tables.homing):
        return []
    capacities = setting.by_node(planned_capacity)
    rules = setting.by_shoal(lambda setting, cell: _homings(setting, cell, capacities))
    return [Step(go_home, rules, uses=[TRAITS])]


def _homings(setting: Setting, cell: Cell, capacities: Sequence[Capacity]) -> Homings:
    epoch = setting.epoch
    selected = selected_curves(setting, cell, "stray")
    entries = []
    for entry in epoch.homings(*cell):
        homing = Homing(
            years=setting.years(entry, cell.node),
            is_for_home=_are_among(setting, entry.home),
            probability=setting.curve(entry.probability),
            own_node=entry.own_node,
            stray=selected[-1] if selected else setting.curve(entry.stray),
            weights=epoch.weights(entry),
            summed_stray_choices=summed(setting, epoch.choices(entry.straying, entry.to)),
            blocked=Blocked[entry.blocked],
            stranded_die=entry.stranded == "die",
        )
        entries.append(homing)
    barriers = barriers_of(setting, cell) if entries else []
    return Homings(entries=entries, barriers=barriers, capacities=capacities)


def _are_among(setting: Setting, homes: tuple[str, ...] | None) -> Flags:
    nodes = setting.tables.nodes
    return setting.once(("homes", homes), lambda: np.isin(nodes, homes or nodes))
