"""The cross-check. Its false-alarm rate and its power are measured in validation/."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ibmcarp
import ipmref
from ibmcarp import InputError
from ibmcarp.checking.claim import read_claim
from ibmcarp.checking.statistics import bennett_score
from ibmcarp.checking.study import Study
from ibmcarp.checking.suite import _check_large_population
from ibmcarp.errors import TooManyFish
from ibmcarp.formats.digits import rounding_errors
from ipmref.scaling import scaled
from tests.helpers import DATA, by_cell, means_agree, network, small, stock
from validation import faults
from validation.generated.scenarios import generate
from validation.windows import study_of

NAMES = [
    "one_step",
    "mean",
    "windows",
    "lengths",
    "convergence",
    "mesh",
    "eviction",
    "variance",
    "extinction",
]
RIVER = ibmcarp.load("river-harvest", changes={"years": 5, "harvest.first_year": 2})


@pytest.fixture(autouse=True)
def coarser_reference(monkeypatch):
    monkeypatch.setattr("ibmcarp.checking.projections._MOST_POINTS", 600)


def check(scenario, effort=0.01, **options):
    return ibmcarp.check(scenario, seed=1, effort=effort, **options).checks


def failures(checks):
    """Return the messages of each check that failed, by its name."""
    failed = checks.query("passed == False")
    return failed.groupby("check", observed=True)["message"].sum().to_dict()


def test_founders_have_their_exact_law():
    exact = pd.read_csv(DATA / "founders_exact.csv")
    law = ipmref.branching(ibmcarp.load("founders", changes={"mesh.points": 1500}))
    found = np.c_[law.mean, law.variance, law.extinction]
    assert_allclose(found, exact[["mean", "variance", "p_extinct"]], rtol=1e-5, atol=1e-12)


def test_a_branching_network_has_its_exact_law():
    scenario = scaled(network(life={"density": "none", "mating": "none"}), 0.04)
    scenario = scenario.with_values({"override[1].mating": "none", "mesh.points": 200})
    counts = by_cell(ibmcarp.simulate(scenario, replicates=20_000, seed=1))[..., 0].sum(axis=2)

    def agrees(model):
        law = ipmref.branching(model, groups=["female"])
        sample = np.stack([counts, (counts - law.mean) ** 2, counts == 0], axis=-1)
        return means_agree(sample[:, 2:], np.c_[law.mean, law.variance, law.extinction][2:])

    assert agrees(scenario)
    assert not agrees(scenario.with_values({"override[1].spawners_must_survive": True}))
    assert_allclose(
        ipmref.branching(scenario).mean, ipmref.project(scenario).counts.sum(axis=(1, 2))
    )


def test_tiny_chances_of_persisting_are_accurate():
    law = ipmref.branching(small({"survival": 1e-4, "spawning": 0}, initial=[stock("male", 1)]))
    assert_allclose(law.persistence, 1e-4 ** np.arange(6))


@pytest.mark.parametrize(("scenario", "feature"), [(network(), "density"), (small(), "mates")])
def test_branching_names_what_stands_in_its_way(scenario, feature):
    with pytest.raises(ValueError, match=feature):
        ipmref.branching(scenario)


def test_scaling_multiplies_the_ipm():
    assert_allclose(
        ipmref.project(scaled(network(), 7)).counts, 7 * ipmref.project(network()).counts
    )


@pytest.mark.parametrize("mean", [0.001, 0.5, 20])
def test_the_one_step_score_is_valid_for_rare_events(mean):
    counts = np.arange(200)
    scores = np.array([bennett_score(count - mean, mean, 1) for count in counts])
    for limit in (2, 4, 5):
        assert stats.poisson.pmf(counts[scores >= limit], mean).sum() <= 2 * np.exp(-(limit**2) / 2)
    assert bennett_score(3e3, 1e6, 1) == pytest.approx(3, rel=1e-3)


def test_the_command_passes_a_sound_scenario_and_writes_its_table(cli):
    done = cli("check", "founders", "--out", "o", "--seed", 1, "--effort", 0.02, "--set", "years=6")
    assert done.exit_code == 0
    assert "can be trusted" in done.stdout
    table = pd.read_parquet("o/checks.parquet")
    assert list(table) == ["check", "passed", "statistic", "limit", "message"]
    assert list(table.dropna()["check"].unique()) == NAMES
    assert ibmcarp.read("o").passed


def test_every_process_passes_and_what_does_not_apply_is_not_passed():
    checks = check(network(10, mesh={"points": 150, "rule": "cell"}))
    assert list(failures(checks)) == ["eviction"]  # Its range is narrow on purpose.
    assert checks.query("check == 'one_step'")["passed"].tolist() == [True] * 6
    skipped = checks.query("check in ('variance', 'extinction')")
    assert skipped["passed"].isna().all()
    assert skipped["message"].str.contains("Does not apply: with density").all()


def test_with_no_fish_nothing_is_passed():
    assert check(small(initial=[]))["passed"].isna().all()


def test_a_dropped_route_is_named_by_process_node_and_group():
    with faults.dropped_route():
        found = failures(check(RIVER, effort=0.05))
    assert "Moves: not as expected" in found["one_step"]
    assert 'male in node "Pool 4"' in found["one_step"]
    assert 'in node "Pool 4"' in found["mean"]


@pytest.mark.parametrize(
    ("plant", "caught"),
    [
        (faults.growth_before_survival, {"mean", "lengths", "convergence"}),
        (faults.every_female_spawns_a_little, {"variance"}),
        (lambda: faults.survival_off_by(0.1), {"one_step", "extinction"}),
    ],
)
def test_planted_faults_are_caught(plant, caught):
    scenario = ibmcarp.load(
        "founders", changes={"years": 3, "life.egg_survival": 3e-4, "life.spawning.max": 0.5}
    )
    with plant():
        assert caught <= set(failures(check(scenario, effort=0.03)))


def test_a_coarse_mesh_fails_and_the_recommended_one_passes(cli):
    words = ["check", "founders", "--seed", 1, "--effort", 0.001, "--set", "mesh.points=25"]
    done = cli(*words)
    assert done.exit_code == 1
    assert "It failed: mesh." in done.stdout
    points = re.search(r"(?P<points>\d+) points or more", done.stdout)["points"]
    assert cli(*words, "--set", f"mesh.points={points}").exit_code == 0
    assert cli(*words, "--tolerance", 0.9).exit_code == 0


@pytest.mark.parametrize("rule", ["lose", "truncate"])
def test_a_narrow_range_fails_and_the_recommended_one_passes(rule):
    scenario = ibmcarp.load(
        "founders", changes={"length.max": 120, "length.eviction": rule, "mesh.points": 120}
    )
    message = failures(check(scenario, effort=0.001))["eviction"]
    advice = re.search(r"Use 0 to (?P<max>\S+) with (?P<points>\d+) points", message)
    wider = {
        "length.max": float(advice["max"]),
        "mesh.points": int(advice["points"]),
        "length.eviction": "truncate",
    }
    assert not failures(check(scenario.with_values(wider), effort=0.001))


def test_chaos_shortens_the_horizon_and_fails_nothing():
    ricker = {"form": "exponential", "on": "age0", "a": 1, "b": 0.01}
    life = {"survival": 0, "spawners_must_survive": False, "eggs": 220, "density": ricker}
    scenario = small(
        life | {"mating": "none", "female_fraction": 1}, initial=[stock("female", 5)], years=80
    )
    checks = check(scenario)
    assert not failures(checks)
    assert "of 80 years" in checks.set_index("check").loc["mesh", "message"]


def their_counts(tmp_path, scenario, edit=lambda table: table):
    projection = ipmref.project(scenario)
    cells = pd.MultiIndex.from_product(
        [range(6), projection.nodes, projection.groups], names=["year", "node", "group"]
    )
    table = pd.DataFrame({"count": projection.counts.ravel()}, cells).reset_index()
    path = tmp_path / "theirs.csv"
    edit(table).to_csv(path)
    return path


def test_another_programs_counts_are_judged_and_the_parting_is_placed(tmp_path, no_search):
    def rounded_totals(table):
        return table.groupby("year")[["count"]].sum().round()

    yearly = their_counts(tmp_path, RIVER, rounded_totals)
    last_row = check(RIVER, against=yearly, effort=0.05).iloc[-1]
    assert last_row[["check", "passed"]].tolist() == ["against", True]
    late = their_counts(tmp_path, RIVER.with_values({"harvest.first_year": 4}))
    (message,) = failures(check(RIVER, against=late, effort=0.05)).values()
    assert "first in year 3" in message
    assert 'node "Pool 3"' in message


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (lambda t: t.assign(year=t["year"] + 1), "subtract 1"),
        (lambda t: t.replace("Pool 2", "Pol 2"), 'row 4, column "node".*Did you mean "Pool 2"'),
        (lambda t: t.replace("male", "yy_male"), "cannot occur"),
        (lambda t: pd.concat([t, t[:1]]), "row 50: repeats"),
        (lambda t: t.drop(columns="count"), "no column count"),
    ],
)
def test_faults_in_their_file_are_named(tmp_path, edit, said):
    with pytest.raises(InputError, match=said):
        check(RIVER, against=their_counts(tmp_path, RIVER, edit))


FEMALES = {"mating": "none", "female_fraction": 1}
STILL = ibmcarp.load("founders", changes={"years": 3})


def weir(probability, **keys):
    """Return a lake of females, which each pass upstream with this probability."""
    return small(
        FEMALES,
        nodes=["lake", "upstream"],
        initial=[stock("female", 10_000, node="lake")],
        move=[{"from": "lake", "to": "upstream", "probability": probability}],
        **keys,
    )


def test_the_mesh_is_judged_in_a_small_node_too():
    leap = {"form": "step", "threshold": 88, "above": 0.2}
    scenario = weir(leap, mesh={"points": 30})
    totals = [
        ipmref.project(scenario.with_values({"mesh.points": n})).counts.sum(axis=(1, 2))
        for n in (30, 600)
    ]
    assert_allclose(*totals, rtol=1e-4)
    assert 'node "upstream"' in failures(check(scenario))["mesh"]


def test_the_range_is_judged_in_a_small_node_too():
    giants = [{"node": "upstream", "growth": {"asymptote": 190, "rate": 0.5}}]
    length = {"unit": "cm", "min": 0, "max": 150, "eviction": "lose"}
    scenario = weir(0.0005, override=giants, length=length, mesh={"points": 75})
    assert 'node "upstream"' in failures(check(scenario))["eviction"]


def test_exact_lengths_on_class_edges_raise_no_alarm():
    fish = {"group": "female", "count": 300, "length": {"form": "sample", "lengths": [30, 60, 90]}}
    checks = check(small(FEMALES | {"growth": "none"}, initial=[fish], years=3)).set_index("check")
    assert checks.loc["lengths", "passed"]
    assert checks["passed"].all()


SCARCE = weir(5e-5, override=[{"node": "upstream", "spawning": 0}], mesh={"points": 75})


def test_the_verdict_names_what_went_untested():
    result = ibmcarp.check(SCARCE, seed=1, effort=0.01)
    assert result.passed
    assert "trusted" not in result.summary
    assert "partly tested" in result.summary
    assert 'female in node "upstream", years 1 to 5' in result.summary
    assert result.check_untested.to_numpy().tolist() == [["upstream", "female", 1, 5]]


def test_the_verdict_counts_a_long_list_of_untested_nodes():
    pools = [f"pool {number}" for number in range(10)]
    scenario = SCARCE.with_values(
        {
            "nodes": [*SCARCE.nodes, *pools],
            "move": [{"from": SCARCE.nodes[0], "to": pool, "probability": 1e-9} for pool in pools],
            "override": [{"node": pools, "spawning": 0}],
        }
    )
    result = ibmcarp.check(scenario, seed=1, effort=0.01)
    assert '"pool 3", "pool 4" and 5 others, years 1 to 5' in result.summary
    assert "The table check_untested names them all." in result.summary
    assert list(result.check_untested["node"]) == pools


def test_individuals_that_outgrow_the_ipm_fail_it(monkeypatch):
    def outgrow(*arguments):
        raise TooManyFish("too many")

    monkeypatch.setattr(Study, "simulate", outgrow)
    result = ibmcarp.check(STILL, seed=1, effort=0.03)
    found = failures(result.checks)
    assert list(found) == ["mean", "lengths", "convergence", "variance"]
    assert all("grew to many times" in message for message in found.values())
    assert result.check_untested[["first_year", "last_year"]].to_numpy().tolist() == [[0, 0]]


@pytest.mark.parametrize("lost", [1, 0.6])
def test_a_gross_gap_fails_however_small_the_count(lost):
    with faults.arrivals_lost_in(1, lost):
        assert 'node "upstream"' in failures(check(SCARCE, effort=0.03))["mean"]


def against(tmp_path, scenario, counts, first_year=0, **options):
    """Return the row `against` for a table of these yearly totals, with any diagnosis as `why`."""
    rows = [f"{year},{count}" for year, count in enumerate(counts, first_year)]
    (tmp_path / "theirs.csv").write_text("\n".join(["year,count", *rows]))
    rows = check(scenario, against=tmp_path / "theirs.csv", **options).set_index("check")
    return dict(rows.loc["against"]) | {"why": rows["message"].get("diagnosis")}


def test_a_table_is_judged_to_the_tolerance_and_to_its_digits(tmp_path, no_search, only_theirs):
    exact = pd.read_csv(DATA / "founders_exact.csv")["mean"].to_numpy()[:4]
    assert against(tmp_path, STILL, exact.round(1))["passed"]
    assert against(tmp_path, STILL, exact * 1.003)["passed"]
    high = against(tmp_path, STILL, exact * 1.007)
    assert not high["passed"]
    assert "converged ipmref" in high["message"]
    assert "it has 5.035, and ipmref 5" in high["message"]
    assert not against(tmp_path, STILL, [5, "1.0", "1.6", "2.5"])["passed"]


def test_the_verdict_leads_with_how_much_of_a_table_was_judged(tmp_path, cli):
    (tmp_path / "theirs.csv").write_text("year,count\n0,5\n")
    (tmp_path / "s.toml").write_text(STILL.to_toml())
    said = cli("check", "s.toml", "--against", "theirs.csv", "--effort", 0.03).stdout
    assert "The other program's counts match to the digits given" in said
    assert "it gives year 0 alone" in said
    assert "can be trusted" not in said


def test_rows_beyond_the_individuals_reach_are_judged(tmp_path, no_search):
    scenario = small(
        FEMALES | {"eggs": 60}, initial=[stock("female", 5)], years=30, mesh={"points": 75}
    )
    counts = ipmref.project(scenario).counts.sum(axis=(1, 2))
    assert against(tmp_path, scenario, counts)["passed"]
    counts[-1] *= 1.02
    assert "in 1 of 31 rows, first in year 30" in against(tmp_path, scenario, counts)["message"]


def test_a_failure_gives_a_reason_only_if_it_is_the_true_one(tmp_path, only_theirs):
    coarse = STILL.with_values({"mesh.points": 25})
    counts = ipmref.project(coarse).counts.sum(axis=(1, 2))
    assert "the mesh is the cause" in against(tmp_path, coarse, counts)["why"]
    counts = ipmref.project(STILL).counts.sum(axis=(1, 2))[:3]
    assert "count from 1" in against(tmp_path, STILL, counts, 1)["why"]
    assert "None of" in against(tmp_path, STILL, counts * [2, 3, 3], 1)["why"]


@pytest.mark.parametrize(
    ("cells", "errors"),
    [
        (["5", "1.04", "1.4", "1.2e3"], [0.5, 0.005, 0.05, 50]),
        (["0", "1.25", "12.3456"], [0.005, 0.005, 0.00005]),
        (["0", "500.0", "2635.046211560837"], [5e-11, 5e-11, 5e-13]),
    ],
)
def test_dropped_zeros_do_not_pass_for_rounding(cells, errors):
    assert_allclose(rounding_errors(cells), errors)


def test_a_decimal_comma_shows_the_rounding_too(tmp_path):
    (tmp_path / "t.csv").write_text("year;count\n0;1,04\n1;1,4\n")
    claim = read_claim(tmp_path / "t.csv", small())
    assert_allclose(claim.rounding[:2].ravel(), [0.005, 0.05])


@pytest.mark.parametrize("seed", [9, 21, 44])
def test_measured_fish_near_an_edge_raise_no_alarm_when_they_are_scaled(seed):
    scenario = generate(seed).with_values({"mesh.points": 75})
    assert not _check_large_population(study_of(scenario, seed=1, effort=0.002)).lengths.failed
