"""The tables `histories` and `pedigree`, against the census and against each other."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ibmcarp
from ipmref.scenario.groups import GENOTYPE_OF, GROUPS, SEX_OF
from tests.helpers import counts_fit, network, small, stock

FISH = ["replicate", "fish_id"]


def with_group(table):
    """Return a table of fish with a column `group`, from their sex and genotype."""
    group_of = {f"{SEX_OF[group]} {GENOTYPE_OF[group]}": group for group in GROUPS}
    sex_and_genotype = table["sex"].astype(str) + " " + table["genotype"].astype(str)
    return table.assign(group=sex_and_genotype.map(group_of))


def recorded(scenario, folder, replicates=3, **options):
    return ibmcarp.simulate(
        scenario, replicates=replicates, seed=1, out=folder, histories=True, **options
    )


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Large enough that the columns are enlarged in mid-run."""
    return recorded(network(20), tmp_path_factory.mktemp("run"))


def test_tallying_histories_gives_the_census(result):
    rows = with_group(result.histories).astype({"length": float, "node": str})
    keys = ["replicate", "year", "node", "group"]
    tally = rows.groupby(keys)["length"].agg(count="size", mean_length="mean")
    census = result.census.query("count > 0").astype({"node": str, "group": str}).set_index(keys)
    assert_frame_equal(tally, census[list(tally)].sort_index(), rtol=1e-12)


def test_recording_changes_no_result(result):
    plain = ibmcarp.simulate(result.scenario, replicates=3, seed=1)
    assert_frame_equal(plain.census, result.census, check_exact=True)


def test_records_do_not_depend_on_threads_or_batches(result, tmp_path, monkeypatch):
    monkeypatch.setattr("ibmcarp.engine.chunk._LOG_ROWS", 100)
    recorded(result.scenario, tmp_path, threads=1)
    for name in ("histories", "pedigree"):
        expected = result.table(name)
        assert_frame_equal(pd.read_parquet(tmp_path / name), expected, check_exact=True)
        assert_frame_equal(ibmcarp.read(tmp_path).table(name), expected)


def test_chosen_replicates_and_years_are_a_subset(result, tmp_path):
    some = recorded(result.scenario, tmp_path, history_replicates=[2, 0], history_years=[0, 4])
    histories = result.histories.query("replicate != 1 and year in (0, 4)")
    pedigree = result.pedigree.query("replicate != 1")
    assert_frame_equal(some.histories, histories.reset_index(drop=True))
    assert_frame_equal(some.pedigree, pedigree.reset_index(drop=True))
    assert_frame_equal(some.census, result.census, check_exact=True)


def test_the_pedigree_has_every_fish_once_and_spans_its_history(result):
    pedigree = result.pedigree.set_index(FISH).sort_index()
    for _, ids in result.pedigree.groupby("replicate")["fish_id"]:
        assert sorted(ids) == list(range(len(ids)))
    spans = result.histories.groupby(FISH)["year"].agg(["min", "max", "size"])
    seen = pedigree.dropna(subset="first_year")
    assert seen.index.equals(spans.index)
    assert (seen["first_year"] == spans["min"]).all()
    assert (seen["last_year"] == spans["max"]).all()
    assert (spans["size"] == spans["max"] - spans["min"] + 1).all()
    assert len(seen) < len(pedigree)
    assert pedigree["first_year"].isna().equals(pedigree["last_year"].isna())
    assert ((seen["fate"] == "alive") == (seen["last_year"] == 6)).all()
    assert set(pedigree["fate"]) == {"alive", "died", "harvested", "lost_moving", "evicted"}
    origins = pedigree.loc[0, "origin"].value_counts()
    assert origins["initial"] == 230 * 20
    assert origins["released"] == (3 * 30 + 6 * 20) * 20
    for parent in ("mother_id", "father_id"):
        assert pedigree[parent].notna().equals(pedigree["origin"] == "born")


def test_ages_count_from_birth_or_from_the_stocked_age(result):
    rows = with_group(result.histories).merge(result.pedigree[[*FISH, "origin", "first_year"]])
    rows["age_at_first"] = rows["age"] - (rows["year"] - rows["first_year"])
    ages = rows.groupby(["origin", "group"], observed=True)["age_at_first"].unique().map(list)
    assert ages["born"].tolist() == [[1]] * 3
    assert ages["initial", "female"] == [0]
    assert ages["initial", "yy_female"] == [3]
    assert ages["released", "yy_male"] == [1]
    assert ages["released", "sterile_male"] == [3]


def test_recruits_have_the_genotype_of_their_parents(result):
    fish = with_group(result.pedigree)
    groups = fish.set_index(FISH)["group"]
    born = fish.query("origin == 'born'")
    mothers = groups[zip(born["replicate"], born["mother_id"], strict=True)]
    fathers = groups[zip(born["replicate"], born["father_id"], strict=True)]
    assert set(zip(mothers, fathers, born["group"], strict=True)) == {
        ("female", "male", "female"),
        ("female", "male", "male"),
        ("female", "yy_male", "male"),
        ("yy_female", "male", "male"),
        ("yy_female", "male", "yy_male"),
        ("yy_female", "yy_male", "yy_male"),
    }


@pytest.mark.parametrize("mating", ["broadcast", "pair"])
def test_every_parent_was_alive_fertile_and_in_the_natal_node(tmp_path, mating):
    """Fish spawn first and move afterwards, so the last census shows where each parent was."""
    groups = ("female", "male", "sterile_male", "sterile_female")
    scenario = small(
        {"mating": mating, "spawning": {"form": "table", "lengths": [45, 46], "values": [0, 1]}},
        nodes=["a", "b"],
        season=[
            {"name": "s", "processes": ["survive", "spawn", "grow"]},
            {"name": "w", "processes": []},
        ],
        move=[
            {"from": "a", "to": "b", "probability": 0.4, "season": "w"},
            {"from": "b", "to": "a", "probability": 0.4, "season": "w"},
        ],
        initial=[stock(group, 1500, node="a") for group in groups],
    )
    result = recorded(scenario, tmp_path, replicates=1)
    born = result.pedigree.query("origin == 'born'")
    rows = with_group(result.histories).set_index(["fish_id", "year"])
    census_before_birth = born["first_year"] - 1
    mothers = rows.loc[zip(born["mother_id"], census_before_birth, strict=True)]
    fathers = rows.loc[zip(born["father_id"], census_before_birth, strict=True)]
    for parents, group in ((mothers, "female"), (fathers, "male")):
        assert (parents["group"] == group).all()
        assert parents["node"].tolist() == born["natal_node"].tolist()
    assert mothers["length"].min() > 45
    assert pd.MultiIndex.from_frame(born[["mother_id", "first_year"]]).isin(rows.index).all()
    sires = born.groupby(["mother_id", "first_year"])["father_id"].nunique()
    assert (sires.max() == 1) == (mating == "pair")


def test_mothers_are_drawn_by_their_eggs_and_fathers_evenly(tmp_path):
    life = {"survival": 1, "spawning": 1, "eggs": {"form": "linear", "intercept": 0, "slope": 1000}}
    scenario = small(life, initial=[stock("female", 20), stock("male", 20)], years=1)
    result = recorded(scenario, tmp_path, replicates=1)
    born = result.pedigree.query("origin == 'born'")
    lengths = result.histories.query("year == 0 and sex == 'female'")["length"].to_numpy(float)
    by_mother = born["mother_id"].value_counts().sort_index()
    by_father = born["father_id"].value_counts().sort_index()
    assert counts_fit(by_mother, lengths / lengths.sum())
    assert counts_fit(by_father, np.full(20, 0.05))
    assert not counts_fit(by_mother, np.full(20, 0.05))


def test_without_mating_there_is_no_father(tmp_path):
    result = recorded(small({"mating": "none"}), tmp_path)
    born = result.pedigree.query("origin == 'born'")
    assert born["mother_id"].notna().all()
    assert born["father_id"].isna().all()


def test_logs_are_written_as_the_run_goes(tmp_path):
    """Four times the rows must not take more room. NumPy reports its arrays to tracemalloc."""
    peak_by_years = {}
    for years in (30, 120):
        scenario = small(
            {"survival": 1}, initial=[stock("male", 20_000)], years=years, mesh={"points": 30}
        )
        tracemalloc.start()
        recorded(scenario, tmp_path / str(years), replicates=1)
        _, peak = tracemalloc.get_traced_memory()
        peak_by_years[years] = peak
        tracemalloc.stop()
    assert peak_by_years[120] < 1.2 * peak_by_years[30]
