import multiprocessing
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import tanspec as ts
from support.jobs import HEISENBERG, assert_same_spectra, tanspec, written
from support.tasks import Lowering, Probe
from tanspec._runtime import executors as worker
from tanspec._runtime import pools
from tanspec._runtime.native import core
from tanspec._runtime.pools import Workers
from tanspec._runtime.reporting import warn


@pytest.fixture(scope="module")
def state():
    # Sm leads from this sector to a lower one, which gets a warning.
    return ts.ground_state(ts.models.heisenberg(ts.Chain(6)), 8, {"Sz": 1})


class Remote:
    """One worker that cannot see this machine's files."""

    num_workers = 1

    def __init__(self, pool):
        self.pool, self.states_sent = pool, 0

    def submit(self, function, pickled, *arguments):
        self.states_sent += pickled.data is not None
        return self.pool.submit(function, worker.Pickled(pickled.digest, pickled.data), *arguments)


def as_finished(state, tasks, executor):
    with Workers(executor=executor).started(len(tasks)) as pool:
        yield from pool.run(state, tasks)


def run_tasks(state, tasks, executor):
    outcomes = [outcome for _, outcome in sorted(as_finished(state, tasks, executor))]
    for outcome in outcomes:
        list(map(warn, outcome.warnings))
    return [outcome.result for outcome in outcomes]


def process_pool(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("fork"))


def assert_state_was_unpacked_once(reports):
    assert len({(pid, visits) for pid, visits, _ in reports}) == len(reports)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, process_pool])
def test_results_and_warnings_come_back(state, pool):
    tasks = [Lowering(k) for k in (3.0, 1.0, 2.0)]
    with pytest.warns(ts.PhysicsWarning):
        serial = [task.run(state) for task in tasks]
    with pool(2) as executor, pytest.warns(ts.PhysicsWarning, match="another sector"):
        assert_same_spectra(run_tasks(state, tasks, executor), serial)


def test_the_state_travels_once(state):
    with process_pool(2) as pool:
        assert_state_was_unpacked_once(run_tasks(state, [Probe()] * 8, pool))
    with process_pool(1) as pool:
        remote = Remote(pool)
        assert_state_was_unpacked_once(run_tasks(state, [Probe()] * 8, remote))
    assert remote.states_sent == 1


def test_workers_share_the_threads(state):
    before = core.thread_count()
    core.set_thread_count(6)
    try:
        with ThreadPoolExecutor(3) as pool:
            assert {threads for *_, threads in run_tasks(state, [Probe()] * 4, pool)} == {2}
    finally:
        core.set_thread_count(before)


def test_a_broken_pool_hands_over_what_was_finished(state, tmp_path):
    with process_pool(1) as pool:
        finished = as_finished(state, [Probe(), Lowering(1.0, tmp_path / "died")], pool)
        assert next(finished)[0] == 0
        with pytest.raises(BrokenExecutor, match="a worker of the pool died"):
            next(finished)


def test_what_is_no_executor_is_refused(state):
    with pytest.raises(ValueError, match="executor must be"):
        run_tasks(state, [Probe()], 4)


def test_dask_stays_on_loopback_and_survives_losing_its_only_worker(state, tmp_path):
    pytest.importorskip("distributed")
    psutil = pytest.importorskip("psutil")
    tasks = [Lowering(1.0), Lowering(2.0, tmp_path / "died"), Lowering(3.0)]
    with pytest.warns(ts.PhysicsWarning):
        serial = [Lowering(task.k).run(state) for task in tasks]
    with pools._local_cluster(1) as client:
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [socket for member in family for socket in member.net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        with pytest.warns(ts.PhysicsWarning, match="another sector"):
            assert_same_spectra(run_tasks(state, tasks, client), serial)
        assert (tmp_path / "died").exists()
        assert_state_was_unpacked_once(run_tasks(state, [Probe()] * 4, client.get_executor()))

        job = written(tmp_path, HEISENBERG)
        assert tanspec("run", job, "--scheduler", client.scheduler.address) == 0
    result = ts.load(tmp_path / "job.h5")
    expected = [ts.spectrum(result.ground_state, "Sz", s.k, 5) for s in result.spectra]
    assert_same_spectra(result.spectra, expected)
