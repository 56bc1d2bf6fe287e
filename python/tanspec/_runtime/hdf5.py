"""Nested records in HDF5 files, which may be damaged, foreign or made to mislead.

Records become groups, arrays datasets, and numbers and texts attributes. None is left out.
"""

from __future__ import annotations

import io
import math
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.files import check_source, replacing
from tanspec._runtime.machine import machine_memory, shown_size

Record = Mapping[str, Any]  # values are numbers, strings, arrays or further records

_CHUNK_BYTES = 1 << 20

MAX_COMPRESSION = 100  # of all data against the file, which h5repack may have compressed
_SMALL_FILE = 1 << 20
_MAX_DEPTH = 12
_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
_KINDS = {int: "iu", float: "iuf", complex: "iufc", str: "S"}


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


@contextmanager
def opened(path: Path) -> Iterator[Node]:
    """The root group. Whatever is wrong with the file becomes a `ValueError` that names it."""
    check_source(path)
    path.open("rb").close()  # a lack of permission is no damage
    if not h5py.is_hdf5(path):
        raise ValueError(f"{path} is not an HDF5 file, so tanspec did not write it")
    allowance = [min(MAX_COMPRESSION * path.stat().st_size + _SMALL_FILE, machine_memory())]
    try:
        with _open(path) as file:
            yield Node(file, allowance)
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


class Node:
    """A group whose members are checked before they are read."""

    def __init__(self, group: h5py.Group, allowance: list[float], depth: int = 0) -> None:
        # `allowance` holds the bytes that may still be read, for all nodes of the file.
        self._group, self._allowance, self._depth = group, allowance, depth
        self.name = str(group.name)
        if depth > _MAX_DEPTH:
            raise ValueError(f"the groups at {self.name} are nested too deeply")

    def __contains__(self, name: str) -> bool:
        return name in self._group.attrs or self._group.id.links.exists(name.encode())

    def group(self, name: str) -> Node:
        return Node(self._member(name, h5py.Group), self._allowance, self._depth + 1)

    def numbered(self, name: str) -> list[Node]:
        """The groups name/0, name/1, ...; none if `name` is absent."""
        if name not in self:
            return []
        parent = self.group(name)
        return [parent.group(str(index)) for index in range(len(parent._group))]

    def array(self, name: str, kind: type, *shape: int | range | None) -> NDArray[Any]:
        """A dataset of int, float, complex (or real) or str. None allows any length of an axis."""
        dataset, where = self._member(name, h5py.Dataset), self._path(name)
        if dataset.dtype.kind not in _KINDS[kind]:
            raise ValueError(f"{where} must hold {kind.__name__} values, not {dataset.dtype}")
        allowed = [range(n, n + 1) if isinstance(n, int) else n for n in shape]
        if len(dataset.shape or ()) != len(shape) or any(
            lengths is not None and n not in lengths
            for n, lengths in zip(dataset.shape, allowed, strict=True)
        ):
            expected = ", ".join(map(_shown_length, shape))
            raise ValueError(f"{where} has the shape {dataset.shape}, but needs ({expected})")
        values = self._read(dataset)
        if kind is str:
            return np.array([text.decode(errors="replace") for text in values.ravel()], dtype=str)
        is_real = kind is complex and values.dtype.kind != "c"
        return values.astype(float if is_real else kind, copy=False)

    def finite(self, name: str, kind: type, *shape: int | range | None) -> NDArray[Any]:
        return _checks.finite_array(self._path(name), self.array(name, kind, *shape))

    def integer(self, name: str, minimum: int = 0, maximum: int = 2**63 - 1) -> int:
        return _checks.integer(self._path(name), self.value(name), minimum, maximum)

    def real(self, name: str) -> float:
        return _checks.finite_real(self._path(name), self.value(name))

    def flag(self, name: str) -> bool:
        return _checks.boolean(self._path(name), self.value(name))

    def text(self, name: str) -> str:
        if not isinstance(value := self.value(name), str):
            raise ValueError(f"{self._path(name)} must be a text, not {_checks.shown(value)}")
        return value

    def value(self, name: str) -> Any:
        """An attribute, as a plain number or text."""
        if name not in self._group.attrs:
            raise ValueError(f"the attribute {self._path(name)} is missing")
        attribute = self._group.attrs.get_id(name)
        if attribute.shape != () or not _is_plain(attribute.dtype):
            raise ValueError(f"the attribute {self._path(name)} must be one number or text")
        value = self._group.attrs[name]
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        return value.item() if isinstance(value, np.generic) else value

    def values(self) -> dict[str, Any]:
        return {name: self.value(name) for name in self._group.attrs}

    def record(self) -> dict[str, Any]:
        """Everything below this group, as `write_record` takes it."""
        record = self.values()
        for name in self._group:
            member = self._member(name, h5py.HLObject)
            is_array = isinstance(member, h5py.Dataset)
            record[name] = self._read(member) if is_array else self.group(name).record()
        return record

    def _member(self, name: str, kind: type) -> Any:
        links, where = self._group.id.links, self._path(name)
        if not links.exists(name.encode()):
            raise ValueError(f"{where} is missing")
        if links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
            raise ValueError(f"{where} is a link, and links are not followed")
        member = self._group[name]
        if not issubclass(type(member), kind):
            raise ValueError(f"{where} must be a {kind.__name__.lower()}")
        if h5py.h5o.get_info(member.id).rc > 1:
            raise ValueError(f"{where} is a link, and links are not followed")
        # Even asking for the shape of a virtual dataset may open its sources.
        if isinstance(member, h5py.Dataset) and (member.is_virtual or member.external):
            raise ValueError(f"{where} keeps its data in other files, which are not read")
        return member

    def _read(self, dataset: h5py.Dataset) -> NDArray[Any]:
        creation = dataset.id.get_create_plist()
        filters = {creation.get_filter(index)[0] for index in range(creation.get_nfilters())}
        if dataset.shape is None or dataset.dtype.kind not in "biufcS" or filters - _FILTERS:
            raise ValueError(f"{dataset.name} has a type or a compression that is not supported")
        shapes = dataset.shape, dataset.chunks or ()
        size = dataset.dtype.itemsize * max(map(math.prod, shapes))
        self._allowance[0] -= size
        if self._allowance[0] < 0:
            raise ValueError(
                f"{dataset.name} claims {shown_size(size)}, "
                "which is more than the file holds or than fits in memory"
            )
        if dataset.size and not dataset.id.get_storage_size():
            raise ValueError(f"{dataset.name} was declared but never written")
        return np.asarray(dataset[()])

    def _path(self, name: str) -> str:
        return f"{self.name.rstrip('/')}/{name}"


def _is_plain(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc" or h5py.check_string_dtype(dtype) is not None


def _shown_length(length: int | range | None) -> str:
    if isinstance(length, range):
        return f"{length.start} to {length.stop - 1}"
    return "any" if length is None else str(length)
