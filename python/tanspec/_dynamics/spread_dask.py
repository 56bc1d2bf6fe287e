"""Tasks on a Dask cluster. Only imported once a Dask client has been passed."""

from __future__ import annotations

import os
import uuid
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from typing import Any

import distributed
from dask.system import CPU_COUNT
from distributed.comm.addressing import get_address_host

from tanspec._dynamics.worker import Outcome, Parcel, Runnable, perform
from tanspec._ground_state.state import GroundState
from tanspec._native import core


class _StatePlugin(distributed.WorkerPlugin):
    """The scheduler hands a plugin to each worker once, also to those that join later.

    Scattered data would be lost with the last worker that holds it.
    """

    def __init__(self, parcel: Parcel) -> None:
        self.parcel = parcel

    def teardown(self, worker: Any) -> None:
        self.parcel.release()


def on_dask(
    client: Any, state: GroundState, tasks: Sequence[Runnable]
) -> Iterator[tuple[int, Outcome]]:
    name = f"tanspec-{uuid.uuid4().hex}"
    slots: Counter[str] = Counter()
    for address, threads in client.nthreads().items():
        slots[get_address_host(address)] += threads
    indices: dict[Any, int] = {}
    try:
        client.register_plugin(_StatePlugin(Parcel.of(state)), name=name)
        for index, task in enumerate(tasks):
            key = f"{name}-{index}"
            indices[client.submit(_perform, name, task, dict(slots), key=key)] = index
        for future in distributed.as_completed(list(indices), loop=client.loop):  # type: ignore[no-untyped-call]
            yield indices[future], future.result()
    except distributed.KilledWorker as error:
        raise BrokenExecutor(
            "a task has killed several Dask workers in a row, most often for lack of memory; "
            "give the workers more, or set a lower memory budget"
        ) from error
    except CancelledError as error:
        raise BrokenExecutor(f"the Dask scheduler went away or dropped a task: {error}") from error
    finally:
        if client.status == "running":
            with suppress(OSError, KeyError, ValueError):
                client.cancel(list(indices))
                client.unregister_worker_plugin(name)


def _perform(name: str, task: Runnable, slots: Mapping[str, int]) -> Outcome:
    """`slots` counts the tasks that may run at once on each host."""
    worker: Any = distributed.get_worker()
    sharing = worker.state.nthreads
    if os.cpu_count() == CPU_COUNT:  # else a batch system has set these cores aside
        sharing = max(sharing, slots.get(get_address_host(worker.address), 0))
    threads = max(1, min(core.thread_count(), CPU_COUNT // sharing))
    return perform(worker.plugins[name].parcel.open(), task, threads)
