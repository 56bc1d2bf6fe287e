"""Impurities in continuous baths, against the Bethe ansatz and sum rules."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tanspec as ts
from support.baths import (
    QUICK,
    bethe_ansatz,
    dense_near_zero,
    flat,
    friedel_height,
    semicircle,
    two_bands,
)
from support.diagonalisation import NO_STRAY_WARNINGS
from tanspec.impurity import _shifts as _shift

pytestmark = NO_STRAY_WARNINGS
ROUGH = pytest.mark.filterwarnings("ignore:the estimated error")
OMEGA = dense_near_zero(1e-3, 4)
ZERO = len(OMEGA) // 2
TINY = {"shifts": 1, "bond_dim": 6, "mesh": "logarithmic", "Lambda": 4.0, "lowest_scale": 0.01}


def test_without_interaction():
    gamma, bath = 0.02, flat(OMEGA, 0.02)
    result = ts.impurity.solve(OMEGA, bath, 0.0, 0.01, **QUICK)
    np.testing.assert_allclose(OMEGA - 0.01 - 1 / result.green, bath, atol=1e-12)
    assert result.quasiparticle_weight == 1
    assert result.occupation == pytest.approx(1 - 2 / np.pi * np.arctan(0.01 / gamma), abs=0.01)
    # This one comes from the discrete levels alone.
    density = result.spectral_function[ZERO]
    assert result.static_spin_susceptibility == pytest.approx(density / 2, rel=0.03)


@ROUGH
@pytest.mark.slow
def test_the_bethe_ansatz():
    gamma, U = 0.02, 0.06
    result = ts.impurity.solve(OMEGA, flat(OMEGA, gamma), U, -U / 2, **QUICK | {"bond_dim": 14})
    for name, exact in bethe_ansatz(U, gamma).items():
        assert getattr(result, name) == pytest.approx(exact, rel=0.04), name
    assert (result.self_energy.imag <= 0).all()
    assert np.trapezoid(result.spectral_function, OMEGA) == pytest.approx(1, abs=2e-3)
    shiba = result.spin_susceptibility.imag[ZERO + 3] / OMEGA[ZERO + 3]
    assert shiba == pytest.approx(2 * np.pi * result.static_spin_susceptibility**2, rel=0.25)


@ROUGH
@pytest.mark.slow
def test_friedel_off_symmetry_in_other_units():
    unit, gamma = 1e4, 0.03
    bath = unit * flat(OMEGA, gamma)
    result = ts.impurity.solve(unit * OMEGA, bath, 0.15 * unit, -0.02 * unit, **QUICK)
    assert 0.6 < result.occupation < 0.8
    friedel = np.sin(np.pi * result.occupation / 2) ** 2
    assert np.pi * gamma * unit * result.spectral_function[ZERO] == pytest.approx(friedel, rel=0.01)


@ROUGH
def test_a_gap_leaves_the_moment_free():
    omega = np.linspace(-5, 5, 1001)
    result = ts.impurity.solve(omega, two_bands(omega, 0.1), 2.5, -1.25, shifts=2, bond_dim=10)
    assert (result.quasiparticle_weight, result.kondo_temperature) == (0, 0)
    assert result.spectral_function[np.abs(omega) < 0.4].max() < 1e-9
    assert np.trapezoid(result.spectral_function, omega) == pytest.approx(1, abs=0.01)
    # The first two moments of the self-energy are exact.
    assert 1e4j * (result.self_energy_at(1e4j) - 1.25) == pytest.approx(2.5**2 / 4, rel=1e-3)


@ROUGH
@pytest.mark.filterwarnings("ignore:.*sharper than the grid")
def test_a_scale_out_of_reach_is_an_error_unless_a_depth_is_named():
    given = OMEGA, flat(OMEGA, 0.005), 1.0, -0.5
    with pytest.raises(ts.NotConverged, match="not those of zero temperature") as failure:
        ts.impurity.solve(*given, **QUICK)
    assert failure.value.result.occupation == pytest.approx(1)
    assert any("zero temperature" in message for message in failure.value.result.warnings)
    with pytest.warns(ts.PhysicsWarning, match="not those of zero temperature"):
        assert ts.impurity.solve(*given, **TINY).lowest_scale == 0.01


def test_a_bound_state_is_reported():
    with pytest.warns(ts.PhysicsWarning, match=r"sharper than the grid.*misses 9\d%"):
        result = ts.impurity.solve(OMEGA, semicircle(OMEGA, 0.1), 0.0, -2.0, **TINY)
    assert result.occupation > 1.98


@pytest.mark.filterwarnings("ignore::tanspec.PhysicsWarning")
def test_executors_checkpoints_and_shapes(tmp_path, monkeypatch):
    bath, resources = semicircle(OMEGA, 0.5), ts.Resources(checkpoint=tmp_path / "shifts")
    with ThreadPoolExecutor(2) as pool:
        first = ts.impurity.solve(OMEGA, bath, 1, -0.5, executor=pool, resources=resources, **TINY)
    monkeypatch.delattr(_shift.Shift, "run")
    again = ts.impurity.solve(
        OMEGA, bath[:, None, None], 1, -0.5, field=0, resources=resources, **TINY
    )
    assert again.green.shape == again.errors.green.shape == (2, len(OMEGA), 1, 1)
    assert again.green_at([1j, 2j, 3j]).shape == (2, 3, 1, 1)
    np.testing.assert_allclose(again.green[1, :, 0, 0], first.green, rtol=1e-12)
    ts.save(tmp_path / "both.h5", first, again)
    for saved, loaded in zip((first, again), ts.load(tmp_path / "both.h5").solutions, strict=True):
        np.testing.assert_array_equal(loaded.green_at(0.3j), saved.green_at(0.3j))
        np.testing.assert_array_equal(loaded.errors.self_energy, saved.errors.self_energy)
        assert (repr(loaded), loaded.warnings) == (repr(saved), saved.warnings)
    with pytest.raises(NotImplementedError):
        ts.impurity.solve(OMEGA, bath, 1.1, -0.5, resources=resources, **TINY)


EVEN = np.linspace(-3, 3, 601)
GOOD = semicircle(EVEN, 0.3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hybridization": GOOD.conj()}, "not causal.*complex conjugate"),
        ({"hybridization": GOOD + 0.05j * (EVEN > 2)}, "not causal.*omega = 2"),
        ({"hybridization": -GOOD.imag}, "no imaginary part"),
        ({"hybridization": GOOD[1:]}, "shape"),
        ({"hybridization": GOOD * np.nan}, "finite"),
        ({"hybridization": GOOD[:, None, None] * np.ones((2, 2))}, "mixes the orbitals"),
        ({"hybridization": GOOD[:, None] * np.ones(4)}, "number of orbitals"),
        ({"omega": EVEN[::-1]}, "ascend"),
        ({"omega": EVEN[::150], "hybridization": GOOD[::150]}, "too coarse"),
        ({"U": np.inf}, "U must be finite"),
        ({"U": 1e6}, "For an infinite U"),
        ({"eps": [0, 1]}, "eps has 2"),
        ({"J": 0.1}, "between orbitals"),
        ({"electrons": 4}, "discrete Bath"),
        ({"Lambda": 1}, "Lambda"),
        ({"lowest_scale": 1e-12}, "lowest_scale must lie"),
        ({"mesh": "linear", "Lambda": 2}, "leave out Lambda"),
        ({"hybridization": ts.impurity.Bath([0], [1]), "shifts": 2}, "leave out shifts"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        ts.impurity.solve(**{"omega": EVEN, "hybridization": GOOD, "U": 1, "eps": 0} | change)


@pytest.mark.long
@pytest.mark.parametrize("u", [1.0, 2.5])
def test_the_defaults_meet_the_bethe_ansatz(u):
    gamma, omega = 0.01, dense_near_zero(1e-6, 2, 2001)
    U = u * np.pi * gamma
    result = ts.impurity.solve(omega, flat(omega, gamma), U, -U / 2)
    for name, exact in bethe_ansatz(U, gamma).items():
        assert getattr(result, name) == pytest.approx(exact, rel=0.02), name


@pytest.mark.long
def test_the_defaults_meet_friedel():
    gamma, omega = 0.04, dense_near_zero(1e-6, 2, 2001)
    result = ts.impurity.solve(omega, flat(omega, gamma), 0.4, -0.1)
    assert result.spectral_function[1000] == pytest.approx(friedel_height(result, gamma), rel=0.01)


@ROUGH
@pytest.mark.long
def test_a_weak_field_and_two_independent_orbitals():
    bath, settings = semicircle(OMEGA, 0.5), QUICK | {"lowest_scale": 4e-3, "bond_dim": 14}
    plain = ts.impurity.solve(OMEGA, bath, 1.0, -0.5, **settings)
    tilted = ts.impurity.solve(OMEGA, bath, 1.0, -0.5, field=0.05, **settings | {"bond_dim": 20})
    assert tilted.magnetization == pytest.approx(0.05 * plain.static_spin_susceptibility, rel=0.05)
    np.testing.assert_allclose(tilted.green[0], -tilted.green[1, ::-1].conj(), atol=1e-4)
    baths = np.column_stack([bath, bath])
    both = ts.impurity.solve(OMEGA, baths, 1.0, -0.5, U_prime=0, **settings | {"bond_dim": 48})
    assert both.quasiparticle_weight == pytest.approx([plain.quasiparticle_weight] * 2, rel=0.02)
