"""The seasons of the years that share an epoch and its weather, on the mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ipmref.processes import growth
from ipmref.processes.birthday import Birthday
from ipmref.processes.capture import Capture
from ipmref.processes.crowding import Crowding
from ipmref.processes.grid import Grid
from ipmref.processes.growth import Growth
from ipmref.processes.harvest import Harvest
from ipmref.processes.movement import Movement, has_moves_in
from ipmref.processes.process import Acting, Built, Process, Setting, acting_of
from ipmref.processes.release import Release
from ipmref.processes.survey import Seen
from ipmref.processes.totals import Totals
from ipmref.processes.watch import Watch, watches
from ipmref.resolved import Epoch, Years
from ipmref.resolved.demands import Step
from ipmref.scenario.base import Array
from ipmref.year import ORDER, Season

# The step at which formulas are watched before each of these processes.
_WATCHED_BEFORE: dict[type[Process], Step] = {
    Movement: "move",
    Crowding: "stock",
    Growth: "grow",
    Harvest: "harvest",
    Release: "release",
    Capture: "capture",
}


def _processes(setting: Setting, kinds: Sequence[type[Process]]) -> Iterator[Process]:
    """Yield those that the season has, and a watch wherever a formula could be out of range."""
    watching = watches(setting) if setting.is_watched else {}
    for kind in kinds:
        step = _WATCHED_BEFORE.get(kind)
        if step in watching:
            yield watching[step]
        if process := setting.process(kind):
            yield process
        if kind is Birthday and "birthday" in watching:  # It reads the new ages.
            yield watching["birthday"]


class _CrowdedSeason(Season):
    """A season whose formulas read totals or surveys. Its own processes are those at the initial totals."""

    def __init__(self, setting: Setting, totals: Totals) -> None:
        super().__init__(_processes(setting, ORDER))
        self._setting = setting
        self._totals = totals

    def given(self, fish: Array, seen: Seen | None = None) -> Season:
        moving, *others = ORDER
        moves = []
        epoch = self._setting.epoch
        of_moves = None
        if has_moves_in(epoch, self._setting.season.name):
            setting = self._setting
            if epoch.reads.totals_for_moves or epoch.reads.surveys:
                setting = self._setting_of(fish, seen)
            of_moves = setting.epoch
            moves = list(_processes(setting, [moving]))
            fish = Season(moves).run(fish, np.ones(1)).fish
        setting = self._setting_of(fish, seen)
        return Season([*moves, *_processes(setting, others)], setting.epoch, of_moves)

    def _setting_of(self, fish: Array, seen: Seen | None) -> Setting:
        epoch = self._setting.epoch.given(self._setting.year, self._totals.of(fish, seen))
        return replace(self._setting, epoch=epoch, built={})


class Plan:
    """The arrays of the years that share an epoch and its weather."""

    def __init__(self, grid: Grid, epoch: Epoch, *, is_watched: bool = True) -> None:
        self._is_watched = is_watched
        self.grid = grid
        self.epoch = epoch
        self._timed_tables = {table for kind in ORDER for table in kind.timed_tables}
        # Each season's processes, as they were last built.
        self._built: list[dict[type[Process], Built]] = [{} for _ in epoch.tables.season]
        # The seasons that were last asked for, and which timed entries acted in them.
        self._seasons: list[Season] = []
        self._acting: Acting | None = None

    def seasons(self, year: int) -> list[Season]:
        acting = acting_of(self.epoch, self._timed_tables, year)
        if acting != self._acting or self._names_its_year:
            self._seasons = self._build_seasons(year)
            self._acting = acting
        return self._seasons

    @property
    def _names_its_year(self) -> bool:
        """A watch does, in its message, and a crowded season can come to have one."""
        if not self.epoch.reads.formulas:
            return False
        return bool(self.epoch.reads.stock) or any(season.find(Watch) for season in self._seasons)

    def _build_seasons(self, year: int) -> list[Season]:
        seasons: list[Season] = []
        epoch = self.epoch.during(Years(year, year + 1))
        for season, built in zip(epoch.tables.season, self._built, strict=True):
            setting = Setting(self.grid, epoch, season, year, built, self._is_watched)
            if epoch.reads.stock:
                seasons.append(_CrowdedSeason(setting, Totals(self.grid, epoch, season.name)))
            else:
                seasons.append(Season(list(_processes(setting, ORDER)), epoch))
        return seasons

    @cached_property
    def census_weight(self) -> Array:
        """The weight of a fish at the end of the year, as [node, group, 1, state]."""
        last_season = self.epoch.tables.season[-1]
        return self.grid.rate(growth.weight, self.epoch, last_season.name)
