"""The order of events. A year is its seasons in turn, and each runs the processes that it has."""

from collections.abc import Iterable
from functools import cached_property

from ipmref.processes.birthday import Birthday
from ipmref.processes.capacity import Capacity
from ipmref.processes.capture import Capture
from ipmref.processes.crowding import Crowding
from ipmref.processes.growth import Growth
from ipmref.processes.harvest import Harvest
from ipmref.processes.mating import Sires
from ipmref.processes.movement import Movement
from ipmref.processes.process import P, Population, Process
from ipmref.processes.quota import Quotas
from ipmref.processes.release import Release
from ipmref.processes.spawning import Recruitment, Spawning
from ipmref.processes.survey import Seen, Surveys
from ipmref.processes.survival import Survival
from ipmref.resolved import Epoch
from ipmref.scenario.base import Array

ORDER: tuple[type[Process], ...] = (
    Movement,
    Crowding,
    Sires,
    Spawning,  # by the fish before survival, whose fecundity allows for it
    Survival,
    Growth,
    Recruitment,  # so that the season's recruits neither face survival nor grow
    Capacity,
    Harvest,
    Quotas,
    Release,
    Capture,
    Surveys,
    Birthday,  # in a year's last season
)


class Season:
    """The processes that one season has, on the mesh and in order.

    `controls` is the epoch that they were built from, and `moves` that which the moves were.
    """

    def __init__(
        self,
        processes: Iterable[Process],
        controls: Epoch | None = None,
        moves: Epoch | None = None,
    ) -> None:
        self.controls = controls
        self.moves = moves or controls
        self._unread = processes  # They can be costly, and so be built only if they are read.

    @cached_property
    def processes(self) -> tuple[Process, ...]:
        return tuple(self._unread)

    @cached_property
    def _by_kind(self) -> dict[type[Process], Process]:
        return {type(process): process for process in self.processes}

    def given(self, fish: Array, seen: Seen | None = None) -> "Season":
        """Return the season that these fish meet. It differs only if formulas read totals or surveys.

        Without `seen`, no survey has yet been made.
        """
        return self

    def find(self, kind: type[P]) -> P | None:
        """Return one of the processes, or None if the season does not have it."""
        process = self._by_kind.get(kind)
        assert process is None or isinstance(process, kind)
        return process

    def __getitem__(self, kind: type[P]) -> P:
        """Return a process that the season is known to have."""
        process = self.find(kind)
        if process is None:
            raise KeyError(kind.__name__)
        return process

    def run(self, fish: Array, recruitment: Array) -> Population:
        """Take fish through the season, given the environment's factor on recruitment[batch]."""
        population = Population(fish, recruitment)
        for process in self.given(fish).processes:
            process.apply(population)
        return population

    def until(self, kind: type[Process], fish: Array, recruitment: Array) -> Population:
        """Return the population as one of the season's processes finds it."""
        season = self.given(fish)
        position = season.processes.index(season[kind])
        population = Population(fish, recruitment)
        for process in season.processes[:position]:
            process.apply(population)
        return population
