"""The command as a system starts and stops it."""

import gc
import os
import signal
import sys
import types
from pathlib import Path

import pytest

import ibmcarp
import ibmcarp.cli
from ibmcarp.cli.arguments import matching
from tests.helpers import python_process
from tests.store.test_failure import wait_for_chunks


@pytest.fixture
def on_windows(tmp_path, monkeypatch):
    """Run `main`, with Typer believing that this is Windows."""
    windows = types.ModuleType("os")
    vars(windows).update(vars(os), name="nt")
    monkeypatch.setattr("typer.core.os", windows)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(gc, "set_threshold", lambda *_: None)
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["ibmcarp", *words])
        with pytest.raises(SystemExit) as ended:
            ibmcarp.cli.main()
        return ended.value.code

    return run


def test_no_wildcard_or_variable_is_expanded(on_windows, monkeypatch):
    monkeypatch.setenv("site", "other")
    Path("life.survival=0.5 + 1").touch()
    settings = ["--set", "life.survival=0.5*1", "--set", "name=$site"]
    assert on_windows("project", "founders", *settings, "--out", "$site") == 0
    scenario = ibmcarp.read("$site").scenario
    assert scenario.name == "$site"
    assert scenario.life == ibmcarp.load("founders", changes={"life.survival": "0.5*1"}).life


def test_a_path_can_start_at_home(on_windows, monkeypatch, tmp_path):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    assert on_windows("copy", "founders", "--out", "~/mine.toml") == 0
    assert on_windows("copy", "founders", "--out=~/yours.toml") == 0
    assert sorted(os.listdir(tmp_path / "home")) == ["mine.toml", "yours.toml"]  # noqa: PTH208


def test_a_list_of_tables_can_be_a_pattern(tmp_path):
    names = ["a.csv", "b.csv", "[ab].csv", "c.txt"]
    for name in names:
        (tmp_path / name).touch()
    found = matching([tmp_path / "?.csv", tmp_path / "[ab].csv", tmp_path / "none*"])
    assert [path.name for path in found] == [*names[:3], "none*"]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGTERM that a process can catch.")
def test_sigterm_is_named_and_keeps_the_finished_work(tmp_path):
    words = ["risk", "lake-sterile", "--replicates", 200, "--threads", 1, "--set", "years=20"]
    process = python_process("-m", "ibmcarp", *words, "--out", tmp_path)
    try:
        wait_for_chunks(tmp_path, process)
        process.terminate()
        _, errors = process.communicate(timeout=60)
    finally:
        process.kill()
    assert process.returncode == 1
    assert "SIGTERM" in errors
    assert "Ctrl-C" not in errors
    assert "add --resume" in errors
    assert [path.name for path in tmp_path.iterdir()] == [".ibmcarp-unfinished"]
