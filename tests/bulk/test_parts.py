"""The numerical parts of the impurity solver, against closed forms and dense algebra."""

import numpy as np
import pytest

from support.baths import dense_near_zero, flat, pseudogap, semicircle, two_bands
from tanspec._runtime.quadrature import filling_nodes
from tanspec.impurity._discrete import self_energy_poles
from tanspec.impurity._mesh import discretised, shifts_of
from tanspec.impurity._problem import Effort
from tanspec.impurity._resolvent import Resolvent, weight_between

OMEGA = dense_near_zero(1e-4, 3, 4001)
BATHS = {
    "flat": lambda z: flat(z, 0.1),
    "off centre": lambda z: semicircle(z - 0.6, 0.3),
    "gapped": lambda z: two_bands(z, 0.2),
    "pseudogap": lambda z: pseudogap(z, 0.2),
}


def bath_of(name):
    return Resolvent(OMEGA, np.maximum(-BATHS[name](OMEGA).imag / np.pi, 0))


@pytest.mark.parametrize("seed", range(3))
def test_the_transform_on_any_grid(seed):
    rng = np.random.default_rng(seed)
    grid = np.sort(np.append(np.cos(np.pi * rng.random(3000)), [-1, 1]))
    function = Resolvent(grid, np.sqrt(1 - grid**2) / np.pi)
    z = np.concatenate([grid[::100], rng.normal(size=50) + 1j * rng.random(50) ** 4, [1e6, 1e9j]])
    np.testing.assert_allclose(function(z), semicircle(z, 1.0), rtol=2e-3)


def test_the_contours_count_sharp_poles():
    function = Resolvent(
        frequencies=np.array([-2.0, -1e-5, 0.3]), weights=np.array([0.2, 0.3, 0.5])
    )
    points, factors = filling_nodes(1.0)
    assert 0.5 + factors @ function(points).real == pytest.approx(0.5, abs=1e-5)
    assert weight_between(function, -1, 1) == pytest.approx(0.8, abs=1e-6)


@pytest.mark.parametrize("name", BATHS)
@pytest.mark.parametrize("mesh", ["mixed", "logarithmic", "linear"])
def test_the_levels_reproduce_the_bath(name, mesh):
    """To 1%: a few level spacings above the axis, and on it for many shifts."""
    bath, levels = bath_of(name), {"mixed": 8, "logarithmic": 0, "linear": 40}[mesh]
    lowest = 0.02 if mesh == "linear" else 1e-4

    def mixture(shifts):
        effort = Effort(shifts, mesh, 2.5, levels, lowest, 20)
        stars = [discretised(bath, effort, shift) for shift in shifts_of(effort)]
        for star in stars:
            assert star.weights.sum() == pytest.approx(bath.weight, rel=1e-6)
        energies, weights = np.hstack([[star.energies, star.weights] for star in stars])
        return Resolvent(frequencies=energies, weights=weights / shifts)

    z = 1j * np.geomspace(20 * lowest, 10, 30)
    exact = BATHS[name](z)
    assert np.abs(mixture(4)(z) - exact).max() < 0.01 * np.abs(exact).max()
    z = OMEGA[np.abs(OMEGA) > 10 * lowest][::20]
    z = z + 0.1j * np.abs(z)
    assert np.abs(mixture(24)(z) - bath(z)).max() < 0.01 * np.abs(exact).max()


@pytest.mark.parametrize("seed", range(6))
def test_the_estimator_is_a_schur_complement(seed):
    rng = np.random.default_rng(seed)
    count = [1, 2, 3, 40, 300, 300][seed]
    frequencies = rng.choice([-1, 1], count) * 10 ** rng.uniform(-6, 0, count)
    d, q = rng.normal(size=(2, count)) * 10 ** rng.uniform(-8, 0, (2, count))
    if seed == 5:  # copies of poles, and poles that G lacks
        frequencies[:50], d[100:120] = frequencies[50:100], 0.0
    d, q = d / np.linalg.norm(d), q / np.linalg.norm(q)
    hartree, zeros, weights = self_energy_poles(frequencies, d, q)
    assert (weights >= 0).all()
    for z in (1e-5j, 0.3 + 0.01j):
        g, f, i = ((a * b / (z - frequencies)).sum() for a, b in ((d, d), (d, q), (q, q)))
        sigma = hartree + (weights / (z - zeros)).sum()
        assert sigma == pytest.approx(d @ q + i - f * f / g, rel=1e-6, abs=1e-9)
