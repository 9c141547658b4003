"""A model on its mesh: the seasons of any year, built once for as long as they stay the same.

`processes.grid` gives the layout of the arrays.
"""

from collections.abc import Callable
from concurrent.futures import CancelledError
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from ipmref.batching import weather_can_be_batched
from ipmref.model import Model
from ipmref.no_expectation import require_expectation
from ipmref.plan import Plan
from ipmref.processes import release
from ipmref.processes.birthday import Birthday
from ipmref.processes.grid import Grid, with_rows_for
from ipmref.processes.process import Setting
from ipmref.processes.watch import watch_maturity, watches
from ipmref.resolved import Epoch, resolve
from ipmref.scenario.base import Array
from ipmref.scenario.environment import weather_of
from ipmref.start import at_initial_totals, stable_fish
from ipmref.year import Season


class System:
    """A model on its mesh. Its own `epoch` is that of census 0, which has no weather."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._resolved = resolve(model)
        require_expectation(self._resolved)
        self._resolved.require_rates()
        self.grid = Grid(self._resolved)
        self.groups = self.grid.groups
        self.shape = self.grid.shape
        self.reads_stock = self._resolved.reads_stock
        self.epoch = at_initial_totals(self._resolved.in_year(0), 0, self.grid)
        self.is_stopped: Callable[[], bool] = lambda: False
        # Only the latest plan is kept, with the epoch, the bytes of the draws and any year it is for.
        self._plan: Plan | None = None
        self._plan_is_for: tuple[Epoch, bytes, int] | None = None

    def for_another_thread(self, is_stopped: Callable[[], bool]) -> Self:
        """Return a copy with plans of its own. It raises CancelledError in any year after `is_stopped`."""
        other = copy(self)
        other._plan = None
        other.is_stopped = is_stopped
        return other

    def in_year(self, year: int, draws: Array | None = None) -> Plan:
        """Return the plan of a year with these draws, or else with each value at its mean.

        They are [column], or [sequence, column] if `can_batch`.
        """
        epoch = self._resolved.in_year(year)
        environment = self.model.environment
        shocks = b""
        if environment.sources:
            if draws is None:
                draws = environment.mean(1, len(self.grid.nodes))[0]
            # The first column is the factor on recruitment, which is in no array.
            shocks = draws[..., 1:].tobytes()
        wanted = (epoch, shocks, year if _differs_by_year(epoch) else 0)
        if self._plan is None or wanted != self._plan_is_for:
            if draws is not None:
                epoch = epoch.under(weather_of(draws))
            self._plan = Plan(self.grid, at_initial_totals(epoch, year, self.grid))
            self._plan_is_for = wanted
        return self._plan

    def seasons(self, year: int, draws: Array | None = None) -> list[Season]:
        if self.is_stopped():
            raise CancelledError
        return self.in_year(year, draws).seasons(year)

    @cached_property
    def can_batch(self) -> bool:
        """Whether sequences of environments can be projected together."""
        differ_in_rates = self.model.environment.sources or self.reads_stock
        return not differ_in_rates or weather_can_be_batched(self._resolved)

    @cached_property
    def first_maturing(self) -> Birthday:
        return Birthday.of_initial_fish(self.grid, self.epoch)

    @cached_property
    def initial(self) -> Array:
        """The fish at census 0, as [node, group, 1, state]."""
        usual, own = release.initial_by_chance(self.epoch)
        stocked = release.stocked(usual, self.grid, self.epoch)
        setting = Setting(self.grid, self.epoch, self.model.season[-1], year=0, built={})
        if watch := watches(setting).get("birthday"):
            watch.look_at(stocked)
        watch_maturity(setting, own).look_at(stocked)
        if self.first_maturing.maturing is not None:
            of_age_0 = self.first_maturing.maturing[..., 0, :]
            stocked = with_rows_for(stocked, of_age_0)
        fish = self.first_maturing.forward(stocked) + release.stocked(own, self.grid, self.epoch)
        return fish + stable_fish(self._resolved, self.grid)

    @cached_property
    def initial_weight(self) -> Array:
        """The weight of a fish at census 0."""
        return Plan(self.grid, self.epoch).census_weight

    def below(self, lengths: Array) -> Array:
        """Return [state, length]: the share of a state's fish that are shorter."""
        return np.tile(self.grid.mesh.below(lengths), (self.grid.stages, 1))


def _differs_by_year(epoch: Epoch) -> bool:
    """The sum of some routes reads the year too, if they have a formula and start or stop."""
    if not epoch.reads.formulas:
        return False
    tables = epoch.tables
    routes = (*tables.move, *tables.disperse, *tables.settle)
    are_timed = any(entry.first_year or entry.last_year is not None for entry in routes)
    return epoch.reads.year or are_timed
