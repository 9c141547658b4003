"""Stopping the engine before and after each process, so that the process can be audited.

The processes here are the engine's. The IPM's, of the same names, are in `audit` and `recruits`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ibmcarp.checking import audit
from ibmcarp.checking.new_lengths import audit_growth, audit_recruit_lengths
from ibmcarp.checking.recruits import audit_recruits
from ibmcarp.checking.step import Cells, Snapshot, Step
from ibmcarp.checking.sums import Cell, Sums
from ibmcarp.engine.chunk import Chunk
from ibmcarp.engine.core import copying
from ibmcarp.engine.processes import (
    birthday,
    broods,
    capacity,
    growth,
    harvest,
    movement,
    quota,
    recruitment,
    release,
    settling,
    spawning,
    spawning_death,
    stocked_maturity,
    survey,
    survival,
    totals,
)
from ibmcarp.engine.program import Function
from ibmcarp.scenario import Scenario
from ipmref.internal import Mating, Seen, processes, stock
from ipmref.resolved import Cell as NamedCell
from ipmref.resolved import Epoch, Stock, resolve
from ipmref.scenario import Array, weather_of

_CELL_COST = 700  # the overhead of a season in one node and group, in fish
STEP_COST = _CELL_COST / 10  # the overhead of an audit, even of no fish
_AUDITS_PER_SEASON = 4  # roughly


class _Process(NamedTuple):
    audit: Callable[[Step, Sums], None]
    last_function: Function | None = None  # if the engine takes several to apply it


# By the engine's function that begins each.
_PROCESSES: dict[Function, _Process] = {
    movement.choose_routes: _Process(audit.audit_moves, copying.switch_sides),
    survival.survive: _Process(audit.audit_survival),
    spawning.lay: _Process(audit_recruits, spawning.draw_recruits),
    broods.lay_each: _Process(audit_recruits, broods.add_up_broods),
    spawning_death.die_of_spawning: _Process(audit.audit_spawning_deaths),
    settling.settle: _Process(audit.audit_settling),
    recruitment.recruit: _Process(audit_recruit_lengths),
    growth.grow: _Process(audit_growth),
    release.work_out_counts: _Process(audit.audit_releases, release.order_releases),
    capacity.thin: _Process(audit.audit_capacity),
    harvest.harvest: _Process(audit.audit_harvest),
    quota.expose: _Process(audit.audit_quota, quota.fill_quota),
    survey.detect: _Process(audit.audit_survey),
    birthday.have_birthday: _Process(audit.audit_maturation),
    stocked_maturity.mature_when_stocked: _Process(audit.audit_stocked_maturity),
}


class Stepper:
    """Takes a chunk through one process at a time, and adds what the audits see to `sums`.

    Attributes:
        draws: The environment as [replicate, year, column], with one row if all share it.
        work: The fish-seasons that have been audited.
    """

    def __init__(self, scenario: Scenario, chunk: Chunk, draws: Array, sums: Sums) -> None:
        self.scenario = scenario
        self.chunk = chunk
        self.draws = draws
        self.sums = sums
        self.work = 0.0
        self._cells = Cells(scenario, chunk)
        self._resolved = resolve(scenario)
        self._epoch = self._resolved.written
        self._matings: dict[str, Mating] = {}
        self._stock: Stock | None = None
        self._counted: Seen = {}  # by the surveys so far
        self._seen: Seen = {}  # and as the season began
        self._occasion: object = None  # of the last audit
        self._repeat = 0
        self._generator = np.random.default_rng(0)  # It only breaks ties.

    def advance(self) -> None:
        function, season, year = self.chunk.next_step
        if function is survey.forget:
            self._counted = {}
        if function not in (totals.add_up, survey.read_surveys, *_PROCESSES):
            self.chunk.advance(0)
            return
        replicates_done = self.chunk.replicates_done
        replicate = min(replicates_done, len(self.draws) - 1)
        draws = self.draws[replicate, year]
        epoch = self._find_epoch(year, draws)
        season_name = self.scenario.season[season].name
        before = self._cells.snapshots()
        if function is totals.add_up:
            self._stock = self._take_stock(epoch.given(max(year, 0)), season_name, before)
            self.chunk.advance(0)
            return
        if function is survey.read_surveys:
            self._seen = self._counted
            self._stock = stock(epoch, {}, self._seen)
            self.chunk.advance(0)
            return

        recruits_before = {}
        if function is settling.settle:
            recruits_before = {cell: self._cells.recruits(cell) for cell in self._cells.all}
        assert function is not None
        process = _PROCESSES[function]
        self._apply(process)
        occasion = (replicates_done, year, season, function)
        follows_birthday = self._occasion == (replicates_done, year, season, birthday.have_birthday)
        self._repeat = self._repeat + 1 if occasion == self._occasion else 0
        self._occasion = occasion
        step = Step(
            scenario=self.scenario,
            year=year,
            season=season_name,
            repeat=self._repeat,
            follows_birthday=follows_birthday,
            epoch=epoch.given(max(year, 0), self._stock),
            recruitment=draws[0],
            matings=self._matings,
            before=before,
            recruits_before=recruits_before,
            after=self._cells,
            generator=self._generator,
        )
        process.audit(step, self.sums)
        if function is survey.detect:
            self._note_survey(step)

        fish = sum(len(snapshot.living) + _CELL_COST for snapshot in before.values())
        self.work += fish / _AUDITS_PER_SEASON + STEP_COST

    def _find_epoch(self, year: int, draws: Array) -> Epoch:
        """Take up a year's rates under its weather. The initial fish, in year -1, have no weather."""
        epoch = self._resolved.in_year(max(year, 0))
        if year >= 0:
            epoch = epoch.under(weather_of(draws))
        if epoch is not self._epoch:
            self._epoch = epoch
            self._matings = {}
        return epoch

    def _take_stock(self, epoch: Epoch, season: str, fish: dict[Cell, Snapshot]) -> Stock:
        """Sum the totals over the engine's fish, by the IPM's arithmetic."""
        nodes = self.scenario.nodes
        by_node = {name: np.zeros(len(nodes)) for name in epoch.reads.totals}
        for (n, g), snapshot in fish.items():
            for name, curve in epoch.sums(NamedCell(nodes[n], epoch.groups[g], season)).items():
                by_node[name][n] += snapshot.fish.value(curve).sum()
        return stock(epoch, by_node, self._seen)

    def _note_survey(self, step: Step) -> None:
        """Sum what each cell's fish showed, by the IPM's rule of which nodes then see it."""
        written = step.epoch.tables.survey[step.survey]
        counts = np.zeros(len(self.scenario.nodes))
        for cell in step.before:
            counts[cell.node] += self._cells.detected(cell)
        is_made = processes.survey.where_made(step.epoch, step.survey, step.year, step.season)
        if is_made.any():
            counted = {written.name: processes.survey.as_seen(written, counts, is_made)}
            self._counted = processes.survey.latest(self._counted, counted)

    def _apply(self, process: _Process) -> None:
        if process.last_function:
            while self.chunk.next_step.function is not process.last_function:
                self.chunk.advance(0)
        self.chunk.advance(0)
