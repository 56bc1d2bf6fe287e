"""Equal-time measurements of infinite states, against closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ellipk

import tanspec as ts
from support import infinite as exact
from support.infinite import CHAIN, ZONE
from tanspec import Operator

DISTANCES = np.abs(np.subtract.outer(range(12), range(12)))
FERMIONS = {
    "third": ({(0, 1): 1.0}, 1 / 3, 4e-4),
    "two fifths": ({(0, 1): 1.0}, 2 / 5, 4e-4),
    "dimerised": ({(0, 1): 1.0, (1, 2): 0.5}, 1 / 2, 1e-5),
    "dimerised and doped": ({(0, 1): 1.0, (1, 2): 0.5}, 1 / 4, 7e-4),
    "complex": ({(0, 1): np.exp(0.4j), (0, 2): 0.2j}, 1 / 3, 4e-4),
    "three sites": ({(0, 1): 1.0, (1, 2): 0.5, (2, 3): 0.3j, (0, 2): 0.4}, 1 / 3, 1e-6),
}


def density_matrix(hoppings, filling):
    """<c†_i c_j> on 12 sites."""
    zone, (i, j) = ZONE[5::10], np.indices((12, 12))
    energies, vectors = exact.bands(hoppings, zone)
    occupied = energies < exact.fermi_level(hoppings, filling)
    projector, size = (
        np.einsum("kab,kb,kcb->kac", vectors.conj(), occupied, vectors),
        len(energies.T),
    )
    return np.mean(
        projector[:, i % size, j % size] * np.exp(1j * np.multiply.outer(zone, j - i)), 0
    )


@pytest.mark.parametrize("name", FERMIONS)
def test_free_fermions_obey_wicks_theorem_and_find_their_fermi_level(name):
    hoppings, filling, tolerance = FERMIONS[name]
    state = ts.ground_state(exact.fermions(hoppings), sector={"N": filling})
    matrix = density_matrix(hoppings, filling)
    holes, density = np.eye(12) - matrix.T, np.diag(matrix).real
    assert_allclose(state.correlation("Cdag", "C", 12), matrix, atol=tolerance)
    assert_allclose(state.correlation("C", "Cdag", 12), holes, atol=tolerance)
    pairs = np.outer(density, density) + matrix * holes
    assert_allclose(state.correlation("N", "N", 12), pairs, atol=tolerance)
    assert_allclose(state.expectation("N"), density[: len(state.model.sites)], atol=tolerance)
    hop = Operator("Cdag", 7) * Operator("C", 2)
    assert state.expectation(hop) == pytest.approx(matrix[7, 2], abs=tolerance)
    mu = ts.greens_function(state, k=0.7, steps=2, estimate=False).mu
    assert mu == pytest.approx(exact.fermi_level(hoppings, filling), abs=2e-4)


def test_electrons_under_su2_keep_their_signs():
    hoppings = {(0, 1): 1.0, (1, 2): 0.3}
    state, matrix = (
        ts.ground_state(exact.fermions(hoppings, spinful=True)),
        density_matrix(hoppings, 0.5),
    )
    assert (state.symmetry, state.period) == ("U1xSU2", 2)
    assert_allclose(state.correlation("Cdag_dn", "C_dn", 12), matrix, atol=1e-5)
    assert not state.correlation("Cdag_up", "C_dn", 12).any()
    spins = matrix * (np.eye(12) - matrix.T) / 2
    assert_allclose(state.correlation("Sz", "Sz", 12), spins, atol=1e-5)


@pytest.mark.parametrize("mu", [0.7, -2.8])
def test_the_kitaev_chain_pairs_its_fermions(mu):
    state = ts.ground_state(exact.fermions({(0, 1): 1.0}, mu, pairing=0.5))
    band, gap = -2 * np.cos(ZONE) - mu, np.sin(ZONE)
    energy, waves = np.hypot(band, gap), np.exp(1j * np.outer(range(6), ZONE)) / len(ZONE)
    assert_allclose(
        state.correlation("Cdag", "C", 6)[0], waves.real @ (1 - band / energy) / 2, atol=1e-5
    )
    pairs = state.correlation("C", "C", 6)
    assert_allclose(pairs[0], -waves.imag @ (gap / energy) / 2, atol=1e-5)
    assert_allclose(pairs, -pairs.T, atol=1e-9)


@pytest.mark.parametrize("symmetry", ["SU2", "U1", "none"])
def test_the_aklt_state(symmetry):
    state = ts.ground_state(ts.models.aklt(CHAIN, symmetry))
    spins = np.where(DISTANCES, 4 / 3 * (-1 / 3) ** DISTANCES, 2 / 3)
    assert_allclose(state.correlation("Sz", "Sz", 12), spins, atol=1e-7)
    assert_allclose(state.correlation("Sp", "Sm", 12), 2 * spins, atol=1e-7)
    assert_allclose(state.entanglement_entropy(), [math.log(2)], atol=1e-7)
    assert state.correlation_length == pytest.approx(1 / math.log(3))
    assert state.extrapolated_energy() == pytest.approx((-2 / 3, 0))
    string = (1j * np.pi * sum(Operator("Sz", site) for site in range(1, 9))).exp()
    assert state.expectation(Operator("Sz", 0) * string * Operator("Sz", 9)) == pytest.approx(
        -4 / 9
    )


@pytest.mark.parametrize("symmetry", ["SU2", "U1"])
def test_the_two_dimer_coverings_of_majumdar_and_ghosh(symmetry):
    model = ts.models.heisenberg(CHAIN, J={1: 1.0, 2: 0.5}, symmetry=symmetry)
    state, bond = (
        ts.ground_state(model),
        sum(Operator(s, 0) * Operator(s, 1) for s in ("Sx", "Sy", "Sz")),
    )
    assert state.expectation(bond) == pytest.approx(-3 / 8)
    assert_allclose(state.correlation("Sz", "Sz", 3)[1], [-1 / 8, 1 / 4, -1 / 8], atol=1e-7)
    paired, unpaired = sorted(state.members, key=lambda member: member.expectation(bond))
    assert [paired.expectation(bond), unpaired.expectation(bond)] == pytest.approx(
        [-0.75, 0], abs=1e-7
    )
    assert_allclose(paired.correlation("Sz", "Sz", 3)[1], [-1 / 4, 1 / 4, 0], atol=1e-7)
    assert_allclose(paired.entanglement_entropy(), [0, math.log(2)], atol=1e-7)
    assert_allclose(unpaired.entanglement_entropy(), [math.log(2), 0], atol=1e-7)
    assert ts.spectrum(state, bond, np.pi).elastic_weight == pytest.approx((3 / 8) ** 2)


def test_a_wave_has_its_own_phase_in_each_member():
    model = ts.models.heisenberg(CHAIN, J={1: 1.0, 2: 0.5})
    state, wave = ts.ground_state(model), ts.operators.dimer(ts.models.heisenberg(CHAIN), np.pi)
    first, second = (member.expectation(wave) for member in state.members)
    assert (abs(first), second, state.expectation(wave)) == pytest.approx((3 / 8, -first, 0))


def test_neel_order_is_that_of_baxter():
    state, q = ts.ground_state(ts.models.xxz(CHAIN, Jz=3.0)), math.exp(-math.acosh(3))
    moment = math.prod(((1 - q ** (2 * n)) / (1 + q ** (2 * n))) ** 2 for n in range(1, 20)) / 2
    patterns = sorted(member.expectation("Sz").tolist() for member in state.members)
    assert_allclose(patterns, [[-moment, moment], [moment, -moment]], atol=1e-5)
    assert_allclose(state.expectation("Sz"), [0], atol=1e-9)
    far = Operator("Sz", 10**7) * Operator("Sz", 10**7 + 61)
    assert state.expectation(far) == pytest.approx(-(moment**2), abs=1e-5)
    weights = [ts.spectrum(state, "Sz", k, 2, estimate=False).elastic_weight for k in (0, 2, np.pi)]
    assert_allclose(weights, [0, 0, moment**2], atol=1e-5)


@pytest.mark.parametrize("symmetry", ["none", "Z2"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_ordered_ising_chain_has_pfeutys_moment(symmetry, sign):
    model, square = ts.Model(CHAIN, ts.sites.Spin(0.5), symmetry), (1 - 0.5**2) ** 0.25 / 4
    model.add(-4 * sign, ("Sx", 0), ("Sx", 1))
    model.add(-1.0, ("Sz", 0))
    state = ts.ground_state(model)
    assert_allclose(state.correlation("Sx", "Sx", 40)[0, -2:], [square, sign * square], atol=1e-6)
    weights = [ts.spectrum(state, "Sx", k, 2, estimate=False).elastic_weight for k in (0, np.pi)]
    assert_allclose(weights[::sign], [square, 0], atol=1e-6)


def test_the_entropy_of_the_ising_paramagnet_is_that_of_its_corner_transfer_matrix():
    levels = (2 * np.arange(30) + 1) * np.pi * ellipk(1 - 1.5**-2) / ellipk(1.5**-2)
    entropy = np.sum(levels / (1 + np.exp(levels)) + np.log1p(np.exp(-levels)))
    assert_allclose(ts.ground_state(exact.ising(1.5)).entanglement_entropy(), [entropy], atol=1e-6)


def test_bad_measurements_are_refused():
    state = ts.ground_state(ts.models.aklt(CHAIN), checks=False)
    for ask, reason in [
        (lambda: state.correlation("Sz", "foo"), "unknown operator"),
        (lambda: state.correlation("Sz", "Sz", 0), "sites must be"),
        (lambda: state.expectation(3), "a name or an Operator"),
        (
            lambda: state.expectation(Operator("Sz", 0) * Operator("Sz", 10**7)),
            "reaches over more than",
        ),
    ]:
        with pytest.raises(ValueError, match=reason):
            ask()
