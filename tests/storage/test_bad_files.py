import random
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import tanspec as ts

VERSION_1 = Path(__file__).with_name("version-1.h5")
WEIGHTS, LEFT = "spectra/0/weights", "ground_state/left"


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(VERSION_1, tmp_path / "file.h5"))


def assert_refused(path, message):
    with pytest.raises(ValueError, match=message):
        ts.load(path)


def test_missing_truncated_and_foreign_files(path):
    whole = path.read_bytes()
    for size in (20, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        assert_refused(path, "truncated")
    path.write_text("text")
    assert_refused(path, "not an HDF5 file")
    h5py.File(path, "w").close()
    assert_refused(path, "another program")
    assert_refused(path.with_name("absent.h5"), "does not exist")


@pytest.mark.parametrize(
    ("group", "name", "value", "message"),
    [
        ("/", "format_version", 3, "newer format version 3"),
        ("/", "job", "[", "JSON"),
        ("model/lattice", "length", 10**9, "100000"),
        ("model/lattice", "length", 3, "not those of Chain"),
        ("ground_state", "energy", np.nan, "finite"),
        ("ground_state", "energy", [1.0, 2.0], "one number"),
        ("ground_state", "symmetry", "U1", "not a conserved"),
        ("ground_state/sector", "S", 1, "do not lie in its sector"),
        ("spectra/0/settings", "steps", 10**9, "10000"),
    ],
)
def test_wrong_attributes(path, group, name, value, message):
    with h5py.File(path, "r+") as file:
        file[group].attrs[name] = value
    assert_refused(path, message)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (WEIGHTS, lambda old: np.append(old, 1), "has the shape"),
        (WEIGHTS, lambda old: -old, "negative"),
        (WEIGHTS, lambda old: np.array([b"1"]), "must hold float"),
        (WEIGHTS, lambda old: h5py.ExternalLink(VERSION_1, WEIGHTS), "link"),
        (WEIGHTS, lambda old: h5py.SoftLink("/spectra/0/frequencies"), "link"),
        (f"{LEFT}/data", lambda old: old[:-1], "has the shape"),
        (f"{LEFT}/data", lambda old: 2 * old, "isometry"),
        (f"{LEFT}/data", lambda old: old * np.nan, "NaN"),
        (f"{LEFT}/tensor_sizes", lambda old: -old, "left/tensor_sizes must not be below 1"),
        (f"{LEFT}/sectors", lambda old: old * [1, 1, 1, 1, 1, 10**9], "out of range"),
        ("model/terms/sites", lambda old: old + 1, "out of range"),
        ("model/site_dimensions", lambda old: old + 1, "no site"),
        ("maps/0/members", lambda old: old + 5, "does not hold"),
    ],
)
def test_wrong_datasets(path, name, change, message):
    with h5py.File(path, "r+") as file:
        old = file[name][()]
        del file[name]
        file[name] = change(old)
    assert_refused(path, message)


@pytest.mark.parametrize("kind", ["absurd", "unwritten", "external", "virtual"])
def test_data_that_the_file_does_not_hold(path, kind):
    name = "spectra/0/frequencies"
    with h5py.File(path, "r+") as file:
        del file[name]
        if kind == "virtual":
            layout = h5py.VirtualLayout((1,), float)
            layout[:] = h5py.VirtualSource(VERSION_1, name, (1,))
            file.create_virtual_dataset(name, layout)
        elif kind == "external":
            file.create_dataset(name, (1,), float, external=[(str(VERSION_1), 0, 8)])
        else:
            file.create_dataset(name, (10**12 if kind == "absurd" else 1,), float, chunks=(1,))
    assert_refused(path, {"absurd": "claims", "unwritten": "never"}.get(kind, "other files"))


def test_a_flipped_bit_is_noticed_or_harmless(path):
    whole, chance, refused = path.read_bytes(), random.Random(0), 0
    expected = ts.load(path)
    for _ in range(8):
        damaged = bytearray(whole)
        damaged[chance.randrange(len(whole))] ^= 1 << chance.randrange(8)
        path.write_bytes(damaged)
        try:
            result = ts.load(path)
        except ValueError:
            refused += 1
            continue
        assert (result.spectra, result.settings) == (expected.spectra, expected.settings)
        assert result.matrices[0](1j).tolist() == expected.matrices[0](1j).tolist()
    assert refused


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_h5py_has_open_loads(tmp_path, mode):
    ts.save(tmp_path / "open.h5", ts.analysis.Poles([1.0], [2.0]))
    with h5py.File(tmp_path / "open.h5", mode) as file:
        assert ts.load(tmp_path / "open.h5").spectra[0].weights == [2.0]
        assert file["spectra/0/weights"][0] == 2.0
