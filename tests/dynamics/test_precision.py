"""Single precision against double precision and exact results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS

pytestmark = NO_STRAY_WARNINGS
TIMES = np.linspace(0, 5, 11)


@pytest.fixture(scope="module")
def state():
    return ts.ground_state(ts.models.heisenberg(ts.Chain(14)), bond_dim=8)


def assert_rounded(single, double):
    assert 1e-10 < np.abs(single - double).max() < 3e-5


@pytest.mark.parametrize(
    "options",
    [{}, {"expand": 6}, {"resolution": 0.4}, {"resources": ts.Resources(store_basis=False)}],
    ids=["plain", "adapted", "on-request", "three-vectors"],
)
def test_a_spectrum_changes_by_rounding_only(state, options):
    single, double = (
        ts.spectrum(state, "Sz", 2.0, 40, precision=name, **options)
        for name in ("single", "double")
    )
    assert_rounded(single.in_time(TIMES), double.in_time(TIMES))


def test_an_exhausted_space_gives_the_exact_poles_and_no_others():
    ring = ts.ground_state(ts.models.haldane_shastry(ts.Chain(8, periodic=True)), 16)
    found = ts.spectrum(ring, "Sz", np.pi, precision="single", errors=True)
    exact = ts.analysis.haldane_shastry_poles(8, np.pi)
    assert_allclose(found.frequencies, exact.frequencies, atol=1e-5)
    assert_allclose(found.weights, exact.weights, atol=1e-5)
    assert found.errors.max() < 1e-5


def test_complex_fermions_in_maps_and_matrices():
    model = ts.Model(ts.Chain(8), ts.sites.Fermion())
    for i in range(7):
        model.add(-np.exp(0.3j * i), ("Cdag", i), ("C", i + 1), hc=True)
        model.add(1.0, ("N", i), ("N", i + 1))
    fermions, z = ts.ground_state(model, 16), np.linspace(-3, 3, 7) + 0.5j
    for compute in (
        lambda name: ts.greens_function(fermions, 1.0, 9, 0.0, precision=name)(z),
        lambda name: ts.greens_map(fermions, [0.5, 1.0], 9, 0.0, precision=name)[1](z),
        lambda name: ts.greens_matrix(fermions, steps=9, mu=0.0, precision=name)(z),
    ):
        assert_rounded(compute("single"), compute("double"))


def test_the_choice_is_saved_and_continued(state, tmp_path):
    short = ts.spectrum(state, "Sz", 2.0, 4, precision="single", keep_basis=True)
    ts.save(tmp_path / "short.h5", state, short)
    (loaded,) = ts.load(tmp_path / "short.h5").spectra
    whole = ts.spectrum(state, "Sz", 2.0, 9, precision="single")
    assert_allclose(
        ts.continue_spectrum(state, loaded, 9).frequencies, whole.frequencies, atol=1e-9
    )


def test_small_frequencies_beside_a_large_energy_get_a_warning():
    model = ts.models.heisenberg(ts.Chain(4), J=1e-5, symmetry="U1")
    for site in range(3):
        model.add(1.0, ("Sz", site), ("Sz", site + 1))
    with pytest.warns(ts.PhysicsWarning, match="single precision blurs"):
        ts.spectrum(ts.ground_state(model, 8, checks=False), "Sz", np.pi, precision="single")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"precision": "half"}, "precision"),
        ({"precision": 32}, "precision"),
        ({"precision": "single", "resolution": 0.1, "tolerance": 1e-6}, "double precision"),
    ],
)
def test_bad_choices_are_refused(state, options, cause):
    with pytest.raises(ValueError, match=cause):
        ts.spectrum(state, "Sz", 1.0, **options)


@pytest.mark.parametrize(
    ("options", "rounds"),
    [({}, True), ({"precision": "double"}, False), ({"errors": 1}, False), ({"steps": 30}, False)],
)
def test_a_refinement_rounds_by_itself_where_no_single_pole_is_asked_for(options, rounds):
    state = ts.ground_state(ts.models.xxz(ts.Chain(24), Jz=0), 16)
    found = ts.spectrum(state, "Sz", 2.5, **options)
    assert (found.estimated_error().parts["precision"] > 1e-9) == rounds


def test_a_state_that_is_exact_keeps_all_digits():
    state = ts.ground_state(ts.models.xxz(ts.Chain(40), Jz=0, h=3.0))
    band = 3 + np.cos(np.pi * np.arange(1, 41) / 41)
    found = ts.spectrum(state, "Sm", coefficients=np.eye(40)[0])
    assert_allclose(found.frequencies, np.sort(band), rtol=0, atol=1e-10)


def test_an_infinite_chain_rounds_its_passes():
    state = ts.ground_state(ts.models.xxz(ts.Chain(np.inf), Jz=0.5), 64)
    double, single = (
        ts.spectrum(state, "Sz", 2.0, 12, precision=name).in_time(np.arange(6.0))
        for name in ("double", "single")
    )
    assert 1e-9 < np.abs(single - double).max() < 1e-5
