"""What a process provides, what it is built from, and what it acts on."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self, TypeVar

from ipmref.processes.grid import Grid
from ipmref.processes.states import VitalRate
from ipmref.resolved import Epoch, Rates, acting_in
from ipmref.scenario import tables
from ipmref.scenario.base import Array


@dataclass(slots=True)
class Population:
    """The expected fish on their way through a season."""

    fish: Array  # [node, group, batch, state]
    recruitment: Array  # the environment's factor E, as [batch] or [node, batch]

    # What a process leaves for a later one. Each is unset until its process has run.
    density_effect: Array = field(init=False)  # D, as [node, batch]
    mate_found: Array = field(init=False)  # a spawner's chance, as [node, batch]
    recruits_per_egg: Array = field(init=False)  # phi, as [node, mother, recruit, batch]
    recruits: Array = field(init=False)  # shaped as the fish
    sampled: Array = field(init=False)  # the fish that were there to be captured
    # The fish before each, and after.
    harvests: list[tuple[Array, Array]] = field(default_factory=list)
    quota_f: dict[int, Array] = field(default_factory=dict)  # [batch], by each harvest's position
    counted: dict[str, Array] = field(default_factory=dict)  # [node], by each survey that was made


class Process(ABC):
    """One process in one season, with its arrays on the mesh."""

    # The tables whose entries' years bear on `build`. The process is built again only when one of
    # those entries starts or stops, or the epoch or weather changes.
    timed_tables: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def build(cls, setting: "Setting") -> Self | None:
        """Return the process on the mesh, or None if the season does not have it.

        Each process of the order of events has its own.
        """
        raise NotImplementedError(cls.__name__)

    @abstractmethod
    def apply(self, population: Population) -> None:
        """Take the population through the process. Replace its arrays, and never write in them."""


class Transition(Process):
    """A process in which each fish stays, changes state or dies, whatever the others do.

    It is a matrix whose columns sum to 1 at most. Lambda and the branching process can follow any.
    """

    @abstractmethod
    def forward(self, fish: Array) -> Array:
        """Return the expected fish after the process."""

    @abstractmethod
    def backward(self, value: Array) -> Array:
        """The transpose: what a fish is worth before the process, given each one's worth after."""

    def apply(self, population: Population) -> None:
        population.fish = self.forward(population.fish)


P = TypeVar("P", bound=Process)


Acting = list[tuple[int, ...]]  # the positions of the entries that act, in each of some tables


def acting_of(epoch: Epoch, timed_tables: Iterable[str], year: int) -> Acting:
    return [acting_in(getattr(epoch.tables, table), year) for table in timed_tables]


class Built(NamedTuple):
    process: Process | None
    acting: Acting  # which of its timed entries acted in the year that it was built for


@dataclass(frozen=True)
class Setting:
    """What a process is built from: one season of one year, in that year's epoch and weather."""

    grid: Grid
    epoch: Epoch
    season: tables.Season
    year: int
    built: dict[type[Process], Built]  # shared by the years that have this epoch and weather
    is_watched: bool = True  # whether a formula that is out of range stops the projection

    def life(self, node: str, group: str) -> Rates:
        return self.epoch.life(node, group, self.season.name)

    def life_in(self, node: str) -> Rates:
        """Return rates from which to read the keys that belong to a whole node."""
        return self.epoch.node_life(node, self.season.name)

    def rate(self, rate: VitalRate) -> Array:
        """Return a vital rate as [node, group, 1, state]."""
        return self.grid.rate(rate, self.epoch, self.season.name)

    def process(self, kind: type[P]) -> P | None:
        """Return a process of this season, which is built only if it has changed.

        If a `build` keeps what another's timed tables bear on, it must list those tables too.
        """
        acting = acting_of(self.epoch, kind.timed_tables, self.year)
        if kind not in self.built or self.built[kind].acting != acting:
            self.built[kind] = Built(kind.build(self), acting)
        process = self.built[kind].process
        assert process is None or isinstance(process, kind)
        return process
