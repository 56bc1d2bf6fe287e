"""The rows of whole jobs: from a Hamiltonian to a spectrum that is right to 1%, on one thread.

tanspec counts with its defaults. Each peer tries several settings, and the fastest that meets the
tolerance counts.
"""

from dataclasses import dataclass, replace

import numpy as np

from suite.chains import errors_of
from suite.curves import TOLERANCE
from suite.report import Report, cost
from suite.rows_infinite import compare, outcome
from suite.runner import Bench, Figures
from suite.workloads import Workload


@dataclass(frozen=True)
class Job:
    workload: Workload
    tanspec: list[tuple[int, int, int]]  # bond_dim, expand, steps
    tenpy: list[tuple[int, str, float]]  # chi, method, time step
    block2: list[tuple[int, str, float]]  # multiplets, method, time step


# With a step of 0.25, block2 is off by 5% on Hubbard models even where nothing is truncated.
JOBS = [
    Job(
        Workload("heisenberg", 64, 16),
        [(12, 12, 20), (16, 16, 20), (16, 24, 24)],
        [(32, "tebd", 0.5), (48, "tebd", 0.5)],
        [(16, "tdvp", 1.0), (24, "tdvp", 1.0)],
    ),
    Job(
        Workload("hubbard", 16, 32, holes=2),
        [(24, 24, 24), (32, 32, 30)],
        [(64, "tebd", 0.25), (96, "tebd", 0.25)],
        [(32, "tdvp", 0.125), (48, "tdvp", 0.125)],
    ),
    Job(
        Workload("hubbard", 4, 128, width=3),
        [(96, 0, 45), (128, 0, 40), (192, 0, 50)],
        [(200, "tdvp", 0.25), (300, "tdvp", 0.25), (400, "tdvp", 0.25)],
        [(100, "tdvp", 0.125), (140, "tdvp", 0.125), (200, "tdvp", 0.125)],
    ),
]
# With the (chi, time step) that TeNPy tries. The last one is its reference.
_MAPS = {
    Workload("heisenberg", 48, 0): [(32, 1.0), (48, 1.0), (64, 1.0), (96, 0.5)],
    Workload("doped", 32, 0, holes=4): [(64, 0.4), (96, 0.4), (128, 0.4), (200, 0.25)],
}
_JUDGED = 4  # momenta of a map of tanspec
_TARGET, _OVER_HINDSIGHT = 20, 1.5


def whole_jobs(bench: Bench, report: Report) -> None:
    """a spectrum to 1% of its peak, against time evolution in TeNPy and block2, in CPU seconds"""
    for job in JOBS:
        workload = job.workload.shrunk() if bench.tiny else job.workload
        # The peers confirm this curve by converging to it.
        tight = {"tolerance": TOLERANCE / 30, "is_reference": True}
        exact = bench.measure("tanspec", "on_request", workload, 1, **tight)["curve"]
        ours = bench.measure("tanspec", "on_request", workload, 1, tolerance=TOLERANCE, exact=exact)
        report.note(workload.label, f"tanspec by default: {outcome(ours)}")
        if fixed := [
            r for r in _tried(bench, report, "tanspec", job, workload, exact) if _is_right(r)
        ]:
            ratio = ours["seconds"] / min(run["seconds"] for run in fixed)
            report.at_most("", ratio, _OVER_HINDSIGHT, "{:.1f}x the best fixed run")
        for peer in ("tenpy", "block2"):
            if report.has_peer(bench, peer):
                rivals = _tried(bench, report, peer, job, workload, exact)
                compare(report, ours, rivals, peer, _TARGET)


def maps(bench: Bench, report: Report) -> None:
    """all momenta of an open chain, against one evolution in TeNPy of a source in the middle"""
    for whole, settings in _MAPS.items():
        workload = replace(whole.shrunk(), length=8) if bench.tiny else whole
        momenta = np.linspace(0, np.pi, workload.length // 2 + 1)
        rows = np.linspace(1, len(momenta) - 1, _JUDGED).round().astype(int).tolist()
        # The two programs' sources differ near the ends, so each has its own reference.
        tight = {
            "momenta": momenta[rows].tolist(),
            "tolerance": TOLERANCE / 5,
            "is_reference": True,
        }
        exact = bench.measure("tanspec_maps", "finite_map", workload, 1, **tight)["curves"]
        ours = bench.measure("tanspec_maps", "finite_map", workload, 1, momenta=momenta.tolist())
        ours |= errors_of(np.array(ours["curves"]), {"rows": rows, "curves": exact})
        report.note(workload.label, f"tanspec: {outcome(ours, is_map=True)}")
        if report.has_peer(bench, "tenpy"):
            rivals = _evolved(bench, report, workload, momenta.tolist(), settings)
            compare(report, ours, rivals, "tenpy", _TARGET)


def hard_jobs(bench: Bench, report: Report) -> None:
    """by default, a gapless ladder in a field at two momenta, and a Hubbard chain at U = 1000"""
    for whole in (Workload("ladder", 12, 0), Workload("stiff", 32, 0)):
        workload = replace(whole, length=4) if bench.tiny else whole
        run = bench.measure("tanspec", "hard_job", workload, 1)
        report.note(workload.label, f"E = {run['energy']:.9f}, {cost(run)}")


def _is_right(run: Figures) -> bool:
    return run["error"] <= TOLERANCE


def _evolved(
    bench: Bench,
    report: Report,
    workload: Workload,
    momenta: list[float],
    settings: list[tuple[int, float]],
) -> list[Figures]:
    def evolved(chi: int, step: float, **options: object) -> Figures:
        sized = replace(workload, bond_dim=chi)
        return bench.measure(
            "tenpy_maps", "evolved_map", sized, 1, step=step, momenta=momenta, **options
        )

    curves, runs = evolved(*settings[-1], is_reference=True)["curves"], []
    for chi, step in settings[: 1 if bench.tiny else -1]:
        runs.append(evolved(chi, step, exact={"rows": list(range(len(curves))), "curves": curves}))
        report.note("", f"tenpy, chi {chi}, step {step}: {outcome(runs[-1], is_map=True)}")
        if _is_right(runs[-1]):  # the later ones are dearer
            break
    return runs


def _tried(
    bench: Bench, report: Report, program: str, job: Job, workload: Workload, exact: list[float]
) -> list[Figures]:
    """Its settings in the order of their cost, up to the first that is right."""
    runs = []
    for size, *settings in getattr(job, program)[: 1 if bench.tiny else None]:
        sized = replace(workload, bond_dim=size)
        runs.append(bench.measure(program, "whole_job", sized, 1, settings=settings, exact=exact))
        report.note(sized.label, f"{program} {settings}: {outcome(runs[-1])}")
        if _is_right(runs[-1]):
            break
    return runs
