"""What the controls do in each year and node, and what that costs. It changes no fish.

    cost = (each fish released) + (each unit of f) + (each survey) + (each barrier's year), at their prices

A barrier is paid for once in a year in which it acts anywhere, by the first node of its side.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ibmcarp.engine.core.curves import Curve, number_of
from ibmcarp.engine.core.demands import Whom
from ibmcarp.engine.core.fish import Population
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.records import NONE, Record, dtype_of
from ibmcarp.engine.core.slots import ArraySlot, Slot
from ibmcarp.engine.core.steps import Setting, Step, Years
from ibmcarp.engine.processes.movement import has_moves
from ibmcarp.engine.processes.quota import QUOTA_F
from ibmcarp.engine.processes.stockings import Stocking, stockings_of, stocks_fish


class Effort(Record):
    released: int
    f: float
    cost: float
    quotas_unmet: int  # Their f was at its greatest.


EFFORT = ArraySlot("effort", dtype_of(Effort), 3)  # [replicate, year, node]
LAST_PAID = ArraySlot("barriers_last_paid", np.int64, 2)  # [barrier, (replicate, year + 1)]


class Charge(Record):
    """A harvest with an f, or a survey, in one node."""

    years: Years
    is_fishing: bool
    f: Curve
    quota: int = NONE  # among the season's. It then gives f.
    most_f: float = 0.0
    cost: float


class BarrierCharge(Record):
    index: int
    in_nodes: Sequence[Years]
    paid_by: int
    cost: float


@inlined
def _effort(population: Population, node: int) -> Effort:
    return EFFORT.of(population)[population.row, population.year, node]


def enter_releases(population: Population, stockings: Sequence[Stocking]) -> None:
    for stocking in stockings:
        effort = _effort(population, population.shoals[stocking.shoal].node)
        count = stocking.count_now
        effort.released += count
        effort.cost += count * stocking.cost


def enter_charges(population: Population, charges: Sequence[Charge]) -> None:
    for charge in charges:
        if not charge.years.under_way:
            continue
        effort = _effort(population, charge.years.node)
        if not charge.is_fishing:
            effort.cost += charge.cost
            continue
        if charge.quota == NONE:
            f = number_of(charge.f, charge.years.node)
        else:
            f = QUOTA_F.of(population)[charge.quota]
            effort.quotas_unmet += f >= charge.most_f
        if 0 < f < math.inf:  # In a node with no fish, a formula can be NaN or infinite.
            effort.f += f
            effort.cost += f * charge.cost


def enter_barriers(population: Population, barriers: Sequence[BarrierCharge]) -> None:
    for barrier in barriers:
        last_paid = LAST_PAID.of(population)[barrier.index]
        is_paid = last_paid[0] == population.replicate and last_paid[1] == population.year + 1
        for years in barrier.in_nodes:
            if not is_paid and years.under_way:
                _effort(population, barrier.paid_by).cost += barrier.cost
                last_paid[0] = population.replicate
                last_paid[1] = population.year + 1
                is_paid = True


def plan_before_moves(setting: Setting) -> list[Step]:
    if not (setting.wanted.effort and has_moves(setting)):
        return []
    return _barriers(setting)


def plan(setting: Setting) -> list[Step]:
    if not setting.wanted.effort:
        return []
    steps = []
    if not has_moves(setting):
        steps += _barriers(setting)
    if stocks_fish(setting):
        steps.append(Step(enter_releases, stockings_of(setting)))
    if charges := list(_charges(setting)):
        steps.append(Step(enter_charges, charges))
    return steps


def _in_nodes(setting: Setting, table: str, position: int) -> list[Years]:
    """These are read even where there are no fish, so no value of theirs stops the run."""
    by_node = setting.epoch.by_node(table, position, setting.season.name)
    return [setting.years(own, node, Whom.nobody) for node, own in by_node.items()]


def _charges(setting: Setting) -> Iterator[Charge]:
    epoch = setting.epoch
    season = setting.season.name
    quotas = epoch.quotas(season)
    for position, written in epoch.entries("harvest"):
        if written.rate is not None:
            continue
        for node, harvest in epoch.by_node("harvest", position, season).items():
            yield Charge(
                years=setting.years(harvest, node, Whom.nobody),
                is_fishing=True,
                f=setting.curve(harvest.f, Whom.nobody),
                quota=quotas.index(position) if written.quota else NONE,
                most_f=harvest.most_f,
                cost=0.0 if harvest.cost is None else harvest.cost,
            )
    for position in range(len(setting.tables.survey)):
        for node, survey in epoch.by_node("survey", position, season).items():
            if survey.cost is not None:
                years = setting.years(survey, node, Whom.nobody)
                yield Charge(years=years, is_fishing=False, f=setting.curve(None), cost=survey.cost)


def _barriers(setting: Setting) -> list[Step]:
    charges = []
    for position, written in enumerate(setting.tables.barrier):
        if written.cost is None:
            continue
        by_node = setting.epoch.by_node("barrier", position, setting.season.name)
        if barrier := next(iter(by_node.values()), None):
            charge = BarrierCharge(
                index=position,
                in_nodes=_in_nodes(setting, "barrier", position),
                paid_by=setting.epoch.node_index[written.side[0]],
                cost=barrier.cost,
            )
            charges.append(charge)
    if not charges:
        return []
    sized: dict[Slot, tuple[int, ...]] = {LAST_PAID: (len(setting.tables.barrier), 2)}
    return [Step(enter_barriers, charges, sized=sized)]
