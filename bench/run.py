"""Measure tanspec against its speed targets, beside block2 and TeNPy where they are installed.

The exit status is 1 if a target is missed, and 2 if a measurement fails.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from suite import rows_core, rows_ground_state, rows_infinite, rows_jobs, rows_time
from suite.chains import INFINITE
from suite.report import Report
from suite.runner import Bench, MeasurementError
from suite.workloads import WORKLOADS

# The ground states come first, so that the other rows find them in the cache.
ROWS = {
    "ground-block2": rows_ground_state.against_block2,
    "ground-tenpy": rows_ground_state.against_tenpy,
    "krylov-step": rows_ground_state.krylov_step,
    "baseline": rows_core.baseline,
    "rate": rows_core.rate,
    "small-rate": rows_core.small_rate,
    "threads": rows_core.threads,
    "small": rows_core.small,
    "crowded": rows_core.crowded,
    "critical-path": rows_core.critical_path,
    "overhead": rows_core.overhead,
    "length": rows_core.length,
    "errors": rows_core.errors,
    "single": rows_core.single_precision,
    "adapted": rows_time.against_plain_bases,
    "whole-jobs": rows_jobs.whole_jobs,
    "maps": rows_jobs.maps,
    "hard-jobs": rows_jobs.hard_jobs,
    "infinite-k": rows_infinite.one_momentum,
    "infinite-map": rows_infinite.whole_map,
    "infinite-memory": rows_infinite.memory,
    "paper-size": rows_core.paper_size,
}


def parse_arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {name:<17}{row.__doc__}" for name, row in ROWS.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"rows:\n{listing}\n\nworkloads:\n  " + "\n  ".join(WORKLOADS),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--only", nargs="+", choices=ROWS, default=list(ROWS), metavar="ROW")
    add("--workload", nargs="+", choices=WORKLOADS, metavar="NAME", help="in place of a row's own")
    add("--chain", nargs="+", choices=INFINITE, default=INFINITE, help="for the infinite rows")
    add("--threads", type=positive, default=2, help="for every program (default: 2)")
    add("--avx2", action="store_true", help="use no wider instructions, in BLAS either")
    add("--cache", type=Path, metavar="DIR", help="keep ground states and references here")
    add("--peer-python", metavar="PATH", help="where to look first for block2 and TeNPy")
    add("--reuse-peers", action="store_true", help="take the peers' figures from the cache")
    add("--tiny", action="store_true", help="toy sizes, to check the benchmark itself")
    add("--cap", type=positive, default=300, help="seconds for DMRG in TeNPy (default: 300)")
    options = parser.parse_args()
    if options.avx2:
        os.environ |= {"TANSPEC_KERNELS": "avx2", "OPENBLAS_CORETYPE": "Haswell"}
    if options.peer_python and not os.access(options.peer_python, os.X_OK):
        parser.error(f"--peer-python must be a Python interpreter, not {options.peer_python}")
    return options


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, not {text}")
    return int(text)


def main() -> int:
    options, report, failed = parse_arguments(), Report(), False
    with tempfile.TemporaryDirectory() as temporary:
        bench = Bench(options, options.cache or Path(temporary))
        report.header(bench)
        for name, row in ROWS.items():
            if name in options.only:
                report.title(f"{name}: {row.__doc__}")
                try:
                    row(bench, report)
                except MeasurementError as error:
                    failed = True
                    report.note("FAILED", str(error))
    report.summary()
    return 2 if failed else int(report.verdicts["MISSED"] > 0 and not options.tiny)


if __name__ == "__main__":
    sys.exit(main())
