"""The rows that need no peer. The docstring of a row is its title."""

from concurrent.futures import ThreadPoolExecutor

from suite.report import Report, cost, size
from suite.runner import Bench, Figures
from suite.workloads import STANDARD, Workload

_LARGEST = ("heisenberg-512", "haldane-shastry-700", "hubbard-1000", "xxz-128")
_CHEAP = ("heisenberg-128", "xxz-128", "hubbard-500")
_SMALL = (
    Workload("heisenberg", 8, 8),
    Workload("heisenberg", 32, 16),
    Workload("xxz", 32, 32),
    Workload("hubbard", 3, 32, width=2),
    Workload("heisenberg", 32, 48),
)
_TIMER_NOISE = 0.05
_MANY_CORES = 64


def baseline(bench: Bench, report: Report) -> None:
    """the projected Hamiltonian at middling sizes"""
    for workload in bench.workloads("heisenberg-256", "hubbard-500"):
        _rate(bench, report, workload, 0.4)
        _speed_up(bench, report, workload, 0.8)


def rate(bench: Bench, report: Report) -> None:
    """the projected Hamiltonian against DGEMM, at the largest size of each model"""
    for workload in bench.workloads(*_LARGEST[:-1]):
        _rate(bench, report, workload, 0.8)


def small_rate(bench: Bench, report: Report) -> None:
    """the same at small sizes, and for a complex cylinder against ZGEMM"""
    for workload in bench.workloads(*_CHEAP, "haldane-shastry-256", "flux-300"):
        _rate(bench, report, workload, 0.7)


def threads(bench: Bench, report: Report) -> None:
    """the projected Hamiltonian on all threads against one"""
    for workload in bench.workloads(*STANDARD):
        _speed_up(bench, report, workload, 0.9)


def small(bench: Bench, report: Report) -> None:
    """small problems are never slower threaded, within the timer's noise"""
    for workload in _SMALL[:1] if bench.tiny else _SMALL:
        run = bench.measure("tanspec", "small_problem", workload)
        for key, meaning in (("application", "one application"), ("whole", "state and spectrum")):
            form = f"{{:.2f}}x for {meaning} ({1e3 * run[key]['all']:.3g} ms)"
            report.at_least(
                workload.label, run[key]["one"] / run[key]["all"], 1 - _TIMER_NOISE, form
            )


def crowded(bench: Bench, report: Report) -> None:
    """two ground states at once, each with all threads, against one alone"""
    for workload in bench.workloads("heisenberg-128", "xxz-128"):
        alone = bench.ground_state(workload)["seconds"]
        with ThreadPoolExecutor(2) as pool:
            runs = pool.map(bench.ground_state, [workload] * 2, ("-first", "-second"))
            ratio = max(run["seconds"] for run in runs) / alone
        report.at_most(workload.label, ratio, 3, "{:.1f}x the time")


def critical_path(bench: Bench, report: Report) -> None:
    """total work against the critical path, in plans made for 64 threads"""
    for workload in bench.workloads(*_LARGEST):
        plan = bench.on_state("plan", workload, cores=_MANY_CORES)
        ratio = plan["cost"] / plan["critical_path"]
        # Brent's bounds on a greedy schedule. They know nothing of memory bandwidth.
        least, most = 1 / (1 / _MANY_CORES + 1 / ratio), min(ratio, _MANY_CORES)
        report.note(
            workload.label,
            f"work is {ratio:.1f} critical paths, so a speed-up of {least:.1f} to {most:.1f}; "
            f"{plan['flops'] / 1e9:.4g} GFlop",
        )


def overhead(bench: Bench, report: Report) -> None:
    """Python, planning and reorthogonalisation in a run of 100 steps"""
    for workload in bench.workloads(*_CHEAP):
        run = bench.on_state("spectrum", workload, steps=100)
        report.at_most(workload.label, 1 - run["applying"] / run["seconds"], 0.15, "{:.1%} of it")
        report.note("", f"{cost(run)}; {run['applying']:.4g} s in applications")


def length(bench: Bench, report: Report) -> None:
    """ten times the chain length"""
    # The short chain must be long beside its ends, whose bonds are small.
    sites, bond_dim = (8, 4) if bench.tiny else (128, 32)
    runs = []
    for count in (sites, 10 * sites):
        workload = Workload("heisenberg", count, bond_dim, grown_from=bond_dim // 2)
        run = bench.on_state("spectrum", workload, steps=20)
        runs.append(run | {"memory": max(run["peak"] - run["idle"], 1)})
        report.note(workload.label, f"{_step(run, 'best_step')}, {size(run['idle'])} of it imports")
    for key, meaning in (("best_step", "time per step"), ("memory", "memory beyond imports")):
        report.at_most("", runs[1][key] / runs[0][key], 12, f"{{:.1f}}x the {meaning}")


def errors(bench: Bench, report: Report) -> None:
    """delta for all poles, against the same run without"""
    for workload in bench.workloads(*_CHEAP):
        # Both runs grow in proportion to the steps, so few of them serve where they are dear.
        steps = 100 if workload.is_short_ranged and workload.bond_dim <= 128 else 15
        plain = bench.on_state("spectrum", workload, steps=steps)
        full = bench.on_state("spectrum", workload, steps=steps, errors=True)
        report.at_most(workload.label, full["seconds"] / plain["seconds"], 3, "{:.2f}x the time")
        report.note("", f"{full['poles']} poles: {cost(full)}; without: {cost(plain)}")


def single_precision(bench: Bench, report: Report) -> None:
    """a spectrum in single precision against double precision"""
    for workload in bench.workloads(*_CHEAP):
        run = bench.on_state("precision", workload, steps=50 if workload.is_short_ranged else 20)
        report.note(
            workload.label,
            f"{run['gain']:.2f}x as fast; the heaviest pole moves by {run['shift']:.0e}, and S(t) "
            f"by {run['error']:.0e} of S(0) for t <= 10",
        )


def paper_size(bench: Bench, report: Report) -> None:
    """the Hubbard cylinder at 2000 multiplets, in 16 GB"""
    workload = bench.sized("hubbard-2000")
    grown = bench.grow(workload)
    report.at_most(workload.label, grown["peak"] / 1e9, 16, "{:.2f} GB for the ground state")
    report.note("", f"E = {grown['energy']:.6f} after {grown['sweeps']} sweeps, {cost(grown)}")
    # With three vectors, the memory does not depend on the number of steps.
    run = bench.on_state("spectrum", workload, steps=2, three_vectors=True)
    report.at_most("", run["peak"] / 1e9, 16, "{:.2f} GB for Lanczos with three vectors")
    minutes = 50 * run["mean_step"] / 60
    report.note("", f"{_step(run, 'mean_step')}; 50 steps would take {minutes:.3g} minutes")


def _rate(bench: Bench, report: Report, workload: Workload, target: float) -> None:
    run = bench.on_state("application", workload, dgemm_size=200 if bench.tiny else 2500)
    achieved = run["flops"] / run["seconds"]
    report.at_least(workload.label, achieved / run["dgemm_rate"], target, "{:.1%} of DGEMM")
    report.note(
        "",
        f"{run['flops'] / 1e9:.4g} GFlop in {cost(run)}; {achieved / 1e9:.1f} against "
        f"{run['dgemm_rate'] / 1e9:.1f} GFlop/s, in {run['rounds']} turns, with {run['kernels']}",
    )


def _speed_up(bench: Bench, report: Report, workload: Workload, efficiency: float) -> None:
    if bench.threads == 1:
        report.note(workload.label, "a speed-up needs --threads 2 or more")
        return
    run = bench.on_state("speed_up", workload)
    form = f"{{:.2f}}x as fast as one thread ({run['all']:.3g} s)"
    report.at_least(workload.label, run["one"] / run["all"], efficiency * bench.threads, form)


def _step(run: Figures, key: str) -> str:
    return f"a step is {run['flops_per_step'] / 1e9:.4g} GFlop in {cost(run, key)}"
