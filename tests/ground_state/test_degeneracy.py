"""Degenerate states: the warning, and the state that stands for all of them."""

import pickle

import h5py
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
    with pytest.warns(ts.PhysicsWarning, match="degenerate.*average=True"):
        ts.ground_state(model, 32, sector)
    found = ts.ground_state(model, 32, sector, average=True)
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
    with h5py.File(tmp_path / "state.h5") as file:  # else an older reader would take one member
        assert "left" not in file["ground_state"]


def test_truncation_does_not_hide_the_open_shell_of_a_ladder():
    with pytest.warns(ts.PhysicsWarning, match="degenerate"):
        ts.ground_state(ts.models.hubbard(ts.Cylinder(8, 2)), 96, {"S": 0})


def test_a_long_chain_has_both_dimer_patterns():
    state = ts.ground_state(majumdar_ghosh(16), 16, {"S": 0}, average=True)
    bonds = np.diag(state.correlation("Sz", "Sz"), 1)
    assert len(state.members) == 2
    assert_allclose(bonds, -1 / 8, atol=1e-3)


def test_a_lone_state_is_its_own_average():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(6)), average=True)
    assert state.members == [state]


def test_too_many_partners_are_reported():
    model = ts.Model(ts.Chain(6), ts.sites.Spin(0.5), "none")
    with pytest.warns(ts.PhysicsWarning, match="more than 32 states"):
        state = ts.ground_state(model, 8, average=True)
    with pytest.raises(ValueError, match=r"state\.members"):
        state.entanglement_entropy()
