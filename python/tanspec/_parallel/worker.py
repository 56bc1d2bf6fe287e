"""What a worker does with a task, and how it comes by the object that all tasks share."""

from __future__ import annotations

import hashlib
import pickle
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tanspec._native import core
from tanspec._warnings import collecting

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
class Outcome:
    result: Any
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Parcel:
    """An object on its way to a worker: the bytes themselves, or a file that holds them."""

    digest: str
    data: bytes | None = field(default=None, repr=False)
    path: str | None = None

    @staticmethod
    def of(shared: object) -> Parcel:
        data = pickle.dumps(shared, pickle.HIGHEST_PROTOCOL)
        return Parcel(hashlib.sha256(data).hexdigest(), data)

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


def perform(shared: object, task: Runnable, threads: int | None = None) -> Outcome:
    before = core.thread_count()
    core.set_thread_count(threads or before)
    try:
        with collecting() as messages:
            return Outcome(task.run(shared), tuple(messages))
    finally:
        core.set_thread_count(before)


def perform_from(parcel: Parcel, task: Runnable, threads: int) -> Outcome | None:
    """None asks for the task again, with the parcel's bytes."""
    shared = parcel.open()
    return None if shared is None else perform(shared, task, threads)
