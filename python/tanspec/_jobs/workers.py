"""The worker processes of a run, from their start to their end."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from tanspec._native import core
from tanspec._progress import logger

MAX_THREADS = 1024
_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Workers:
    """Where tasks run: by default in this process."""

    count: int | None = None  # of local processes
    dask: bool = False
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.scheduler is not None and (self.dask or self.count is not None):
            raise ValueError("a scheduler has its own workers; leave out --dask and --workers")
        if self.dask or self.scheduler is not None:
            _distributed()

    def local_count(self, tasks: int) -> int:
        """The number of tasks that share this machine."""
        return max(1, min(tasks, self.count or (core.thread_count() if self.dask else 1)))

    @contextmanager
    def started(self, tasks: int) -> Iterator[Executor | None]:
        count = self.local_count(tasks)
        if self.scheduler is not None:
            with _connected(self.scheduler) as client:
                yield client
        elif self.dask:
            with _local_cluster(count) as client:
                yield client
        elif count > 1:
            with _process_pool(count) as pool:
                yield pool
        else:
            yield None


@contextmanager
def _process_pool(count: int) -> Iterator[Executor]:
    # Forked children would inherit the lock on the result, and a broken OpenMP team.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
    others = set(multiprocessing.active_children())
    with _environment(OPENBLAS_NUM_THREADS=1), pool:
        try:
            yield pool
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.kill()
            raise


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _local_cluster(count: int) -> Iterator[Any]:
    distributed = _distributed()
    import dask

    threads = max(1, core.thread_count() // count)
    configuration = {
        "distributed.nanny.pre-spawn-environ.OMP_NUM_THREADS": threads,
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
    }
    with (
        dask.config.set(configuration),
        _environment(OMP_NUM_THREADS=threads),
        distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host=_LOOPBACK,
            # Dask opens its HTTP port even without a dashboard, by default on all interfaces.
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            worker_dashboard_address=f"{_LOOPBACK}:0",
            memory_limit=0,  # tanspec keeps its own budget, and mapped files would count twice
            silence_logs=logging.ERROR,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        client = _distributed().Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"cannot reach a Dask scheduler at {address!r} ({error}); "
            "check the address, such as tcp://node17:8786, and run the command again"
        ) from None
    with client:
        if not client.nthreads():
            logger.info("the scheduler has no workers yet; waiting for them")
        yield client


@contextmanager
def _environment(**variables: int) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update({name: str(value) for name, value in variables.items()})
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise ValueError("Dask is not installed; run pip install 'tanspec[dask]'") from None
    return distributed
