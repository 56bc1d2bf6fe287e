"""Warnings about doubtful physics, and the exception for a goal that is out of reach."""

import contextlib
import inspect
import re
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

# The exit of a `with` block lies between two frames of the package.
_INSIDE = str(Path(__file__).parent), contextlib.__file__
_NUMBER = re.compile(r"-?\d[\d.]*(e[-+]?\d+)?")
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class PhysicsWarning(UserWarning):
    """The result was computed as asked, but it may not mean what one expects."""


class NotConverged(RuntimeError):
    """A goal is out of reach. The `message` names the cause, and `result` is the best one."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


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
