"""Time one block Lanczos run against one run per momentum, at equal accuracy.

Both ways give the same poles; the last column shows by how much their correlators differ.
"""

import argparse
import sys
import time
from unittest import mock

import numpy as np

import tanspec as ts
from tanspec._dynamics import grouping
from tanspec._dynamics.functions import spectral_map_request
from tanspec._dynamics.tasks import BlockTask
from tanspec._spectra.settings import Settings

TOLERATED_SLOWDOWN = 1.3  # of the way that a map chooses, against the other
TOLERATED_DIFFERENCE = 1e-8


def cases(tiny: bool):
    """(title, state, operator, momenta, steps); an open direction of L sites gets L + 1 or 4."""
    length, bond_dim, steps = (6, 8, 4) if tiny else (24, 96, 30)
    chain = ts.Chain(length)
    state = ts.ground_state(ts.models.heisenberg(chain), bond_dim, {"S": 0}, average=False)
    for count in (4, length + 1, 2 * length + 1):
        yield f"Heisenberg {length}", state, "Sz", np.linspace(0, np.pi, count), steps

    length, width, bond_dim, steps = (2, 2, 8, 4) if tiny else (6, 2, 100, 20)
    model = ts.models.hubbard(ts.Cylinder(length, width), U=8.0)
    state = ts.ground_state(model, bond_dim, {"S": 0}, average=False)
    for count in (4, length + 1, 2 * length + 1):
        momenta = [(kx, 0.0) for kx in np.linspace(0, np.pi, count)]
        yield f"Hubbard {length} x {width}", state, "Cdag_up", momenta, steps


def timed(state, operator, momenta, steps, block: bool):
    with mock.patch.object(grouping, "block_pays", return_value=block):
        start = time.perf_counter()
        result = ts.spectral_map(state, operator, momenta, steps)
        seconds = time.perf_counter() - start
    return seconds, np.array([spectrum.in_time(np.linspace(0, 2, 9)) for spectrum in result])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only check that the script works")
    tiny, missed = parser.parse_args().tiny, False
    print("| system | momenta | steps | single runs | block run | maps use | difference |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for title, state, operator, momenta, steps in cases(tiny):
        ts.spectrum(state, operator, momenta[-1], 0)  # builds the environments and the plan
        (part,) = spectral_map_request(state.model, operator, momenta, "plane").parts
        plan = grouping.plan_part(state._state, part, Settings(steps), ts.Resources())
        uses_block = isinstance(plan.tasks[0], BlockTask)
        single, reference = timed(state, operator, momenta, steps, block=False)
        block, values = timed(state, operator, momenta, steps, block=True)
        difference = np.abs(values - reference).max()
        slowdown = (block if uses_block else single) / min(block, single)
        missed |= difference > TOLERATED_DIFFERENCE or (not tiny and slowdown > TOLERATED_SLOWDOWN)
        print(
            f"| {title} | {len(momenta)} | {steps} | {single:.2f} s | {block:.2f} s | "
            f"{'block' if uses_block else 'single'} | {difference:.0e} |",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
