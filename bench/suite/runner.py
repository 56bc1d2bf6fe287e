"""Runs each measurement once, in a fresh process, and keeps the ground states."""

import argparse
import hashlib
import json
import os
import signal
import subprocess
import sys
import tempfile
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

from suite.workloads import WORKLOADS, Workload, smaller

Figures = dict[str, Any]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_PACKAGES = {"block2": "block2", "tenpy": "physics-tenpy"}
_VERSION = "import importlib.metadata as m, sys; print(m.version(sys.argv[1]))"


class MeasurementError(RuntimeError):
    pass


class Bench:
    def __init__(self, options: argparse.Namespace, cache: Path) -> None:
        self.options, self.threads, self.tiny = options, options.threads, options.tiny
        self._cache = cache.absolute()
        self._cache.mkdir(parents=True, exist_ok=True)
        self._known: dict[str, Figures] = {}

    @cached_property
    def peers(self) -> dict[str, tuple[str, str]]:
        """The interpreter and the version of each peer that is installed."""
        given, found = self.options.peer_python, {}
        for python in [sys.executable, *([os.path.abspath(given)] if given else [])]:
            for peer, package in _PACKAGES.items():
                asked = subprocess.run([python, "-c", _VERSION, package], capture_output=True)
                if asked.returncode == 0:
                    found[peer] = python, asked.stdout.decode().strip()
        return found

    def workloads(self, *defaults: str) -> list[Workload]:
        return list(dict.fromkeys(map(self.sized, self.options.workload or defaults)))

    def sized(self, name: str) -> Workload:
        return WORKLOADS[name].shrunk() if self.tiny else WORKLOADS[name]

    def measure(
        self,
        program: str,
        task: str,
        workload: Workload,
        threads: int = 0,
        *,
        is_reference: bool = False,
        **keywords: Any,
    ) -> Figures:
        """The figures of `task` in measure_<program>.py, with its `peak` and `idle` memory.

        After a `limit` of CPU seconds, the only figures are these `seconds` and `capped`. The
        cache keeps a reference for all later runs.
        """
        peer = program.partition("_")[0]
        threads = threads or self.threads
        request = [program, task, json.dumps({"workload": asdict(workload)} | keywords)]
        python, version = self.peers.get(peer, (sys.executable, ""))
        key = hashlib.sha256(repr((request, threads, version)).encode()).hexdigest()[:16]
        if key not in self._known:
            saved = self._cache / f"{program}-{workload.label}-{key}.json"
            if (is_reference or self.options.reuse_peers) and saved.exists():
                self._known[key] = json.loads(saved.read_text())
            else:
                self._known[key] = _run(python, request, threads)
                if is_reference or peer in self.peers:
                    saved.write_text(json.dumps(self._known[key]))
        return self._known[key]

    def on_state(self, task: str, workload: Workload, **keywords: Any) -> Figures:
        """A measurement of tanspec on the cached state of `workload`."""
        return self.measure("tanspec", task, workload, state=self.state(workload), **keywords)

    def state(self, workload: Workload) -> str:
        """The file of a state: a converged one if there is one, else the cheapest that serves."""
        converged, grown = self._file(workload), self._file(workload, "-grown")
        if converged.exists():
            return str(converged)
        if not workload.grown_from:
            self.ground_state(workload)
            return str(converged)
        if not grown.exists():
            self.grow(workload)
        return str(grown)

    def ground_state(self, workload: Workload, suffix: str = "") -> Figures:
        """Time a search with all its checks, and keep its state. A suffix makes it a new one."""
        save = str(self._file(workload, suffix))
        return self.measure("tanspec", "ground_state", workload, save=save)

    def grow(self, workload: Workload) -> Figures:
        start, save = self.state(smaller(workload)), str(self._file(workload, "-grown"))
        return self.measure("tanspec", "ground_state", workload, save=save, start=start)

    def _file(self, workload: Workload, suffix: str = "") -> Path:
        return self._cache / f"{workload.label}{suffix}.pickle"


def _run(python: str, request: list[str], threads: int) -> Figures:
    program, task, arguments = request
    search_path = [str(Path(__file__).absolute().parents[1]), os.environ.get("PYTHONPATH")]
    environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads))
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, search_path))
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "result.json")
        command = [python, "-m", "suite.worker", program, task, str(result)]
        done = subprocess.run(
            command, input=arguments, env=environment, capture_output=True, text=True
        )
        if done.returncode == -signal.SIGPROF:
            return {"seconds": json.loads(arguments)["limit"], "capped": True}
        if done.returncode:
            output = (done.stdout + done.stderr)[-2000:]
            raise MeasurementError(f"{' '.join(request)[:300]}: status {done.returncode}\n{output}")
        return json.loads(result.read_text())
