"""The self-energy holds the interaction alone, whatever the lattice and the mode."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.curves import FROZEN, wave
from support.diagonalisation import NO_STRAY_WARNINGS, Exact, plane_wave, site_sum
from support.thermal import Gibbs

pytestmark = NO_STRAY_WARNINGS
Z = np.array([0.5j, 1.3 + 0.6j, -3 + 1j])
OPEN = [(ts.Chain(6), [0.5, 2.0]), (ts.Cylinder(3, 2), [[0.5, 0], [2.0, np.pi]])]


@pytest.mark.parametrize(("lattice", "momenta"), OPEN, ids=["chain", "ladder"])
def test_open_ends_are_no_part_of_it(lattice, momenta):
    free, weak = (
        ts.greens_map(ts.ground_state(ts.models.hubbard(lattice, U=U)), momenta) for U in (0, 1)
    )
    assert_allclose(free.self_energy(np.linspace(-5, 5, 101)), 0, atol=1e-6)
    assert_allclose(weak.Delta, 1 / 4, atol=1e-6)


def test_it_is_not_broadened_above_the_axis():
    model, k, z = ts.models.hubbard(ts.Chain(6, periodic=True), U=4), np.pi / 3, 0.1j
    exact = Exact(model, {"N": 6, "Sz": 0})
    added, removed = (
        exact.poles(plane_wave(model.sites, *each)) for each in (("Cdag_up", k), ("C_up", -k))
    )
    green = added[1] @ (1 / (z + 2 - added[0])) + removed[1] @ (1 / (z + 2 + removed[0]))
    found = ts.greens_function(ts.ground_state(model), k).self_energy(z)
    assert found == pytest.approx(z + 2 + 2 * np.cos(k) - 1 / green, abs=1e-6)


@pytest.mark.parametrize("length", [1, 4])
def test_a_mott_pole_is_on_the_grid(length):
    state, omega = (
        ts.ground_state(ts.models.hubbard(ts.Chain(length), U=12)),
        np.linspace(-30, 30, 601),
    )
    values = ts.greens_function(state, 1.0).self_energy(omega)
    assert -values.imag.sum() * 0.1 / np.pi == pytest.approx(12**2 / 4, rel=1e-4)


def hubbard(hopping, symmetry="auto"):
    model = ts.Model(ts.Chain(len(hopping)), ts.sites.Electron(), symmetry)
    for i, j in np.argwhere(hopping).tolist():
        for spin in ("up", "dn"):
            model.add(hopping[i, j], (f"Cdag_{spin}", i), (f"C_{spin}", j))
    for i in range(len(hopping)):
        model.add(4.0, ("N_up", i), ("N_dn", i))
    return model


def hopping_of(length, further):
    upper = -np.eye(length, k=1) - further * np.eye(length, k=2)
    return upper + upper.conj().T


def exact_self_energy(hopping, k, temperature, mu, z=Z):
    """The first element of z + mu - h - 1 / G, between the mode and the one that it hops into."""
    model, mode = hubbard(hopping), wave(len(hopping), k)
    gibbs, pair = Gibbs(model, temperature, mu), np.linalg.qr(np.c_[mode, hopping @ mode])[0]
    creators = np.array([gibbs.elements(site_sum(model.sites, "Cdag_up", m)) for m in pair.T])
    shares = np.add.outer(gibbs.shares, gibbs.shares)
    gaps = np.subtract.outer(gibbs.levels, gibbs.levels)
    green = [
        np.einsum("imn,jmn,mn->ij", creators.conj(), creators, shares / (each + mu - gaps))
        for each in z
    ]
    return z + mu - mode.conj() @ hopping @ mode - np.linalg.inv(green)[:, 0, 0]


@pytest.mark.parametrize(
    ("length", "further", "symmetry", "members"),
    [(4, 0.0, "auto", 1), (4, 0.3j, "auto", 1), (3, 0.2, "auto", 1), (3, 0.2j, "U1", 2)],
    ids=["real", "complex", "doublet", "two members"],
)
def test_a_pair_of_modes_in_a_ground_state(length, further, symmetry, members):
    hopping = hopping_of(length, further)
    state = ts.ground_state(hubbard(hopping, symmetry))
    assert len(state.members) == members
    found = ts.greens_function(state, 1.0, mu=2.0).self_energy(Z)
    assert_allclose(found, exact_self_energy(hopping, 1.0, FROZEN, 2.0), atol=1e-6)


@pytest.mark.parametrize("detailed_balance", [False, True])
@pytest.mark.parametrize("further", [0.3, 0.3j])
def test_a_pair_of_modes_in_a_thermal_state(further, detailed_balance):
    hopping = hopping_of(3, further)
    state = ts.thermal_state(hubbard(hopping), 0.8, mu=1.2)
    found = ts.greens_function(state, 1.0, detailed_balance=detailed_balance).self_energy(Z)
    assert_allclose(found, exact_self_energy(hopping, 1.0, 0.8, 1.2), atol=1e-4)


HOPPING, MOMENTA = hopping_of(4, 0.3j), [0.4, 1.0, 2.5]


@pytest.fixture(scope="module")
def state():
    return ts.ground_state(hubbard(HOPPING))


@pytest.fixture(scope="module")
def exact():
    return [exact_self_energy(HOPPING, k, FROZEN, 2.0) for k in MOMENTA]


def test_a_pair_is_saved_pickled_and_continued(state, exact, tmp_path):
    found = ts.greens_map(state, MOMENTA, mu=2.0)
    ts.save(tmp_path / "map.h5", state, found)
    loaded = ts.load(tmp_path / "map.h5")
    continued = ts.continue_spectrum(loaded.ground_state, loaded.maps[0], 60)
    for each in (found, loaded.maps[0], pickle.loads(pickle.dumps(found)), continued):
        assert_allclose(each.self_energy(Z), exact, atol=1e-6)


def test_a_pair_is_the_same_with_images(state, exact):
    found = ts.greens_map(state, MOMENTA, mu=2.0, images=True)
    assert_allclose(found.self_energy(Z), exact, atol=1e-6)


def processes(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, pytest.param(processes, marks=pytest.mark.slow)]
)
def test_a_pair_runs_on_an_executor(state, exact, pool):
    with pool(3) as executor:
        found = ts.greens_map(state, MOMENTA, mu=2.0, executor=executor)
        single = ts.greens_function(state, MOMENTA[0], mu=2.0, executor=executor)
    assert_allclose(found.self_energy(Z), exact, atol=1e-6)
    assert_allclose(single.self_energy(Z), exact[0], atol=1e-6)
