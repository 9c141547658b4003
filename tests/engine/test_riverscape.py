"""Age, maturity, mates, capacity, distances, change, captures and accounts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ibmcarp
import ipmref
from ibmcarp.ensemble.environment import draw_environments
from ipmref.scenario.distances import Reach, weights
from tests.helpers import by_cell, counts_fit, means_agree, network, small, z_limit
from validation import riverscape as studies
from validation.case import Case
from validation.scenarios import by_age, plain, riverscape, seasons, stock


def own_ipm(result, scenario=None):
    replicates, years = result.options["replicates"], result.scenario.years
    draws = {"recruitment": result.environment["recruitment"].to_numpy().reshape(replicates, years)}
    draws["shocks"] = result.shocks["value"].to_numpy().reshape(replicates, years, -1)
    return ipmref.project(scenario or result.scenario, **draws)


@pytest.fixture(scope="module")
def large():
    """Large enough that the term in 1/N is lost in the sampling error."""
    return ibmcarp.simulate(riverscape(40).with_values({"mesh.points": 75}), replicates=20, seed=1)


def test_both_engines_agree_in_the_same_weather(large):
    counts, ipm = by_cell(large), own_ipm(large)
    assert means_agree(counts - ipm.counts, 0)
    assert np.allclose(large.expected["count"], ipm.counts.mean(axis=0).ravel())
    caught = (
        large.captures.groupby(["replicate", "year", "node"], observed=False)
        .size()
        .to_numpy()
        .reshape(20, 6, 3)
    )
    expected = ipm.captures.sum(axis=(2, 4))
    assert means_agree(caught - expected, 0)
    assert not means_agree(caught - 1.03 * expected, 0)


@pytest.mark.parametrize(
    "fault",
    [
        {"life.after_spawning": 1},
        {"life.mature_sires": False, "life.mate_finding": "none"},
        {"life.growing_days": 100},
        {"disperse.kernel": "inverse_square"},
    ],
    ids=str,
)
def test_that_agreement_sees_a_planted_fault(large, fault):
    assert not means_agree(
        by_cell(large) - own_ipm(large, large.scenario.with_values(fault)).counts, 0
    )


@pytest.mark.parametrize(
    "study",
    [
        studies.packing,
        studies.homing,
        studies.migrants,
        studies.exclusive_mates,
        studies.random_pairs,
        studies.leslie,
    ],
)
def test_closed_forms(study, tmp_path):
    study(case := Case("riverscape", tmp_path, quick=True))
    assert {row["status"] for row in case.rows} == {"passed"}


def test_features_without_an_expectation_are_named(cli, tmp_path):
    for command in ("project", "check"):
        done = cli(command, "cutthroat-trout", "--out", command)
        assert (done.exit_code, "packing, homing" in done.stderr) == (2, True)
        assert not (tmp_path / command).exists()
    done = cli("run", "cutthroat-trout", "--out", "r", "--replicates", 2)
    assert "No expected table was written" in done.stdout
    assert "expected" not in ibmcarp.read("r").tables
    with pytest.raises(ipmref.NoExpectation, match="monogamy"):
        ipmref.project(small({"mating": "monogamy"}))


@pytest.mark.parametrize(
    "make", [network, riverscape, lambda: ibmcarp.load("cutthroat-trout", changes={"years": 6})]
)
def test_accounts_balance_against_the_census_and_the_pedigree(make, tmp_path):
    result = ibmcarp.simulate(
        make(), replicates=3, seed=1, accounts=True, history_seasons=True, out=tmp_path
    )
    accounts, counts = result.accounts, by_cell(result)
    gains, fates = ["born", "released", "moved_in"], list(accounts.columns[-7:])
    net = accounts[gains].sum(axis=1) - accounts[["moved_out", *fates]].sum(axis=1)
    net = net.to_numpy().reshape(3, 6, -1, *counts.shape[2:])
    assert (net.sum(axis=2) == np.diff(counts, axis=1)).all()
    assert accounts["moved_in"].sum() == accounts["moved_out"].sum() > 0
    assert (
        accounts[fates].sum().to_dict() == result.pedigree["fate"].value_counts()[fates].to_dict()
    )
    seen = result.season_histories.groupby(
        ["replicate", "year", "season", "node"], observed=False
    ).size()
    assert (
        seen.to_numpy() == (counts[:, :-1, None] + net.cumsum(axis=2)).sum(axis=4).ravel()
    ).all()
    ages = result.histories["age"].clip(upper=result.ages["age"].max()).value_counts()
    assert result.ages.groupby("age")["count"].sum().to_dict() == ages.to_dict()
    for row in (
        result.sizes.groupby(["shortest", "longest"])["count"].sum().reset_index().itertuples()
    ):
        assert (
            result.histories["length"].between(row.shortest, row.longest, inclusive="left").sum()
            == row.count
        )
    assert result.census.equals(ibmcarp.simulate(make(), replicates=3, seed=1, threads=1).census)


def test_capture_histories_are_the_captures(tmp_path, monkeypatch):
    monkeypatch.setattr("ibmcarp.engine.chunk._LOG_ROWS", 100)
    result = ibmcarp.simulate(riverscape(), replicates=3, seed=1, threads=1)
    caught = result.captures.merge(result.occasions)
    rebuilt = (
        pd.crosstab([caught["replicate"], caught["fish_id"]], caught["occasion"])
        .astype(str)
        .agg("".join, axis=1)
    )
    assert (
        result.capture_histories.set_index(["replicate", "fish_id"])["ch"].to_dict()
        == rebuilt.to_dict()
    )
    stored = ibmcarp.simulate(
        riverscape(), replicates=3, seed=1, out=tmp_path, history_replicates=[1]
    )
    pd.testing.assert_frame_equal(stored.capture_histories, result.capture_histories)


def test_maturity_lasts_and_only_mature_fish_are_parents(tmp_path):
    result = ibmcarp.simulate(riverscape(), replicates=1, seed=1, histories=True, out=tmp_path)
    fish, young = (
        result.histories,
        result.pedigree.query("origin == 'born'").dropna(subset="first_year"),
    )
    assert fish.groupby("fish_id")["mature"].is_monotonic_increasing.all()
    assert fish.query("age >= 3")["mature"].all()
    assert not fish["mature"].all()
    state = fish.set_index(["fish_id", "year"])
    for parent in ("mother_id", "father_id"):
        assert state.loc[
            list(zip(young[parent], young["first_year"] - 1, strict=True)), "mature"
        ].all()
    fathers = state.loc[list(zip(young["father_id"], young["first_year"] - 1, strict=True)), "node"]
    assert (fathers.to_numpy() != young["natal_node"].to_numpy()).any()


@pytest.mark.parametrize(
    ("mating", "faithful"),
    [("monogamy", (True, True)), ("polygyny", (True, False)), ("polyandry", (False, True))],
)
def test_mating_systems_show_in_the_pedigree(mating, faithful, tmp_path):
    scenario = plain(
        {"mating": mating, "eggs": 10},
        season=seasons(year="spawn"),
        initial=[stock("female", 40), stock("male", 60)],
    )
    young = ibmcarp.simulate(
        scenario, replicates=1, seed=1, histories=True, out=tmp_path
    ).pedigree.query("origin == 'born'")
    mates = [
        young.groupby(a)[b].nunique().max() == 1
        for a, b in (("mother_id", "father_id"), ("father_id", "mother_id"))
    ]
    assert tuple(mates) == faithful


@pytest.mark.parametrize(
    ("brood", "eggs", "chance", "law"),
    [
        ("constant", 10, 0.3, stats.binom(10, 0.3)),
        ("constant", 5000, 0.4, stats.binom(5000, 0.4)),
        ({"form": "negative_binomial", "size": 0.5}, 40, 0.5, stats.nbinom(0.5, 0.5 / 20.5)),
        ({"form": "negative_binomial", "size": 6}, 40, 0.5, stats.nbinom(6, 6 / 26)),
        ("uniform", 1000, 1, stats.uniform(-0.5, 2000)),
        ({"form": "normal", "cv": 0.2}, 1000, 1, stats.norm(999.5, 200)),
    ],
)
def test_a_brood_has_its_law(brood, eggs, chance, law):
    life = {"brood": brood, "eggs": eggs, "egg_survival": chance, "mating": "none"}
    scenario = plain(life, season=seasons(year="spawn"), initial=[stock("female", 1)])
    born = by_cell(ibmcarp.simulate(scenario, replicates=10_000, seed=1))[:, 1].sum(axis=(1, 2)) - 1
    edges = np.unique(law.ppf([0.05, 0.25, 0.5, 0.75, 0.95]).round())
    classes, shares = (
        np.bincount(np.searchsorted(edges, born)),
        np.diff(np.r_[0, law.cdf(edges), 1]),
    )
    assert counts_fit(classes, shares)
    assert not counts_fit(classes, np.diff(np.r_[0, law.cdf(edges) ** 1.15, 1]))


@pytest.mark.parametrize("lag", [0, 1, 2])
def test_growth_by_temperature_is_the_manuals(lag):
    growth = {
        "form": "temperature",
        "asymptote": 353,
        "k": 0.57,
        "t0": -0.196,
        "optimum": 13,
        "cv": 0.33,
        "lag": lag,
    }
    life = {"growth": growth, "temperature": 11.18, "growing_days": 123}
    fish = {"group": "male", "count": 1, "age": 1, "length": {"form": "at_age", "values": [31, 83]}}
    scenario = plain(life, plus_age=3, season=seasons(year="grow"), initial=[fish])
    ratio = stats.norm.pdf(11.18, 13, 0.33 * 13) / stats.norm.pdf(13, 13, 0.33 * 13)
    k, age = 0.57 * ratio, max(1 - lag, 0)
    gain = 353 * (1 - np.exp(-k * (age + 1.196))) * ratio * np.exp(-k * (age + 1)) * 123 / 365
    result = ibmcarp.simulate(scenario, replicates=1)
    for table in (result.census, result.expected):
        assert table["mean_length"].tolist() == pytest.approx([83, 83 + gain], rel=1e-5)


@pytest.mark.parametrize(
    ("kernel", "threshold", "first_row"),
    [
        ("linear", "max", [1, 0.75, 0.5, 0]),
        ("linear", "50%", [1, 0.5, 0, 0]),
        ("inverse_square", "max", [1, 1, 0.2, 0]),
        ("nearest", "max", [0, 1, 0, 0]),
        ("random", 2, [1, 1, 1, 0]),
        ("stay", "max", [1, 0, 0, 0]),
        ({"form": "exponential", "b": 1}, 2, [1, 0.09 / 0.99, 0, 0]),
        ({"form": "gaussian", "b": 1, "c": 1}, 2, [0, 1, 0, 0]),
    ],
)
def test_kernels_worked_on_paper(kernel, threshold, first_row):
    places = np.array([0.0, 1, 2, 4])
    found = weights(
        Reach(distance="d", kernel=kernel, threshold=threshold), np.abs(places - places[:, None])
    )
    assert found[0].tolist() == pytest.approx(first_row)


def test_the_weather_has_the_correlations_asked_for():
    """The columns are recruitment, three temperatures, egg survival and three catastrophes."""
    replicates = 20_000
    draws = draw_environments(riverscape(), 1, range(replicates))
    assert (
        draws[:5, :3] == draw_environments(riverscape().with_values({"years": 3}), 1, range(5))
    ).all()
    draws[..., 0] = stats.norm.ppf(stats.beta.cdf(draws[..., 0], 8, 2))
    now, before = draws[:, 5].T, draws[:, 4].T
    products = [
        now[1] ** 2,
        now[1] * before[1],
        now[1] * now[2],
        now[0] * now[4],
        now[4] * before[4],
        now[5],
        now[5] * now[6],
    ]
    expected = np.array([1, 0.6, 0.5, 0.5, 0, 0.2, 0.04])
    scores = np.sqrt(replicates) / np.std(products, axis=1)
    assert (np.abs(np.mean(products, axis=1) - expected) * scores < z_limit(7)).all()
    assert (np.abs(np.mean(products, axis=1) - expected - 0.08) * scores > z_limit(7)).all()


def test_distances_and_changes_come_from_tables(tmp_path):
    (tmp_path / "km.csv").write_text(",b,a\na,7,0\nb,0,inf\n")
    (tmp_path / "s.csv").write_text("year,value\n1,0.5\n3,0.25\n")
    text = plain(
        years=5,
        nodes=["a", "b"],
        season=seasons(year="survive"),
        initial=[stock("male", 64, node="a")],
    ).to_toml()
    text = text.replace("distance = []", "").replace("change = []", "")
    text += '\n[[distance]]\nname = "km"\nfile = "km.csv"\n[[change]]\nkey = "life.survival"\nby_year = "s.csv"\n'
    (tmp_path / "s.toml").write_text(text)
    scenario = ibmcarp.load(tmp_path / "s.toml")
    assert scenario.distance[0].matrix == ((0, 7), (1e30, 0))
    assert ipmref.project(scenario).counts[:, 0, 0].tolist() == pytest.approx(
        [64, 64, 32, 16, 4, 1]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"distance.matrix": [[0, 1], [1, 0]]}, "distance"),
        ({"disperse.distance": "rivr"}, "river"),
        ({"change[0].value": 7}, "change"),
        ({"change[0].key": "nodes"}, "change"),
        ({"environment.vary[0].key": "life.temprature"}, "vary"),
        ({"environment.correlation[0].between": ["recruitment", "rain"]}, "rain"),
        ({"life.temperature": None}, "temperature"),
        ({"life.survival": by_age(0.5, 1.5)}, "survival"),
    ],
    ids=str,
)
def test_faults_name_their_key(change, message):
    with pytest.raises(ibmcarp.ScenarioError, match=message):
        riverscape().with_values(change)


def test_the_analyses_take_a_riverscape():
    trout = ibmcarp.load("cutthroat-trout", changes={"years": 4})
    assert ibmcarp.risk(trout, replicates=20, seed=1).risk["probability"].max() == 0
    assert "no expectation" in ibmcarp.variance(trout, environments=3, replicates=2, seed=1).summary
    scenario = riverscape().with_values({"years": 3})
    plain_risk = (
        ibmcarp.risk(scenario, threshold=250, replicates=20_000, seed=1)
        .risk["probability"]
        .iloc[-1]
    )
    split = ibmcarp.rare(scenario, threshold=250, replicates=200, seed=1).rare.iloc[0]
    error = np.hypot(split["standard_error"], np.sqrt(plain_risk / 20_000))
    assert abs(split["probability"] - plain_risk) < z_limit() * error < plain_risk


def test_a_varied_rate_is_held_at_its_bound_in_both_engines():
    scenario = small({"mating": "none"}, environment={"vary": [{"key": "life.survival", "sd": 2}]})
    result = ibmcarp.simulate(scenario, replicates=40, seed=1)
    ipm = ipmref.project(
        scenario, shocks=result.shocks["value"].to_numpy().reshape(40, 5, 1)
    ).counts
    none_left = by_cell(result)[:, 1] == 0
    assert (ipm[:, 1] == 0).any()
    assert none_left[ipm[:, 1] == 0].all()
    assert not none_left[ipm[:, 1] > 25].any()
    assert (ipm[:, 1] == 0).any()


def test_a_stray_cannot_cross_a_closed_barrier_to_its_home():
    scenario = plain(
        nodes=["a", "b", "c"],
        season=seasons(out="", back=""),
        initial=[stock("male", 300, node="a")],
        move=[{"from": "a", "to": "b", "season": "out", "probability": 1}],
        distance=[{"name": "d", "matrix": np.ones((3, 3)).tolist()}],
        homing=[{"season": "back", "distance": "d", "kernel": "random", "stray": 1}],
        barrier=[{"side": "a", "passage": 0, "direction": "in"}],
    )
    left = by_cell(ibmcarp.simulate(scenario, replicates=1, seed=1))[0, 1, :, 0]
    assert (left[0], left.sum()) == (0, 300)


def test_adults_stay_mature_when_maturation_begins_to_matter():
    changed = small(change=[{"key": "life.maturation", "value": 1, "first_year": 2}])
    assert np.allclose(ipmref.project(changed).counts, ipmref.project(small()).counts)
    assert (
        by_cell(ibmcarp.simulate(changed, seed=1)) == by_cell(ibmcarp.simulate(small(), seed=1))
    ).all()


def test_entries_that_a_change_brings_in_count_as_if_written():
    release = stock("sterile_male", 100, first_year=1, last_year=2)
    written = small(years=30, release=[release], capture=[{"probability": 0.5, "first_year": 1}])
    changes = [
        {"key": key, "value": written.to_dict()[key], "first_year": 1}
        for key in ("release", "capture")
    ]
    options = {
        "vary": {"life.eggs": [10]},
        "measures": "persistence",
        "engine": "both",
        "replicates": 20,
        "seed": 1,
        "of": "released",
    }
    for ask in (
        lambda s: ibmcarp.sweep(s, **options).sweep,
        lambda s: ibmcarp.simulate(s, replicates=1, seed=1).occasions,
    ):
        pd.testing.assert_frame_equal(ask(small(years=30, change=changes)), ask(written))


def test_a_varied_release_of_zero_does_not_settle_a_replicate():
    scenario = small(
        initial=[],
        release=[stock("female", 0)],
        environment={"vary": [{"key": "release.count", "sd": 50}]},
    )
    found = ibmcarp.sweep(
        scenario, vary={"years": [5]}, measures="final_size", replicates=20, seed=1
    ).sweep
    assert (
        found["estimate"].item()
        == by_cell(ibmcarp.simulate(scenario, replicates=20, seed=1))[:, -1].mean(axis=0).sum()
    )


def test_a_dam_that_a_change_builds_is_stored(tmp_path):
    scenario = riverscape().with_values(
        {"change": [{"key": "distance.matrix[0][1]", "value": np.inf}]}
    )
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    assert ibmcarp.load(tmp_path / "s.toml") == scenario


@pytest.mark.parametrize(
    "keys",
    [
        {"change": [{"key": "life.eggs", "value": 1, "first_year": 9}]},
        {"environment": {"catastrophe": [{"probability": 0.1}]}},
        {"environment": {"catastrophe": [{"probability": 0.1, "recruitment": 0, "group": "male"}]}},
        {"environment": {"vary": [{"key": "harvest.rate", "cv": 1}]}, "harvest": [{"rate": 0}]},
        {"genetics": {"snps": 1, "source": [{"origin": "released"}]}},
    ],
    ids=str,
)
def test_idle_keys_are_noted(keys):
    assert ["no effect" in note for note in small(**keys).notes] == [True]
    assert riverscape().notes == []


def test_solve_keeps_a_changed_count_whole():
    scenario = small(release=[stock("female", 0)], change=[{"key": "release.count", "value": 1}])
    found = ibmcarp.solve(
        scenario,
        key="change.value",
        between=(0, 1000),
        measure="final_size",
        at_least=500,
        engine="ipm",
    )
    assert (found.solve_trials["value"] % 1 == 0).all()


def test_a_fish_that_a_barrier_turns_back_from_home_tries_it_afresh_as_a_stray():
    homing = {"season": "back", "distance": "d", "kernel": "random", "blocked": "stray"}
    scenario = plain(
        nodes=["home", "other", "sea"],
        season=seasons(out="", back=""),
        initial=[stock("male", 4000, node="home")],
        move=[{"from": "home", "to": "sea", "season": "out", "probability": 1}],
        distance=[{"name": "d", "matrix": np.ones((3, 3)).tolist()}],
        homing=[homing | {"to": ["home", "other"]}],
        barrier=[{"side": ["home", "other"], "passage": 0.5, "direction": "in"}],
    )
    left = by_cell(ibmcarp.simulate(scenario, replicates=1, seed=1))[0, 1, :, 0]
    assert counts_fit(left, [0.5, 0.25, 0.25])
    assert not counts_fit(left, [0.5, 0.2, 0.3])
