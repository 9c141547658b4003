"""A projection under way: its fish, and what the surveys last counted."""

from collections.abc import Iterator

import numpy as np

from ipmref.ledger import Ledger
from ipmref.processes.process import Population
from ipmref.processes.survey import Seen, latest
from ipmref.scenario.base import Array
from ipmref.system import System
from ipmref.year import Season


class Course:
    """It starts at census 0. It can have several `sequences` of environments if the system `can_batch`."""

    def __init__(self, system: System, sequences: int = 1) -> None:
        self._system = system
        nodes, groups, _, states = system.shape
        self.fish: Array = np.broadcast_to(
            system.initial, (nodes, groups, sequences, states)
        ).copy()
        self.seen: Seen = {}

    def seasons(self, year: int, draws: Array) -> Iterator[Season]:
        """Yield each season as the fish then meet it. `run` one before asking for the next."""
        for planned in self._system.seasons(year, draws):
            yield planned.given(self.fish, self.seen)

    def run(self, season: Season, recruitment: Array) -> Population:
        population = season.run(self.fish, recruitment)
        self.fish = population.fish
        self.seen = latest(self.seen, population.counted)
        return population

    def run_year(self, year: int, draws: Array, ledger: Ledger | None = None) -> None:
        """`draws` is [sequence, column]."""
        for position, season in enumerate(self.seasons(year, draws)):
            population = self.run(season, draws[:, 0])
            if ledger:
                ledger.enter(year, position, season, population)
