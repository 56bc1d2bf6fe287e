"""Work that DMRG leaves out must not show in its result."""

from types import SimpleNamespace

import numpy as np
import pytest

import tanspec as ts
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
    tangent = state._solved.tangent()
    assert tangent.engine.energy(tangent.space.energy) == pytest.approx(state.energy, abs=1e-11)


@pytest.fixture
def expansions(monkeypatch):
    """Those of all sweeps so far."""
    asked, make = [], scheduling.core.SweepSettings

    def recording(**settings):
        asked.append(settings["expansion"])
        return make(**settings)

    monkeypatch.setattr(scheduling.core, "SweepSettings", recording)
    return asked


def test_a_chain_that_has_its_energy_ends_after_two_sweeps_at_full_size(expansions):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(32)), 96, checks=False)
    assert expansions.count(expansions[-2]) == 1
    assert expansions[-1] == 0
    assert state.converged
    assert state.energy == pytest.approx(-13.997315618224, abs=1e-11)  # by the Bethe ansatz
    assert state.variance < 1e-17


@pytest.mark.parametrize(
    "flaw",
    [{}, {"residual": 1e-4}, {"energy": -10.001}, {"discarded_weight": 1e-9}, {"rank": 60}],
    ids=str,
)
def test_the_early_last_sweep_must_pass_every_test(expansions, flaw):
    quiet = {"energy": -10.0, "drop": 0.0, "discarded_weight": 1e-18, "residual": 1e-9}
    quiet |= {"rank": 100, "overlap": 0.0}
    schedule = scheduling.Schedule(bond_dim=100, length=20, seed=0, max_sweeps=50)
    schedule.start_from(100)
    for report in (quiet, quiet | flaw):
        schedule.settings()
        schedule.record(SimpleNamespace(**report))
    assert expansions == [15, 0]
    assert schedule.finished == (not flaw)
