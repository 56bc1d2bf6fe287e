"""Spectra of operators on several sites."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, TIMES, Exact, correlator, operator_of
from support.tangent import DenseTangent

pytestmark = NO_STRAY_WARNINGS


@pytest.mark.parametrize("symmetry", ["SU2", "U1", "none"])
def test_spin_operators(symmetry):
    model = ts.models.heisenberg(ts.Cylinder(4, 2), symmetry=symmetry)
    state, exact = ts.ground_state(model), Exact(model, {"S": 0})
    for operator in (
        ts.operators.dimer(model, k=(1.0, 0), direction=(1, 0)),
        ts.operators.current(model),
        ts.operators.raman(model, incoming=(1, 1), outgoing=(1, -1)),
        operator_of([(1.0, (("Sz", 0), ("Sz", 5))), (0.5j, (("Sp", 2), ("Sx", 3)))]),
    ):
        result = ts.spectrum(state, operator, steps=20)
        assert result.weights.sum() > 1e-2
        exact.assert_spectrum(result, operator._terms)
        assert result.lost_weight < 1e-12


@pytest.mark.parametrize("symmetry", ["U1xSU2", "U1xU1", "U1", "SU2", "none"])
def test_electron_operators(symmetry):
    model = ts.models.hubbard(ts.Cylinder(2, 2), U=4, tn=0.1, tp=0.2, symmetry=symmetry)
    for site in range(4):
        model.add(-2.0 + 0.1 * site, ("N", site))
    state, exact = ts.ground_state(model), Exact(model, {"N": 4, "S": 0})
    assert state.energy == pytest.approx(exact.energy, abs=1e-10)
    for operator in (
        ts.operators.dimer(model, k=(1.0, 0)),
        ts.operators.current(model),
        ts.operators.current(model, carrier="spin"),
        ts.operators.raman(model, incoming=(1, 1j), outgoing=(1, -1j)),
        ts.operators.singlet_pair(model, k=(0.5, 0)),
        ts.operators.singlet_pair(model, form="d", create=False),
    ):
        result = ts.spectrum(state, operator, steps=30)
        assert result.weights.sum() > 1e-3
        exact.assert_spectrum(result, operator._terms)


def test_the_optical_sum_rule():
    """On an open chain, sum_n |<n|J|0>|^2 / w_n is minus half the kinetic energy per site."""
    model = ts.models.hubbard(ts.Chain(6), t=1.3, U=4)
    state = ts.ground_state(model, sector={"N": 4})
    optical = ts.spectrum(state, ts.operators.current(model), steps=40)
    kinetic = state.energy - 4 * np.trace(state.correlation("N_up", "N_dn"))
    assert (optical.weights / optical.frequencies).sum() == pytest.approx(-kinetic / 12, abs=1e-8)


@pytest.fixture(scope="module", params=["SU2", "U1"])
def truncated(request):
    """An exact state of small rank, and an operator that leads far from it."""
    model = ts.Model(ts.Chain(8), ts.sites.Spin(0.5), request.param)
    for i, j in combinations(range(8), 2):
        for name in ("Sx", "Sy", "Sz") if j - i < 3 else ():
            model.add(1 / (j - i), (name, i), (name, j))
    terms = [(1.0, (("Sz", i), ("Sz", i + 3))) for i in range(5)]
    return ts.ground_state(model, bond_dim=2), terms


def test_the_lost_weight_is_that_outside_the_dense_projector(truncated):
    state, terms = truncated
    vector, _, lost = DenseTangent(state.model, state._solved.tangent()).source(terms)
    share = lost / (lost + np.linalg.norm(vector) ** 2)
    with pytest.warns(ts.PhysicsWarning, match=f"{share:.1%} of the operator's weight"):
        result = ts.spectrum(state, operator_of(terms), steps=5)
    assert result.lost_weight == pytest.approx(lost, abs=1e-10)


def test_adapted_bases_take_in_the_lost_part(truncated):
    state, terms = truncated
    result = ts.spectrum(state, operator_of(terms), steps=20, expand=14)
    assert result.lost_weight < 1e-10
    Exact(state.model, {"S": 0}).assert_spectrum(result, terms)


def test_two_magnons_on_a_product_state_converge_with_expand():
    length, k = 20, 1.0
    pairs = {pair: index for index, pair in enumerate(combinations(range(length), 2))}
    hamiltonian = np.zeros((len(pairs),) * 2)  # sum of (1 - exchange of neighbours) / 2
    for pair, index in pairs.items():
        for bond in range(length - 1):
            swapped = tuple(sorted({bond: bond + 1, bond + 1: bond}.get(j, j) for j in pair))
            hamiltonian[index, index] += 0.5
            hamiltonian[pairs[swapped], index] -= 0.5
    source = np.array([np.exp(1j * k * i) * (j == i + 1) for i, j in pairs]) / np.sqrt(length)
    values, vectors = np.linalg.eigh(hamiltonian)
    times = 4 * TIMES
    exact = np.exp(-1j * np.outer(times, values)) @ np.abs(vectors.T @ source) ** 2

    state = ts.ground_state(ts.models.heisenberg(ts.Chain(length), J=-1), 1, {"Sz": 10})
    assert max(state.bond_dims) == 1
    operator = operator_of((source[pairs[i, i + 1]], (("Sm", i), ("Sm", i + 1))) for i in range(19))
    with pytest.warns(ts.PhysicsWarning, match="100.0%"):
        assert ts.spectrum(state, operator, steps=30).lost_weight == pytest.approx(0.95)
    assert_allclose(ts.spectrum(state, operator).in_time(times), exact, rtol=0, atol=0.01)
    results = [ts.spectrum(state, operator, steps=30, expand=n, t_max=8) for n in (5, 10, 24)]
    errors = [np.abs(correlator(result, times) - exact).max() for result in results]
    assert errors[0] > errors[1] > errors[2]
    assert_allclose(errors[2], 0, atol=1e-6)
