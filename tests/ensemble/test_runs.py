"""Seeds, threads, the result folder and the edges of a run."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

import ibmcarp
from ibmcarp import InputError, RunStopped
from tests.helpers import by_cell, network, small, stock

BETA = {"recruitment": {"form": "beta", "a": 2, "b": 1}}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_one_seed_gives_the_same_fish_whatever_the_threads_replicates_or_limits():
    scenario = network(30, environment=BETA)
    census = ibmcarp.simulate(scenario, replicates=7, seed=5, threads=1).census
    for options in ({"threads": 2}, {"threads": 5}, {"max_fish": 30_000}):
        again = ibmcarp.simulate(scenario, replicates=7, seed=5, **options).census
        assert_frame_equal(again, census, check_exact=True)
    fewer = ibmcarp.simulate(scenario, replicates=3, seed=5).census
    assert_frame_equal(fewer, census[census["replicate"] < 3], check_exact=True)
    shorter = ibmcarp.simulate(scenario.with_values({"years": 3}), replicates=7, seed=5).census
    first_years = census[census["year"] <= 3].reset_index(drop=True)
    assert_frame_equal(shorter, first_years, check_exact=True)
    other_seed = ibmcarp.simulate(scenario, replicates=7, seed=6).census
    assert not census.equals(other_seed)


def test_the_individuals_never_see_the_mesh():
    coarse = ibmcarp.simulate(small(mesh={"points": 3}), replicates=2, seed=1)
    fine = ibmcarp.simulate(small(mesh={"points": 500}), replicates=2, seed=1)
    assert_frame_equal(coarse.census, fine.census, check_exact=True)


def test_the_ipm_waits_until_it_is_asked_for(monkeypatch):
    monkeypatch.setattr("ipmref.system.System.__init__", lambda *_: 1 / 0)
    result = ibmcarp.simulate(small(), replicates=1)
    with pytest.raises(ZeroDivisionError):
        result.expected  # noqa: B018


def test_a_drawn_seed_is_recorded_and_the_folder_repeats_the_run(tmp_path):
    result = ibmcarp.simulate(network(environment=BETA), replicates=3, out=tmp_path)
    stored = ibmcarp.read(tmp_path)
    assert stored.seed == result.seed
    assert stored.scenario == result.scenario
    assert stored.options == result.options
    of_harvest = {"catch", "expected_catch"}
    assert set(stored.tables) == {"census", "expected", "environment", "lengths", *of_harvest}
    again = ibmcarp.simulate(
        stored.scenario, seed=stored.seed, replicates=stored.options["replicates"]
    )
    for name in stored.tables:
        assert_frame_equal(getattr(stored, name), getattr(again, name), check_exact=True)
    drawn_seeds = {ibmcarp.simulate(small(), replicates=1).seed for _ in range(3)}
    assert len(drawn_seeds) > 1
    record = json.loads((tmp_path / "run.json").read_text())
    assert {"ibmcarp", "numba", "numpy"} < set(record["versions"])
    with pytest.raises(AttributeError, match="--histories"):
        stored.histories  # noqa: B018


def test_files_have_their_columns_dictionaries_and_metadata(tmp_path):
    ibmcarp.simulate(network(), replicates=2, seed=1, out=tmp_path, histories=True)
    columns = {
        "census.parquet": "replicate year node group count biomass mean_length",
        "expected.parquet": "year node group count biomass mean_length",
        "histories": "replicate fish_id year node sex genotype length age",
        "pedigree": "replicate fish_id sex genotype origin natal_node first_year mother_id "
        "father_id last_year fate",
    }
    for name, expected in columns.items():
        assert list(pd.read_parquet(tmp_path / name)) == expected.split()
    for path in tmp_path.rglob("*.parquet"):
        schema = pq.read_schema(path)
        assert schema.metadata[b"ibmcarp.format"] == b"1"
        units = json.loads(schema.metadata[b"ibmcarp.units"])
        assert all(units[name] == "cm" for name in schema.names if name.endswith("length"))
        assert not any(kind in (pa.string(), pa.large_string()) for kind in schema.types)


def test_no_fish_at_all(tmp_path):
    result = ibmcarp.simulate(small(initial=[]), replicates=2, out=tmp_path, histories=True)
    for table in (result.census, result.expected):
        assert table["year"].max() == 5
        assert (table[["count", "biomass"]] == 0).all(axis=None)
        assert table["mean_length"].isna().all()
    assert result.histories.empty
    assert pd.read_parquet(tmp_path / "pedigree").empty


def test_an_empty_node_has_rows_of_zeros():
    initial = [stock("female", 9, node="b"), stock("male", 9, node="b")]
    result = ibmcarp.simulate(small(nodes=["a", "b"], initial=initial), replicates=3, seed=1)
    counts = by_cell(result)  # [replicate, census, node, group]
    assert counts.shape == (3, 6, 2, 2)
    assert not counts[:, :, 0].any()
    assert counts[:, 1, 1].all()


@pytest.mark.parametrize(
    "groups", [["female"], ["male"], ["female", "sterile_male"], ["sterile_female", "male"]]
)
@pytest.mark.parametrize("mating", ["broadcast", "pair"])
def test_without_two_fertile_sexes_nothing_is_born(groups, mating):
    initial = [stock(group, 20) for group in groups]
    scenario = small({"survival": 1, "mating": mating}, initial=initial)
    result = ibmcarp.simulate(scenario, replicates=3)
    assert (result.census["count"] == 20).all()
    np.testing.assert_allclose(result.expected["count"], 20)


def test_extinction_leaves_zeros_and_nulls_to_the_last_year(tmp_path):
    scenario = small(years=9, harvest=[{"rate": 1, "first_year": 3, "last_year": 3}])
    ibmcarp.simulate(scenario, replicates=2, seed=1, out=tmp_path)
    for name, rows in (("census", 24), ("expected", 12)):
        table = pq.read_table(tmp_path / f"{name}.parquet")
        after = table.to_pandas().query("year > 3")
        assert len(after) == table["mean_length"].null_count == rows
        assert (after[["count", "biomass"]] == 0).all(axis=None)


def test_biomass_is_null_without_a_weight():
    result = ibmcarp.simulate(small({"weight": None}), replicates=1)
    assert result.census["biomass"].isna().all()
    assert result.expected["biomass"].isna().all()


@pytest.mark.parametrize(("asymptote", "end"), [(1e9, 149.9), (-1e9, 0.1)])
@pytest.mark.parametrize("sd", [1e-6, 5])
def test_growth_far_outside_the_range_does_not_hang(asymptote, end, sd):
    scenario = small(
        {"survival": 1, "spawning": 0}, length={"unit": "cm", "min": 0.1, "max": 149.9}
    )
    scenario = scenario.with_values({"life.growth.asymptote": asymptote, "life.growth.sd": sd})
    result = ibmcarp.simulate(scenario, replicates=2)
    lengths = by_cell(result, "mean_length")[:, 1:]
    np.testing.assert_allclose(lengths, end, atol=1e-4)
    assert 0.1 <= lengths.min() <= lengths.max() <= 149.9
    lost = ibmcarp.simulate(scenario.with_values({"length.eviction": "lose"}), replicates=2)
    assert not by_cell(lost)[:, 1:].any()


@pytest.mark.parametrize("eggs", [200, 1e30])
def test_an_explosion_stops_at_the_limit_and_leaves_no_folder(tmp_path, eggs):
    with pytest.raises(RunStopped, match=r"in year \d+, over the limit of 100,000.*--max-fish"):
        ibmcarp.simulate(small({"eggs": eggs}, years=50), max_fish=100_000, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_limit_is_exact():
    scenario = small({"spawning": 0})
    result = ibmcarp.simulate(scenario, replicates=1, max_fish=100)
    assert by_cell(result)[0, 0].sum() == 100
    with pytest.raises(RunStopped, match="100 fish at the start"):
        ibmcarp.simulate(scenario, replicates=1, max_fish=99)


def test_a_run_stops_before_memory_runs_out(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=30e6))
    with pytest.raises(RunStopped, match=r"living fish.*GB of memory"):
        ibmcarp.simulate(small({"eggs": 200}, years=50), replicates=2)
    with pytest.raises(RunStopped, match="fewer replicates"):
        ibmcarp.simulate(small(), replicates=10**8)


@pytest.mark.parametrize(
    "options",
    [
        {"replicates": 0},
        {"replicates": 1.5},
        {"seed": -1},
        {"threads": 0},
        {"max_fish": "many"},
        {"history_years": [6]},
        {"history_years": []},
        {"history_replicates": 3},
    ],
    ids=str,
)
def test_bad_options_are_named(tmp_path, options):
    (name,) = options
    with pytest.raises(InputError, match=name):
        ibmcarp.simulate(small(), out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_results_are_replaced_only_by_force_and_only_by_a_finished_run(tmp_path):
    first = ibmcarp.simulate(small(environment=BETA), replicates=2, out=tmp_path, histories=True)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "histories" / "part-mine.parquet").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="--force"):
        ibmcarp.simulate(small(), out=tmp_path)
    with pytest.raises(InputError, match=r"part-mine\.parquet is in the way"):
        ibmcarp.simulate(small(), out=tmp_path, force=True, histories=True)
    with pytest.raises(RunStopped):
        ibmcarp.simulate(small(), out=tmp_path, force=True, max_fish=1)
    assert contents(tmp_path) == before

    ibmcarp.simulate(small(), replicates=1, out=tmp_path, force=True)
    kept = {
        "census.parquet",
        "expected.parquet",
        "lengths.parquet",
        "run.json",
        "notes.txt",
        "part-mine.parquet",
    }
    assert {path.name for path in contents(tmp_path) if path.suffix != ".html"} == kept
    with pytest.raises(InputError, match="later run"):
        first.pedigree  # noqa: B018


def test_a_file_that_cannot_be_replaced_leaves_the_old_results_whole(tmp_path, monkeypatch):
    ibmcarp.simulate(small(), replicates=1, out=tmp_path)
    before = contents(tmp_path)
    rename = Path.replace

    def locked(source, target):
        if source == tmp_path / "expected.parquet":
            raise PermissionError(13, "The file is in use")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    monkeypatch.setattr("ibmcarp.formats.writing.sleep", lambda seconds: None)
    with pytest.raises(RunStopped, match="in use"):
        ibmcarp.simulate(small(), replicates=1, out=tmp_path, force=True)
    shutil.rmtree(tmp_path / ".ibmcarp-unfinished")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda folder: (folder / "run.json").unlink(), "no finished results"),
        (lambda folder: (folder / "run.json").write_text("[1]"), "damaged"),
        (lambda folder: (folder / "run.json").write_text('{"format": 99}'), "Upgrade"),
        (lambda folder: (folder / "census.parquet").write_text("x"), "census.*cannot be read"),
        (lambda folder: shutil.rmtree(folder / "pedigree"), "0 files of pedigree"),
    ],
)
def test_a_damaged_folder_is_not_read_as_whole(tmp_path, damage, said):
    ibmcarp.simulate(small(), replicates=1, out=tmp_path, histories=True)
    damage(tmp_path)
    with pytest.raises(InputError, match=said):
        ibmcarp.read(tmp_path)
