"""The small problems of bench/defaults.py, in any unit, with fields, weak links and disorder."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from support.diagonalisation import NO_STRAY_WARNINGS

pytestmark = NO_STRAY_WARNINGS
BENCH = Path(__file__).parents[2] / "bench"
# Those that draw few sites, since the exact answer is what takes the time.
SEEDS = {
    "magnet": [0, 2, 3, 5, 8, 10, 17, 19],
    "warm_magnet": [2, 3, 5, 8, 10, 17],
    "electrons": [9, 11, 14, 21, 23],
    "fermions": [9, 11, 14, 21, 23],
    "bosons": [1, 6, 8, 11, 14, 23],
    "polarons": [0, 1],
}


@pytest.fixture(scope="module")
def bench():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(BENCH)
        return SimpleNamespace(**runpy.run_path(BENCH / "defaults.py"))


@pytest.mark.parametrize(("kind", "seed"), [(kind, n) for kind in SEEDS for n in SEEDS[kind]])
def test_the_default_curve_is_the_exact_one(bench, kind, seed):
    problem = getattr(bench.small, kind)(np.random.default_rng(seed))
    assert bench.error_of(bench.solved(problem), problem) < bench.WRONG


def test_a_level_too_close_for_the_sweeps_enters_the_estimate(bench):
    problem = bench.drawn(1387)  # six spins 1, whose two lowest levels lie 0.002 apart
    with pytest.warns(bench.ts.PhysicsWarning, match="has not converged"):
        spectrum = bench.solved(problem)
    assert bench.error_of(spectrum, problem) < 10 * spectrum.estimated_error() < 1e-2
