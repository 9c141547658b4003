"""A process is one class and one line of the order, and is built only when it changes."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ipmref
from ipmref import lineages, plan, year
from ipmref.processes.capture import Capture
from ipmref.processes.growth import Growth
from ipmref.processes.harvest import Harvest
from ipmref.processes.process import Process, Transition
from ipmref.processes.spawning import Spawning
from ipmref.processes.survival import Survival
from ipmref.projection import mean_draws
from ipmref.system import System
from tests.helpers import network, small, stock
from validation import faults


@dataclass(frozen=True)
class Predation(Transition):
    escapes: float

    @classmethod
    def build(cls, setting):
        return cls(0.75)

    def forward(self, fish):
        return fish * self.escapes

    def backward(self, value):
        return value * self.escapes


class Cannibalism(Process):
    """It depends on the other fish, and starts with the scenario's harvest."""

    timed_tables = ("harvest",)

    @classmethod
    def build(cls, setting):
        if setting.epoch.tables.harvest[0].acts_in(setting.year):
            return cls()
        return None

    def apply(self, population):
        population.fish = population.fish / (1 + population.fish.sum())


def add_process(monkeypatch, kind, *, before):
    order = list(year.ORDER)
    order.insert(order.index(before), kind)
    for module in (plan, lineages):
        monkeypatch.setattr(module, "ORDER", tuple(order))


def independent_fish(**keys):
    return small({"mating": "none"}, initial=[stock("female", 3)], mesh={"points": 40}, **keys)


def test_every_calculation_follows_a_new_transition(monkeypatch):
    harvested = independent_fish(harvest=[{"rate": 0.25}])
    counts = ipmref.project(harvested).counts
    lambda_ = ipmref.eigen(harvested).lambda_
    law = ipmref.branching(harvested)

    add_process(monkeypatch, Predation, before=Harvest)
    preyed_on = independent_fish()
    assert_allclose(ipmref.project(preyed_on).counts, counts)
    assert ipmref.eigen(preyed_on).lambda_ == pytest.approx(lambda_)
    assert_allclose(ipmref.branching(preyed_on).variance, law.variance)
    assert_allclose(ipmref.branching(preyed_on).extinction, law.extinction)


def test_a_process_that_is_not_linear_is_projected_and_otherwise_refused_by_name(monkeypatch):
    scenario = independent_fish(harvest=[{"rate": 0.25, "first_year": 2}])
    add_process(monkeypatch, Cannibalism, before=Capture)
    totals = ipmref.project(scenario).counts.sum(axis=(1, 2))
    assert totals[2] > 1 > totals[3]
    with pytest.raises(ValueError, match="Cannibalism"):
        ipmref.eigen(scenario, year=2)
    with pytest.raises(ValueError, match="no exact branching law with the process Cannibalism"):
        ipmref.branching(scenario)
    on_mesh = System(scenario)
    with pytest.raises(ipmref.NoExpectation, match="Cannibalism"):
        lineages.persistence(on_mesh, mean_draws(scenario), np.ones(on_mesh.shape))


@pytest.mark.parametrize("calculation", [ipmref.eigen, ipmref.branching])
def test_a_process_that_parts_spawning_from_survival_is_refused_by_name(monkeypatch, calculation):
    add_process(monkeypatch, Predation, before=Survival)
    with pytest.raises(ValueError, match="Predation between Spawning and Survival"):
        calculation(independent_fish())


def test_only_the_processes_that_change_are_built_again():
    scenario = small(
        harvest=[{"rate": 0.1}, {"rate": 0.2, "first_year": 2}],
        mortality=[{"rate": 0.3, "first_year": 3}],
    )
    on_mesh = System(scenario)
    seasons = [on_mesh.seasons(number)[0] for number in range(scenario.years)]

    def years_built(kind):
        return [n for n in range(1, len(seasons)) if seasons[n][kind] is not seasons[n - 1][kind]]

    assert years_built(Harvest) == [2]
    assert years_built(Survival) == [3]
    assert years_built(Spawning) == [3]
    assert years_built(Growth) == []


def test_what_is_kept_from_earlier_years_equals_what_is_built_afresh():
    scenario = network().with_values({"mortality": [{"rate": 0.3, "first_year": 2}]})
    kept = System(scenario)
    fish = np.ones(kept.shape)
    recruitment = np.ones(1)
    for number in range(scenario.years):
        afresh = System(scenario).seasons(number)
        for old, new in zip(kept.seasons(number), afresh, strict=True):
            assert_array_equal(old.run(fish, recruitment).fish, new.run(fish, recruitment).fish)


CROWDED = {"mating": "none", "density": {"form": "beverton_holt", "on": "age0", "a": 1, "b": 0.1}}


def test_branching_refuses_density_that_mortality_hides_in_the_first_year():
    scenario = small(
        CROWDED, initial=[], release=[stock("female", 100)], mortality=[{"rate": 1, "last_year": 0}]
    )
    with pytest.raises(ValueError, match="density dependence"):
        ipmref.branching(scenario)


def test_branching_refuses_density_that_acts_only_in_good_years():
    varied = {"vary": [{"key": "life.spawning", "sd": 0.3}]}
    scenario = small(CROWDED | {"spawning": 0}, environment=varied)
    assert ipmref.branching(scenario, shocks=-np.ones((5, 1))).mean[-1] == pytest.approx(
        100 * 0.7**5
    )
    with pytest.raises(ValueError, match="density dependence"):
        ipmref.branching(scenario, shocks=np.ones((5, 1)))


def test_batches_of_different_sizes_are_refused():
    scenario = small(environment={"vary": [{"key": "life.spawning", "sd": 0.1}]})
    with pytest.raises(ValueError, match="2 sequences, and shocks has 3"):
        ipmref.project(scenario, recruitment=np.ones((2, 5)), shocks=np.zeros((3, 5, 1)))


def test_the_planted_late_harvest_is_a_year_late():
    with faults.harvest_a_year_late():
        late = ipmref.project(small(harvest=[{"rate": 0.5, "first_year": 1, "last_year": 2}]))
    moved = ipmref.project(small(harvest=[{"rate": 0.5, "first_year": 2, "last_year": 3}]))
    assert_array_equal(late.counts, moved.counts)
