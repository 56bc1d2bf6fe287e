"""Warnings about doubtful physics."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class PhysicsWarning(UserWarning):
    """The result was computed as asked, but it may not mean what one expects."""


def warn(message: str) -> None:
    """Raise a `PhysicsWarning` that points at the first caller outside the package."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PhysicsWarning, stacklevel=level)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather this thread's messages in place of raising them; `catch_warnings` is process-wide."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
