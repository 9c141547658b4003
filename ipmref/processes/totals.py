"""The totals that formulas read. With c(z) a total's `sum`, over the groups and nodes that it counts,

    T = (1 / area) sum_g integral c(z) n_g(z) dz

A total without `node` counts the node of the fish that reads it.
"""

from collections.abc import Mapping

import numpy as np

from ipmref.processes.grid import Grid, total, with_rows_for
from ipmref.processes.survey import Seen
from ipmref.resolved import Cell, Epoch, Stock, all_totals
from ipmref.scenario.base import Array
from ipmref.scenario.sequences import one_for_each


def stock(epoch: Epoch, by_node: Mapping[str, Array], seen: Seen | None = None) -> Stock:
    """Return the totals and surveys that each node sees, given what each node adds to each total.

    That is [node], or [node, sequence].
    """
    tables = epoch.tables
    totals = all_totals(tables)
    values = dict.fromkeys(epoch.reads.surveys, np.zeros(len(tables.nodes))) | dict(seen or {})
    for name, sums in by_node.items():
        values[name] = np.full_like(sums, sums.sum(axis=0)) if totals[name].node else sums

    found: dict[str, dict[str, float]] = {node: {} for node in tables.nodes}
    for name, sums in values.items():
        for node, value in zip(tables.nodes, sums / tables.area, strict=True):
            found[node][name] = one_for_each(np.atleast_1d(value))
    return found


class Totals:
    def __init__(self, grid: Grid, epoch: Epoch, season: str) -> None:
        self._epoch = epoch
        self.added = {name: np.zeros(grid.shape) for name in epoch.reads.totals}  # c
        for n, g, node, group in grid.cells:
            for name, curve in epoch.sums(Cell(node, group, season)).items():
                values = grid.states.value(curve)
                self.added[name] = with_rows_for(self.added[name], values)
                self.added[name][n, g] = values

    def of(self, fish: Array, seen: Seen | None = None) -> Stock:
        by_node = {}
        for name, added in self.added.items():
            by_node[name] = total(fish, added).sum(axis=1)
        return stock(self._epoch, by_node, seen)
