"""Environments and draws that are projected together, and dispersal by zones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ibmcarp
import ipmref
from ipmref import projection
from ipmref.errors import FormulaError
from ipmref.internal import System
from ipmref.processes import movement
from ipmref.scenario.sequences import BySequence
from tests.helpers import network, small, stock
from validation.generated import batches

COARSE = {"mesh": {"points": 30}}
BY_AGE = {"form": "by_age", "values": [0.3, 0.6, 0.8]}


def varied(key, sd):
    return {"environment": {"vary": [{"key": key, "sd": sd}]}}


def drawn(key, low, high):
    return {
        "uncertain": [{"key": key, "distribution": {"form": "uniform", "min": low, "max": high}}]
    }


@pytest.mark.parametrize(
    ("key", "low", "high"),
    [
        ("life.survival.max", 0.6, 0.9),
        ("life.survival.scale", 0.6, 1),
        ("life.weight.slope", 2.6, 2.9),
        ("life.spawning.values[1]", 0.5, 0.9),
        ("life.density.b", 0.001, 0.003),
        ("life.egg_survival", 0.05, 0.2),
        ("move[1].probability", 0.1, 0.4),
        ("barrier[1].passage", 0.2, 0.9),
        ("harvest[0].rate", 0.05, 0.3),
        ("release[0].count", 10, 50),
    ],
)
def test_a_batch_gives_what_each_replicate_would_alone(key, low, high):
    for moved in (varied(key, (high - low) / 2), drawn(key, low, high)):
        assert batches.change_nothing(network(**COARSE, **moved), seed=1)


def test_a_batch_follows_totals_capacities_quotas_and_catastrophes():
    life = {
        "survival": "best * exp(-N / 2000)",
        "maturation": BY_AGE,
        "capacity": {"form": "logistic", "k": 150, "r": 1},
    }
    scenario = small(
        life,
        **COARSE,
        parameters={"best": 0.8},
        harvest=[{"quota": {"biomass": 5}, "selectivity": "best", "cost": 2}],
        environment={
            "vary": [{"key": "parameters.best", "sd": 0.03}],
            "catastrophe": [{"probability": 0.4, "survival": 0.5, "capacity": 0.5}],
        },
        **drawn("life.maturation.values[1]", 0.2, 0.9),
    )
    assert batches.change_nothing(scenario, seed=1)


def test_a_batch_at_its_mean_values_is_caught(monkeypatch):
    monkeypatch.setattr("ipmref.scenario.arithmetic.as_column", lambda one: one.each.mean())
    with pytest.raises(AssertionError, match="a batch's expected"):
        batches.change_nothing(network(**COARSE, **varied("life.survival.max", 0.1)), seed=1)


def test_drawn_survival_gives_the_mean_of_its_powers():
    scenario = small(
        {"survival": 0.5, "spawning": 0},
        years=3,
        initial=[stock("female", 1000)],
        **drawn("life.survival", 0.2, 0.9),
    )
    result = ibmcarp.simulate(scenario, replicates=7, seed=1)
    survival = result.parameters["value"].to_numpy()
    exact = [1000 * np.mean(survival**year) for year in range(4)]
    assert_allclose(result.expected.groupby("year")["count"].sum(), exact, rtol=1e-12)


@pytest.mark.parametrize(
    "keys",
    [
        varied("life.growth.rate", 0.01),
        {"life": {"growth": {"form": "normal", "mean": "z + gain", "sd": 3}}}
        | varied("parameters.gain", 1),
        {"life": {"growth": {"form": "normal", "mean": "z + 5 / (1 + weight)", "sd": 3}}}
        | varied("life.weight.slope", 0.01),
        {"harvest": [{"rate": 0.2, "when": "gain > 5"}]} | varied("parameters.gain", 1),
    ],
)
def test_what_moves_a_kernel_or_a_condition_is_projected_alone(keys):
    scenario = small(parameters={"gain": 5}, **keys)
    assert not System(scenario).can_batch
    assert System(scenario.with_values(varied("life.egg_survival", 0.01))).can_batch


def test_a_number_by_sequence_refuses_plain_arithmetic():
    number = BySequence.of(np.array([0.2, 0.4]))
    for slip in (lambda: 1 - number, lambda: number > 0, lambda: np.ones(2) * number):
        with pytest.raises(TypeError):
            slip()


def test_a_formula_out_of_range_is_shown_with_its_own_sequences_values():
    scenario = small(
        {"survival": "best"}, years=1, parameters={"best": 0.5}, **varied("parameters.best", 1)
    )
    with pytest.raises(FormulaError, match=r"is 1\.25 in year 0.*best = 1\.25"):
        ipmref.project(scenario, shocks=[[[0.1]], [[0.75]], [[0.2]]])


def test_the_threads_change_no_expected_value(monkeypatch):
    scenario = network(**COARSE, **varied("life.survival.max", 0.05))
    whole = ibmcarp.simulate(scenario, replicates=7, seed=1, threads=1).expected
    monkeypatch.setattr(projection, "_VALUES_PER_BATCH", 2 * np.prod(System(scenario).shape))
    one, three = (ibmcarp.simulate(scenario, replicates=7, seed=1, threads=n) for n in (1, 3))
    assert_frame_equal(one.expected, three.expected, check_exact=True)
    assert_frame_equal(one.lengths, three.lengths, check_exact=True)
    assert_frame_equal(one.expected, whole, rtol=1e-12)


def test_dispersal_by_zones_is_that_of_each_route():
    nodes = list("abcdef")
    rng = np.random.default_rng(1)
    scenario = small(
        nodes=nodes,
        **COARSE,
        initial=[stock("female", 10, node=nodes), stock("male", 10, node=nodes)],
        distance=[{"name": "d", "matrix": rng.uniform(0, 9, (6, 6)).tolist()}],
        move=[{"from": "a", "to": "f", "probability": 0.2}],
        disperse=[
            {"distance": "d", "kernel": "linear", "probability": "z / 400", "survival": 0.8},
            {"distance": "d", "kernel": "linear", "probability": 0.3, "to": ["b", "e"]},
        ],
        barrier=[
            {"side": ["a", "b", "c"], "passage": "1 - z / 300", "direction": "in"},
            {"side": ["c", "d"], "passage": 0.4, "group": "male"},
        ],
    )
    system = System(scenario)
    moves = system.seasons(0)[0][movement.Movement]
    assert len(system.epoch.zones) == 4
    fish = rng.random(system.shape)
    by_route = np.zeros(system.shape)
    for n, g, node, group in system.grid.cells:
        routes = system.epoch.routes(node, group, "year")
        departing = movement.departures(routes, 0, system.grid.states)
        by_route[n, g] += fish[n, g] * movement.staying(departing, system.grid.states)
        for departure in departing:
            by_route[nodes.index(departure.to), g] += fish[n, g] * departure.arrives
    assert_allclose(moves.forward(fish), by_route, rtol=1e-12)
    value = rng.random(system.shape)
    assert_allclose((moves.backward(value) * fish).sum(), (value * by_route).sum(), rtol=1e-12)


@pytest.mark.parametrize("seed", range(1, 13))
def test_draws_that_are_impossible_only_together_are_refused(seed):
    """Survival times its scale passes 1 in some of the 100 draws, on each of these seeds."""
    laws = [drawn("life.survival", 0.5, 0.9), drawn("override[0].survival.scale", 0.8, 1.3)]
    scenario = small(
        override=[{"group": "female", "survival": {"scale": 1.1}}],
        uncertain=[entry for keys in laws for entry in keys["uncertain"]],
    )
    with pytest.raises(ibmcarp.ScenarioError, match="With the draw"):
        ibmcarp.simulate(scenario, replicates=100, seed=seed)


def test_a_draw_that_takes_a_formula_out_of_range_is_named():
    scenario = small({"survival": "p"}, parameters={"p": 0.5}, **drawn("parameters.p", 0.5, 1.5))
    with pytest.raises(ibmcarp.ScenarioError, match=r"With the draw parameters\.p = 1\."):
        ibmcarp.sweep(
            scenario, vary={"years": [2, 3]}, engine="ipm", measures=["final_size"], seed=1
        )


def test_draws_that_are_impossible_only_at_opposite_ends_are_refused():
    laws = [drawn("life.survival.m", 0.05, 0.5), drawn("override[0].survival.scale", 0.8, 1.3)]
    scenario = small(
        {"survival": {"form": "instantaneous", "m": 0.3}},
        override=[{"group": "female", "survival": {"scale": 1.1}}],
        uncertain=[entry for keys in laws for entry in keys["uncertain"]],
    )
    with pytest.raises(ibmcarp.ScenarioError, match="With the draw"):
        ibmcarp.simulate(scenario, replicates=100, seed=1)
