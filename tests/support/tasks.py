"""Tasks for executors. Spawned workers can import this module, but not a test."""

import os
import signal
from dataclasses import dataclass
from pathlib import Path

import tanspec as ts
from tanspec._native import core


@dataclass
class Probe:
    def run(self, state):
        state._cache["visits"] = state._cache.get("visits", 0) + 1
        return os.getpid(), state._cache["visits"], core.thread_count()


@dataclass
class Lowering:
    """Kills its process the first time, if it has a `marker`."""

    k: float
    marker: Path | None = None

    def run(self, state):
        if self.marker and not self.marker.exists():
            self.marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return ts.spectrum(state, "Sm", k=self.k, steps=8)
