"""Work that DMRG leaves out must not show in its result."""

import numpy as np
import pytest

import tanspec as ts
from support.bethe import open_heisenberg
from support.diagonalisation import operator_of
from support.thermal import hopping_model
from tanspec._states import schedule as scheduling


@pytest.mark.slow
@pytest.mark.parametrize("phase", [1, np.exp(0.3j)])
def test_rounded_sweeps_give_a_true_energy_as_low_as_truncation_allows(monkeypatch, phase):
    """These tensors are large, and their residuals far above single precision."""
    lattice, filled = ts.Cylinder(6, 4), 9
    model, hopping = ts.Model(lattice, ts.sites.Fermion()), np.zeros((24, 24), complex)
    for number, (i, j) in enumerate(lattice.bonds):
        hopping[i, j] = value = -phase * (1 + 0.3 * np.sin(number))
        model.add(value, ("Cdag", i), ("C", j), hc=True)
    exact = np.linalg.eigvalsh(hopping + hopping.conj().T)[:filled].sum()

    state = ts.ground_state(model, 128, {"N": filled}, checks=False)
    assert 1e-9 < state.discarded_weight < 1e-5
    monkeypatch.setattr(scheduling, "_PRODUCTS", 17)  # so long a solve is never rounded
    unrounded = ts.ground_state(model, 128, {"N": filled}, checks=False)
    assert 0 < state.energy - exact < 1.05 * (unrounded.energy - exact) < 1e-4
    assert state.expectation(operator_of(model._terms)) == pytest.approx(state.energy, abs=1e-11)


def test_a_state_with_room_to_spare_does_not_stop_short_of_the_exact_one():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(32)), 96, checks=False)
    assert state.converged
    assert state.energy == pytest.approx(open_heisenberg(32), abs=1e-11)
    assert state.variance < 1e-17


@pytest.mark.parametrize("bond_dim", [12, 32, 128])
@pytest.mark.parametrize("seed", range(2))
def test_a_converged_state_has_little_left_to_gain(bond_dim, seed):
    bonds = np.diag(np.random.default_rng(seed).uniform(0.5, 1.5, 19), 1)
    model, exact = hopping_model(bonds + bonds.T), np.linalg.eigvalsh(bonds + bonds.T)[:10].sum()
    state = ts.ground_state(model, bond_dim, checks=False)
    again = ts.ground_state(model, bond_dim, start=state, checks=False)
    assert state.converged
    assert -1e-12 < state.energy - exact < 1.2 * (again.energy - exact) + 1e-11
    assert state.energy - exact < 100 * state.discarded_weight + 1e-11
