"""The results of applications, which register themselves."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from tanspec._runtime.hdf5 import Node, Record

WRITERS: dict[type, Callable[[Any], Record]] = {}
_READERS: dict[str, Callable[[Node], Any]] = {}


def register(
    cls: type, kinds: tuple[str, ...], write: Callable[[Any], Record], read: Callable[[Node], Any]
) -> None:
    WRITERS[cls] = write
    _READERS.update(dict.fromkeys(kinds, read))


def solution_record(item: object) -> Record:
    return next(write for cls, write in WRITERS.items() if isinstance(item, cls))(item)


def read_solution(node: Node) -> Any:
    if (kind := node.text("kind")) not in _READERS:
        raise ValueError(f"{node.name} has the unknown kind {kind!r}")
    return _READERS[kind](node)


def public_fields(item: Any) -> dict[str, Any]:
    return {f.name: getattr(item, f.name) for f in fields(item) if not f.name.startswith("_")}
