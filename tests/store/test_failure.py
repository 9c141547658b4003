"""Runs that are killed, run out of disk, collide or ask for too much. The processes are real."""

import errno
import itertools
import os
import shutil
import time
from pathlib import Path

import pandas as pd
import pytest

import ibmcarp
from ibmcarp.ensemble.jobs import Job
from ibmcarp.store.journal import Journal
from tests.helpers import network, python_process, run_python
from validation.scenarios import riverscape

STAGE = ".ibmcarp-unfinished"
OPTIONS = {"replicates": 40, "histories": True, "accounts": True}

# Gives each folder results with seed 2. A run with seed 1 then starts to replace them, and dies at
# once, as by kill -9, just before the n-th file is put in its place. n is the folder's name.
DYING = """
import itertools, os, pathlib, signal, sys
import ibmcarp
from ibmcarp.report import page
from validation.scenarios import riverscape
page.pictures_of = lambda result: ()
def run(out, last):
    replace = pathlib.Path.replace
    calls = itertools.count()
    def dying(*paths):
        if next(calls) == last:
            os.kill(os.getpid(), signal.SIGKILL)
        return replace(*paths)
    pathlib.Path.replace = dying
    ibmcarp.simulate(scenario, replicates=6, seed=1, threads=2, histories=True, out=out, force=True)
scenario = riverscape().with_values({"environment": {}, "years": 2})
for out in sys.argv[1:]:
    ibmcarp.simulate(scenario, replicates=1, seed=2, histories=True, out=out)
    if not os.fork():
        run(out, int(pathlib.Path(out).name))
        os._exit(0)
    os.wait()
"""


def same_tables(first, second):
    assert set(first.tables) == set(second.tables)
    for name in first.tables:
        exact = name not in ("expected", "lengths")  # The last digit of a matrix product can vary.
        pd.testing.assert_frame_equal(first.table(name), second.table(name), check_exact=exact)
    return True


def wait_for_chunks(folder, process, count=1):
    while len(list(folder.glob(f"{STAGE}/chunks/*/*.npz"))) < count:
        assert process.poll() is None, process.communicate()
        time.sleep(0.005)


@pytest.fixture
def jobs_done(monkeypatch):
    """The replicates whose jobs this process has begun."""
    done = []
    do = Job.do

    def noting(job, *arguments):
        done.extend(job.replicates)
        return do(job, *arguments)

    monkeypatch.setattr(Job, "do", noting)
    return done


def seed_of_results(folder):
    """Return None if the folder holds an unfinished run. Any results in it must be whole."""
    try:
        stored = ibmcarp.read(folder)
    except ibmcarp.InputError as error:
        if "unfinished" in str(error):
            return None
        raise
    assert stored.histories["replicate"].nunique() == stored.options["replicates"]
    return stored.seed


def fail_after(monkeypatch, chunks, error):
    """Raise the error once, when the journal has saved this many chunks."""
    save = Journal.save
    calls = itertools.count()

    def failing(*arguments):
        if next(calls) == chunks:
            raise error
        save(*arguments)

    monkeypatch.setattr(Journal, "save", failing)


@pytest.mark.skipif(os.name == "nt", reason="It forks.")
def test_a_kill_at_any_moment_leaves_old_results_or_none_and_resumes(tmp_path):
    scenario = riverscape().with_values({"environment": {}, "years": 2})
    options = {"replicates": 6, "seed": 1, "histories": True, "force": True}
    whole = ibmcarp.simulate(scenario, **options, out=tmp_path / "whole")
    folders = [tmp_path / str(moment) for moment in (*range(0, 70, 7), 999)]
    assert run_python("-c", DYING, *folders).returncode == 0
    seeds_found = set()
    for folder in folders:
        seeds_found.add(seed_of_results(folder))
        resumed = ibmcarp.simulate(scenario, **options, out=folder, threads=1, resume=True)
        assert same_tables(resumed, whole)
        assert not list(folder.glob(".*"))
    assert seeds_found == {2, None, 1}  # the old results, none, and the new


def test_a_killed_command_holds_its_folder_and_then_resumes_with_its_drawn_seed(
    tmp_path, cli, jobs_done
):
    command = [
        "risk",
        "lake-sterile",
        "--set",
        "years=12",
        "--replicates",
        64,
        "--out",
        tmp_path / "r",
        "--quiet",
    ]
    process = python_process("-m", "ibmcarp", *command, "--threads", 1)
    try:
        wait_for_chunks(tmp_path / "r", process)
        assert "Another run is writing" in cli(*command, "--force").stderr
    finally:
        process.kill()
        process.communicate()
    assert "unfinished" in cli("report", "r").stderr
    assert "--resume" in cli(*command).stderr
    for change, named in (
        (["--seed", 2**40], "seed"),
        (["--set", "years=13"], "scenario"),
        (["--threshold", 1], "options"),
    ):
        done = cli(*command, *change, "--resume")
        assert done.exit_code == 2
        assert named in done.stderr
    assert cli(*command, "--resume").exit_code == 0
    assert 0 < len(jobs_done) < 64
    stored = ibmcarp.read("r")
    whole = ibmcarp.risk(stored.scenario, replicates=64, seed=stored.seed)
    assert same_tables(stored, whole)


@pytest.mark.parametrize(
    "error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()], ids=repr
)
def test_finished_chunks_survive_a_full_disk_or_ctrl_c(tmp_path, monkeypatch, jobs_done, error):
    whole = ibmcarp.simulate(network(), **OPTIONS, seed=1, out=tmp_path / "whole")
    out = tmp_path / "out"
    fail_after(monkeypatch, 5, error)
    with pytest.raises((ibmcarp.RunStopped, KeyboardInterrupt), match="--resume"):
        ibmcarp.simulate(network(), **OPTIONS, seed=1, threads=1, out=out)
    with monkeypatch.context() as later:
        later.setattr("ibmcarp.results.release", lambda: "0.2.0 (other)")
        with pytest.raises(ibmcarp.InputError, match="another version"):
            ibmcarp.simulate(network(), **OPTIONS, out=out, resume=True)
    # A cut in the power can leave files short.
    first_chunk = next(out.glob("*/chunks/*/0.npz"))
    first_chunk.write_bytes(b"PK")
    (out / STAGE / "histories" / "part-000000003.parquet").write_bytes(b"")
    jobs_done.clear()
    resumed = ibmcarp.simulate(network(), **OPTIONS, threads=2, out=out, resume=True)
    assert same_tables(resumed, whole)
    # Five chunks of three replicates were saved, and the first two of them damaged.
    assert set(jobs_done) & set(range(15)) == set(range(6))

    jobs_done.clear()
    monkeypatch.setattr("ibmcarp.results.release", lambda: "0.2.0 (other)")
    resumed_again = ibmcarp.simulate(network(), **OPTIONS, out=out, resume=True)
    assert same_tables(resumed_again, whole)
    assert not jobs_done


def test_a_sweep_resumes_and_force_spares_other_files(tmp_path, monkeypatch, jobs_done):
    options = {
        "vary": {"life.egg_survival": [0.05, 0.1, 0.2]},
        "replicates": 16,
        "seed": 1,
        "threads": 1,
    }
    out = tmp_path / "a"
    whole = ibmcarp.sweep(network(), **options)
    fail_after(monkeypatch, 20, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        ibmcarp.sweep(network(), **options, out=out)
    (out / "notes.txt").write_text("mine")
    shutil.copytree(out, tmp_path / "b")
    jobs_done.clear()
    resumed = ibmcarp.sweep(network(), **options, out=out, resume=True)
    assert same_tables(resumed, whole)
    assert len(jobs_done) <= 48 - 20
    ibmcarp.simulate(network(), replicates=1, out=tmp_path / "b", force=True)
    assert [path.name for path in (tmp_path / "b").glob("[.n]*")] == ["notes.txt"]


def test_threads_that_share_one_replicate_change_nothing(monkeypatch, tmp_path):
    monkeypatch.setattr("ibmcarp.engine.chunk._SHARED_FROM", 1000)
    options = {"replicates": 1, "seed": 1, "histories": True}
    scenarios = {"network": network(100, genetics={"loci": 2}), "riverscape": riverscape(20)}
    for name, scenario in scenarios.items():
        alone = ibmcarp.simulate(scenario, **options, threads=1, out=tmp_path / f"{name}1")
        shared = ibmcarp.simulate(scenario, **options, threads=3, out=tmp_path / f"{name}3")
        assert same_tables(alone, shared)


@pytest.mark.parametrize(
    ("setting", "limit"),
    [
        ("initial.count=1000000000000", "--max-fish"),
        ("mesh.points=1000000", "IBMCARP_MAX_POINTS"),
        ("years=1000000000", "IBMCARP_MAX_YEARS"),
    ],
)
def test_absurd_requests_name_the_limit(cli, jobs_done, setting, limit):
    done = cli("run", "founders", "--set", setting, "--out", "r")
    assert done.exit_code
    assert limit in done.stderr
    assert not jobs_done
    assert not Path("r").exists()


def test_a_limit_can_be_raised(monkeypatch):
    monkeypatch.setenv("IBMCARP_MAX_YEARS", "2000000")
    assert network(years=2_000_000).years == 2_000_000
