import pickle

import numpy as np
import pytest
from scipy.integrate import trapezoid

from tanspec._runtime.reporting import PhysicsWarning
from tanspec.analysis import GreensFunction, Poles

OMEGA = np.linspace(-20, 20, 4000)
BATH = np.concatenate([np.linspace(-9, -6, 15), [0.7], np.linspace(6, 9, 15)])
HYBRIDISATION = np.concatenate([np.full(15, 0.1), [12.0], np.full(15, 0.2)])


def atom(U):
    return GreensFunction(Poles([U], [0.5]), Poles([0], [0.5]), mu=U / 2, eps=0)


def insulator():
    """A level at 0.4 coupled to a bath, whose self-energy is known pole by pole."""
    matrix = np.diag([0.4, *BATH])
    matrix[1:, 0] = np.sqrt(HYBRIDISATION)
    energies, vectors = np.linalg.eigh(matrix)
    weights, empty, mu = vectors[0] ** 2, energies > 0, 3.0
    addition = Poles(energies[empty] + mu, weights[empty])
    removal = Poles(-energies[~empty] - mu, weights[~empty])
    return GreensFunction(addition, removal, mu=mu, eps=-1)


def test_the_bath_is_recovered():
    green = pickle.loads(pickle.dumps(insulator()))
    mean = np.average(BATH, weights=HYBRIDISATION)
    assert (green.E, green.Delta, green.xi) == pytest.approx((0.4, HYBRIDISATION.sum(), mean))
    assert green.self_energy_poles.frequencies == pytest.approx(BATH)
    assert green.self_energy_poles.weights == pytest.approx(HYBRIDISATION)
    for z in (0.3 + 0.1j, 2.0, 1e12j):
        expected = 4.4 + np.sum(HYBRIDISATION / (z - BATH))
        assert green.self_energy(z, sigma=None) == pytest.approx(expected, rel=1e-12)
        assert green(z) == pytest.approx(1 / (z + 4 - expected))


@pytest.mark.filterwarnings("ignore::tanspec._runtime.reporting.PhysicsWarning")
@pytest.mark.parametrize("depth", range(5))
@pytest.mark.parametrize("kernel", ["gaussian", "lorentzian"])
def test_broadened_functions_obey_dysons_equation(depth, kernel):
    green, options = insulator(), {"sigma": 0.6, "depth": depth, "kernel": kernel}
    dyson = 1 / (OMEGA + green.mu - green.eps - green.self_energy(OMEGA, **options))
    np.testing.assert_allclose(green(OMEGA, **options), dyson, rtol=1e-8)
    np.testing.assert_allclose(
        green.spectral_function(OMEGA, **options), -dyson.imag / np.pi, rtol=1e-7, atol=1e-12
    )


@pytest.mark.parametrize(("depth", "sigma"), [(0, 0.5), (2, 0.5), (4, 0.5), (2, 0.05)])
def test_the_mott_pole_is_reported_with_the_weight_that_the_curve_lacks(depth, sigma):
    green = insulator()
    with pytest.warns(PhysicsWarning, match="sharp_self_energy_poles"):
        curve = -green.self_energy(OMEGA, sigma, depth).imag / np.pi
    sharp = green.sharp_self_energy_poles(OMEGA, sigma, depth)
    assert sharp.frequencies[sharp.weights.argmax()] == pytest.approx(0.7, abs=0.02)
    if sigma == 0.5:
        variance = green.Delta + (sigma**2 if depth == 0 else 0)
        assert trapezoid(curve, OMEGA) + sharp.weights.sum() == pytest.approx(variance, rel=1e-3)


def test_hubbard_atom():
    green = atom(6.0)
    assert (green.E, green.Delta, green.xi) == pytest.approx((0, 9, 0))
    assert (green.gap, green.occupation) == (6, 0.5)
    with pytest.warns(PhysicsWarning, match="too sharp"):
        np.testing.assert_allclose(green.self_energy(OMEGA, 0.5, 2), 3 + 9 / OMEGA, atol=1e-9)
    np.testing.assert_allclose(green.self_energy(OMEGA, None), 3 + 9 / OMEGA, atol=1e-6)
    assert trapezoid(green.self_energy(OMEGA).imag, OMEGA) == pytest.approx(-9 * np.pi)
    assert green.self_energy(3.0) == pytest.approx(6)
    assert green.self_energy(2j) == pytest.approx(3 + 9 / 2j)
    assert np.isfinite(green.self_energy(green.xi))
    sharp = green.sharp_self_energy_poles(OMEGA, 0.5, 2)
    assert (*sharp.frequencies, *sharp.weights) == pytest.approx((0, 9))
    with pytest.warns(PhysicsWarning, match="nothing to broaden"):
        assert trapezoid(green.spectral_function(OMEGA, depth=2), OMEGA) == pytest.approx(1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", [0, 1e-32, 1e-20])
def test_a_free_particle_has_no_self_energy(noise):
    stray = Poles([0.5, 1.0, 2.5, 4.0], np.full(4, noise))
    green = GreensFunction(Poles([1.5], [1]), stray, mu=0.25, eps=1.5)
    assert np.abs(green.self_energy(np.append(OMEGA, 1.25))).max() < 1e-12
    assert trapezoid(green.spectral_function(OMEGA, depth=2), OMEGA) == pytest.approx(1)
    assert len(green.sharp_self_energy_poles(OMEGA)) == 0
    assert green.Delta == pytest.approx(0)
    assert np.isfinite(green.xi)
    assert green.gap == np.inf


def test_bad_parts_are_refused_or_flagged():
    half = Poles([1], [0.5])
    with pytest.raises(ValueError, match="removal must be a spectrum"):
        GreensFunction(half, [1], mu=0, eps=0)
    with pytest.raises(ValueError, match="mu"):
        GreensFunction(half, half, mu="mid_gap", eps=0)
    with pytest.raises(ValueError, match="no weight"):
        GreensFunction(Poles([], []), Poles([], []), mu=0, eps=0)
    with pytest.warns(PhysicsWarning, match=r"add up to 0\.5"):
        GreensFunction(half, Poles([], []), mu=0, eps=0)
    with pytest.raises(ValueError, match="sigma"):
        atom(1).self_energy(OMEGA, sigma=-1)
