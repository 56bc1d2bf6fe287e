"""Checkpoints as a folder of HDF5 files, one for each key."""

import time
from pathlib import Path

from tanspec._checkpoint import Checkpoint, Record
from tanspec._storage.reading import opened
from tanspec._storage.writing import write_record


class FolderCheckpoint(Checkpoint):
    """Due whenever `interval` seconds of work have passed since the last save."""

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
