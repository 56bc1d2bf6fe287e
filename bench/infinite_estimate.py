"""Default runs on infinite chains with closed forms: their true errors beside the estimates.

    python bench/infinite_estimate.py SET [--sigma 0.1] [--seed 1] [--only NAME]

It fails if a curve is off by more than the tolerance, or by more than twice its estimate.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import tanspec as ts
from calibration import infinite

TOLERANCE = 0.01
FLOOR = 1e-4  # the closed forms are summed on a grid, and no better than this


def judged(system, state, k, sigma):
    """The true error and the estimate, or None if tanspec refuses."""
    began = time.process_time()
    try:
        result = system.result(state, k, resolution=sigma)
    except ts.NotConverged as refusal:
        print(f"{system.name}, k = {k:.3f}, sigma = {sigma:.3g}: refused, {refusal}", flush=True)
        return None
    seconds, estimate = time.process_time() - began, float(result.estimated_error())
    is_empty = np.sum(system.poles(k)[1]) < 1e-12
    error = result.weights.sum() if is_empty else system.deviation(result, k, sigma)
    print(
        f"{system.name}, k = {k:.3f}, sigma = {sigma:.3g}: error {error:.2%}, estimate "
        f"{estimate:.2%}, state {result.accuracy.state_bond_dim}, {seconds:.1f} s",
        flush=True,
    )
    return error, estimate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", choices=["named", "fitted", "narrow", "aside", "warm"])
    parser.add_argument("--sigma", type=float, nargs="+", default=[0.1])
    parser.add_argument("--seed", type=int, default=1, help="of the random systems")
    parser.add_argument("--only", default="", help="the systems whose names begin so")
    options = parser.parse_args()
    systems = {
        "named": infinite.named_systems(),
        "fitted": infinite.fitted_systems(),
        "narrow": infinite.narrow_systems(),
        "aside": infinite.aside_systems(options.seed, 16),
        "warm": infinite.warm_systems(options.seed, 10),
    }
    found = []
    for system in systems[options.systems]:
        if system.name.startswith(options.only):
            state = system.state()
            widths = [sigma * system.unit for sigma in options.sigma]
            found += [judged(system, state, k, sigma) for sigma in widths for k in system.momenta]
    errors, estimates = np.transpose([each for each in found if each])
    ratios = (errors / np.maximum(estimates, 1e-300))[errors > FLOOR]
    print(
        f"{len(found)} curves, {found.count(None)} refused; the worst error is {errors.max():.2%}; "
        f"error over estimate: median {np.median(ratios):.2f}, largest {ratios.max():.2f}"
    )
    return int(errors.max() > TOLERANCE or ratios.max() > 2)


if __name__ == "__main__":
    sys.exit(main())
