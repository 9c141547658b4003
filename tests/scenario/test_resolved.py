"""A scenario is resolved once, into a value that cannot change."""

import copy
import dataclasses
import gc
import pickle
import weakref
from unittest.mock import patch

import pytest

import ibmcarp
import ipmref
from ipmref.resolved import Resolved, resolve
from tests.helpers import network, small, stock, tables


def test_both_engines_and_the_report_read_the_resolution_that_validation_made(tmp_path):
    scenario = network()
    with patch.object(Resolved, "__init__", side_effect=AssertionError("resolved again")):
        result = ibmcarp.simulate(scenario, replicates=2, seed=1, accounts=True)
        assert len(result.expected) == len(result.census) / 2
        assert ibmcarp.risk(scenario, replicates=2, seed=1).summary
        assert ibmcarp.figures.rates(scenario).axes


@pytest.mark.parametrize(
    "copied",
    [
        lambda scenario: scenario.with_values({"life.survival": 0.1}),
        lambda scenario: scenario.model_copy(update={"life": small({"survival": 0.1}).life}),
    ],
)
def test_a_changed_copy_is_resolved_anew(copied):
    scenario = small()
    assert resolve(scenario).lives()[0].survival == 0.7
    assert resolve(copied(scenario)).lives()[0].survival == 0.1
    assert resolve(scenario).lives()[0].survival == 0.7


def test_the_resolution_is_no_part_of_a_scenarios_value():
    scenario = network()
    resolve(scenario).lives()
    for other in (network(), copy.deepcopy(scenario), pickle.loads(pickle.dumps(scenario))):
        assert other == scenario
        assert resolve(other).tables is other


def test_it_cannot_be_changed():
    resolved = resolve(ibmcarp.load("cutthroat-trout"))
    epoch = resolved.in_year(0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        resolved.groups = ()
    with pytest.raises(dataclasses.FrozenInstanceError):
        epoch.tables = None
    with pytest.raises(ValueError, match="frozen"):
        epoch.lives()[0].survival = 1.0
    with pytest.raises(ValueError, match="read-only"):
        epoch.weights(epoch.tables.homing[0])[0, 0] = 2


def test_epochs_follow_the_changes():
    change = {"key": "life.survival", "value": 0.2, "first_year": 1, "last_year": 2}
    resolved = resolve(small(change=[change]))
    assert resolved.spans == ((0, 1), (1, 3), (3, 5))
    assert [life.survival for life in resolved.lives()] == [0.7, 0.2, 0.7]
    assert resolved.in_year(0) is resolved.in_year(4)
    assert resolved.in_year(1).whole is resolved


def test_the_ipm_alone_takes_neutral_genes_and_refuses_selection_by_name():
    neutral = ipmref.Model(**tables(genetics={"loci": 2}))
    assert (ipmref.project(neutral).counts == ipmref.project(small()).counts).all()
    selection = {"on": "survival", "loci": 1, "values": [1, 1, 0.5]}
    with pytest.raises(ipmref.NoExpectation, match="selection"):
        ipmref.project(neutral.with_values({"genetics.selection": [selection]}))


def sterile_males_in(first_year, last_year):
    """Changes release them in some years, and give them a survival in just those."""
    years = {"first_year": first_year, "last_year": last_year}
    keys = tables(
        release=[stock("male", 10, **years)],
        override=[{"group": ["female", "male"], "survival": 0.7}],
        change=[
            {"key": "life.survival", "value": 1} | years,
            {"key": "release.group", "value": "sterile_male"} | years,
        ],
    )
    del keys["life"]["survival"]
    return ibmcarp.Scenario(**keys)


def test_fish_that_outlive_their_rates_are_refused_by_both_engines():
    scenario = sterile_males_in(0, 1)
    for run in (ibmcarp.simulate, ipmref.project):
        with pytest.raises(ipmref.ScenarioError, match="from year 2 for the group sterile_male"):
            run(scenario)


RATES = ("survival", "growth", "spawning", "eggs", "egg_survival", "weight")


@pytest.mark.parametrize("rate", RATES)
def test_fish_that_are_yet_to_come_need_no_rates(rate):
    density = {"form": "beverton_holt", "on": "biomass", "a": 1, "b": 0.01}
    life = {"eggs": {"form": "per_weight", "rate": 5}, "density": density}
    complete = tables(life, initial=[stock("male", 50)])
    value = complete["life"][rate]
    complete["override"] = [{"group": "male", rate: value}]
    complete["change"] = [
        {"key": f"life.{rate}", "value": value, "first_year": 2},
        {"key": "release", "value": [stock("female", 50)], "first_year": 2},
    ]
    lacking = copy.deepcopy(complete)
    del lacking["life"][rate]
    results = [
        ibmcarp.simulate(ibmcarp.Scenario(**keys), replicates=2, seed=1)
        for keys in (complete, lacking)
    ]
    for table in ("census", "expected"):
        with_rate, without = (result.table(table)["count"].tolist() for result in results)
        assert without == pytest.approx(with_rate, rel=1e-12)
        assert with_rate[-2] > 50


def test_only_the_latest_resolutions_are_kept():
    change = [
        {"key": "life.survival", "value": 0.1, "first_year": y, "last_year": y} for y in range(30)
    ]
    scenario = small(years=30, change=change)
    with patch.object(Resolved, "__init__", side_effect=AssertionError("resolved again")):
        first = weakref.ref(resolve(scenario))  # Its epochs' own scenarios have not pushed it out.
    variants = [small(years=years) for years in range(1, 20)]
    gc.collect()
    assert first() is None
    assert len(resolve(scenario).epochs) == 30
    assert resolve(variants[-1]) is resolve(variants[-1])


def test_a_nodes_rules_are_read_without_the_rates_of_a_group_that_never_occurs():
    step = {"form": "step", "threshold": 200}
    overrides = [{"group": "male", "survival": step}, {"survival": {"threshold": 0}}]
    scenario = small(initial=[stock("male", 9)], override=overrides)
    assert ipmref.project(scenario).counts[-1].sum() == pytest.approx(9)
    assert set(ibmcarp.simulate(scenario, replicates=1, seed=1).census["count"]) == {9}
