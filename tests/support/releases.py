"""What a release saves and shows. `make record-release` writes it to tests/compatibility/VERSION.

The jobs are those in that folder's `jobs`, which starts as a copy of the previous release's.
"""

import json
import re
import shutil
import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import tanspec as ts
from support.jobs import tanspec
from support.manual import PAGES, blocks_of
from support.readings import readings
from support.samples import SAMPLES
from tanspec._runtime.checkpoints import FolderCheckpoint

RELEASES = Path(__file__).parents[1] / "compatibility"
NOT_RUN = re.compile(r"^(from|import) (triqs|dask_jobqueue)\b|^#SBATCH|^pip ", re.MULTILINE)


def saved_files(folder):
    """The finished files of one release."""
    return sorted([*folder.glob("*.h5"), *folder.glob("jobs/*.h5"), *folder.glob("samples/*.h5")])


@contextmanager
def counted_saves(stop_at=None):
    """Lists the pieces of work that are saved, and interrupts after the given number."""
    done, save = [], FolderCheckpoint.save

    def counting(checkpoint, key, record):
        save(checkpoint, key, record)
        done.append(key)
        if len(done) == stop_at:
            raise KeyboardInterrupt

    with mock.patch.object(FolderCheckpoint, "save", counting):
        yield done


def stopped_output(job):
    return job.with_name(f"{job.stem}-stopped.h5")


def _record_job(job):
    """Runs it whole, and again to near its end. Returns how often the whole run saved its work."""
    with counted_saves() as saves:
        assert tanspec("run", job, "--quiet") == 0
    with counted_saves(stop_at=len(saves) - 1):
        assert tanspec("run", job, "--quiet", "-o", stopped_output(job)) == 130
    return len(saves)


def _write_json(path, table):
    entries = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in table.items()]
    path.write_text("{\n" + ",\n".join(entries) + "\n}\n")


def code_of(pages):
    """The blocks that a reader would run or save, under the name of their page."""
    text = "# The code of the manual\n"
    for page in pages:
        kept = [
            block
            for block in blocks_of(page.read_text("utf-8"))
            if (block.title or block.language in ("python", "toml") or "tanspec " in block.code)
            and block.language not in ("text", "math", "julia")
            and not NOT_RUN.search(block.code)
        ]
        text += f"\n## {page.stem}\n" if kept else ""
        for block in kept:
            title = f' title="{block.title}"' if block.title else ""
            text += f"```{block.language}{title}\n{block.code}```\n"
    return text


def record(folder):
    if not folder.exists():
        shutil.copytree(sorted(RELEASES.glob("*/jobs"))[-1], folder / "jobs")
    for path in folder.glob("*/*.h5*"):
        (shutil.rmtree if path.is_dir() else Path.unlink)(path)
    for name in ("samples", "readings"):
        (folder / name).mkdir(exist_ok=True)
    (folder / "manual.txt").write_text(code_of(PAGES), "utf-8")
    for sample in SAMPLES:
        ts.save(folder / "samples" / f"{sample.__name__}.h5", sample())
    jobs = sorted(folder.glob("jobs/*.toml"))
    _write_json(folder / "jobs" / "saves.json", {job.stem: _record_job(job) for job in jobs})
    for path in saved_files(folder):
        _write_json(folder / "readings" / f"{path.stem}.json", readings(ts.load(path)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ts.PhysicsWarning)  # the samples are tiny on purpose
    record(RELEASES / ts.__version__)
