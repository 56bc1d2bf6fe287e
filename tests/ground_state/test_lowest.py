"""The search over sectors."""

import numpy as np
import pytest

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, Exact, lowest_energy
from support.drawn_models import verdict
from support.hard_models import kitaev

pytestmark = NO_STRAY_WARNINGS

# The energy of a polarised state is a sum over its terms. The others are diagonalised.
CASES = {
    "ferromagnet": (ts.models.heisenberg(ts.Chain(12, periodic=True), J=-1), -3, {"S": 6}),
    "saturated": (ts.models.xxz(ts.Chain(40), h=3), -50.25, {"Sz": 20}),
    "edge spins": (ts.models.heisenberg(ts.Chain(9), spin=1), None, {"S": 1}),
    "pairing": (kitaev(), None, {"parity": 1}),
}


def with_potential(model, mu):
    for site in range(len(model.sites)):
        model.add(-mu, ("N", site))
    return model


@pytest.mark.parametrize("name", CASES)
def test_the_sector_is_the_lowest_unless_the_checks_are_off(name):
    model, energy, sector = CASES[name]
    energy, size = energy or lowest_energy(model), 16 if name == "saturated" else 64
    assert ts.ground_state(model, size, checks=False).energy > energy + 0.1
    for asked in (None, "lowest"):
        lowest = ts.ground_state(model, size, asked)
        assert (lowest.energy, lowest.sector) == (pytest.approx(energy, abs=1e-8), sector)


def test_a_jump_is_found_though_the_next_sector_lies_higher():
    model = ts.models.xxz(ts.Chain(14, periodic=True), J=0.1, Jz=1)
    for i in range(14):
        for j in range(i):
            model.add(-0.4, ("Sz", i), ("Sz", j))
        model.add(-0.01, ("Sz", i))
    assert ts.ground_state(model, 16, {"Sz": 1}, checks=False).energy > (
        ts.ground_state(model, 16, {"Sz": 0}, checks=False).energy
    )
    state = ts.ground_state(model, 16)
    assert state.sector == {"Sz": 7}
    assert state.energy == pytest.approx(14 / 4 - 0.4 * 91 / 4 - 0.01 * 7)  # all spins up


def test_the_energies_seen_are_a_magnetisation_curve():
    state = ts.ground_state(ts.models.xxz(ts.Chain(24), Jz=0, h=0.5), 32, {"Sz": "lowest"})
    levels = np.sort(np.cos(np.pi * np.arange(1, 25) / 25))
    exact = np.append(0, np.cumsum(levels)) - 0.5 * np.arange(-12, 13)
    assert state.energy == pytest.approx(exact.min(), abs=1e-7)
    assert len(state.sector_energies) == 25
    assert state.sector_energies[0][:2] == (state.sector, pytest.approx(state.energy))
    for sector, energy, error, _ in state.sector_energies:
        assert -1e-10 < energy - exact[sector["Sz"] + 12] < min(error + 1e-10, 0.05)


def test_particle_numbers_are_searched_in_a_truncated_system():
    model = with_potential(ts.models.hubbard(ts.Chain(12)), -0.9)
    levels = -2 * np.cos(np.pi * np.arange(1, 13) / 13) + 0.9
    state = ts.ground_state(model, 48, "lowest")
    assert state.sector == {"N": 2 * (levels < 0).sum(), "S": 0}
    assert state.energy == pytest.approx(2 * levels[levels < 0].sum(), abs=1e-4)


def test_one_number_is_searched_while_another_is_kept():
    model = with_potential(ts.models.hubbard(ts.Chain(5), U=-6), -3.4)
    for site in range(5):
        model.add(-0.3, ("Sz", site))
    sectors = [{"N": 3, "Sz": sz} for sz in (-1.5, -0.5, 0.5, 1.5)]
    state = ts.ground_state(model, sector={"N": 3, "Sz": "lowest"})
    assert state.energy == pytest.approx(min(Exact(model, s).energy for s in sectors), abs=1e-10)
    state = ts.ground_state(model, sector={"N": "lowest", "Sz": 0.5})
    exact = min(Exact(model, {"N": n, "Sz": 0.5}).energy for n in (1, 3, 5, 7, 9))
    assert state.energy == pytest.approx(exact, abs=1e-10)


def test_a_nearly_classical_chain_agrees_with_its_transfer_matrix():
    rng, length = np.random.default_rng(3), 16
    model, energies = ts.Model(ts.Chain(length), ts.sites.Fermion()), np.zeros(2)
    for i, j in model.lattice.bonds:
        repulsion, potential = 2 * rng.normal(), rng.normal()
        model.add(repulsion, ("N", i), ("N", j))
        model.add(potential, ("N", j))
        model.add(1e-4, ("Cdag", i), ("C", j), hc=True)
        energies = np.array([energies.min(), min(energies + np.array([0, repulsion])) + potential])
    assert ts.ground_state(model, 12, "lowest").energy == pytest.approx(energies.min(), abs=1e-5)


@pytest.mark.parametrize("length", [3, pytest.param(10, marks=pytest.mark.slow)])
def test_charges_that_cannot_hop_are_still_rearranged(length):
    model = ts.Model(ts.Chain(length), ts.sites.Electron())
    for i, j in model.lattice.bonds:
        for name in ("Sx", "Sy", "Sz"):
            model.add(4.0, (name, i), (name, j))
    spins = ts.ground_state(ts.models.heisenberg(ts.Chain(length), J=4)).energy
    state = ts.ground_state(with_potential(model, -0.2), 32, {"N": "lowest"})
    assert state.energy == pytest.approx(spins + 0.2 * length, abs=1e-8)


def test_the_findings_survive_growth_and_saving(tmp_path):
    model = CASES["edge spins"][0]
    state = ts.ground_state(model, 16, start=ts.ground_state(model, 8))
    assert [each[0] for each in state.sector_energies[:2]] == [{"S": 1}, {"S": 0}]
    ts.save(tmp_path / "state.h5", state)
    result = ts.load(tmp_path / "state.h5")
    assert result.ground_state.sector_energies == state.sector_energies


def test_a_warning_is_saved_with_its_state(tmp_path):
    with pytest.warns(ts.PhysicsWarning, match="not converged"):
        state = ts.ground_state(ts.models.heisenberg(ts.Chain(16)), 16, max_sweeps=3)
    ts.save(tmp_path / "state.h5", state)
    result = ts.load(tmp_path / "state.h5")
    assert result.warnings == result.ground_state.warnings == state.warnings != []


@pytest.mark.parametrize(
    ("sector", "message"),
    [
        ("least", "or 'lowest'"),
        ({"N": "least"}, "a number or 'lowest'"),
        ({"Nb": "lowest"}, "not a conserved"),
        ({"parity": "lowest"}, "fixes the parity"),
    ],
)
def test_bad_sectors_are_refused(sector, message):
    with pytest.raises(ValueError, match=message):
        ts.ground_state(ts.models.hubbard(ts.Chain(2)), sector=sector)


@pytest.mark.parametrize("seed", range(24))
def test_a_random_model_gets_its_lowest_energy(seed):
    assert verdict(seed, states=256) == "right"
