"""The DMFT loop, against its exact limits and published numbers."""

import numpy as np
import pytest

import tanspec as ts
from support.baths import dense_near_zero, flat, semicircle, two_bands
from tanspec.impurity._dmft import checked_band

pytestmark = pytest.mark.filterwarnings("ignore:the estimated error")
OMEGA = dense_near_zero(0.05, 6, 301)
ZERO = len(OMEGA) // 2
TINY = {"shifts": 1, "bond_dim": 8, "mesh": "logarithmic", "Lambda": 3.0}
BOX = np.linspace(-0.8, 1.2, 41), np.full(41, 0.5)


def test_any_density_of_states_gives_its_hybridization():
    zeta = np.array([0.3, 1.7, -0.2 + 0.1j, 50j, 1e3, 1e12j])
    near = zeta[:4]
    found = checked_band(BOX, None).hybridization(zeta)
    np.testing.assert_allclose(found[:4], near - 1 / flat(near - 0.2, np.pi / 2), atol=1e-8)
    np.testing.assert_allclose(found[4:], 0.2 + 1 / (3 * zeta[4:]), atol=1e-5)


def test_free_electrons_at_a_fixed_filling():
    result = ts.impurity.dmft(OMEGA, 0.0, dos=BOX, filling=0.6, **TINY)
    assert result.converged
    assert result.is_metal
    assert result.mu == pytest.approx(-0.2, abs=1e-4)
    assert result.occupation == pytest.approx(0.6, abs=3e-3)
    z = np.array([0.1j, 0.5 + 0.3j])
    np.testing.assert_allclose(result.green_at(z), flat(z - 0.4, np.pi / 2), rtol=5e-3)


def test_a_band_with_a_gap_is_out_of_reach():
    energies = np.linspace(-2.1, 2.1, 211)
    dos = energies, -two_bands(energies, 4 / 3).imag / np.pi
    with pytest.raises(ts.NotConverged, match="has a gap"):
        ts.impurity.dmft(OMEGA, 0.0, dos=dos, mu=1.0, **TINY)


@pytest.mark.slow
def test_a_weakly_correlated_metal_resumes(tmp_path):
    options = TINY | {"half_bandwidth": 2.0, "resources": ts.Resources(checkpoint=tmp_path)}
    with pytest.raises(ts.NotConverged, match="has not converged after 1 ") as failure:
        ts.impurity.dmft(OMEGA, 1.0, max_iterations=1, **options)
    first, result = failure.value.result, ts.impurity.dmft(OMEGA, 1.0, **options)
    assert (first.converged, result.converged) == (False, True)
    assert result.changes[0] == first.changes[0]
    # To second order, 1 / Z = 1 + 0.327 (U / D)^2, from the convolution of three semicircles.
    assert result.quasiparticle_weight == pytest.approx(1 / (1 + 0.327 / 4), rel=0.02)
    assert result.spectral_function[ZERO] == pytest.approx(1 / np.pi, rel=2e-3)
    lattice = semicircle(OMEGA + result.mu - result.self_energy, 1.0, 2.0)
    assert np.abs(result.green - lattice).max() < 0.03
    ts.save(tmp_path / "metal.h5", result)
    assert repr(ts.load(tmp_path / "metal.h5").solutions[0]) == repr(result)


@pytest.mark.slow
def test_a_strongly_correlated_insulator():
    result = ts.impurity.dmft(OMEGA, 6.0, start="insulator", tolerance=0.1, shifts=1, bond_dim=8)
    assert not result.is_metal
    assert result.quasiparticle_weight == 0
    assert result.spectral_function[np.abs(OMEGA) < 1.5].max() < 1e-4
    assert result.double_occupancy == pytest.approx(1 / (8 * 6.0**2), rel=0.05)


@pytest.mark.long
def test_a_metal_collapses_and_an_insulator_persists():
    settings = {"shifts": 2, "bond_dim": 12, "tolerance": 0.02}
    collapsed = ts.impurity.dmft(OMEGA, 3.4, **settings)
    assert collapsed.quasiparticle_weights[0] > 0.05
    for result in (collapsed, ts.impurity.dmft(OMEGA, 2.6, start=collapsed, **settings)):
        assert result.converged
        assert not result.is_metal
        assert result.spectral_function[np.abs(OMEGA) < 0.1].max() < 1e-4


@pytest.mark.long
def test_the_default_effort_grows_near_the_transition():
    result = ts.impurity.dmft(OMEGA, 2.4)
    assert result.converged
    assert not any("estimated error" in message for message in result.warnings)
    assert result.spectral_function[ZERO] == pytest.approx(2 / np.pi, rel=0.01)  # Luttinger


@pytest.mark.long
def test_a_doped_metal_obeys_luttinger():
    result = ts.impurity.dmft(OMEGA, 2.0, filling=0.8, shifts=2, bond_dim=12, tolerance=0.02)
    assert result.converged
    assert result.occupation == pytest.approx(0.8, abs=5e-3)
    level = result.mu - result.self_energy[ZERO].real
    assert 1 + 2 / np.pi * (np.arcsin(level) + level * np.sqrt(1 - level**2)) == pytest.approx(
        0.8, abs=0.01
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu": 1, "filling": 1}, "one of them"),
        ({"filling": 2}, "between 0 and 2"),
        ({"mixing": 0}, "mixing"),
        ({"start": "liquid"}, "'metal', 'insulator'"),
        ({"dos": BOX, "half_bandwidth": 1}, "leave it out"),
        ({"dos": BOX[0]}, "pair"),
        ({"dos": (BOX[0], -BOX[1])}, "nowhere negative"),
        ({"half_bandwidth": 1e-3}, "units"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        ts.impurity.dmft(OMEGA, 2.0, **options)
