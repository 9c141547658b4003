"""The model that is analysed: one year's rules, repeated for ever, with no release and few fish."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ibmcarp import options
from ibmcarp.checking.windows.measures import Layout, Measures
from ibmcarp.ensemble.restarts import held_with_mates, with_controls
from ibmcarp.errors import InputError
from ibmcarp.questions.intervals import Estimate, Numbers
from ipmref import Model, NoExpectation
from ipmref.internal import (
    LifeHistory,
    System,
    Yearly,
    equilibrium,
    held,
    lifetimes,
    mean_draws,
    when_rare,
)
from ipmref.resolved import resolve
from ipmref.scenario import Array

UNMEASURED = Estimate(np.nan, np.nan, np.nan)
BARELY_DAMPED = 1.01  # a damping ratio, under which the structure hardly settles


class Measure(NamedTuple):
    ipm: float
    individuals: Estimate = UNMEASURED


def beside(individuals: Estimate) -> dict[str, Numbers]:
    """Return the columns in which a table has the individuals."""
    return dict(zip(("individuals", "lower", "upper"), individuals, strict=True))


class Subject:
    """The fish are rare, unless they are `crowded` by these fish[node, group, 1, state].

    Attributes:
        draws: The mean environment of that year, as [column].
        felt: The sums that the fish feel, for the engine to hold.
    """

    def __init__(self, scenario: Model, year: int, crowded: Array | None = None) -> None:
        self.scenario = scenario
        self.year = year  # from 0
        self.system = System(scenario)
        self.grid = self.system.grid
        if "female" not in self.system.groups:
            raise InputError("Lambda is that of the females, and the scenario has none.")
        _refuse_surveys(scenario)
        self.draws = mean_draws(scenario)[self.year]
        self.rare = when_rare(self.system, self.year, self.draws)
        if crowded is None:
            seasons, passages = self.rare.held(self.system, self.draws)
        else:
            seasons, passages = held.held_year(
                self.system, self.year, self.draws, crowded, without=held.without_releases
            )
        self.yearly = Yearly(self.system, seasons)
        (measures,) = Measures(self.system, self.year, self.draws, seasons).of(passages)
        self.felt = with_controls(Layout(scenario).felt(measures), scenario, passages)
        if crowded is None:
            self.felt = held_with_mates(self.felt)
        crowding = equilibrium.CrowdedYear(self.system, self.year, self.draws)
        self.depends_on_density = crowding.depends_on_density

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
    def variance(self) -> Array:
        """That of the value of a female and her daughters, a year on."""
        return lifetimes.variance_of_worth(self.yearly, self.life.value)

    @cached_property
    def survival(self) -> Array:
        """The sum of each column of P."""
        return self.yearly.p_transposed(np.ones(self.yearly.shape))

    @cached_property
    def daughters(self) -> Array:
        """The sum of each column of F."""
        return (self.yearly.k_transposed(np.ones(self.yearly.shape)) - self.survival).clip(0)


def _refuse_surveys(scenario: Model) -> None:
    """Releases are left out of the analysis, so they can read what they like."""
    for epoch in resolve(scenario).epochs:
        without_releases = epoch.tables.model_copy(update={"release": ()})
        if surveys := resolve(without_releases).written.reads.surveys:
            raise NoExpectation(
                f"Lambda needs rules that look at one year alone, and a control reads {surveys[0]}, "
                "from an earlier survey. Read a total in its place, or leave that control out."
            )


def checked_year(year: object, scenario: Model) -> int:
    """Return a user's year as counted from 0. Year 0 is the start, whatever the calendar."""
    start = scenario.calendar_start
    if type(year) is int and year == 0:
        return 0
    return options.whole("year", year, start, start + scenario.years - 1) - start
