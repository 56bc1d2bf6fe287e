"""The worker processes of a run, from their start to their end."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Any

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import optional
from tanspec._runtime.executors import ExecutorPool, Pool
from tanspec._runtime.native import core
from tanspec._runtime.reporting import logger

MAX_THREADS = 1024
_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_START_SECONDS = 60  # a cold network file system may need half of that to import Dask
_RESTART_SECONDS = 600  # for the last worker, on a machine that may be swapping


@dataclass(frozen=True)
class Workers:
    """Where tasks run: by default in this process."""

    count: int | None = None  # of local processes
    dask: bool = False
    scheduler: str | None = None
    executor: Executor | None = None  # the user's own, in place of the three above

    def __post_init__(self) -> None:
        if self.executor is not None and not callable(getattr(self.executor, "submit", None)):
            raise ValueError(
                "executor must be a concurrent.futures executor or a Dask client, "
                f"not {_checks.shown(self.executor)}"
            )
        if self.scheduler is not None and (self.dask or self.count is not None):
            raise ValueError("a scheduler has its own workers; leave out --dask and --workers")
        if self.dask or self.scheduler is not None:
            optional("distributed", "dask")

    def local_count(self, tasks: int) -> int:
        """The number of tasks that share this machine."""
        return max(1, min(tasks, self.count or (core.thread_count() if self.dask else 1)))

    @contextmanager
    def started(self, tasks: int, folder: str | os.PathLike[str] | None = None) -> Iterator[Pool]:
        """A pool for up to so many tasks at once. It may put a temporary file in `folder`."""
        count, executor = self.local_count(tasks), self.executor
        with ExitStack() as stack:
            if self.scheduler is not None:
                executor = stack.enter_context(_connected(self.scheduler))
            elif self.dask:
                executor = stack.enter_context(_local_cluster(count))
            elif count > 1:
                executor = stack.enter_context(_process_pool(count))
            if (client := _dask_client(executor)) is None:
                pool = Pool() if executor is None else ExecutorPool(executor, folder)
            else:
                from tanspec._runtime.dask import DaskPool, patience

                stack.enter_context(patience(client))
                pool = DaskPool(client, count if self.dask else None)
            yield stack.enter_context(closing(pool))


def _dask_client(executor: Executor | None) -> Any:
    client = getattr(executor, "_client", executor)  # that behind `client.get_executor()`
    if "distributed" in sys.modules and isinstance(client, optional("distributed", "dask").Client):
        return client
    return None


@contextmanager
def _process_pool(count: int) -> Iterator[Executor]:
    # Forked children would inherit the lock on the result, and a broken OpenMP runtime.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
    with _environment(OPENBLAS_NUM_THREADS=1), pool, _killing_children_on_failure():
        yield pool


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
    distributed = optional("distributed", "dask")
    import dask

    threads = max(1, core.thread_count() // count)
    configuration = {
        "distributed.scheduler.no-workers-timeout": _RESTART_SECONDS,
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
    }
    started: Future[Any] = Future()

    def start() -> None:
        try:
            cluster = distributed.LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host=_LOOPBACK,
                # Dask opens its HTTP port even without a dashboard, by default on all interfaces.
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                worker_dashboard_address=f"{_LOOPBACK}:0",
                memory_limit=0,  # tanspec keeps its own budget
                silence_logs=logging.ERROR,
            )
            started.set_result((cluster, distributed.Client(cluster, set_as_default=False)))
        except Exception as error:
            started.set_exception(error)

    with dask.config.set(configuration), _environment(OMP_NUM_THREADS=threads):
        # Dask sets no limit on the start, so it runs in a thread that can be left behind.
        threading.Thread(target=start, daemon=True).start()
        try:
            with _killing_children_on_failure():
                cluster, client = started.result(_START_SECONDS)
        except Exception as error:
            cause = str(error) or f"no answer within {_START_SECONDS} s"
            raise ValueError(
                f"the local Dask cluster did not start ({cause}); check Dask's configuration, "
                "or leave out --dask to use plain processes"
            ) from None
        with cluster, client:
            yield client


@contextmanager
def _killing_children_on_failure() -> Iterator[None]:
    others = set(multiprocessing.active_children())
    try:
        yield
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        raise


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        client = optional("distributed", "dask").Client(
            address, timeout=_CONNECT_SECONDS, set_as_default=False
        )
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
