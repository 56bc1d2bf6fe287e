"""A window of frequencies, against exact diagonalisation."""

import numpy as np
import pytest
from numpy import pi

import tanspec as ts
from support.diagonalisation import Exact, plane_wave

U, SIGMA = 60.0, 0.1
MODEL = ts.models.hubbard(ts.Chain(8), U=U)  # a smaller one would be given all its poles
SECTOR = {"N": 4, "S": 0}


@pytest.fixture(scope="module")
def state():
    return ts.ground_state(MODEL, 32, SECTOR)


@pytest.fixture(scope="module")
def exact():
    return Exact(MODEL, SECTOR)


def true_error(curve, poles, omega):
    expected = ts.analysis.Poles(*poles).broaden(omega, SIGMA, 0)
    return np.abs(curve - expected).max() / expected.max()


def test_low_frequencies_do_not_pay_for_the_upper_band(state, exact):
    window, omega = (-2.0, 0.5), np.linspace(-2, 0.5, 101)
    whole, part = (
        ts.spectrum(state, "Cdag_up", 2.0, resolution=SIGMA, window=each) for each in (None, window)
    )
    poles = exact.poles(plane_wave(MODEL.sites, "Cdag_up", 2.0))
    assert true_error(part.broaden(omega, SIGMA, 0), poles, omega) < 0.02
    assert part.estimated_error(SIGMA) == pytest.approx(part.accuracy.error)
    assert part.accuracy.limit is None
    assert part.steps < 0.7 * whole.steps
    with pytest.warns(ts.PhysicsWarning, match=r"keep omega within the window \(-2.0, 0.5\)"):
        part.broaden(np.linspace(-2, U + 5, 2001), SIGMA, 0)
    assert part.error_band([U + 1, -1], SIGMA)[0] > 0


@pytest.mark.parametrize("window", [(-1.5, -0.2), (0.2, 1.5)])
def test_the_window_of_a_greens_function_counts_from_mu(state, exact, window, tmp_path):
    mu, omega = -0.5, np.linspace(*window, 61)
    ts.save(
        tmp_path / "g.h5", ts.greens_function(state, 1.0, mu=mu, resolution=SIGMA, window=window)
    )
    (green,) = ts.load(tmp_path / "g.h5").greens_functions
    added, removed = (
        exact.poles(plane_wave(MODEL.sites, name, k)) for name, k in (("Cdag_up", 1), ("C_up", -1))
    )
    poles = np.r_[added[0] - mu, -removed[0] - mu], np.r_[added[1], removed[1]]
    error = true_error(green.spectral_function(omega, SIGMA, 0), poles, omega)
    assert error < 2 * green.estimated_error(SIGMA) + 1e-7 < 0.04
    inside = -(np.mean(window) + mu)  # as a frequency of the removal part
    green.removal.broaden([inside], SIGMA, 0)


def test_bases_adapt_to_the_window():
    length, window, omega = 24, (0.0, 1.2), np.linspace(0, 1.2, 49)
    model = ts.Model(ts.Chain(length), ts.sites.Fermion())
    for i in range(length - 1):
        model.add(-1.0, ("Cdag", i), ("C", i + 1), hc=True)
    energies, orbitals = np.linalg.eigh(-np.eye(length, k=1) - np.eye(length, k=-1))
    amplitudes = (orbitals[:, 12:].T * (-1) ** np.arange(length)) @ orbitals[:, :12]
    poles = (
        np.subtract.outer(energies[12:], energies[:12]).ravel(),
        amplitudes.ravel() ** 2 / length,
    )
    state, errors = ts.ground_state(model, 24, {"N": 12}), []
    for each in (None, window):
        spectrum = ts.spectrum(state, "N", pi, 70, expand=12, t_max=25, window=each, estimate=False)
        errors.append(true_error(spectrum.broaden(omega, SIGMA, 0), poles, omega))
    assert errors[1] < errors[0] / 1.5


def test_an_empty_window_is_no_reason_to_go_on(state):
    spectrum = ts.spectrum(state, "Cdag_up", 2.0, resolution=SIGMA, window=(20, 30))
    assert spectrum.accuracy.limit is None
    assert spectrum.broaden(np.linspace(20, 30, 101), SIGMA, 0).max() < 1e-4


@pytest.mark.parametrize("window", [1.0, (2, 1), (1, 1), (0, 1, 2), (0, np.inf), "low", (0, 1j)])
def test_a_bad_window_is_refused(state, window):
    with pytest.raises(ValueError, match="window"):
        ts.spectrum(state, "Sz", 1.0, window=window)
