"""DMRG with default settings, on inputs that are known to trip it."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.bethe import open_heisenberg
from support.diagonalisation import NO_STRAY_WARNINGS, Exact, plane_wave
from support.hard_models import majumdar_ghosh
from support.random_models import KINDS, random_model
from support.tangent import DenseTangent

pytestmark = NO_STRAY_WARNINGS
HEISENBERG_32 = open_heisenberg(32)


def model_of(site, length, terms):
    model = ts.Model(ts.Chain(length), site)
    for coefficient, *factors in terms:
        model.add(coefficient, *factors)
    return model


SPIN, FERMION = ts.sites.Spin(0.5), ts.sites.Fermion()
SKIPPING = model_of(FERMION, 4, [(-1, ("Cdag", 0), ("C", 2)), (-1, ("Cdag", 2), ("C", 0))])
CLOSED_FORMS = {
    "hubbard dimer": (ts.models.hubbard(ts.Chain(2), U=1), {"N": 2}, (1 - 17**0.5) / 2),
    "hopping past a site": (SKIPPING, {"N": 1}, -1),
    "2 x 2 cylinder": (ts.models.heisenberg(ts.Cylinder(2, 2)), None, -2),
    "transverse field": (model_of(SPIN, 5, [(j + 1, ("Sx", j)) for j in range(5)]), None, -7.5),
    "Sz field": (model_of(SPIN, 6, [(j * 5 % 6, ("Sz", j)) for j in range(6)]), None, -7.5),
    "lone Sy": (model_of(SPIN, 3, [(2, ("Sy", 1))]), None, -1),
    "one spin": (model_of(ts.sites.Spin(1.5), 1, [(2, ("Sx", 0))]), None, -3),
    "one orbital": (ts.models.hubbard(ts.Chain(1), U=3), {"N": 2}, 3),
    "no terms": (model_of(SPIN, 4, []), None, 0),
    "a constant": (model_of(SPIN, 4, [(2.5,)]), None, 2.5),
    "vacuum": (ts.models.hubbard(ts.Chain(5), U=3), {"N": 0}, 0),
    "full band": (ts.models.hubbard(ts.Chain(5), U=3), {"N": 10}, 15),
    "atomic limit": (ts.models.hubbard(ts.Chain(6), t=0, U=3), {"N": 7}, 3),
    "ising": (ts.models.xxz(ts.Chain(12), J=0), None, -11 / 4),
    "domain wall": (ts.models.xxz(ts.Chain(12), J=0, Jz=-1), {"Sz": 0}, -9 / 4),
    "ising ferromagnet": (ts.models.xxz(ts.Chain(12), J=0, Jz=-1), None, -11 / 4),
    "aklt ring": (ts.models.aklt(ts.Chain(7, periodic=True)), None, -14 / 3),
    "haldane-shastry": (
        ts.models.haldane_shastry(ts.Chain(10, periodic=True)),
        None,
        -(np.pi**2) / 24 * 10.5,
    ),
}


# The multiplets at the lowest energy, where there are several.
MEMBERS = {"lone Sy": 4, "no terms": 6, "a constant": 6}
MEMBERS |= dict.fromkeys(["Sz field", "ising", "domain wall", "ising ferromagnet"], 2)


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    model, sector, energy = CLOSED_FORMS[name]
    average = False if name == "atomic limit" else None  # it has 60 multiplets
    for seed in range(3):
        state = ts.ground_state(model, sector=sector, seed=seed, average=average)
        assert len(state.members) == MEMBERS.get(name, 1)
        assert state.energy == pytest.approx(energy, abs=1e-10)
        assert state.converged
        assert state.variance < 1e-15


def test_a_bond_dimension_above_the_largest_possible():
    model = ts.models.heisenberg(ts.Chain(6), symmetry="U1")
    state = ts.ground_state(model, bond_dim=100_000)
    assert state.energy == pytest.approx(Exact(model, state.sector).energy, abs=1e-12)
    assert state.bond_dims == [2, 4, 8, 4, 2]


@pytest.mark.parametrize(
    ("lattice", "sector"),
    [
        (ts.Cylinder(3, 2), {"N": 4, "S": 0}),
        pytest.param(ts.Cylinder(3, 2), {"N": 5, "Sz": 0.5}, marks=pytest.mark.slow),
        pytest.param(ts.Cylinder(2, 3), {"N": 4, "S": 0}, marks=pytest.mark.slow),
        (ts.Cylinder(2, 3), {"N": 7, "S": 0.5}),
    ],
)
def test_doped_ladders_and_cylinders_reach_the_exact_energy_from_every_seed(lattice, sector):
    model = ts.models.hubbard(lattice, U=8)
    states = (ts.ground_state(model, sector=sector, seed=seed, checks=False) for seed in range(4))
    energies = [state.energy for state in states]
    assert_allclose(energies, Exact(model, sector).energy, rtol=0, atol=1e-9)


def test_a_ring_with_flux_is_complex():
    model = ts.Model(ts.Chain(7, periodic=True), FERMION)
    for i, j in model.lattice.bonds:
        model.add(-np.exp(0.3j), ("Cdag", i), ("C", j), hc=True)
    state = ts.ground_state(model, sector={"N": 3})
    levels = np.sort(-2 * np.cos(2 * np.pi * np.arange(7) / 7 + 0.3))
    assert state.energy == pytest.approx(levels[:3].sum(), abs=1e-11)
    hop = state.correlation("Cdag", "C")[0, 1]
    assert hop == pytest.approx(np.exp(2j * np.pi * np.array([0, -1, 1]) / 7).sum() / 7, abs=1e-9)


@pytest.mark.parametrize("symmetry", ["SU2", "U1", "none"])
def test_the_majumdar_ghosh_ring_has_two_ground_states(symmetry):
    model, states = majumdar_ghosh(8, symmetry), []
    for _ in range(3):
        states.append(ts.ground_state(model, orthogonal_to=states, checks=False))
    assert_allclose([state.energy for state in states[:2]], -3, rtol=0, atol=1e-10)
    assert states[2].energy > -2.9


@pytest.mark.parametrize("name", ["spins-triplet", "electrons-doublet", "fermions-parity"])
def test_excited_states_come_one_by_one(name):
    model, sector, states = random_model(name, is_complex=True), KINDS[name].sector, []
    for _ in range(3):
        states.append(ts.ground_state(model, sector=sector, orthogonal_to=states))
    exact = Exact(model, sector, index=2)
    assert_allclose([state.energy for state in states], exact.levels[:3], rtol=0, atol=1e-9)
    source = "N" if name == "fermions-parity" else "Sz"
    result = ts.spectrum(states[2], source, k=1.0, steps=40)
    exact.assert_spectrum(result, plane_wave(model.sites, source, 1.0))


def test_a_sector_runs_out_of_states():
    model = ts.models.heisenberg(ts.Chain(4))
    first = ts.ground_state(model)
    second = ts.ground_state(model, orthogonal_to=[first])
    with pytest.raises(ValueError, match="no more states"):
        ts.ground_state(model, orthogonal_to=[first, second])


def test_a_state_grows_from_a_smaller_one():
    model = ts.models.heisenberg(ts.Chain(32))
    small = ts.ground_state(model, bond_dim=6)
    large = ts.ground_state(model, bond_dim=40, start=small)
    assert small.energy > HEISENBERG_32 + 1e-5
    assert large.energy == pytest.approx(HEISENBERG_32, abs=1e-9)
    assert large.variance < 1e-4 * small.variance
    assert large.discarded_weight < 1e-4 * small.discarded_weight
    assert (max(small.bond_dims), max(large.bond_dims)) == (6, 40)
    shrunk = ts.ground_state(model, bond_dim=6, start=large)
    assert max(shrunk.bond_dims) == 6
    assert shrunk.energy == pytest.approx(small.energy, abs=1e-4)


def test_a_start_from_another_model_sets_the_sector():
    start = ts.ground_state(ts.models.hubbard(ts.Chain(4), U=1), sector={"N": 3})
    model = ts.models.hubbard(ts.Chain(4), U=6)
    state = ts.ground_state(model, start=start)
    assert state.energy == pytest.approx(Exact(model, {"N": 3, "S": 0.5}).energy, abs=1e-10)
    with pytest.raises(ValueError, match="same sites, symmetry and sector"):
        ts.ground_state(model, sector={"N": 4}, start=start)


@pytest.mark.parametrize(
    ("model", "sector"),
    [
        (ts.models.aklt(ts.Chain(12)), {"S": 0}),
        (ts.models.heisenberg(ts.Chain(16), J=-1), {"Sz": 8}),
        (ts.models.hubbard(ts.Chain(10), U=4), {"N": 2}),
    ],
)
def test_the_bond_dimension_is_filled_beyond_the_schmidt_rank(model, sector):
    state = ts.ground_state(model, bond_dim=20, sector=sector)
    middle = len(model.sites) // 2
    assert state.bond_dims[middle - 2 : middle + 1] == [20, 20, 20]


def test_the_variance_is_the_full_one_for_neighbour_terms():
    model = ts.models.heisenberg(ts.Chain(8), J=3.0)
    state = ts.ground_state(model, bond_dim=2, checks=False)
    dense = DenseTangent(model, state._solved.tangent())
    assert state.variance > 1e-3
    assert state.variance == pytest.approx(np.linalg.norm(dense.shifted(dense.state)) ** 2)


@pytest.mark.parametrize("bond_dim", [6, 48])
def test_the_state_is_stationary_in_its_tangent_space(bond_dim):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(24)), bond_dim)
    one_site, two_site = state._solved.variances
    assert one_site < 0.01 * two_site + 1e-16


def test_too_few_sweeps_are_reported():
    with pytest.warns(ts.PhysicsWarning, match="not converged"):
        state = ts.ground_state(ts.models.heisenberg(ts.Chain(16)), 16, max_sweeps=3)
    assert not state.converged


def test_a_state_is_reproducible_and_independent_of_later_changes():
    model = ts.models.xxz(ts.Chain(10), Jz=0.5)
    state, twin = (ts.ground_state(model, bond_dim=6, seed=3) for _ in range(2))
    model.add(5.0, ("Sx", 0))
    expected = ts.spectrum(twin, "Sp", k=1.0, steps=4)
    for each in (state, pickle.loads(pickle.dumps(state))):
        assert each.energy == twin.energy
        assert_allclose(ts.spectrum(each, "Sp", k=1.0, steps=4).weights, expected.weights)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bond_dim": 0}, "bond_dim"),
        ({"bond_dim": 2.5}, "bond_dim"),
        ({"seed": -1}, "seed"),
        ({"sector": {"Sz": 0}}, "sectors that exist are Sz = -3.5"),
        ({"sector": {"S": 0}}, "sectors that exist are S = 0.5"),
        ({"start": "state"}, "start"),
        ({"orthogonal_to": [1]}, "orthogonal_to"),
        ({"resources": "1 GB"}, "Resources"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ts.ground_state(ts.models.heisenberg(ts.Chain(7)), **options)


def test_a_scan_may_turn_on_a_field():
    start, model = ts.ground_state(ts.models.xxz(ts.Chain(8))), ts.models.xxz(ts.Chain(8), h=0.6)
    state = ts.ground_state(model, start=start)
    assert state.energy == pytest.approx(min(Exact(model, {"Sz": m}).energy for m in range(5)))
