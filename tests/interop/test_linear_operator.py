"""The projected Hamiltonian under SciPy's solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import eigsh, expm_multiply

import tanspec as ts
from support.diagonalisation import TIMES, Exact, operator_of
from support.random_models import KINDS, random_model, random_products, random_sum
from tanspec.interop import projected_hamiltonian


@pytest.mark.parametrize(
    ("name", "is_complex"), [("spins-triplet", False), ("electrons-U1xU1", True)]
)
def test_time_evolution_equals_exact_diagonalisation(name, is_complex):
    model, sector = random_model(name, is_complex), KINDS[name].sector
    state, exact = ts.ground_state(model, sector=sector), Exact(model, sector)
    for terms in (random_sum(model.sites, "Sy"), random_products(model.sites)):
        hamiltonian, source = projected_hamiltonian(state, operator_of(terms))
        evolved = [expm_multiply(-1j * t * hamiltonian, source, traceA=0) for t in TIMES[1:3]]
        assert_allclose(evolved @ source.conj(), exact.in_time(terms, TIMES[1:3]), atol=1e-9)


@pytest.mark.parametrize("options", [{"k": 1.0}, {"k": 0.0}, {"coefficients": np.eye(8)[2]}])
def test_eigenvalues_are_the_excitations_of_the_sector_each_once(options):
    model = ts.models.heisenberg(ts.Chain(8), J=250.0)
    state = ts.ground_state(model)
    hamiltonian, source = projected_hamiltonian(state, "Sx", **options)
    assert hamiltonian.shape == (28, 28) == 2 * source.shape  # the triplets of 8 spins
    found = np.sort(eigsh(hamiltonian, k=3, which="SA", v0=np.ones(28))[0])
    assert_allclose(found, Exact(model, {"S": 1}).levels[:3] - state.energy, rtol=1e-9)


def test_a_sector_without_states_is_empty_and_a_zero_operator_is_refused():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(4)), sector={"Sz": 2})
    hamiltonian, source = projected_hamiltonian(state, "Sp", k=1.0)
    assert (hamiltonian @ source).shape == (0,)
    with pytest.raises(ValueError, match="operator is zero"):
        projected_hamiltonian(state, ts.Operator())
