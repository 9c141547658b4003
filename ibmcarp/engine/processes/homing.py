"""Homing, for the fish that are away from home and took no other route.

A fish strays with probability stray(z), and picks a node by the straying kernel. Otherwise it gets
home with probability

    min(1, w_back / w_out) * (the passage of any barriers)

w_back and w_out are the kernel's weights for the way home and the way out. It cannot get home if its
home's capacity is 0. It then dies or strays, as `blocked` says. A stray that a barrier stops stays
where it is. Wherever a fish ends up becomes its home.
"""

from collections.abc import Sequence

from numpy import int64

from ibmcarp.engine.core.calls import new_integers, new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import HOME_SHIFT, TRAITS, Tile
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.records import NONE, Code, Doubles, Matrix, Record
from ibmcarp.engine.core.steps import Setting, Step, Years
from ibmcarp.engine.core.streams import branch, shoal_stream, stream_number, uniform
from ibmcarp.engine.core.transfer import BOUND_FOR
from ibmcarp.engine.processes.barriers import Barrier, barriers_of, stop_at_barriers
from ibmcarp.engine.processes.capacity import Capacity, CapacityForm, planned_capacity
from ibmcarp.engine.processes.dispersal import pick_node, same_group_in, set_home, summed
from ibmcarp.engine.processes.selection import selected_curves
from ipmref.resolved import Cell

HOMING = stream_number(8)


class Blocked(Code):
    die = 0
    stray = 1
    stray_from_home = 2


class Course(Code):
    stays = 0
    homes = 1
    strays = 2


class Homing(Record):
    years: Years
    stray: Curve
    weights: Matrix  # [from, to]
    summed_stray_choices: Matrix
    blocked: Blocked


class Homings(Record):
    entries: Sequence[Homing]  # Of those that act in a year, the last wins.
    barriers: Sequence[Barrier]
    capacities: Sequence[Capacity]  # [node]


def go_home(tile: Tile, homings: Homings) -> None:
    acting = NONE
    for k, entry in enumerate(homings.entries):
        if entry.years.under_way:
            acting = k
    if acting == NONE:
        return
    homing = homings.entries[acting]
    node = tile.node
    traits = tile.traits
    bound_for = BOUND_FOR.of(tile)[tile.places]
    stream = shoal_stream(tile, HOMING)
    stray = new_singles(tile.lanes)
    evaluate(homing.stray, tile, out=stray)

    # Each fish that is away strays, or makes for home if it can.
    course = new_integers(tile.count)
    to_home = new_integers(tile.count)
    to_elsewhere = new_integers(tile.count)
    for i in range(tile.count):
        course[i] = Course.stays
        to_home[i] = NONE
        to_elsewhere[i] = NONE
        home = int(int64(traits[i]) >> HOME_SHIFT)
        if bound_for[i] != tile.shoal or home == node:
            continue
        own_stream = branch(stream, tile.offset + i)
        u = uniform(own_stream, 1)
        if uniform(own_stream, 0) < stray[i]:
            course[i] = Course.strays
            to_elsewhere[i] = pick_node(homing.summed_stray_choices[node], u)
            continue
        course[i] = Course.homes
        capacity = homings.capacities[home]
        has_room = capacity.form == CapacityForm.none or capacity.k > 0
        if has_room and u * homing.weights[home, node] < homing.weights[node, home]:
            to_home[i] = home
    stop_at_barriers(tile, homings.barriers, stream, to_home)

    # Those that do not get home stray too, or die.
    for i in range(tile.count):
        if course[i] != Course.homes:
            continue
        if to_home[i] != NONE:
            bound_for[i] = same_group_in(to_home[i], tile)
            continue
        home = int(int64(traits[i]) >> HOME_SHIFT)
        u = uniform(branch(stream, tile.offset + i), 2)
        to_elsewhere[i] = _stray_instead(homing, node, home, u)
        if to_elsewhere[i] == NONE:
            bound_for[i] = NONE
        else:
            course[i] = Course.strays
    stop_at_barriers(tile, homings.barriers, stream, to_elsewhere)

    for i in range(tile.count):
        if course[i] == Course.strays:
            new_home = node if to_elsewhere[i] == NONE else to_elsewhere[i]
            bound_for[i] = same_group_in(new_home, tile)
            set_home(traits, i, new_home)


@kernel
def _stray_instead(homing: Homing, node: int, home: int, u: float) -> int:
    """Return where a fish goes that cannot get home: never there, and NONE if it dies."""
    if homing.blocked == Blocked.die:
        return NONE
    # Under "stray_from_home" it picks as if from home, among the nodes that it can reach.
    from_home = homing.blocked == Blocked.stray_from_home
    summed_choices = homing.summed_stray_choices[home if from_home else node]
    weights = homing.weights[node]
    all_shares = 0.0
    for to in range(len(weights)):
        if to != home and (weights[to] > 0 or not from_home):
            all_shares += _share(summed_choices, to)
    rest = u * all_shares
    chosen = NONE
    for to in range(len(weights)):
        if rest <= 0:
            break
        share = _share(summed_choices, to)
        if share > 0 and to != home and (weights[to] > 0 or not from_home):
            rest -= share
            chosen = to
    return chosen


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
            stray=selected[-1] if selected else setting.curve(entry.stray),
            weights=epoch.weights(entry),
            summed_stray_choices=summed(setting, epoch.choices(entry.straying, entry.to)),
            blocked=Blocked[entry.blocked],
        )
        entries.append(homing)
    barriers = barriers_of(setting, cell) if entries else []
    return Homings(entries=entries, barriers=barriers, capacities=capacities)
