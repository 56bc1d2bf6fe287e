"""The folder that holds an unfinished run, and whether a job is the one that began it.

Each part is named by a fingerprint of all that it depends on, so it is never taken for another.
"""

import hashlib
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tanspec._jobs.file import ImpurityJob, Job
from tanspec._runtime import checks as _checks
from tanspec._runtime.files import PARTIAL
from tanspec._storage.format import load_header, write_result
from tanspec._storage.result import Result

# These keys say how a job is run or where its numbers are, but do not change its result.
_INCIDENTAL = {
    *("memory", "scratch", "threads", "checkpoint_seconds"),
    *("table", "column", "columns", "decimal", "file"),
}

_JOB = "job.h5"


def fingerprint(*settings: object) -> str:
    """Equal for settings that give the same result."""
    return hashlib.sha256(json.dumps(sorted(_leaves(list(settings)))).encode()).hexdigest()[:16]


def difference(saved: dict[str, Any], job: Job | ImpurityJob) -> str | None:
    """The first setting in which `job` means something else than the `saved` one."""
    before, after = dict(_leaves(job.file.completed(saved))), dict(_leaves(job.settings))
    for key in before | after:
        if before.get(key) != after.get(key):
            was, now = (_checks.shown(s[key]) if key in s else "not set" for s in (before, after))
            return f"{key[1:]} was {was} and is now {now}"
    return None


def spelled_as(saved: dict[str, Any], job: Job | ImpurityJob) -> dict[str, Any]:
    """The job's settings. Unchanged sections stay as they were `saved`, and so do their names."""

    def kept(record: Any, meant: Any, asked: Any) -> Any:
        if isinstance(record, list) and isinstance(asked, list):
            return [*map(kept, record, meant, asked), *asked[len(record) :]]
        return record if dict(_leaves(meant)) == dict(_leaves(asked)) else asked

    meant = job.file.completed(saved)
    return {key: kept(saved.get(key), meant.get(key), asked) for key, asked in job.settings.items()}


def _leaves(value: object, place: str = "") -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for key in (key for key in value if key not in _INCIDENTAL):
            yield from _leaves(value[key], f"{place}.{key}")
    elif isinstance(value, list):
        for index, entry in enumerate(value):
            yield from _leaves(entry, f"{place}[{index}]")
    else:
        yield place, value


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
