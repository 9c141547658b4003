"""Barriers in the way of fish that disperse, stray or go home. They have no step of their own.

A fish that would cross a barrier, in a direction that it blocks, passes with probability passage(z).
"""

from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.calls import new_integers, new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import Tile
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import NONE, Flags, Integers, Record
from ibmcarp.engine.core.steps import Setting, Years
from ibmcarp.engine.core.streams import Key, branch, uniform
from ipmref import scenario
from ipmref.resolved import Cell

_FIRST_DRAW = 3  # A fish's earlier draws are left to the process that moves it.


class Barrier(Record):
    years: Years
    passage: Curve
    in_side: Flags  # [node]
    blocks_entering: bool
    blocks_leaving: bool


@kernel
def stop_at_barriers(
    tile: Tile, barriers: Sequence[Barrier], stream: Key, to: Integers, tries_before: int
) -> None:
    """`to` is the node that each fish makes for, or NONE. It becomes NONE if a barrier stops it.

    A fish that may have tried already in this step has a new chance at each barrier.
    """
    if len(barriers) == 0:
        return
    movers = new_integers(tile.count)
    mover_count = 0
    for i in range(tile.count):
        if to[i] != NONE:
            movers[mover_count] = i
            mover_count += 1

    first_draw = _FIRST_DRAW + tries_before * len(barriers)
    passage = new_singles(tile.lanes)
    for number, barrier in enumerate(barriers):
        starts_in_side = barrier.in_side[tile.node]
        blocks = barrier.blocks_leaving if starts_in_side else barrier.blocks_entering
        if not (blocks and barrier.years.under_way):
            continue
        is_evaluated = False
        for k in range(mover_count):
            i = movers[k]
            if to[i] == NONE or barrier.in_side[to[i]] == starts_in_side:
                continue
            if not is_evaluated:
                evaluate(barrier.passage, tile, out=passage)
                is_evaluated = True
            if uniform(branch(stream, tile.offset + i), first_draw + number) >= passage[i]:
                to[i] = NONE


def barriers_of(setting: Setting, cell: Cell) -> list[Barrier]:
    return [_barrier(setting, barrier, cell.node) for barrier in setting.epoch.barriers(*cell)]


def _barrier(setting: Setting, barrier: scenario.Barrier, node: str) -> Barrier:
    side = barrier.side
    return Barrier(
        years=setting.years(barrier, node),
        passage=setting.curve(barrier.passage),
        in_side=setting.once(("side", side), lambda: np.isin(setting.tables.nodes, side)),
        blocks_entering=barrier.direction != "out",
        blocks_leaving=barrier.direction != "in",
    )
