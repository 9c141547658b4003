"""The totals that formulas read. With c(z) a total's `sum`, over the groups and nodes that it counts,

    T = (1 / area) sum_g integral c(z) n_g(z) dz

A total without `node` counts the node of the fish that reads it.
"""

from collections.abc import Mapping

import numpy as np

from ipmref.processes.grid import Grid, total
from ipmref.processes.release import stocked
from ipmref.resolved import Cell, Epoch, Stock, all_totals
from ipmref.scenario.base import Array


def stock(epoch: Epoch, by_node: Mapping[str, Array]) -> Stock:
    """Return the totals that each node sees, given what each node adds to each."""
    tables = epoch.tables
    totals = all_totals(tables)
    seen: dict[str, dict[str, float]] = {node: {} for node in tables.nodes}
    for name, sums in by_node.items():
        if totals[name].node:
            sums = np.full_like(sums, sums.sum())
        for node, value in zip(tables.nodes, sums / tables.area, strict=True):
            seen[node][name] = float(value)
    return seen


class Totals:
    def __init__(self, grid: Grid, epoch: Epoch, season: str) -> None:
        self._epoch = epoch
        self.added = {name: np.zeros(grid.shape) for name in epoch.reads.totals}  # c
        for n, g, node, group in grid.cells:
            for name, curve in epoch.sums(Cell(node, group, season)).items():
                self.added[name][n, g] = grid.states.value(curve)

    def of(self, fish: Array) -> Stock:
        """The fish are a batch of one."""
        by_node = {}
        for name, added in self.added.items():
            by_node[name] = total(fish, added).sum(axis=1).reshape(len(fish))
        return stock(self._epoch, by_node)


def at_initial_totals(epoch: Epoch, year: int, grid: Grid | None = None) -> Epoch:
    """Return rates whose formulas know a year, and the totals of the initial fish."""
    epoch = epoch.given(year)
    if not epoch.reads.totals:
        return epoch
    grid = grid or Grid(epoch.whole)
    opening = epoch.whole.in_year(0).given(0)
    fish = stocked(opening.initial(), grid, opening)
    return epoch.given(year, Totals(grid, epoch, epoch.tables.season[0].name).of(fish))
