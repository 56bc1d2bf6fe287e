"""Whole spectra, from the model on and with default settings, against an earlier release.

    python bench/against_release.py PYTHON

PYTHON is an interpreter that has the other release installed. The two take turns on each job.
"""

import statistics
import subprocess
import sys
import time
import warnings

import numpy as np
import scipy.linalg  # noqa: F401  (both releases would load it while being timed)

import tanspec as ts

TARGET = 2.0  # in the geometric mean


def xxz():
    state = ts.ground_state(ts.models.xxz(ts.Chain(128), Jz=0.5), 128)
    return ts.spectrum(state, "Sz", k=np.pi)


def hubbard():
    state = ts.ground_state(ts.models.hubbard(ts.Cylinder(6, 4), U=8.0), 300)
    return ts.spectrum(state, "C_up", k=(0.0, 0.0))


def flux():
    ladder = ts.Cylinder(16, 2)
    model = ts.Model(ladder, ts.sites.Fermion())
    for i, j in ladder.bonds:
        model.add(-np.exp(0.4j * (abs(i - j) == 2) * (-1) ** i), ("Cdag", i), ("C", j), hc=True)
        model.add(1.0, ("N", i), ("N", j))
    return ts.spectrum(ts.ground_state(model, 128, {"N": 16}), "C", k=(1.0, 0.0))


def on_request():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(48)), 32)
    return ts.spectrum(state, "Sz", k=np.pi, resolution=0.1)


JOBS = {job.__name__: job for job in (xxz, hubbard, flux, on_request)}


def main() -> int:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    if job := JOBS.get(sys.argv[1]):
        warnings.simplefilter("ignore")
        begin = time.perf_counter()
        weight = job().weights.sum()
        print(time.perf_counter() - begin, weight)
        return 0
    gains = []
    for name in JOBS:
        (theirs, their_weight), (ours, weight) = (
            map(float, subprocess.check_output([python, __file__, name]).split())
            for python in (sys.argv[1], sys.executable)
        )
        gains.append(theirs / ours)
        print(
            f"{name}: {ours:.1f} s against {theirs:.1f} s, {gains[-1]:.2f} times as fast; "
            f"the weights differ by {abs(weight / their_weight - 1):.0e}",
            flush=True,
        )
    print(f"geometric mean: {(mean := statistics.geometric_mean(gains)):.2f}")
    return int(mean < TARGET)


if __name__ == "__main__":
    sys.exit(main())
