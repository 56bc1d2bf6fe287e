"""Compare `estimated_error` with the true error of spectra that are known exactly.

The constants of the estimate were fitted on the group "fitted" and on the thermal systems. The
groups "checked" and "drawn" were kept aside, and --seed draws new ones. Each case is also judged
within a window that holds the lowest third of its weight. The first run takes about 20 minutes on
one core.
"""

import argparse
import pickle
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import tanspec as ts
from calibration.drawn import drawn_systems
from calibration.later import later_systems
from calibration.systems import all_systems
from calibration.thermal import thermal_systems
from tanspec._spectra.estimate import judges_of

LOWEST_RATIO, HIGHEST_MEDIAN = 0.5, 3.0  # of the estimate to the true error


def cached(path: Path, compute):
    if not path.exists():
        path.write_bytes(pickle.dumps(compute()))
    return pickle.loads(path.read_bytes())


def true_error(spectrum, exact, sigma: float, window=(-np.inf, np.inf)) -> float:
    poles = ts.analysis.Poles(spectrum.frequencies, spectrum.weights), ts.analysis.Poles(*exact)
    heavy = np.concatenate([p.frequencies[p.weights > 1e-9 * p.weights.sum()] for p in poles])
    omega = np.unique(np.add.outer(np.unique(np.round(4 * heavy / sigma)), np.arange(-8, 9)))
    omega = omega * sigma / 4
    ours, theirs = (p.broaden(omega, sigma, depth=0) for p in poles)
    inside = (window[0] <= omega) & (omega <= window[1])
    return float(np.abs(ours - theirs)[inside].max() / theirs[inside].max())


def lowest_third(exact, sigma: float) -> tuple[float, float]:
    poles = ts.analysis.Poles(*exact)
    shares = np.cumsum(poles.weights) / poles.weights.sum()
    low, high = poles.frequencies[np.searchsorted(shares, [1e-6, 1 / 3])]
    return low - 3 * sigma, high + sigma


def exact_of(system, cache: Path):
    return cached(cache / f"{system.name.replace(' ', '_')}.exact", system.exact)


def state_of(system, bond_dim: int, cache: Path):
    path = cache / f"{system.name.replace(' ', '_')}-{bond_dim}.state"
    return cached(path, lambda: system.state(bond_dim))


def grouped_systems(seed: int = 1):
    """(system, "fitted" or "checked" or "drawn")"""
    for index, system in enumerate(all_systems()):
        yield system, "checked" if index % 2 else "fitted"
    for system in (*later_systems(), *drawn_systems(0)):
        yield system, "fitted"
    for system in drawn_systems(seed):
        yield system, "drawn"


def spectra_of(system, cache: Path):
    stem = system.name.replace(" ", "_")
    for bond_dim, steps, expand in system.runs:

        def spectrum(bond_dim=bond_dim, steps=steps, expand=expand):
            solved = state_of(system, bond_dim, cache)
            return ts.spectrum(solved, system.operator(), steps=steps, expand=expand)

        yield cached(cache / f"{stem}-{bond_dim}-{steps}-{expand}.spectrum", spectrum)


class Case(NamedTuple):
    system: object
    group: str
    truth: float
    estimate: float


def cases(systems, cache: Path, windowed: bool = False):
    for system, group in systems:
        exact = exact_of(system, cache)
        for spectrum in spectra_of(system, cache):
            for sigma in system.widths:
                window = [lowest_third(exact, sigma)] if windowed else []
                estimate = judges_of(spectrum)[0].estimate(sigma, *window or [None])
                yield Case(system, group, true_error(spectrum, exact, sigma, *window), estimate)


def draw(found, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6, 5), layout="constrained")
    ax, line = figure.add_subplot(), np.array([1e-8, 10])
    for number, family in enumerate(dict.fromkeys(case.system.family for case in found)):
        for is_check in (True, False):
            points = [
                (case.truth, case.estimate)
                for case in found
                if (case.group != "fitted") == is_check and case.system.family == family
            ]
            style = {"label": family} if is_check else {"markerfacecolor": "none"}
            ax.loglog(*np.array(points).T, "o", color=f"C{number}", markersize=4, **style)
    ax.plot(line, line, "k-", linewidth=0.8, label="estimate = error")
    ax.plot(line, LOWEST_RATIO * line, "k--", linewidth=0.8, label="half of it")
    ax.set(xlim=(1e-7, 10), ylim=(1e-7, 10), xlabel="true error", ylabel="estimated error")
    ax.legend()
    figure.savefig(path, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, required=True, help="a folder for all that is slow")
    parser.add_argument("--figure", type=Path, help="where to draw the cases")
    parser.add_argument("--thermal", action="store_true", help="the systems at T > 0 instead")
    parser.add_argument("--seed", type=int, default=1, help="of the systems drawn at random")
    options = parser.parse_args()
    options.cache.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", ts.PhysicsWarning)
    warm = ((system, "thermal") for system in thermal_systems())
    systems = list(warm if options.thermal else grouped_systems(options.seed))
    found, missed = list(cases(systems, options.cache)), False
    if options.figure:
        draw(found, options.figure)
    judged = [case for case in found if case.truth >= case.system.floor]
    groups = {
        family: [c for c in judged if c.system.family == family]
        for family in dict.fromkeys(c.system.family for c in judged)
    }
    windowed = cases(systems, options.cache, windowed=True)
    groups["in a window"] = [c for c in windowed if c.truth >= c.system.floor]
    totals = {"30 sites or more": [c for c in judged if len(c.system.model.sites) >= 30]} | {
        group: [c for c in judged if c.group == group]
        for group in dict.fromkeys(c.group for c in judged)
    }
    print("| cases | number | lowest | median | highest |\n| --- | --- | --- | --- | --- |")
    for name, group in (groups | totals).items():
        ratios = [estimate / truth for *_, truth, estimate in group]
        low, median, high = np.quantile(ratios, [0, 0.5, 1])
        print(f"| {name} | {len(ratios)} | {low:.2f} | {median:.1f} | {high:.0f} |")
        if low < LOWEST_RATIO:
            worst = group[np.argmin(ratios)]
            print(f"missed by {worst.system.name}: {worst.truth:.1e}, and {worst.estimate!r}")
        missed |= low < LOWEST_RATIO or (name in totals and median > HIGHEST_MEDIAN)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
