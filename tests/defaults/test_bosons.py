"""A cutoff that is not named grows until nothing depends on it."""

import numpy as np
import pytest
from scipy.stats import poisson

import tanspec as ts
from support.curves import ACCURATE, curve_error, wave
from support.diagonalisation import NO_STRAY_WARNINGS
from support.jobs import tanspec, written
from support.thermal import open_chain
from tanspec.sites import Boson, Fermion, Spin

pytestmark = NO_STRAY_WARNINGS

POLARON = """
[lattice]
kind = "chain"
length = 2

[model]
sites = ["fermion", "boson"]
terms = [
    { operators = "N", sites = [1], coefficient = 0.5 },
    { operators = "N B", sites = [[0, 1]], hc = true },
]

[ground_state]
sector = { N = 0 }

[spectrum]
terms = [{ operators = "Cdag", sites = [0] }]
"""
# The fermion shifts the oscillator by 2, so that it holds 4 phonons on average.
SIDEBANDS = 0.5 * np.arange(40) - 2, poisson.pmf(np.arange(40), 4)


def polaron(boson, frequency=0.5, coupling=1.0):
    model = ts.Model(ts.Chain(2), [Fermion(), boson])
    model.add(frequency, ("N", 1))
    model.add(coupling, ("N", 0), ("B", 1), hc=True)
    return model


def sidebands(state):
    return ts.spectrum(state, "Cdag", coefficients=[1, 0])


def test_free_bosons_condense_into_one_orbital():
    levels, orbitals = np.linalg.eigh(open_chain(6))
    state = ts.ground_state(ts.models.bose_hubbard(ts.Chain(6)), sector={"N": 6})
    assert state.energy == pytest.approx(6 * levels[0], abs=1e-6)
    weights = np.abs(orbitals.T @ wave(6, 1.0)) ** 2 * [7, 1, 1, 1, 1, 1]
    assert curve_error(ts.spectrum(state, "Bdag", 1.0), (levels, weights)) < ACCURATE


def test_a_shifted_oscillator_gets_room_in_its_ground_state():
    state = ts.ground_state(polaron(Boson()), sector={"N": 1})
    assert state.energy == pytest.approx(-2, abs=1e-5)
    assert state.expectation("N")[1] == pytest.approx(4, abs=1e-4)


def test_a_spectrum_raises_the_cutoff_that_its_state_did_not_need():
    state = ts.ground_state(polaron(Boson()), sector={"N": 0})
    spectrum = sidebands(state)
    assert curve_error(spectrum, SIDEBANDS) < ACCURATE
    assert spectrum.frequencies[0] == pytest.approx(-2, abs=1e-3)
    assert state.model.sites[1].n_max < 10


def spin_that_shifts_a_mode(force):
    """Spin down leaves the mode alone at -4. Spin up displaces it, to 4 - 2 force²."""
    model = ts.Model(ts.Chain(2), [Spin(0.5), Boson()])
    model.add(8.0, ("Sz", 0))
    model.add(0.5, ("N", 1))
    model.add(force / 2, ("B", 1), hc=True)
    model.add(force, ("Sz", 0), ("B", 1), hc=True)
    return model


def test_a_rival_that_needs_many_bosons_is_not_hidden_by_the_cutoff():
    state = ts.ground_state(spin_that_shifts_a_mode(2.5))
    assert state.sector == {"Sz": 0.5}
    assert state.energy == pytest.approx(-8.5, abs=1e-4)


def test_a_scan_goes_on_from_a_state_with_a_lower_cutoff():
    weak = ts.ground_state(spin_that_shifts_a_mode(0.5))
    assert weak.energy == pytest.approx(-4)
    strong = ts.ground_state(spin_that_shifts_a_mode(2.5), start=weak)
    assert strong.energy == pytest.approx(-8.5, abs=1e-4)


def test_a_cutoff_that_was_named_is_kept_and_said_to_be_reached():
    state = ts.ground_state(polaron(Boson(3)), sector={"N": 0})
    with pytest.warns(ts.PhysicsWarning, match="cutoff n_max of the bosons is reached"):
        spectrum = sidebands(state)
    ladder = np.diag(np.sqrt([1, 2, 3]), 1)
    levels = np.linalg.eigvalsh(0.5 * ladder.T @ ladder + ladder + ladder.T)
    assert spectrum.frequencies == pytest.approx(levels)


def test_a_warm_oscillator_follows_planck():
    model = ts.Model(ts.Chain(2), Boson())
    for site in range(2):
        model.add(1.0, ("N", site))
        model.add(0.2, ("B", site), hc=True)
    state, quanta = ts.thermal_state(model, 0.7), 1 / np.expm1(1 / 0.7)
    assert state.energy == pytest.approx(2 * (quanta - 0.2**2), rel=0.01)
    assert state.specific_heat == pytest.approx(2 * quanta * (quanta + 1) / 0.7**2, rel=0.01)
    spectrum = ts.spectrum(state, "Bdag", coefficients=[1, 0])
    assert curve_error(spectrum, ([1.0], [quanta + 1]), 0.2**2) < ACCURATE


def test_an_energy_without_a_lower_bound_is_refused():
    model = ts.Model(ts.Chain(1), Boson())
    model.add(-1.0, ("N", 0))
    model.add(0.1, ("B", 0), hc=True)
    with pytest.raises(ts.NotConverged, match="check that H has a lowest state"):
        ts.ground_state(model)


def test_the_cutoff_stays_open_in_a_file(tmp_path):
    ts.save(tmp_path / "state.h5", ts.ground_state(polaron(Boson()), sector={"N": 0}))
    state = ts.load(tmp_path / "state.h5").ground_state
    spectrum = sidebands(state)
    ts.save(tmp_path / "both.h5", state, spectrum)
    (loaded,) = ts.load(tmp_path / "both.h5").spectra
    assert curve_error(loaded, SIDEBANDS) < ACCURATE
    assert loaded.estimated_error().parts == pytest.approx(spectrum.estimated_error().parts)


def test_a_job_leaves_the_cutoff_open(tmp_path):
    assert tanspec("run", written(tmp_path, POLARON), "-o", tmp_path / "out.h5") == 0
    assert curve_error(ts.load(tmp_path / "out.h5").spectra[0], SIDEBANDS) < ACCURATE


@pytest.mark.parametrize("seed", range(12))
def test_the_sidebands_of_any_polaron_follow_poisson(seed):
    frequency, phonons = np.random.default_rng(seed).uniform([0.2, 0.3], [1.5, 6.5])
    model = polaron(Boson(), frequency, frequency * phonons**0.5)
    spectrum, counts = sidebands(ts.ground_state(model, sector={"N": 0})), np.arange(60)
    exact = frequency * (counts - phonons), poisson.pmf(counts, phonons)
    assert curve_error(spectrum, exact) < ACCURATE


@pytest.mark.parametrize("start", [[1, 0, 0, 0, 0], [1, -0.5], "full"])
def test_a_product_start_follows_the_rising_cutoff(start):
    model = ts.Model(ts.Chain(2), ts.sites.Boson())
    for site in range(2):
        model.add(1.0, ("N", site))
        model.add(0.8, ("B", site), hc=True)
    assert ts.ground_state(model, start=[start] * 2).energy == pytest.approx(-2 * 0.8**2, abs=1e-5)
