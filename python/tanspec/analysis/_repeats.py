"""One warning for a whole map, where each of its momenta or sites would raise its own."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from tanspec._warnings import collecting, warn

_NUMBER = re.compile(r"-?\d[\d.]*(e[-+]?\d+)?")


@contextmanager
def warning_once() -> Iterator[None]:
    """Of the warnings that differ only in their numbers, let the first one through."""
    with collecting() as messages:
        yield
    kinds: dict[str, list[str]] = {}
    for message in messages:
        kinds.setdefault(_NUMBER.sub("", message), []).append(message)
    for first, *others in kinds.values():
        warn(f"{first} (and {len(others)} more like it)" if others else first)
