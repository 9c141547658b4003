"""A model on its mesh: the seasons of any year, built once for as long as they stay the same.

`processes.grid` gives the layout of the arrays.
"""

import warnings
from functools import cached_property

import numpy as np

from ipmref.errors import WrongType
from ipmref.model import Model
from ipmref.no_expectation import require_expectation
from ipmref.notes.lengths import coarse_mesh
from ipmref.processes import growth, release
from ipmref.processes.birthday import Birthday
from ipmref.processes.grid import Grid
from ipmref.processes.process import Built, Process, Setting
from ipmref.resolved import Epoch, resolve
from ipmref.scenario.base import Array
from ipmref.scenario.controls import Span
from ipmref.scenario.environment import weather_of
from ipmref.year import ORDER, Season


class Plan:
    """The arrays of the years that share an epoch and its weather."""

    def __init__(self, grid: Grid, epoch: Epoch) -> None:
        self.grid = grid
        self.epoch = epoch
        self._timed_entries: list[Span] = []
        for kind in ORDER:
            self._timed_entries += kind.timed_entries(epoch.tables)
        # Each season's processes, as they were last built.
        self._built: list[dict[type[Process], Built]] = [{} for _ in epoch.tables.season]
        # The seasons that were last asked for, and which timed entries acted in them.
        self._seasons: list[Season] = []
        self._acting: list[bool] | None = None

    def seasons(self, year: int) -> list[Season]:
        acting = [entry.acts_in(year) for entry in self._timed_entries]
        if acting != self._acting:
            self._seasons = self._build_seasons(year)
            self._acting = acting
        return self._seasons

    def _build_seasons(self, year: int) -> list[Season]:
        seasons = []
        for season, built in zip(self.epoch.tables.season, self._built, strict=True):
            setting = Setting(self.grid, self.epoch, season, year, built)
            processes = [setting.process(kind) for kind in ORDER]
            seasons.append(Season(process for process in processes if process is not None))
        return seasons

    @cached_property
    def census_weight(self) -> Array:
        """The weight of a fish at the end of the year, as [node, group, 1, state]."""
        last_season = self.epoch.tables.season[-1]
        return self.grid.rate(growth.weight, self.epoch, last_season.name)


class System:
    """A model on its mesh. Its own `epoch` is that of census 0, which has no weather."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._resolved = resolve(model)
        require_expectation(self._resolved)
        self._resolved.require_rates()
        self.epoch = self._resolved.in_year(0)
        self.grid = Grid(self._resolved)
        self.groups = self.grid.groups
        self.shape = self.grid.shape
        # Only the latest plan is kept, with the epoch and the bytes of the draws that it is for.
        self._plan = Plan(self.grid, self.epoch)
        self._plan_is_for: tuple[Epoch, bytes | None] = (self.epoch, None)

    def in_year(self, year: int, draws: Array | None = None) -> Plan:
        """Return the plan of a year with these draws, or else with each value at its mean."""
        epoch = self._resolved.in_year(year)
        environment = self.model.environment
        wanted: tuple[Epoch, bytes | None] = (epoch, None)
        if environment.sources:
            if draws is None:
                draws = environment.mean(1, len(self.grid.nodes))[0]
            shocks = draws[1:]  # The first draw is the factor on recruitment, which is in no array.
            wanted = (epoch, shocks.tobytes())
            epoch = epoch.under(weather_of(draws))
        if wanted != self._plan_is_for:
            self._plan = Plan(self.grid, epoch)
            self._plan_is_for = wanted
        return self._plan

    def seasons(self, year: int, draws: Array | None = None) -> list[Season]:
        return self.in_year(year, draws).seasons(year)

    @cached_property
    def first_maturing(self) -> Birthday:
        return Birthday.of_initial_fish(self.grid, self.epoch)

    @cached_property
    def initial(self) -> Array:
        """The fish at census 0, as [node, group, 1, state]."""
        stocked = release.stocked(self.epoch.initial(), self.grid, self.epoch)
        return self.first_maturing.forward(stocked)

    @cached_property
    def initial_weight(self) -> Array:
        """The weight of a fish at census 0."""
        return Plan(self.grid, self.epoch).census_weight

    def below(self, lengths: Array) -> Array:
        """Return [state, length]: the share of a state's fish that are shorter."""
        return np.tile(self.grid.mesh.below(lengths), (self.grid.stages, 1))


def users_system(model: Model) -> System:
    """Return the system of what a user passed in, with a warning if its mesh is too coarse."""
    if not isinstance(model, Model):
        raise WrongType("This needs a scenario. Read one with ibmcarp.load(name_or_path).")
    system = System(model)
    for note in coarse_mesh(system.epoch):
        warnings.warn(str(note), stacklevel=3)
    return system
