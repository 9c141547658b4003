"""Formulas in the individuals: their arithmetic, what they read, and how a run stops."""

import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ibmcarp
import ipmref
from ibmcarp import InputError
from ibmcarp.engine import chunk
from ibmcarp.engine.core.curves import planned_curve
from ibmcarp.engine.core.shapes import Shape
from ipmref.scenario import Length, read_curve
from ipmref.scenario.syntax import parse
from tests.helpers import by_cell, logistic, means_agree, small, stock
from validation.formula_values import (
    LENGTHS,
    NEGATIVE_LENGTHS,
    agree,
    in_individuals,
    in_ipm,
    random_formula,
)
from validation.generated import properties
from validation.scenarios import normal, plain, seasons


def exactly(*lengths, count=None, group="female", **keys):
    fish = {"form": "sample", "lengths": lengths}
    return {"group": group, "count": count or len(lengths), "length": fish, **keys}


def test_random_formulas_have_the_same_values_in_both_engines():
    draw = random.Random(3)
    for number in range(150):
        text = random_formula(draw)
        z = (LENGTHS, NEGATIVE_LENGTHS)[number % 2]
        assert agree(in_individuals(text, z), in_ipm(text, z), single=True).all(), text


@pytest.mark.parametrize(
    "text",
    [
        "1 - exp(-1e-9 * z)",
        "1 - plogis(20 + z / 100)",
        "exp(z) / exp(z - 1)",
        "z^30 / 1e60",
        "exp(2 * z - 290)",
        "plogis(1e5 - 1e5 * z / 40.125)",
        "(z + 1e6)^2 - 1e12 - 2e6 * z",
        "1e-40 * exp(z)",
        "z^0.01",
        "pnorm(-z / 20)",
        "2^(age + 0 * z) >= 8",
        "log10(z * 100) == 3",
        "(z + 2) / 40 <= 0.3",
    ],
)
def test_what_would_cancel_or_overflow_in_single_precision_does_not(text):
    assert_allclose(in_individuals(text, LENGTHS), in_ipm(text, LENGTHS), rtol=2e-5, atol=1e-30)


def test_a_formula_with_many_values_at_once_is_run_in_strips():
    terms = [f"sqrt(z + {k})" for k in range(40)]
    text = f"({' + '.join(terms)}) / ({' * '.join(reversed(terms))})^0.01"
    z = np.arange(1000) / 8
    assert_allclose(in_individuals(text, z), in_ipm(text, z), rtol=1e-6)


def test_a_fish_is_not_below_the_length_that_it_was_stocked_at():
    assert in_individuals("z >= 40.1", np.array([40.09, 40.1])).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("form", "text"),
    [
        (logistic(0.1, 0.9, 40, -5), "0.1 + 0.8 / (1 + (z / 40)^-5)"),
        ({"form": "logit", "intercept": -2, "slope": 0.1}, "exp(z/10 - 2) / (1 + exp(z/10 - 2))"),
        ({"form": "logit", "intercept": -2, "slope": 0.1}, "1 / (1 + exp(-(-2 + 0.1 * z)))"),
        ({"form": "power", "a": 0.01, "b": 0.8}, "exp(log(0.01) + 0.8 * log(z))"),
        ({"form": "log10_linear", "intercept": -2, "slope": 0.8}, "10^(-2 + 0.8 * log10(z))"),
    ],
)
def test_a_formula_that_spells_a_form_takes_its_quick_loop_and_has_its_fish(form, text):
    length = Length(unit="cm", min=0, max=150)
    named, spelled = [
        planned_curve(t, length, 5, ()) for t in (read_curve(form).tree, parse(text).tree)
    ]
    assert spelled.shape == named.shape != Shape.other
    assert not spelled.can_be_unsafe
    runs = [ibmcarp.simulate(small({"survival": s}), replicates=5, seed=1) for s in (form, text)]
    assert np.array_equal(*map(by_cell, runs))


def test_another_formula_or_number_compiles_nothing():
    ibmcarp.simulate(small({"survival": "pmin(0.5, z)"}), replicates=1, seed=1)
    compiled = dict(chunk._addresses)
    ibmcarp.simulate(small({"survival": "pnorm(sqrt(z) - 6) * 0.7"}), replicates=1, seed=1)
    assert chunk._addresses == compiled


def both(scenario):
    """Return each engine's counts as [census, node], where no fate is left to chance."""
    individuals = by_cell(ibmcarp.simulate(scenario, replicates=1, seed=1))[0].sum(axis=2)
    assert_allclose(ipmref.project(scenario).counts.sum(axis=2), individuals, atol=1e-9)
    return individuals.tolist()


def test_totals_count_their_own_groups_and_nodes_for_each_unit_of_area():
    totals = {"big": {"sum": "z > 50", "group": "female"}, "east": {"node": ["b", "c"], "sum": 3}}
    initial = [
        exactly(20, 80, 80, count=6, node="a"),
        exactly(80, count=10, group="male", node="a"),
        exactly(80, count=2, node="b"),
        exactly(20, count=8, node="c"),
    ]
    releases = [stock("yy_male", "big + 100 * N + 10000 * east", node=node) for node in "ab"]
    scenario = plain(nodes=[*"abc"], area=2, totals=totals, initial=initial, release=releases)
    assert both(scenario)[1] == [16 + 2 + 800 + 150_000, 2 + 1 + 100 + 150_000, 8]


def test_a_move_sees_the_totals_before_the_moves_and_survival_sees_those_after():
    scenario = plain(
        {"survival": "N > 12.5"},
        nodes=["a", "b"],
        season=seasons(year="survive"),
        initial=[exactly(30, count=10, node="a"), exactly(30, count=3, node="b")],
        move=[{"from": "a", "to": "b", "probability": "N > 9.5"}],
    )
    assert both(scenario)[1] == [0, 13]


def test_a_harvest_sees_the_totals_from_before_survival():
    scenario = plain(
        {"survival": "z > 50"},
        season=seasons(year="survive"),
        initial=[exactly(30, 70, 100, count=30)],
        harvest=[{"rate": "N > 25 & z > 90"}],
    )
    assert both(scenario)[1] == [10]


def test_a_formula_reads_the_year_age_maturity_weight_and_changed_parameters():
    scenario = plain(
        {
            "weight": "2 * z",
            "mature_by_age": 2,
            "survival": "!(mature & weight > limit & year >= 2 & age < 5)",
        },
        years=5,
        plus_age=9,
        parameters={"limit": 100},
        change=[{"key": "parameters.limit", "value": 50, "first_year": 4}],
        season=seasons(year="survive"),
        initial=[exactly(30, 70, count=2), exactly(70, count=10, age=3)],
    )
    assert both(scenario) == [[12], [12], [12], [11], [11], [10]]


def test_year_effects_come_in_order_or_by_whole_rows():
    effects = {"values": {"tens": [10, 20, 30], "ones": [1, 2, 3]}}
    keys = {"years": 3, "release": [stock("female", "tens + ones")]}
    assert both(plain(environment={"year_effects": effects}, **keys)) == [[0], [11], [33], [66]]

    resampled = plain(environment={"year_effects": effects | {"resample": True}}, **keys)
    result = ibmcarp.simulate(resampled, replicates=300, seed=1)
    added = np.diff(by_cell(result)[:, :, 0, 0])
    rows = result.shocks["value"].to_numpy().reshape(added.shape)
    assert np.array_equal(added, 11 * rows)
    is_row = rows.reshape(-1, 1) == [1, 2, 3]
    assert means_agree(is_row, 1 / 3)
    assert not means_agree(is_row, [0.25, 0.5, 0.25])
    assert_allclose(result.expected["count"].iloc[-1], added.sum(axis=1).mean())
    assert_allclose(ipmref.project(resampled).counts[-1], 66)


def test_a_count_is_rounded_at_random_and_keeps_its_mean():
    scenario = plain(release=[stock("female", "2.3")])
    counts = by_cell(ibmcarp.simulate(scenario, replicates=4000, seed=1))[:, 1, 0, 0]
    assert set(counts) == {2, 3}
    assert means_agree(counts, 2.3)
    assert not means_agree(counts, 2.35)
    exact = ipmref.branching(scenario)
    assert (exact.mean[1], exact.variance[1]) == pytest.approx((2.3, 0.21))


def test_a_parameter_varies_alike_in_both_engines():
    vary = [{"key": "parameters.p", "sd": 2, "node_correlation": 0}]
    releases = [stock("female", "1000 * plogis(q)", node=["a", "b"])]
    scenario = plain(
        nodes=["a", "b"],
        parameters={"p": 0, "q": "p / 2"},
        override=[{"node": "b", "parameters": {"p": 1}}],
        environment={"vary": vary},
        release=releases,
    )
    result = ibmcarp.simulate(scenario, replicates=20, seed=1)
    shocks = result.shocks["value"].to_numpy().reshape(20, 1, 2)
    expected = 1000 / (1 + np.exp(-(shocks[:, 0] + [0, 0.5])))
    assert np.abs(by_cell(result)[:, 1, :, 0] - expected).max() < 1
    assert_allclose(ipmref.project(scenario, shocks=shocks).counts[:, 1, :, 0], expected)


def test_a_catastrophe_strikes_an_egg_survival_that_is_a_formula():
    environment = {"catastrophe": [{"probability": 1, "recruitment": 0}]}
    scenario = small({"egg_survival": "z / 150", "survival": 1}, environment=environment)
    assert both(scenario)[-1] == [100]


def run(engine, scenario):
    if engine == "ipm":
        return ipmref.project(scenario)
    return ibmcarp.simulate(scenario, replicates=2, seed=1, threads=4)


@pytest.mark.parametrize("engine", ["ipm", "individuals"])
@pytest.mark.parametrize(
    ("life", "keys", "words"),
    [
        (
            {"survival": "p * (year + 1)"},
            {},
            r"life.survival is 1.2 in year 2, for female .* p = 0.4",
        ),
        ({"survival": "sqrt(99 - N + 0 * z)"}, {}, r"not a number.* year 0.* z = .* N = 100"),
        ({"growth": normal("z", "1 - year")}, {}, "life.growth.sd is -1 in year 2"),
        ({}, {"release": [stock("male", "1 - year")]}, r"release\[0\].count is -1 in year 2"),
        (
            {},
            {"harvest": [{"rate": "0.5 * age * (age > 2)"}], "plus_age": 9},
            r"harvest\[0\].rate is 1.5.* age = 3",
        ),
    ],
)
def test_an_impossible_value_stops_the_run(engine, life, keys, words):
    with pytest.raises(InputError, match=words):
        run(engine, small(life, parameters={"p": 0.4}, **keys))


def test_an_impossible_value_on_another_thread_stops_the_run():
    scenario = small({"survival": "0.9 + year * (z > 60)"})
    with properties.shrunk(), pytest.raises(InputError, match="in year 1"):
        ibmcarp.simulate(scenario, replicates=1, seed=1, threads=3)


@pytest.mark.parametrize("engine", ["ipm", "individuals"])
def test_routes_that_come_to_sum_past_1_stop_the_run(engine):
    moves = [{"from": "a", "to": to, "probability": p} for to, p in (("b", "year / 4"), ("c", 0.6))]
    scenario = plain(years=4, nodes=[*"abc"], initial=[stock("female", 900, node="a")], move=moves)
    with pytest.raises(InputError, match=r"summed with the other routes.* is 1.1 in year 2"):
        run(engine, scenario)


@pytest.mark.parametrize("engine", ["ipm", "individuals"])
def test_a_value_that_no_fish_meets_stops_nothing(engine):
    """No fish is of age 0 when it grows, and one node stays empty."""
    scenario = small(
        {"survival": "0.9 * big / N", "growth": normal("50 + log(age)", 2)},
        nodes=["a", "empty"],
        plus_age=3,
        totals={"big": {"sum": "z > 10"}},
        initial=[stock(group, 50, node="a", age=1) for group in ("female", "male")],
    )
    assert run(engine, scenario) is not None
    with pytest.raises(InputError, match="age = 0"):
        run(engine, scenario.with_values({"initial[0].age": 0}))
