"""Each field comes back as it was, and each wrong one is refused or harmless."""

import dataclasses
import random
from pathlib import Path

import h5py
import numpy as np
import pytest

import tanspec as ts
from tanspec._runtime.hdf5 import Shared, opened
from tanspec._storage.format import read_result

RELEASED = Path(__file__).parents[1] / "compatibility" / "0.2.0"
pytestmark = pytest.mark.filterwarnings("ignore::tanspec.PhysicsWarning")


@pytest.fixture(scope="module")
def items():
    state = ts.ground_state(ts.models.hubbard(ts.Chain(4), U=4), 16)
    matrix = ts.greens_matrix(state)
    plain = ts.analysis.MatrixPoles([1.0, 2.0], np.eye(2) / 2**0.5)
    return [
        state,
        ts.spectrum(state, "Sz", k=1.0, steps=2, errors=[0], keep_basis=True, window=(0, 3)),
        ts.greens_function(state, k=1.0),
        ts.analysis.GreensFunction(*[ts.analysis.Poles([1], [0.5])] * 2, mu=0, eps=1),
        ts.spectral_map(state, "Sz", ts.momentum_path(state.model.lattice, [1, 2], spacing=1), 2),
        matrix.addition,
        ts.analysis.MatrixGreensFunction(plain, plain, mu=0, hopping=np.eye(2)),
        ts.cpt.embed(matrix, state, mu=9.0),
        *ts.load(RELEASED / "jobs" / "dmft.h5").solutions,
    ]


def assert_same(found, expected, place=""):
    if dataclasses.is_dataclass(expected):
        assert type(found) is type(expected), place
        for field in dataclasses.fields(expected):
            pair = getattr(found, field.name), getattr(expected, field.name)
            assert_same(*pair, f"{place}.{field.name}")
    elif isinstance(expected, tuple):
        for each, other in zip(found, expected, strict=True):
            assert_same(each, other, place)
    elif isinstance(expected, complex):  # whatever the sign of a zero
        assert found == expected, place
    else:
        np.testing.assert_equal(found, expected, place)


def test_every_field_comes_back(items, tmp_path):
    for item in items[1:]:
        ts.save(tmp_path / "file.h5", item, overwrite=True)
        result = ts.load(tmp_path / "file.h5")
        lists = result.maps, result.spectra, result.greens_functions, result.matrices
        assert_same(next(each for each in (*lists, result.solutions) if each)[0], item)


def test_an_impurity_with_spins_and_orbitals_comes_back(tmp_path):
    baths = [ts.impurity.Bath([0.0], [coupling]) for coupling in (0.5, 0.3)]
    solution = ts.impurity.solve(np.linspace(-2, 2, 11), baths, U=2, eps=-2, field=0.1)
    ts.save(tmp_path / "file.h5", solution)
    assert solution.green.shape == (2, 11, 2)
    assert_same(ts.load(tmp_path / "file.h5").solutions[0], solution)


def test_an_embedding_keeps_its_warnings(items, tmp_path):
    ts.save(tmp_path / "file.h5", items[-2])
    result = ts.load(tmp_path / "file.h5")
    for warnings in (result.warnings, result.solutions[0].warnings):
        assert any("another number of electrons" in message for message in warnings)


def test_what_users_add_to_a_file_is_skipped(items, tmp_path):
    ts.save(tmp_path / "file.h5", items[1])
    with h5py.File(tmp_path / "file.h5", "r+") as file:
        file["spectra"].attrs["note"] = [1, 2]
        file["spectra/0/notes"] = ["of any", "length"]
        file["latest"] = h5py.SoftLink("/spectra/0")
    assert ts.load(tmp_path / "file.h5").spectra == [items[1]]


def members(record):
    for name, value in record.items():
        yield record, name
        if isinstance(value, dict):
            yield from members(value)


def spoiled(value):
    """None stands for a missing member."""
    wrong = [None, "text", -1, 2**62, np.nan, {}, np.zeros(0), np.ones((2, 2), int)]
    array = value.array if isinstance(value, Shared) else value
    if isinstance(array, np.ndarray):
        wrong += [array[:-1], array[None], array[..., :0], array[::-1]]
        wrong += [] if array.dtype.kind == "S" else [-array, 0 * array, array + 10**6]
    return wrong


def refusals(record, trials, seed):
    """Anything but a ValueError passes through."""
    places, chance = list(members(record)), random.Random(seed)
    for _ in range(trials):
        group, name = chance.choice(places)
        before = group.pop(name)
        if (wrong := chance.choice(spoiled(before))) is not None:
            group[name] = wrong
        try:
            read_result(record)
        except ValueError as error:
            yield str(error)
        group[name] = before


@pytest.mark.parametrize("index", range(9))
def test_a_wrong_member_is_refused_with_its_place(items, tmp_path, index):
    ts.save(tmp_path / "file.h5", items[index])
    with opened(tmp_path / "file.h5") as root:
        record = root.record()
    messages = list(refusals(record, 80, index))
    assert len(messages) > 40
    assert all("/" in message or "program" in message or "newer" in message for message in messages)


@pytest.mark.parametrize("name", ["degenerate", "thermal", "neutron"])
def test_so_is_one_of_format_version_1(name):
    with opened(RELEASED / "jobs" / f"{name}.h5") as root:
        record = root.record()
    assert len(list(refusals(record, 20, 0))) > 10


def test_krylov_vectors_outlive_a_release_but_not_their_coordinates(items, tmp_path):
    saved = ts.load(RELEASED / "results.h5")
    old = next(each for each in saved.spectra if each.origin.settings.keep_basis)
    assert old.origin.kept is not None
    longer = ts.continue_spectrum(saved.ground_state, old, old.steps + 3)
    anew = dataclasses.replace(old, origin=dataclasses.replace(old.origin, kept=None))
    expected = ts.continue_spectrum(saved.ground_state, anew, old.steps + 3)
    np.testing.assert_allclose(longer.moments(8), expected.moments(8), rtol=1e-8)
    ts.save(tmp_path / "file.h5", old)
    for place, name, value in [
        ("/", "tanspec_version", "9"),
        ("spectra/0/restart", "coordinates", 1),
    ]:
        with h5py.File(tmp_path / "file.h5", "r+") as file:
            file[place].attrs[name] = value
        kept = ts.load(tmp_path / "file.h5").spectra[0].origin.kept
        assert (kept is None) == (name == "coordinates")
