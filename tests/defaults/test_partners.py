"""Degenerate states are averaged, so that no result depends on the seed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.curves import ACCURATE, curve_error, error_against, fermi_sea, lowest_level, wave
from support.diagonalisation import NO_STRAY_WARNINGS, TIMES, Exact, operator_of, plane_wave
from support.hard_models import majumdar_ghosh
from support.thermal import hopping_model

pytestmark = NO_STRAY_WARNINGS


@pytest.mark.parametrize("length", [27, pytest.param(39, marks=pytest.mark.slow)])
def test_an_odd_chain_has_no_magnetisation(length):
    state = ts.ground_state(ts.models.xxz(ts.Chain(length), Jz=0.5))
    assert sorted(each.sector["Sz"] for each in state.members) == [-0.5, 0.5]
    assert np.abs(state.members[0].expectation("Sz")).max() > 0.05
    assert_allclose(state.expectation("Sz"), 0, atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_a_spectrum_is_the_mean_over_both_dimer_patterns(seed):
    model = majumdar_ghosh()
    spectrum = ts.spectrum(ts.ground_state(model, seed=seed), "Sz", np.pi / 2)
    terms = plane_wave(model.sites, "Sz", np.pi / 2)
    assert error_against(spectrum, lowest_level(model), terms) < 1e-6


def test_an_open_shell_keeps_the_symmetry_of_the_square_lattice():
    cluster = ts.lattices.tile(ts.lattices.UnitCell(np.eye(2)), [2, 2])
    state = ts.ground_state(ts.models.hubbard(cluster, U=8), sector={"N": 3})
    lattice = ts.cpt.embed(ts.greens_matrix(state), state)
    at_x, at_y = lattice.green([[np.pi, 0], [0, np.pi]], np.linspace(-8, 12, 81) + 0.3j)
    assert len(state.members) == 2
    assert np.abs(at_x).max() > 0.1
    assert_allclose(at_x, at_y, atol=1e-6)


def spiral():
    """A complex H, in which only time reversal takes Sz to -Sz."""
    model = ts.models.xxz(ts.Chain(5, periodic=True), Jz=0.6)
    ts.models.add_exchange(model, 0.4, [(0, 1), (1, 3)], D=[0, 0, 0.7])
    return model


def chiral():
    """A complex H that is odd under time reversal in part, and even under a turn by pi."""
    model = ts.models.xxz(ts.Chain(5), Jz=0.6)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        model.add(0.4j, ("Sp", i), ("Sm", j), ("Sz", k), hc=True)
    return model


def electrons(phase):
    model = ts.models.hubbard(ts.Chain(4), U=3.0)
    model.add(0.5, ("Sz", 0), ("Sz", 1))
    model.add(0.4 * phase, ("Cdag_up", 0), ("C_up", 2), hc=True)
    model.add(0.4 * np.conj(phase), ("Cdag_dn", 0), ("C_dn", 2), hc=True)
    return model


# The model, what is named, the |Sz| of the lowest pair, and operators that tell its members apart.
PAIRS = {
    "spin 1/2": (ts.models.xxz(ts.Chain(7), Jz=0.5), {}, 0.5, ["Sp", "Sx"]),
    "spin 1": (ts.models.xxz(ts.Chain(5), Jz=1.8, spin=1), {}, 1, ["Sm", "Sz"]),
    "spin 3/2": (ts.models.xxz(ts.Chain(3), Jz=1.8, spin=1.5), {}, 1.5, ["Sp", "Sy"]),
    "spiral": (spiral(), {}, 0.5, ["Sp", "Sz"]),
    "chiral": (chiral(), {}, 0.5, ["Sp", "Sz"]),
    "electrons": (electrons(1.0), {"N": 3}, 0.5, ["Cdag_up", "C_dn", "Sp"]),
    "spin-orbit": (electrons(np.exp(0.8j)), {"N": 5}, 0.5, ["Cdag_up", "C_dn", "Sp"]),
}


@pytest.mark.parametrize("name", PAIRS)
def test_each_spin_reversed_partner_is_the_exact_state_of_its_sector(name):
    model, named, sz, operators = PAIRS[name]
    state = ts.ground_state(model, sector=named or None)
    assert sorted(each.sector["Sz"] for each in state.members) == [-sz, sz]
    exact = [Exact(model, each.sector) for each in state.members]
    for member, own in zip(state.members, exact, strict=True):
        energy = member.expectation(operator_of(model._terms))
        assert energy == pytest.approx(Exact(model, named).energy, abs=1e-9)
        terms = [(1.0, (("Sp", 0), ("Sm", 2)))]
        assert member.expectation(operator_of(terms)) == pytest.approx(own.expectation(terms))
    k = 2 * np.pi / len(model.sites)
    for operator in operators:
        spectrum, terms = ts.spectrum(state, operator, k), plane_wave(model.sites, operator, k)
        mean = np.mean([each.in_time(terms) + each.elastic_weight(terms) for each in exact], axis=0)
        assert_allclose(spectrum.in_time(TIMES) + spectrum.elastic_weight, mean, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("bond_dim", [24, 64])
def test_the_open_shell_of_a_truncated_ring_is_averaged(bond_dim):
    hopping = -np.roll(np.eye(25), 1, axis=0) - np.roll(np.eye(25), -1, axis=0)
    state = ts.ground_state(hopping_model(hopping), bond_dim)
    mode = wave(25, 2 * np.pi * 6 / 25)  # one of the two orbitals that share the last particle
    spectrum = ts.spectrum(state, "C", coefficients=mode)
    assert spectrum.weights.sum() == pytest.approx(0.5, abs=0.005)
    assert spectrum.accuracy.state_bond_dim <= 128


@pytest.mark.slow
def test_a_particle_is_shared_by_the_edge_modes_of_a_dimerised_chain():
    strengths = 1 - 0.55 * (-1) ** np.arange(39)
    hopping = -np.diag(strengths, 1) - np.diag(strengths, -1)
    state, exact = ts.ground_state(hopping_model(hopping)), fermi_sea(hopping)
    assert len(state.members) == 2
    assert_allclose(state.expectation("N"), 0.5, atol=1e-3)
    for mode in (np.eye(40)[0], wave(40, 1.0)):
        spectrum = ts.spectrum(state, "Cdag", coefficients=mode)
        assert curve_error(spectrum, exact.poles("Cdag", mode)) < ACCURATE


def ising_chain(length, field, axis, across):
    model = ts.Model(ts.Chain(length), ts.sites.Spin(0.5))
    for i, j in model.lattice.bonds:
        model.add(-4.0, (axis, i), (axis, j))
    for i in range(length):
        model.add(-2 * field, (across, i))
    return model


def baxter(Jz):
    """The staggered moment of the infinite XXZ chain."""
    powers = (Jz - np.sqrt(Jz**2 - 1)) ** np.arange(2, 60, 2)
    return np.prod((1 - powers) / (1 + powers)) ** 2 / 2


# The model, the axis of its order, the momentum, and the moment of the infinite chain.
DOUBLETS = {
    "Néel": (ts.models.xxz(ts.Chain(40), Jz=6.0), "Sz", np.pi, baxter(6.0)),
    "Ising": (ising_chain(40, 0.4, "Sz", "Sx"), "Sz", 0.0, (1 - 0.4**2) ** 0.125 / 2),
    "Ising, turned": (ising_chain(40, 0.4, "Sx", "Sz"), "Sx", 0.0, (1 - 0.4**2) ** 0.125 / 2),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DOUBLETS)
def test_an_ordered_chain_stands_for_both_its_vacua(name):
    model, axis, k, moment = DOUBLETS[name]
    omega, curves = np.linspace(-2, 14, 321), []
    for seed in range(2):
        state = ts.ground_state(model, seed=seed)
        assert len(state.members) == 2
        assert_allclose(state.expectation(axis), 0, atol=1e-4)
        assert state.correlation(axis, axis)[14, 26] == pytest.approx(moment**2, abs=1e-4)
        spectrum = ts.spectrum(state, axis, k)
        at_rest = spectrum.weights[abs(spectrum.frequencies) < 0.01].sum()
        assert at_rest + spectrum.elastic_weight == pytest.approx(40 * moment**2, rel=0.02)
        curves.append(spectrum.broaden(omega))
    assert_allclose(*curves, atol=1e-3 * curves[0].max())
