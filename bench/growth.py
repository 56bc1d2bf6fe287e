"""How time and memory grow when an input is ten times its usual size.

A row is met if neither grows more than twenty times. Only the time of a self-energy may grow with
the square, since each of its exact poles depends on all those of G. Time is that of the processor,
and memory the peak of what Python and NumPy allocate.
"""

import argparse
import io
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np

import tanspec as ts
from tanspec._cli.main import main as command
from tanspec.analysis import GreensFunction, Poles, WeakCoupling

MOST_GROWTH = 20
OMEGA = np.linspace(-6, 6, 1001)
SPINS, ELECTRONS = 'name = "heisenberg"', 'name = "hubbard", U = 4'
PATH = 'path = ["Gamma", "Pi"]'


def poles(count: int) -> Poles:
    return Poles(np.random.default_rng(0).normal(size=count), np.full(count, 1 / count))


def self_energy(count: int) -> None:
    half = Poles(poles(count).frequencies, poles(count).weights / 2)
    GreensFunction(half, half, mu=0.0, eps=0.0).self_energy(OMEGA, 0.1, 2)


def momentum_map(count: int) -> None:
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(8)))
    ts.spectral_map(state, "Sz", np.linspace(0, np.pi, count))


def check(model: str, sections: str, length: int) -> None:
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        job = Path(folder, "job.toml")
        job.write_text(
            f'lattice = {{ kind = "chain", length = {length} }}\nmodel = {{ {model} }}\n{sections}'
        )
        if command(["check", str(job)]):
            raise SystemExit("the job was refused")


ROWS: dict[str, tuple[int, str, Callable[[int], object]]] = {  # the usual size, its unit, the work
    "broaden": (1000, "poles", lambda n: poles(n).broaden(OMEGA, 0.1, 2)),
    "broaden-block": (10_000, "poles", lambda n: poles(n).broaden(OMEGA, 0.1, 2)),
    "self-energy": (1000, "poles", self_energy),
    "check-map": (100, "sites", partial(check, SPINS, f'[spectrum]\noperator = "Sz"\n{PATH}')),
    "check-bonds": (100, "sites", partial(check, SPINS, f'[spectrum]\noperator = "dimer"\n{PATH}')),
    "check-matrix": (100, "sites", partial(check, SPINS, '[spectral_matrix]\noperator = "Sz"')),
    "check-green": (100, "sites", partial(check, ELECTRONS, f"[greens_function]\n{PATH}")),
    "check-sections": (
        20,
        "sections",
        lambda n: check(SPINS, '[[spectrum]]\noperator = "Sz"\nk = 1\n' * n, 8),
    ),
    "cylinder": (100, "rings", lambda n: ts.models.hubbard(ts.Cylinder(n, 4), U=4.0, tp=0.2)),
    "path": (1000, "momenta", lambda n: ts.momentum_path(ts.Chain(8), [0, 1], spacing=1 / n)),
    "map": (400, "momenta", momentum_map),
    "second-order": (
        10,
        "momenta",
        lambda n: WeakCoupling((32, 32), U=1).second_order(np.ones((n, 2)), OMEGA, 0.2),
    ),
}


def cost(work: Callable[[int], object], size: int) -> tuple[float, int]:
    seconds = min(timeit.repeat(partial(work, size), timer=time.process_time, repeat=2, number=1))
    tracemalloc.start()  # apart, since it slows everything down
    work(size)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=ROWS, help=f"of {', '.join(ROWS)}")
    missed = 0
    for name in parser.parse_args().rows:
        size, unit, work = ROWS[name]
        work(size)  # loads what it needs
        seconds, memory = np.transpose([cost(work, size), cost(work, 10 * size)])
        allowed = 10 if name == "self-energy" else 1
        is_met = max(seconds[1] / seconds[0] / allowed, memory[1] / memory[0]) <= MOST_GROWTH
        missed += not is_met
        print(
            f"{name:<15} {size} and {10 * size} {unit}: {seconds[0]:.2g} and {seconds[1]:.2g} s, "
            f"{memory[0] / 1e6:.1f} and {memory[1] / 1e6:.1f} MB, {'met' if is_met else 'MISSED'}"
        )
    return int(missed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
