"""`risk`, `rare` and `variance`, against exact values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import ibmcarp
import ipmref
from ibmcarp import InputError
from ibmcarp.questions.counting import Counted
from ibmcarp.questions.experiment import Experiment
from ibmcarp.questions.intervals import censored_median, wilson
from ibmcarp.questions.rare import _resample
from tests.helpers import DATA, by_cell, means_agree, network, small, stock, z_limit

FOUNDERS = ibmcarp.load("founders")


def measure(table, name):
    return table[table["measure"] == name]


def within_sampling_error(row, exact):
    """Widen a 95% interval to the suite's false-alarm rate."""
    error = (row["upper"] - row["lower"]) / 2 / 1.96
    return bool(np.all(np.abs(row["estimate"] - exact) <= z_limit(np.size(exact)) * error))


@pytest.mark.parametrize("successes", [0, 1, 17, 40])
def test_wilson_intervals_match_scipy(successes):
    assert wilson(successes, 40)[1:] == pytest.approx(
        stats.binomtest(successes, 40).proportion_ci(method="wilson")
    )


def test_a_censored_median_is_null_where_the_run_cannot_tell():
    assert censored_median(np.arange(1.0, 101)) == (50, 40, 61)
    assert_allclose(censored_median(np.r_[1:56, [np.inf] * 45]), [50, 40, np.nan])
    assert_allclose(censored_median(np.r_[1:46, [np.inf] * 55]), [np.nan, 40, np.nan])


def test_founders_have_their_exact_risk_and_size():
    exact = pd.read_csv(DATA / "founders_exact.csv")[1:]

    def agrees(scenario):
        result = ibmcarp.risk(scenario, replicates=30_000, seed=1)
        curve = result.risk.rename(columns={"probability": "estimate"})
        sizes = result.risk_years
        first = np.diff(exact["p_extinct"], prepend=0)
        return [
            within_sampling_error(curve[1:], exact["p_extinct"]),
            within_sampling_error(measure(sizes, "first_loss")[1:9], first[:8]),
            within_sampling_error(measure(sizes, "size")[1:], exact["mean"].to_numpy()),
            within_sampling_error(
                measure(sizes, "size_if_surviving")[1:],
                (exact["mean"] / (1 - exact["p_extinct"])).to_numpy(),
            ),
        ]

    assert all(agrees(FOUNDERS))
    assert not any(
        agrees(FOUNDERS.with_values({"life.survival.min": 0.13, "life.survival.max": 0.92}))
    )


@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ({}, "sex == 'female' and genotype != 'sterile'"),
        ({"of": "all", "above": 60, "nodes": ["a", "c"]}, "length > 60 and node != 'b'"),
        ({"of": "wild"}, "origin == 'born' or (origin == 'initial' and genotype in ('XX', 'XY'))"),
        (
            {"of": "released", "above": 70},
            "length > 70 and origin != 'born' and genotype in ('YY', 'sterile')",
        ),
        ({"of": "yy_male", "nodes": "b"}, "sex == 'male' and genotype == 'YY' and node == 'b'"),
    ],
)
def test_what_is_counted_matches_the_histories_and_the_ipm(tmp_path, options, rule):
    run = ibmcarp.simulate(network(), replicates=4, seed=1, out=tmp_path, histories=True)
    rows = run.histories.merge(run.pedigree[["replicate", "fish_id", "origin"]]).query(rule)
    expected = np.zeros((4, 7))
    np.add.at(expected, (rows["replicate"], rows["year"]), 1)
    experiment = Experiment("test", network(), {"seed": 1, **options})
    assert (experiment.totals(network(), "individuals", 4) == expected).all()
    large = network(100, mesh={"points": 360, "rule": "cell"})
    assert means_agree(
        experiment.totals(large, "individuals", 60), experiment.totals(large, "ipm", 1)[0]
    )


def test_every_measure_follows_from_the_census_and_dips_are_told_from_losses():
    scenario = FOUNDERS.with_values(
        {"years": 10, "release": [stock("female", 3, 30, first_year=4, last_year=4)]}
    )
    counts = by_cell(ibmcarp.simulate(scenario, replicates=500, seed=2))[..., 0, 0]
    result = ibmcarp.risk(scenario, replicates=500, seed=2, threshold=1)
    low = counts <= 1
    refilled = np.array([row.any() and not row[row.argmax() :].all() for row in low])
    alive = ~low[:, 1:] & ~low[:, :-1]
    expected = {
        "risk": low.any(axis=1).mean(),
        "terminal_risk": low[:, -1].mean(),
        "refilled": refilled.mean(),
        "lasting_loss": (low.any(axis=1) & ~refilled).mean(),
        "mean_time_if_lost": low.argmax(axis=1)[low.any(axis=1)].mean(),
        "minimum_size": counts.min(axis=1).mean(),
        "final_size_if_surviving": counts[~low[:, -1], -1].mean(),
        "stochastic_growth_rate": np.log(counts[:, 1:][alive] / counts[:, :-1][alive]).mean(),
    }
    assert min(expected["refilled"], expected["lasting_loss"]) > 0
    estimates = result.risk_summary.set_index("measure")["estimate"]
    assert estimates[list(expected)].to_dict() == pytest.approx(expected)
    curve = measure(result.risk_thresholds, "risk")
    assert_allclose(
        curve["estimate"], [(counts.min(axis=1) <= k).mean() for k in curve["threshold"]]
    )
    assert_allclose(result.occupancy["probability"], (counts > 0).mean(axis=0))
    assert "came back" in result.summary


def test_precision_adds_replicates_and_equals_a_plain_run_of_as_many():
    scenario = FOUNDERS.with_values(
        {"environment.recruitment": {"form": "beta", "a": 2, "b": 1}, "years": 8}
    )
    result = ibmcarp.risk(scenario, replicates=50, precision=0.05, seed=1)
    assert 0.04 < (result.risk["upper"] - result.risk["lower"]).max() <= 0.05
    assert_frame_equal(
        result.risk,
        ibmcarp.risk(scenario, replicates=result.options["replicates"], seed=1, threads=1).risk,
    )


def test_a_settled_replicate_stops():
    """The males would pass the limit in year 3, had the run gone on without the females."""
    scenario = small({"survival": 0}, release=[stock("male", 600, first_year=3)] * 2)
    settled = ibmcarp.risk(scenario, replicates=3, max_fish=1000)
    assert settled.risk["probability"].tolist() == [0, 1, 1, 1, 1, 1]
    growing = ibmcarp.risk(
        FOUNDERS.with_values({"years": 500}), replicates=200, ceiling=1000, seed=1
    )
    assert 0.5 < growing.risk["probability"].iloc[-1] < 0.8
    assert "reached the ceiling" in growing.summary


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"of": "femals"}, "Did you mean"),
        ({"of": "male"}, "has no fish of the group male"),
        ({"of": "released"}, "has no released fish"),
        ({"nodes": ["x"]}, "not a node"),
        ({"above": 500}, "less than 300 cm"),
        ({"precision": 0}, "precision"),
        ({"ceiling": 3, "threshold": 5}, "ceiling"),
    ],
)
def test_bad_questions_are_refused(options, said):
    with pytest.raises(InputError, match=said):
        ibmcarp.risk(FOUNDERS, **options)


def test_the_risk_command(cli):
    done = cli(
        "risk",
        "founders",
        "--out",
        "o",
        "--seed",
        1,
        "--replicates",
        200,
        "--threshold",
        2,
        "--of",
        "all",
    )
    assert "down to 2 or fewer by year 20" in done.stdout
    assert list(pd.read_parquet("o/risk.parquet")) == ["year", "probability", "lower", "upper"]
    assert ibmcarp.read("o").summary.split("\n")[0] in done.stdout


@pytest.mark.parametrize(
    ("event", "changes"),
    [
        ("establishment", {"life.egg_survival": 2e-5, "life.survival.max": 0.5, "years": 24}),
        (
            "loss",
            {
                "initial.count": 400,
                "initial.length.median": 60,
                "life.egg_survival": 2e-5,
                "harvest": [{"rate": 0.4}],
                "years": 7,
            },
        ),
    ],
)
def test_splitting_finds_the_exact_rare_probability(event, changes):
    scenario = FOUNDERS.with_values(changes)
    found = ibmcarp.rare(scenario, event=event, replicates=600, repeats=30, seed=1).rare.iloc[0]
    branching = ipmref.branching(scenario)
    if event == "loss":
        exact = branching.extinction[-1]
    else:
        exact = branching.persistence[-1]
    limit = stats.t.isf(5e-5, 29) * found["standard_error"]
    assert exact < 1e-4
    assert abs(found["probability"] - exact) < limit
    assert abs(found["probability"] - 2 * exact) > limit
    assert found["gain"] > 1


def test_splitting_is_the_same_on_any_threads_and_says_when_it_finds_nothing():
    options = {"of": "wild", "threshold": 150, "replicates": 30, "repeats": 10, "seed": 1}
    one, two = (ibmcarp.rare(network(), threads=n, **options).rare for n in (1, 2))
    assert_frame_equal(one, two, check_exact=True)
    immortal = ibmcarp.rare(small({"survival": 1}), replicates=10, repeats=10)
    assert "too small to find" in immortal.summary


def test_resampling_keeps_each_weight_on_average():
    rng = np.random.default_rng(1)
    weights = np.array([0.5, 0.3, 0.19, 0.009, 0.001])
    draws = [_resample(weights, np.array([1.0, 2, 2, 5, 9]), 4, rng) for _ in range(4000)]
    kept = np.array([np.bincount(chosen, new, 5) for chosen, new in draws])
    assert means_agree(kept, weights)
    assert not means_agree(
        np.array([np.bincount(chosen, weights[chosen], 5) for chosen, _ in draws]), weights
    )


def test_the_variance_splits_as_a_mixed_poisson_should():
    life = {
        "survival": 0,
        "spawners_must_survive": False,
        "spawning": 1,
        "eggs": 40,
        "mating": "none",
        "female_fraction": 1,
    }
    beta = {"recruitment": {"form": "beta", "a": 2, "b": 2}}
    scenario = small(
        life, initial=[stock("female", 10)], years=1, environment=beta, mesh={"points": 30}
    )
    result = ibmcarp.variance(scenario, environments=2000, tolerance=0.1, seed=1)
    parts = result.variance.query("year == 1").set_index("measure")
    for name, exact in {
        "demographic": 40 / 2,
        "environmental": 40**2 / 20,
        "demographic_share": 0.2,
    }.items():
        assert within_sampling_error(parts.loc[name], exact)
        assert not within_sampling_error(parts.loc[name], 1.3 * exact)
    sizes = result.variance_scales.rename(columns={"gap": "estimate"})
    assert sizes["estimate"].iloc[0] > 0.1 >= sizes["estimate"].iloc[-1]
    assert within_sampling_error(sizes, (20 * sizes["scale"]) ** -0.5)
    assert "The IPM misleads" in result.summary


def test_counted_fish_have_plain_names():
    assert (
        Counted.checked("wild", 40, ["a"]).words(network())
        == "wild-born fish longer than 40 cm in a"
    )
