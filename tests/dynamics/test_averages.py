"""Spectra that are averaged over degenerate states, against exact diagonalisation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import TIMES, matrix_of, plane_wave


def averaged(model, terms, number=None):
    """<O†(t) O> in the equal mixture of the lowest level, with its elastic part."""
    inside = np.ones(matrix_of(model.sites, []).shape[0], bool)
    if number is not None:
        counts = matrix_of(model.sites, [(1.0, (("N", j),)) for j in range(len(model.sites))])
        inside = counts.diagonal() == number
    energies, vectors = np.linalg.eigh(matrix_of(model.sites, model._terms).toarray())
    own, states = np.linalg.eigh(matrix_of(model.sites, model._terms)[inside][:, inside].toarray())
    lowest = states[:, own < own[0] + 1e-9]
    assert lowest.shape[1] > 1
    weights = np.abs(vectors.conj().T @ (matrix_of(model.sites, terms)[:, inside] @ lowest)) ** 2
    return np.exp(-1j * np.outer(TIMES, energies - own[0])) @ weights.mean(axis=1)


@pytest.mark.parametrize("options", [{}, {"resolution": 0.3, "tolerance": 1e-7}, {"errors": 2}])
def test_every_kind_averages_over_a_singlet_and_a_triplet(options, tmp_path):
    model = ts.models.aklt(ts.Chain(5))
    state = ts.ground_state(model, 32, average=True)
    expected = averaged(model, plane_wave(model.sites, "Sz", 2.0))
    results = [
        ts.spectrum(state, "Sz", 2.0, **options),
        ts.spectral_map(state, "Sz", [1.0, 2.0], **options)[1],
        ts.spectral_matrix(state, "Sz", **options).at(2.0),
    ]
    ts.save(tmp_path / "averages.h5", results)
    for found in ts.load(tmp_path / "averages.h5").spectra:
        assert_allclose(found.in_time(TIMES) + found.elastic_weight, expected, atol=1e-6)
        assert found.estimated_error(0.3) < 1e-6


def test_a_greens_function_of_an_open_shell_does_not_depend_on_the_seed():
    model = ts.models.hubbard(ts.Chain(4, periodic=True))
    expected = averaged(model, plane_wave(model.sites, "Cdag_up", np.pi / 2), 4)
    for seed in range(2):
        state = ts.ground_state(model, 16, seed=seed, average=True)
        found = ts.greens_function(state, np.pi / 2, 3, mu=0.0)
        longer = ts.continue_spectrum(state, found, 20)
        assert_allclose(longer.addition.in_time(TIMES), expected, atol=1e-7)


def test_an_average_has_checkpoints_of_its_own(tmp_path):
    state = ts.ground_state(ts.models.aklt(ts.Chain(5)), 32, average=True)
    resources = ts.Resources(checkpoint=tmp_path)
    mixed, single = (
        ts.spectrum(s, "Sz", 2.0, resources=resources) for s in (state, state.members[0])
    )
    assert single == ts.spectrum(state.members[0], "Sz", 2.0) != mixed
