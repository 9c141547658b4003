"""The individuals against the IPM and against closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ibmcarp
import ipmref
from ipmref.scenario.curves import evaluate
from tests.helpers import (
    DATA,
    by_cell,
    logistic,
    means_agree,
    network,
    sample_fits,
    small,
    stock,
    z_limit,
)


def agrees_with_ipm(result, scenario):
    projection = ipmref.project(scenario)
    counts = by_cell(result)
    lengths = np.nan_to_num(by_cell(result, "mean_length")) * counts
    sample = np.stack([counts, by_cell(result, "biomass"), lengths], axis=-1)
    summed = np.nan_to_num(projection.mean_length) * projection.counts
    return means_agree(sample, np.stack([projection.counts, projection.biomass, summed], axis=-1))


# At this scale the 1/N bias of the mean is small beside its standard error.
SCALE = 400


@pytest.fixture(scope="module")
def network_result():
    return ibmcarp.simulate(network(SCALE), replicates=100, seed=1)


def test_every_process_has_the_ipms_mean(network_result):
    assert agrees_with_ipm(network_result, network_result.scenario)


@pytest.mark.parametrize(
    "fault",
    [
        {"life.survival.max": 0.895},
        {"life.growth.sd": 5.5},
        {"life.egg_survival": 0.101},
        {"life.density.form": "exponential"},
        {"override[1].spawners_must_survive": True},
        {"override[4].mating_weight": 0.55},
        {"move[0].survival": 0.89},
        {"barrier[0].direction": "both"},
        {"harvest[0].last_year": 5},
        {"length.eviction": "truncate"},
    ],
    ids=lambda fault: next(iter(fault)),
)
def test_that_comparison_sees_a_planted_fault(network_result, fault):
    assert not agrees_with_ipm(network_result, network_result.scenario.with_values(fault))


def test_age0_crowding_and_truncation_have_the_ipms_mean():
    density = {"form": "exponential", "on": "age0", "a": 0.9, "b": 0.003 / SCALE}
    growth = {"form": "von_bertalanffy", "asymptote": 120, "k": 0.3, "sd": 8}
    scenario = network(SCALE, {"density": density, "mating": "none"}).with_values(
        {"length.eviction": "truncate", "life.growth": growth, "override[5].growth": {"k": 0.05}}
    )
    result = ibmcarp.simulate(scenario, replicates=100, seed=1)
    assert agrees_with_ipm(result, scenario)
    assert not agrees_with_ipm(result, scenario.with_values({"life.density.a": 0.91}))


def test_founders_have_the_exact_mean_variance_and_extinction():
    exact = pd.read_csv(DATA / "founders_exact.csv").iloc[1:9]

    def agrees(**changes):
        scenario = ibmcarp.load("founders", changes={"years": 8, **changes})
        counts = by_cell(ibmcarp.simulate(scenario, replicates=100_000, seed=1))[:, 1:, 0, 0]
        sample = np.stack([counts, (counts - exact["mean"].to_numpy()) ** 2, counts == 0], axis=-1)
        return means_agree(sample, exact[["mean", "variance", "p_extinct"]].to_numpy())

    assert agrees()
    assert not agrees(**{"life.survival.min": 0.11})


@pytest.mark.parametrize("mating", ["broadcast", "pair"])
def test_pairing_keeps_the_mean_and_adds_the_right_variance(mating):
    life = {
        "survival": 0,
        "spawners_must_survive": False,
        "spawning": 1,
        "eggs": 80,
        "mating": mating,
    }
    initial = [stock("female", 10), stock("male", 3), stock("sterile_male", 1)]
    result = ibmcarp.simulate(small(life, initial=initial, years=1), replicates=20_000, seed=1)
    born = by_cell(result)[:, 1].sum(axis=(1, 2))
    variance = {"broadcast": 60, "pair": 60 + 10 * 8**2 * 0.75 * 0.25}
    for rule in variance:
        assert means_agree(np.c_[born, (born - 60) ** 2], [60, variance[rule]]) == (rule == mating)


def test_births_that_balance_deaths_do_not_drift_at_ten_fish():
    def balanced(eggs):
        life = {
            "survival": 0.8,
            "spawning": 1,
            "eggs": eggs,
            "mating": "none",
            "female_fraction": 1,
        }
        scenario = small(life, initial=[stock("female", 10)], years=20)
        return means_agree(by_cell(ibmcarp.simulate(scenario, replicates=30_000, seed=1)), 10)

    assert balanced(2.5)
    assert not balanced(2.53)


@pytest.mark.parametrize(
    ("rule", "asymptote"), [("truncate", 100), ("truncate", 700), ("lose", 500)]
)
def test_one_step_of_growth_has_the_conditioned_law(tmp_path, rule, asymptote):
    scenario = small(
        {
            "survival": 1,
            "spawning": 0,
            "growth": {"form": "walford", "asymptote": asymptote, "rate": 0.2, "sd": 30},
        },
        length={"unit": "cm", "min": 30, "max": 150, "eviction": rule},
        initial=[stock("female", 50_000, 50, 1e-6)],
        years=1,
    )
    rows = ibmcarp.simulate(scenario, replicates=1, seed=1, out=tmp_path, histories=True).histories
    grown, mean = rows.loc[rows["year"] == 1, "length"], 40 + 0.2 * asymptote

    def law(sd):
        return stats.truncnorm((30 - mean) / sd, (150 - mean) / sd, mean, sd).cdf

    assert sample_fits(grown, law(30))
    assert not sample_fits(grown, law(33))
    kept = np.diff(stats.norm.cdf([30, 150], mean, 30))[0] if rule == "lose" else 1
    assert abs(len(grown) - 50_000 * kept) <= z_limit() * (50_000 * kept * (1 - kept)) ** 0.5


def test_stocked_lengths_are_conditioned_on_the_range(tmp_path):
    wide = {
        "group": "male",
        "count": 50_000,
        "length": {"form": "lognormal", "median": 100, "sdlog": 2},
    }
    result = ibmcarp.simulate(
        small(initial=[wide], years=1), replicates=1, seed=1, out=tmp_path, history_years=[0]
    )
    law, lengths = stats.lognorm(2, scale=100), result.histories["length"]
    assert sample_fits(lengths, lambda z: law.cdf(z) / law.cdf(150))
    assert not sample_fits(lengths, lambda z: law.cdf(z) / law.cdf(160))


levels, slopes = st.floats(0, 100), st.floats(-3, 3)
CURVES = st.one_of(
    levels,
    st.builds(logistic, levels, levels, st.floats(1, 200), st.floats(-20, 20)),
    st.fixed_dictionaries({"form": st.just("log10_linear"), "intercept": slopes, "slope": slopes}),
    st.fixed_dictionaries({"form": st.just("linear"), "intercept": levels, "slope": levels}),
    st.fixed_dictionaries({"form": st.just("exponential"), "a": levels, "b": st.floats(-0.1, 0.1)}),
    st.lists(levels, min_size=3, max_size=3).map(
        lambda values: {"form": "table", "lengths": [20, 21, 90], "values": values}
    ),
)


@given(CURVES, st.floats(2, 149))
def test_compiled_curves_match_double_precision(curve, length):
    length_range = {"unit": "cm", "min": 1, "max": 150}
    scenario = small(
        {"weight": curve}, length=length_range, initial=[stock("male", 1, length)], years=1
    )
    fish = ibmcarp.simulate(scenario, replicates=1, seed=1).census.iloc[0]
    exact = evaluate(scenario.life.weight, np.array([fish["mean_length"]]))[0]
    assert fish["biomass"] == pytest.approx(exact, rel=2e-5, abs=1e-12)


def test_routes_that_sum_to_1_leave_no_fish_behind_and_lose_none():
    moves = [{"from": "a", "to": to, "probability": p} for to, p in (("b", 0.1), ("c", 0.9))]
    scenario = small(
        {"survival": 1},
        nodes=list("abc"),
        move=moves,
        initial=[stock("male", 10**6, node="a")],
        years=1,
    )
    counts = by_cell(ibmcarp.simulate(scenario, replicates=2, seed=1))[:, 1, :, 0]
    assert counts[:, 0].tolist() == [0, 0]
    assert counts.sum(axis=1).tolist() == [10**6] * 2


def test_both_engines_see_the_same_environment():
    beta = {"recruitment": {"form": "beta", "a": 0.5, "b": 1.5}}
    result = ibmcarp.simulate(small({"mating": "none"}, environment=beta), replicates=5000, seed=1)
    draws = result.environment["recruitment"].to_numpy().reshape(5000, -1)
    assert sample_fits(draws.ravel(), stats.beta(0.5, 1.5).cdf)
    assert not sample_fits(draws.ravel(), stats.beta(0.55, 1.5).cdf)
    own = ipmref.project(result.scenario, recruitment=draws).counts
    np.testing.assert_allclose(result.expected["count"], own.mean(axis=0).ravel())
    # Residuals are unrelated to the draws only if each replicate had the ones recorded for it.
    centred = (draws - 0.25)[:, :, None, None]
    assert means_agree((by_cell(result) - own)[:, 1:] * centred, 0)
    assert not means_agree((np.roll(by_cell(result), 1, axis=0) - own)[:, 1:] * centred, 0)
