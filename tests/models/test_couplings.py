"""Couplings by bond, the extended Hubbard model and phonons, against closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import poisson

import tanspec as ts
from support.curves import gaussians
from support.diagonalisation import Exact, lowest_energy
from support.jobs import written
from tanspec._jobs.file import read_job
from tanspec._runtime.mapper import FORMS
from tanspec.models import heisenberg, hubbard, hubbard_holstein


def coefficients(model, *names):
    """Of the terms with these operators, by their sites."""
    found = [(value, *zip(*factors, strict=True)) for value, factors in model.terms]
    return {sites: value for value, own, sites in found if own == names}


def test_hopping_that_alternates_has_the_bands_of_su_schrieffer_and_heeger():
    hopping = ts.models.hopping_matrix(hubbard(ts.Chain(10, periodic=True), t=[1.2, 0.7]))[0]
    band = np.abs(1.2 + 0.7 * np.exp(2j * np.pi * np.arange(5) / 5))
    assert_allclose(np.linalg.eigvalsh(hopping), np.sort([*band, *-band]), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "by_bond", "others"),
    [
        ("heisenberg", ["J"], {}),
        ("xxz", ["J", "Jz"], {}),
        ("hubbard", ["t", "V"], {}),
        ("t_j", ["t", "J"], {}),
        ("kondo", ["t"], {"J": 0}),
        ("bose_hubbard", ["t", "V"], {"n_max": 2}),
        ("hubbard_holstein", ["t", "V"], {"g": 0}),
    ],
)
def test_a_model_by_bond_is_the_sum_of_the_models_of_its_bonds(name, by_bond, others):
    build, lattice = getattr(ts.models, name), ts.Cylinder(2, 3)
    values = np.random.default_rng(0).normal(size=(len(by_bond), len(lattice.bonds)))
    whole = build(lattice, **dict(zip(by_bond, values, strict=True)), **others)
    pieces = [
        build(
            ts.Lattice(lattice.positions, [bond]), **dict(zip(by_bond, own, strict=True)), **others
        )
        for bond, own in zip(lattice.bonds, values.T, strict=True)
    ]
    assert set(whole.terms) == {term for piece in pieces for term in piece.terms}
    assert whole.recipe is None


def test_kinds_of_bond_have_their_own_couplings():
    assert lowest_energy(heisenberg(ts.Cylinder(3, 2), {"x": 0, "y": 2})) == pytest.approx(-4.5)
    assert lowest_energy(heisenberg(ts.Chain(6), {1: 1, 2: 0.5})) == pytest.approx(-6 * 3 / 8)
    assert lowest_energy(heisenberg(ts.Chain(6), [1, 0])) == pytest.approx(-3 * 3 / 4)


@pytest.mark.parametrize(
    ("lattice", "J", "Jz", "size"),
    [
        (ts.Chain, [1, 0.5], [1, 2, 3], 6),
        (lambda length: ts.Cylinder(length, 2), {"x": [1, 2, 2, 1], "y": 3}, 0.5, 4),
    ],
)
def test_an_infinite_lattice_repeats_the_pattern_of_a_finite_one(lattice, J, Jz, size):
    endless, finite = (ts.models.xxz(lattice(length), J, Jz) for length in (math.inf, 13))
    assert len(endless.lattice) == len(endless.sites) == size
    assert_allclose(endless.lattice.position(np.arange(13)), finite.lattice.positions[:13])
    assert_allclose(endless.lattice.points["Pi"], np.pi)
    for names in (("Sp", "Sm"), ("Sz", "Sz")):
        own = coefficients(finite, *names)
        assert coefficients(endless, *names) == {s: own[s] for s in own if min(s) < size}


def test_an_enlarged_cell_keeps_its_sites_bonds_and_orbitals():
    plain = ts.lattices.triangular(math.inf, 3)
    larger, size = plain.enlarged(2).enlarged(2), len(plain)
    assert_allclose(larger.translation, 4 * plain.translation)
    assert_allclose(larger.positions, plain.position(np.arange(4 * size)))
    assert set(larger.bonds) == {
        (i + n * size, j + n * size) for i, j in plain.bonds for n in range(4)
    }
    phonons = hubbard_holstein(ts.Chain(math.inf), t=[1, 0.5])
    assert phonons.lattice.position(np.arange(6)).ravel().tolist() == [0, 0, 1, 1, 2, 2]
    assert coefficients(phonons, "Cdag_up", "C_up") == {
        (0, 2): -1,
        (2, 0): -1,
        (2, 4): -0.5,
        (4, 2): -0.5,
    }
    with pytest.raises(ValueError, match="is finite"):
        ts.Chain(4).enlarged(2)


@pytest.mark.parametrize(
    ("lattice", "J", "message"),
    [
        (ts.Chain(10), [1] * 8, "8 values for 9 bonds"),
        (ts.Chain(10), [1] * 10, "10 values for 9 bonds"),
        (ts.Chain(7, periodic=True), [1, 2], "whole number of times"),
        (ts.Cylinder(4, 2), [1, 2, 3], "only along a chain"),
        (ts.Cylinder(4, 2), [1, 2], "only along a chain"),
        (ts.Cylinder(math.inf, 2), [1, 2], "only along a chain"),
        (ts.Cylinder(4, 2), {"x": 1}, "no value for the bond"),
        (ts.Cylinder(4, 2), {"x": 1, 1: 2}, "join the same sites"),
        (ts.Cylinder(4, 2), {"legs": 1}, "no bonds named 'legs'"),
        (ts.Chain(4), [], "J must be a number"),
        (ts.Chain(4), [1, np.nan], "J must be finite"),
        (ts.Chain(4), np.eye(3), "J must be a number"),
    ],
)
def test_couplings_that_do_not_fit_are_refused(lattice, J, message):
    with pytest.raises(ValueError, match=message):
        heisenberg(lattice, J)


def test_two_electrons_on_a_bond_feel_u_or_v():
    U, V = 3.0, -1.2
    exact = (U + V - math.hypot(U - V, 4)) / 2
    assert Exact(hubbard(ts.Chain(2), U=U, V=V), {"N": 2}).energy == pytest.approx(exact)


@pytest.mark.parametrize("g", [0.3, 1.0])
def test_the_holstein_atom_has_poisson_weights(g):
    omega, U = 0.5, 6.0
    green = ts.greens_function(
        ts.ground_state(hubbard_holstein(ts.Chain(1), U=U, g=g, omega=omega)),
        0.0,
        mu=0,
        resolution=0.1,
    )
    n, gain, grid = np.arange(60), g**2 / omega, np.linspace(-10, 10, 401)
    places = np.append(U - 3 * gain + n * omega, -gain - n * omega)
    exact = gaussians((places, np.tile(poisson.pmf(n, (g / omega) ** 2) / 2, 2)), grid, 0.1)
    assert_allclose(green.spectral_function(grid), exact, atol=0.01 * exact.max())


def test_idle_phonons_change_neither_greens_functions_nor_responses():
    ring, grid, found = ts.Chain(4, periodic=True), np.linspace(-6, 8, 57), []
    for model in (hubbard(ring, U=3, V=0.5), hubbard_holstein(ring, U=3, V=0.5, g=0, n_max=1)):
        state = ts.ground_state(
            model, sector={"N": 2} | ({"Nb": 0} if len(model.sites) > 4 else {})
        )
        conductivity = ts.responses.optical_conductivity(state)
        found.append(
            [
                *ts.greens_map(state, ["Gamma", "Pi"]).spectral_function(grid, 0.5).ravel(),
                *conductivity.broaden(grid, 0.5),
                conductivity.drude_weight()[0],
                ts.responses.fisher_information(state, "N", np.pi)[0],
                ts.responses.relaxation_rate(state, frequency=1.5, resolution=0.5)[0],
            ]
        )
    assert_allclose(*found, atol=1e-5)


@pytest.mark.parametrize("length", ["6", "inf"])
def test_a_job_takes_couplings_by_bond(tmp_path, length):
    text = f"""
        [lattice]
        kind = "cylinder"
        length = {length}
        width = 2
        [model]
        name = "Hubbard-Holstein"
        t = {{ x = [1, 1, "1/2", 0.5], y = 2 }}
        V = -1
        g = 0.3
        omega = 0.5
    """
    lattice = ts.Cylinder(6 if length == "6" else math.inf, 2)
    expected = hubbard_holstein(lattice, {"x": [1, 1, 0.5, 0.5], "y": 2}, V=-1, g=0.3, omega=0.5)
    assert read_job(written(tmp_path, text)).model.terms == expected.terms


@pytest.mark.parametrize(
    "plain", [ts.Chain(math.inf), ts.Cylinder(math.inf, 3), ts.lattices.honeycomb(math.inf, 2)]
)
def test_an_enlarged_lattice_is_saved_whole(plain):

    assert FORMS[ts.Lattice].of(plain.enlarged(3)).build() == plain.enlarged(3) != plain


def test_electrons_hop_past_the_phonons_of_an_infinite_chain():
    model = hubbard_holstein(ts.Chain(math.inf), t=[1, 0.3], g=0, n_max=1)
    state = ts.ground_state(model, sector={"N": 1, "Nb": 0})
    band = np.abs(1 + 0.3 * np.exp(2j * np.pi * np.arange(100) / 100))
    assert 2 * state.energy_per_site == pytest.approx(-band.mean(), rel=1e-5)
