"""With nothing named, a curve is the exact one at the result's resolution, or it is refused."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.bethe import hubbard_ring
from support.curves import ACCURATE, curve_error, error_against, fermi_sea, gaussians, wave
from support.diagonalisation import NO_STRAY_WARNINGS, operator_of, plane_wave
from support.thermal import FreeFermions, Gibbs, hopping_model, open_chain
from tanspec._states.excitations import TangentSectors

pytestmark = NO_STRAY_WARNINGS


def test_a_cold_chain_gives_little_energy_away():
    model, omega = ts.models.heisenberg(ts.Chain(8)), np.array([-0.5, 0.5])
    spectrum = ts.spectrum(ts.thermal_state(model, 0.1), "Sz", np.pi)
    exact, terms = Gibbs(model, 0.1), plane_wave(model.sites, "Sz", np.pi)
    assert spectrum.resolution == pytest.approx(0.1)
    assert error_against(spectrum, exact, terms) < ACCURATE
    expected = np.divide(*gaussians(exact.poles(terms), omega, 0.1))
    assert np.divide(*spectrum.broaden(omega)) == pytest.approx(expected, rel=0.02)


def test_a_long_warm_magnet_is_resolved_to_half_its_temperature():
    state = ts.thermal_state(ts.models.xxz(ts.Chain(24), 1.0, 0.0), 0.7)
    spectrum = ts.spectrum(state, "Sz", np.pi)
    assert spectrum.resolution == pytest.approx(0.35)
    exact = FreeFermions(open_chain(24) / 2, 0.7).poles("N", wave(24, np.pi))
    assert curve_error(spectrum, exact) < ACCURATE


def magnet(unit):
    state = ts.ground_state(ts.models.xxz(ts.Chain(20), unit, 0.7 * unit, h=0.3 * unit))
    spectrum = ts.spectrum(state, "Sz", 2.0)
    return state, spectrum, spectrum.broaden


def warm_magnet(unit):
    state = ts.thermal_state(ts.models.heisenberg(ts.Chain(5), unit), 0.5 * unit)
    spectrum = ts.spectrum(state, "Sz", 2.0)
    return state, spectrum, spectrum.broaden


def metal(unit):
    state = ts.ground_state(ts.models.hubbard(ts.Chain(5), unit, 4 * unit))
    green = ts.greens_function(state, 1.0)
    return (
        state,
        green,
        lambda omega: [green.spectral_function(omega), green.self_energy(omega) / unit**2],
    )


def bosons(unit):
    model = ts.models.bose_hubbard(ts.Chain(3), unit, 0.5 * unit)
    state = ts.ground_state(model, sector={"N": 5})
    spectrum = ts.spectrum(state, "Bdag", 1.0)
    return state, spectrum, spectrum.broaden


@pytest.mark.parametrize(
    ("solved", "resolution"), [(magnet, 0.1), (warm_magnet, 0.1), (metal, 0.5), (bosons, 0.5)]
)
def test_the_unit_of_energy_changes_nothing(solved, resolution):
    omega, (plain, _, read_plain) = np.linspace(-6, 6, 241), solved(1.0)
    expected = np.asarray(read_plain(omega))
    for unit in (1.6e-22, 0.025, 1.16e4):
        state, result, read = solved(unit)
        assert state.energy / unit == pytest.approx(plain.energy, abs=1e-6)
        assert state.bond_dims == plain.bond_dims
        assert result.resolution / unit == pytest.approx(resolution)
        found = unit * np.asarray(read(unit * omega))
        assert_allclose(found, expected, rtol=0, atol=1e-3 * np.abs(expected).max())


def drawn_hopping(seed):
    random = np.random.default_rng(seed)
    length = 2 * random.integers(16, 21)
    upper = np.diag(1 + 0.3 * random.uniform(-1, 1, length - 1), 1)
    upper += np.eye(length, k=2) * random.uniform(0, 0.4)
    return -upper - upper.T, wave(length, random.uniform(0.5, 3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "name"), [(0, "Cdag"), (1, "C"), pytest.param(2, "N", marks=pytest.mark.long)]
)
def test_long_free_chains_are_right_at_a_fine_resolution(seed, name):
    hopping, mode = drawn_hopping(seed)
    state = ts.ground_state(hopping_model(hopping), 48)
    spectrum, exact = (
        ts.spectrum(state, name, coefficients=mode, resolution=0.1),
        fermi_sea(hopping),
    )
    assert curve_error(spectrum, exact.poles(name, mode), spectrum.elastic_weight) < ACCURATE


@pytest.mark.slow
def test_an_operator_on_distant_sites_keeps_its_weight():
    exact, state = fermi_sea(open_chain(32)), ts.ground_state(hopping_model(open_chain(32)))
    spectrum = ts.spectrum(state, operator_of([(1.0, (("Cdag", 4), ("C", 28)))]))
    weights = np.outer(exact.empty * exact.orbitals[4] ** 2, exact.full * exact.orbitals[28] ** 2)
    poles = np.subtract.outer(exact.levels, exact.levels).ravel(), weights.ravel()
    assert spectrum.weights.sum() == pytest.approx(weights.sum(), rel=0.01)
    assert curve_error(spectrum, poles, exact.correlation[4, 28] ** 2) < ACCURATE


def advice(refusal):
    return float(re.search(r"again with resolution=([\d.e-]+)", str(refusal.value))[1])


READERS = {
    "a narrow Gaussian": (
        lambda spectrum: spectrum.broaden(np.linspace(0, 5, 201), 0.1),
        lambda poles: gaussians(poles, np.linspace(0, 5, 201), 0.1),
    ),
    "a late time": (
        lambda spectrum: spectrum.in_time(np.arange(16.0)),
        lambda poles: np.exp(-1j * np.outer(np.arange(16.0), poles[0])) @ poles[1],
    ),
    "a point near the axis": (
        lambda spectrum: spectrum.greens_function(np.linspace(0, 5, 201) + 0.15j),
        lambda poles: 1 / np.subtract.outer(np.linspace(0, 5, 201) + 0.15j, poles[0]) @ poles[1],
    ),
}


@pytest.fixture(scope="module")
def coarse():
    state = ts.ground_state(hopping_model(open_chain(18)))
    return state, ts.spectrum(state, "N", 2.0)


@pytest.mark.parametrize("reader", READERS)
def test_too_fine_a_reading_is_refused_and_the_advice_works(coarse, reader):
    (state, spectrum), (read, exactly) = coarse, READERS[reader]
    with pytest.raises(ValueError, match="estimated error") as refusal:
        read(spectrum)
    finer = ts.spectrum(state, "N", 2.0, resolution=advice(refusal))
    exact = fermi_sea(open_chain(18))
    frequencies, weights = exact.poles("N", wave(18, 2.0))
    expected = exactly((frequencies, weights))
    assert np.abs(read(finer) - expected).max() < ACCURATE * np.abs(expected).max()


@pytest.mark.slow
def test_late_times_of_a_ladder_are_judged_by_the_estimate():
    hopping = np.kron(open_chain(16), np.eye(2)) + np.kron(np.eye(16), open_chain(2))
    state, mode = ts.ground_state(hopping_model(hopping), 48), wave(32, 1.0)
    default, fixed = (ts.spectrum(state, "N", coefficients=mode, steps=n) for n in (None, 100))
    exact = fermi_sea(hopping).poles("N", mode)
    assert curve_error(default, exact, default.elastic_weight) < ACCURATE
    for read in (
        lambda spectrum: spectrum.in_time(np.arange(31.0)),
        lambda spectrum: spectrum.greens_function(np.linspace(0, 4, 81) + 0.1j),
    ):
        with pytest.raises(ValueError, match=r"estimated error.*resolution="):
            read(default)
        with pytest.warns(ts.PhysicsWarning, match="estimated error"):
            read(fixed)


def test_an_empty_spectrum_has_no_error():
    model = ts.models.hubbard(ts.Chain(6, periodic=True))
    spectrum = ts.spectrum(ts.ground_state(model), ts.operators.current(model))
    assert spectrum.weights.sum() < 1e-12
    assert spectrum.estimated_error() < 1e-6
    assert_allclose(spectrum.broaden(np.linspace(0, 5, 11)), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("length", "electrons"), [(6, 2), (6, 6), pytest.param(10, 6, marks=pytest.mark.slow)]
)
def test_the_drude_weight_is_the_curvature_of_the_energy_in_a_flux(length, electrons):
    model, step = ts.models.hubbard(ts.Chain(length, periodic=True), U=4), 1e-3
    state = ts.ground_state(model, sector={"N": electrons})
    energies = [hubbard_ring(length, electrons, 4, length * step * n) for n in (-1, 0, 1)]
    stiffness = np.diff(energies, 2)[0] / step**2 / (2 * length)
    assert state.energy == pytest.approx(energies[1], abs=1e-6)
    found = ts.spectrum(state, ts.operators.current(model)).drude_weight(0.1)
    assert found == pytest.approx(stiffness, rel=2e-3)


def worst_of_xx_map(found, length, momenta):
    energies, orbitals = np.linalg.eigh(np.eye(length, k=-1) / 2)
    holes, particles = np.split(np.arange(length), 2)
    frequencies = np.subtract.outer(energies[particles], energies[holes]).ravel()
    amplitudes = [
        (orbitals[:, particles].T * wave(length, k)) @ orbitals[:, holes] for k in momenta
    ]
    return max(
        curve_error(each, (frequencies, np.abs(own.ravel()) ** 2))
        for each, own in zip(found, amplitudes, strict=True)
    )


def test_each_momentum_of_a_map_begins_in_the_bases_of_the_last(monkeypatch):
    length, momenta, rounds = 32, np.linspace(2.0, 2.5, 6), []
    state, enlarged = (
        ts.ground_state(ts.models.xxz(ts.Chain(length), Jz=0)),
        TangentSectors.enlarged,
    )
    monkeypatch.setattr(TangentSectors, "enlarged", lambda *a: rounds.append(1) or enlarged(*a))
    found = ts.spectral_map(state, "Sz", momenta, resolution=0.07)
    assert found[-1].bond_dim > max(state.bond_dims)
    assert len(rounds) < len(momenta)
    assert worst_of_xx_map(found, length, momenta) < 0.01


@pytest.mark.parametrize(("has_room", "width"), [(True, 13), (False, 1)])
def test_a_dense_map_is_one_block_in_common_bases_if_they_fit(has_room, width, monkeypatch):
    length, momenta, widths, apply = 14, np.linspace(0.1, np.pi, 18), [], TangentSectors.apply

    def check_room(space, expand):
        if not has_room and len(space.operators) > 1:
            raise MemoryError

    state = ts.ground_state(ts.models.xxz(ts.Chain(length), Jz=0), 16)
    monkeypatch.setattr(TangentSectors, "apply", lambda *a: widths.append(len(a[1])) or apply(*a))
    monkeypatch.setattr(TangentSectors, "check_room_to_expand", check_room)
    found = ts.spectral_map(state, "Sz", momenta, images=False)
    assert widths[-1] == width  # the uniform sum of Sz leaves the state alone
    assert found.estimated_error() <= 0.01
    assert worst_of_xx_map(found, length, momenta) < 0.01


def test_the_state_grows_for_any_momentum_of_a_block():
    length, momenta = 14, np.linspace(0.1, np.pi, 18)
    state = ts.ground_state(ts.models.xxz(ts.Chain(length), Jz=0), 8)
    found = ts.spectral_map(state, "Sz", momenta, images=False, resolution=0.3)
    assert found.accuracy.state_bond_dim > 8
    assert worst_of_xx_map(found, length, momenta) < 0.01
