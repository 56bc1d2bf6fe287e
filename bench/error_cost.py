"""What the error estimate adds to a run of 100 steps."""

import argparse
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import tanspec as ts
from error_estimate import cached

MOST_OVERHEAD = 0.25


def overheads(cache: Path):
    models, chain = ts.models, ts.Chain(64)
    for name, model, bond_dim, operator, k in (
        ("Heisenberg 32", models.heisenberg(ts.Chain(32)), 24, "Sz", np.pi),
        ("Heisenberg 64", models.heisenberg(chain), 96, "Sz", np.pi),
        ("XXZ 64", models.xxz(chain, Jz=0.5), 128, "Sz", np.pi),
        ("Hubbard 6 x 4", models.hubbard(ts.Cylinder(6, 4), U=8.0), 200, "C_up", (0, 0)),
    ):
        path = cache / f"overhead-{name.replace(' ', '_')}.state"
        state = cached(path, partial(ts.ground_state, model, bond_dim, checks=False))
        ts.spectrum(state, operator, k, 0, estimate=False)  # the environments count for neither
        seconds = np.zeros(2)
        for estimate in (True, False, False, True):
            start = time.perf_counter()
            ts.spectrum(state, operator, k, 100, estimate=estimate)
            seconds[int(estimate)] += time.perf_counter() - start
        yield f"{name}, {bond_dim} multiplets", seconds[0] / 2, seconds[1] / seconds[0] - 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, required=True, help="as for error_estimate.py")
    options, missed = parser.parse_args(), False
    warnings.simplefilter("ignore", ts.PhysicsWarning)
    for name, seconds, share in overheads(options.cache):
        print(f"{name}: {seconds:.2f} s, and {share:.0%} more with the estimate", flush=True)
        missed |= share > MOST_OVERHEAD
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
