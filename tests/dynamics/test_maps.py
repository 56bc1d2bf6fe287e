"""Maps, against one run per momentum."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy import pi
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, TIMES
from tanspec._dynamics import grouping, tasks
from tanspec._dynamics.functions import spectral_map_request
from tanspec._spectra.settings import Settings

pytestmark = NO_STRAY_WARNINGS
MANY = np.linspace(0, pi, 13)


@pytest.fixture(scope="module")
def spins():
    return ts.ground_state(ts.models.heisenberg(ts.Chain(10)), 8)


@pytest.fixture(scope="module")
def mott():
    return ts.ground_state(ts.models.hubbard(ts.Chain(4), U=12.0, tn=0.3), 16)


@pytest.fixture
def always_block(monkeypatch):
    monkeypatch.setattr(grouping, "block_pays", lambda *_: True)


def task_names(state, momenta, settings=None, resources=None):
    (part,) = spectral_map_request(state.model, "Sz", momenta, "plane").parts
    plan = grouping.plan_part(
        state._state, part, settings or Settings(3), resources or ts.Resources()
    )
    return [task.name for task in plan.tasks]


def assert_same(found, expected):
    assert (found.k, found.steps) == (expected.k, expected.steps)
    for name in ("frequencies", "weights", "residuals", "elastic_weight"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=0, atol=1e-8)


@pytest.mark.usefixtures("always_block")
@pytest.mark.parametrize("steps", [0, 4])
def test_a_block_run_repeats_the_single_runs(spins, steps):
    result = ts.spectral_map(spins, "Sz", MANY[::3], steps)
    assert len(result[0]) == 0
    for k, found in zip(MANY[::3], result, strict=True):
        assert_same(found, ts.spectrum(spins, "Sz", k, steps))


@pytest.mark.usefixtures("always_block")
@pytest.mark.parametrize("name", ["Sz", "Sy"])
def test_a_block_run_keeps_elastic_weights_and_several_sectors(name):
    state = ts.ground_state(ts.models.xxz(ts.Chain(7), Jz=0.6, h=0.1), 8)
    for found in ts.spectral_map(state, name, [0.3, 1.0, 2.0], 3):
        assert_same(found, ts.spectrum(state, name, found.k, 3))


@pytest.mark.usefixtures("always_block")
@pytest.mark.parametrize("flux", [0.0, 0.4])
def test_greens_functions_on_a_cylinder(flux):
    lattice = ts.Cylinder(3, 3)
    model = ts.Model(lattice, ts.sites.Fermion())
    for i, j in lattice.bonds:
        model.add(-np.exp(1j * flux * (i // 3 == j // 3)), ("Cdag", i), ("C", j), hc=True)
        model.add(1.0, ("N", i), ("N", j))
    state = ts.ground_state(model, 16, {"N": 4})
    momenta = [(kx, ky * 2 * pi / 3) for kx in (0.5, -0.5, 2.0) for ky in (0, 1, -1)]
    for k, found in zip(momenta, ts.greens_map(state, momenta, 2, mu=0.3), strict=True):
        expected = ts.greens_function(state, k, 2, mu=0.3)
        assert_same(found.addition, expected.addition)
        assert_same(found.removal, expected.removal)
        assert (found.k, found.eps) == (k, pytest.approx(expected.eps))


def test_the_choice_of_runs(spins):
    assert task_names(spins, MANY) == ["spectrum-block-0"]
    assert task_names(spins, [1.0, 2.0]) == ["spectrum-0", "spectrum-1"]
    assert task_names(spins, [1.0, -1.0, 1.0 + 2 * pi]) == ["spectrum-0"]
    assert len(task_names(spins, MANY, Settings(3, errors=True))) == len(MANY)
    assert len(task_names(spins, MANY, Settings(3, expand=2))) == len(MANY)
    assert len(task_names(spins, MANY, Settings(5000))) == len(MANY)
    assert task_names(spins, MANY, resources=ts.Resources(store_basis=False)) == [
        "spectrum-block-0"
    ]


def test_a_block_too_large_for_the_memory_runs_singly(spins, monkeypatch):
    expected = ts.spectral_map(spins, "Sz", MANY, 3)
    monkeypatch.setattr(tasks.BlockTask, "_fits", lambda *_: False)
    monkeypatch.delattr(tasks, "_narrowed")
    for found, same in zip(ts.spectral_map(spins, "Sz", MANY, 3), expected, strict=True):
        assert_same(found, same)


def test_a_mirrored_momentum_can_be_continued(spins):
    mirrored = ts.spectral_map(spins, "Sz", [1.0, -1.0], 2, keep_basis=True)[1]
    assert_same(ts.continue_spectrum(spins, mirrored, 4), ts.spectrum(spins, "Sz", -1.0, 4))


def test_results_can_be_pickled(mott):
    copied = pickle.loads(pickle.dumps(ts.greens_map(mott, MANY, 3)))
    single = ts.greens_function(mott, MANY[5], 3)
    assert_allclose(copied[5].poles.in_time(TIMES), single.poles.in_time(TIMES))


def test_whole_map_quantities(mott):
    result, omega = ts.greens_map(mott, ["Gamma", "Pi"]), np.linspace(-20, 20, 401)
    assert_allclose(result.k, np.linspace(0, pi, 6))
    single = ts.greens_function(mott, pi / 5)
    for name in ("E", "Delta", "xi", "occupation"):
        assert getattr(result, name)[1] == pytest.approx(getattr(single, name))
    assert_allclose(
        result.spectral_function(omega, 0.5, 0)[1], single.spectral_function(omega, 0.5, 0), 0, 1e-8
    )
    assert_allclose(result.self_energy(omega + 1j)[1], single.self_energy(omega + 1j))
    above, below = (ts.ground_state(mott.model, 16, {"N": n}).energy for n in (5, 3))
    assert result.gap == pytest.approx(above + below - 2 * mott.energy)
    assert result.mu == pytest.approx((above - below) / 2)


def test_the_gap_may_be_indirect():
    state = ts.ground_state(ts.models.hubbard(ts.Chain(4)), 16)
    result = ts.greens_map(state, ["Gamma", "Pi"], 3, modes="sine")
    assert_allclose(result.E, -2 * np.cos(result.k), atol=1e-8)
    assert [g.gap for g in result] == [np.inf] * len(result)
    assert result.gap == pytest.approx(4 * np.cos(2 * pi / 5))


def test_warnings_do_not_repeat(mott):
    ring = ts.ground_state(ts.models.heisenberg(ts.Chain(4, periodic=True)), 4)
    with pytest.warns(ts.PhysicsWarning, match="not allowed.*2 more") as caught:
        ts.spectral_map(ring, "Sz", [0.1, 0.2, 0.3], 2)
    assert len(caught) == 1
    with pytest.warns(ts.PhysicsWarning, match="too sharp") as caught:
        ts.greens_map(mott, [1.0, 1.5, 2.0], 20).self_energy(np.linspace(-20, 20, 200), 0.3, 2)
    assert len(caught) == 1


def test_plots_show_the_path_and_the_mott_pole(mott):
    result, omega = ts.greens_map(mott, ["Gamma", "Pi"], 20), np.linspace(-20, 20, 200)
    left, right = Figure().subplots(1, 2)
    ts.plot.spectral_map(result, omega, 0.6, 0, ax=left)
    drawn = left.collections[0].get_array()
    assert_allclose(drawn.T, result.spectral_function(omega, 0.6, 0))
    ts.plot.self_energy_map(result, omega, 0.3, 2, ax=right)
    assert [label.get_text() for label in right.get_xticklabels()] == ["Γ", "Π"]
    zeros = [g.self_energy_poles for g in result]
    heaviest = [poles.frequencies[poles.weights.argmax()] for poles in zeros]
    assert_allclose(right.lines[0].get_ydata(), heaviest, atol=0.05)
    with pytest.raises(ValueError, match="greens_map"):
        ts.plot.self_energy_map(result[0], omega)


@pytest.mark.parametrize(
    ("operator", "momenta", "options", "cause"),
    [
        ("Sq", [1.0], {}, "unknown operator"),
        (ts.Operator(), [1.0], {}, "name of a one-site operator"),
        ("Sz", 1.0, {}, "one or more momenta"),
        ("Sz", [], {}, "one or more momenta"),
        ("Sz", [(1.0, 2.0)], {}, "one component"),
        ("Sz", [1.0], {"modes": "cosine"}, "'plane', 'sine'"),
    ],
)
def test_bad_arguments(spins, operator, momenta, options, cause):
    with pytest.raises(ValueError, match=cause):
        ts.spectral_map(spins, operator, momenta, **options)


def test_a_block_without_a_basis_gives_the_same_curves_long_after_convergence():
    state, omega = ts.ground_state(ts.models.heisenberg(ts.Chain(10)), 32), np.linspace(0, 5, 51)
    curves = [
        ts.spectral_map(state, "Sz", MANY, 40, resources=ts.Resources(store_basis=stored))
        for stored in (True, False)
    ]
    assert_allclose(*(curve.broaden(omega, sigma=0.2, depth=0) for curve in curves), atol=1e-6)


def test_a_result_of_several_runs_has_their_warnings_and_their_worst_accuracy():
    with pytest.warns(ts.PhysicsWarning, match="not converged"):
        state = ts.ground_state(ts.models.hubbard(ts.Chain(6), U=4.0), 12, max_sweeps=3)
    fixed = ts.greens_matrix(state, 2, mu=2.0, sites=[0, 1])
    assert fixed.accuracy is None
    with pytest.raises(ts.NotConverged) as failure:
        ts.greens_map(state, [0.5, 2.0], 2, mu=2.0, resolution=0.1)
    greens = failure.value.result
    errors = [[green.addition.accuracy.error, green.removal.accuracy.error] for green in greens]
    assert greens[1].accuracy.error == max(errors[1])
    assert (greens.accuracy.error, greens.accuracy.limit) == (np.max(errors), "steps")
    assert fixed.warnings == greens.warnings == greens[0].warnings == state.warnings != []
