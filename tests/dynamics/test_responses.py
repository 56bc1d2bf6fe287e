"""The conductivity, 1/T1 and the Fisher information, against formulas that use no spectrum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.bethe import hubbard_ring
from support.curves import gaussians, wave
from support.diagonalisation import Exact, matrix_of, site_sum
from support.thermal import FreeFermions, Gibbs, open_chain
from tanspec.responses import fisher_information, optical_conductivity, relaxation_rate


def assert_within_error(found, exact, largest, caution=5):
    value, error = found
    assert abs(value - exact) <= 2 * error + 1e-7
    assert abs(value - exact) <= largest
    assert error <= caution * largest


def levels_in_flux(model, angle):
    twisted = ts.models.twisted(model, [angle])
    return np.linalg.eigvalsh(matrix_of(twisted.sites, twisted.terms).toarray())


def curvature(energy, length, step=1e-3):
    """Kohn's (1 / 2n) d²E/dA², from a function of the flux."""
    return np.diff([energy(length * step * n) for n in (-1, 0, 1)], 2, axis=0)[0] / (
        2 * length * step**2
    )


@pytest.mark.parametrize(("length", "electrons"), [(6, 2), (6, 6), (8, 2)])
def test_the_drude_weight_of_a_hubbard_ring_is_that_of_the_bethe_ansatz(length, electrons):
    model = ts.models.hubbard(ts.Chain(length, periodic=True), U=4)
    found = optical_conductivity(ts.ground_state(model, sector={"N": electrons}))
    exact = curvature(lambda flux: hubbard_ring(length, electrons, 4, flux), length)
    assert_within_error(np.add(found.drude_weight(), (0, 1e-5)), exact, 1e-3)


def test_the_spin_drude_weight_is_kohns_in_a_twisted_ring_with_longer_bonds():
    model = ts.models.xxz(ts.Chain(8, periodic=True), Jz=0.4)
    ts.models.add_exchange(model, 0.2, bonds=2)
    found = optical_conductivity(ts.ground_state(ts.models.twisted(model, [0.5])))
    exact = curvature(lambda flux: levels_in_flux(model, 0.5 + flux)[0], 8)
    assert found.drude_weight()[0] == pytest.approx(exact, rel=1e-4)
    assert found.regular(0.0) == pytest.approx(0, abs=1e-9)


def test_the_thermal_drude_weight_is_the_mean_curvature_of_the_levels():
    model, temperature = ts.models.xxz(ts.Chain(5, periodic=True), Jz=0.6, h=0.13), 0.4
    state = ts.thermal_state(ts.models.twisted(model, [0.7]), temperature)
    found = optical_conductivity(state, resolution=0.005)
    levels = levels_in_flux(model, 0.7)
    shares = np.exp(-levels / temperature) / np.exp(-levels / temperature).sum()
    exact = shares @ curvature(lambda flux: levels_in_flux(model, 0.7 + flux), 5)
    assert found.drude_weight()[0] == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("temperature", [0, 0.7])
def test_the_area_of_the_conductivity_is_the_kinetic_energy(periodic, temperature):
    model = ts.models.xxz(ts.Chain(6, periodic), Jz=0.7)
    state = ts.thermal_state(model, temperature) if temperature else ts.ground_state(model)
    flips = [term for term in model.terms if term[1][0][0] != "Sz"]
    exact = Gibbs(model, temperature or 1e-3).expectation(flips).real
    omega = np.linspace(-8, 8, 801)
    area = np.trapezoid(optical_conductivity(state).broaden(omega), omega)
    assert area == pytest.approx(-np.pi * exact / 6, rel=2e-3)


@pytest.mark.parametrize("temperature", [0, 0.5])
def test_the_conductivity_of_free_fermions_is_that_of_their_dipole(temperature):
    length = 5 if temperature else 14
    hopping = open_chain(length) + np.diag(np.random.default_rng(1).uniform(-0.4, 0.4, length))
    model = ts.Model(ts.Chain(length), ts.sites.Fermion())
    for i, j in np.argwhere(hopping).tolist():
        model.add(hopping[i, j], ("Cdag", i), ("C", j))
    if temperature:
        state = ts.thermal_state(model, temperature, mu=0)
    else:
        state = ts.ground_state(model, sector="lowest")
    free, omega = FreeFermions(hopping, temperature or 1e-6), np.linspace(-1, 5, 61)
    dipole = (free.orbitals.T * np.arange(length)) @ free.orbitals
    gaps = np.subtract.outer(free.levels, free.levels)
    areas = -np.pi / length * gaps * np.subtract.outer(free.full, free.full) * dipole**2
    found, exact = optical_conductivity(state), gaussians((gaps.ravel(), areas.ravel()), omega, 0.5)
    assert_allclose(found.broaden(omega, 0.5), exact, atol=0.005 * exact.max())
    assert (abs(found.broaden(omega, 0.5) - exact) <= 2 * found.error_band(omega, 0.5) + 1e-6).all()
    assert found.error_band(omega, 0.5).max() < 0.03 * exact.max()


def test_nothing_responds_at_infinite_temperature():
    state = ts.thermal_state(ts.models.xxz(ts.Chain(4, periodic=True), Jz=0.5), np.inf)
    assert optical_conductivity(state).drude_weight() == pytest.approx((0, 0), abs=1e-9)
    assert fisher_information(state, "Sz", 0.0) == (0, 0)


def test_open_ends_have_no_drude_weight():
    state = ts.ground_state(ts.models.xxz(ts.Cylinder(2, 4), Jz=0.5))
    along = optical_conductivity(state)
    for reading in (along.drude_weight, along.spectrum.drude_weight, lambda: along.regular(1.0)):
        with pytest.raises(ValueError, match="open ends"):
            reading()
    exact = curvature(lambda flux: levels_in_flux(state.model, flux)[0], 4) / 2
    around = optical_conductivity(state, direction=(0, 1))
    assert around.drude_weight()[0] == pytest.approx(exact, rel=1e-3)


def golden_rule(model, temperature, hyperfine, frequency, sigma):
    """The rates of the two flips of a nuclear spin 1/2 under I . h, added up."""
    gibbs, total = Gibbs(model, temperature), 0.0
    for sign in (1, -1):
        field = [
            ((tensor[0, b] - sign * 1j * tensor[1, b]) / 2, ((name, site),))
            for site, tensor in hyperfine.items()
            for b, name in enumerate(("Sx", "Sy", "Sz"))
        ]
        total += 2 * np.pi * gaussians(gibbs.poles(field), np.array([sign * frequency]), sigma)[0]
    return total


@pytest.mark.parametrize("symmetry", ["SU2", "U1"])
def test_the_relaxation_rate_is_the_golden_rule(symmetry):
    model = ts.models.xxz(ts.Chain(5), h=0.3 * (symmetry == "U1"))
    tensors = np.random.default_rng(2).normal(size=(2, 3, 3))
    hyperfine = {1: tensors[0], 2: tensors[1]}
    rate, _ = relaxation_rate(ts.thermal_state(model, 0.8), hyperfine, resolution=0.2)
    assert rate == pytest.approx(golden_rule(model, 0.8, hyperfine, 0, 0.2), rel=5e-3)


@pytest.mark.parametrize("frequency", [0.9, -0.9])
def test_in_a_ground_state_the_nucleus_gives_up_its_zeeman_energy(frequency):
    model = ts.models.xxz(ts.Chain(8), Jz=0.5, h=0.4)
    rate, _ = relaxation_rate(ts.ground_state(model), frequency=frequency)
    assert rate == pytest.approx(golden_rule(model, 1e-3, {4: np.eye(3)}, frequency, 0.1), rel=1e-2)


@pytest.mark.slow
def test_free_electrons_relax_a_nucleus_by_their_particle_hole_pairs():
    state = ts.thermal_state(ts.models.hubbard(ts.Chain(3)), 0.6)
    pairs = FreeFermions(open_chain(3), 0.6).poles("N", np.eye(3)[1])
    narrow, wide = (np.pi * gaussians(pairs, np.zeros(1), sigma)[0] for sigma in (0.3, 0.6))
    assert relaxation_rate(state) == pytest.approx((narrow, abs(wide - narrow)), rel=1e-2)


def fisher_of(gibbs, name, coefficients):
    """By its definition, for the real and the imaginary part of the coefficients."""
    sums, differences = (each.outer(gibbs.shares, gibbs.shares) for each in (np.add, np.subtract))
    parts = (site_sum(gibbs.sites, name, each) for each in (coefficients.real, coefficients.imag))
    squares = sum(np.abs(gibbs.elements(terms)) ** 2 for terms in parts)
    return 2 * (differences**2 / (sums + 1e-300) * squares).sum()


@pytest.mark.parametrize(("name", "temperature"), [("Sz", 0.05), ("Sx", 0.4), ("Sy", 3.0)])
def test_the_fisher_information_is_that_of_the_density_matrix(name, temperature):
    model = ts.models.xxz(ts.Chain(5), Jz=0.6, h=0.3)
    ts.models.add_exchange(model, D=(0, 0, 0.4))  # so that k and -k differ
    exact = fisher_of(Gibbs(model, temperature), name, wave(5, 2.0))
    found = fisher_information(ts.thermal_state(model, temperature), name, 2.0)
    assert_within_error(found, exact, 0.005 * exact)


@pytest.mark.parametrize(("length", "Jz"), [(8, 1.0), (7, 1.0), (7, 0.5)])
def test_the_fisher_information_of_a_ground_state_is_the_cold_limit(length, Jz):
    model = ts.models.xxz(ts.Chain(length), Jz=Jz)
    for name in ("Sz", "Sx"):
        exact = fisher_of(Gibbs(model, 1e-3), name, wave(length, np.pi))
        assert_within_error(fisher_information(ts.ground_state(model), name, np.pi), exact, 1e-3)


def test_a_cat_state_has_the_largest_fisher_information():
    model = ts.Model(ts.Chain(8), ts.sites.Spin(0.5), symmetry="Z2")
    for j in range(8):
        model.add(0.05, ("Sz", j))
        model.add(-1.0 * (j < 7), ("Sx", j), ("Sx", min(j + 1, 7)))
    state = ts.ground_state(model, sector={"parity": 0})
    exact = Exact(model, {}).applied(site_sum(model.sites, "Sx", wave(8, 0.0)))
    assert np.linalg.norm(exact) ** 2 > 1.9
    assert_within_error(fisher_information(state, "Sx", 0.0), 4 * np.linalg.norm(exact) ** 2, 1e-3)


def test_a_failure_holds_the_quantity_that_was_asked_for():
    state = ts.ground_state(ts.models.hubbard(ts.Chain(6, periodic=True), U=4))
    with pytest.raises(ts.NotConverged) as failure:
        optical_conductivity(state, steps=0, resolution=0.05)
    exact = curvature(lambda flux: hubbard_ring(6, 6, 4, flux), 6)
    value, error = failure.value.result.drude_weight()
    assert 1e-5 < abs(value - exact) < error


def test_what_has_no_meaning_is_refused():
    state = ts.ground_state(ts.models.xxz(ts.Chain(4), Jz=0.5))
    tilted = ts.models.xxz(ts.Chain(4))
    ts.models.add_field(tilted, (3, 0, 0))
    bosons = ts.thermal_state(ts.models.bose_hubbard(ts.Chain(2), n_max=1), 1.0)
    hard_cores = ts.sites.Custom({"X": [[0, 1], [1, 0]]}, charges={"N": [0, 1]})
    gas = ts.Model(ts.Chain(2), hard_cores)
    gas.add(1.0, ("N", 0), ("N", 1))
    for call, message in [
        (lambda: fisher_information(ts.thermal_state(gas, 1.0, mu=0.3), "X", 0.0), "changes N"),
        (lambda: fisher_information(state, ts.Operator("Sz", 0), 0.0), "must be a name"),
        (lambda: optical_conductivity(ts.ground_state(tilted)), "does not conserve Sz"),
        (lambda: optical_conductivity(state.model), "result of ground_state"),
        (lambda: relaxation_rate(state), "zero temperature and frequency"),
        (lambda: relaxation_rate(bosons), "no spins"),
        (lambda: relaxation_rate(state, [1, 0, 0, 0], 1.0), "must map sites"),
        (lambda: relaxation_rate(state, {4: 1}, 1.0), "a site of hyperfine"),
        (lambda: relaxation_rate(state, {0: (1, 2)}, 1.0), "3 x 3"),
        (lambda: fisher_information(state, "Sp", 1.0), "Hermitian"),
        (lambda: fisher_information(state, "sz", 1.0), "unknown operator"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


ENDLESS = ts.Chain(np.inf)


@pytest.mark.parametrize("Jz", [-0.5, 0.0, 0.5])
def test_the_infinite_xxz_chain_has_the_drude_weight_of_the_bethe_ansatz(Jz):
    """D = v K / 2 pi, with the velocity and the Luttinger parameter of Jz = cos(angle)."""
    angle = np.arccos(Jz)
    velocity, luttinger = np.pi * np.sin(angle) / (2 * angle), np.pi / (2 * (np.pi - angle))
    found = optical_conductivity(ts.ground_state(ts.models.xxz(ENDLESS, Jz=Jz)))
    assert_within_error(found.drude_weight(), velocity * luttinger / (2 * np.pi), 2e-4, 80)
    assert found.spectrum.drude_weight() == pytest.approx(found.drude_weight()[0])


def test_the_infinite_hubbard_metal_has_the_drude_weight_of_a_long_ring():
    state = ts.ground_state(ts.models.hubbard(ENDLESS, U=4), sector={"N": 0.5})
    exact = curvature(lambda flux: hubbard_ring(124, 62, 4, flux), 124)
    assert_within_error(optical_conductivity(state).drude_weight(), exact, 1e-3, 40)


def test_a_metal_whose_state_may_not_grow_ends_with_its_best_conductivity():
    state = ts.ground_state(ts.models.xxz(ENDLESS, Jz=0), bond_dim=8)
    with pytest.raises(ts.NotConverged, match="of its Drude peak") as failure:
        optical_conductivity(state, tolerance=1e-6, max_bond_dim=16)
    assert failure.value.result.drude_weight()[0] == pytest.approx(1 / (2 * np.pi), rel=3e-3)


def test_an_infinite_band_insulator_absorbs_across_its_gap_and_has_no_drude_weight():
    state = ts.ground_state(ts.models.xxz(ENDLESS, J=[1, 0.5], Jz=0))
    k, omega = 2 * np.pi * (np.arange(400) + 0.5) / 400, np.linspace(0, 2, 41)
    band = np.abs(1 + 0.5 * np.exp(1j * k)) / 2
    assert state.energy_per_site == pytest.approx(-band.mean() / 2, abs=1e-5)
    currents = (1 - 0.5**2) / 4 / band  # between the two bands
    exact = gaussians((2 * band, np.pi * currents**2 / (2 * band) / 800), omega, 0.1)
    found = optical_conductivity(state)
    assert_allclose(found.broaden(omega), exact, atol=0.01 * exact.max())
    assert_within_error(found.drude_weight(), 0.0, 5e-4)


def test_the_fisher_information_of_the_infinite_aklt_chain_is_four_times_its_structure_factor():
    found = fisher_information(ts.ground_state(ts.models.aklt(ENDLESS)), "Sz", 2.0)
    assert found[0] == pytest.approx(8 * (1 - np.cos(2)) / (5 + 3 * np.cos(2)), rel=1e-5)


@pytest.mark.parametrize("cells", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_nucleus_in_an_infinite_ferromagnet_emits_magnons(cells):
    """Turned couplings and a Dzyaloshinskii-Moriya term tell k from -k."""
    model = ts.models.xxz(ENDLESS.enlarged(cells), Jz=0.5, h=2.5)
    ts.models.add_exchange(model, D=(0, 0, 0.4))
    turned = [[0, 0.6, 0], [-0.6, 0, 0], [0, 0, 1]]
    rate, error = relaxation_rate(ts.ground_state(model), {-1: 1.0, 2: turned}, 1.7)
    # One flipped spin on a long ring, whose hopping is read from two sites.
    pair = ts.models.xxz(ts.Chain(2), Jz=0)
    ts.models.add_exchange(pair, D=(0, 0, 0.4))
    hops = matrix_of(pair.sites, pair.terms).toarray()[2, 1] * np.roll(np.eye(200), 1, axis=1)
    levels, magnons = np.linalg.eigh(hops + hops.conj().T + 2.0 * np.eye(200))
    weights = np.abs(magnons.conj().T[:, [0, 3]] @ [1, 0.6j]) ** 2
    exact = np.pi / 2 * gaussians((levels, weights), np.array([1.7]), 0.1)[0]
    assert rate == pytest.approx(exact, rel=5e-3)
    assert error < 0.2 * rate
