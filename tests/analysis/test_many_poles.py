"""The shortcuts for many poles, against sums over the poles and the whole continued fraction."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import wofz

from tanspec.analysis import Poles, WeakCoupling
from tanspec.analysis import _weak_coupling as _perturbation

SHAPES = {
    "band": lambda random, n: random.normal(size=n),
    "logarithmic": lambda random, n: random.choice([-1, 1], n) * 10 ** random.uniform(-12, 0, n),
    "clusters": lambda random, n: random.integers(0, 4, n) + 10 ** random.uniform(-13, -3, n),
    "far": lambda random, n: 100 + random.uniform(0, 1, n),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("depth", "decades", "sigma"), [(1, 0, 1e-4), (2, 8, 0.125), (3, 30, 0.3)])
def test_the_curve_is_that_of_the_whole_fraction(shape, depth, decades, sigma):
    random = np.random.default_rng(depth)
    poles = Poles(SHAPES[shape](random, 1001), 10 ** random.uniform(-decades, 0, 1001))
    z = np.linspace(poles.frequencies[0] - 1, poles.frequencies[-1] + 1, 40) + 1e-3j
    energies, numerators = poles.continued_fraction()
    rest = Poles.from_continued_fraction(energies[depth:], numerators[depth:])
    shapes = wofz((z[:, None] - rest.frequencies) / (2**0.5 * sigma))
    expected = -1j * (np.pi / 2) ** 0.5 / sigma * shapes @ rest.weights
    for level in reversed(range(depth)):
        expected = numerators[level] / (z - energies[level] - expected)
    assert_allclose(poles.greens_function(z, sigma, depth), expected, rtol=1e-8)


def test_a_band_of_very_many_poles_has_a_semicircle_as_its_residual():
    """The end of a chain: R = G, and a Lorentzian only moves the argument of R."""
    angles = np.pi * np.arange(1, 200_000) / 200_000
    band, omega = Poles(2 * np.cos(angles), np.sin(angles) ** 2 / 100_000), np.linspace(-3, 3, 13)
    z = omega + 0.25j
    residual = (z - np.sqrt(z - 2) * np.sqrt(z + 2)) / 2
    found = band.greens_function(omega, 0.25, 2, kernel="lorentzian")
    assert_allclose(found, 1 / (omega - 1 / (omega - residual)), rtol=1e-10)


def test_second_order_is_the_same_in_batches(monkeypatch):
    theory, k, omega = WeakCoupling(40, U=2, tn=0.3), np.linspace(0, 3, 5), np.linspace(-4, 4, 7)
    whole = theory.second_order(k, omega, 0.5).total
    monkeypatch.setattr(_perturbation, "_CHUNK", 250)
    assert_allclose(theory.second_order(k, omega, 0.5).total, whole, atol=1e-13)
