"""Every kind of result in a thermal state, against full diagonalisation and free fermions."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.curves import wave
from support.diagonalisation import (
    NO_STRAY_WARNINGS,
    TIMES,
    gaussian_error,
    operator_of,
    plane_wave,
)
from support.random_models import random_model, random_products, random_sum, source_names
from support.thermal import FreeFermions, Gibbs, hopping_model, open_chain

pytestmark = NO_STRAY_WARNINGS


def assert_exact(spectrum, exact, terms):
    assert_allclose(spectrum.in_time(TIMES), exact.in_time(terms, TIMES), rtol=0, atol=1e-6)
    assert spectrum.elastic_weight == pytest.approx(abs(exact.expectation(terms)) ** 2, abs=1e-6)


def shortened(model, length):
    """Its first sites, since the operators on all of them are many."""
    short = ts.Model(ts.Chain(length), model.sites[:length])
    for coefficient, factors in model._terms:
        if all(site < length for _, site in factors):
            short.add(coefficient, *factors)
    return short


@pytest.mark.parametrize(
    ("kind", "is_complex"),
    [
        ("mixed-spins-quartet", True),
        ("fermions-parity", False),
        ("electrons-SU2", False),
        ("all-kinds", True),
    ],
)
def test_operators_of_each_kind_in_random_models(kind, is_complex):
    model = shortened(random_model(kind, is_complex), 3 if "fermions" not in kind else 4)
    state, exact = ts.thermal_state(model, 2.0, mu=0), Gibbs(model, 2.0)
    sums = [random_sum(model.sites, name) for name in source_names(model.sites)]
    for terms in (*sums, random_products(model.sites)):
        assert_exact(ts.spectrum(state, operator_of(terms), steps=40), exact, terms)


@pytest.mark.parametrize("temperature", [0.3, math.inf])
def test_the_broadened_spectrum_of_a_small_chain(temperature):
    model = ts.models.heisenberg(ts.Chain(6))
    found = ts.spectral_map(ts.thermal_state(model, temperature), "Sz", [1.0, np.pi], steps=200)
    for spectrum in found:
        exact = Gibbs(model, temperature).poles(plane_wave(model.sites, "Sz", spectrum.k))
        assert gaussian_error(spectrum, exact, 0.1) < 1e-6
        assert spectrum.estimated_error(0.1) < 1e-4
        assert spectrum.frequencies[0] < -1


@pytest.fixture(scope="module")
def hubbard():
    model = ts.models.hubbard(ts.Chain(3), U=4.0, tp=0.3)
    return ts.thermal_state(model, 0.5, filling=0.9), Gibbs(model, 0.5, filling=0.9)


@pytest.mark.parametrize("detailed_balance", [False, True])
def test_greens_function_and_self_energy(hubbard, detailed_balance):
    state, exact = hubbard
    green = ts.greens_function(state, 1.0, steps=300, detailed_balance=detailed_balance)
    adding = plane_wave(exact.sites, "Cdag_up", 1.0)
    removing = plane_wave(exact.sites, "C_up", -1.0)
    assert green.mu == state.mu
    assert_exact(green.addition, exact, adding)
    assert_exact(green.removal, exact, removing)
    parts = (ts.analysis.Poles(*exact.poles(terms)) for terms in (adding, removing))
    reference = ts.analysis.GreensFunction(*parts, mu=state.mu, eps=green.eps)
    z = np.linspace(-6, 6, 13) + 0.3j
    assert_allclose(green.self_energy(z, None), reference.self_energy(z, None), atol=1e-6)
    assert green.estimated_error(0.1) < 1e-4


def test_matrices_and_continuing(hubbard):
    state, exact = hubbard
    matrix = ts.greens_matrix(state, steps=30)
    assert_exact(matrix.at(2.0).addition, exact, plane_wave(exact.sites, "Cdag_up", 2.0))
    begun = ts.spectral_matrix(state, "N", steps=2, keep_basis=True)
    continued = ts.continue_spectrum(state, begun, 30)
    assert_exact(continued.at(0.5), exact, plane_wave(exact.sites, "N", 0.5))


def test_a_cross_section_sums_the_transverse_spins():
    model = ts.models.xxz(ts.Chain(5), Jz=0.4, h=0.7)
    state, exact = ts.thermal_state(model, 0.6), Gibbs(model, 0.6)
    (found,) = ts.neutron.cross_section(state, [[1.2, 0, 0]], steps=40)
    waves = [plane_wave(model.sites, name, 1.2) for name in ("Sy", "Sz")]
    expected = 4 * sum(exact.in_time(terms, TIMES) for terms in waves)
    assert_allclose(found.in_time(TIMES), expected, atol=1e-6)
    total = found.weights.sum() + found.elastic_weight
    assert ts.neutron.static(state, [[1.2, 0, 0]]) == pytest.approx(total)


def test_elastic_and_drude_weight_are_apart():
    model = ts.models.xxz(ts.Chain(10), h=0.5)
    state = ts.thermal_state(model, 1.0, 32)
    spectrum = ts.spectrum(state, "Sz", k=0, steps=10)
    assert spectrum.elastic_weight == pytest.approx(state.expectation("Sz").sum() ** 2 / 10)
    assert spectrum.drude_weight(0.01) == pytest.approx(state.susceptibility / 10, rel=1e-5)

    small = ts.models.xxz(ts.Chain(4), h=0.5)
    frequencies, weights = Gibbs(small, 1.0).poles([(1, (("Sz", 0),))])
    local = ts.spectrum(ts.thermal_state(small, 1.0), "Sz", coefficients=[1, 0, 0, 0])
    exact = weights[np.abs(frequencies) < 1e-9].sum()
    assert 0.1 * weights.sum() < exact < 0.9 * weights.sum()
    assert local.drude_weight(1e-3) == pytest.approx(exact, abs=1e-6)


@pytest.fixture(scope="module")
def free():
    return ts.thermal_state(hopping_model(open_chain(12)), 1.0, 16), FreeFermions(open_chain(12), 1)


def test_bases_adapt_by_default_and_the_estimate_holds(free):
    state, exact = free
    spectra = [ts.spectrum(state, "N", k=np.pi, steps=40, expand=size) for size in (0, None)]
    plain, adapted = (gaussian_error(s, exact.poles("N", wave(12, np.pi)), 0.3) for s in spectra)
    assert adapted < 1e-3 < plain / 5
    for spectrum, error in zip(spectra, (plain, adapted), strict=True):
        assert error / 2 < spectrum.estimated_error(0.3) < 50 * error


def test_a_resolution_grows_a_poor_state():
    with pytest.warns(ts.PhysicsWarning, match="too low"):
        state = ts.thermal_state(hopping_model(open_chain(10)), 0.2, 4)
    green = ts.greens_function(state, 1.2, resolution=0.3, detailed_balance=True)
    exact = FreeFermions(open_chain(10), 0.2)
    added, removed = exact.poles("Cdag", wave(10, 1.2)), exact.poles("C", wave(10, -1.2))
    assert green.addition.accuracy.state_bond_dim > 4
    assert gaussian_error(green.poles, (added[0], added[1] + removed[1]), 0.3) < 1e-2


def test_detailed_balance_is_checked():
    model = ts.models.heisenberg(ts.Chain(4))
    spectrum = ts.spectrum(ts.thermal_state(model, 0.5), "Sz", k=2.0)
    assert ts.analysis.balance_violation(spectrum, spectrum, 0.5, 0.3) < 1e-7
    assert ts.analysis.balance_violation(spectrum, spectrum, 1.0, 0.3) > 0.03
    weights = np.where(spectrum.frequencies < 0, 30, 1) * spectrum.weights
    assert replace(spectrum, weights=weights).estimated_error(0.3) > 0.05
    assert spectrum.estimated_error(0.3) < 1e-5

    green = ts.greens_function(ts.thermal_state(hopping_model(open_chain(4)), 1.0, mu=0.4), 1.0)
    assert ts.analysis.balance_violation(green.addition, green.removal, 1.0, 0.2, mu=0.4) < 1e-7
    assert green.estimated_error(0.2) < 1e-5
    with pytest.warns(ts.PhysicsWarning, match="add up to"):
        spoilt = replace(green, removal=replace(green.removal, weights=2 * green.removal.weights))
    assert spoilt.estimated_error(0.2) > 0.05


def test_spectra_without_a_known_partner_raise_no_alarm():
    state = ts.thermal_state(ts.models.xxz(ts.Chain(4), h=1.0), 0.5)
    assert ts.spectrum(state, "Sp", k=1.0).estimated_error(0.1) < 1e-5
    twisted = ts.thermal_state(shortened(random_model("spins-triplet", True), 4), 1.0)
    assert ts.spectrum(twisted, "Sz", k=1.0).estimated_error(0.5) < 1e-4


def test_what_a_thermal_state_cannot_give_is_refused():
    model = ts.models.hubbard(ts.Chain(2))
    with pytest.raises(ValueError, match="only a thermal state"):
        ts.greens_function(ts.ground_state(model), 0.0, detailed_balance=True)
    with pytest.raises(ValueError, match="infinite chemical potential"):
        ts.greens_function(ts.thermal_state(model, math.inf, filling=0.5), 0.0)


@pytest.mark.parametrize(
    ("temperature", "bond_dim"),
    [
        pytest.param(math.inf, 16, marks=pytest.mark.slow),
        pytest.param(1.0, 16, marks=pytest.mark.slow),
        pytest.param(0.2, 64, marks=pytest.mark.long),
        pytest.param(0.05, 128, marks=pytest.mark.long),
    ],
)
def test_free_fermions_on_64_sites(temperature, bond_dim):
    state = ts.thermal_state(hopping_model(open_chain(64)), temperature, bond_dim)
    exact = FreeFermions(open_chain(64), temperature).poles("Cdag", wave(64, np.pi / 2))
    spectrum = ts.spectrum(state, "Cdag", k=np.pi / 2, resolution=0.1, tolerance=1e-3)
    assert gaussian_error(spectrum, exact, 0.1) < 1e-3
