"""When two jobs are the same one."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from typing import Any

from tanspec import _checks

# These keys say how a job is run or where its numbers are, but do not change its result.
_INCIDENTAL = {
    *("memory", "scratch", "threads", "checkpoint_seconds"),
    *("table", "column", "columns", "decimal", "file"),
}


def fingerprint(*settings: object) -> str:
    """Equal for settings that give the same result."""
    return hashlib.sha256(json.dumps(sorted(_leaves(list(settings)))).encode()).hexdigest()[:16]


def difference(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    """The first setting that makes two jobs different ones."""
    before, after = dict(_leaves(old)), dict(_leaves(new))
    for key in after | before:
        if before.get(key) != after.get(key):
            was, now = (_checks.shown(s[key]) if key in s else "not set" for s in (before, after))
            return f"{key[1:]} was {was} and is now {now}"
    return None


def _leaves(value: object, place: str = "") -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for key in (key for key in value if key not in _INCIDENTAL):
            yield from _leaves(value[key], f"{place}.{key}")
    elif isinstance(value, list):
        for index, entry in enumerate(value):
            yield from _leaves(entry, f"{place}[{index}]")
    else:
        yield place, value
