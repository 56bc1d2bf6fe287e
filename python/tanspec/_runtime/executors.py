"""Runs independent tasks that share one large object, here or on an executor."""

from __future__ import annotations

import hashlib
import os
import pickle
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tanspec._runtime.files import PARTIAL
from tanspec._runtime.native import core
from tanspec._runtime.reporting import collecting

Finished = Generator[tuple[int, "TaskResult"], None, None]
_Submit = Callable[["Runnable", bool], "Future[Any]"]

_unpacked: dict[str, Any] = {}  # the last shared object, by digest; tasks reuse its caches
_lock = threading.Lock()


class Runnable:
    """A task. It and its result can be pickled."""

    def run(self, shared: Any, /) -> Any:
        raise NotImplementedError

    def progress(self) -> object:
        """Something that changes whenever the task has saved a part of its work."""
        return None


@dataclass(frozen=True)
class TaskResult:
    result: Any
    warnings: tuple[str, ...]


def perform(shared: object, task: Runnable, threads: int | None = None) -> TaskResult:
    before = core.thread_count()
    core.set_thread_count(threads or before)
    try:
        with collecting() as messages:
            return TaskResult(task.run(shared), tuple(messages))
    finally:
        core.set_thread_count(before)


class Pool:
    """This thread alone. Subclasses have workers, which get each shared object once."""

    size: float = 1  # the most workers that it may come to have

    def __init__(self) -> None:
        self._shared: object = None
        self._sent = ExitStack()  # takes back what was sent

    def run(self, shared: object, tasks: Sequence[Runnable]) -> Finished:
        """(index, outcome) for each task as it ends."""
        if shared is not self._shared:
            self.close()
            self._send(shared)
            self._shared = shared
        return self._finished(tasks)

    def shares(self) -> int:
        """Into how many tasks to split work that can be split at will, just now."""
        return int(self.size)

    def close(self) -> None:
        self._shared = None
        self._sent.close()

    def _send(self, shared: object) -> None:
        pass

    def _finished(self, tasks: Sequence[Runnable]) -> Finished:
        yield from ((index, perform(self._shared, task)) for index, task in enumerate(tasks))


class ExecutorPool(Pool):
    """A temporary file may be put in `folder`."""

    def __init__(self, executor: Executor, folder: str | os.PathLike[str] | None) -> None:
        super().__init__()
        self._executor, self._folder = executor, folder
        self._has_threads = isinstance(executor, ThreadPoolExecutor)
        # The interface does not tell the number of workers, but the common executors do.
        self._width = getattr(executor, "_max_workers", 0) or getattr(executor, "num_workers", 0)
        self.size = self._width or os.cpu_count() or 1

    def _send(self, shared: object) -> None:
        if self._has_threads:
            return
        # Workers read it from a file, once each. One on another machine asks for it instead.
        self._pickled = Pickled.of(shared)
        file = tempfile.NamedTemporaryFile(prefix="tanspec-", suffix=PARTIAL, dir=self._folder)  # noqa: SIM115
        self._sent.enter_context(file)
        file.write(self._pickled.data or b"")
        file.flush()
        self._address = Pickled(self._pickled.digest, path=file.name)

    def _finished(self, tasks: Sequence[Runnable]) -> Finished:
        threads = max(1, core.thread_count() // min(self.shares(), len(tasks)))

        def submit(task: Runnable, with_bytes: bool) -> Future[Any]:
            if self._has_threads:
                return self._executor.submit(perform, self._shared, task, threads)
            pickled = self._pickled if with_bytes else self._address
            return self._executor.submit(perform_from, pickled, task, threads)

        return _gather(submit, tasks, self._width or len(tasks))


def _gather(submit: _Submit, tasks: Sequence[Runnable], width: int) -> Finished:
    """Keeps `width` tasks running, so that the next one goes to a worker that has the object."""
    waiting = deque((index, False) for index in range(len(tasks)))
    running: dict[Future[Any], int] = {}
    try:
        while waiting or running:
            while waiting and len(running) < width:
                index, with_bytes = waiting.popleft()
                running[submit(tasks[index], with_bytes)] = index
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


@dataclass(frozen=True)
class Pickled:
    """An object on its way to a worker: the bytes themselves, or a file that holds them."""

    digest: str
    data: bytes | None = field(default=None, repr=False)
    path: str | None = None

    @staticmethod
    def of(shared: object) -> Pickled:
        data = pickle.dumps(shared, pickle.HIGHEST_PROTOCOL)
        return Pickled(hashlib.sha256(data).hexdigest(), data)

    def open(self) -> Any:
        """The object, unpacked once in each process. None if its file cannot be reached."""
        with _lock:
            if self.digest not in _unpacked and (data := self._contents()) is not None:
                _unpacked.clear()
                _unpacked[self.digest] = pickle.loads(data)
            return _unpacked.get(self.digest)

    def release(self) -> None:
        _unpacked.pop(self.digest, None)

    def _contents(self) -> bytes | None:
        if self.path is not None:
            with suppress(OSError):
                data = Path(self.path).read_bytes()
                # On another machine the name may belong to anything, and anyone.
                if hashlib.sha256(data).hexdigest() == self.digest:
                    return data
        return self.data


def perform_from(pickled: Pickled, task: Runnable, threads: int) -> TaskResult | None:
    """None asks for the task again, with the bytes themselves."""
    shared = pickled.open()
    return None if shared is None else perform(shared, task, threads)
