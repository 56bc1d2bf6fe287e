"""How much memory a computation may take, and where the rest goes."""

import os
import re
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tanspec import _checks

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_SHARE_OF_MACHINE = 0.8


@dataclass(frozen=True, kw_only=True)
class Resources:
    """Limits for one computation.

    `memory` is a budget in bytes, or a text such as "16 GB"; by default 80% of what the machine
    and its cgroup offer. Environments and Krylov bases that exceed it go to files in `scratch`, by
    default the system's temporary folder. With `store_basis=False`, Lanczos keeps three vectors
    and no basis: broadened spectra stay the same, but a pole may split into copies, and there are
    no error bars.
    """

    memory: float | str | None = None
    scratch: str | os.PathLike[str] | None = None
    store_basis: bool = True

    def __post_init__(self) -> None:
        _checks.boolean("store_basis", self.store_basis)
        if self.memory is not None:
            _parse_size(self.memory)
        if self.scratch is not None and not (
            isinstance(self.scratch, str | os.PathLike) and Path(self.scratch).is_dir()
        ):
            raise ValueError(
                f"scratch must be an existing folder, not {_checks.shown(self.scratch)}"
            )


def checked_resources(resources: object) -> Resources:
    if resources is None:
        return Resources()
    if not isinstance(resources, Resources):
        raise ValueError(
            f"resources must be such as Resources(memory='16 GB'), not {_checks.shown(resources)}"
        )
    return resources


class TooLargeError(ValueError):
    """A computation was refused because it cannot fit."""


class Budget:
    """Hands out memory until it runs out, then scratch space."""

    def __init__(self, resources: Resources) -> None:
        self.folder = os.fspath(resources.scratch or tempfile.gettempdir())
        self._total = (
            _SHARE_OF_MACHINE * machine_memory()
            if resources.memory is None
            else _parse_size(resources.memory)
        )
        self._used = 0.0
        self._spilled = 0.0

    def fits(self, size: float) -> bool:
        return self._used + size <= self._total

    def require(self, size: float, what: str, ways_out: str) -> None:
        """Take memory for something that cannot live in a file."""
        if not self.fits(size):
            raise TooLargeError(
                f"{what} needs about {shown_size(self._used + size)} of memory, but the budget is "
                f"{shown_size(self._total)}; {ways_out}, or raise it with Resources(memory=...)"
            )
        self._used += size

    def place(self, size: float, what: str, ways_out: str) -> str:
        """The scratch folder if `size` bytes must go there, else an empty text."""
        if self.fits(size):
            self._used += size
            return ""
        self._spilled += size
        if self._spilled > (free := shutil.disk_usage(self.folder).free):
            raise TooLargeError(
                f"{what} needs about {shown_size(size)}, which fits neither the memory budget of "
                f"{shown_size(self._total)} nor the {shown_size(free)} free in {self.folder}; "
                f"{ways_out}, or name a larger folder with Resources(scratch=...)"
            )
        return self.folder


def allocate(shape: tuple[int, int], dtype: DTypeLike, folder: str) -> NDArray[Any]:
    """An uninitialised array: in memory, or in a nameless file that vanishes with it."""
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    if not folder or not size:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile(dir=folder) as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)  # a full disk fails here, not as a signal
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))


def machine_memory() -> float:
    """The physical memory, or the tightest limit among this process's cgroups."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    for line in _read(Path("/proc/self/cgroup")).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            text = _read(Path(f"/sys/fs/cgroup/{controllers}/{folder}/{name}")).strip()
            limits += [float(text)] if text.isdigit() else []
    return min(limits)


def shown_size(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _parse_size(memory: object) -> float:
    if not isinstance(memory, str):
        return _checks.positive_real("memory", memory)
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt]?)(i?)b?\s*", memory.lower())
    if not match:
        raise ValueError(
            f"memory must be such as '16 GB' or '500 MiB', not {_checks.shown(memory)}"
        )
    base = 1024 if match[3] else 1000
    return _checks.positive_real("memory", float(match[1]) * base ** _UNITS[match[2]])
