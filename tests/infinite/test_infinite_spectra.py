"""Spectra of infinite chains, against closed forms and sum rules."""

import math
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support import infinite as exact
from support.infinite import CHAIN, ZONE
from tanspec import Operator

HOP = {(0, 1): 1.0}


def assert_right(result, poles, sigma):
    """To 1%, and to twice the estimate, or to the accuracy of the reference."""
    curve = getattr(result, "spectral_function", None) or result.broaden
    error = exact.deviation(partial(curve, sigma=sigma), poles, sigma)
    assert error < min(0.01, 2 * result.estimated_error(sigma) + 3e-4)


def heaviest(spectrum):
    index = spectrum.weights.argmax()
    return spectrum.frequencies[index], spectrum.weights[index]


def test_the_haldane_gap():
    state = ts.ground_state(ts.models.heisenberg(CHAIN, spin=1))
    assert state.energy_per_site == pytest.approx(-1.401484038971, abs=1e-9)
    assert heaviest(ts.spectrum(state, "Sz", np.pi))[0] == pytest.approx(0.41047925, abs=1e-6)


def test_the_structure_factor_of_the_aklt_chain():
    state, momenta = ts.ground_state(ts.models.aklt(CHAIN)), np.array([0.0, 1.0, 2.3, np.pi])
    weights = [ts.spectrum(state, "Sz", k, 3, estimate=False).weights.sum() for k in momenta]
    assert_allclose(weights, 2 * (1 - np.cos(momenta)) / (5 + 3 * np.cos(momenta)), atol=1e-6)


@pytest.mark.parametrize("spin", [0.5, 1])
def test_the_f_sum_rule(spin):
    state = ts.ground_state(ts.models.heisenberg(CHAIN, spin=spin), 32)
    result, k = ts.spectrum(state, "Sz", 1.3, 3, estimate=False), 1.3
    first = -2 / 3 * state.energy_per_site * (1 - math.cos(k))
    assert result.weights @ result.frequencies == pytest.approx(first, rel=1e-4)


def test_the_mott_gap_of_lieb_and_wu_lies_around_half_of_u():
    state = ts.ground_state(ts.models.hubbard(CHAIN, U=8.0), 32)
    assert ts.greens_function(state, k=0.3, steps=2, estimate=False).mu == pytest.approx(
        4, abs=1e-4
    )
    edge = ts.spectrum(state, "Cdag_up", np.pi / 2, 60, estimate=False).frequencies[0]
    assert 2 * (edge - 4) == pytest.approx(4.6795171075, abs=0.02)


@pytest.mark.parametrize(("mu", "pairing"), [(0.7, 0.5), (2.8, 0.5), (-2.8, 0.5), (0.0, 1.0)])
def test_the_greens_function_of_the_kitaev_chain(mu, pairing):
    state = ts.ground_state(exact.fermions(HOP, mu, pairing=pairing))
    for k in (0.0, 1.1, np.pi):
        band = -2 * math.cos(k) - mu
        energies = math.hypot(band, 2 * pairing * math.sin(k)) * np.array([1, -1])
        poles = energies, (1 + band / energies) / 2
        assert_right(ts.greens_function(state, k=k, resolution=0.3), poles, 0.3)


@pytest.mark.parametrize("mu", [0.7, 1.0])  # the second gives the filling 2/3
def test_a_metal_that_chose_its_filling_measures_from_its_own_potential(mu):
    state = ts.ground_state(exact.fermions(HOP, mu), sector="lowest")
    for k in (0.0, 1.1, np.pi):
        result = ts.greens_function(state, k=k, resolution=0.4)
        assert_right(result, exact.one_particle(HOP, k, mu), 0.4)


def test_a_hop_over_three_sites_makes_the_pairs_of_the_density():
    state = ts.ground_state(exact.fermions(HOP), sector={"N": 1 / 3})
    result = ts.spectrum(state, Operator("Cdag", 0) * Operator("C", 3), 1.3, resolution=0.6)
    assert_right(result, exact.particle_hole(HOP, 1.3, -1.0), 0.6)


def test_the_dimer_spectrum_is_the_same_under_su2_and_u1():
    def curve(symmetry):
        model = ts.models.heisenberg(CHAIN, J=[1.0, 0.4], symmetry=symmetry)
        result = ts.spectrum(ts.ground_state(model), ts.operators.dimer(model, 1.1), resolution=0.3)
        return result.broaden(np.linspace(0, 5, 100), sigma=0.3)

    first, second = map(curve, ("SU2", "U1"))
    assert_allclose(first, second, atol=0.01 * first.max())


def test_two_magnons_on_a_ferromagnet_bind_as_bethe_found():
    state = ts.ground_state(ts.models.heisenberg(CHAIN, J=-1.0), sector={"Sz": 0.5})
    result = ts.spectrum(state, Operator("Sm", 0) * Operator("Sm", 1), 2.0, resolution=0.3)
    assert heaviest(result) == pytest.approx((math.sin(1) ** 2,) * 2, abs=1e-3)


def test_coupled_oscillators_choose_their_cutoff():
    model, x = (
        ts.Model(CHAIN, ts.sites.Boson()),
        [Operator("B", j) + Operator("Bdag", j) for j in (0, 1)],
    )
    model.add(1.0, ("N", 0))
    model.add(0.12, *x)
    state, band = ts.ground_state(model), lambda k: np.sqrt(1 + 0.48 * np.cos(k))
    assert state.energy_per_site == pytest.approx((band(ZONE).mean() - 1) / 2, abs=1e-6)
    assert heaviest(ts.spectrum(state, x[0], 1.0)) == pytest.approx(
        (band(1), 1 / band(1)), abs=1e-4
    )


def test_a_holstein_polaron_at_rest_has_poisson_weights():
    lattice = ts.lattices.tile(ts.lattices.UnitCell([[1]], [[0], [0]]), math.inf)
    model = ts.Model(lattice, [ts.sites.Fermion(), ts.sites.Boson()])
    model.add(1.0, ("N", 1))
    model.add(1.0, ("N", 0), ("B", 1), hc=True)
    state = ts.ground_state(model, sector={"N": 0})
    result = ts.spectrum(state, "Cdag", 1.0, sites=ts.sites.Fermion(), resolution=0.2)
    weights = [1 / math.e / math.factorial(n) for n in range(12)]
    assert_right(result, (np.arange(12) - 1.0, weights), 0.2)


def test_the_bose_mott_insulator_follows_its_strong_coupling_series():
    state, x = ts.ground_state(ts.models.bose_hubbard(CHAIN, U=20.0), sector={"N": 1}), 1 / 20
    assert state.energy_per_site == pytest.approx(20 * (-4 * x**2 + 4 * x**4), abs=2e-5)
    gap = sum(heaviest(ts.spectrum(state, name, 0.0))[0] for name in ("B", "Bdag"))
    assert gap == pytest.approx(20 * (1 - 6 * x + 5 * x**2 + 6 * x**3), abs=5e-3)


@pytest.fixture(scope="module")
def paramagnet():
    return ts.ground_state(exact.ising(1.5))


@pytest.mark.parametrize("options", [{"resolution": 0.5}, {"steps": 40, "expand": 30}])
def test_the_ising_continuum(paramagnet, options):
    assert_right(ts.spectrum(paramagnet, "Sz", 2.0, **options), exact.ising_pairs(1.5, 2.0), 0.5)


def test_a_slow_pair_at_the_edge_of_the_bases_leaks_only_once(paramagnet):
    """Second order would give ten times the error, and no fine continuum would converge."""
    result = ts.spectrum(paramagnet, "Sz", 2.0, 80, expand=32, t_max=2.5 / 0.15)
    error = exact.deviation(partial(result.broaden, sigma=0.15), exact.ising_pairs(1.5, 2.0), 0.15)
    assert error < result.estimated_error(0.15) < 6 * error


@pytest.mark.parametrize(
    ("g", "k", "sigma"),
    [(0.41, np.pi, 0.06), (0.3, np.pi, 0.045), (0.2, np.pi, 0.014), (0.2, 3.0, 0.014)],
)
def test_a_continuum_that_is_far_narrower_than_the_couplings(g, k, sigma):
    result = ts.spectrum(ts.ground_state(exact.ising(g)), "Sz", k, resolution=sigma)
    assert_right(result, exact.ising_pairs(g, k), sigma)
    assert result.steps < 100  # tails of thousands of sites would add as much to the energies


def test_a_window_is_right_within_it(paramagnet):
    result = ts.spectrum(paramagnet, "Sz", 2.0, resolution=0.3, window=(4, 6))
    omega = np.linspace(4, 6, 50)
    curve = exact.broadened(exact.ising_pairs(1.5, 2.0), omega, 0.3)
    assert_allclose(result.broaden(omega, sigma=0.3), curve, atol=0.01 * curve.max())


def test_the_errors_tell_a_particle_from_a_continuum(paramagnet):
    result = ts.spectrum(paramagnet, "Sx", 2.0, 20, errors=True, estimate=False)
    assert abs(result.frequencies[0] - exact.ising_band(1.5, 2.0)) < result.errors[0] < 1e-3
    assert result.errors[1] > 0.05


def test_a_product_state_grows_until_the_spectrum_is_right():
    energy = exact.ising_band(1.5, 2.0)
    weight = 1.5 * (1 - 1.5**-2) ** 0.25 / energy / 2
    result = ts.spectrum(ts.ground_state(exact.ising(1.5), 1), "Sx", 2.0)
    assert heaviest(result) == pytest.approx((energy, weight), rel=1e-3)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.long] * (seed > 2)) for seed in range(15)]
)
def test_random_free_fermions(seed):
    random, size = np.random.default_rng(seed), 1 + seed % 3
    hoppings = {
        (i, i + distance): scale * random.uniform(0.3, 1) * np.exp(1j * np.pi * turn)
        for i in range(size)
        for distance, scale in ((1, 1.0), (2, 0.25))
        for turn in [random.uniform(0, 2) if seed % 2 else random.integers(2)]
    }
    hoppings = {bond: np.real_if_close(t).item() for bond, t in hoppings.items()}
    filling, k = random.choice([1 / 3, 1 / 2, 2 / 3]), random.uniform(-np.pi, np.pi)
    state = ts.ground_state(exact.fermions(hoppings), sector={"N": filling})
    mu, levels = exact.fermi_level(hoppings, filling), exact.bands(hoppings, ZONE)[0]
    energy, error = state.extrapolated_energy()
    assert abs(energy - np.mean(levels * (levels < mu))) < 4 * error + 1e-8
    result = ts.greens_function(state, k=k, resolution=0.3)
    assert result.mu == pytest.approx(mu, abs=1e-3)
    assert_right(result, exact.one_particle(hoppings, k, result.mu), 0.3)
    result = ts.spectrum(state, "N", k, resolution=0.6)
    assert_right(result, exact.particle_hole(hoppings, k, mu), 0.6)


@pytest.mark.slow
def test_the_haldane_gap_stays_sharp_in_adapted_bases():
    state = ts.ground_state(ts.models.heisenberg(CHAIN, spin=1))
    found = ts.spectrum(state, "Sz", k=np.pi, resolution=0.05)
    assert found.bond_dim > max(state.bond_dims)
    assert heaviest(found)[0] == pytest.approx(0.41047925, abs=1e-6)


def test_a_continuum_is_not_accepted_too_soon_in_the_own_bases():
    hoppings, k = {(0, 1): 0.33, (0, 2): 0.06}, np.pi / 2
    state = ts.ground_state(exact.fermions(hoppings), sector={"N": 0.4})
    poles = exact.particle_hole(hoppings, k, exact.fermi_level(hoppings, 0.4))
    assert_right(ts.spectrum(state, "N", k=k, resolution=0.1), poles, 0.1)


def test_a_state_without_its_symmetry_shows_no_order_in_that_charge():
    state = ts.ground_state(ts.models.xxz(CHAIN, Jz=0, h=0.4))
    assert state.symmetry == "none"
    assert ts.spectrum(state, "Sp", k=np.pi, steps=10).elastic_weight == 0
    assert not any(member.expectation("Sx").any() for member in state.members)


def test_a_member_stays_one_as_it_grows():
    member = ts.ground_state(ts.models.xxz(CHAIN, Jz=4), 8).members[1]
    assert_allclose(member.grown(16).expectation("Sz"), member.expectation("Sz"), atol=1e-3)
