"""The state that stands for a whole degenerate level."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, matrix_of
from support.hard_models import kitaev, majumdar_ghosh

pytestmark = NO_STRAY_WARNINGS

# The model, its sector, and how many multiplets share the lowest energy.
CASES = {
    "two dimer patterns": (majumdar_ghosh(), None, 2),
    "a singlet and a triplet": (ts.models.aklt(ts.Chain(5)), None, 2),
    "both parities": (kitaev(mu=0), None, 2),
    "a Kramers pair": (ts.models.xxz(ts.Chain(5), Jz=0.5), None, 2),
    "an open shell": (ts.models.hubbard(ts.Chain(4, periodic=True)), "lowest", 10),
}


@pytest.mark.parametrize("name", CASES)
def test_measurements_are_averages_over_the_whole_level(name, tmp_path):
    model, sector, count = CASES[name]
    single, found = (ts.ground_state(model, 32, sector, average=each) for each in (False, None))
    assert single.members == [single]
    assert single.energy == pytest.approx(found.energy, abs=1e-9)
    ts.save(tmp_path / "state.h5", found)
    levels, vectors = np.linalg.eigh(matrix_of(model.sites, model._terms).toarray())
    level = vectors[:, levels < levels[0] + 1e-9]
    first = "N" if name == "both parities" else "Sz"
    product = matrix_of(model.sites, [(1, ((first, 0), (first, 1)))])
    exact = np.trace(level.T @ product @ level) / level.shape[1]
    loaded = ts.load(tmp_path / "state.h5").ground_state
    for state in (found, loaded, pickle.loads(pickle.dumps(found)), found.grown(40)):
        assert len(state.members) == count
        assert_allclose([member.energy for member in state.members], levels[0], atol=1e-9)
        assert state.correlation(first, first)[0, 1] == pytest.approx(exact, abs=1e-7)


@pytest.mark.slow
def test_an_open_shell_that_a_named_size_hides_gets_a_warning():
    with pytest.warns(ts.PhysicsWarning, match="truncation hides how the two lowest states differ"):
        ts.ground_state(ts.models.hubbard(ts.Cylinder(8, 2)), 96, {"S": 0})


def test_a_long_chain_has_both_dimer_patterns():
    state = ts.ground_state(majumdar_ghosh(16), 16, {"S": 0})
    bonds = np.diag(state.correlation("Sz", "Sz"), 1)
    assert len(state.members) == 2
    assert_allclose(bonds, -1 / 8, atol=1e-3)


def test_a_lone_state_is_its_own_average():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(6)))
    assert state.members == [state]


def test_too_many_partners_are_reported():
    model = ts.Model(ts.Chain(6), ts.sites.Spin(0.5), "none")
    with pytest.raises(ts.NotConverged, match=r"more than 32 states.*average=False") as caught:
        ts.ground_state(model, 8)
    assert len(caught.value.result.members) == 32
    with pytest.raises(ValueError, match=r"state\.members"):
        caught.value.result.entanglement_entropy()
    assert ts.ground_state(model, 8, average=False).energy == pytest.approx(0)
