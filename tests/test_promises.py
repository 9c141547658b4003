"""What a release wrote still opens, and what was written against it still runs."""

import json
import shutil
import tomllib

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ibmcarp
from tests.helpers import DATA
from tests.surface import surface

STORED = DATA / "format-1"
FOLDERS = sorted(record.parent for record in STORED.rglob("run.json"))
RELEASED = json.loads((DATA / "surface-0.1.json").read_text())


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


def test_the_released_names_arguments_and_flags_hold():
    assert breaks(RELEASED, surface()) == []


def test_a_lost_name_a_changed_default_and_a_new_need_are_breaks():
    current = surface()
    del current["ipmref.eigen"]
    current["ibmcarp.risk"]["threshold"] = "= 1"
    current["$ ibmcarp run"]["--new"] = "required"
    assert len(breaks(RELEASED, current)) == 3


def test_every_command_that_writes_a_folder_has_a_stored_one():
    writers = {name.split()[-1] for name, flags in RELEASED.items() if "--set" in flags} - {"fit"}
    assert {ibmcarp.read(folder).command for folder in FOLDERS} == writers


def holds(stored, current):
    """Say whether every stored key is there, with its value."""
    if isinstance(stored, dict):
        return all(key in current and holds(value, current[key]) for key, value in stored.items())
    if isinstance(stored, list):
        return len(stored) == len(current) and all(map(holds, stored, current))
    return stored == current


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_folder_of_format_1_opens_whole(folder, tmp_path):
    record = json.loads((folder / "run.json").read_text())
    result = ibmcarp.read(folder)
    assert (result.seed, result.options) == (record["seed"], record["options"])
    assert result.summary.split("\n\n") == record["summary"]
    assert holds(record["scenario"], result.scenario.to_dict())
    assert list(result.tables) == list(record["tables"])
    for name, exported in zip(result.tables, ibmcarp.export(folder, out=tmp_path), strict=True):
        path = folder / name if (folder / name / "part-000000000.parquet").exists() else None
        assert_frame_equal(result.table(name), pd.read_parquet(path or folder / f"{name}.parquet"))
        assert len(pd.read_csv(exported)) == len(result.table(name))


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_a_folder_of_format_1_gets_its_report(folder, cli, pictures, monkeypatch):
    monkeypatch.setattr("ibmcarp.report.pictures.png", lambda figure: b"")
    copy = shutil.copytree(folder, "copy")
    assert cli("report", copy).exit_code == 0


def test_stored_genotypes_are_exported(tmp_path):
    path = ibmcarp.export_genotypes(STORED / "run", out=tmp_path / "fish.gen")
    living = ibmcarp.read(STORED / "run").census.query("year == 2")["count"].sum()
    assert sum("," in line for line in path.read_text().splitlines()) == living


@pytest.mark.parametrize("path", sorted(STORED.glob("scenarios/*")), ids=lambda path: path.stem)
def test_a_scenario_of_format_1_loads(path):
    written = tomllib.loads(path.read_text(encoding="utf-8"))
    assert ibmcarp.load(path) == ibmcarp.Scenario(**written)
    assert ibmcarp.load(path).years == written["years"]
