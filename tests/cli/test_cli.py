import os
import re
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ibmcarp
import ipmref
from ibmcarp.scenarios import bundled
from tests.helpers import by_cell, python_process, run_python


def test_run_summarises_both_engines_and_the_loss_of_females(cli):
    done = cli("run", "founders", "--out", "out", "--seed", 3, "--replicates", 50)
    assert done.exit_code == 0
    final = by_cell(ibmcarp.read("out"))[:, -1]
    assert "The IPM goes from 5 fish to 189 in year 20" in done.stdout
    assert f"a mean of {final.mean():.0f}" in done.stdout
    assert f"The last female was lost in {(final == 0).sum()} of 50 replicates" in done.stdout
    assert "100%" in done.stderr


def test_a_refilled_population_is_not_counted_as_lost(cli):
    release = '[{group="female", count=1, first_year=19, length={form="normal", mean=50, sd=1}}]'
    done = cli(
        "run", "founders", "--out", "o", "--seed", 1, "--set", f"release={release}", "--quiet"
    )
    assert re.search(r"lost in 0 of 100 replicates; in \d+ more", done.stdout)
    assert done.stderr == ""


def test_project_writes_the_expectation_at_the_mean_environment(cli):
    done = cli("project", "grass-carp-yy", "--out", "o", "--set", "life.egg_survival=.001")
    assert done.exit_code == 0
    scenario = ibmcarp.load("grass-carp-yy", changes={"life.egg_survival": 1e-3})
    assert ibmcarp.read("o").scenario == scenario
    counts = ipmref.project(scenario, recruitment=np.full(200, 0.5)).counts
    np.testing.assert_allclose(pd.read_parquet("o/expected.parquet")["count"], counts.ravel())


def test_examples_can_be_listed_and_copied_but_not_over_a_file(cli):
    assert all(name in cli("examples").stdout for name in bundled())
    assert cli("copy", "founders").exit_code == 0
    assert ibmcarp.load("founders.toml") == ibmcarp.load("founders")
    Path("founders.toml").write_text("edited")
    assert cli("copy", "founders").exit_code == 2
    assert Path("founders.toml").read_text() == "edited"


def test_history_selections(cli):
    cli("run", "founders", "--out", "o", "--history-replicates", "1-2,5", "--history-years", "0")
    assert pd.read_parquet("o/histories")["replicate"].tolist() == [1] * 5 + [2] * 5 + [5] * 5


def test_users_text_stays_text(cli):
    name = "[red]x[/b] {0} é"
    folder = "a [b] #1 %20"
    done = cli("run", "founders", "--out", folder, "--set", f"name='{name}'", "--histories")
    assert name in done.stdout
    assert len(ibmcarp.read(folder).pedigree) >= 500


def test_notes_are_shown(cli):
    done = cli("project", "grass-carp-yy", "--out", "o", "--set", "years=10")
    assert "Note: release[0] has no effect" in done.stderr


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        ("run grass-carp --out o", 2, 'Did you mean "grass-carp-yy"?'),
        ("run . --out o", 2, "is a folder"),
        ("run founders --out taken", 2, "cannot be used as a folder"),
        ("run founders --out o --set years", 2, "KEY=VALUE"),
        ("run founders --out o --set life.eggs={form", 2, "not valid TOML"),
        ("run founders --out o --set life.egg_survivl=1", 2, "as set: life.egg_survivl"),
        ("run founders --out o --replicates 0", 2, "replicates is 0"),
        ("run founders --out o --history-years 5-2", 2, "such as 0-9,20"),
        ("run founders --out o --history-years 0-999999999", 2, "from 0 to 20"),
        (
            "run founders --out o --set life.egg_survival=1 --set initial.count=200",
            1,
            "limit of 50,000,000",
        ),
        ("project founders --out o --set life.egg_survival=1 --set years=200", 1, "The IPM passes"),
        ("copy founder", 2, 'Did you mean "founders"?'),
    ],
)
def test_errors_are_plain_and_leave_nothing(cli, words, status, said):
    Path("taken").touch()
    done = cli(*words.split())
    assert done.exit_code == status, done.stderr
    assert said in done.stderr
    assert [path.name for path in Path().iterdir()] == ["taken"]


def test_help_loads_no_heavy_package():
    code = "import sys, ibmcarp.cli; print({'numba', 'numpy', 'pydantic'} & set(sys.modules))"
    assert run_python("-c", code).stdout.strip() == "set()"


def test_a_second_process_does_not_compile(tmp_path):
    """It has a cache of its own. In a shared one, another test may be writing the same steps."""
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = ["-m", "ibmcarp", "risk", "founders", "--replicates", 2]
    first, second = (run_python(*command, env=cache) for _ in range(2))
    assert "Compiling" in first.stderr
    assert second.returncode == 0
    assert "Compiling" not in second.stderr


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one child process")
@pytest.mark.parametrize("during", ["compiling", "simulating"])
def test_ctrl_c_stops_a_run_and_leaves_nothing(tmp_path, during):
    """The run would take hours. The time limit only tells a stop from a hang."""
    ibmcarp.simulate(ibmcarp.load("lake-sterile", changes={"years": 1}), replicates=1)
    out = tmp_path / "out"
    words = ["run", "lake-sterile", "--out", out, "--histories"]
    words += ["--set", "years=200000", "--replicates", 2]
    variables = {}
    if during == "compiling":
        variables["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")
    process = python_process(
        "-m",
        "ibmcarp",
        *words,
        env=variables,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        if during == "compiling":
            assert "Compiling" in process.stderr.readline()
        else:
            while not any(out.glob("*/histories/*")) and process.poll() is None:
                time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=30)
    finally:
        process.kill()
    assert process.returncode == 1
    assert "Stopped by Ctrl-C" in errors
    assert "Traceback" not in errors
    assert not out.exists()
