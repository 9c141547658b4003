"""`sweep`, `solve`, `recovery` and `sensitivity`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ibmcarp
import ipmref
from ibmcarp import ScenarioError
from tests.helpers import small, stock, z_limit

MESH = {"points": 30}
# No births, so each of n fish is alive after t years with probability survival^t.
DYING = small(
    {"spawning": 0, "survival": 0.8},
    initial=[stock("female", 10)],
    harvest=[{"rate": 0}],
    mesh=MESH,
)
BETA = {"recruitment": {"form": "beta", "a": 1, "b": 1}}


def test_a_grid_gives_one_tidy_table_on_both_engines():
    vary = {"harvest.rate": np.array([0, 0.5]), "initial.count": [10, 20]}
    table = ibmcarp.sweep(DYING, vary=vary, engine="both", replicates=2000, seed=1).sweep
    assert list(table) == ["variant", *vary, "engine", "measure", "estimate", "lower", "upper"]
    assert len(table) == 4 * 2 * 3
    rows = table.query("measure == 'final_size' and engine == 'ipm'")
    assert_allclose(
        rows["estimate"], rows["initial.count"] * (0.8 * (1 - rows["harvest.rate"])) ** 5
    )
    rows = table.query("measure == 'risk' and engine == 'individuals'")
    exact = (1 - (0.8 * (1 - rows["harvest.rate"])) ** 5) ** rows["initial.count"]
    limit = z_limit(4) * np.sqrt(exact * (1 - exact) / 2000) + 1 / 2000
    assert (abs(rows["estimate"] - exact) <= limit).all()
    assert not (abs(rows["estimate"] - exact**1.5) <= limit).all()


def test_alternatives_share_their_environments_and_their_past():
    scenario = small(environment=BETA, harvest=[{"rate": 0, "first_year": 3}], mesh=MESH)
    years = ibmcarp.sweep(
        scenario, vary={"harvest.rate": [0, 0.5]}, engine="both", replicates=5, seed=1
    ).sweep_years
    sizes = years.query("measure == 'size'")["estimate"].to_numpy().reshape(2, 2, 6)
    assert (sizes[0, :, :4] == sizes[1, :, :4]).all()
    assert (sizes[0, :, 4:] > sizes[1, :, 4:]).all()
    run = ibmcarp.simulate(scenario, replicates=5, seed=1)
    assert_allclose(sizes[0, 1], run.expected.query("group == 'female'")["count"])


def test_variants_come_from_a_table_as_a_spreadsheet_saves_it(cli):
    text = "Plan\r\n\r\nName;harvest.rate;life.mating;\r\nas now;;;\r\n=heavy;0,5;none;\r\n"
    Path("v.csv").write_text(text, encoding="utf-8-sig", newline="")
    done = cli(
        "sweep",
        "founders",
        "--set",
        "harvest=[{rate=0.1}]",
        "--variants",
        "v.csv",
        "--vary",
        "years=2:4:2",
        "--engine",
        "ipm",
        "--measure",
        "final_size",
        "--out",
        "o",
    )
    assert done.exit_code == 0
    table = pd.read_parquet("o/sweep.parquet")
    assert table["variant"].tolist() == [
        "as now, years=2",
        "as now, years=4",
        "=heavy, years=2",
        "=heavy, years=4",
    ]
    assert_allclose(table["harvest.rate"], [np.nan, np.nan, 0.5, 0.5])


def test_a_bad_variant_is_named_before_any_is_run(monkeypatch):
    monkeypatch.setattr("ibmcarp.questions.experiment.Experiment.totals", lambda *_: 1 / 0)
    with pytest.raises(ScenarioError, match=r'variant "harvest\.rate=2"'):
        ibmcarp.sweep(DYING, vary={"harvest.rate": [0, 2]})


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("sweep founders", "nothing to sweep"),
        ("sweep founders --vary initial.count=1,000", "its values"),
        ("sweep founders --vary initial.count=1:5", "0:20000:5"),
        ("sweep founders --vary years=1 --measure rsk", 'Did you mean "risk"'),
        ("sweep founders --vary years=1 --measure persistence", "need releases"),
        ("solve founders --vary initial.count=1:9", "--at-least"),
        ("solve founders --vary initial.count=1:9 --at-least 95", "from 0 to 1"),
        ("solve founders --vary life.survival.max=0:2 --at-least 0.5", "life.survival.max=2"),
        ("sensitivity founders --vary life.survival", "is not a number"),
        ("sensitivity founders --vary life.survival.max --method sobol", "KEY=LOW:HIGH"),
        ("recovery founders", "need releases"),
        ("rare founders --event boom", "loss, establishment"),
    ],
)
def test_bad_requests_are_plain(cli, words, said):
    done = cli(*words.split())
    assert done.exit_code == 2, done.stderr
    assert said in done.stderr


def test_solve_finds_the_closed_form_on_both_engines():
    found = ibmcarp.solve(
        DYING,
        key="harvest.rate",
        between=(0, 1),
        measure="final_size",
        at_most=1,
        by=4,
        engine="ipm",
    )
    assert found.solve["value"][0] == pytest.approx(1 - 0.1**0.25 / 0.8, rel=2e-4)
    row = ibmcarp.solve(
        DYING, key="harvest.rate", between=(0, 1), at_least=0.5, replicates=3000, seed=1
    ).solve.iloc[0]
    exact = 1 - (1 - 0.5**0.1) ** 0.2 / 0.8
    limit = (row["upper"] - row["lower"]) / 2 * z_limit() / 1.96
    assert row["lower"] < row["value"] < row["upper"]
    assert abs(row["value"] - exact) < limit < 0.1 * exact


def test_solve_works_downwards_in_whole_numbers_and_says_when_nothing_does():
    options = {"key": "initial.count", "measure": "final_size", "engine": "ipm"}
    solved = ibmcarp.solve(DYING, between=(1000, 1), at_most=20, **options)
    assert solved.solve["value"][0] == int(20 / 0.8**5)
    hopeless = ibmcarp.solve(DYING, between=(1000, 100), at_most=20, **options)
    assert not hopeless.solve["reached"][0]
    assert hopeless.summary.startswith("No initial.count from 1,000 to 100 makes")


def test_persistence_and_recovery_match_hand_calculation():
    """The stock holds at 1000, loses half in year 2, and is then refilled toward 1000 at 50% a year."""
    scenario = small(
        {"spawning": 0, "survival": 0.5},
        years=40,
        mesh=MESH,
        initial=[stock("female", 1000)],
        release=[stock("sterile_male", 100, first_year=2, last_year=2)],
        harvest=[{"rate": 0.5, "first_year": 2, "last_year": 2, "group": "female"}],
    ).with_values(
        {
            "life.spawning": 1,
            "life.spawners_must_survive": False,
            "life.mating": "none",
            "life.female_fraction": 1,
            "life.egg_survival": 1,
        }
    )
    scenario = scenario.with_values(
        {
            "life.eggs": 1e9,
            "life.density": {"form": "beverton_holt", "on": "age0", "a": 1, "b": 1 / 500},
        }
    )
    result = ibmcarp.recovery(scenario, replicates=400, seed=1)
    table = result.recovery.set_index(["engine", "measure"])["estimate"]
    # The gap of 500 halves each year: 15.625 after 5 years and 7.8125 after 6, and 10 is wanted.
    assert table["ipm", "recovery_time"] == pytest.approx(5 + 5.625 / 7.8125, rel=1e-5)
    assert table["ipm", "persistence"] == 7
    gone = (1 - 0.5 ** np.arange(60)) ** 100
    mean = (1 - gone).sum()
    sd = np.sqrt(((2 * np.arange(60) + 1) * (1 - gone)).sum() - mean**2)
    assert abs(table["individuals", "persistence"] - mean) < z_limit() * sd / 20 < 1


def test_sensitivity_of_the_growth_rate_tends_to_that_of_lambda():
    scenario = ibmcarp.load("founders", changes={"years": 60, "mesh.points": 100})
    table = ibmcarp.sensitivity(
        scenario, keys=["life.egg_survival", "life.spawning.max"]
    ).sensitivity
    last = table.query("year == 59 and measure == 'elasticity'")["estimate"]
    kernels = ipmref.kernels(scenario)
    eigen = ipmref.eigen(scenario)
    value_of_a_recruit = eigen.reproductive_value[0, 0] @ kernels.recruit_length
    recruits = kernels.fecundity @ eigen.stable_distribution[0, 0]
    exact = value_of_a_recruit * recruits / eigen.lambda_
    assert_allclose(last, exact, rtol=1e-3)  # The second key is at its bound, 1.


def test_sensitivity_of_risk_has_its_closed_form():
    options = {"measure": "risk", "engine": "individuals", "replicates": 20_000, "seed": 1}
    scenario = DYING.with_values({"life.survival": 0.6})
    row = ibmcarp.sensitivity(scenario, keys="life.survival", **options).sensitivity.iloc[0]
    exact = np.diff((1 - np.array([0.57, 0.63]) ** 5) ** 10)[0] / 0.06
    half_width = (row["upper"] - row["lower"]) / 2
    limit = half_width * 4.65 / 2.06  # Student's t with 24 degrees of freedom
    assert abs(row["estimate"] - exact) < limit < 0.2 * abs(exact)


@pytest.mark.parametrize(
    ("method", "index", "samples"), [("sobol", "total_order", 32), ("morris", "mu_star", 6)]
)
def test_global_methods_rank_the_keys(method, index, samples):
    keys = {"life.survival": (0.3, 0.9), "harvest.rate": (0, 0.1), "life.growth.sd": (5, 9)}
    table = ibmcarp.sensitivity(
        DYING, keys=keys, method=method, samples=samples, seed=1
    ).sensitivity
    survival, harvest, growth = table[table["measure"] == index]["estimate"]
    assert survival > 5 * harvest > 1e-4
    assert growth == pytest.approx(0, abs=1e-12)
