"""Untruncated states of random models, against exact diagonalisation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.dense import local_matrices
from support.diagonalisation import (
    NAMED_SECTOR_MAY_LIE_HIGHER,
    NO_STRAY_WARNINGS,
    Exact,
    operator_of,
)
from support.random_models import KINDS, random_model, random_products, random_sum, source_names

pytestmark = [NO_STRAY_WARNINGS, NAMED_SECTOR_MAY_LIE_HIGHER]
_PAIRS = [("Sz", "Sz"), ("Sp", "Sm"), ("Sx", "Sy"), ("N", "Sz"), ("N", "N"), ("Bdag", "B")]
_PAIRS += [("Cdag", "C"), ("C", "C"), ("Cdag_up", "C_up"), ("C_dn", "Cdag_dn"), ("C_up", "C_dn")]


_QUICK = {"spins-triplet", "fermions-parity", "electrons-doublet", "bosons-U1", "all-kinds"}
_CASES = [
    pytest.param((seed, name), id=name, marks=[pytest.mark.slow] * (name not in _QUICK))
    for seed, name in enumerate(KINDS)
]


@pytest.fixture(scope="module", params=_CASES)
def solved(request):
    seed, name = request.param
    model = random_model(name, is_complex=seed % 2 == 1, seed=seed + 1)
    exact = Exact(model, KINDS[name].sector)
    assert exact.levels[1] - exact.levels[0] > 1e-3
    return ts.ground_state(model, 64, KINDS[name].sector, seed), exact


def test_energy_variance_and_entropy(solved):
    state, exact = solved
    assert state.converged
    assert state.energy == pytest.approx(exact.energy, abs=1e-10)
    assert state.variance < 1e-16
    assert_allclose(state.entanglement_entropy(), exact.entropies(), atol=1e-8)


def test_expectation_values(solved):
    state, exact = solved
    for name in source_names(exact.sites):
        expected = [
            exact.expectation([(1, ((name, j),))]) if name in local_matrices(site) else 0
            for j, site in enumerate(exact.sites)
        ]
        assert_allclose(state.expectation(name), expected, atol=1e-8)
    own_terms = state.model._terms[::3] + random_products(exact.sites)
    assert state.expectation(operator_of(own_terms)) == pytest.approx(
        exact.expectation(own_terms), abs=1e-8
    )


def test_correlations(solved):
    state, exact = solved
    names = {name for site in exact.sites for name in local_matrices(site)}
    rng = np.random.default_rng(0)
    for first, second in (pair for pair in _PAIRS if names.issuperset(pair)):
        # One random combination of all entries is as telling as the whole matrix, and cheaper.
        mix = rng.normal(size=(len(exact.sites),) * 2)
        terms = [
            (value, ((first, i), (second, j)))
            for (i, j), value in np.ndenumerate(mix)
            if first in local_matrices(exact.sites[i]) and second in local_matrices(exact.sites[j])
        ]
        found = (mix * state.correlation(first, second)).sum()
        assert found == pytest.approx(exact.expectation(terms), abs=1e-8), (first, second)


def test_spectra(solved):
    state, exact = solved
    sources = [random_sum(exact.sites, name) for name in source_names(exact.sites)]
    for terms in [*sources[-3:], random_products(exact.sites)]:
        result = ts.spectrum(state, operator_of(terms), steps=35)
        exact.assert_spectrum(result, terms)
        assert result.lost_weight < 1e-10
        assert (np.diff(result.frequencies) >= 0).all()
