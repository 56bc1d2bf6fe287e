"""Places that keep the progress of long computations."""

import hashlib
import time
from pathlib import Path

from tanspec._runtime.hdf5 import Record, opened, write_record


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


class FolderCheckpoint(Checkpoint):
    """One file for each key. Due `interval` seconds after the last save."""

    def __init__(self, folder: Path, interval: float) -> None:
        self._folder, self._interval = folder, interval
        self._saved_at = time.monotonic()

    def due(self) -> bool:
        return time.monotonic() - self._saved_at >= self._interval

    @property
    def active(self) -> bool:
        return True

    def save(self, key: str, record: Record) -> None:
        self._folder.mkdir(exist_ok=True)
        write_record(self._folder / f"{key}.h5", record)
        self._saved_at = time.monotonic()

    def load(self, key: str) -> Record | None:
        if not (path := self._folder / f"{key}.h5").exists():
            return None
        try:
            with opened(path) as root:
                return root.record()
        except ValueError as error:
            raise ValueError(f"{error}; remove {self._folder} to do this part again") from None


NO_CHECKPOINT = Checkpoint()


def digest(*inputs: object) -> str:
    """A name for a piece of work, from all that it depends on, so it is never taken for another."""
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]
