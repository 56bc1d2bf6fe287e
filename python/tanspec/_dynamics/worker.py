"""What a worker does with a task, and how it comes by the ground state."""

from __future__ import annotations

import hashlib
import pickle
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from tanspec._ground_state.state import GroundState
from tanspec._native import core
from tanspec._warnings import collecting

_last_state: dict[str, GroundState] = {}  # by digest; tasks share its environments and plans
_lock = threading.Lock()


class Runnable(Protocol):
    def run(self, state: GroundState, /) -> Any: ...


@dataclass(frozen=True)
class Outcome:
    result: Any
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Parcel:
    """A state on its way to a worker: the bytes themselves, or a file that holds them."""

    digest: str
    data: bytes | None = field(default=None, repr=False)
    path: str | None = None

    @staticmethod
    def of(state: GroundState) -> Parcel:
        data = pickle.dumps(state, pickle.HIGHEST_PROTOCOL)
        return Parcel(hashlib.sha256(data).hexdigest(), data)

    def open(self) -> GroundState | None:
        """The state, unpacked once in each process. None if its file cannot be reached."""
        with _lock:
            if self.digest not in _last_state and (data := self._contents()) is not None:
                _last_state.clear()
                _last_state[self.digest] = pickle.loads(data)
            return _last_state.get(self.digest)

    def release(self) -> None:
        _last_state.pop(self.digest, None)

    def _contents(self) -> bytes | None:
        if self.path is not None:
            with suppress(OSError):
                data = Path(self.path).read_bytes()
                # On another machine the name may belong to anything, and anyone.
                if hashlib.sha256(data).hexdigest() == self.digest:
                    return data
        return self.data


def perform(state: GroundState, task: Runnable, threads: int | None = None) -> Outcome:
    before = core.thread_count()
    core.set_thread_count(threads or before)
    try:
        with collecting() as messages:
            return Outcome(task.run(state), tuple(messages))
    finally:
        core.set_thread_count(before)


def perform_from(parcel: Parcel, task: Runnable, threads: int) -> Outcome | None:
    """None asks for the task again, with the state's bytes."""
    state = parcel.open()
    return None if state is None else perform(state, task, threads)
