"""Thermal states in files, checkpoints, executors and jobs."""

import math
import multiprocessing
import pickle
import signal
from concurrent.futures import ProcessPoolExecutor

import h5py
import numpy as np
import pytest

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS
from support.jobs import all_spectra, assert_same_spectra, tanspec, written
from tanspec._runtime.reporting import Progress
from tanspec._states.thermal.cooling import Effort
from tanspec._states.thermal.ensemble import Ensemble
from tanspec._states.thermal.finite import FiniteRun

pytestmark = NO_STRAY_WARNINGS
CHAIN = ts.models.heisenberg(ts.Chain(10))
JOB = """
[lattice]
kind = "chain"
length = 3

[model]
name = "hubbard"
U = 4

[thermal_state]
temperature = [0.5, inf]
filling = 1

[spectrum]
operator = "Sz"
k = "pi"
steps = 20

[greens_function]
k = 1.0
steps = 20
detailed_balance = true
"""


@pytest.fixture(scope="module")
def states():
    return ts.thermal_state(CHAIN, [1.0, math.inf], 16)


def short_spectrum(state):
    return ts.spectrum(state, "Sz", k=np.pi, steps=10, expand=4, t_max=2.0)


def test_states_and_spectra_survive_a_file_and_a_pickle(states, tmp_path):
    spectrum = short_spectrum(states[0])
    ts.save(tmp_path / "warm.h5", states, spectrum)
    loaded = ts.load(tmp_path / "warm.h5")
    assert loaded.ground_state is None
    assert loaded.spectra[0].estimated_error(0.5) == pytest.approx(spectrum.estimated_error(0.5))
    assert loaded.spectra[0].origin.balance == spectrum.origin.balance is not None
    for copies in (loaded.thermal_states, pickle.loads(pickle.dumps(states))):
        for state, twin in zip(states, copies, strict=True):
            for name in ("energy", "free_energy", "specific_heat", "susceptibility"):
                assert getattr(twin, name) == pytest.approx(getattr(state, name))
                assert twin.error(name) == pytest.approx(state.error(name))
        assert_same_spectra([short_spectrum(copies[0])], [spectrum])


@pytest.mark.parametrize(
    ("place", "name", "value"),
    [("", "temperature", 2.0), ("", "temperature", -1.0), ("/moments", "energy", math.nan)],
)
def test_a_damaged_state_is_refused(states, tmp_path, place, name, value):
    ts.save(tmp_path / "warm.h5", states)
    with h5py.File(tmp_path / "warm.h5", "r+") as file:
        file[f"thermal_states/0{place}"].attrs[name] = value
    with pytest.raises(ValueError, match="cannot load"):
        ts.load(tmp_path / "warm.h5")


def test_cooling_resumes_from_its_checkpoint(states, tmp_path, monkeypatch):
    resources, advance = ts.Resources(checkpoint=tmp_path, checkpoint_seconds=0), Progress.advance
    calls = []

    def interrupt_third(progress, note=""):
        calls.append(note)
        if len(calls) == 3:
            raise KeyboardInterrupt
        advance(progress, note)

    monkeypatch.setattr(Progress, "advance", interrupt_third)
    with pytest.raises(KeyboardInterrupt):
        ts.thermal_state(CHAIN, 1.0, 16, resources=resources)
    resumed = ts.thermal_state(CHAIN, 1.0, 16, resources=resources)
    assert resumed.energy == pytest.approx(states[0].energy, abs=1e-12)
    monkeypatch.setattr("tanspec._states.thermal.cooling.Run.step_to", None)
    again = ts.thermal_state(CHAIN, 1.0, 16, resources=resources)
    assert again._state.checksum == resumed._state.checksum


def test_ctrl_c_stops_a_pass(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    ensemble = Ensemble(ts.models.heisenberg(ts.Chain(60)))
    run = FiniteRun(ensemble, Effort(100), 1, ts.Resources())
    solver = run._solver(ensemble.engine.operator(*ensemble.generator(0.0)))
    settings = run._settings(run.position, expands=True)
    for time in (0.0, 0.0, 0.5, 0.5):
        solver.cool(time, settings)
    before = signal.signal(signal.SIGVTALRM, interrupt)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)
        with pytest.raises(KeyboardInterrupt):
            solver.cool(20.0, settings)
    finally:
        signal.signal(signal.SIGVTALRM, before)
    assert not solver.state()[1], "the pass went on to its end"


@pytest.mark.slow
def test_processes_take_the_runs():
    state = ts.thermal_state(ts.models.hubbard(ts.Chain(3), U=2.0), 1.0, mu=0.3)
    options = {"steps": 10, "detailed_balance": True, "errors": 1}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        spread = ts.greens_map(state, [0.5, 2.0], executor=pool, **options)
    here = ts.greens_map(state, [0.5, 2.0], **options)
    assert_same_spectra([g.removal for g in spread], [g.removal for g in here])


def test_a_job_runs_each_section_at_each_temperature(tmp_path, capsys):
    job, output = written(tmp_path, JOB), tmp_path / "out.h5"
    assert tanspec("check", job) == 0
    assert tanspec("run", job, "-o", output) == 0
    assert tanspec("show", output) == 0
    assert tanspec("export", output, "-o", tmp_path / "poles.csv") == 0
    printed, result = capsys.readouterr().out, ts.load(output)
    assert "cooling" in printed
    assert "specific heat" in printed
    assert result.labels["spectra"] == ["Sz at T = 0.5", "Sz at T = inf"]
    states = ts.thermal_state(result.model, [0.5, math.inf], filling=1)
    greens = [ts.greens_function(state, 1.0, 20, detailed_balance=True) for state in states]
    spectra = [ts.spectrum(state, "Sz", np.pi, 20) for state in states]
    expected = spectra + [part for g in greens for part in (g.addition, g.removal)]
    assert_same_spectra(all_spectra(result), expected)

    longer = written(tmp_path, JOB + '[spectral_matrix]\noperator = "N"\nsteps = 3\n')
    assert tanspec("run", longer, "-o", output, "--extend") == 0
    assert_same_spectra(all_spectra(ts.load(output)), expected)
    colder = written(tmp_path, JOB.replace("0.5", "0.4"))
    assert tanspec("run", colder, "-o", output, "--extend") != 0


def test_a_job_adapts_its_bases_unless_it_says_otherwise(tmp_path):
    from tanspec._jobs.file import read_job

    text = JOB.replace("length = 3", "length = 30") + "expand = 0\n"
    assert [r.settings.expand for _, r in read_job(written(tmp_path, text)).requests] == [64, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0.5, inf]", "0", "use ground_state"),
        ("[0.5, inf]", "-2", "above zero"),
        ("filling = 1", "filling = 3", "strictly between"),
        ("[spectrum]", "[ground_state]\n[spectrum]", "either"),
        ("[thermal_state]\ntemperature = [0.5, inf]\nfilling = 1", "", "needs a [thermal_state]"),
    ],
)
def test_a_bad_job_is_refused(tmp_path, capsys, old, new, message):
    assert tanspec("check", written(tmp_path, JOB.replace(old, new))) != 0
    assert message in capsys.readouterr().err
