"""Tasks on a Dask cluster. Only imported once there is a Dask client."""

from __future__ import annotations

import math
import os
import uuid
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

import dask
import distributed
from dask.system import CPU_COUNT
from distributed.comm.addressing import get_address_host
from distributed.scheduler import NoWorkerError
from distributed.utils import sync

from tanspec._runtime.executors import Finished, Pickled, Pool, Runnable, TaskResult, perform
from tanspec._runtime.native import core
from tanspec._runtime.reporting import logger
from tanspec._runtime.resources import worker_memory


class _NannyPlugin(distributed.NannyPlugin):
    """Dask counts mapped scratch files as memory, although the system can reclaim them at will.

    So its limit is suspended, and becomes the limit of tanspec's own budget.
    """

    def setup(self, nanny: Any) -> None:
        nanny.memory_manager.memory_terminate_fraction = math.inf

    def teardown(self, nanny: Any) -> None:
        fraction = dask.config.get("distributed.worker.memory.terminate")
        nanny.memory_manager.memory_terminate_fraction = fraction


class _WorkerPlugin(distributed.WorkerPlugin):
    """The scheduler hands a plugin to each worker once, also to those that join later.

    Scattered data would be lost with the last worker that holds it.
    """

    def __init__(self, pickled: Pickled) -> None:
        self.pickled = pickled

    def setup(self, worker: Any) -> None:
        worker.memory_manager.memory_pause_fraction = math.inf

    def teardown(self, worker: Any) -> None:
        fraction = dask.config.get("distributed.worker.memory.pause")
        worker.memory_manager.memory_pause_fraction = fraction
        self.pickled.release()


def patience(client: Any) -> AbstractContextManager[Any]:
    """A local cluster would close a worker that is slow to restart, and never start another."""
    if not isinstance(client.cluster, distributed.LocalCluster):
        return nullcontext()
    return dask.config.set({"distributed.deploy.lost-worker-timeout": "1000 days"})


class DaskPool(Pool):
    """Workers may join at any time, unless their number is given as `size`."""

    def __init__(self, client: Any, size: int | None) -> None:
        super().__init__()
        self._client, self.size = client, size or math.inf

    def shares(self) -> int:
        # An adaptive cluster asks for more workers only if it has more tasks than workers.
        return int(min(self.size, 2 * max(1, sum(self._client.nthreads().values()))))

    def _send(self, shared: object) -> None:
        self._name = f"tanspec-{uuid.uuid4().hex}"
        for plugin in (_NannyPlugin(), _WorkerPlugin(Pickled.of(shared))):
            self._client.register_plugin(plugin, name=self._name)
            self._sent.callback(self._unregister, isinstance(plugin, _NannyPlugin))

    def _unregister(self, nanny: bool) -> None:
        if self._client.status == "running":
            with suppress(OSError, KeyError, ValueError):
                self._client.unregister_worker_plugin(self._name, nanny=nanny)

    def _finished(self, tasks: Sequence[Runnable]) -> Finished:
        client = self._client
        running: dict[Any, tuple[int, object]] = {}  # the task, and the progress of all before it
        ended = distributed.as_completed(loop=client.loop)  # type: ignore[no-untyped-call]
        finished = 0

        def submit(index: int, before: object) -> None:
            key = f"tanspec-{uuid.uuid4().hex}"
            future = client.submit(_perform, self._name, tasks[index], key=key)
            running[future] = index, before
            ended.add(future)  # type: ignore[no-untyped-call]

        def progress() -> object:
            # Of all tasks, since Dask also blames those that only waited on a lost worker.
            return finished, [task.progress() for task in tasks]

        try:
            at_first = progress()
            for index in range(len(tasks)):
                submit(index, at_first)
            for future in ended:
                index, before = running.pop(future)
                if isinstance(future.exception(), distributed.KilledWorker):
                    if (now := progress()) == before:
                        raise BrokenExecutor(
                            "several Dask workers in a row were ended before any work was saved; "
                            "give them more memory or wall time, or let them save checkpoints "
                            "more often, in a folder that they share"
                        ) from future.exception()
                    logger.info("several workers were lost, but the work goes on")
                    submit(index, now)
                else:
                    finished += 1
                    yield index, future.result()
        except NoWorkerError:
            raise BrokenExecutor("the Dask cluster has no workers, and none came") from None
        except CancelledError as error:
            raise BrokenExecutor(
                f"the Dask scheduler went away or dropped a task: {error}"
            ) from error
        finally:
            if running and client.status == "running":
                with suppress(OSError, KeyError, ValueError):
                    client.cancel(list(running))


def _perform(name: str, task: Runnable) -> TaskResult:
    worker: Any = distributed.get_worker()
    sharing = worker.state.nthreads
    granted = worker_memory.set((worker.memory_manager.memory_limit or math.inf) / sharing)
    if os.cpu_count() == CPU_COUNT:  # else a batch system has set these cores aside
        host, slots = get_address_host(worker.address), _slots(worker)
        sharing = sum(n for address, n in slots.items() if get_address_host(address) == host)
    threads = max(1, min(core.thread_count(), CPU_COUNT // max(sharing, 1)))
    try:
        return perform(worker.plugins[name].pickled.open(), task, threads)
    finally:
        worker_memory.reset(granted)


def _slots(worker: Any) -> dict[str, int]:
    """The tasks that each worker runs at once. Some may have joined since this one was sent."""
    slots: dict[str, int] = sync(worker.loop, worker.scheduler.ncores)
    return slots
