"""How much memory a computation may take, and where the rest goes."""

import copy
import math
import os
import platform
import re
import shutil
import tempfile
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checkpoints import NO_CHECKPOINT, Checkpoint, FolderCheckpoint
from tanspec._runtime.files import check_writable, checked_path
from tanspec._runtime.machine import (
    free_address_space,
    machine_memory,
    process_memory,
    release_free_memory,
    shown_size,
)

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_SHARE_OF_MACHINE = 0.8  # the rest is for the interpreter, and for what the estimates miss
_MARGIN = 1.05  # for the small arrays that nobody counts

# What a scheduler grants the task that runs in this thread.
worker_memory: ContextVar[float] = ContextVar("worker_memory", default=math.inf)


@dataclass(frozen=True, kw_only=True)
class Resources:
    """What a computation may use. None of it changes the physics.

    `memory` is a budget in bytes, or a text such as "16 GB"; by default 80% of what the machine
    and its cgroup offer, and never more than `ulimit` allows. Environments, sources and Krylov
    bases that exceed it go to files in `scratch`, by default the system's temporary folder.
    Variables in it, such as "$TMPDIR", are expanded by each worker when it needs the folder.

    With `store_basis=False`, Lanczos keeps three vectors and no basis. Broadened spectra stay the
    same, but a pole may split into copies, and `errors` repeat the run.

    `checkpoint` names a folder in which DMRG saves after each sweep, and Lanczos every
    `checkpoint_seconds`. The same call then goes on from there, or finds its result. Different
    calls can share the folder. It stays until you remove it.

    >>> limits = ts.Resources(memory="1 GB", checkpoint="progress")
    >>> state = ts.ground_state(ts.models.heisenberg(ts.Chain(4)), resources=limits)
    >>> round(state.energy, 4)
    -1.616
    """

    memory: float | str | None = None
    scratch: str | os.PathLike[str] | None = None
    store_basis: bool = True
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_seconds: float = 60.0

    def __post_init__(self) -> None:
        _checks.boolean("store_basis", self.store_basis)
        _checks.non_negative_real("checkpoint_seconds", self.checkpoint_seconds)
        if self.memory is not None:
            _parse_size(self.memory)
        if self.scratch is not None and "$" not in str(checked_path(self.scratch, "scratch")):
            scratch_folder(self)
        if self.checkpoint is not None:
            checked_path(self.checkpoint, "checkpoint")


def changed(resources: Resources, **fields: object) -> Resources:
    """`dataclasses.replace` without the checks, which may not hold on this machine."""
    twin = copy.copy(resources)
    vars(twin).update(fields)
    return twin


def scratch_folder(resources: Resources) -> str:
    """The folder as this machine understands its name."""
    if resources.scratch is None:
        return tempfile.gettempdir()
    folder = os.path.expanduser(os.path.expandvars(os.fsdecode(resources.scratch)))
    if not os.path.isdir(folder):
        cause = "a variable in it is not set" if "$" in folder else "it does not exist"
        raise ValueError(
            f"scratch must be an existing folder, but for {folder!r} {cause} on "
            f"{platform.node()}; create it there, or name another"
        )
    return folder


def checkpoint_in(resources: Resources, name: str) -> Checkpoint:
    """The place for the progress of one piece of work."""
    if resources.checkpoint is None:
        return NO_CHECKPOINT
    return FolderCheckpoint(Path(resources.checkpoint) / name, resources.checkpoint_seconds)


def checked_resources(resources: object) -> Resources:
    if resources is None:
        return Resources()
    if not isinstance(resources, Resources):
        raise ValueError(
            f"resources must be such as Resources(memory='16 GB'), not {_checks.shown(resources)}"
        )
    if resources.checkpoint is None:
        return resources
    # Workers may have another working folder.
    folder = checked_path(resources.checkpoint).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"checkpoint must be a folder, but {folder}: {error.strerror}") from None
    return changed(resources, checkpoint=folder)


class TooLargeError(ValueError):
    """A computation was refused because it cannot fit."""


class Budget:
    """Hands out memory until it runs out, then scratch space."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        wanted = (
            _SHARE_OF_MACHINE * min(machine_memory(), worker_memory.get())
            if resources.memory is None
            else _parse_size(resources.memory)
        )
        self.total = min(wanted, _SHARE_OF_MACHINE * process_memory())
        self._set_by = "Resources(memory=...)" if self.total == wanted else "`ulimit -v` or `-d`"
        self._used = 0.0
        self._spilled = 0.0

    def fits(self, size: float) -> bool:
        return _MARGIN * (self._used + size) <= self.total

    def require(self, size: float, what: str, ways_out: str) -> None:
        """Take memory for something that cannot live in a file."""
        if not self.fits(size):
            needed = _MARGIN * (self._used + size)
            raise TooLargeError(
                f"{what} needs about {shown_size(needed)} of memory, but the budget is "
                f"{shown_size(self.total)}; {ways_out}, or raise it with {self._set_by}"
            )
        self._take(size)

    def place(self, size: float, what: str, ways_out: str) -> str:
        """The scratch folder if `size` bytes must go there, else an empty text."""
        if self.fits(size):
            self._take(size)
            return ""
        if size > (free := _SHARE_OF_MACHINE * free_address_space()):
            raise TooLargeError(
                f"{what} needs about {shown_size(size)}, but `ulimit -v` leaves {shown_size(free)} "
                f"and counts scratch files too; {ways_out}, or raise that limit"
            )
        self._spilled += size
        folder = scratch_folder(self._resources)
        check_writable(Path(folder))
        if self._spilled > (free := shutil.disk_usage(folder).free):
            raise TooLargeError(
                f"{what} needs about {shown_size(size)}, which fits neither the memory budget of "
                f"{shown_size(self.total)} nor the {shown_size(free)} free in {folder}; "
                f"{ways_out}, or name a larger folder with Resources(scratch=...)"
            )
        return folder

    def _take(self, size: float) -> None:
        self._used += size
        if self._used > self.total / 2:
            release_free_memory()


def allocate(shape: tuple[int, int], dtype: DTypeLike, folder: str) -> NDArray[Any]:
    """An uninitialised array: in memory, or in a nameless file that vanishes with it."""
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    if not folder or not size:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile(dir=folder) as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)  # a full disk fails here, not as a signal
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))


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
