"""Time the second-order self-energy on a 64 x 64 grid along a path of 30 momenta."""

import sys
import time

import numpy as np

from tanspec.analysis import WeakCoupling

TARGET_SECONDS = 60


def main() -> int:
    corners = np.pi * np.array([(0, 0), (1, 0), (1, 1), (0, 0)])
    along = np.linspace(0, 3, 30)
    path = np.transpose([np.interp(along, range(4), component) for component in corners.T])
    omega = np.linspace(-20, 20, 1001)
    slowest = 0.0
    for vertex, temperature in (("full", 0.0), ("paper", 0.1)):
        start = time.perf_counter()
        theory = WeakCoupling((64, 64), U=12.6, tn=0.6, temperature=temperature)
        theory.second_order(path, omega, sigma=0.1, vertex=vertex)
        seconds = time.perf_counter() - start
        slowest = max(slowest, seconds)
        print(f"{vertex} vertex, T = {temperature}: {seconds:.1f} s (target {TARGET_SECONDS} s)")
    return int(slowest > TARGET_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
