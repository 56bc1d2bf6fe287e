"""Warnings about doubtful physics."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class PhysicsWarning(UserWarning):
    """The result was computed as asked, but it may not mean what one expects."""


def warn(message: str) -> None:
    """Raise a `PhysicsWarning` that points at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PhysicsWarning, stacklevel=level)
