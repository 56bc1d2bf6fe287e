"""A hybridisation on a grid gives the right bath, or is refused."""

import numpy as np
import pytest
from scipy.integrate import quad

import tanspec as ts
from support.baths import QUICK, dense_near_zero, flat, pseudogap, semicircle, two_bands
from support.diagonalisation import NO_STRAY_WARNINGS
from tanspec.impurity._baths import checked_bath

pytestmark = NO_STRAY_WARNINGS
ROUGH = pytest.mark.filterwarnings("ignore:the estimated error")
EVEN = np.linspace(-3, 3, 601)
AXIS = 1j * np.geomspace(0.03, 3, 12)


def free_occupation(delta, eps):
    return 1 + 2 / np.pi * quad(lambda x: (1 / (1j * x - eps - delta(1j * x))).real, 0, np.inf)[0]


def side_coupled(z):
    return semicircle(z, 0.2) + 0.05**2 / (z - 0.025)


def sharp_edges(omega, form):
    with np.errstate(all="ignore"):
        if form == "parts":
            return 0.1 / np.pi * np.log(abs((omega + 1) / (omega - 1))) - 0.1j * (abs(omega) <= 1)
        return 0.1 / np.pi * (np.log(omega + 1 + 0j) - np.log(omega - 1 + 0j))


@ROUGH
def test_a_pole_between_the_points_is_refused_and_the_advice_works():
    with pytest.raises(ValueError, match=r"pole between.*near omega = 0\.0[1-4].*eta of three"):
        ts.impurity.solve(EVEN, side_coupled(EVEN), 0, 0.1)
    result = ts.impurity.solve(EVEN, side_coupled(EVEN + 0.03j), 0, 0.1, **QUICK)
    exact = free_occupation(lambda z: side_coupled(z + 0.03j), 0.1)
    assert result.occupation == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_hidden_pole_is_refused_or_harmless(seed):
    rng, refused = np.random.default_rng(seed), 0
    for _ in range(20):
        place, weight = rng.normal() * 10 ** rng.uniform(-2, 0.5), 10 ** rng.uniform(-7, -1)

        def delta(z, place=place, weight=weight):
            return semicircle(z, 0.2) + weight / (z - place)

        try:
            (bath,) = checked_bath(EVEN, delta(EVEN)).functions
        except ValueError:
            refused += 1
            assert weight > 1e-6
        else:
            assert np.abs(bath(AXIS) - delta(AXIS)).max() < 0.03 * 0.2
    assert 0 < refused < 20


@ROUGH
@pytest.mark.parametrize("form", ["parts", "complex"])
@pytest.mark.parametrize("omega", [np.linspace(-4, 4, 801), np.linspace(-1, 1, 201)])
def test_band_edges_on_the_grid(omega, form):
    values = sharp_edges(omega, form)
    assert np.sum(~np.isfinite(values)) == 2
    result = ts.impurity.solve(omega, values, 0, 0.1, **QUICK)
    assert result.occupation == pytest.approx(
        free_occupation(lambda z: flat(z, 0.1), 0.1), abs=1e-3
    )
    assert np.isfinite(result.green).all()


def test_rounding_noise():
    rng, clean = np.random.default_rng(0), two_bands(EVEN, 0.3)
    noise = 3e-7 * (rng.normal(size=(601, 2, 2)) + 1j * rng.normal(size=(601, 2, 2)))
    for bath in checked_bath(EVEN, clean[:, None, None] * np.eye(2) + noise).functions:
        np.testing.assert_allclose(bath.density, -clean.imag / np.pi, atol=1e-6)
        assert not bath.density[np.abs(EVEN) < 0.49].any()


def test_the_imaginary_part_alone_is_completed():
    exact = semicircle(EVEN, 0.3)
    np.testing.assert_allclose(checked_bath(EVEN, 1j * exact.imag).values[:, 0], exact, atol=0.02)


@pytest.mark.parametrize(
    ("omega", "function", "message"),
    [
        (EVEN[240:-240], lambda w: semicircle(w, 0.3), "cut off"),
        (EVEN, lambda w: np.full(len(w), -0.1j), "cut off"),
        (EVEN, lambda w: semicircle(w, 0.3) + semicircle(w - 4.5, 0.3), "beyond its grid"),
        (EVEN[::50], lambda w: semicircle(w, 0.3), "too coarse"),
        (EVEN, lambda w: 0.01 / (w - 0.5 + 0.002j), "too coarse"),
        (EVEN, lambda w: semicircle(w, 0.3) + semicircle(w, 0.3, 0.015), "at the Fermi level"),
        (EVEN[::3] + 0.015, lambda w: pseudogap(w, 1), "at the Fermi level"),
        (EVEN, lambda w: -semicircle(w, 0.3).conj(), "Kramers-Kronig"),
        (EVEN, lambda w: np.where(w == w[333], np.nan, semicircle(w, 0.3)), "finite.*0.33"),
    ],
)
def test_a_grid_that_does_not_hold_the_bath(omega, function, message):
    with pytest.raises(ValueError, match=message):
        ts.impurity.solve(omega, function(omega), 1.0, 0.0)


@pytest.mark.parametrize(
    "omega", [EVEN, EVEN[:-77] + 0.003, dense_near_zero(1e-3, 4), np.linspace(-2.5, 2.5, 200)]
)
def test_a_sound_bath_is_accepted(omega):
    for delta in (
        lambda z: flat(z, 0.1),
        lambda z: two_bands(z, 1),
        lambda z: semicircle(z + 0.01j, 1),
    ):
        (bath,) = checked_bath(omega, np.round(delta(omega) + 0.25, 4)).functions
        exact = delta(AXIS)
        assert np.abs(bath(AXIS) - 0.25 - exact).max() < 0.02 * np.abs(exact).max()
