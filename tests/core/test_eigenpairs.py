"""The slower driver takes over where LAPACK's fast eigensolver fails."""

import numpy as np
from numpy.testing import assert_allclose

from tanspec._runtime.eigenpairs import hermitian_pairs


def test_a_failure_of_the_fast_driver_is_survived(monkeypatch):
    def fail(matrix):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "eigh", fail)
    ring = 1j * np.roll(np.eye(6), 1, axis=0)
    matrix = ring + ring.conj().T
    values, vectors = hermitian_pairs(np.tril(matrix))
    assert_allclose(values, np.sort(2 * np.sin(np.pi * np.arange(6) / 3)), atol=1e-14)
    assert_allclose(matrix @ vectors, vectors * values, atol=1e-14)
