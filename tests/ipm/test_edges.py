"""Features that meet: each case has its right value from the same model written another way."""

import numpy as np
import pytest
from scipy import stats

import ibmcarp
import ipmref
from ibmcarp.describing.overview import rates_table
from tests.helpers import by_cell, logistic, means_agree, small, stock

UNMATED = {"mating": "none"}


@pytest.mark.parametrize(
    ("survival", "key"),
    [
        (logistic(0.1, 1.1, 60, -2), "life.survival.max"),
        (logistic(0.2, 1.6, 20, -4) | {"scale": 0.5}, "life.survival.max"),
        ({"form": "constant", "value": 80, "scale": 0.01}, "life.survival"),
    ],
)
def test_a_valid_level_over_1_is_not_cut_when_it_varies(survival, key):
    life = UNMATED | {"survival": survival}
    fixed = ipmref.project(small(life)).counts
    varied = small(life, environment={"vary": [{"key": key, "cv": 1e-6}]})
    np.testing.assert_allclose(ipmref.project(varied).counts, fixed, rtol=1e-9)
    assert any("held from going further" in note for note in varied.notes)
    assert means_agree(by_cell(ibmcarp.simulate(varied, replicates=200, seed=1)), fixed)
    cut = small(life | {"survival": survival | {("max" if "max" in survival else "value"): 1}})
    assert not means_agree(by_cell(ibmcarp.simulate(cut, replicates=200, seed=1)), fixed)


def test_a_level_over_1_that_is_drawn_is_not_cut_either():
    life = UNMATED | {"survival": {"form": "constant", "value": 1.2, "scale": 0.5}, "spawning": 0}
    drawn = {"uncertain": [{"values": {"life.survival.value": [0.2, 1.6]}}], "years": 1}
    plain = ibmcarp.simulate(small(life, **drawn), replicates=40, seed=1)
    vary = {"vary": [{"key": "life.survival.value", "cv": 1e-9}]}
    varied = ibmcarp.simulate(small(life, **drawn, environment=vary), replicates=40, seed=1)
    assert set(plain.parameters["value"]) == {0.2, 1.6}
    np.testing.assert_allclose(varied.expected["count"], plain.expected["count"], rtol=1e-6)
    np.testing.assert_array_equal(by_cell(varied), by_cell(plain))


def test_a_law_of_a_level_is_truncated_at_what_is_written_over_1():
    law = {"form": "normal", "mean": 0.9, "sd": 0.15}
    uncertain = [{"key": "life.survival.max", "distribution": law}]
    scenario = small({"survival": logistic(0.1, 1.1, 60, -2)}, uncertain=uncertain, years=1)
    assert 1 < ibmcarp.simulate(scenario, seed=1).parameters["value"].max() <= 1.1


def test_fish_at_random_are_one_lot_whatever_their_maturation():
    initial = [stock("female", 10, at_random=True, maturation=1), stock("male", 10, at_random=True)]
    scenario = small(UNMATED | {"maturation": 1}, initial=initial)
    assert ipmref.branching(scenario, groups=["female"]).variance[0] == pytest.approx(20 / 4)


def test_rates_are_described_at_the_totals_after_the_first_maturing():
    life = {"maturation": 1, "survival": "0.8 / (1 + adults / 100)"}
    scenario = small(life, totals={"adults": {"sum": "mature"}})
    table = rates_table(scenario)
    assert ipmref.kernels(scenario).survival[0] == pytest.approx(0.4)
    assert {row[table.headings.index("Survival")] for row in table.rows} == {"40%"}


def test_maturing_is_described_for_fish_that_can():
    table = rates_table(small({"maturation": "0.5 * (1 - mature)"}))
    assert {row[table.headings.index("Maturing")] for row in table.rows} == {"50%"}


@pytest.mark.parametrize(("plus_age", "is_noted"), [(2, True), (3, False)])
def test_a_plus_age_that_cuts_growth_short_is_noted(plus_age, is_noted):
    growth = {"form": "at_age", "values": [10, 20, 30, 40, 50], "sd": 3}
    scenario = small({"growth": growth, "spawning": 0}, plus_age=plus_age, years=8)
    longest = ipmref.project(scenario).mean_length[-1, 0, 0]
    assert (longest < 45) == is_noted
    assert any("no fish grows to" in note for note in scenario.notes) == is_noted


def test_a_stable_start_is_before_any_survey():
    life = {"density": {"form": "beverton_holt", "on": "age0", "a": 2, "b": 0.01}}
    keys = {"initial": [{"state": "stable"}], "survey": [{"name": "seen", "probability": 0.5}]}
    read = small(life, mortality=[{"rate": "ifelse(seen > 5, 0.1, 0.05)"}], **keys)
    written = small(life, mortality=[{"rate": 0.05}], **keys)
    np.testing.assert_allclose(ipmref.project(read).counts[0], ipmref.project(written).counts[0])


def test_fish_that_need_not_mature_are_mature():
    assert ipmref.project(small()).mature.all()
    assert ipmref.eigen(small()).mature.all()
    assert ipmref.project(small({"maturation": 0.5})).mature.mean() == 0.5


def test_years_outside_the_run():
    with pytest.raises(ibmcarp.InputError, match="0 or more"):
        ipmref.kernels(small(), year=-1)
    environment = {"recruitment": {"form": "series", "values": [1, 1, 1, 5, 2]}}
    short, long = (small(environment=environment, years=years) for years in (3, 5))
    assert ipmref.eigen(short, year=3).lambda_ == ipmref.eigen(long, year=3).lambda_
    assert ipmref.eigen(short, year=3).lambda_ > ipmref.eigen(short, year=2).lambda_


def test_a_mean_that_the_range_moves_is_given():
    def notes(survival, sd):
        environment = {"vary": [{"key": "life.survival", "sd": sd}]}
        return " ".join(small(UNMATED | {"survival": survival}, environment=environment).notes)

    # E[min(X, 1)] = m - sd (phi(z) - z (1 - Phi(z))), where z = (1 - m) / sd
    exact = 0.95 - 0.2 * (stats.norm.pdf(0.25) - 0.25 * stats.norm.sf(0.25))
    assert f"from 0.95 to {exact:.3f}" in notes(0.95, 0.2)
    assert "held" not in notes(0.5, 0.2)
