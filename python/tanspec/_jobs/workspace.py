"""The folder beside a result that holds an unfinished run.

Each part is named by a fingerprint of all that it depends on, so it is never taken for another.
"""

import shutil
from pathlib import Path
from typing import Any

from tanspec._files.atomic import PARTIAL
from tanspec._storage.format import load_header, write_result
from tanspec._storage.result import Result

_JOB = "job.h5"


def folder_of(output: Path) -> Path:
    target = output.resolve()
    return target.with_name(target.name + ".checkpoint")


class Workspace:
    """For the holder of the result's lock only."""

    def __init__(self, output: Path) -> None:
        self.folder = folder_of(output)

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
