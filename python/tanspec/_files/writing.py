"""From a nested record to an HDF5 file.

Records become groups, arrays datasets, and numbers and texts attributes. None is left out.
"""

import io
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tanspec._files.atomic import replacing

Record = Mapping[str, Any]  # values are numbers, strings, arrays or further records

_CHUNK_BYTES = 1 << 20


def write_record(path: Path, record: Record, folder: Path | None = None) -> None:
    """Replace `path` atomically. The file grows in `folder`, on the same file system."""
    # Signal handlers run in the main thread only, so none can raise inside HDF5's callbacks.
    with replacing(path, folder) as partial, ThreadPoolExecutor(1) as thread:
        thread.submit(_write, partial, record).result()


class _Sink(io.FileIO):
    """Keeps write errors from HDF5, which cannot close a file after one and may crash at exit."""

    error: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error.with_traceback(None)
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


def _write(path: Path, record: Record) -> None:
    with _Sink(path, "x+") as sink:
        try:
            # From this version on, HDF5 guards its own structures with checksums.
            with h5py.File(sink, "w", libver=("v110", "v110")) as file:
                _fill(file, record)
        finally:
            if sink.error is not None:
                raise sink.error


def _fill(group: h5py.Group, record: Record) -> None:
    for name, value in record.items():
        if isinstance(value, Mapping):
            _fill(group.create_group(name), value)
        elif isinstance(value, np.ndarray):
            data = _encoded(value) if value.dtype.kind == "U" else value
            layout = {"chunks": _chunks(data), "fletcher32": True} if data.size else {}
            group.create_dataset(name, data=data, **layout)
        elif isinstance(value, str):
            group.attrs[name] = _encoded(np.array(value))
        elif value is not None:
            group.attrs[name] = value


def _encoded(texts: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """UTF-8 of fixed length: texts of variable length would lie outside the checksums."""
    data = np.asarray(np.char.encode(texts, "utf-8", "replace"), dtype=bytes)
    return data.astype(h5py.string_dtype("utf-8", max(data.dtype.itemsize, 1)))


def _chunks(data: np.ndarray[Any, Any]) -> tuple[int, ...]:
    room, shape = max(_CHUNK_BYTES // data.itemsize, 1), []
    for length in data.shape[::-1]:
        pieces = -(-length // room)
        shape.append(-(-length // pieces))
        room = max(room // shape[-1], 1)
    return tuple(shape[::-1])
