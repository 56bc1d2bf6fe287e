"""Nothing is lost: the best result of a run that fails, warnings, and work that was stopped."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.curves import ACCURATE, curve_error, fermi_sea, wave
from support.diagonalisation import NO_STRAY_WARNINGS
from support.jobs import tanspec, written
from support.thermal import hopping_model, open_chain
from tanspec._runtime.checkpoints import FolderCheckpoint

pytestmark = NO_STRAY_WARNINGS
MODEL = hopping_model(open_chain(14))
POLES = fermi_sea(open_chain(14)).poles("N", wave(14, 2.0))
SHORT = """
[lattice]
kind = "chain"
length = 14

[model]
sites = "fermion"
terms = [{ operators = "Cdag C", sites = "bonds", coefficient = -1, hc = true }]

[spectrum]
operator = "N"
k = 2.0
resolution = 0.1
steps = 5
"""


@pytest.fixture(scope="module")
def state():
    return ts.ground_state(MODEL)


def assert_best_of_five_steps(spectrum):
    """Lanczos has the first moments right, however far its curve is off."""
    assert spectrum.accuracy.limit == "steps"
    assert spectrum.accuracy.error > spectrum.accuracy.tolerance
    for power in range(4):
        moment = spectrum.weights @ spectrum.frequencies**power
        assert moment == pytest.approx(POLES[1] @ POLES[0] ** power, rel=1e-4)


def test_a_goal_out_of_reach_raises_with_the_best_result(state):
    with pytest.raises(ts.NotConverged, match="the limit was the steps") as caught:
        ts.spectrum(state, "N", 2.0, resolution=0.1, steps=5)
    for failure in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert_best_of_five_steps(failure.result)
    with pytest.warns(ts.PhysicsWarning, match="estimated error"):
        caught.value.result.broaden(np.linspace(0, 4, 41))


@pytest.mark.parametrize(
    ("compute", "where", "kind"),
    [
        (ts.greens_function, [2.0], ts.ModeGreensFunction),
        (ts.spectral_map, ["N", [1.0, 2.0]], ts.SpectralMap),
        (ts.greens_map, [[2.0]], ts.GreensMap),
        (ts.spectral_matrix, ["N"], ts.SpectralMatrix),
    ],
)
def test_the_best_result_is_of_the_kind_that_was_asked_for(state, compute, where, kind):
    with pytest.raises(ts.NotConverged) as caught:
        compute(state, *where, resolution=0.05, steps=1)
    assert isinstance(caught.value.result, kind)
    assert caught.value.result.estimated_error() > 0.01


def test_a_job_saves_what_it_reached_and_fails_each_time(tmp_path):
    job, output = written(tmp_path, SHORT), tmp_path / "out.h5"
    for _ in range(2):
        assert tanspec("run", job, "-o", output) == 1
        result = ts.load(output)
        assert "the limit was the steps" in result.failure
        assert_best_of_five_steps(result.spectra[0])


def test_a_job_saves_a_state_that_misses_its_target(tmp_path):
    text = SHORT.split("[spectrum]")[0] + "[ground_state]\nbond_dim = 20\ntarget_variance = 1e-14\n"
    job, output = written(tmp_path, text), tmp_path / "out.h5"
    for _ in range(2):
        assert tanspec("run", job, "-o", output) == 1
        result = ts.load(output)
        assert "out of reach" in result.failure
        assert result.ground_state.energy == pytest.approx(
            fermi_sea(open_chain(14)).energy, abs=1e-4
        )


def test_results_keep_their_warnings_in_a_file_without_their_state(tmp_path):
    with pytest.warns(ts.PhysicsWarning, match="not converged") as caught:
        state = ts.ground_state(ts.models.hubbard(ts.Chain(6), U=4), 64, {"S": 0}, max_sweeps=3)
    green = ts.greens_matrix(state, 12, mu=2.0)
    results = {
        "spectra": ts.spectrum(state, "Sz", 1.0, 5),
        "maps": ts.spectral_map(state, "Sz", [1.0, 2.0], 5),
        "matrices": green,
        "solutions": ts.cpt.embed(green, state),
    }
    for name, result in results.items():
        ts.save(tmp_path / f"{name}.h5", result)
        assert str(caught[0].message) in ts.load(tmp_path / f"{name}.h5").warnings, name


@pytest.fixture
def saves(monkeypatch):
    """Counts the records that are saved, and raises Ctrl-C after the one numbered `stop`."""
    counter, save = SimpleNamespace(count=0, stop=None), FolderCheckpoint.save

    def counting(*arguments):
        save(*arguments)
        counter.count += 1
        if counter.count == counter.stop:
            raise KeyboardInterrupt

    monkeypatch.setattr(FolderCheckpoint, "save", counting)
    return counter


@pytest.mark.slow
def test_a_default_run_goes_on_wherever_it_was_stopped(tmp_path, saves):
    """The state and the bases both have to grow."""
    model, exact = hopping_model(open_chain(18)), fermi_sea(open_chain(18))

    def run(folder, stop=None):
        saves.count, saves.stop = 0, stop
        resources = ts.Resources(checkpoint=tmp_path / folder, checkpoint_seconds=0)
        state = ts.ground_state(model, resources=resources)
        return state, ts.spectrum(state, "N", 2.0, resources=resources)

    _, expected = run("whole")
    whole, omega = saves.count, np.linspace(0, 5, 51)
    assert (
        curve_error(expected, exact.poles("N", wave(18, 2.0)), expected.elastic_weight) < ACCURATE
    )
    assert run("whole")[1] == expected
    assert saves.count == 0
    for stop in (whole // 4, whole // 2, whole - 3):
        with pytest.raises(KeyboardInterrupt):
            run(str(stop), stop)
        state, spectrum = run(str(stop))
        assert saves.count <= whole - stop + 2
        assert state.energy == pytest.approx(exact.energy, abs=1e-6)
        assert_allclose(spectrum.broaden(omega), expected.broaden(omega), atol=1e-6)
