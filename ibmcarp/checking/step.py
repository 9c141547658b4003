"""What an audit sees of one step of the engine: the fish before and after it, and their rates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ibmcarp.checking.statistics import Mask
from ibmcarp.checking.sums import Cell
from ibmcarp.engine.chunk import Chunk
from ibmcarp.engine.core.fish import AGE_BITS, GROUPS_PER_NODE, MATURE, Fate
from ibmcarp.engine.processes.survey import DETECTED
from ibmcarp.scenario import Scenario
from ipmref.internal import Mating, States
from ipmref.resolved import Epoch, Rates, resolve, selects
from ipmref.scenario import GROUPS


class Snapshot(NamedTuple):
    """A copy of one cell's fish."""

    fish: States
    living: Mask  # The others are marked for removal, but still in the engine's columns.


class Cells:
    """Reads the fish that the engine has now, by cell. The engine calls a cell's fish a shoal."""

    def __init__(self, scenario: Scenario, chunk: Chunk) -> None:
        self._chunk = chunk
        self._shoals: dict[Cell, int] = {}
        for n in range(len(scenario.nodes)):
            for g, group in enumerate(resolve(scenario).groups):
                self._shoals[Cell(n, g)] = n * GROUPS_PER_NODE + GROUPS.index(group)
        self.all = list(self._shoals)

    def snapshot(self, cell: Cell) -> Snapshot:
        shoal = self._chunk.fish_of(self._shoals[cell])
        living = shoal.fate == Fate.alive
        if len(shoal.traits) == 0:
            return Snapshot(States(shoal.length), living)
        age = shoal.traits.astype(np.int64) & AGE_BITS
        mature = (shoal.traits & MATURE) > 0
        return Snapshot(States(shoal.length, age, mature), living)

    def snapshots(self) -> dict[Cell, Snapshot]:
        """Copy every cell that has fish."""
        counts = self._chunk.shoals["count"]
        return {cell: self.snapshot(cell) for cell, shoal in self._shoals.items() if counts[shoal]}

    def living(self, cell: Cell) -> int:
        return self._chunk.unmarked_in(self._shoals[cell])

    def recruits(self, cell: Cell) -> int:
        """Return the recruits, or released fish, that have been counted and have yet to join."""
        return self._chunk.shoals["incoming"][self._shoals[cell]]

    def detected(self, cell: Cell) -> int:
        """Return the fish that the latest survey found."""
        shoal = self._chunk.shoals[self._shoals[cell]]
        tiles = slice(shoal["first_tile"], shoal["stop_tile"])
        return int(self._chunk.memory[DETECTED]["count"][tiles].sum())

    def newcomers(self, cell: Cell) -> int:
        """Return how many of the cell's last fish have just joined, and so do not grow."""
        return self._chunk.shoals["newcomers"][self._shoals[cell]]


@dataclass(frozen=True, eq=False)
class Step:
    """One process that the engine has just applied to all its fish."""

    scenario: Scenario
    year: int  # -1 while the initial fish are brought in
    season: str
    repeat: int  # how many times the season has had this process already
    follows_birthday: bool  # and so belongs to the year's end
    epoch: Epoch  # the rates and controls of that year, under its weather
    recruitment: float  # the environment's factor E
    matings: dict[str, Mating]  # those that are built so far for this epoch, by season
    before: dict[Cell, Snapshot]  # without the empty cells
    recruits_before: dict[Cell, int]  # that had been drawn, and had yet to join
    after: Cells
    generator: np.random.Generator

    @property
    def survey(self) -> int:
        """The position of the survey that this is, if it is one."""
        numbered = enumerate(self.epoch.tables.survey)
        return [at for at, entry in numbered if selects(entry.season, self.season)][self.repeat]

    def group(self, cell: Cell) -> str:
        return self.epoch.groups[cell.group]

    def names(self, cell: Cell) -> tuple[str, str, str]:
        """Return the node, group and season, by which an epoch finds rates and controls."""
        return self.scenario.nodes[cell.node], self.group(cell), self.season

    def life(self, cell: Cell) -> Rates:
        return self.epoch.life(*self.names(cell))

    def mating(self) -> Mating:
        if self.season not in self.matings:
            self.matings[self.season] = Mating(self.epoch, self.season)
        return self.matings[self.season]
