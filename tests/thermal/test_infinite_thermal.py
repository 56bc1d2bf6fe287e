"""Infinite systems at finite temperature, with default settings, against closed forms."""

import math
import pickle

import numpy as np
import pytest

import tanspec as ts
from support import infinite as exact
from support.diagonalisation import NO_STRAY_WARNINGS
from support.infinite import CHAIN, ZONE
from support.jobs import tanspec, written
from tanspec._runtime.reporting import Progress

pytestmark = NO_STRAY_WARNINGS
UNIFORM = {(0, 1): 0.5}
XX = ts.models.xxz(CHAIN, Jz=0)
JOB = """
[lattice]
kind = "chain"
length = inf

[model]
name = "xxz"
Jz = 0

[thermal_state]
temperature = [1.0, inf]

[spectrum]
operator = "Sz"
k = 2.0
resolution = 0.3
"""


@pytest.fixture(scope="module")
def warm():
    return ts.thermal_state(XX, 1.0)


def assert_right(state, name, value):
    found, error = getattr(state, name), state.error(name)
    assert found == pytest.approx(value, rel=0.01, abs=1e-4)
    assert abs(found - value) <= 2 * error < 0.02 * max(abs(value), 0.05)


def assert_right_curve(result, poles):
    curve = getattr(result, "spectral_function", None) or result.broaden
    error = exact.deviation(curve, poles, result.resolution)
    assert error < min(0.01, 2 * result.estimated_error() + 1e-4)


def test_thermodynamics_of_the_xx_chain():
    temperatures = [3.0, 0.5, 0.1]
    for temperature, state in zip(temperatures, ts.thermal_state(XX, temperatures), strict=True):
        known = exact.thermodynamics(-np.cos(ZONE), temperature)
        for name in ("energy", "entropy", "specific_heat"):
            assert_right(state, name, known[name])
        assert_right(state, "susceptibility", known["compressibility"])
        assert_right(state, "free_energy", known["energy"] - temperature * known["entropy"])


@pytest.mark.parametrize("seed", range(4))
def test_random_free_fermions_at_any_filling(seed):
    random = np.random.default_rng(seed)
    first, second, further = random.uniform([0.3, 0.3, -0.1], [0.6, 0.6, 0.1])
    hoppings = {(0, 1): first, (1, 2): second} if seed % 2 else {(0, 1): first, (0, 2): further}
    filling, temperature, k = random.uniform([0.2, 0.3, 0], [0.8, 1.5, np.pi])
    state = ts.thermal_state(exact.fermions(hoppings), temperature, filling=filling)
    known = exact.thermodynamics(exact.bands(hoppings, ZONE)[0] - state.mu, temperature)
    assert known["filling"] == pytest.approx(filling, abs=2e-4)
    assert_right(state, "entropy", known["entropy"])
    assert state.energy == pytest.approx(known["energy"] + state.mu * filling, abs=5e-4)
    pairs = ts.spectrum(state, "N", k=k, resolution=0.3)
    assert_right_curve(pairs, exact.particle_hole(hoppings, k, state.mu, temperature))
    green = ts.greens_function(state, k=k, detailed_balance=bool(seed // 2))
    assert_right_curve(green, exact.one_particle(hoppings, k, state.mu))


@pytest.mark.parametrize(
    ("temperature", "k", "sigma"), [(math.inf, 2.0, None), (1.0, np.pi, 0.2), (0.2, 0.5, None)]
)
def test_spectra_of_the_xx_chain(temperature, k, sigma):
    found = ts.spectrum(ts.thermal_state(XX, temperature), "Sz", k=k, resolution=sigma)
    assert_right_curve(found, exact.particle_hole(UNIFORM, k, 0.0, temperature))


def test_electrons_have_their_spin_and_signs():
    state = ts.thermal_state(exact.fermions(UNIFORM, spinful=True), 1.0, mu=0.3)
    energies = -np.cos(ZONE) - 0.3
    known = exact.thermodynamics(energies, 1.0)
    assert_right(state, "filling", 2 * known["filling"])
    assert_right(state, "susceptibility", known["compressibility"] / 2)
    hops = [np.mean(np.cos(r * ZONE) * exact.fermi(energies, 1.0)) for r in range(4)]
    assert state.correlation("Cdag_up", "C_up", 4)[0] == pytest.approx(hops, abs=1e-4)
    assert_right_curve(ts.greens_function(state, k=1.0), exact.one_particle(UNIFORM, 1.0, 0.3))


def test_the_ising_chain_responds_to_a_field_that_it_does_not_conserve():
    def free_energy(g):
        return -2.0 * np.mean(np.logaddexp(*np.outer([1, -1], exact.ising_band(g, ZONE) / 4.0)))

    state, step = ts.thermal_state(exact.ising(1.2), 2.0), 1e-3
    assert_right(state, "free_energy", free_energy(1.2))
    curvature = (free_energy(1.2 + step) + free_energy(1.2 - step) - 2 * free_energy(1.2)) / step**2
    assert_right(state, "susceptibility", -curvature / 4)  # the field h is 2 g


def test_a_classical_chain_has_its_exponential_correlations():
    model = ts.Model(CHAIN, ts.sites.Spin(0.5))
    model.add(4.0, ("Sz", 0), ("Sz", 1))
    state = ts.thermal_state(model, 0.7)
    expected = (-np.tanh(1 / 0.7)) ** np.arange(20) / 4
    assert state.correlation("Sz", "Sz", 20)[0] == pytest.approx(expected, abs=1e-3)


def test_rare_domain_walls_set_the_susceptibility_of_a_cold_ordered_chain():
    length = 1 / np.mean(-np.log(np.tanh(exact.ising_band(0.5, ZONE) / 0.2)))  # 120,000 sites
    found = ts.spectrum(ts.thermal_state(exact.ising(0.5), 0.1), "Sx", k=0.0)
    assert found.weights.sum() == pytest.approx(2 * length * 0.75**0.25 / 4, rel=0.01)


def test_free_phonons_raise_their_cutoff():
    model = ts.Model(CHAIN, ts.sites.Boson())
    model.add(1.0, ("N", 0))
    model.add(0.2, ("Bdag", 0), ("B", 1), hc=True)
    state, energies = ts.thermal_state(model, 0.7, mu=0), 1 + 0.4 * np.cos(ZONE)
    assert state.energy == pytest.approx(np.mean(energies / np.expm1(energies / 0.7)), rel=0.01)


def test_a_ladder_agrees_with_the_middle_of_a_finite_one():
    def state(length):
        return ts.thermal_state(ts.models.heisenberg(ts.Cylinder(length, 2)), 2.0)

    per_site = (state(5).energy - state(4).energy) / 2
    assert state(math.inf).energy == pytest.approx(per_site, rel=1e-3)


def test_the_responses_of_the_xx_chain(warm):
    filled, velocities = exact.fermi(-np.cos(ZONE), 1.0), np.sin(ZONE)
    drude, error = ts.responses.optical_conductivity(warm).drude_weight()
    assert drude == pytest.approx(np.mean(velocities**2 * filled * (1 - filled)) / 2, rel=0.01)
    assert error < 0.01 * drude
    frequencies, weights = exact.particle_hole(UNIFORM, np.pi, 0.0, 1.0)
    fisher, error = ts.responses.fisher_information(warm, "Sz", np.pi)
    expected = 4 * np.sum(weights * np.tanh(frequencies / 2) ** 2)
    assert abs(fisher - expected) < max(error, 1e-4) < 0.03 * expected


@pytest.mark.slow
def test_the_nmr_rate_of_the_xx_chain(warm):
    field = np.zeros((3, 3))
    field[0, 2] = 1  # so that the nucleus sees Sz alone
    rate, error = ts.responses.relaxation_rate(warm, {0: field}, resolution=0.4)
    energies = -np.cos(ZONE[::50])
    filled, gaps = exact.fermi(energies, 1.0), np.subtract.outer(energies, energies)
    local = np.mean(np.outer(1 - filled, filled) * np.exp(-((gaps / 0.4) ** 2) / 2))
    assert rate == pytest.approx(np.pi * local / (0.4 * math.sqrt(2 * np.pi)), rel=0.01)
    assert 0 < error < 0.5 * rate


def test_neutrons_see_the_moments_of_a_paramagnet():
    state = ts.thermal_state(ts.models.heisenberg(CHAIN), math.inf)
    crystal = ts.neutron.cross_section(state, [[1.3, 0.4, 0]], g=2.0)
    powder = ts.neutron.powder(state, [0.9], g=2.0, resolution=1.0, tolerance=0.03)
    for found in (crystal[0], powder[0]):
        assert found.weights.sum() == pytest.approx(2.0, rel=1e-3)  # 2/3 g² S(S + 1)
        assert found.elastic_weight == pytest.approx(0.0, abs=1e-9)


def test_a_saved_or_pickled_state_gives_the_same_spectrum(warm, tmp_path):
    ts.save(tmp_path / "warm.h5", warm)
    loaded = ts.load(tmp_path / "warm.h5").thermal_states[0]
    own = ts.spectrum(warm, "Sz", k=1.0)
    for twin in (loaded, pickle.loads(pickle.dumps(warm))):
        assert (twin.entropy, twin.error("energy")) == (warm.entropy, warm.error("energy"))
        assert ts.spectrum(twin, "Sz", k=1.0).frequencies == pytest.approx(own.frequencies)


def test_cooling_resumes_from_its_checkpoint(warm, tmp_path, monkeypatch):
    resources, advance = ts.Resources(checkpoint=tmp_path, checkpoint_seconds=0), Progress.advance
    notes = []

    def interrupt_fifth(progress, note=""):
        notes.append(note)
        if len(notes) == 5:
            raise KeyboardInterrupt
        advance(progress, note)

    monkeypatch.setattr(Progress, "advance", interrupt_fifth)
    with pytest.raises(KeyboardInterrupt):
        ts.thermal_state(XX, 1.0, resources=resources)
    resumed = ts.thermal_state(XX, 1.0, resources=resources)
    assert resumed.energy == pytest.approx(warm.energy, abs=1e-9)


def test_a_job_gives_a_spectrum_at_each_temperature(tmp_path):
    job = written(tmp_path, JOB)
    assert tanspec("check", job) == tanspec("run", job) == 0
    found = ts.load(job.with_suffix(".h5")).spectra
    for temperature, spectrum in zip((1.0, math.inf), found, strict=True):
        assert_right_curve(spectrum, exact.particle_hole(UNIFORM, 2.0, 0.0, temperature))
