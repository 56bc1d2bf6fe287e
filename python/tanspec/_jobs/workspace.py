"""The folder beside a result that holds an unfinished run.

Each part is named by a fingerprint of all that it depends on, so it is never taken for another.
"""

import shutil
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tanspec._dynamics.tasks import Task
from tanspec._ground_state.state import GroundState
from tanspec._storage.checkpoints import FolderCheckpoint
from tanspec._storage.files import PARTIAL, InUseError, locked
from tanspec._storage.format import load, load_header, write_result
from tanspec._storage.result import Result
from tanspec._warnings import warn

_JOB = "job.h5"


def folder_of(output: Path) -> Path:
    target = output.resolve()
    return target.with_name(target.name + ".checkpoint")


class Workspace:
    """For the holder of the result's lock only."""

    def __init__(self, output: Path, interval: float) -> None:
        self.folder, self.interval = folder_of(output), interval

    def settings(self) -> dict[str, Any] | None:
        """Those of the job that was started here, if any."""
        if (self.folder / _JOB).exists():
            return load_header(self.folder / _JOB).settings
        return None

    def begin(self, settings: dict[str, Any]) -> None:
        self._check_is_ours()
        self.folder.mkdir(exist_ok=True)
        for partial in self.folder.rglob(f"*{PARTIAL}"):
            partial.unlink(missing_ok=True)
        write_result(self.folder / _JOB, Result(settings=settings))

    def checkpoint(self, name: str) -> FolderCheckpoint:
        return FolderCheckpoint(self.folder / name, self.interval)

    def finished(self, name: str) -> Result | None:
        if not (path := self.folder / f"{name}.h5").exists():
            return None
        try:
            return load(path)
        except ValueError as error:
            raise ValueError(f"{error}; remove it to do this part again") from None

    def finish(self, name: str, result: Result) -> None:
        write_result(self.folder / f"{name}.h5", result)
        shutil.rmtree(self.folder / name, ignore_errors=True)

    def remove(self) -> None:
        """The job's file goes last, since it marks the folder as one that may be removed."""
        if not self.folder.exists():
            return
        self._check_is_ours()
        for path in self.folder.iterdir():
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            elif path.name != _JOB:
                path.unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)

    def _check_is_ours(self) -> None:
        if not self.folder.exists() or (self.folder / _JOB).exists():
            return
        if self.folder.is_file() or any(path.suffix != PARTIAL for path in self.folder.iterdir()):
            raise ValueError(f"{self.folder} is in the way of the checkpoints; move it")


@dataclass(frozen=True)
class Resumable:
    """A task that keeps its checkpoints in `folder`, on whichever worker runs it."""

    task: Task
    folder: Path
    interval: float

    def run(self, state: GroundState) -> Any:
        if not self.folder.parent.is_dir():
            warn(
                f"a worker cannot see {self.folder.parent}, so its task is saved only when it is "
                "done; put the result on a file system that the workers share"
            )
            return self.task.run(state)
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(self.folder))
            except InUseError:  # by a worker that was given up for lost, but still runs
                return self.task.run(state)
            return self.task.run(state, FolderCheckpoint(self.folder, self.interval))
