"""Schedulers and workers that are lost, late, small or without ibmcarp. They are real, and on loopback."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client

import ibmcarp
from ibmcarp import version
from ibmcarp.ensemble import cluster
from ibmcarp.ensemble.cluster import Cluster
from ibmcarp.ensemble.memory import MemoryLedger
from ibmcarp.store.journal import Journal
from tests.helpers import network, python_process, small
from tests.store.test_failure import same_tables

WITHOUT_IBMCARP = "import sys; sys.modules['ibmcarp'] = sys.modules['ipmref'] = None"
SERVER = """
import asyncio, logging, distributed
logging.disable()
async def serve():
    async with distributed.{} as server:
        print(server.address, flush=True)
        await server.finished()
asyncio.run(serve())
"""
ON_LOOPBACK = "host='127.0.0.1', dashboard=False, dashboard_address='127.0.0.1:0'"


@contextlib.contextmanager
def server(call, first=""):
    process = python_process("-c", first + SERVER.format(call))
    try:
        address = process.stdout.readline().strip()
        assert address, process.communicate()
        yield address, process
    finally:
        process.kill()
        process.communicate()


def scheduler():
    """No scheduler here has ibmcarp."""
    return server(f"Scheduler(port=0, {ON_LOOPBACK})", WITHOUT_IBMCARP)


def worker(address, first="", threads=1, limit=0):
    options = f"nthreads={threads}, memory_limit={limit}, {ON_LOOPBACK}"
    return server(f"Worker({address!r}, {options})", first)


@pytest.fixture(scope="module")
def address():
    with scheduler() as (address, _):
        yield address


def test_a_worker_without_ibmcarp_is_named(address, cli):
    with worker(address, WITHOUT_IBMCARP) as (name, _):
        done = cli("risk", "founders", "--scheduler", address, "--out", "r")
    assert done.exit_code == 1
    assert f"The worker {name} cannot load this ibmcarp" in done.stderr
    assert 'pip install ".[cluster]"' in done.stderr


def test_a_workers_own_release_memory_and_disk_are_reported(address, monkeypatch, tmp_path):
    full_disk = (
        "import ibmcarp.store.recording as r\n"
        "def full(path): raise OSError(28, 'No space left on device')\n"
        "r.whole_file = full\n"
    )
    with worker(address, full_disk, limit=900e6) as (name, _):
        with pytest.raises(ibmcarp.RunStopped, match=f"on the worker {name}.*each worker more"):
            ibmcarp.simulate(
                small({"eggs": 200}, years=50), replicates=1, max_fish=2e9, scheduler=address
            )
        with pytest.raises(ibmcarp.RunStopped, match="No space left"):
            ibmcarp.simulate(
                small(), histories=True, out=tmp_path, scheduler=address, shared_disk=True
            )
        theirs = version.release()
        monkeypatch.setattr(version, "VERSION", "9")
        version.release.cache_clear()
        with pytest.raises(ibmcarp.RunStopped, match="has ibmcarp") as stop:
            ibmcarp.simulate(small(), scheduler=address)
        version.release.cache_clear()
    assert f"has ibmcarp {theirs}" in str(stop.value)
    assert "Install 9 (" in str(stop.value)


def test_workers_that_come_late_get_their_share(address, monkeypatch):
    sizes = []
    is_waiting = threading.Event()
    submit = Cluster._submit

    def noting(self, job):
        sizes.append(len(job.replicates))
        is_waiting.set()
        return submit(self, job)

    monkeypatch.setattr(Cluster, "_submit", noting)
    options = {"replicates": 256, "seed": 1}
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(ibmcarp.simulate, small(), **options, scheduler=address)
        assert is_waiting.wait(120)
        with worker(address, threads=16):
            result = run.result(120)
    assert max(sizes) <= 256 / 16 / 4
    assert sum(sizes) == 256
    assert same_tables(result, ibmcarp.simulate(small(), **options))


def time_taken(replicates, arrivals):
    """Follow the cutting of chunks, where a replicate takes one unit of time and each thread has its arrival."""
    free_at = sorted(arrivals)
    ends = []
    left = replicates
    while left:
        now = free_at.pop(0)
        threads = sum(arrival <= now for arrival in arrivals)
        done = sum(size for end, size in ends if end <= now)
        size = min(cluster.chunk_size(replicates, threads, done), left)
        left -= size
        ends.append((now + size, size))
        free_at = sorted([*free_at, now + size])
    return max(ends)[0], len(ends)


@pytest.mark.parametrize("arrivals", [[0] * 64, [0] + [50] * 63, [0] * 16 + [200] * 48])
def test_chunks_keep_all_the_threads_busy_and_are_few(arrivals):
    replicates = 100_000
    taken, chunks = time_taken(replicates, arrivals)
    if_never_idle = (replicates + sum(arrivals)) / len(arrivals)
    assert taken < if_never_idle * (1 + 1 / 4)  # A thread's last chunk is a quarter of its share.
    assert chunks < 20 * len(arrivals)


@pytest.mark.parametrize("how", ["kill", "suspend"])
def test_a_lost_scheduler_is_named_and_the_run_resumes(how, cli, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    save = Journal.save
    command = ["risk", "founders", "--replicates", 2000, "--seed", 1, "--out", "r"]
    with scheduler() as (address, process), worker(address), monkeypatch.context() as patch:

        def losing(*arguments):
            save(*arguments)
            patch.setattr(cluster, "_SILENT_SECONDS", 1)
            with contextlib.suppress(psutil.NoSuchProcess):
                getattr(psutil.Process(process.pid), how)()

        patch.setattr(Journal, "save", losing)
        done = cli(*command, "--scheduler", address)
    assert done.exit_code == 1
    assert "The scheduler was lost" in done.stderr
    assert "add --resume" in done.stderr
    assert "space" not in done.stderr
    assert cli(*command, "--resume").exit_code == 0
    whole = ibmcarp.risk(ibmcarp.load("founders"), replicates=2000, seed=1)
    assert same_tables(ibmcarp.read("r"), whole)


def test_a_users_client_whose_scheduler_is_gone(tmp_path):
    with (
        scheduler() as (address, process),
        Client(address, timeout=2, set_as_default=False) as client,
    ):
        process.kill()
        process.wait()
        with pytest.raises((ibmcarp.RunStopped, ibmcarp.InputError), match=r"was lost|been closed"):
            ibmcarp.sweep(network(), vary={"years": [2, 3]}, scheduler=client, out=tmp_path)
    with pytest.raises(ibmcarp.InputError, match="been closed"):
        ibmcarp.simulate(small(), scheduler=client)


def test_a_task_that_outlives_its_run_cannot_write_over_the_next_runs_histories(
    address, tmp_path, monkeypatch
):
    options = {"replicates": 4, "histories": True, "out": tmp_path / "out"}
    left_behind = []

    def stopped(self, job):
        left_behind.append(job)
        raise KeyboardInterrupt

    def finishing_late(*arguments):
        save(*arguments)
        left_behind[0].do(MemoryLedger(), lambda share: None)

    save = Journal.save
    monkeypatch.setattr(Cluster, "_submit", stopped)
    with pytest.raises(KeyboardInterrupt):
        ibmcarp.simulate(small(), **options, seed=2, scheduler=address, shared_disk=True)
    whole = ibmcarp.simulate(small(), **options | {"out": tmp_path / "whole"}, seed=1)
    monkeypatch.setattr(Journal, "save", finishing_late)
    assert same_tables(ibmcarp.simulate(small(), **options, seed=1, threads=1), whole)
    assert not list(tmp_path.rglob(".*"))


def test_workers_that_are_all_paused_stop_the_run(address, monkeypatch):
    monkeypatch.setattr(cluster, "_PAUSED_SECONDS", 0.5)
    never_ends = "import dask; dask.config.set({'distributed.worker.memory.terminate': False})\n"
    with worker(address, never_ends, limit=10e6), pytest.raises(ibmcarp.RunStopped, match="paused"):
        ibmcarp.simulate(small(), replicates=1000, scheduler=address)
