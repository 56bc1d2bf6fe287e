"""Tasks for executors. Spawned workers can import this module, but not a test."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import tanspec as ts
from tanspec._runtime.executors import Runnable
from tanspec._runtime.native import core
from tanspec._runtime.resources import Budget, allocate


def thread_count():
    return core.thread_count()


@dataclass
class Probe(Runnable):
    def run(self, state):
        state.visits = getattr(state, "visits", 0) + 1
        return os.getpid(), state.visits, core.thread_count()


@dataclass
class Lowering(Runnable):
    """Kills its process the first time, if it has a `marker`."""

    k: float
    marker: Path | None = None

    def run(self, state):
        if self.marker and not self.marker.exists():
            self.marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return ts.spectrum(state, "Sm", k=self.k, steps=8)


@dataclass
class Mortal(Runnable):
    """Its worker is ended `deaths` times, as by wall time. It saves before each if `saves`."""

    folder: Path
    deaths: int
    saves: bool

    def run(self, state):
        if (count := len(list(self.folder.iterdir()))) < self.deaths:
            (self.folder / str(count)).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return count

    def progress(self):
        return self.saves and len(list(self.folder.iterdir()))


@dataclass
class Spilling(Runnable):
    """Fills a scratch file of so many bytes, and holds it for a while."""

    size: int

    def run(self, state):
        budget = Budget(ts.Resources())
        array = allocate((1, self.size // 8), float, budget.place(self.size, "it", ""))
        array[:] = 1
        time.sleep(0.5)
        return budget.total
