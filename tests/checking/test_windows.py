"""The individuals restarted from the IPM's state. Each test of agreement has a false-alarm rate of 0.1%."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import ibmcarp
from ibmcarp.checking.suite import _check_large_population
from ibmcarp.checking.windows.judging import windows
from ibmcarp.ensemble.executor import Executor
from ipmref.internal import as_written, features_without_expectation
from ipmref.processes.crowding import Crowding
from ipmref.resolved import resolve
from tests.helpers import network, small, stock
from validation import faults
from validation.generated.scenarios import generate
from validation.windows import study_of

FEMALES = {"mating": "none", "female_fraction": 1}
CRASH = ibmcarp.load(
    "grass-carp-yy",
    changes={"years": 14, "mesh.points": 100, "release.first_year": 1, "release.last_year": 5},
)


@pytest.fixture(autouse=True)
def coarser_reference(monkeypatch):
    monkeypatch.setattr("ibmcarp.checking.projections._MOST_POINTS", 400)


def run(scenario, effort=0.05):
    study = study_of(scenario, seed=1, effort=effort)
    return windows(study).row, study.tables["check_windows"]


def in_year(year, error):
    errors = np.zeros(CRASH.years)
    errors[year] = error
    return errors, np.zeros(CRASH.years), {}


def test_a_group_of_almost_no_fish_is_tested_as_closely_as_any():
    dying = [{"group": "sterile_male", "survival": 0.05}]
    initial = [stock("female", 1000), stock("male", 1000), stock("sterile_male", 10)]
    row, table = run(small(override=dying, initial=initial, years=20, mesh={"points": 50}))
    last = table.query("year == 20 and group == 'sterile_male'").iloc[0]
    assert row.passed
    assert last["ipm"] == pytest.approx(10 * 0.05**20)
    assert last["individuals"] == pytest.approx(last["ipm"], rel=0.03)
    assert last["smallest_error"] < 0.04


def test_chaos_is_tested_in_every_year():
    ricker = {"form": "exponential", "on": "age0", "a": 1, "b": 0.01}
    life = {"survival": 0, "spawners_must_survive": False, "eggs": 220, "density": ricker}
    scenario = small(life | FEMALES, initial=[stock("female", 5)], years=60, mesh={"points": 50})
    result = ibmcarp.check(scenario, seed=1, effort=0.02)
    assert result.passed
    assert list(result.check_coverage) == ["year", "node", "group", "tested"]
    assert result.check_coverage["tested"].all()
    assert "the IPM is chaotic" in result.summary


@pytest.mark.parametrize("plant", [faults.counts_off, faults.survival_off_once])
def test_a_fault_in_one_year_is_found_and_placed(plant):
    assert run(CRASH)[0].passed
    with plant(*in_year(0, 0.04)):
        row, table = run(CRASH)
    assert row.failed
    assert "in 1 year, first on the way from year 0 to 1" in row.message
    assert "the count of female" in row.message
    assert table.query("not agrees")[["year", "group"]].to_numpy().tolist() == [[1, "female"]]


def test_a_fault_in_survival_is_found_under_a_flood_of_recruits():
    scenario = small(FEMALES | {"eggs": 2000}, initial=[stock("female", 5)], years=1)
    with faults.survival_off_once(np.array([0.04]), np.zeros(1), {}):
        assert "the survivors of female" in run(scenario)[0].message


def test_an_error_of_the_size_that_a_row_claims_to_see_is_seen():
    _, table = run(CRASH)
    claimed = table.query("group == 'female'")["smallest_error"].to_numpy()
    with faults.counts_off(claimed, np.zeros(CRASH.years), {}):
        _, table = run(CRASH)
    # Each of 14 is missed one time in 20 at most, and five are then missed under once in 2,000 runs.
    assert table.query("group == 'female'")["agrees"].sum() < 5


def test_a_wrong_total_is_found_though_the_fish_are_given_it():
    def spoil(crowding, setting):
        return replace(crowding, contribution=1.01 * crowding.contribution)

    with faults._after_building(Crowding, spoil):
        row, table = run(CRASH)
    assert "the crowding" in row.message
    assert table["agrees"].all()


@pytest.mark.parametrize("seed", [2, 4, 7, 9, 14, 16, 20, 26, 29, 34, 42, 44])
def test_generated_scenarios_pass_and_a_fault_in_them_does_not(seed):
    scenario = as_written(generate(seed))
    if features_without_expectation(resolve(scenario)):  # Its programme reads years_since.
        scenario = generate(seed, programmes=False)
    assert run(scenario, effort=0.02)[0].passed
    with faults.counts_off(np.full(scenario.years, 0.2), np.zeros(scenario.years), {}):
        assert run(scenario, effort=0.02)[0].failed


def test_threads_change_nothing():
    scenario = network(mesh={"points": 50, "rule": "cell"})
    study = study_of(scenario, seed=1, effort=0.01)
    study.executor = Executor(2, study.display)
    windows(study)
    assert_frame_equal(study.tables["check_windows"], run(scenario, effort=0.01)[1])


def test_each_row_that_passes_says_what_it_could_have_seen(cli, pictures):
    done = cli("check", "founders", "--out", "o", "--seed", 1, "--effort", 0.02, "--set", "years=4")
    result = ibmcarp.read("o")
    passed = result.checks.query("passed == True")
    assert done.exit_code == 0
    assert passed["check"].nunique() == 9
    assert passed["message"].str.contains("could have seen an error of").all()
    assert {"check_coverage", "check_windows"} <= set(result.tables)
    assert "What was tested" in (result._folder / "report.html").read_text(encoding="utf-8")


def test_a_check_too_large_for_memory_is_refused_before_it_starts(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=2e9))
    monkeypatch.setattr("ibmcarp.checking.suite.Study", None)
    with pytest.raises(ibmcarp.RunStopped, match=r"GB of memory.*fewer years"):
        ibmcarp.check(ibmcarp.load("river-harvest", changes={"years": 50_000}))
    with pytest.raises(ibmcarp.RunStopped, match=r"GB of memory.*fewer mesh points"):
        ibmcarp.check(
            small(
                nodes=[str(n) for n in range(200)],
                plus_age=60,
                initial=[stock("female", 5, node="0")],
            )
        )


@pytest.mark.parametrize("seed", [71, 129])  # A law with bounds, and a sample that is rounded
def test_the_mesh_raises_no_alarm_in_lengths(seed):
    study = study_of(generate(seed), seed, effort=0.04)
    assert _check_large_population(study).lengths.passed
