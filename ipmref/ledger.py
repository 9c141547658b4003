"""What a projection's controls do in each year: the catch, the fish released, the effort and the cost."""

from typing import Any

import numpy as np

from ipmref.mesh import expected_counts
from ipmref.processes import growth
from ipmref.processes.grid import total
from ipmref.processes.process import Population
from ipmref.processes.release import Release
from ipmref.processes.states import GREATEST
from ipmref.resolved import Epoch, is_switched_off
from ipmref.scenario.controls import Timed
from ipmref.scenario.sequences import of_each
from ipmref.system import System
from ipmref.year import Season


class Ledger:
    """It is filled in as some sequences of environments are projected.

    Attributes:
        catch: The count, biomass and summed length, each as [sequence, year, node, group].
        released, f, cost: Each as [sequence, year, node].
    """

    def __init__(self, system: System, sequences: int) -> None:
        self._system = system
        nodes, groups, _, _ = system.shape
        shape = (sequences, system.model.years, nodes)
        self.catch = np.zeros((3, *shape, groups))
        self.released = np.zeros(shape)
        self.f = np.zeros(shape)
        self.cost = np.zeros(shape)
        self._barriers_paid: set[tuple[int, int]] = set()  # by year and position

    def enter(self, year: int, position: int, season: Season, population: Population) -> None:
        """Enter the season at a position in a year, which has just been run."""
        name = self._system.model.season[position].name
        epoch = season.controls
        assert epoch
        self._enter_catch(year, epoch, name, population)
        self._enter_fishing(year, epoch, name, population)
        self._enter_barriers(year, season.moves or epoch, name)

        if release := season.find(Release):
            for stocking in release.stockings:
                node = epoch.node_of(stocking)
                count = expected_counts(stocking)
                self.released[:, year, node] += count
                self.cost[:, year, node] += count * of_each(stocking.cost or 0)
        for entry in range(len(epoch.tables.survey)):
            for node, survey in _in_force(epoch, "survey", entry, year, name).items():
                self.cost[:, year, node] += of_each(survey.cost or 0)

    def _enter_catch(self, year: int, epoch: Epoch, season: str, population: Population) -> None:
        grid = self._system.grid
        for before, after in population.harvests:
            taken = before - after
            count = taken.sum(axis=3)
            biomass = np.where(count > 0, total(taken, grid.rate(growth.weight, epoch, season)), 0)
            sums = np.array([count, biomass, taken @ grid.states.z])  # [sum, node, group, sequence]
            self.catch[:, :, year] += np.moveaxis(sums, 3, 1)

    def _enter_fishing(self, year: int, epoch: Epoch, season: str, population: Population) -> None:
        for position, written in epoch.entries("harvest"):
            if written.rate is not None:
                continue
            for node, harvest in _in_force(epoch, "harvest", position, year, season).items():
                if harvest.quota:
                    f = population.quota_f[position]
                else:
                    f = self._system.grid.states.numbers(harvest.f)
                    # In a node with no fish, a formula can be infinite.
                    f = np.where(f < GREATEST, f, 0.0)
                self.f[:, year, node] += f
                self.cost[:, year, node] += f * of_each(harvest.cost or 0)

    def _enter_barriers(self, year: int, epoch: Epoch, season: str) -> None:
        """Each is paid for once in a year in which it acts, by the first node of its side."""
        for position, written in enumerate(epoch.tables.barrier):
            if written.cost is None or (year, position) in self._barriers_paid:
                continue
            if in_force := _in_force(epoch, "barrier", position, year, season):
                barrier = next(iter(in_force.values()))
                self.cost[:, year, epoch.node_index[written.side[0]]] += of_each(barrier.cost)
                self._barriers_paid.add((year, position))


def _in_force(epoch: Epoch, table: str, position: int, year: int, season: str) -> dict[int, Any]:
    """Return an entry as it is in each node where it acts, by the node's position."""
    written: Timed = getattr(epoch.tables, table)[position]
    if not written.acts_in(year):
        return {}
    by_node = epoch.by_node(table, position, season)
    return {
        epoch.node_index[node]: own for node, own in by_node.items() if not is_switched_off(own)
    }
