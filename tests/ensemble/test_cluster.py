"""Real Dask workers, which the tests start on loopback."""

import os
import threading

import psutil
import pytest
from distributed import Client, LocalCluster

import ibmcarp
from ibmcarp.store.journal import Journal
from tests.helpers import network
from tests.store.test_failure import same_tables
from validation.scenarios import riverscape


@pytest.fixture(scope="module")
def client():
    on_loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **on_loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("shared_disk", [False, True])
def test_a_run_is_the_local_one(client, tmp_path, shared_disk):
    scenario = riverscape().with_values({"genetics": {"loci": 2}, "years": 2})
    options = {
        "replicates": 9,
        "seed": 1,
        "genotypes": True,
        "accounts": True,
        "history_replicates": [1, 2, 7],
    }
    remote = ibmcarp.simulate(
        scenario, **options, out=tmp_path / "a", scheduler=client, shared_disk=shared_disk
    )
    local = ibmcarp.simulate(scenario, **options, out=tmp_path / "b")
    assert same_tables(remote, local)


def test_risk_and_sweep_by_address(client, cli):
    address = client.scheduler.address
    done = cli("risk", "founders", "--seed", 1, "--scheduler", address, "--out", "r")
    assert done.exit_code == 0
    local = ibmcarp.risk(ibmcarp.load("founders"), seed=1)
    assert same_tables(ibmcarp.read("r"), local)

    options = {"vary": {"life.egg_survival": [0.05, 0.1, 0.2]}, "replicates": 10, "seed": 1}
    remote = ibmcarp.sweep(network(), **options, scheduler=address)
    local = ibmcarp.sweep(network(), **options)
    assert same_tables(remote, local)


def test_a_workers_error_is_the_users(client):
    with pytest.raises(ibmcarp.RunStopped, match="--max-fish"):
        ibmcarp.simulate(network(life={"egg_survival": 1}), max_fish=300, scheduler=client)


def test_a_killed_worker_loses_nothing(client, tmp_path, monkeypatch):
    worker_ids = list(client.run(os.getpid).values())
    victim = worker_ids[0]
    save = Journal.save
    killed = threading.Event()

    def killing(*arguments):
        if not killed.is_set():
            psutil.Process(victim).kill()
            killed.set()
        save(*arguments)

    local = ibmcarp.simulate(network(500), replicates=32, seed=1)
    monkeypatch.setattr(Journal, "save", killing)
    remote = ibmcarp.simulate(network(500), replicates=32, seed=1, out=tmp_path, scheduler=client)
    assert same_tables(remote, local)
    assert killed.is_set()
