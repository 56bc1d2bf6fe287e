"""The rows that compare with the DMRG of a peer. The docstring of a row is its title."""

from suite.report import Report, cost
from suite.runner import Bench, Figures
from suite.workloads import STANDARD, Workload


def against_block2(bench: Bench, report: Report) -> None:
    """the ground state from nothing, against block2 at the same multiplets"""
    has_peer = report.has_peer(bench, "block2")
    for workload in bench.workloads(*STANDARD):
        ours = _own_search(bench, report, workload)
        if has_peer:
            peer = bench.measure("block2", "ground_state", workload)
            report.note(
                "", f"block2  E = {peer['energy']:.11f}, {peer['sweeps']} sweeps, {cost(peer)}"
            )
            target = 4 if workload == bench.sized("hubbard-1000") else 1.5
            _compare(report, ours, peer, peer["energy"] + workload.tolerance, target)


def against_tenpy(bench: Bench, report: Report) -> None:
    """the ground state from nothing, against TeNPy at equal energy"""
    if not report.has_peer(bench, "tenpy"):
        return
    for workload in bench.workloads(*STANDARD):
        ours = _own_search(bench, report, workload)
        # Rounded up to the tolerance, so that the last digits do not undo --reuse-peers.
        unit = workload.tolerance / 4
        target = (ours["energy"] // unit + 4) * unit
        peer = bench.measure(
            "tenpy", "ground_state", workload, target=target, cap=bench.options.cap
        )
        stopped = ", stopped by --cap" if peer["capped"] else ""
        report.note(
            "", f"TeNPy   E = {peer['energy']:.11f}, chi {peer['chi']}, {cost(peer)}{stopped}"
        )
        _compare(report, ours, peer, target, 10)


def krylov_step(bench: Bench, report: Report) -> None:
    """one Krylov step against one single-site half-sweep of block2"""
    if not report.has_peer(bench, "block2"):
        return
    for workload in bench.workloads(*STANDARD):
        ours = bench.on_state("spectrum", workload, steps=2)
        peer = bench.measure("block2", "ground_state", workload)
        ratio = ours["best_step"] / peer["half_sweep"]
        report.at_most(workload.label, ratio, 0.7, "{:.2f}x the time")
        for name, run, key in (("tanspec", ours, "best_step"), ("block2 ", peer, "half_sweep")):
            report.note(
                "", f"{name} {cost(run, key)}, {run['mean_bond_dim']:.0f} multiplets a bond"
            )


def _own_search(bench: Bench, report: Report, workload: Workload) -> Figures:
    ours = bench.ground_state(workload)
    report.note(
        workload.label,
        f"tanspec E = {ours['energy']:.11f}, {ours['sweeps']} sweeps, {cost(ours)}; "
        f"energies within {workload.tolerance:.0e} count as equal",
    )
    return ours


def _compare(report: Report, ours: Figures, peer: Figures, energy: float, target: float) -> None:
    if ours["energy"] > energy:
        report.verdict("", "the final energy is higher", "equal", "MISSED")
        return
    ratio, form = peer["seconds"] / ours["seconds"], "{:.2f}x as fast, whole run with checks"
    report.at_least("", ratio, target, form, peer.get("capped", False))
