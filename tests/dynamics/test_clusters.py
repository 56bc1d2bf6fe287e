"""What goes wrong on real clusters, on a local one."""

import logging
import subprocess
import sys
from concurrent.futures import BrokenExecutor

import numpy as np
import pytest

import tanspec as ts
from support.jobs import HEISENBERG, assert_same_spectra, tanspec, written
from support.tasks import Mortal, Spilling
from tanspec._parallel.pools import Workers
from tanspec._resources import Budget

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
LOOPBACK = "127.0.0.1:0"
LIMIT = 400e6


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """As dask-jobqueue sets it up: a nanny with a memory limit, and variables of its own."""
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            memory_limit=LIMIT,
            env={"ONLY_THERE": str(tmp_path_factory.mktemp("scratch"))},
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": LOOPBACK},
            worker_dashboard_address=LOOPBACK,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def result_of(task, client):
    with Workers(executor=client).started(1) as team:
        ((_, outcome),) = team.run("shared", [task])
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


_NEVER_STARTS = """
import sys, dask, tanspec._parallel.pools as pools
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
