"""Prints each figure as soon as it is known."""

import os
import platform
import re
from collections import Counter
from importlib import metadata
from pathlib import Path

from suite.runner import Bench, Figures


class Report:
    def __init__(self) -> None:
        self.verdicts: Counter[str] = Counter()

    def header(self, bench: Bench) -> None:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        names = ("tanspec", "numpy", "scipy", "scipy-openblas32")
        versions = [f"{name} {_version(name)}" for name in names]
        versions += [f"{peer} {version}" for peer, (_, version) in bench.peers.items()]
        _say(f"{_processor()}, {cores} cores, {size(memory)}; threads: {bench.threads}")
        _say(f"{platform.system()}, Python {platform.python_version()}, {', '.join(versions)}")
        if bench.tiny:
            _say("Toy sizes: the figures below say nothing about speed.")

    def title(self, text: str) -> None:
        _say(f"\n{text}")

    def note(self, label: str, text: str) -> None:
        _say(f"  {label:<28}{text}")

    def has_peer(self, bench: Bench, peer: str) -> bool:
        if peer not in bench.peers:
            self.note("skipped", f"no {peer}; install tanspec[bench] or give --peer-python")
        return peer in bench.peers

    def at_least(
        self, label: str, value: float, target: float, form: str, lower_bound: bool = False
    ) -> None:
        """`form` holds a format field, then what the figure means."""
        verdict = "met" if value >= target else "undecided" if lower_bound else "MISSED"
        figure = ("over " if lower_bound else "") + form.format(value)
        self.verdict(label, figure, ">= " + form.split()[0].format(target), verdict)

    def at_most(self, label: str, value: float, target: float, form: str) -> None:
        verdict = "met" if value <= target else "MISSED"
        self.verdict(label, form.format(value), "<= " + form.split()[0].format(target), verdict)

    def verdict(self, label: str, figure: str, target: str, verdict: str) -> None:
        self.verdicts[verdict] += 1
        self.note(label, f"{figure:<48} target {target:<11} {verdict}")

    def summary(self) -> None:
        counts = [f"{count} {verdict.lower()}" for verdict, count in self.verdicts.items()]
        _say(f"\ntargets: {', '.join(counts) or 'none measured'}")


def size(count: float) -> str:
    return f"{count / 1e9:.2f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def cost(figures: Figures, key: str = "seconds") -> str:
    return f"{figures[key]:.4g} s, peak {size(figures['peak'])}"


def _say(line: str) -> None:
    print(line, flush=True)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "(no version)"


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()
