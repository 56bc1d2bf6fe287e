"""Runs independent tasks on one ground state: here, on an executor, or on Dask."""

from __future__ import annotations

import os
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

from tanspec import _checks
from tanspec._dynamics.worker import Outcome, Parcel, Runnable, perform, perform_from
from tanspec._ground_state.state import GroundState
from tanspec._native import core
from tanspec._warnings import warn

Finished = Generator[tuple[int, Outcome], None, None]
_Submit = Callable[[Runnable, bool], "Future[Any]"]


def run_tasks(
    state: GroundState, tasks: Sequence[Runnable], executor: Executor | None = None
) -> list[Any]:
    """The result of `task.run(state)` for each task, in order. Their warnings are raised here."""
    results: list[Any] = [None] * len(tasks)
    with closing(as_finished(state, tasks, executor)) as finished:
        for index, outcome in finished:
            results[index] = outcome.result
            for message in outcome.warnings:
                warn(message)
    return results


def as_finished(
    state: GroundState,
    tasks: Sequence[Runnable],
    executor: Executor | None = None,
    folder: Path | None = None,
) -> Finished:
    """(index, outcome) for each task as it ends. A temporary file may be put in `folder`."""
    if executor is None or not tasks:
        yield from ((index, perform(state, task)) for index, task in enumerate(tasks))
    elif (client := _dask_client(executor)) is not None:
        from tanspec._dynamics.spread_dask import on_dask

        yield from on_dask(client, state, tasks)
    elif callable(getattr(executor, "submit", None)):
        yield from _on_executor(executor, state, tasks, folder)
    else:
        raise ValueError(
            "executor must be a concurrent.futures executor or a Dask client, "
            f"not {_checks.shown(executor)}"
        )


def _dask_client(executor: object) -> Any:
    """The client itself, or the one behind `client.get_executor()`."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    client = getattr(executor, "_client", executor)
    return client if isinstance(client, distributed.Client) else None


def _on_executor(
    executor: Executor, state: GroundState, tasks: Sequence[Runnable], folder: Path | None
) -> Finished:
    # The interface does not tell the number of workers, but the common executors do.
    workers = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    threads = max(1, core.thread_count() // min(workers or os.cpu_count() or 1, len(tasks)))
    width = workers or len(tasks)
    if isinstance(executor, ThreadPoolExecutor):
        yield from _gather(
            lambda task, _: executor.submit(perform, state, task, threads), tasks, width
        )
        return
    # Workers read the state from a file, once each. One on another machine asks for it instead.
    parcel = Parcel.of(state)
    with tempfile.NamedTemporaryFile(prefix="tanspec-", suffix=".partial", dir=folder) as file:
        file.write(parcel.data or b"")
        file.flush()
        address = Parcel(parcel.digest, path=file.name)

        def submit(task: Runnable, with_state: bool) -> Future[Any]:
            return executor.submit(perform_from, parcel if with_state else address, task, threads)

        yield from _gather(submit, tasks, width)


def _gather(submit: _Submit, tasks: Sequence[Runnable], width: int) -> Finished:
    """Keeps `width` tasks running, so that the next one goes to a worker that has the state."""
    waiting = deque((index, False) for index in range(len(tasks)))
    running: dict[Future[Any], int] = {}
    try:
        while waiting or running:
            while waiting and len(running) < width:
                index, with_state = waiting.popleft()
                running[submit(tasks[index], with_state)] = index
            done, _ = futures.wait(running, return_when=futures.FIRST_COMPLETED)
            # Results come before failures, so that the caller can keep them.
            for future in sorted(done, key=lambda future: future.exception() is not None):
                index, outcome = running.pop(future), future.result()
                if outcome is None:
                    waiting.appendleft((index, True))
                else:
                    yield index, outcome
    except futures.BrokenExecutor as error:
        raise type(error)(
            "a worker of the pool died, most often for lack of memory, or because a script that "
            "starts processes lacks `if __name__ == '__main__':`; use fewer workers, or Dask, "
            "which repeats a lost worker's task"
        ) from error
    finally:
        for future in running:
            future.cancel()
