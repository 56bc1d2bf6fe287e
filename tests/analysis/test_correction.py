import numpy as np
import pytest

from tanspec._runtime.reporting import PhysicsWarning
from tanspec.analysis import GreensFunction, Poles, hopping_correction

OMEGA = np.linspace(-12, 12, 2401)


def metal():
    band = np.linspace(0.2, 4, 20)
    addition, removal = Poles(band + 2, np.full(20, 0.02)), Poles(band - 2, np.full(20, 0.03))
    return GreensFunction(addition, removal, mu=2, eps=-0.4)


def check_against_dyson(tn):
    green = metal()
    result = hopping_correction(green, OMEGA, k=(0, np.pi / 3), U=4, tn=tn)
    plain = green.self_energy(OMEGA)
    delta = -1.5 * tn * (plain - green.self_energy(1e14))
    np.testing.assert_allclose(result.delta_sigma, delta, atol=1e-10)
    np.testing.assert_allclose(result.self_energy, plain + delta, atol=1e-10)
    dyson = 1 / (OMEGA + green.mu - green.eps - plain - delta)
    np.testing.assert_allclose(result.spectral_function, -dyson.imag / np.pi, atol=1e-9)
    return result


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("tn", [0, 0.3, -0.1])
def test_a_causal_correction(tn):
    assert check_against_dyson(tn).poles.weights.sum() == pytest.approx(1)


def test_a_non_causal_correction_is_flagged():
    with pytest.warns(PhysicsWarning, match="not causal"):
        result = check_against_dyson(0.8)
    assert result.poles is None
    assert result.self_energy.imag.max() > 0 > result.spectral_function.min()


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="U must not be zero"):
        hopping_correction(metal(), OMEGA, k=0, U=0, tn=1)
    with pytest.raises(ValueError, match="depth"):
        hopping_correction(metal(), OMEGA, depth=0, k=0, U=4, tn=0.1)
