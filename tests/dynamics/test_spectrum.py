"""The options of `spectrum`, and continuing a run."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, Exact, correlator, plane_wave

pytestmark = NO_STRAY_WARNINGS


@pytest.fixture(scope="module")
def state():
    return ts.ground_state(ts.models.heisenberg(ts.Chain(14)), bond_dim=6)


def assert_same(first, second):
    for name in ("frequencies", "weights", "residuals", "elastic_weight", "steps", "k"):
        assert_allclose(getattr(first, name), getattr(second, name), atol=1e-9, err_msg=name)


def test_errors_of_all_poles_of_the_heaviest_or_of_named_ones(state):
    def errors(choice):
        return ts.spectrum(state, "Sz", k=2.0, steps=7, errors=choice).errors

    plain, every = ts.spectrum(state, "Sz", k=2.0, steps=7), errors(True)
    assert plain.errors is None
    assert len(every) == 8
    assert (every > 0).all()
    for choice, poles in ((3, np.argsort(plain.weights)[-3:]), ([5, 0], [0, 5]), ([], [])):
        expected = np.where(np.isin(np.arange(8), poles), every, np.nan)
        assert_allclose(errors(choice), expected)
    assert_allclose(errors(100), every)
    with pytest.warns(ts.PhysicsWarning, match=r"\[8\]"):
        assert np.isfinite(errors([1, 8])).sum() == 1


def test_no_steps_give_the_single_mode_approximation(state):
    single, many = (ts.spectrum(state, "Sz", k=2.0, steps=steps) for steps in (0, 5))
    assert len(single.frequencies) == 1
    assert_allclose(single.moments(1), many.moments(1))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"keep_basis": True, "errors": True},
        {"keep_basis": True, "expand": 3},
        {"keep_basis": True, "resources": ts.Resources(store_basis=False)},
    ],
    ids=["again", "kept", "kept-adapted", "three-vectors"],
)
def test_a_continued_spectrum_equals_an_uninterrupted_one(state, options):
    short, whole = (ts.spectrum(state, "Sz", k=2.0, steps=n, **options) for n in (4, 10))
    copied = pickle.loads(pickle.dumps(short))
    for previous in (short, ts.continue_spectrum(state, copied, 7)):
        continued = ts.continue_spectrum(state, previous, 10)
        assert_same(continued, whole)
        if "errors" in options:
            assert_allclose(continued.errors, whole.errors, atol=1e-9)


@pytest.mark.parametrize("k", [0.0, 1.0], ids=["empty", "exhausted"])
def test_a_finished_run_can_be_continued(k):
    small = ts.ground_state(ts.models.heisenberg(ts.Chain(4)))
    done = ts.spectrum(small, "Sz", k=k, keep_basis=True)
    assert_same(ts.continue_spectrum(small, done, 200), done)


def test_continuing_needs_more_steps_and_the_same_state(state):
    short = ts.spectrum(state, "Sz", k=2.0, steps=4, keep_basis=True)
    with pytest.raises(ValueError, match="steps"):
        ts.continue_spectrum(state, short, 3)
    with pytest.raises(ValueError, match="do not belong"):
        ts.continue_spectrum(ts.ground_state(state.model, bond_dim=4), short, 8)


def test_continuing_on_another_state_of_the_same_shape_is_refused():
    first, second = (ts.ground_state(ts.models.xxz(ts.Chain(8), Jz=Jz)) for Jz in (0.3, 0.8))
    short = ts.spectrum(first, "Sz", k=2.0, steps=3, keep_basis=True)
    with pytest.raises(ValueError, match="do not belong to this state"):
        ts.continue_spectrum(second, short, 8)


@pytest.mark.parametrize("symmetry", ["SU2", "U1"])
def test_adapted_bases_bring_a_small_state_to_the_exact_spectrum(symmetry):
    model, times = ts.models.aklt(ts.Chain(7, periodic=True), symmetry=symmetry), np.arange(5.0)
    small, k = ts.ground_state(model, bond_dim=4), 4 * np.pi / 7
    exact = Exact(model, {"Sz": 0}).in_time(plane_wave(model.sites, "Sz", k), times)
    plain, adapted = (
        np.abs(correlator(ts.spectrum(small, "Sz", k, steps=25, **options), times) - exact).max()
        for options in ({}, {"expand": 30, "t_max": 8})
    )
    assert plain > 1e-3
    assert adapted < 1e-6


@pytest.mark.parametrize("k", [np.pi, 2.0])
def test_earlier_steps_equal_shorter_runs(state, k, tmp_path):
    ts.save(tmp_path / "long.h5", ts.spectrum(state, "Sz", k=k, steps=40, errors=2))
    (whole,) = ts.load(tmp_path / "long.h5").spectra
    from_map = ts.spectral_map(state, "Sz", [k, *np.linspace(0.1, 3, 14)], steps=12)[0]
    for steps in (0, 1, 12):
        expected = ts.spectrum(state, "Sz", k=k, steps=steps)
        assert_same(whole.after(steps), expected)
        assert_same(whole.after(20).after(steps), expected)
        assert_same(from_map.after(steps), expected)
    assert_same(ts.continue_spectrum(state, whole.after(3), 40), whole)


def test_earlier_steps_at_the_edges(state):
    dimer = ts.ground_state(ts.models.heisenberg(ts.Chain(2)))
    assert_allclose(ts.spectrum(dimer, "Sz", k=np.pi).after(0).weights, [0.5])
    assert len(ts.spectrum(dimer, "Sz", k=0).after(0).weights) == 0
    with pytest.raises(ValueError, match="steps"):
        ts.spectrum(state, "Sz", k=1.0, steps=3).after(4)
    with pytest.raises(ValueError, match="earlier steps"):
        ts.spectral_matrix(dimer, "Sz").at(np.pi).after(0)
