"""Quotas. After the other harvests, each in turn sets one f for all its nodes and groups, so that

    C(f) = w_1 (1 - exp(-f s_1)) + w_2 (1 - exp(-f s_2)) + ... = quota

over the living fish. s is a fish's selectivity, and w is 1 or its weight. If that would take more than
`max_f`, f is that. Each fish is then caught with its own chance, so the catch varies about the quota.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy import float32 as f32

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import Curve, evaluate, number_of
from ibmcarp.engine.core.fish import Fate, Population, Tile
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import Record
from ibmcarp.engine.core.slots import ArraySlot, Slot, per_fish
from ibmcarp.engine.core.steps import Setting, Step, Years
from ibmcarp.engine.core.streams import branch, shoal_stream, stream_number
from ibmcarp.engine.core.vectors import fill, positive_sum, take_each
from ibmcarp.engine.processes.harvest import fish_at
from ibmcarp.engine.processes.holding import HELD, first_given
from ipmref.resolved import Cell

FILLING_QUOTAS = stream_number(19)

_PRECISION = 1e-6  # of the expected catch, as a share of the quota
_MOST_STEPS = 60

SELECTIVITY = per_fish("selectivity", np.float32)  # 0 for a fish that the quota cannot take
WORTH = per_fish("worth", np.float32)
QUOTA_F = ArraySlot("quota_f", np.float64, 1)  # [the season's quota]


class Exposure(Record):
    """How a shoal stands to one quota."""

    number: int  # among the season's quotas
    own_years: Years
    is_fished: bool
    in_node: Years  # with its `when`
    selectivity: Curve
    worth: Curve


class Quota(Record):
    number: int
    in_nodes: Sequence[Years]
    amount: Curve
    node: int  # in which that is read
    most_f: float
    held_place: int


def expose(tile: Tile, exposure: Exposure) -> None:
    if not exposure.own_years.under_way:
        return
    selectivity = SELECTIVITY.of(tile)[tile.places]
    worth = WORTH.of(tile)[tile.places]
    if not (exposure.is_fished and exposure.in_node.under_way):
        fill(selectivity, 0.0)
        fill(worth, 0.0)
        return

    evaluate(exposure.selectivity, tile, out=selectivity)
    evaluate(exposure.worth, tile, out=worth)
    fates = tile.fate
    for i in lanes(tile.count):
        can_be_caught = (fates[i] == Fate.alive) & (selectivity[i] > 0)
        selectivity[i] = selectivity[i] if can_be_caught else f32(0)
        worth[i] = max(worth[i], f32(0)) if can_be_caught else f32(0)


def set_f(population: Population, quota: Quota) -> None:
    is_in_force = False
    for years in quota.in_nodes:
        is_in_force |= years.under_way

    f = 0.0
    if is_in_force and HELD.of(population).size:
        f = HELD.of(population)[population.season, 0, quota.held_place]
    elif is_in_force:
        f = _f_for(population, number_of(quota.amount, quota.node), quota.most_f)
    QUOTA_F.of(population)[quota.number] = f


@inlined
def _f_for(population: Population, quota: float, most_f: float) -> float:
    """With T the worth of all the fish, -log(1 - C(f) / T) is concave, and straight if they are alike.

    So Newton's method on it rises from 0 to the answer, and never passes it.
    """
    if quota <= 0:
        return 0.0
    in_all = 0.0
    for tile in population.tiles:
        in_all += positive_sum(WORTH.of(tile)[tile.places], tile.count)
    if in_all <= quota:
        return most_f

    f = 0.0
    for _ in range(_MOST_STEPS):
        catch, slope = _expected_catch(population, f)
        if catch >= quota * (1 - _PRECISION):
            break
        if slope <= 0:
            return most_f
        left = in_all - catch
        f += math.log1p((quota - catch) / (in_all - quota)) * left / slope
        if f >= most_f:
            return most_f
    return f


@kernel
def _expected_catch(population: Population, f: float) -> tuple[float, float]:
    """Return C(f), and its slope."""
    catch = 0.0
    slope = 0.0
    for tile in population.tiles:
        selectivity = SELECTIVITY.of(tile)[tile.places]
        worth = WORTH.of(tile)[tile.places]
        caught = new_singles(tile.lanes)
        rise = new_singles(tile.lanes)
        fish_at(f, selectivity, out=caught)
        for i in lanes(tile.count):
            rise[i] = worth[i] * selectivity[i] * (f32(1) - caught[i])
            caught[i] *= worth[i]
        catch += positive_sum(caught, tile.count)
        slope += positive_sum(rise, tile.count)
    return catch, slope


def fill_quota(tile: Tile, exposure: Exposure) -> None:
    f = QUOTA_F.of(tile)[exposure.number]
    if f > 0 and exposure.is_fished:
        chance = new_singles(tile.lanes)
        fish_at(f, SELECTIVITY.of(tile)[tile.places], out=chance)
        stream = branch(shoal_stream(tile, FILLING_QUOTAS), exposure.number)
        take_each(tile, chance, stream, Fate.harvested)


def plan(setting: Setting) -> list[Step]:
    positions = setting.epoch.quotas(setting.season.name)
    sized: dict[Slot, tuple[int, ...]] = {QUOTA_F: (len(positions),)}
    steps = []
    for number, position in enumerate(positions):
        exposures = setting.by_shoal(partial(_exposure, number, position))
        steps += [
            Step(expose, exposures, uses=[SELECTIVITY, WORTH]),
            Step(set_f, _quota(setting, number, position), sized=sized),
            Step(fill_quota, exposures, needs_repack=True),
        ]
    return steps


def _exposure(number: int, position: int, setting: Setting, cell: Cell) -> Exposure:
    written = setting.tables.harvest[position]
    harvest = setting.epoch.in_cell(written, ("harvest", position), cell)
    assert harvest.quota
    by_weight = harvest.quota.biomass is not None
    return Exposure(
        number=number,
        own_years=setting.years(written.model_copy(update={"when": None}), cell.node),
        is_fished=cell.is_among(written.node, written.group, written.season),
        in_node=setting.years(harvest, cell.node),
        selectivity=setting.curve(harvest.selected),
        worth=setting.curve(setting.life(cell).weight if by_weight else 1.0),
    )


def _quota(setting: Setting, number: int, position: int) -> Quota:
    by_node = setting.epoch.by_node("harvest", position, setting.season.name)
    first_node, harvest = next(iter(by_node.items()))
    return Quota(
        number=number,
        in_nodes=[setting.years(own, node) for node, own in by_node.items()],
        amount=setting.curve(harvest.quota.amount),
        node=setting.epoch.node_index[first_node],
        most_f=harvest.most_f,
        held_place=first_given(setting.tables) + len(setting.tables.survey) + position,
    )
