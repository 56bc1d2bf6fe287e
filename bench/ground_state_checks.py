"""What the checks of `ground_state` add to its time in a named sector. The target is 25%."""

import argparse
import time

import tanspec as ts
from suite.measure_tanspec import _model
from suite.workloads import WORKLOADS

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("workloads", nargs="+", choices=WORKLOADS)
parser.add_argument("--rounds", type=int, default=3, help="the best time of so many counts")
options = parser.parse_args()

for workload in (WORKLOADS[name] for name in options.workloads):
    seconds: dict[bool, list[float]] = {False: [], True: []}
    for checks in [False, True] * options.rounds:
        model, start = _model(workload), time.perf_counter()
        state = ts.ground_state(model, workload.bond_dim, checks=checks, **workload.fixed)
        seconds[checks].append(time.perf_counter() - start)
    plain, checked = min(seconds[False]), min(seconds[True])
    verdict = "met" if checked <= 1.25 * plain else "MISSED"
    print(
        f"{workload.label}: {plain:.2f} s, with checks {checked:.2f} s, "
        f"{checked / plain - 1:+.0%} {verdict}, {len(state.warnings)} warnings",
        flush=True,
    )
