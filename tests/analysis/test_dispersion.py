import numpy as np
import pytest
from scipy.optimize import curve_fit

from tanspec._runtime.reporting import PhysicsWarning
from tanspec.analysis import fit_dispersion


def square(k, constant, tau, tau2, tau3=0):
    x, y = np.transpose(k)
    nearest, diagonal = np.cos(x) + np.cos(y), np.cos(x) * np.cos(y)
    return (
        constant
        - 2 * tau * nearest
        - 4 * tau2 * diagonal
        - 2 * tau3 * np.cos([2 * x, 2 * y]).sum(0)
    )


@pytest.mark.parametrize("count", [3, 4])
def test_parameters_and_errors_match_scipy(count):
    rng = np.random.default_rng(0)
    k = rng.uniform(0, np.pi, (25, 2))
    xi = square(k, 0.4, -1.86, 0.17, 0.05) + rng.normal(0, 0.02, 25)
    fit = fit_dispersion(k, xi, third_neighbour=count == 4)
    best, covariance = curve_fit(square, k, xi, p0=np.ones(count))
    assert [fit.constant, fit.tau, fit.tau2, fit.tau3][:count] == pytest.approx(best, rel=1e-5)
    assert list(fit.errors.values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)
    assert fit(k) == pytest.approx(square(k, *best), abs=1e-6)


def test_a_chain():
    k = np.linspace(0, np.pi, 7)
    fit = fit_dispersion(k, 1 + 4 * np.cos(k) - np.cos(2 * k))
    assert (fit.constant, fit.tau, fit.tau2, fit(0)) == pytest.approx((1, -2, 0.5, 4))


@pytest.mark.parametrize("k", [[], [(0, 0), (1, 2)], [(x, 0) for x in range(6)]])
def test_too_few_independent_momenta_are_refused(k):
    with pytest.raises(ValueError, match="too few independent momenta"):
        fit_dispersion(k, np.ones(len(k)))


def test_an_exact_fit_has_no_error_estimate():
    k = [(0, 0), (np.pi, 0), (np.pi, np.pi)]
    with pytest.warns(PhysicsWarning, match="exactly"):
        fit = fit_dispersion(k, square(k, 1, 2, 3))
    assert (fit.tau, fit.errors["tau"]) == pytest.approx((2, np.inf))
