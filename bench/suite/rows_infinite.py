"""The rows on infinite chains: from a Hamiltonian to within 1% of the infinite system.

Times are CPU seconds on one thread. The infinite chain has no setting but the resolution. Its
rival tries several, found in hindsight, and the fastest that meets the tolerance counts.
"""

from collections.abc import Sequence

from suite.chains import GENERIC, MAP, free_fermions
from suite.curves import TOLERANCE
from suite.report import Report, size
from suite.runner import Bench, Figures
from suite.workloads import Workload

# sites, bond_dim, (expand, steps)
_FINITE = {
    "xx": [(144, 32, (40, 24)), (152, 32, (40, 24)), (160, 32, (40, 28))],
    "haldane": [(120, 8, (0, 12)), (128, 8, (0, 12)), (144, 8, (0, 12))],
    "hubbard": [(64, 24, (32, 20)), (72, 20, (32, 20)), (72, 24, (32, 20))],
}
# sites, chi, time step
_TENPY = {
    "xx": [(80, 48, 1.5), (80, 64, 1.5)],
    "haldane": [(60, 48, 0.6), (64, 48, 0.6)],
    "hubbard": [(22, 64, 0.5), (24, 64, 0.5)],
}
_TARGET = 10
_LIMITS = {"momentum": 30, "map": 75}  # CPU seconds for one run
_REFERENCE_TOLERANCE = TOLERANCE / 5
_JUDGED = (4, 14, 24, 29, 39, 49)  # the rows of a map that has no closed form, with pi / 2 and pi
_ALTERNATIONS = (0.02, 0.005, 0.0)  # a stronger one leaves too few Schmidt values to fill the bonds
_MEMORY_GROWTH = 1.5  # the blocks of the symmetry change their sizes with the alternation
_OURS = "tanspec_maps"


def one_momentum(bench: Bench, report: Report) -> None:
    """one momentum of an infinite chain, against the cheapest finite chain in tanspec"""
    for chain in bench.options.chain:
        exact = _exact(bench, chain, [GENERIC], [0])
        given = {"exact": exact, "limit": _LIMITS["momentum"]}
        ours = bench.measure(_OURS, "by_default", _infinite(chain), 1, momenta=[GENERIC], **given)
        report.note(chain, f"infinite: {outcome(ours)}")
        rivals = []
        for sites, bond_dim, settings in _FINITE[chain]:
            workload = _sized(bench, Workload(chain, sites, bond_dim))
            rivals.append(bench.measure(_OURS, "finite", workload, 1, settings=settings, **given))
            report.note(workload.label, f"finite {settings}: {outcome(rivals[-1])}")
        compare(report, ours, rivals, "a finite chain")


def whole_map(bench: Bench, report: Report) -> None:
    """50 momenta of an infinite chain, to 1% of the map's peak, against TEBD in TeNPy"""
    for chain in bench.options.chain:
        judged = _JUDGED[:1] if bench.tiny else range(len(MAP)) if chain == "xx" else _JUDGED
        momenta = MAP[: judged[-1] + 1].tolist()
        given = {"exact": _exact(bench, chain, momenta, judged), "limit": _LIMITS["map"]}
        given["momenta"] = momenta
        ours = bench.measure(_OURS, "by_default", _infinite(chain), 1, **given)
        report.note(chain, f"tanspec: {outcome(ours, is_map=True)}")
        if not report.has_peer(bench, "tenpy"):
            continue
        rivals = []
        for sites, chi, step in _TENPY[chain]:
            workload = _sized(bench, Workload(chain, sites, chi))
            run = bench.measure("tenpy_maps", "evolved_map", workload, 1, step=step, **given)
            report.note(workload.label, f"tenpy, step {step}: {outcome(run, is_map=True)}")
            rivals.append(run)
        compare(report, ours, rivals, "tenpy")


def memory(bench: Bench, report: Report) -> None:
    """the peak memory of an infinite chain against its correlation length"""
    for bond_dim in (8,) if bench.tiny else (64, 128):
        workload, used = Workload("xx", 0, bond_dim), []
        for alternation in _ALTERNATIONS:
            run = bench.measure(_OURS, "dimerised", workload, 1, alternation=alternation, steps=20)
            used.append(max(run["peak"] - run["idle"], 1))
            report.note(
                f"xx, J = 1 +- {alternation}",
                f"{run['bond_dim']} states, correlation length {run['length']:.3g}: peak "
                f"{size(run['peak'])}, {size(used[-1])} beyond imports",
            )
        report.at_most("", max(used) / used[0], _MEMORY_GROWTH, "{:.2f}x the memory beyond imports")


def compare(
    report: Report, ours: Figures, rivals: list[Figures], name: str, target: float = _TARGET
) -> None:
    """A run that was stopped might have met the tolerance at once, so its time is a bound."""
    counted = [run for run in rivals if run.get("capped") or run["error"] <= TOLERANCE]
    best = min(counted, key=lambda run: run["seconds"], default=None)
    if not ours.get("capped") and ours["error"] > TOLERANCE:
        report.at_most("", ours["error"], TOLERANCE, "{:.2%} off")
    elif best is None or (ours.get("capped") and best.get("capped")):
        report.verdict("", f"no setting of {name} met the tolerance", "", "undecided")
    else:
        ratio, form = best["seconds"] / ours["seconds"], f"{{:.1f}}x as fast as {name}"
        if ours.get("capped"):
            verdict = "MISSED" if ratio < target else "undecided"
            report.verdict("", "under " + form.format(ratio), f">= {target:.1f}x", verdict)
        else:
            report.at_least("", ratio, target, form, lower_bound=bool(best.get("capped")))


def _exact(bench: Bench, chain: str, momenta: list[float], rows: Sequence[int]) -> dict[str, list]:
    """The closed form, or else tanspec's curves at a tighter tolerance, which the cache keeps."""

    def curve(k: float) -> list[float]:
        if chain == "xx":
            return free_fermions(k).tolist()
        given = {"k": k, "tolerance": _REFERENCE_TOLERANCE, "is_reference": True}
        return bench.measure(_OURS, "reference", _infinite(chain), 1, **given)["curve"]

    return {"rows": list(rows), "curves": [curve(momenta[row]) for row in rows]}


def _infinite(chain: str) -> Workload:
    """It has no length, and finds its own bond dimension."""
    return Workload(chain, 0, 0)


def _sized(bench: Bench, workload: Workload) -> Workload:
    return workload.shrunk() if bench.tiny else workload


def outcome(run: Figures, is_map: bool = False) -> str:
    if run.get("capped"):
        return f"stopped after {run['seconds']:.3g} s"
    each = f" ({run['error_of_each']:.2%} of a momentum's own peak)" if is_map else ""
    return f"{run['error']:.2%}{each}, {run['seconds']:.3g} s, peak {size(run['peak'])}"
