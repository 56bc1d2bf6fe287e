"""Tasks on a Dask cluster. Only imported once there is a Dask client."""

from __future__ import annotations

import math
import os
import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from typing import Any

import dask
import distributed
from dask.system import CPU_COUNT
from distributed.comm.addressing import get_address_host

from tanspec._native import core
from tanspec._parallel.teams import Finished, Team
from tanspec._parallel.worker import Outcome, Parcel, Runnable, perform
from tanspec._progress import logger
from tanspec._resources import worker_memory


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

    def __init__(self, parcel: Parcel) -> None:
        self.parcel = parcel

    def setup(self, worker: Any) -> None:
        worker.memory_manager.memory_pause_fraction = math.inf

    def teardown(self, worker: Any) -> None:
        fraction = dask.config.get("distributed.worker.memory.pause")
        worker.memory_manager.memory_pause_fraction = fraction
        self.parcel.release()


class DaskTeam(Team):
    def __init__(self, client: Any) -> None:
        super().__init__()
        self._client = client
        self.size = max(1, sum(client.nthreads().values()))

    def _send(self, shared: object) -> None:
        self._name = f"tanspec-{uuid.uuid4().hex}"
        for plugin in (_NannyPlugin(), _WorkerPlugin(Parcel.of(shared))):
            self._client.register_plugin(plugin, name=self._name)
            self._sent.callback(self._unregister, isinstance(plugin, _NannyPlugin))

    def _unregister(self, nanny: bool) -> None:
        if self._client.status == "running":
            with suppress(OSError, KeyError, ValueError):
                self._client.unregister_worker_plugin(self._name, nanny=nanny)

    def _finished(self, tasks: Sequence[Runnable]) -> Finished:
        client, slots = self._client, Counter[str]()
        for address, threads in client.nthreads().items():
            slots[get_address_host(address)] += threads
        running: dict[Any, tuple[int, object]] = {}  # the task, and the progress of all before it
        ended = distributed.as_completed(loop=client.loop)  # type: ignore[no-untyped-call]
        finished = 0

        def submit(index: int, before: object) -> None:
            key = f"tanspec-{uuid.uuid4().hex}"
            future = client.submit(_perform, self._name, tasks[index], dict(slots), key=key)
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
        except CancelledError as error:
            raise BrokenExecutor(
                f"the Dask scheduler went away or dropped a task: {error}"
            ) from error
        finally:
            if running and client.status == "running":
                with suppress(OSError, KeyError, ValueError):
                    client.cancel(list(running))


def _perform(name: str, task: Runnable, slots: Mapping[str, int]) -> Outcome:
    """`slots` counts the tasks that may run at once on each host."""
    worker: Any = distributed.get_worker()
    sharing = worker.state.nthreads
    granted = worker_memory.set((worker.memory_manager.memory_limit or math.inf) / sharing)
    if os.cpu_count() == CPU_COUNT:  # else a batch system has set these cores aside
        sharing = max(sharing, slots.get(get_address_host(worker.address), 0))
    threads = max(1, min(core.thread_count(), CPU_COUNT // sharing))
    try:
        return perform(worker.plugins[name].parcel.open(), task, threads)
    finally:
        worker_memory.reset(granted)
