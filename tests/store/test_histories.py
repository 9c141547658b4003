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
    names = {f"{SEX_OF[group]} {GENOTYPE_OF[group]}": group for group in GROUPS}
    return table.assign(
        group=(table["sex"].astype(str) + " " + table["genotype"].astype(str)).map(names)
    )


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
        assert_frame_equal(
            pd.read_parquet(tmp_path / name), getattr(result, name), check_exact=True
        )
        assert_frame_equal(getattr(ibmcarp.read(tmp_path), name), getattr(result, name))


def test_chosen_replicates_and_years_are_a_subset(result, tmp_path):
    some = recorded(result.scenario, tmp_path, history_replicates=[2, 0], history_years=[0, 4])
    subset = result.histories.query("replicate != 1 and year in (0, 4)")
    assert_frame_equal(some.histories, subset.reset_index(drop=True))
    assert_frame_equal(
        some.pedigree, result.pedigree.query("replicate != 1").reset_index(drop=True)
    )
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
    assert (origins["initial"], origins["released"]) == (230 * 20, (3 * 30 + 6 * 20) * 20)
    for parent in ("mother_id", "father_id"):
        assert pedigree[parent].notna().equals(pedigree["origin"] == "born")


def test_ages_count_from_birth_or_from_the_stocked_age(result):
    rows = with_group(result.histories).merge(result.pedigree[[*FISH, "origin", "first_year"]])
    rows["age_at_first"] = rows["age"] - (rows["year"] - rows["first_year"])
    ages = rows.groupby(["origin", "group"], observed=True)["age_at_first"].unique().map(list)
    assert ages["born"].tolist() == [[1]] * 3
    assert (ages["initial", "female"], ages["initial", "yy_female"]) == ([0], [3])
    assert (ages["released", "yy_male"], ages["released", "sterile_male"]) == ([1], [3])


def test_recruits_have_the_genotype_of_their_parents(result):
    fish = with_group(result.pedigree)
    groups = fish.set_index(FISH)["group"]
    born = fish.query("origin == 'born'")
    parents = [
        groups[zip(born["replicate"], born[p], strict=True)] for p in ("mother_id", "father_id")
    ]
    assert set(zip(*parents, born["group"], strict=True)) == {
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
    scenario = small(
        {"mating": mating, "spawning": {"form": "table", "lengths": [45, 46], "values": [0, 1]}},
        nodes=["a", "b"],
        season=[
            {"name": "s", "processes": ["survive", "spawn", "grow"]},
            {"name": "w", "processes": []},
        ],
        move=[{"from": x, "to": y, "probability": 0.4, "season": "w"} for x, y in ("ab", "ba")],
        initial=[
            stock(g, 1500, node="a") for g in ("female", "male", "sterile_male", "sterile_female")
        ],
    )
    result = recorded(scenario, tmp_path, replicates=1)
    born = result.pedigree.query("origin == 'born'")
    rows = with_group(result.histories).set_index(["fish_id", "year"])
    mothers, fathers = (
        rows.loc[zip(born[parent], born["first_year"] - 1, strict=True)]
        for parent in ("mother_id", "father_id")
    )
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
    by_mother, by_father = (born[p].value_counts().sort_index() for p in ("mother_id", "father_id"))
    assert counts_fit(by_mother, lengths / lengths.sum())
    assert counts_fit(by_father, np.full(20, 0.05))
    assert not counts_fit(by_mother, np.full(20, 0.05))


def test_without_mating_there_is_no_father(tmp_path):
    born = recorded(small({"mating": "none"}), tmp_path).pedigree.query("origin == 'born'")
    assert born["mother_id"].notna().all()
    assert born["father_id"].isna().all()


def test_logs_are_written_as_the_run_goes(tmp_path):
    """Four times the rows must not take more room. NumPy reports its arrays to tracemalloc."""
    peaks = []
    for years in (30, 120):
        scenario = small(
            {"survival": 1}, initial=[stock("male", 20_000)], years=years, mesh={"points": 30}
        )
        tracemalloc.start()
        recorded(scenario, tmp_path / str(years), replicates=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
