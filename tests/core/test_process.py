"""How the core behaves within a process: threads, signals, memory and other libraries."""

import gc
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from tanspec._runtime.native import core
from tanspec._runtime.reporting import Progress

STATM = Path("/proc/self/statm")
CPUINFO = Path("/proc/cpuinfo")


@pytest.fixture
def restored_threads():
    before = core.thread_count()
    yield
    core.set_thread_count(before)


@pytest.mark.usefixtures("restored_threads")
def test_results_do_not_depend_on_the_number_of_threads():
    model, results = ts.models.hubbard(ts.Chain(6), U=4, symmetry="U1"), []
    for threads in (1, 3):
        core.set_thread_count(threads)
        state = ts.ground_state(model, bond_dim=64)
        result = ts.spectrum(state, "Cdag_up", k=1.0, steps=6, errors=True)
        results.append(np.r_[state.energy, result.frequencies, result.weights, result.errors])
    assert_allclose(*results, rtol=0, atol=1e-9)


@pytest.mark.usefixtures("restored_threads")
def test_the_order_in_which_threads_take_the_tasks_changes_no_digit():
    """A cylinder has every kind of stage, with those that sample leaks across several sites."""
    model = ts.models.hubbard(ts.Cylinder(3, 3), U=4)
    tangent = ts.ground_state(model, 48, {"N": 8, "S": 0}, checks=False)._solved.tangent()
    core.set_thread_count(5)
    plan = tangent.hamiltonian((1, 1, 0, 0, 1), samples_leaks=True)
    vector, product = np.random.default_rng(0).normal(size=(2, plan.input_size))
    results = set()
    for threads in (1, 2, 3, 5) * 5:
        core.set_thread_count(threads)
        plan.apply(vector, product)
        results.add(product.tobytes() + plan.sampled_leaks().tobytes())
    assert len(results) == 1


def test_python_threads_can_share_a_state():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(16)), bond_dim=12)

    def weights(k):
        return ts.spectrum(state, "Sz", k=k, steps=8).weights

    momenta = np.linspace(1, 3, 6)
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(weights, momenta))
    assert_allclose(together, [weights(k) for k in momenta], atol=1e-12)


def interrupt_after(monkeypatch, units):
    """Sends this process Ctrl-C a moment after so many sweeps or steps; lists those done."""
    done, advance = [], Progress.advance

    def counting(progress, note=""):
        advance(progress, note)
        done.append(note)
        if len(done) == units:
            threading.Timer(0.001, os.kill, (os.getpid(), signal.SIGINT)).start()

    monkeypatch.setattr(Progress, "advance", counting)
    return done


@pytest.fixture
def ctrl_c():
    """A test runner in the background inherits a handler that ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_dmrg(monkeypatch):
    done = interrupt_after(monkeypatch, 2)
    with pytest.raises(KeyboardInterrupt):
        ts.ground_state(ts.models.hubbard(ts.Cylinder(8, 4), U=8), bond_dim=64)
    assert len(done) <= 4


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_lanczos_and_leaves_the_state_usable(monkeypatch):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(24)), bond_dim=16)
    before = ts.spectrum(state, "Sz", k=1.0, steps=3)
    with monkeypatch.context() as patch:
        done = interrupt_after(patch, 2)
        with pytest.raises(KeyboardInterrupt):
            ts.spectrum(state, "Sz", k=1.0, steps=3000)
    assert len(done) < 1000
    assert ts.spectrum(state, "Sz", k=1.0, steps=3) == before


@pytest.mark.slow
@pytest.mark.skipif(not STATM.exists(), reason="needs the resident size of the process")
def test_memory_stays_flat_over_many_small_solves():
    def resident_after(solves):
        for seed in range(solves):
            state = ts.ground_state(ts.models.xxz(ts.Chain(3), Jz=seed / 200), seed=seed)
            ts.spectrum(state, "Sz", k=1.0, errors=True)
        gc.collect()
        return int(STATM.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    warm = resident_after(20)
    assert resident_after(180) - warm < 2e6


_TWO_COPIES = """
{imports}
import numpy as np, scipy.linalg, tanspec as ts, threadpoolctl

def counts():
    pools = [p for p in threadpoolctl.threadpool_info() if p["internal_api"] == "openblas"]
    ours = [p["num_threads"] for p in pools if "scipy_openblas32" in p["filepath"]]
    return ours, [p["num_threads"] for p in pools if "scipy_openblas32" not in p["filepath"]]

def solve():
    state = ts.ground_state(ts.models.heisenberg(ts.Cylinder(2, 2)))
    assert abs(state.energy + 2) < 1e-10
    ts.spectrum(state, "Sz", k=(1, 0))

solve()
ours, others = counts()
assert set(ours) == {{1}} and set(others) == {{2}}, (ours, others)
with ts._runtime.linalg.one_blas_thread():
    solve()
    assert set(counts()[1]) == {{1}}
assert set(counts()[1]) == {{2}}
assert np.allclose(scipy.linalg.eigvalsh([[0.0, 1.0], [1.0, 0.0]]), [-1, 1])
assert ts._runtime.native.core.thread_count() == 2
"""


@pytest.mark.skipif(sys.platform == "darwin", reason="NumPy and SciPy may use Accelerate there")
@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="OpenBLAS takes one thread a core at most")
@pytest.mark.parametrize("imports", ["import scipy.linalg", "import tanspec"])
def test_each_copy_of_openblas_keeps_its_own_thread_count(imports):
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    script = _TWO_COPIES.format(imports=imports)
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


@pytest.mark.skipif(not CPUINFO.exists(), reason="needs the flags of the processor")
@pytest.mark.skipif("TANSPEC_KERNELS" in os.environ, reason="the kernels were chosen by hand")
def test_the_widest_kernels_of_the_processor_are_chosen():
    flags = set(CPUINFO.read_text().split())
    needs = {"avx512": {"avx512f"}, "avx2": {"avx2", "fma"}, "portable": set()}
    assert core.kernels() == next(name for name in needs if needs[name] <= flags)


@pytest.mark.parametrize("kernels", ["avx2", "portable", "blas", "sse9"])
def test_all_kernels_give_the_levels_of_a_ring_with_flux(kernels):
    script = """
import os, numpy as np, tanspec as ts
assert "OPENBLAS_CORETYPE" not in os.environ
model = ts.models.twisted(ts.models.hubbard(ts.Chain(6, periodic=True), U=0.0), angles=[0.6])
print(ts.ground_state(model, 64, checks=False).energy)
"""
    environment = {k: v for k, v in os.environ.items() if k != "OPENBLAS_CORETYPE"}
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=environment | {"TANSPEC_KERNELS": kernels},
        capture_output=True,
        text=True,
        check=True,
    )
    assert float(done.stdout) == pytest.approx(
        -4 * np.cos(np.pi / 3 * np.arange(-1, 2) + 0.1).sum()
    )
    if kernels != "avx2":  # which a processor may lack
        assert ("TANSPEC_KERNELS=sse9 names no kernels" in done.stderr) == (kernels == "sse9")
