"""What long computations need of a place that keeps their progress."""

from collections.abc import Mapping
from typing import Any

Record = Mapping[str, Any]  # values are numbers, strings, arrays or further records


class Checkpoint:
    """Keeps nothing. Subclasses store records durably, each one whole or not at all."""

    def due(self) -> bool:
        """Whether a Lanczos run should save now. Sweeps save regardless."""
        return False

    @property
    def active(self) -> bool:
        """Whether records are kept at all, and so are worth making."""
        return False

    def save(self, key: str, record: Record) -> None:
        pass

    def load(self, key: str) -> Record | None:
        return None


class Prefixed(Checkpoint):
    """A share of a checkpoint, for one of several runs."""

    def __init__(self, whole: Checkpoint, prefix: str) -> None:
        self._whole, self._prefix = whole, prefix

    def due(self) -> bool:
        return self._whole.due()

    @property
    def active(self) -> bool:
        return self._whole.active

    def save(self, key: str, record: Record) -> None:
        self._whole.save(f"{self._prefix}-{key}", record)

    def load(self, key: str) -> Record | None:
        return self._whole.load(f"{self._prefix}-{key}")


NO_CHECKPOINT = Checkpoint()
