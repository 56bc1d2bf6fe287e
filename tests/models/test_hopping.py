import numpy as np
import pytest

from support.dense import dense_hamiltonian, dense_operator
from tanspec import models
from tanspec._model.couplings import hopping_matrix
from tanspec._model.model import Model
from tanspec.lattices._lattice import Chain
from tanspec.sites import Boson, Electron, Fermion, Spin


def test_hubbard_interactions_do_not_enter():
    found = hopping_matrix(models.hubbard(Chain(5), t=1.5, U=4, tn=0.6, tp=0.2))
    upper = -1.5 * np.eye(5, k=1) - 0.2 * np.eye(5, k=2)
    assert found.dtype == float
    np.testing.assert_allclose(found, [upper + upper.T] * 2, atol=1e-14)


@pytest.mark.parametrize(("site", "suffixes"), [(Fermion(), [""]), (Electron(), ["_up", "_dn"])])
def test_any_order_of_factors_gives_the_one_particle_block(site, suffixes):
    rng, model = np.random.default_rng(1), Model(Chain(3), site)
    for pairs in [1] * 10 + [2] * 40:
        names = [kind + rng.choice(suffixes) for kind in ["Cdag", "C"] * pairs] + ["N"][: pairs - 1]
        factors = [(name, rng.integers(3)) for name in rng.permutation(names)]
        model.add(complex(*rng.normal(size=2)), *factors, hc=True)
    matrix = dense_hamiltonian(model).toarray()
    for found, suffix in zip(hopping_matrix(model), suffixes, strict=True):
        creators = [dense_operator(model.sites, [(1, [("Cdag" + suffix, i)])]) for i in range(3)]
        states = np.array([creator.toarray()[:, 0] for creator in creators])
        expected = states @ matrix @ states.T - matrix[0, 0] * np.eye(3)
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_couplings_to_spins_and_bosons_are_interactions():
    model = Model(Chain(4), [Electron(), Spin(1), Boson(2), Electron()])
    model.add(2j, ("Cdag_dn", 0), ("C_dn", 3), hc=True)
    model.add(1.0, ("Sz", 0))
    model.add(5.0, ("Sz", 0), ("Sz", 1))
    model.add(7.0, ("N", 3), ("B", 2), hc=True)
    expected = np.zeros((2, 4, 4), dtype=complex)
    expected[:, 0, 0], expected[1, 0, 3], expected[1, 3, 0] = (0.5, -0.5), 2j, -2j
    np.testing.assert_allclose(hopping_matrix(model), expected, atol=1e-14)


def test_a_model_without_fermions_is_refused():
    with pytest.raises(ValueError, match="no fermions"):
        hopping_matrix(models.heisenberg(Chain(2)))
