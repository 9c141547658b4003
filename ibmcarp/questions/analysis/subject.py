"""The model that is analysed: one year's rules, repeated for ever, with no release and few fish."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ibmcarp import options
from ibmcarp.checking.windows.measures import Layout, Measures
from ibmcarp.ensemble.restarts import held_with_mates
from ibmcarp.errors import InputError
from ibmcarp.questions.intervals import Estimate, Numbers
from ibmcarp.words import listed, spans
from ipmref import Model
from ipmref.internal import LifeHistory, System, Yearly, equilibrium, mean_draws, when_rare
from ipmref.resolved import resolve
from ipmref.scenario import Array, Series

UNMEASURED = Estimate(np.nan, np.nan, np.nan)
BARELY_DAMPED = 1.01  # a damping ratio, under which the structure hardly settles

_WORTHLESS = 1e-9  # a reproductive value
_TIMED = ("harvest", "mortality", "barrier", "move", "disperse", "settle", "change")


class Measure(NamedTuple):
    ipm: float
    individuals: Estimate = UNMEASURED


def beside(individuals: Estimate) -> dict[str, Numbers]:
    """Return the columns in which a table has the individuals."""
    return dict(zip(("individuals", "lower", "upper"), individuals, strict=True))


class Subject:
    """Attributes:
    draws: The mean environment of that year, as [column].
    felt: The sums that the fish feel, for the engine to hold.
    """

    def __init__(self, scenario: Model, year: int) -> None:
        self.scenario = scenario
        self.year = checked_year(year, scenario)
        self.system = System(scenario)
        self.grid = self.system.grid
        if "female" not in self.system.groups:
            raise InputError("Lambda is that of the females, and the scenario has none.")
        self.draws = mean_draws(scenario)[self.year]
        self.rare = when_rare(self.system, self.year, self.draws)
        seasons, passages = self.rare.held(self.system, self.draws)
        self.yearly = Yearly(self.system, seasons)
        (measures,) = Measures(self.system, self.year, self.draws, seasons).of(passages)
        self.felt = held_with_mates(Layout(scenario).felt(measures))
        crowded = equilibrium.CrowdedYear(self.system, self.year, self.draws)
        self.depends_on_density = crowded.depends_on_density

    @cached_property
    def life(self) -> LifeHistory:
        return LifeHistory(self.yearly)

    @cached_property
    def growth_rate(self) -> float:
        """Lambda. Unlike `life`, it can be 0."""
        if self.yearly.dies_out():
            return 0.0
        return self.life.growth_rate

    @cached_property
    def survival(self) -> Array:
        """The sum of each column of P."""
        return self.yearly.p_transposed(np.ones(self.yearly.shape))

    @cached_property
    def daughters(self) -> Array:
        """The sum of each column of F."""
        return (self.yearly.k_transposed(np.ones(self.yearly.shape)) - self.survival).clip(0)

    def notes(self) -> list[str]:
        """Say what the scenario has that lambda leaves out."""
        return [*self._on_density(), *self._on_other_years(), *self._on_empty_nodes()]

    def _on_density(self) -> list[str]:
        if not self.depends_on_density:
            return []
        return [
            "Lambda is that of fish which are too few to crowd each other, and still find mates."
        ]

    def _on_other_years(self) -> list[str]:
        scenario = self.scenario
        resolved = resolve(scenario)
        notes = []
        idle = {}
        for table in _TIMED:
            for position, entry in enumerate(getattr(scenario, table)):
                if not entry.acts_in(self.year) and entry.first_year < scenario.years:
                    stop = scenario.years if entry.last_year is None else entry.last_year + 1
                    idle[f"{table}[{position}]"] = range(
                        entry.first_year, min(stop, scenario.years)
                    )
        if idle:
            named = [f"{key} ({spans(years)})" for key, years in idle.items()]
            example = next(iter(idle.values())).start
            notes.append(
                f"Lambda is for the rules of year {self.year}, which leaves out {listed(named, 4)}. "
                f"Choose another with --year, such as --year {example}."
            )
        effects = scenario.environment.year_effects
        by_year = isinstance(scenario.environment.recruitment, Series)
        by_year |= effects is not None and not effects.resample
        if by_year or any(epoch.reads.year for epoch in resolved.epochs):
            notes.append(
                f"The rates differ from year to year, and lambda is for those of year {self.year}. "
                "Choose another with --year."
            )
        if resolved.in_effect("release"):
            notes.append("Lambda is that of wild fish, and leaves out the releases.")
        return notes

    def _on_empty_nodes(self) -> list[str]:
        """The stable structure is that of the best nodes, whether or not fish can get to them."""
        females = self.system.initial[:, self.yearly.female]
        if self.growth_rate == 0 or not females.any():
            return []
        if (self.life.value * females).sum() > _WORTHLESS * females.sum():
            return []
        by_node = self.life.stable.sum(axis=(1, 2))
        best = self.scenario.nodes[int(by_node.argmax())]
        return [
            f'The initial females never come to the stable structure, which is mostly in node "{best}". '
            "Lambda is not the rate at which they would grow."
        ]


def checked_year(year: object, scenario: Model) -> int:
    return options.whole("year", year, 0, scenario.years - 1)
