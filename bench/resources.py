"""Whether `tanspec check` foresees a job's time and memory, and whether a memory budget holds.

Each job runs in a process of its own on one thread: first freely, then with ever smaller budgets
until one is refused. Memory is what the process takes beyond an idle one, without the pages of
scratch files, which the system can take back. It needs Linux.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

FACTOR, SHARES = 2.0, (0.7, 0.5, 0.35)
HEISENBERG, HUBBARD = 'name = "heisenberg"', 'name = "hubbard", U = 8'
SPINS = 'spectrum = { operator = "Sz", k = "pi", steps = 40, %s }'
PARTICLES = "greens_function = { %s, mu = 4, steps = 20 }"


def chain(length: int, periodic: bool = False) -> str:
    return f'kind = "chain", length = {length}, periodic = {json.dumps(periodic)}'


def cylinder(length: int, width: int) -> str:
    return f'kind = "cylinder", length = {length}, width = {width}'


JOBS = {  # the lattice, the model, the ground state, and what is asked
    "heisenberg": (chain(64), HEISENBERG, "bond_dim = 160", SPINS % "errors = 2"),
    "adapted": (chain(64), HEISENBERG, "bond_dim = 32", SPINS % "expand = 64"),
    "xxz": (chain(64), 'name = "xxz", Jz = 0.5', "bond_dim = 256", SPINS % "estimate = true"),
    "ring": (chain(32, True), 'name = "haldane_shastry"', "bond_dim = 128", SPINS % "errors = 0"),
    "spin-one": (chain(40, True), f"{HEISENBERG}, spin = 1", "bond_dim = 96", SPINS % "errors = 0"),
    "plain": (
        chain(40),
        f'{HEISENBERG}, symmetry = "none"',
        "bond_dim = 128",
        SPINS % "errors = 0",
    ),
    "doped": (
        chain(32),
        HUBBARD,
        "bond_dim = 200, sector = { N = 28, S = 0 }",
        PARTICLES % "k = 1, expand = 60",
    ),
    "cylinder": (cylinder(6, 4), HUBBARD, "bond_dim = 500", PARTICLES % "k = [0, 0]"),
    "map": (
        cylinder(4, 4),
        HUBBARD,
        "bond_dim = 300",
        PARTICLES % 'path = ["Gamma", "X"], precision = "single"',
    ),
    "abelian": (
        cylinder(8, 2),
        f'{HUBBARD}, symmetry = "U1xU1"',
        "bond_dim = 600",
        PARTICLES % "k = [0, 0]",
    ),
}


def anonymous_memory() -> int:
    return 1024 * int(re.search(r"RssAnon:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(job_file: Path) -> dict[str, float]:
    """In the child process."""
    from tanspec._jobs.cost import job_estimates
    from tanspec._jobs.file import read_job
    from tanspec._jobs.run import run_job
    from tanspec._runtime.pools import Workers
    from tanspec._runtime.resources import TooLargeError

    job = read_job(job_file)
    parts = job_estimates(job)
    peak = [idle := anonymous_memory()]

    def watch() -> None:
        while True:
            peak[0] = max(peak[0], anonymous_memory())
            time.sleep(0.02)

    threading.Thread(target=watch, daemon=True).start()
    begin = time.process_time()
    try:
        run_job(job, job_file.with_suffix(".h5"), Workers(), overwrite=True)
    except TooLargeError:
        return {"refused": True, "memory": peak[0] - idle}
    return {
        "seconds": time.process_time() - begin,
        "memory": peak[0] - idle,
        "foreseen_seconds": sum(part.seconds for part in parts),
        "foreseen_memory": max(part.memory for part in parts),
    }


def run(name: str, budget: float | None) -> dict[str, float]:
    lattice, model, state, request = JOBS[name]
    text = f"lattice = {{ {lattice} }}\nmodel = {{ {model} }}\nground_state = {{ {state} }}\n"
    text += request + (f'\nresources = {{ memory = "{budget / 1e6:.0f} MB" }}' if budget else "")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "job.toml")).write_text(text)
        command = [sys.executable, __file__, "--child", path]
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        return json.loads(subprocess.check_output(command, env=environment))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--budgets", action="store_true", help="also try the smaller budgets")
    parser.add_argument("--child", type=Path, help=argparse.SUPPRESS)
    options, missed = parser.parse_args(), False
    if options.child:
        print(json.dumps(measure(options.child)))
        return 0
    for name in options.only:
        free = run(name, None)
        ratios = [free[f"foreseen_{key}"] / free[key] for key in ("seconds", "memory")]
        missed |= not all(1 / FACTOR <= ratio <= FACTOR for ratio in ratios)
        print(
            f"{name}: {free['seconds']:.1f} s and {free['memory'] / 1e6:.0f} MB; check foresees "
            f"{ratios[0]:.2f} and {ratios[1]:.2f} times that",
            flush=True,
        )
        for share in SHARES if options.budgets else ():
            found = run(name, budget := share * free["memory"])
            missed |= found["memory"] > budget
            outcome = "refused" if found.get("refused") else "finished"
            used = found["memory"] / budget
            print(f"  {budget / 1e6:.0f} MB: {outcome}, within {used:.0%} of it", flush=True)
            if found.get("refused"):
                break
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
