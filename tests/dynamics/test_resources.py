"""Memory budgets, scratch files and the three-vector mode."""

import gc
import re
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS
from tanspec._dynamics.run import KrylovRun
from tanspec._states import dmrg as search

pytestmark = NO_STRAY_WARNINGS
MODEL = ts.models.haldane_shastry(ts.Chain(16, periodic=True))
MAPS = Path("/proc/self/maps")


@pytest.fixture(scope="module")
def state():
    return ts.ground_state(MODEL, bond_dim=8)


@pytest.fixture(scope="module")
def large():
    """Its vectors outweigh the plans and all small arrays."""
    return ts.ground_state(ts.models.xxz(ts.Chain(24), Jz=0.5), 64, checks=False)


def tightest(compute, scratch):
    """The result under the smallest budget that is accepted, found from the refusals."""
    memory = 100.0
    while True:
        try:
            return compute(ts.Resources(memory=memory, scratch=scratch))
        except ValueError as error:
            number, unit = re.search(r"needs about (\S+) (\w+) of memory", str(error)).groups()
            needed = float(number) * {"bytes": 1, "kB": 1e3, "MB": 1e6}[unit]
            assert needed > 0.99 * memory
            memory = 1.02 * needed


def count_scratch_files(monkeypatch, owner, name, folder):
    """Counts the files of `folder` that are mapped after each call of a function."""
    counts, original = [], getattr(owner, name)

    def counting(*arguments, **options):
        original(*arguments, **options)
        counts.append(MAPS.read_text().count(str(folder)))

    monkeypatch.setattr(owner, name, counting)
    return counts


@pytest.mark.skipif(not MAPS.exists(), reason="needs a list of mapped files")
def test_dmrg_on_scratch_files_gives_the_same_state(state, tmp_path, monkeypatch):
    counts = count_scratch_files(monkeypatch, search, "_sweep", tmp_path)
    spilled = tightest(lambda r: ts.ground_state(MODEL, bond_dim=8, resources=r), tmp_path)
    assert min(counts) > 0
    assert spilled.energy == pytest.approx(state.energy, abs=1e-12)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not MAPS.exists(), reason="needs a list of mapped files")
def test_lanczos_on_scratch_files_gives_the_same_spectrum(state, tmp_path, monkeypatch):
    expected = ts.spectrum(state, "Sz", np.pi, steps=20)
    counts = count_scratch_files(monkeypatch, KrylovRun, "advance_to", tmp_path)
    spilled = tightest(lambda r: ts.spectrum(state, "Sz", np.pi, 20, resources=r), tmp_path)
    assert min(counts) > 1  # environments and the Krylov basis
    assert_allclose(spilled.frequencies, expected.frequencies, atol=1e-10)
    assert_allclose(spilled.weights, expected.weights, atol=1e-10)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not MAPS.exists(), reason="needs a list of mapped files")
def test_the_sources_of_a_block_go_to_a_file(large, tmp_path, monkeypatch):
    def matrix(resources):
        lean = replace(resources, store_basis=False)
        return ts.spectral_matrix(large, "Sz", 1, resources=lean)

    expected, runs, advance_to = matrix(ts.Resources()), [], KrylovRun.advance_to
    monkeypatch.setattr(KrylovRun, "advance_to", lambda *a: runs.append(a[0]) or advance_to(*a))
    spilled = tightest(matrix, tmp_path)
    assert isinstance(runs[-1].sources.rows.base, np.memmap)
    assert_allclose(spilled.frequencies, expected.frequencies, atol=1e-10)
    assert spilled.estimated_error(0.3) == pytest.approx(expected.estimated_error(0.3))


def test_a_block_without_a_basis_holds_four_blocks_at_most(large, tmp_path, monkeypatch):
    """Also while it saves, resumes, and makes the probe of its error estimate."""
    resources = ts.Resources(store_basis=False, checkpoint=tmp_path, checkpoint_seconds=0)
    blocks, save = [], KrylovRun.save

    def stop_once(run):
        save(run)
        blocks.append(run.sources.rows.nbytes)
        if len(blocks) == 2:
            raise KeyboardInterrupt

    ts.spectral_matrix(large, "Sz", 0).estimated_error(1.0)  # all imports and caches
    monkeypatch.setattr(KrylovRun, "save", stop_once)
    tracemalloc.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            ts.spectral_matrix(large, "Sz", 4, resources=resources)
        gc.collect()
        ts.spectral_matrix(large, "Sz", 4, resources=resources)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(blocks) == 5
    assert 3.9 < peak / blocks[0] < 4.5


def test_three_vectors_give_the_same_broadened_spectrum(state):
    full, lean = (
        ts.spectrum(state, "Sz", np.pi, 120, resources=ts.Resources(store_basis=store))
        for store in (True, False)
    )
    omega = np.linspace(-1, 6, 200)
    assert len(lean) != len(full) or not np.allclose(lean.frequencies, full.frequencies)
    assert_allclose(lean.broaden(omega, 0.2, depth=0), full.broaden(omega, 0.2, depth=0), atol=1e-8)


def test_what_cannot_fit_is_refused_before_any_sweep(monkeypatch):
    monkeypatch.setattr(search, "_sweep", lambda *_: pytest.fail("DMRG has started"))
    model = ts.models.hubbard(ts.Cylinder(8, 4), U=4)
    with pytest.raises(ValueError, match=r"needs about \S+ [GT]B of memory.*lower bond_dim"):
        ts.ground_state(model, bond_dim=1_000_000)
    with pytest.raises(ValueError, match="the budget is 10 MB"):
        ts.ground_state(model, bond_dim=2000, resources=ts.Resources(memory="10 MB"))


@pytest.mark.parametrize(
    "options",
    [{"memory": "lots"}, {"memory": -1}, {"memory": "0 GB"}, {"scratch": 3}, {"store_basis": 1}],
)
def test_bad_resources_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ts.Resources(**options)
