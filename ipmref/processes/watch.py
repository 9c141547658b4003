"""Stopping a projection where a formula is out of range for some of its fish.

A formula such as log(age), or adults / N, can be invalid in states or nodes that have no fish. So each
is evaluated on the mesh when its season is built, and judged when the fish come.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipmref.processes.grid import GridCell
from ipmref.processes.process import Population, Process, Setting
from ipmref.processes.release import place_of
from ipmref.processes.states import States
from ipmref.resolved import Cell, chance_when_stocked
from ipmref.resolved.demands import Met, Step, formulas_met, formulas_of_releases
from ipmref.scenario.base import Array
from ipmref.scenario.controls import Stocking
from ipmref.scenario.curves import Bound, evaluate
from ipmref.scenario.sequences import as_column, in_sequence
from ipmref.scenario.trees import names_in


def out_of_range(formula: Bound, fish: States) -> tuple[NDArray[np.bool_], Array]:
    """Say for which fish a formula breaks its demand, and return its values."""
    demand = formula.demand
    assert demand
    unscaled = evaluate(formula.model_copy(update={"scale": 1.0}), fish.z, fish.age, 0, fish.mature)
    with np.errstate(invalid="ignore"):
        return ~demand.allows(unscaled), unscaled * as_column(demand.scale)


class _Suspect(NamedTuple):
    formula: Bound
    cell: GridCell | None  # None if it is read whether or not there are fish
    node: str
    is_invalid: NDArray[np.bool_]  # [state], or [sequence, state]
    values: Array


@dataclass(frozen=True, eq=False)
class Watch(Process):
    step: Step
    year: int  # as a message calls it
    states: States
    suspects: list[_Suspect] = field(default_factory=list)

    def apply(self, population: Population) -> None:
        self.look_at(population.fish)

    def look_at(self, fish: Array) -> None:
        """Raise FormulaError for the commonest state in which a formula is out of range."""
        for suspect in self.suspects:
            present = np.ones((1, 1))
            if suspect.cell:
                present = fish[suspect.cell.n, suspect.cell.g]
            struck = present * suspect.is_invalid
            if (struck > 0).any():
                sequence, state = np.unravel_index(np.nan_to_num(struck).argmax(), struck.shape)
                value = np.broadcast_to(suspect.values, struck.shape)[sequence, state]
                self._stop(suspect, float(value), int(sequence), int(state))

    def _stop(self, suspect: _Suspect, value: float, sequence: int, state: int) -> None:
        formula = suspect.formula
        assert formula.demand
        of_fish = {
            "z": self.states.z[state],
            "age": np.asarray(self.states.age)[state],
            "mature": self.states.mature[state],
        }
        names = names_in(formula.tree)
        values = {name: float(own) for name, own in of_fish.items() if name in names}
        for name, number in (*formula.known, *formula.parameters):
            values[name] = in_sequence(number, sequence)
        values.pop("year", None)
        where = f'in node "{suspect.node}" of the IPM'
        if suspect.cell:
            where = f"for {suspect.cell.group} {where}"
        raise formula.demand.broken(value, self.year, where, values)


def watches(setting: Setting) -> dict[Step, Watch]:
    """Return one for each step at which a formula is out of range in some state."""
    epoch = setting.epoch
    if not epoch.reads.formulas:
        return {}
    states = setting.grid.states
    judged: dict[int, tuple[Bound, NDArray[np.bool_], Array]] = {}  # Cells can share a formula.
    suspects: dict[Step, list[_Suspect]] = defaultdict(list)

    def judge(met: Met, cell: GridCell | None, node: str) -> None:
        if not met.years.acts_in(setting.year):
            return
        if id(met.formula) not in judged:
            judged[id(met.formula)] = (met.formula, *out_of_range(met.formula, states))
        _, is_invalid, values = judged[id(met.formula)]
        if is_invalid.any():
            suspects[met.step].append(_Suspect(met.formula, cell, node, is_invalid, values))

    season = setting.season
    for cell in setting.grid.cells:
        for met in formulas_met(epoch, Cell(cell.node, cell.group, season.name), season):
            judge(met, cell, cell.node)
    for node, met in formulas_of_releases(epoch, season.name):
        judge(met, None, node)
    releases = [one for one in epoch.releases(season.name) if one.acts_in(setting.year)]
    if of_maturity := watch_maturity(setting, releases).suspects:
        suspects["release"] += of_maturity
    year = setting.year + epoch.tables.calendar_start
    return {step: Watch(step, year, states, found) for step, found in suspects.items()}


def watch_maturity(setting: Setting, stockings: Sequence[Stocking]) -> Watch:
    """Return a watch on the chance that stocked fish are mature, at the lengths that they have."""
    grid = setting.grid
    epoch = setting.epoch
    watch = Watch("release", setting.year + epoch.tables.calendar_start, grid.states)
    for stocking in stockings:
        chance = chance_when_stocked(epoch, stocking)
        if not isinstance(chance, Bound):
            continue
        is_invalid, values = out_of_range(chance, grid.states)
        node, _, states = place_of(stocking, grid, epoch, mature=False)
        has_fish = grid.mesh.stocked(stocking) > 0
        is_stocked = np.zeros((*has_fish.shape[:-1], len(grid.states.z)), np.bool_)
        is_stocked[..., states] = has_fish
        is_invalid = is_invalid & is_stocked
        if is_invalid.any():
            watch.suspects.append(_Suspect(chance, None, grid.nodes[node], is_invalid, values))
    return watch
