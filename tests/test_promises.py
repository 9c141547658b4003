"""What a release wrote still opens, and what was written against it still runs."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ibmcarp
from tests.helpers import DATA
from tests.release import ipm_counts
from tests.surface import surface

STORED = DATA / "format-1"  # by version 0.1.0
RELEASES = [STORED, *sorted(DATA.glob("version-*"))]
FOLDERS = [record.parent for release in RELEASES for record in sorted(release.rglob("run.json"))]
SCENARIOS = [path for release in RELEASES for path in sorted(release.glob("scenarios/*.toml"))]
SURFACES = sorted(DATA.glob("surface-*.json"))


def stored_name(path):
    return path.relative_to(DATA).as_posix()


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def breaks(released, current):
    found = [name for name in released if name not in current]
    for name in set(released) & set(current):
        for argument, was in released[name].items():
            if current[name].get(argument) != was:
                found.append(f"{name}: {argument}")
        for argument in set(current[name]) - set(released[name]):
            if current[name][argument].startswith("required"):
                found.append(f"{name}: {argument}")
    return found


@pytest.mark.parametrize("path", SURFACES, ids=stored_name)
def test_the_released_names_arguments_and_flags_hold(path):
    assert breaks(read_json(path), surface()) == []


def test_a_lost_name_a_changed_default_and_a_new_need_are_breaks():
    current = surface()
    del current["ipmref.eigen"]
    current["ibmcarp.risk"]["threshold"] = "= 1"
    current["$ ibmcarp run"]["--new"] = "required"
    assert len(breaks(read_json(SURFACES[0]), current)) == 3


@pytest.mark.parametrize(("release", "path"), list(zip(RELEASES, SURFACES, strict=True)))
def test_every_command_that_writes_a_folder_has_a_stored_one(release, path):
    writers = {name.split()[-1] for name, flags in read_json(path).items() if "--set" in flags}
    stored = {ibmcarp.read(record.parent).command for record in release.rglob("run.json")}
    assert stored == writers - {"fit", "show"}


def holds(stored, current):
    """Say whether every stored key is there, with its value."""
    if isinstance(stored, dict):
        return all(key in current and holds(value, current[key]) for key, value in stored.items())
    if isinstance(stored, list):
        return len(stored) == len(current) and all(map(holds, stored, current))
    return stored == current


@pytest.mark.parametrize("folder", FOLDERS, ids=stored_name)
def test_a_stored_folder_opens_whole(folder, tmp_path):
    record = read_json(folder / "run.json")
    result = ibmcarp.read(folder)
    assert (result.seed, result.options) == (record["seed"], record["options"])
    assert result.summary.split("\n\n") == record["summary"]
    assert holds(record["scenario"], result.scenario.to_dict())
    assert list(result.tables) == list(record["tables"])
    for name, exported in zip(result.tables, ibmcarp.export(folder, out=tmp_path), strict=True):
        path = folder / name if (folder / name / "part-000000000.parquet").exists() else None
        assert_frame_equal(result.table(name), pd.read_parquet(path or folder / f"{name}.parquet"))
        assert len(pd.read_csv(exported)) == len(result.table(name))


@pytest.mark.parametrize("folder", [one for one in FOLDERS if one != STORED], ids=stored_name)
def test_a_stored_folder_gets_its_report(folder, cli, pictures, monkeypatch):
    monkeypatch.setattr("ibmcarp.report.pictures.png", lambda figure: b"")
    copy = shutil.copytree(folder, "copy")
    assert cli("report", copy).exit_code == 0


def test_the_report_of_an_older_folder_says_so_and_marks_a_mean_that_was_cut_short(cli):
    copy = shutil.copytree(STORED / "recovery", "copy")
    cli("report", copy)
    page = Path(copy, "report.html").read_text(encoding="utf-8")
    assert "These results are from ibmcarp 0.1.0" in page
    assert "6.4 or more" in page  # Four of its five replicates had not recovered.
    assert "to 10.8" not in page
    assert "not known" not in page


def test_stored_genotypes_are_exported(tmp_path):
    path = ibmcarp.export_genotypes(STORED / "run", out=tmp_path / "fish.gen")
    living = ibmcarp.read(STORED / "run").census.query("year == 2")["count"].sum()
    assert sum("," in line for line in path.read_text().splitlines()) == living


@pytest.mark.parametrize("path", SCENARIOS, ids=stored_name)
def test_a_stored_scenario_loads_and_means_the_same(path):
    text = path.read_text(encoding="utf-8")
    written = tomllib.loads(text)
    scenario = ibmcarp.load(path)
    assert scenario.years == written["years"]
    if not scenario.readings:
        assert scenario == ibmcarp.Scenario(**written)
    counts = read_json(path.parent / "counts.json")[path.name]
    if counts is not None:
        assert np.allclose(ipm_counts(scenario), counts, rtol=1e-6, atol=1e-9)
