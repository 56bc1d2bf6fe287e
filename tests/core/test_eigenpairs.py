"""The slower driver takes over where LAPACK's fast eigensolver fails."""

import numpy as np
import scipy.linalg
from numpy.testing import assert_allclose

from tanspec._runtime.eigenpairs import hermitian_pairs, pairs_outside


def test_a_failure_of_the_fast_driver_is_survived(monkeypatch):
    def fail(matrix):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "eigh", fail)
    ring = 1j * np.roll(np.eye(6), 1, axis=0)
    matrix = ring + ring.conj().T
    values, vectors = hermitian_pairs(np.tril(matrix))
    assert_allclose(values, np.sort(2 * np.sin(np.pi * np.arange(6) / 3)), atol=1e-14)
    assert_allclose(matrix @ vectors, vectors * values, atol=1e-14)


def test_a_failure_of_the_secular_equation_is_survived(monkeypatch):
    solver = scipy.linalg.lapack.dlasd4
    monkeypatch.setattr(scipy.linalg.lapack, "dlasd4", lambda index, *rest: solver(0, *rest))
    levels, first = np.linspace(-1, 1, 250), np.full((250, 1), 250**-0.5)
    zeros, amplitudes = pairs_outside(levels, first, levels[:, None] * first)
    green = np.mean(1 / (1j - levels))
    assert_allclose(amplitudes[:, 0] ** 2 @ (1 / (1j - zeros)), 1j - 1 / green)
