"""A few rows with many poles, whose residual is found without a square matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tanspec._runtime import eigenpairs
from tanspec.analysis import MatrixGreensFunction, MatrixPoles

COUNT = 900


def hard_poles(kind, seed):
    chance = np.random.default_rng(seed)
    frequencies, amplitudes = chance.uniform(0, 8, COUNT), chance.normal(size=(COUNT, 2))
    if kind != "real":
        amplitudes = amplitudes + 1j * chance.normal(size=(COUNT, 2))
    if kind == "degenerate":
        frequencies = frequencies.round(1)
    if kind == "clustered":
        frequencies = frequencies.round(1) + 10 ** chance.uniform(-15, -6, COUNT)
    if kind == "faint":
        amplitudes *= 10 ** chance.uniform(-18, 0, (COUNT, 2))
    if kind == "diagonal":
        amplitudes *= np.eye(2)[chance.integers(2, size=COUNT)]
    if kind == "three levels":
        frequencies = chance.integers(3, size=COUNT) + 1.0
    return frequencies, np.linalg.qr(amplitudes)[0]


KINDS = ["real", "complex", "degenerate", "clustered", "faint", "diagonal", "three levels"]


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_the_self_energy_obeys_dysons_equation(seed, kind):
    frequencies, amplitudes = hard_poles(kind, seed)
    nothing = MatrixPoles([], np.empty((0, 2)))
    poles = MatrixPoles(frequencies, amplitudes)
    green = MatrixGreensFunction(poles, nothing, mu=0, hopping=np.zeros((2, 2)))
    for z in (1 + 0.01j, 4.03 + 0.1j, 5j):
        inverse = np.linalg.inv(amplitudes.conj().T / (z - frequencies) @ amplitudes)
        assert_allclose(green.self_energy(z), z * np.eye(2) - inverse, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("kind", ["complex", "clustered"])
def test_depth_2_is_that_of_a_dense_diagonalisation(kind, monkeypatch):
    z = np.linspace(0, 8, 9) + 0.01j
    with monkeypatch.context() as patch:
        patch.setattr(eigenpairs, "hermitian_pairs", None)
        found = MatrixPoles(*hard_poles(kind, 1)).greens_function(z, 0.2, 2)
    monkeypatch.setattr(eigenpairs, "POLES_PER_LEVEL", COUNT)
    assert_allclose(found, MatrixPoles(*hard_poles(kind, 1)).greens_function(z, 0.2, 2), atol=1e-9)
