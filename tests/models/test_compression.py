"""Width, sparsity and accuracy of MPOs too large for a dense matrix."""

from itertools import combinations

import numpy as np
import pytest

from support.dense import local_matrices, unfold_mpo
from tanspec import models
from tanspec._model.model import Model
from tanspec._model.reduced import reduce_model
from tanspec.lattices._lattice import Chain, Cylinder
from tanspec.sites import Boson, Spin


def product_state_energy_error(model, seed=0):
    """<H> from the MPO minus <H> from the terms, in a random product state of spins or bosons."""
    rng, reduced = np.random.default_rng(seed), reduce_model(model)
    states = [rng.normal(size=(site.dimension, 2)) @ [1, 1j] for site in model.sites]
    states = [state / np.linalg.norm(state) for state in states]
    vector = np.ones(1)
    for state, tensor in zip(states, unfold_mpo(reduced, reduced.mpo), strict=True):
        vector = vector @ (tensor @ state @ state.conj())
    exact = sum(
        value
        * np.prod(
            [states[i].conj() @ local_matrices(model.sites[i])[n] @ states[i] for n, i in factors]
        )
        for value, factors in model._terms
    )
    return abs(vector[0] + reduced.constant - exact)


@pytest.mark.parametrize(
    ("model", "width"),
    [
        (models.heisenberg(Chain(50)), 3),
        (models.heisenberg(Chain(50), symmetry="U1"), 5),
        (models.heisenberg(Chain(50, periodic=True)), 4),
        (models.aklt(Chain(10)), 4),
        (models.hubbard(Cylinder(10, 4), U=8), 2 + 2 * 4),
        (models.hubbard(Cylinder(10, 4), U=8, tn=0.6), 2 + 4 * 4),
        (Model(Chain(5), Spin(1)), 2),
    ],
    ids=repr,
)
def test_known_widths(model, width):
    assert model.mpo_width == width


@pytest.mark.parametrize("decay", [1.0, 0.7])
def test_all_pairs_with_exponential_couplings_need_one_channel(decay):
    model = Model(Chain(40), Spin(0.5))
    for i, j in combinations(range(40), 2):
        model.add(decay ** (j - i), ("Sz", i), ("Sz", j))
    assert model.mpo_width == 3
    assert product_state_energy_error(model) < 1e-12
    model.add(1e-9, ("Sz", 3), ("Sz", 30))
    assert model.mpo_width == 4
    assert product_state_energy_error(model) < 1e-12


def test_haldane_shastry_is_accurate_and_sparse():
    model = models.haldane_shastry(Chain(40, periodic=True))
    mpo = reduce_model(model).mpo
    width = max(map(len, mpo.channels))
    assert width <= 22
    assert max(map(len, mpo.values)) <= 7 * width
    assert product_state_energy_error(model) < 1e-12


def test_a_hubbard_cylinder_has_no_fill_in():
    mpo = reduce_model(models.hubbard(Cylinder(10, 4), U=8)).mpo
    for rows in mpo.indices[4:-4]:
        # Per direction of hopping: a channel opens, three pass and up to three close.
        assert len({(w, w_next) for w, _, _, w_next, _ in rows.tolist()}) <= 3 + 2 * 7


def test_large_boson_sites():
    model = Model(Chain(20), Boson(30))
    for i in range(18):
        model.add(-1.0, ("Bdag", i), ("B", i + 1), hc=True)
        model.add(0.001, ("N", i), ("N", i + 1), ("N", i + 2))
    assert model.mpo_width == 6
    assert product_state_energy_error(model) < 1e-10


def test_a_product_over_many_sites_needs_one_channel():
    model = Model(Chain(30), Spin(0.5))
    model.add(5.0**30, *[("Sx", i) for i in range(30)])
    assert model.mpo_width == 3
    assert product_state_energy_error(model) < 1e-12 * 2.5**30


@pytest.mark.parametrize("unit", [1e-100, 1e-6, 1e6, 1e100])
def test_units_and_constants_change_nothing_else(unit):
    plain = reduce_model(models.xxz(Chain(8), J=1, Jz=0.5, h=0.1))
    model = models.xxz(Chain(8), J=unit, Jz=0.5 * unit, h=0.1 * unit)
    model.add(1e15 * unit)
    scaled = reduce_model(model)
    assert scaled.constant == pytest.approx(1e15 * unit, abs=0)
    assert scaled.scale / unit == pytest.approx(plain.scale)
    assert scaled.norm_bound / unit == pytest.approx(plain.norm_bound)
    assert all(map(np.array_equal, scaled.mpo.indices, plain.mpo.indices))


def test_the_scale_is_that_of_one_bond():
    for length in (2, 50):
        assert reduce_model(models.heisenberg(Chain(length))).scale == pytest.approx(3**0.5 / 4)
    assert reduce_model(Model(Chain(3), Spin(1))).scale == 1
