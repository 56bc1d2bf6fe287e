"""One warning for a whole map, where each of its momenta or sites would raise its own."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from tanspec._warnings import PhysicsWarning, warn

_NUMBER = re.compile(r"-?\d[\d.]*(e[-+]?\d+)?")


@contextmanager
def warning_once() -> Iterator[None]:
    """Of the physics warnings that differ only in their numbers, let the first one through."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PhysicsWarning)
        yield
    kinds: dict[str, list[str]] = {}
    for item in caught:
        if issubclass(item.category, PhysicsWarning):
            kinds.setdefault(_NUMBER.sub("", str(item.message)), []).append(str(item.message))
        else:
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
    for first, *others in kinds.values():
        warn(f"{first} (and {len(others)} more like it)" if others else first)
