"""The limits of containers and jobs, from files and variables as Linux and SLURM write them, and the IPM's needs."""

import os
import sys
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import pytest

import ibmcarp
import ipmref
from ibmcarp.errors import InputWarning
from ipmref import machine
from ipmref.memory import USABLE
from tests.helpers import network, run_python, small, stock

HOST = 500e9
HELD = 1e8  # by this process
NO_LIMIT_IN_VERSION_1 = 9223372036854771712


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Return a function that writes the process's groups, and their files. The host is large."""
    for variable in list(os.environ):
        if variable.startswith(("SLURM_", "IBMCARP_")):
            monkeypatch.delenv(variable)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_under_ulimit", lambda: ())
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=HOST))
    monkeypatch.setattr("psutil.Process.memory_info", lambda _: SimpleNamespace(rss=HELD))

    def write(own, files):
        (tmp_path / "own").write_text(own)
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return write


def container(limit):
    return "0::/\n", {"memory.max": int(limit), "memory.current": 0}


@pytest.mark.parametrize(
    ("own", "files", "free"),
    [
        pytest.param("0::/a\n", {"a/memory.max": "max", "a/memory.current": 5}, HOST, id="none"),
        pytest.param(
            "0::/\n",
            {
                "memory.max": 4000,
                "memory.current": 3900,
                "memory.stat": "anon 900\nfile 3000\ninactive_file 2000\nactive_file 500",
            },
            2600,
            id="a container that has read many files",
        ),
        pytest.param(
            "0::/slurm/job_7/step_0\n",
            {
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_7/step_0/memory.current": 100,
                "slurm/job_7/memory.max": 8000,
                "slurm/job_7/memory.current": 3000,
                "slurm/memory.max": 64000,
                "slurm/memory.current": 3000,
            },
            5000,
            id="a job with other steps",
        ),
        pytest.param(
            "5:cpu,cpuacct:/docker/abc\n4:memory:/docker/abc\n0::/\n",
            {
                "memory/memory.limit_in_bytes": 2000,
                "memory/memory.usage_in_bytes": 700,
                "memory/memory.stat": "inactive_file 1\ntotal_inactive_file 200",
            },
            1500,
            id="version 1, with its own group as the topmost",
        ),
        pytest.param(
            "4:memory:/\n",
            {
                "memory/memory.limit_in_bytes": NO_LIMIT_IN_VERSION_1,
                "memory/memory.usage_in_bytes": 700,
            },
            HOST,
            id="version 1, with none",
        ),
        pytest.param("0::/\n", {"memory.max": 10, "memory.current": 12}, 0, id="over its limit"),
        pytest.param("", {}, HOST, id="no groups"),
    ],
)
def test_the_tightest_group_counts(system, own, files, free):
    system(own, files)
    assert machine.free_memory().size == free


@pytest.mark.parametrize(
    ("variables", "limit"),
    [
        ({"SLURM_MEM_PER_NODE": "4096", "SLURM_CPUS_ON_NODE": "8"}, 2**32),
        ({"SLURM_MEM_PER_CPU": "512", "SLURM_CPUS_ON_NODE": "8"}, 2**32),
        ({"SLURM_MEM_PER_NODE": "0"}, HOST + HELD),  # which asks for all of a node
        ({"IBMCARP_MAX_MEMORY": "1.5"}, 1.5e9),
        ({"IBMCARP_MAX_MEMORY": "900", "SLURM_MEM_PER_NODE": "4096"}, 900e9),
    ],
)
def test_a_limit_in_the_environment(system, monkeypatch, variables, limit):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert machine.free_memory().size == limit - HELD


@pytest.mark.parametrize("setting", ["16GB", "0", "nan", "1,5"])
def test_a_bad_setting_is_refused_even_in_a_small_run(cli, monkeypatch, setting):
    monkeypatch.setenv("IBMCARP_MAX_MEMORY", setting)
    done = cli("run", "founders", "--out", "r")
    assert done.exit_code == 2
    assert f'IBMCARP_MAX_MEMORY is "{setting}". Give a number of GB' in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces it.")
def test_a_real_ulimit():
    code = (
        "import resource, psutil; from ipmref.machine import free_memory\n"
        "limit = psutil.Process().memory_info().vms + 10**8\n"
        "resource.setrlimit(resource.RLIMIT_AS, (limit, limit)); print(*free_memory())"
    )
    size, where = run_python("-c", code).stdout.split(maxsplit=1)
    assert 0.9e8 < float(size) <= 1e8
    assert "ulimit" in where


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/\n", {"cpu.max": "250000 100000"}, 3),
        ("0::/\n", {"cpu.max": "max 100000"}, 64),
        ("2:cpu:/\n", {"cpu/cpu.cfs_quota_us": 50000, "cpu/cpu.cfs_period_us": 100000}, 1),
        ("2:cpu:/\n", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_a_containers_cores(system, monkeypatch, own, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    system(own, files)
    assert machine.cores() == cores
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert machine.cores() == min(cores, 2)


def test_the_individuals_stop_at_a_containers_limit(system):
    system(*container(100e6))
    with pytest.raises(ibmcarp.RunStopped, match=r"0\.08 GB is free for it in this container"):
        ibmcarp.simulate(small({"eggs": 200}, years=50), replicates=2)


GROWTH_BY_AGE = {"growth": {"form": "normal", "mean": "z + 5 / (1 + age)", "sd": 2}}
LARGE = {
    "points": lambda: small(mesh={"points": 1500}),
    "ages": lambda: small(GROWTH_BY_AGE, plus_age=60, mesh={"points": 400}),
    "states": lambda: network(plus_age=200, mesh={"points": 200}, years=1),
}


@pytest.mark.parametrize("kind", LARGE)
def test_the_ipm_is_refused_up_front_but_not_where_it_fits(system, kind):
    scenario = LARGE[kind]()
    tracemalloc.start()
    try:
        ipmref.project(scenario)
        _, peak = tracemalloc.get_traced_memory()

        system(*container(peak / 4))
        tracemalloc.reset_peak()
        held, _ = tracemalloc.get_traced_memory()
        with pytest.raises(MemoryError, match=r"mesh points.*container.*Use fewer mesh points"):
            ipmref.project(scenario)
        assert tracemalloc.get_traced_memory()[1] - held < peak / 100
    finally:
        tracemalloc.stop()
    system(*container(1.5 * peak / USABLE))
    ipmref.project(scenario)


def test_an_ipm_that_grows_past_its_estimate_stops_within_the_limit(monkeypatch):
    """Its kernels pile up, since the growth differs in each year."""
    growth = {"growth": {"form": "normal", "mean": "z + 5 + year / 10", "sd": 2}}
    scenario = small(growth, mesh={"points": 1300}, years=40)
    limit = 150e6

    def left():
        return machine.Free(limit - tracemalloc.get_traced_memory()[0], "here")

    monkeypatch.setattr("ipmref.memory.free_memory", left)
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match="another kernel of 1,300 mesh points"):
            ipmref.project(scenario)
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


def test_the_distributions_of_many_years_are_refused(system):
    projection = ipmref.project(
        small(years=100, plus_age=100, mesh={"points": 200}), recruitment=[[1] * 100] * 2
    )
    system(*container(100e6))
    with pytest.raises(MemoryError, match=r"distributions.*fewer years"):
        projection.distributions  # noqa: B018


def test_commands_go_on_without_an_ipm_that_does_not_fit(system, cli, pictures):
    system(*container(1e9))
    fine = ["founders", "--set", "mesh.points=9000"]
    scenario = ibmcarp.load("founders", changes={"mesh.points": 9000})
    with pytest.warns(InputWarning, match="The IPM will be left out. With 9,000 mesh points"):
        result = ibmcarp.simulate(scenario, replicates=2, out="r")
    assert "expected" not in result.tables
    assert "9,000 mesh points" in result.summary
    assert "<img" in Path("r/report.html").read_text("utf-8")
    assert "Lambda cannot be given. With 9,000" in cli("show", *fine, "--out", "s.html").stdout
    assert "It is drawn on 1,000 mesh points" in Path("s.html").read_text("utf-8")
    for command in (["project", "--out", "p"], ["analyse"], ["variance"]):
        done = cli(*command, *fine)
        assert done.exit_code == 1
        assert "Stopped: With 9,000 mesh points" in done.stderr


def test_records_that_have_no_folder_are_counted(system):
    system(*container(150e6))
    scenario = small(
        {"survival": 1, "spawning": 0},
        years=400,
        initial=[stock("female", 20_000)],
        capture=[{"probability": 1}],
    )
    with pytest.raises(ibmcarp.RunStopped, match=r"records of fish.*--shared-disk"):
        ibmcarp.simulate(scenario, replicates=1)


def test_memory_that_runs_short_after_the_counts_costs_only_the_lengths_ipm(system):
    result = ibmcarp.simulate(small(mesh={"points": 1500}), replicates=1)
    assert result.expected["count"].notna().all()
    system(*container(10e6))
    with pytest.warns(InputWarning, match="lengths has no IPM"):
        assert result.lengths["expected"].isna().all()


def test_a_lack_of_threads_is_said_in_words(cli, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr("threading.Thread.start", refuse)
    done = cli("run", "founders", "--out", "r", "--quiet")
    assert (done.exit_code, "no more threads" in done.stderr) == (1, True)


def test_analyse_asks_for_its_batches_first(system):
    system(*container(0.7e9))
    with pytest.raises(ibmcarp.RunStopped, match=r"batches of fish.*0\.80 GB.*0\.56 GB.*--effort"):
        ibmcarp.analyse(small())
