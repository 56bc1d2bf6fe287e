"""Compare `estimated_error` with the true error of spectra that are known exactly.

The constants of the estimate were fitted on every other system. The rest are the check.
The first run takes about half an hour on one core.
"""

import argparse
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

import tanspec as ts
from calibration.systems import all_systems

LOWEST_RATIO, HIGHEST_MEDIAN = 0.5, 3.0  # of the estimate to the true error
SMALLEST_ERROR = 1e-5  # below, the cases are drawn but not judged


def cached(path: Path, compute):
    if not path.exists():
        path.write_bytes(pickle.dumps(compute()))
    return pickle.loads(path.read_bytes())


def true_error(spectrum, exact, sigma: float) -> float:
    poles = ts.analysis.Poles(spectrum.frequencies, spectrum.weights), ts.analysis.Poles(*exact)
    heavy = np.concatenate([p.frequencies[p.weights > 1e-9 * p.weights.sum()] for p in poles])
    omega = np.unique(np.add.outer(np.unique(np.round(4 * heavy / sigma)), np.arange(-8, 9)))
    ours, theirs = (p.broaden(omega * sigma / 4, sigma, depth=0) for p in poles)
    return float(np.abs(ours - theirs).max() / theirs.max())


def spectra_of(system, cache: Path):
    stem = system.name.replace(" ", "_")
    for bond_dim, steps, expand in system.runs:

        def state(bond_dim=bond_dim):
            return ts.ground_state(system.model, bond_dim, system.sector or None)

        def spectrum(bond_dim=bond_dim, steps=steps, expand=expand):
            solved = cached(cache / f"{stem}-{bond_dim}.state", state)
            return ts.spectrum(solved, system.operator(), steps=steps, expand=expand)

        yield cached(cache / f"{stem}-{bond_dim}-{steps}-{expand}.spectrum", spectrum)


def cases(cache: Path):
    """(system, is it a check, true error, estimate)"""
    for index, system in enumerate(all_systems()):
        exact = cached(cache / f"{system.name.replace(' ', '_')}.exact", system.exact)
        for spectrum in spectra_of(system, cache):
            for sigma in system.widths:
                truth = true_error(spectrum, exact, sigma)
                yield system, bool(index % 2), truth, spectrum.estimated_error(sigma)


def draw(found, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6, 5), layout="constrained")
    ax, line = figure.add_subplot(), np.array([1e-8, 10])
    for number, family in enumerate(dict.fromkeys(case[0].family for case in found)):
        for is_check in (True, False):
            points = [
                case[2:] for case in found if case[1] == is_check and case[0].family == family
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
    options = parser.parse_args()
    options.cache.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", ts.PhysicsWarning)
    found, missed = list(cases(options.cache)), False
    if options.figure:
        draw(found, options.figure)
    judged = [case for case in found if case[2] >= SMALLEST_ERROR]
    groups = {
        family: [c for c in judged if c[0].family == family]
        for family in dict.fromkeys(c[0].family for c in judged)
    }
    totals = {
        "30 sites or more": [case for case in judged if len(case[0].model.sites) >= 30],
        "fitted half": [case for case in judged if not case[1]],
        "checked half": [case for case in judged if case[1]],
    }
    print("| cases | number | lowest | median | highest |\n| --- | --- | --- | --- | --- |")
    for name, group in (groups | totals).items():
        ratios = [estimate / truth for *_, truth, estimate in group]
        low, median, high = np.quantile(ratios, [0, 0.5, 1])
        print(f"| {name} | {len(ratios)} | {low:.2f} | {median:.1f} | {high:.0f} |")
        missed |= low < LOWEST_RATIO or (name in totals and median > HIGHEST_MEDIAN)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
