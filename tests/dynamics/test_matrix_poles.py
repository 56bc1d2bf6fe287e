"""The block continued fraction, on the resolvent of a random matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.diagonalisation import NO_STRAY_WARNINGS
from tanspec import PhysicsWarning
from tanspec.analysis import MatrixGreensFunction, MatrixPoles, Poles

pytestmark = NO_STRAY_WARNINGS
OMEGA = np.linspace(-12, 12, 1201)
Z = np.array([0.2j, 1 + 0.1j])


def embedded(size=3, total=40, scale=1.0):
    """A Hermitian matrix, and the Green's function of its first rows."""
    matrix = np.random.default_rng(0).normal(size=(total, total, 2)) @ [1, 1j]
    matrix = scale * (matrix + matrix.conj().T) / np.sqrt(4 * total)
    values, vectors = np.linalg.eigh(matrix)
    amplitudes, empty = vectors[:size].conj().T, values > 0
    addition = MatrixPoles(values[empty], amplitudes[empty])
    removal = MatrixPoles(-values[~empty], amplitudes[~empty].conj())
    return matrix, MatrixGreensFunction(addition, removal, mu=0, hopping=matrix[:size, :size])


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_the_self_energy_is_the_schur_complement(scale):
    matrix, green = embedded(scale=scale)
    z = scale * Z[:, None, None]
    assert_allclose(green(scale * Z), np.linalg.inv(z * np.eye(40) - matrix)[:, :3, :3])
    schur = matrix[:3, 3:] @ np.linalg.inv(z * np.eye(37) - matrix[3:, 3:]) @ matrix[3:, :3]
    assert_allclose(green.self_energy(scale * Z, None), schur)
    assert_allclose(green.self_energy_poles.greens_function(scale * Z), schur)
    mode = np.array([0.6, 0.8j, 0])
    assert_allclose(green.at(coefficients=mode)(scale * Z), mode.conj() @ green(scale * Z) @ mode)


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_broadening_is_causal_and_conserves_moments(depth):
    matrix, green = embedded()
    density = green.spectral_function(OMEGA, 0.8, depth)
    assert np.linalg.eigvalsh(density).min() > -1e-12
    for n in range(2 * depth + 2):
        moment = np.tensordot(OMEGA**n, density, 1) * (OMEGA[1] - OMEGA[0])
        assert_allclose(moment, np.linalg.matrix_power(matrix, n)[:3, :3], atol=1e-5)
    self_energy = green.self_energy(OMEGA, 0.8, depth)
    assert np.linalg.eigvalsh((self_energy - self_energy.conj().swapaxes(1, 2)) / 2j).max() < 1e-9
    dyson = OMEGA[:, None, None] * np.eye(3) - green.hopping - self_energy
    assert_allclose(np.linalg.inv(dyson), green(OMEGA, 0.8, depth), atol=1e-9)


def test_dependent_columns_broaden_like_the_scalar_spectrum():
    poles, mode = embedded(size=1)[1].poles, np.array([1, 2j])
    scalar = Poles(poles.frequencies, np.abs(poles.amplitudes[:, 0]) ** 2).broaden(OMEGA, 0.5)
    doubled = MatrixPoles(poles.frequencies, poles.amplitudes * mode).broaden(OMEGA, 0.5)
    assert_allclose(doubled, scalar[:, None, None] * np.outer(mode.conj(), mode), atol=1e-10)


def test_doubtful_broadening_gets_a_warning():
    with pytest.warns(PhysicsWarning, match="too sharp"):
        embedded()[1].spectral_function(OMEGA, 0.01, 2)
    with pytest.warns(PhysicsWarning, match="nothing to broaden"):
        embedded(total=6)[1].spectral_function(OMEGA, depth=2)


def test_bad_arguments():
    poles = MatrixPoles([1.0], [[1.0, 0.0]])
    with pytest.raises(ValueError, match="one row"):
        MatrixPoles([1.0, 2.0], [[1.0]])
    with pytest.raises(ValueError, match="each of the 2 rows"):
        poles.at(coefficients=[1])
    with pytest.raises(ValueError, match="hopping has the shape"):
        MatrixGreensFunction(poles, poles, mu=0, hopping=np.eye(3))
    with pytest.raises(ValueError, match="no weight"):
        MatrixGreensFunction(poles, poles, mu=0, hopping=np.eye(2))
