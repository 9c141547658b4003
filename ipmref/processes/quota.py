"""Quotas. After the other harvests, each in turn sets one f for all its nodes and groups, so that

    sum integral w(z) (1 - exp(-f s(z))) n(z) dz = quota

s is its selectivity, and w is 1 or the fish's weight. If that would take more than `max_f`, f is that.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

from ipmref.processes import growth
from ipmref.processes.process import Population, Process, Setting
from ipmref.processes.states import States
from ipmref.resolved import Cell, Epoch, is_switched_off
from ipmref.scenario import controls
from ipmref.scenario.base import Array


def effort(worth: Array, selectivity: Array, quota: float, most_f: float) -> float:
    """Return f. `worth` is what some fish would add to the catch, if they were all taken."""

    def surplus(f: float) -> float:
        return float(worth @ -np.expm1(-f * selectivity)) - quota

    if quota <= 0:
        return 0.0
    if not surplus(most_f) > 0:
        return most_f
    return float(scipy.optimize.brentq(surplus, 0, most_f, xtol=1e-300, rtol=1e-14, maxiter=2000))


class Exposure(NamedTuple):
    selectivity: Array
    worth: Array  # of each fish, towards the quota


def exposure(epoch: Epoch, position: int, cell: Cell, fish: States) -> Exposure:
    """Return how some fish of a cell stand to a quota. They can be none of its own."""
    written = epoch.tables.harvest[position]
    harvest = epoch.in_cell(written, ("harvest", position), cell)
    assert harvest.quota
    if not cell.is_among(written.node, written.group, written.season) or is_switched_off(harvest):
        return Exposure(np.zeros_like(fish.z), np.zeros_like(fish.z))
    worth = np.ones_like(fish.z)
    if harvest.quota.biomass is not None:
        worth = growth.weight(epoch.life(*cell), cell.group, fish)
    return Exposure(fish.value(harvest.selected).clip(0), worth)


class Terms(NamedTuple):
    quota: float
    most_f: float


def terms(epoch: Epoch, position: int, season: str, fish: States) -> Terms:
    """They are read in the first of its nodes."""
    harvest: controls.Harvest = next(iter(epoch.by_node("harvest", position, season).values()))
    assert harvest.quota
    return Terms(fish.number(harvest.quota.amount), harvest.most_f)


class _Quota(NamedTuple):
    position: int  # among the harvests
    exposure: Exposure  # each [node, group, 1, state]
    terms: Terms


@dataclass(frozen=True, eq=False)
class Quotas(Process):
    entries: list[_Quota]

    timed_tables = ("harvest",)

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        epoch = setting.epoch
        grid = setting.grid
        season = setting.season.name
        entries = []
        for position in epoch.quotas(season):
            if not epoch.tables.harvest[position].acts_in(setting.year):
                continue
            cells = [Cell(cell.node, cell.group, season) for cell in grid.cells]
            by_cell = [exposure(epoch, position, cell, grid.states) for cell in cells]
            on_mesh = Exposure(
                selectivity=grid.stacked([own.selectivity for own in by_cell]),
                worth=grid.stacked([own.worth for own in by_cell]),
            )
            entries.append(_Quota(position, on_mesh, terms(epoch, position, season, grid.states)))
        return cls(entries) if entries else None

    def apply(self, population: Population) -> None:
        for position, (selectivity, worth), own_terms in self.entries:
            before = population.fish
            all_worth = before * worth
            selected = np.broadcast_to(selectivity, before.shape)
            f = np.zeros(before.shape[2])
            for b in range(len(f)):
                f[b] = effort(all_worth[:, :, b].ravel(), selected[:, :, b].ravel(), *own_terms)
            population.fish = before * np.exp(-f[:, None] * selectivity)
            population.harvests.append((before, population.fish))
            population.quota_f[position] = f

    def escapement(self, quota_f: Mapping[int, Array]) -> Array:
        """Return the chance of escaping them all, at the f that one population gave each."""
        hazards = [quota_f[entry.position] * entry.exposure.selectivity for entry in self.entries]
        return np.exp(-np.sum(hazards, axis=0))
