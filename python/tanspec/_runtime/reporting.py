"""What a computation tells its user: warnings, progress, and goals that are out of reach."""

from __future__ import annotations

import contextlib
import importlib
import inspect
import logging
import re
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from types import TracebackType
from typing import Any, Self

_BAR_DELAY = 1.0  # seconds; short work shows nothing
_LOG_INTERVAL = 10.0  # seconds between lines of progress, where there is no bar

# The exit of a `with` block lies between two frames of the package.
_INSIDE = str(Path(__file__).parents[1]), contextlib.__file__
_NUMBER = re.compile(r"-?\d[\d.]*(e[-+]?\d+)?")

logger = logging.getLogger("tanspec")
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_IMPORTING = threading.Lock()


class NotConverged(RuntimeError):
    """A goal is out of reach. The `message` names the cause, and `result` is the best one.

    >>> model = ts.models.heisenberg(ts.Chain(12))
    >>> try:
    ...     state = ts.ground_state(model, bond_dim=3, target_variance=1e-12)
    ... except ts.NotConverged as failure:
    ...     state = failure.result
    >>> max(state.bond_dims), bool(state.variance > 1e-12)
    (3, True)
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class PhysicsWarning(UserWarning):
    """The result was computed as asked, but it may not mean what one expects.

    A ring of four sites does not allow the momentum 1:

    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     path = ts.momentum_path(ts.Chain(4, periodic=True), [0, 1])
    >>> caught[0].category is ts.PhysicsWarning
    True
    """


def warn(message: str) -> None:
    """Raise a `PhysicsWarning` that points at the first caller outside the package."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PhysicsWarning, stacklevel=level)


@contextlib.contextmanager
def collecting(into: list[str] | None = None) -> Iterator[list[str]]:
    """Gather this thread's messages in place of raising them; `catch_warnings` is process-wide."""
    messages = [] if into is None else into
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@contextlib.contextmanager
def warning_once() -> Iterator[None]:
    """Of the warnings that differ only in their numbers, let the first one through."""
    with collecting() as messages:
        yield
    kinds: dict[str, list[str]] = {}
    for message in messages:
        kinds.setdefault(_NUMBER.sub("", message), []).append(message)
    for first, *others in kinds.values():
        warn(f"{first} (and {len(others)} more like it)" if others else first)


class Progress:
    """Counts units of work. `total` is None if their number is not known."""

    def __init__(self, title: str, total: int | None, unit: str, done: int = 0) -> None:
        self._title, self._total, self._unit, self._done = title, total, unit, done
        self._logged = time.monotonic()
        self._bar: Any = None
        if _is_interactive():
            self._bar = _bar_class()(
                desc=title, total=total, initial=done, unit=unit, delay=_BAR_DELAY, leave=False
            )

    def advance(self, note: str = "") -> None:
        self._done += 1
        level = logging.DEBUG
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update()
        elif time.monotonic() - self._logged > _LOG_INTERVAL:
            self._logged, level = time.monotonic(), logging.INFO
        count = f"{self._done}/{self._total}" if self._total else self._done
        logger.log(level, "%s: %s %s %s", self._title, self._unit, count, note)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_interactive() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


def _bar_class() -> Any:
    with _IMPORTING:
        if "tqdm.auto" not in sys.modules:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a notebook without widgets gets a text bar
                importlib.import_module("tqdm.auto")
        return sys.modules["tqdm.auto"].tqdm
