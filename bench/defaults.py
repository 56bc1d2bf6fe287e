"""Random problems with exact answers, solved with no setting at all.

    python bench/defaults.py FIRST LAST [--log FILE]

draws the problems FIRST to LAST - 1. The log keeps each verdict, so a stopped run goes on.
"""

import argparse
import json
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import tanspec as ts
from problems import large, small
from problems.problem import Problem

KINDS = {
    small.magnet: 26,
    small.long_magnet: 5,
    small.warm_magnet: 6,
    small.electrons: 14,
    small.fermions: 9,
    small.bosons: 7,
    small.polarons: 3,
    large.free_fermions: 15,
    large.free_electrons: 2,
    large.xx_chain: 7,
    large.ising_chain: 5,
    large.haldane_shastry: 1,
}
CYCLE = [kind for kind, count in KINDS.items() for _ in range(count)]
WRONG, LARGE = 0.02, 30
EMPTY = 1e-6  # a spectrum is held against at least the peak of a pole of this weight


def drawn(seed: int) -> Problem:
    return CYCLE[37 * seed % len(CYCLE)](np.random.default_rng(seed))


def solved(problem: Problem):
    """Only the number of bosons is named, since it is part of the problem."""
    if problem.temperature:
        state = ts.thermal_state(problem.model, problem.temperature)
    else:
        state = ts.ground_state(problem.model, sector=problem.sector or None)
    if problem.operator is None:
        return ts.greens_function(state, coefficients=problem.mode)
    return ts.spectrum(state, problem.operator, coefficients=problem.mode)


def error_of(result, problem: Problem) -> float:
    """The largest deviation of the default curve, over the peak."""
    (frequencies, weights), sigma = problem.poles, result.resolution
    if problem.operator is None:
        frequencies, read, own = frequencies - result.mu, result.spectral_function, result.poles
    else:
        read, own = result.broaden, result
    if problem.is_degenerate and problem.operator:
        frequencies, weights = np.append(frequencies, 0), np.append(weights, -own.elastic_weight)
    seen = np.append(frequencies[abs(weights) > 1e-12], [0.0, *own.frequencies[own.weights > 1e-9]])
    omega = np.unique(np.add.outer(np.unique(np.round(4 * seen / sigma)), range(-8, 9))) * sigma / 4
    exact = np.array([weights @ np.exp(-0.5 * ((w - frequencies) / sigma) ** 2) for w in omega])
    found = read(omega) * sigma * np.sqrt(2 * np.pi)
    return float(np.abs(found - exact).max() / max(exact.max(), EMPTY))


def verdict(seed: int) -> dict:
    problem = drawn(seed)
    row = {"seed": seed, "sites": len(problem.model.sites), "traits": problem.traits}
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = solved(problem)
            row |= {"seconds": time.process_time() - start, "error": error_of(result, problem)}
            row["estimate"] = float(result.estimated_error())
        except (ValueError, ts.NotConverged) as refusal:
            row |= {"seconds": time.process_time() - start, "refusal": str(refusal)}
    return row | {"warnings": [str(each.message) for each in caught]}


def report(rows: list[dict]) -> None:
    groups = {"all": rows, f"{LARGE} sites or more": [r for r in rows if r["sites"] >= LARGE]}
    for trait, _ in Counter(trait for row in rows for trait in set(row["traits"])).most_common():
        groups[trait] = [row for row in rows if trait in row["traits"]]
    print("| problems | number | off by over 2% | refused | worst error | median s | longest s |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name, group in groups.items():
        errors = [row["error"] for row in group if "error" in row]
        seconds = [row["seconds"] for row in group] or [0.0]
        print(
            f"| {name} | {len(group)} | {sum(error > WRONG for error in errors)} | "
            f"{len(group) - len(errors)} | {max(errors, default=0):.2%} | "
            f"{np.median(seconds):.1f} | {max(seconds):.0f} |"
        )
    for row in rows:
        if row.get("error", 1) > WRONG or row["warnings"]:
            print(row)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--log", type=Path, default=Path("build/defaults.jsonl"))
    options = parser.parse_args()
    options.log.parent.mkdir(exist_ok=True)
    options.log.touch()
    rows = {row["seed"]: row for row in map(json.loads, options.log.read_text().splitlines())}
    for seed in range(options.first, options.last):
        if seed not in rows:
            rows[seed] = verdict(seed)
            with options.log.open("a") as log:
                print(json.dumps(rows[seed]), file=log)
    report([rows[seed] for seed in range(options.first, options.last)])


if __name__ == "__main__":
    main()
