"""Block Lanczos against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tanspec._dynamics.lanczos import Lanczos

pytestmark = pytest.mark.parametrize("dtype", [float, complex])


def gaussian(dtype, *shape, seed=0):
    parts = np.random.default_rng(seed).normal(size=(2, *shape))
    return parts[0] + 1j * parts[1] if dtype is complex else parts[0]


def with_eigenvalues(dtype, values):
    unitary = np.linalg.qr(gaussian(dtype, len(values), len(values), seed=1))[0]
    return (unitary * values) @ unitary.conj().T, unitary


def run(matrix, sources, levels, store=True):
    storage = np.empty((len(matrix) + len(sources), len(matrix)), matrix.dtype) if store else None
    lanczos = Lanczos(lambda rows, out: np.matmul(rows, matrix.T, out=out), sources, storage)
    while lanczos.levels < levels and not lanczos.is_exhausted:
        lanczos.advance()
    return lanczos


def assert_moments(matrix, sources, pairs, highest):
    for power in range(highest + 1):
        expected = sources.conj() @ np.linalg.matrix_power(matrix, power) @ sources.T
        found = pairs.amplitudes.conj().T * pairs.values**power @ pairs.amplitudes
        assert_allclose(found, expected, rtol=0, atol=1e-10 * np.abs(sources).max() ** 2)


@pytest.mark.parametrize("block", [1, 3])
def test_the_basis_stays_orthonormal_long_after_outliers_converge(dtype, block):
    matrix, _ = with_eigenvalues(dtype, np.r_[-50, 30, np.linspace(0, 1, 148)])
    lanczos = run(matrix, gaussian(dtype, block, 150), 40)
    basis = lanczos.storage[: lanczos.count]
    assert_allclose(basis.conj() @ basis.T, np.eye(41 * block), atol=1e-13)
    assert np.isclose(lanczos.ritz_pairs().values, -50).sum() == 1


@pytest.mark.parametrize("block", [1, 3])
@pytest.mark.parametrize("store", [True, False])
def test_moments_are_exact_to_twice_the_number_of_levels(dtype, block, store):
    matrix, _ = with_eigenvalues(dtype, np.linspace(-1, 1, 60))
    sources = gaussian(dtype, block, 60)
    assert_moments(matrix, sources, run(matrix, sources, 5, store).ritz_pairs(), 9)


@pytest.mark.parametrize("block", [1, 2])
def test_residuals_are_those_of_the_ritz_vectors(dtype, block):
    matrix, _ = with_eigenvalues(dtype, np.linspace(-1, 2, 40) ** 3)
    lanczos = run(matrix, gaussian(dtype, block, 40), 9)
    for levels in (None, 4):
        pairs = lanczos.ritz_pairs(levels)
        ritz = lanczos.storage[: len(pairs.values)].T @ pairs.vectors
        expected = np.linalg.norm(matrix @ ritz - ritz * pairs.values, axis=0)
        assert_allclose(pairs.residuals, expected, atol=1e-12)


@pytest.mark.parametrize("size", [1e-20, 1.0, 1e20])
def test_it_stops_when_the_space_is_exhausted(dtype, size):
    matrix, _ = with_eigenvalues(dtype, np.repeat([-1.0, 0.0, 0.5, 2.0], 5))
    lanczos = run(matrix, size * gaussian(dtype, 1, 20), 100)
    assert lanczos.is_exhausted
    assert_allclose(lanczos.ritz_pairs().values, [-1, 0, 0.5, 2], atol=1e-12)
    assert not lanczos.ritz_pairs().residuals.any()


def test_dependent_sources_and_eigenvectors_are_deflated(dtype):
    values = np.linspace(-1, 1, 17)
    matrix, unitary = with_eigenvalues(dtype, values)
    a, b = gaussian(dtype, 2, 17)
    sources = np.array([a, 0 * a, unitary[:, 3], b, a - 2 * b, matrix @ a, a + 1e-7 * b[::-1]])
    lanczos = run(matrix, sources, 100)
    assert [len(block) for block in lanczos.diagonals[:2]] == [5, 3]
    assert_allclose(lanczos.ritz_pairs().values, values, atol=1e-10)
    assert_moments(matrix, sources, lanczos.ritz_pairs(), 6)


def test_a_vanishing_source_has_no_pairs(dtype):
    lanczos = run(np.eye(4, dtype=dtype), np.zeros((1, 4), dtype), 3)
    assert lanczos.is_exhausted
    assert len(lanczos.ritz_pairs().values) == 0


@pytest.mark.parametrize("store", [True, False])
def test_a_level_that_rounding_finds_twice_has_its_weight_in_one_pole(dtype, store):
    matrix, unitary = with_eigenvalues(dtype, np.r_[-5, -5, np.linspace(0, 1, 148)])
    source = gaussian(dtype, 1, 150)
    pairs = run(matrix, source, 40, store).ritz_pairs()
    copies = pairs.weights[np.isclose(pairs.values, -5, rtol=0, atol=1e-13)]
    assert len(copies) > 1
    assert copies.max() == pytest.approx(np.linalg.norm(source @ unitary[:, :2].conj()) ** 2)
