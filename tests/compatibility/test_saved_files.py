"""The files of each release open whole. A folder here was written by that release.

`readings` lists what a user would read from each file. Those of 0.1.0 were read by 0.2.0.
"""

import json

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.jobs import assert_same_spectra
from support.readings import readings
from support.releases import RELEASES, counted_saves, saved_files

FOLDERS = sorted(RELEASES.glob("*/readings"))
FILES = {
    f"{folder.parent.name}/{path.stem}": path
    for folder in FOLDERS
    for path in saved_files(folder.parent)
}
pytestmark = pytest.mark.filterwarnings("ignore::tanspec.PhysicsWarning")


def near(reading):
    return reading if isinstance(reading, str) else pytest.approx(reading, 1e-7, 1e-8, nan_ok=True)


@pytest.mark.parametrize("name", FILES)
def test_a_file_reads_as_it_did_also_when_saved_again(name, tmp_path):
    version, stem = name.split("/")
    expected = json.loads((RELEASES / version / "readings" / f"{stem}.json").read_text())
    loaded = ts.load(FILES[name])
    assert loaded.version == version
    ts.save(tmp_path / "again.h5", loaded)
    for result in (loaded, ts.load(tmp_path / "again.h5")):
        found = readings(result)
        assert not expected.keys() - found.keys()
        wrong = {key: (found[key], old) for key, old in expected.items() if found[key] != near(old)}
        assert not wrong


def test_no_file_of_a_release_is_missing():
    recorded = {f"{f.parent.name}/{path.stem}" for f in FOLDERS for path in f.glob("*.json")}
    assert recorded == FILES.keys() > {"0.1.0/results", "0.2.0/dmft", "0.2.0/grown"}


@pytest.mark.parametrize(
    ("name", "index", "operator", "k"),
    [
        ("0.1.0/results", 0, "Sz", 2.0),
        ("0.2.0/results", 0, "Sz", 2.0),
        ("0.2.0/grown", 3, "Sz", 2.0),
        ("0.2.0/complex_ring", 0, "N", np.pi / 2),
        ("0.2.0/sectors", 0, "Sz", np.pi),
        ("0.2.0/thermal", 0, "Sz", np.pi),
    ],
)
def test_a_saved_spectrum_goes_on(name, index, operator, k):
    saved = ts.load(FILES[name])
    state = saved.ground_state or saved.thermal_states[0]
    longer = ts.continue_spectrum(state, saved.spectra[index], 7)
    assert_same_spectra([longer], [ts.spectrum(state, operator, k, 7)])


def test_a_kept_basis_of_the_last_release_saves_its_steps(tmp_path):
    saved, work = ts.load(FILES["0.2.0/grown"]), {}
    state, kept = saved.ground_state, saved.spectra[3]
    for name, previous in {"kept": kept, "not kept": ts.spectrum(state, "Sz", 2.0, 4)}.items():
        resources = ts.Resources(checkpoint=tmp_path / name, checkpoint_seconds=0)
        with counted_saves() as work[name]:
            ts.continue_spectrum(state, previous, 7, resources=resources)
    assert len(work["kept"]) <= len(work["not kept"]) - 3


@pytest.mark.parametrize("name", ["0.2.0/grown", "0.2.0/sectors"])
def test_a_grown_state_comes_with_its_file(name, tmp_path):
    state = ts.load(FILES[name]).ground_state
    with h5py.File(FILES[name]) as file:
        stored = dict(file["ground_state/grown/0"].attrs)
    resources = ts.Resources(checkpoint=tmp_path, checkpoint_seconds=0)
    with counted_saves() as sweeps:
        grown = state.grown(int(stored["bond_dim"]), resources=resources)
    assert not sweeps
    assert grown.energy == stored["energy"]


@pytest.mark.parametrize("name", ["0.1.0/results", "0.2.0/results"])
def test_the_same_calls_on_a_saved_state_give_the_saved_spectra(name):
    """They are truncated, and have few steps, so that they show what each option means."""
    saved = ts.load(FILES[name])
    state, times = saved.ground_state, np.linspace(0, 0.5, 5)
    pair = ts.operators.singlet_pair(state.model, np.pi)
    green = ts.greens_function(state, 1.0, 3, errors=2)
    assert (green.mu, green.eps) == pytest.approx(
        (saved.greens_functions[0].mu, saved.greens_functions[0].eps)
    )
    ramp = {"coefficients": np.arange(6.0), "precision": "single"}
    for old, new in [
        (saved.spectra[0], ts.spectrum(state, "Sz", 2.0, 4, errors=True)),
        (saved.spectra[1], ts.spectrum(state, "N", steps=3, **ramp)),
        (saved.spectra[3], ts.spectrum(state, pair, None, 3, expand=64, t_max=3.0)),
        (saved.greens_functions[0].removal, green.removal),
        (saved.maps[0][1], ts.spectral_map(state, "Sz", [2.0], 3, modes="sine")[0]),
        (saved.maps[1][1].addition, ts.greens_map(state, [-0.5], 2, 0.3, spin="down")[0].addition),
        (saved.matrices[0], ts.spectral_matrix(state, "Sz", 2, sites=[1, 4], errors=[0])),
        (saved.matrices[2].addition, ts.greens_matrix(state, 2, sites=[2, 3]).addition),
    ]:
        assert_allclose(new.in_time(times), old.in_time(times), rtol=1e-5, atol=1e-7)
        assert_allclose(new.residuals, old.residuals, rtol=1e-4, atol=1e-7)
        if old.errors is not None:
            assert_allclose(new.errors, old.errors, atol=1e-7)
