"""Dispersal. A fish that is leaving picks a node, with chances in proportion to the kernel.

One that can reach none, or that a barrier stops, stays where it is. The others arrive alive with the
entry's `survival`.
"""

from collections.abc import Sequence

from ibmcarp.engine.core.calls import new_integers, new_places, new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import GROUPS_PER_NODE, HOME_SHIFT, MIGRANT, TRAITS, Tile, Traits
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.records import NONE, Doubles, Matrix, Record
from ibmcarp.engine.core.steps import Setting, Step, Years
from ibmcarp.engine.core.streams import branch, shoal_stream, stream_number, uniform
from ibmcarp.engine.core.transfer import BOUND_FOR
from ibmcarp.engine.core.vectors import fill, first_reaching, list_others
from ibmcarp.engine.processes.barriers import Barrier, barriers_of, stop_at_barriers
from ibmcarp.engine.processes.movement import DISPERSING
from ibmcarp.engine.processes.status import Status, set_status
from ipmref.resolved import Cell

DISPERSAL = stream_number(1)

_ALL_BUT_HOME = (1 << HOME_SHIFT) - 1


class Dispersal(Record):
    years: Years
    summed_choices: Matrix  # [from, to]
    survival: Curve
    lifelong: bool
    settle: bool  # The new node becomes the fish's home.


class Dispersals(Record):
    entries: Sequence[Dispersal]
    barriers: Sequence[Barrier]


def disperse(tile: Tile, dispersals: Dispersals) -> None:
    bound_for = BOUND_FOR.of(tile)[tile.places]
    traits = tile.traits
    stream = shoal_stream(tile, DISPERSAL)
    to = new_integers(tile.count)
    survival = new_singles(tile.lanes)
    leavers = new_places(tile.count)
    leavers = leavers[: list_others(bound_for, tile.count, tile.shoal, out=leavers)]
    for k, dispersal in enumerate(dispersals.entries):
        if not dispersal.years.under_way:
            continue
        summed_choices = dispersal.summed_choices[tile.node]
        fill(to, NONE)
        for i in leavers:
            if bound_for[i] == DISPERSING - k:
                bound_for[i] = tile.shoal
                to[i] = pick_node(summed_choices, uniform(branch(stream, tile.offset + i), 0))

        stop_at_barriers(tile, dispersals.barriers, stream, to, tries_before=0)

        evaluate(dispersal.survival, tile, out=survival)
        for i in leavers:
            if to[i] == NONE:
                continue
            if uniform(branch(stream, tile.offset + i), 1) < survival[i]:
                bound_for[i] = same_group_in(to[i], tile)
            else:
                bound_for[i] = NONE
            if dispersal.lifelong:
                traits[i] |= MIGRANT
            if dispersal.settle and len(traits):
                set_home(traits, i, to[i])
            elif len(traits):
                set_status(traits, i, Status.migrant)


@inlined
def pick_node(summed_choices: Doubles, u: float) -> int:
    """Turn a uniform into a node, or into NONE if none can be reached."""
    if summed_choices[-1] > 0:
        return first_reaching(summed_choices, u * summed_choices[-1])
    return NONE


@inlined
def same_group_in(node: int, tile: Tile) -> int:
    """Return the shoal that a tile's fish would join in a node."""
    return tile.shoal + (node - tile.node) * GROUPS_PER_NODE


@inlined
def set_home(traits: Traits, i: int, node: int) -> None:
    traits[i] = (traits[i] & _ALL_BUT_HOME) | (node << HOME_SHIFT)


def plan(setting: Setting) -> list[Step]:
    entries = setting.tables.disperse
    if not setting.has_any(entries):
        return []
    uses = [TRAITS] if any(entry.lifelong or entry.status for entry in entries) else []
    return [Step(disperse, setting.by_shoal(_dispersals), uses=uses)]


def _dispersals(setting: Setting, cell: Cell) -> Dispersals:
    entries = []
    for entry in setting.epoch.dispersals(*cell):
        dispersal = Dispersal(
            years=setting.years(entry, cell.node),
            summed_choices=summed(setting, setting.epoch.choices(entry, entry.to)),
            survival=setting.curve(entry.survival),
            lifelong=entry.lifelong,
            settle=entry.settle,
        )
        entries.append(dispersal)
    return Dispersals(entries=entries, barriers=barriers_of(setting, cell) if entries else [])


def summed(setting: Setting, choices: Doubles) -> Doubles:
    """Return each row's running sum. The epoch keeps `choices`, so its identity can name it."""
    return setting.once(("summed", id(choices)), lambda: choices.cumsum(axis=1))
