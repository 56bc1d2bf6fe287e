"""What goes wrong on real clusters, on a local one."""

import logging
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import tanspec as ts
from support.jobs import HEISENBERG, assert_same_spectra, tanspec, written
from support.manual import DOCS
from support.tasks import Mortal, Probe, Spilling
from tanspec._dynamics.scheduling import _Products
from tanspec._runtime import pools
from tanspec._runtime.pools import Workers
from tanspec._runtime.resources import Budget

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
LOOPBACK = "127.0.0.1:0"
LIMIT = 400e6
LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": LOOPBACK},
    "worker_dashboard_address": LOOPBACK,
    "silence_logs": logging.CRITICAL,
}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """As dask-jobqueue sets it up: a nanny with a memory limit, and variables of its own."""
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            memory_limit=LIMIT,
            env={"ONLY_THERE": str(tmp_path_factory.mktemp("scratch"))},
            **LOCAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def result_of(task, client):
    with Workers(executor=client).started(1) as pool:
        ((_, outcome),) = pool.run("shared", [task])
    return outcome.result


def test_a_worker_that_spills_is_not_killed(client):
    assert result_of(Spilling(int(1.2 * LIMIT)), client) == 0.8 * LIMIT / 2


def test_a_task_goes_on_while_it_makes_progress(client, tmp_path_factory):
    assert result_of(Mortal(tmp_path_factory.mktemp("saving"), 2, saves=True), client) == 2
    with pytest.raises(BrokenExecutor, match="before any work was saved"):
        result_of(Mortal(tmp_path_factory.mktemp("stuck"), 2, saves=False), client)


def test_the_products_of_a_block_go_to_dask(client):
    client.wait_for_workers(1)
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(8)), 4)
    spread, local = (
        ts.spectral_matrix(state, "Sz", 2, expand=2, executor=e) for e in (client, None)
    )
    assert_same_spectra([spread.at(1.0)], [local.at(1.0)])


def test_scratch_is_expanded_where_it_is_needed(client, tmp_path, monkeypatch, capsys):
    client.wait_for_workers(1)
    resources = ts.Resources(memory=1, scratch="$ONLY_THERE")
    there = client.submit(Budget.place, Budget(resources), 100, "it", "").result()
    assert "scratch" in there
    with pytest.raises(ValueError, match="a variable in it is not set"):
        Budget(resources).place(100, "it", "")

    job = written(tmp_path, HEISENBERG + 'expand = 2\n[resources]\nscratch = "$ONLY_THERE"')
    assert tanspec("run", job) == 1
    assert "DMRG" not in capsys.readouterr().err
    assert tanspec("run", job, "--scheduler", client.scheduler.address) == 0
    # The other way round: the folder exists only here, and no worker needs it.
    monkeypatch.setenv("ONLY_HERE", str(tmp_path))
    state, resources = ts.load(tmp_path / "job.h5").ground_state, ts.Resources(scratch="$ONLY_HERE")
    assert len(ts.spectrum(state, "Sz", np.pi, 3, expand=2, resources=resources, executor=client))


def test_the_recipe_gives_a_worker_its_threads(monkeypatch):
    (name,) = re.findall(r"export (\w+)=16", (DOCS / "jobs.md").read_text())
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv(name, "2")
    with (
        pools._environment(),  # a nanny sets variables in its own process
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        Workers(executor=client).started(1) as pool,
    ):
        ((_, outcome),) = pool.run(SimpleNamespace(), [Probe()])
    assert outcome.result[2] == min(2, dask.system.CPU_COUNT)


def test_a_block_run_makes_an_empty_cluster_grow_and_spreads_over_it(monkeypatch):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(8)), 4)
    workers, run, lock = set(), _Products.run, threading.Lock()

    def slow(task, tangent):
        """These workers are threads that share one tangent space, so they must take turns."""
        workers.add(distributed.get_worker().address)
        time.sleep(0.5 if len(workers) < 2 else 0)
        with lock:
            return run(task, tangent)

    monkeypatch.setattr(_Products, "run", slow)
    with (
        distributed.LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **LOCAL
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(maximum=2, interval="50ms", target_duration="1ms", wait_count=10**6)
        spread = ts.spectral_matrix(state, "Sz", 2, executor=client)
    assert len(workers) == 2
    assert_same_spectra([spread.at(1.0)], [ts.spectral_matrix(state, "Sz", 2).at(1.0)])


@pytest.mark.timeout(120)
def test_a_worker_that_is_slow_to_restart_is_waited_for(tmp_path):
    impatient = {"distributed.deploy.lost-worker-timeout": "1ms"}
    with dask.config.set(impatient), Workers(1, dask=True).started(1) as pool:
        ((_, outcome),) = pool.run("shared", [Mortal(tmp_path, 1, saves=True)])
        time.sleep(1)  # a cluster that has given up on the worker closes it once it is back
        assert list(pool.run("shared", [Spilling(8)]))
    assert outcome.result == 1


def test_a_local_cluster_whose_workers_never_return_is_given_up(monkeypatch):
    monkeypatch.setattr(pools, "_RESTART_SECONDS", 0.5)
    with pools._local_cluster(1) as client:
        client.cluster.scale(0)
        while client.nthreads():
            time.sleep(0.01)
        with pytest.raises(BrokenExecutor, match="no workers"):
            result_of(Probe(), client)


_NEVER_STARTS = """
import sys, dask, tanspec._runtime.pools as pools
from tanspec._cli.main import main
pools._START_SECONDS = 3
dask.config.set({"distributed.worker.preload": ["import time; time.sleep(1000)"]})
sys.exit(main(["run", sys.argv[1], "--dask", "--workers", "1"]))
"""


def test_a_local_cluster_that_never_starts_is_given_up(tmp_path):
    command = [sys.executable, "-c", _NEVER_STARTS, written(tmp_path, HEISENBERG)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert ended.returncode == 1
    assert "the local Dask cluster did not start (no answer within 3 s)" in ended.stderr
