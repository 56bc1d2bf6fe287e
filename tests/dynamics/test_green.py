"""Green's functions of one mode, against reference/exact.json, closed forms and dense matrices."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, TIMES, Exact
from tanspec._states import ground
from tanspec.sites import Boson, Electron, Fermion, Spin

pytestmark = NO_STRAY_WARNINGS
REFERENCE = json.loads((Path(__file__).parents[1] / "reference/exact.json").read_text())
HUBBARD = [case for case in REFERENCE["cases"] if "green" in case]


@pytest.fixture(scope="module")
def dimer():
    return ts.ground_state(ts.models.hubbard(ts.Chain(2), U=3.0), 4)


@pytest.mark.parametrize("symmetry", ["U1xSU2", "U1xU1"])
@pytest.mark.parametrize("case", HUBBARD, ids=lambda case: case["lattice"]["kind"])
def test_the_reference_values(case, symmetry):
    shape = dict(case["lattice"])
    lattice = {"chain": ts.Chain, "cylinder": ts.Cylinder}[shape.pop("kind")](**shape)
    model = ts.models.hubbard(lattice, **case["parameters"], symmetry=symmetry)
    state = ts.ground_state(model, 256, case["sector"])
    for expected in case["green"]:
        g = ts.greens_function(state, expected["k"], 70)
        assert g.mu == pytest.approx(case["mid_gap_mu"], abs=1e-6)
        assert_allclose(
            [g.E + g.mu, g.Delta, g.xi + g.mu],
            [expected[name] for name in ("E", "Delta", "xi")],
            rtol=0,
            atol=1e-6,
        )
        for part in ("addition", "removal"):
            values = np.array(expected[part]["re"]) + 1j * np.array(expected[part]["im"])
            assert_allclose(getattr(g, part).in_time(REFERENCE["times"]), values, rtol=0, atol=1e-7)


def test_the_hubbard_atom():
    U, z = 5.0, np.array([0.7, -1.3, 0.4 + 2j])
    g = ts.greens_function(ts.ground_state(ts.models.hubbard(ts.Chain(1), U=U)), 0.0)
    assert (g.mu, g.gap, g.occupation) == pytest.approx((U / 2, U, 0.5))
    assert_allclose(g.self_energy(z, None), U / 2 + U**2 / (4 * z))


def test_free_fermions_on_a_ring_have_no_self_energy():
    state = ts.ground_state(ts.models.hubbard(ts.Chain(6, periodic=True)), 64)
    for k in np.pi / 3 * np.arange(4):
        g = ts.greens_function(state, k, 5)
        assert (g.eps, g.occupation) == pytest.approx((-2 * np.cos(k), float(k < 2)), abs=1e-9)
        assert_allclose(g.self_energy(np.linspace(-3, 3, 20)), 0, atol=1e-8)


@pytest.mark.parametrize(("tn", "is_symmetric"), [(0.0, True), (0.6, False)])
def test_density_assisted_hopping_breaks_particle_hole_symmetry(tn, is_symmetric):
    state = ts.ground_state(ts.models.hubbard(ts.Chain(4), U=6.0, tn=tn), 16)
    omega = np.linspace(-12, 12, 241)
    first, second = (ts.greens_function(state, k) for k in (0.4, np.pi - 0.4))
    difference = first.spectral_function(omega, 0.5, 0) - second.spectral_function(-omega, 0.5, 0)
    assert np.abs(difference).max() < 1e-7 if is_symmetric else np.abs(difference).max() > 1e-2


def test_a_flux_shifts_the_band_to_one_side():
    model, phase = ts.Model(ts.Chain(5, periodic=True), Fermion()), 0.3
    for j in range(5):
        model.add(-np.exp(1j * phase), ("Cdag", (j + 1) % 5), ("C", j), hc=True)
    state = ts.ground_state(model, 8, {"N": 2})
    for k in 2 * np.pi / 5 * np.array([1, -1]):
        g = ts.greens_function(state, k, mu=0.0)
        assert_allclose([g.eps, g.E], -2 * np.cos(k - phase))
        assert g.occupation == pytest.approx(float(k > 0), abs=1e-9)


def mixed_model():
    model = ts.Model(ts.Chain(5), [Electron(), Spin(0.5), Fermion(), Boson(1), Electron()])
    for spin in ("up", "dn"):
        model.add(-1 + 0.4j, (f"Cdag_{spin}", 0), (f"C_{spin}", 4), hc=True)
    model.add(0.7, ("Sp", 0), ("Sm", 1), hc=True)
    model.add(0.3, ("Sz", 4))
    model.add(0.9, ("N", 2), ("N", 4))
    model.add(-0.5, ("N", 2))
    model.add(0.6, ("B", 3), ("N", 0), hc=True)
    model.add(2.0, ("N_up", 0), ("N_dn", 0))
    return model


@pytest.mark.parametrize(
    ("spin", "suffixes"), [("up", {0: "_up", 2: "", 4: "_up"}), ("down", {0: "_dn", 4: "_dn"})]
)
def test_a_mixed_lattice_is_normalised_over_its_fermions(spin, suffixes):
    model, sector = mixed_model(), {"N": 2, "Sz": 0.5}
    g = ts.greens_function(ts.ground_state(model, 32, sector), 0.8, spin=spin)
    wave = {j: np.exp(0.8j * j) / np.sqrt(len(suffixes)) for j in suffixes}
    exact = Exact(model, sector)
    exact.assert_spectrum(g.addition, [(wave[j], (("Cdag" + s, j),)) for j, s in suffixes.items()])
    exact.assert_spectrum(
        g.removal, [(wave[j].conjugate(), (("C" + s, j),)) for j, s in suffixes.items()]
    )
    assert g.poles.weights.sum() == pytest.approx(1)
    above, below = (
        min(Exact(model, {"N": n, "Sz": sz}).energy for sz in (0, 0.5, 1)) for n in (3, 1)
    )
    assert g.mu == pytest.approx((above - below) / 2)


@pytest.mark.parametrize("key", ["S", "Sz"])
def test_the_mid_gap_of_a_doublet(key):
    model = ts.models.hubbard(ts.Chain(4, periodic=True), U=3.0, tp=0.2)
    g = ts.greens_function(ts.ground_state(model, 16, {"N": 3, key: 0.5}, checks=False), 0.0, 1)
    above, below = (min(Exact(model, {"N": n, key: s}).energy for s in (0, 1)) for n in (4, 2))
    assert g.mu == pytest.approx((above - below) / 2)


def test_a_superconductor_has_its_chemical_potential_in_the_hamiltonian():
    model = ts.Model(ts.Chain(4), Fermion())
    for j in range(3):
        model.add(-1.0, ("Cdag", j), ("C", j + 1), hc=True)
        model.add(0.5, ("C", j), ("C", j + 1), hc=True)
    state = ts.ground_state(model, 8)
    g = ts.greens_function(state, coefficients=[0, 1, 0, 0])
    assert (g.mu, g.k) == (0, None)
    assert_allclose(
        g.removal.in_time(TIMES), Exact(model, state.sector).in_time([(1, (("C", 1),))])
    )


def test_the_mid_gap_travels_with_the_state(dimer, monkeypatch):
    mu = ts.greens_function(dimer, 0.0).mu
    monkeypatch.delattr(ground, "search")
    assert ts.greens_function(pickle.loads(pickle.dumps(dimer)), 1.0).mu == mu == pytest.approx(1.5)


@pytest.mark.parametrize(("n", "cause"), [(0, "removed from"), (4, "added to")])
def test_an_empty_or_full_band_needs_a_number(n, cause):
    state = ts.ground_state(ts.models.hubbard(ts.Chain(2), U=1.0), 4, {"N": n})
    with pytest.raises(ValueError, match=f"{cause}.*mu=0.0"):
        ts.greens_function(state, 0.0)
    g = ts.greens_function(state, 0.0, mu=0.25)
    assert (g.occupation, g.E) == pytest.approx((n / 4, -1.25 + n / 4))


def test_options_reach_both_parts(dimer):
    with ThreadPoolExecutor(2) as executor:
        g = ts.greens_function(dimer, 1.0, errors=True, executor=executor)
    assert isinstance(g, ts.analysis.GreensFunction)
    for part in (g.addition, g.removal):
        assert part.k == 1.0
        assert_allclose(part.errors, 0, atol=1e-7)
    assert pickle.loads(pickle.dumps(g)).removal == ts.greens_function(dimer, 1.0).removal


def test_coefficients_are_used_as_given(dimer):
    with pytest.warns(ts.PhysicsWarning, match="add up to 8"):
        g = ts.greens_function(dimer, coefficients=[2, 2])
    assert g.eps == pytest.approx(-1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "either k or coefficients"),
        ({"k": 0.0, "coefficients": [1, 0]}, "either k or coefficients"),
        ({"coefficients": [1]}, "each of the 2 sites"),
        ({"coefficients": [0, 0]}, "vanish"),
        ({"k": (0, 0)}, "one component"),
        ({"k": 0.0, "mu": "middle"}, "'mid_gap'"),
        ({"k": 0.0, "mu": np.nan}, "finite"),
        ({"k": 0.0, "spin": 1}, "'up', 'down'"),
    ],
)
def test_bad_arguments(dimer, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        ts.greens_function(dimer, **arguments)


def test_a_model_without_fermions_is_refused():
    with pytest.raises(ValueError, match="no fermions"):
        ts.greens_function(ts.ground_state(ts.models.heisenberg(ts.Chain(2))), 0.0)
