"""Nested records in HDF5 files, which may be damaged, foreign or made to mislead.

Records become groups, arrays datasets, and numbers and texts attributes. None is left out.
A `Shared` array is one dataset with a hard link in each of its places.
"""

from __future__ import annotations

import io
import math
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tanspec._runtime.files import check_source, replacing
from tanspec._runtime.machine import machine_memory, shown_size

Record = Mapping[str, Any]  # values are numbers, strings, arrays or further records

_CHUNK_BYTES = 1 << 20  # of a piece with its own checksum, which fits in the cache of HDF5
MAX_COMPRESSION = 100  # of all data against the file, which h5repack may have compressed
_SMALL_FILE = 1 << 20  # bytes that any file may hold, however small it is
_MAX_DEPTH = 12  # of groups; about twice what tanspec writes
_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}


@dataclass(frozen=True, eq=False)
class Shared:
    """An array that may stand in several places."""

    array: NDArray[Any]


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
                _fill(file, record, {})
        finally:
            if sink.error is not None:
                raise sink.error


def _fill(group: h5py.Group, record: Record, shared: dict[int, str]) -> None:
    """`shared` finds the datasets so far, by the identity of their arrays."""
    for name, value in record.items():
        if isinstance(value, Mapping):
            _fill(group.create_group(name), value, shared)
        elif isinstance(value, Shared) and id(value.array) in shared:
            group.id.links.create_hard(name.encode(), group.id, shared[id(value.array)].encode())
        elif isinstance(value, Shared):
            _fill(group, {name: value.array}, shared)
            shared[id(value.array)] = f"{group.name}/{name}"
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


@contextmanager
def opened(path: Path) -> Iterator[Node]:
    """The root group. Whatever is wrong with the file becomes a `ValueError` that names it."""
    check_source(path)
    path.open("rb").close()  # a lack of permission is no damage
    if not h5py.is_hdf5(path):
        raise ValueError(f"{path} is not an HDF5 file, so tanspec did not write it")
    allowance = min(MAX_COMPRESSION * path.stat().st_size + _SMALL_FILE, machine_memory())
    try:
        with _open(path) as file:
            yield Node(file, _Reading(allowance, {}))
    except ValueError as error:
        raise ValueError(f"cannot load {path}: {error}") from None
    except (OSError, RuntimeError, KeyError, TypeError, OverflowError) as error:
        raise ValueError(f"cannot load {path}: it is truncated or damaged ({error})") from None


def _open(path: Path) -> h5py.File:
    # Files are replaced and never changed, so readers need no lock. But within one process, HDF5
    # wants the same choice as from those who have the file open already.
    for locking in (False, None, True):
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if "already open for write" in str(error):
                raise ValueError(
                    "another program has it open for writing, or ended without closing it; "
                    "close it there, or run `h5clear -s` on it"
                ) from None
            if locking or "locking" not in str(error):
                raise
    raise AssertionError


@dataclass
class _Reading:
    """What all nodes of a file have in common."""

    allowance: float  # the bytes that may still be read
    shared: dict[int, Shared]  # by address


class Node(Mapping[str, Any]):
    """A group as a record. Each member is checked and read when it is asked for."""

    def __init__(self, group: h5py.Group, reading: _Reading, place: str = "") -> None:
        self._group, self._reading, self._place = group, reading, place
        self._attributes, self._members = dict.fromkeys(group.attrs), dict.fromkeys(group)
        if place.count("/") > _MAX_DEPTH:
            raise ValueError(f"the groups at {place} are nested too deeply")

    def __contains__(self, name: object) -> bool:
        return name in self._attributes or name in self._members

    def __iter__(self) -> Iterator[str]:
        return iter([*self._attributes, *self._members])

    def __len__(self) -> int:
        return len(self._attributes) + len(self._members)

    def __getitem__(self, name: str) -> Any:
        links, place = self._group.id.links, f"{self._place}/{name}"
        if name in self._attributes:
            return self._attribute(name, place)
        if name not in self._members:
            raise KeyError(place)
        if links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
            raise ValueError(f"{place} is a link, and links are not followed")
        member = self._group[name]
        info = h5py.h5o.get_info(member.id)
        if isinstance(member, h5py.Group) and info.rc == 1:
            return Node(member, self._reading, place)
        if not isinstance(member, h5py.Dataset):
            raise ValueError(f"{place} is a link or a type, and these are not followed")
        if info.rc == 1:
            return self._dataset(member, place)
        if info.addr not in (shared := self._reading.shared):
            shared[info.addr] = Shared(self._dataset(member, place))
        return shared[info.addr]

    def record(self) -> dict[str, Any]:
        """Everything below this group, which then outlives the file."""
        return {
            name: each.record() if isinstance(each, Node) else each for name, each in self.items()
        }

    def attribute_of(self, member: str, name: str) -> Any:
        """That of a dataset, which has been read before."""
        return self._attribute(name, f"{self._place}/{member}/{name}", member)

    def _attribute(self, name: str, place: str, owner: str = ".") -> Any:
        attribute = h5py.h5a.open(self._group.id, name.encode(), obj_name=owner.encode())
        dtype = attribute.dtype
        is_plain = dtype.kind in "biufc" or h5py.check_string_dtype(dtype)
        if attribute.shape != () or not is_plain:
            raise ValueError(f"the attribute {place} must be one number or text")
        attribute.read(buffer := np.zeros((), dtype))
        value = buffer.item()
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    def _dataset(self, dataset: h5py.Dataset, place: str) -> NDArray[Any]:
        # Even asking for the shape of a virtual dataset may open its sources.
        if dataset.is_virtual or dataset.external:
            raise ValueError(f"{place} keeps its data in other files, which are not read")
        creation = dataset.id.get_create_plist()
        filters = {creation.get_filter(index)[0] for index in range(creation.get_nfilters())}
        if dataset.shape is None or dataset.dtype.kind not in "biufcS" or filters - _FILTERS:
            raise ValueError(f"{place} has a type or a compression that is not supported")
        shapes = dataset.shape, dataset.chunks or ()
        size = dataset.dtype.itemsize * max(map(math.prod, shapes))
        self._reading.allowance -= size
        if self._reading.allowance < 0:
            raise ValueError(
                f"{place} claims {shown_size(size)}, "
                "which is more than the file holds or than fits in memory"
            )
        if dataset.size and not dataset.id.get_storage_size():
            raise ValueError(f"{place} was declared but never written")
        return np.asarray(dataset[()])
