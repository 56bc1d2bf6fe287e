"""`estimated_error`, against exact spectra at sizes where truncation bites."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy import pi
from numpy.testing import assert_allclose

import tanspec as ts
from support.curves import wave
from support.diagonalisation import Exact, gaussian_error, operator_of, plane_wave
from support.jobs import tanspec
from tanspec._spectra.parts import sum_of
from tanspec._states.excitations import TangentSectors

OMEGA = np.linspace(-1, 5, 121)


def hopping_model(length, hops):
    model, matrix = (
        ts.Model(ts.Chain(length), ts.sites.Fermion()),
        np.zeros((length, length), complex),
    )
    for i, j, value in hops:
        model.add(value, ("Cdag", i), ("C", j), hc=True)
        matrix[i, j] += value
    return model, *np.linalg.eigh(matrix + matrix.conj().T)


def particle_hole_poles(energies, orbitals, particles, mode):
    gaps = np.subtract.outer(energies[particles:], energies[:particles])
    amplitudes = (orbitals[:, particles:].conj().T * mode) @ orbitals[:, :particles]
    return gaps.ravel(), np.abs(amplitudes).ravel() ** 2


@pytest.fixture(scope="module")
def free():
    """A state of 30 sites, and the exact poles of its density wave at any k."""
    model, *levels = hopping_model(30, [(i, i + 1, -1.0) for i in range(29)])
    return ts.ground_state(model, 20, {"N": 15}), lambda k: particle_hole_poles(
        *levels, 15, wave(30, k)
    )


@pytest.fixture(scope="module")
def poor(free):
    return ts.spectrum(free[0], "N", 2.5, 60)


def assert_holds(spectrum, exact, sigma, looseness=30):
    true, estimate = gaussian_error(spectrum, exact, sigma), spectrum.estimated_error(sigma)
    assert true / 2 <= estimate <= looseness * true
    return estimate


@pytest.mark.parametrize(
    ("options", "sigma", "limit"),
    [
        ({"steps": 6}, 0.3, "steps"),
        ({"steps": 80}, 0.1, "bases"),
        ({"steps": 80, "resources": ts.Resources(store_basis=False)}, 0.1, "bases"),
        ({"steps": 40, "precision": "single"}, 0.2, "bases"),
        ({"steps": 30, "expand": 40}, 1.0, "ground state"),
    ],
)
def test_the_estimate_holds_and_names_its_limit(free, options, sigma, limit):
    state, exact = free
    assert assert_holds(ts.spectrum(state, "N", 2.0, **options), exact(2.0), sigma).limit == limit


def test_maps_matrices_and_earlier_steps_know_their_errors(free, poor):
    state, exact = free
    momenta = np.linspace(0.3, 3, 36)
    block, matrix = ts.spectral_map(state, "N", momenta, 12), ts.spectral_matrix(state, "N", 5)
    for index in (0, 15, 35):
        assert_holds(block[index], exact(momenta[index]), 0.2)
        assert_holds(matrix.at(momenta[index]), exact(momenta[index]), 0.2)
    assert block.estimated_error(0.2) == max(s.estimated_error(0.2) for s in block)
    assert matrix.estimated_error(0.2) >= matrix.at(pi).estimated_error(0.2) * (1 - 1e-6)
    assert assert_holds(poor.after(2), exact(2.5), 0.3).limit == "steps"


@pytest.mark.parametrize("steps", [3, 12])
def test_a_block_without_a_basis_repeats_only_one_source(free, steps, monkeypatch):
    (state, exact), widths, apply = free, [], TangentSectors.apply
    monkeypatch.setattr(TangentSectors, "apply", lambda *a: widths.append(len(a[1])) or apply(*a))
    matrix = ts.spectral_matrix(state, "N", steps, resources=ts.Resources(store_basis=False))
    assert set(widths[steps + 1 :]) == {1}
    for k in (0.7, 2.0, 3.0):
        assert_holds(matrix.at(k), exact(k), 0.2)


@pytest.mark.parametrize("seed", range(6))
def test_random_free_fermions(seed):
    random = np.random.default_rng(seed)
    length, reach, unit = 20, 1 + seed % 3, 10.0 ** random.uniform(-4, 4)
    phases = np.exp(1j * random.uniform(0, seed % 2, 2 * length))
    hops = [
        (i, i + step, unit * random.uniform(0.5, 1) * phases[i])
        for step in {1, reach}
        for i in range(length - step)
    ]
    model, *levels = hopping_model(length, hops)
    particles, k = int(random.integers(4, 11)), random.uniform(0.5, 3)
    spectrum = ts.spectrum(
        ts.ground_state(model, 16, {"N": particles}), "N", k, int(random.integers(10, 50))
    )
    for sigma in (0.1, 0.4):
        assert_holds(
            spectrum, particle_hole_poles(*levels, particles, wave(length, k)), unit * sigma, 100
        )


def test_the_weight_near_the_fermi_momentum_is_known_to_be_sensitive(tmp_path):
    length, particles = 40, 5
    model, energies, orbitals = hopping_model(length, [(i, i + 1, -1.0) for i in range(length - 1)])
    state = ts.ground_state(model, 10, {"N": particles})
    ts.save(tmp_path / "matrix.h5", ts.spectral_matrix(state, "Cdag", 12))
    (matrix,) = ts.load(tmp_path / "matrix.h5").matrices
    for k in (0.15, 0.25, 0.35, 0.45):  # the variance alone gives too small an error here
        exact = energies[particles:], np.abs(orbitals[:, particles:].T @ wave(length, k)) ** 2
        alone = assert_holds(ts.spectrum(state, "Cdag", k, 30), exact, 0.5, looseness=10)
        from_matrix = matrix.at(k).estimated_error(0.5).parts["ground state"]
        assert from_matrix == pytest.approx(alone.parts["ground state"], rel=0.05)


def test_a_plateau_does_not_fool_it():
    model = ts.models.hubbard(ts.Chain(6), U=1000.0)
    state, exact = ts.ground_state(model, 64), Exact(model, {"N": 6, "S": 0})
    poles = exact.poles(plane_wave(model.sites, "Sz", pi))
    run = ts.spectrum(state, "Sz", pi, 30)
    flat = [
        n
        for n in range(2, 30)
        if gaussian_error(run.after(n - 1), (run.after(n).frequencies, run.after(n).weights), 4e-4)
        < 0.01
    ]
    fooling = [n for n in flat if gaussian_error(run.after(n), poles, 4e-4) > 0.05]
    assert fooling
    for steps in fooling:
        assert assert_holds(run.after(steps), poles, 4e-4).limit == "steps"
    asked = ts.spectrum(state, "Sz", pi, resolution=4e-4)
    assert gaussian_error(asked, poles, 4e-4) <= 2 * asked.accuracy.error + 1e-7 < 0.021


@pytest.mark.parametrize("distance", [1, 3])
def test_two_magnons_that_leave_the_tangent_space_get_a_warning(distance):
    """At a distance of 3 they never show among the variations of two neighbouring sites."""
    model = ts.Model(ts.Chain(24), ts.sites.Spin(1))
    for i in range(24 - distance):
        model.add(-1.0, ("Sz", i), ("Sz", i + distance))
        model.add(-0.5, ("Sp", i), ("Sm", i + distance), hc=True)
    pair = operator_of([(value, (("Sm", j), ("Sm", j))) for j, value in enumerate(wave(24, 0.5))])
    spectrum = ts.spectrum(ts.ground_state(model, 3, {"Sz": 24}), pair, steps=100)
    assert spectrum.lost_weight < 1e-12
    with pytest.warns(ts.PhysicsWarning, match="estimated error.*raise expand or bond_dim"):
        spectrum.broaden(OMEGA, 0.1, depth=0)


def test_an_exact_result_has_no_error_at_any_width():
    state = ts.ground_state(ts.models.hubbard(ts.Chain(4), U=3.0), 16)
    for result in (
        ts.greens_function(state, 1.0),
        ts.spectrum(state, "Sz", 0.0),
        ts.greens_matrix(state),
    ):
        assert max(result.estimated_error(sigma) for sigma in (1e-4, 0.1, 1e4)) < 1e-8


def test_the_bands_cover_the_exact_curve_and_self_energy():
    model = ts.models.hubbard(ts.Chain(6), U=4.0)
    omega = np.linspace(-8, 8, 161)
    rough, exact = (
        ts.greens_function(ts.ground_state(model, size), 1.0, 100, mu=2.0) for size in (8, 64)
    )
    with pytest.warns(ts.PhysicsWarning, match="estimated error"):
        curves = [g.spectral_function(omega, 0.2, 0) for g in (rough, exact)]
    assert np.abs(curves[0] - curves[1]).max() <= 2 * rough.error_band(omega, 0.2).max()
    with pytest.warns(ts.PhysicsWarning, match="estimated error"):
        values = [g.self_energy(omega + 0.1j, 0.2, 0) for g in (rough, exact)]
    assert np.mean(np.abs(values[0] - values[1]) <= 2 * rough.self_energy_error(omega, 0.2)) > 0.9
    assert exact.self_energy_error(omega, 0.2).max() < 1e-6


def test_it_survives_files_and_sums(poor, tmp_path):
    expected = poor.estimated_error(0.1)
    ts.save(tmp_path / "s.h5", poor, sum_of([poor, poor], [0.5, 2.0]))
    loaded, summed = ts.load(tmp_path / "s.h5").spectra
    assert loaded.estimated_error(0.1) == expected
    assert summed.estimated_error(0.1) == pytest.approx(expected)
    assert_allclose(summed.in_time([0, 3]), 2.5 * poor.in_time([0, 3]))
    assert loaded.after(9).estimated_error(0.1) == pytest.approx(poor.after(9).estimated_error(0.1))
    assert pickle.loads(pickle.dumps(expected)).limit == "bases"


def test_without_it_the_error_is_unknown(free, poor):
    spectrum = ts.spectrum(free[0], "N", 2.5, 60, estimate=False)
    assert spectrum == poor
    with pytest.warns(ts.PhysicsWarning, match="unknown"):
        estimate = spectrum.estimated_error(0.1)
    assert (estimate, estimate.limit) == (np.inf, "unknown")
    with pytest.raises(ValueError, match="rests on the error estimate"):
        ts.spectrum(free[0], "N", 2.5, resolution=0.1, estimate=False)
    with pytest.raises(ValueError, match="sigma must be positive"):
        poor.estimated_error(0)


def test_plots_and_commands_use_it(free, poor, tmp_path, capsys):
    result = ts.spectral_map(free[0], "N", [2.0, 2.5], 10)
    with pytest.warns(ts.PhysicsWarning, match="estimated error"):
        ts.plot.spectral_map(result, OMEGA, 0.05, 0, ax=Figure().subplots())
    band = poor.error_band(OMEGA, 0.1)
    ax = ts.plot.line_cuts(OMEGA, 0 * band, errors=band, ax=Figure().subplots())
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == band.max()

    ts.save(tmp_path / "s.h5", poor)
    assert tanspec("show", tmp_path / "s.h5") == 0
    finest = float(capsys.readouterr().out.split("resolves sigma = ")[1].split(",")[0])
    assert poor.estimated_error(finest) <= 0.05 < poor.estimated_error(finest / 1.6)
    options = ["--sigma", 0.1, "--depth", 0, "--band", "--omega", -1, 5, "--points", 121]
    assert tanspec("export", tmp_path / "s.h5", *options) == 0
    table, log = capsys.readouterr()
    assert "estimated error" in log
    assert_allclose([float(line.split(",")[-1]) for line in table.split()[1:]], band)
    assert tanspec("plot", tmp_path / "s.h5", *options) == 0
