"""What the error estimate adds to a run of 100 steps, and what `resolution=` costs.

That is compared with the best guess: the cheapest fixed setting that truly meets the tolerance.
"""

import argparse
import itertools
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import tanspec as ts
from calibration.systems import all_systems
from error_estimate import cached, exact_of, true_error

MOST_OVERHEAD, MOST_RATIO, TOLERANCE = 0.25, 3.0, 0.01
REQUESTS = {  # the bond dimension, and the resolution
    "chain 32 N": (24, 0.15),
    "dimerised N": (16, 0.15),
    "magnon pair": (8, 0.15),
    "Heisenberg 20": (10, 0.05),
    "spin ladder": (16, 0.15),
    "doped chain": (32, 0.15),
    "Hubbard ladder": (64, 0.15),
}


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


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
            _, spent = timed(ts.spectrum, state, operator, k, 100, estimate=estimate)
            seconds[int(estimate)] += spent
        yield f"{name}, {bond_dim} multiplets", seconds[0] / 2, seconds[1] / seconds[0] - 1


def best_guess(system, state, exact, sigma: float, most_steps: int):
    """(seconds, bond dimension, expand, steps). A larger state counts with its own DMRG."""
    best, first = (np.inf,), max(state.bond_dims)
    for size, share in itertools.product((first, 2 * first), (0, 0.5, 1, 2, 3, 5)):
        solved, growing = state, 0.0
        if size > first:
            solved, growing = timed(ts.ground_state, system.model, size, start=state, checks=False)
        options = {"expand": round(share * size), "t_max": 3 / sigma, "estimate": False}
        if growing + timed(ts.spectrum, solved, system.operator(), steps=0, **options)[1] > best[0]:
            continue
        long = ts.spectrum(solved, system.operator(), steps=most_steps, **options)
        fine = [
            n
            for n in range(4, long.steps + 1, 2)
            if true_error(long.after(n), exact, sigma) <= TOLERANCE
        ]
        if fine:
            seconds = timed(ts.spectrum, solved, system.operator(), steps=fine[0], **options)[1]
            best = min(best, (growing + seconds, size, options["expand"], fine[0]))
    return best


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, required=True, help="as for error_estimate.py")
    parser.add_argument("--only", choices=("overhead", "resolution"))
    options, missed = parser.parse_args(), False
    warnings.simplefilter("ignore", ts.PhysicsWarning)
    for name, seconds, share in overheads(options.cache) if options.only != "resolution" else ():
        print(f"{name}: {seconds:.2f} s, and {share:.0%} more with the estimate", flush=True)
        missed |= share > MOST_OVERHEAD
    for system in all_systems() if options.only != "overhead" else ():
        if system.name in REQUESTS:
            bond_dim, sigma = REQUESTS[system.name]
            exact = exact_of(system, options.cache)
            state = system.state(bond_dim)
            found, seconds = timed(ts.spectrum, state, system.operator(), resolution=sigma)
            best, *settings = best_guess(system, state, exact, sigma, max(80, found.steps))
            print(
                f"{system.name}: {seconds:.2f} s for {found.bond_dim} multiplets, "
                f"{found.steps} steps and a true error of {true_error(found, exact, sigma):.0e}; "
                f"{seconds / best:.1f} times the best guess {settings}",
                flush=True,
            )
            missed |= not seconds <= MOST_RATIO * best < np.inf
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
