"""States from and to NumPy tensors."""

import pickle
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import (
    NAMED_SECTOR_MAY_LIE_HIGHER,
    NO_STRAY_WARNINGS,
    Exact,
    operator_of,
    plane_wave,
)
from support.random_models import KINDS, random_model, random_sum, source_names
from tanspec.interop import from_arrays, to_arrays

pytestmark = [NO_STRAY_WARNINGS, NAMED_SECTOR_MAY_LIE_HIGHER]


def vector_of(tensors):
    return reduce(lambda a, b: np.tensordot(a, b, 1), tensors).ravel()


def tensors_of(vector, sites):
    tensors, rest = [], vector.reshape(1, -1)
    for site in sites[:-1]:
        isometry, triangle = np.linalg.qr(rest.reshape(len(rest) * site.dimension, -1))
        tensors.append(isometry.reshape(len(rest), site.dimension, -1))
        rest = triangle
    return [*tensors, rest[:, :, None]]


def scrambled(tensors, unit=1j):
    """In a gauge that mixes all charges and is not unitary, with a large norm and a phase."""
    rng, result = np.random.default_rng(0), list(tensors)
    for j in range(1, len(result)):
        size = len(result[j])
        mix = np.linalg.qr(rng.normal(size=(size, size)) + unit * rng.normal(size=(size, size)))[0]
        gauge = mix * rng.uniform(0.5, 2, size)
        result[j - 1] = result[j - 1] @ gauge
        result[j] = np.tensordot(np.linalg.inv(gauge), result[j], 1)
    return [(1 + 2 * unit) * 1e80 * tensor for tensor in result]


def assert_same_state(state, vector):
    overlap = np.vdot(vector_of(to_arrays(state)), vector) / np.linalg.norm(vector)
    assert abs(overlap) == pytest.approx(1, abs=1e-10)


@pytest.mark.filterwarnings("ignore:.*another sector lies lower")  # these are named
@pytest.mark.parametrize(("seed", "name"), list(enumerate(KINDS)))
def test_export_and_import_in_every_symmetry(seed, name):
    model, sector = random_model(name, is_complex=seed % 3 == 1), KINDS[name].sector
    highest = {"Sz" if key == "S" else key: value for key, value in sector.items()}
    exact = Exact(model, sector)
    exact.members = exact.members[:, :1]
    tensors = to_arrays(ts.ground_state(model, 64, sector))
    assert abs(np.vdot(vector_of(tensors), exact.members)) == pytest.approx(1, abs=1e-10)
    for matrix in (tensor.reshape(len(tensor), -1) for tensor in tensors):
        assert_allclose(matrix @ matrix.conj().T, np.eye(len(matrix)), atol=1e-12)

    state = from_arrays(scrambled(tensors), model, bond_dim=64)
    assert state.sector == highest
    assert state.converged
    assert state.energy == pytest.approx(exact.energy, abs=1e-10)
    assert np.iscomplexobj(to_arrays(state)[0]) == (seed % 3 == 1)
    terms = random_sum(model.sites, source_names(model.sites)[-1])
    exact.assert_spectrum(ts.spectrum(state, operator_of(terms), steps=35), terms)


def test_a_truncated_state_comes_back_unchanged():
    original = ts.ground_state(ts.models.heisenberg(ts.Chain(20), symmetry="U1"), bond_dim=10)
    tensors = scrambled(to_arrays(original), unit=0)
    before = [tensor.copy() for tensor in tensors]
    for bond_dim in (None, 24):
        state = from_arrays(tensors, original.model, bond_dim=bond_dim)
        assert max(state.bond_dims) == (bond_dim or 10)
        assert state.energy == pytest.approx(original.energy, abs=1e-11)
        assert state.variance == pytest.approx(original.variance, rel=1e-6)
    assert all(np.array_equal(*pair) for pair in zip(tensors, before, strict=True))
    grown = ts.ground_state(state.model, 20, start=state)
    assert grown.energy < original.energy - 1e-5


def test_the_symmetry_is_that_of_the_state_and_at_most_that_asked_for():
    along_x = [np.ones((1, 2, 1))] * 6
    ferromagnet = ts.models.heisenberg(ts.Chain(6), J=-1, symmetry="SU2")
    tilted = from_arrays(along_x, ferromagnet)
    assert (tilted.symmetry, ferromagnet.symmetry) == ("none", "SU2")
    assert_allclose(tilted.expectation("Sx"), 0.5)
    down = [[[[0], [1]]]] * 6
    assert from_arrays(down, ferromagnet).sector == {"Sz": -3}
    assert from_arrays(down, ts.models.heisenberg(ts.Chain(6), symmetry="none")).sector == {}

    band = [np.array([0, 1, 1, 0]).reshape(1, 4, 1)] * 3
    electrons = from_arrays(band, ts.models.hubbard(ts.Chain(3), U=4))
    assert (electrons.symmetry, electrons.sector) == ("U1", {"N": 3})
    assert electrons.energy == pytest.approx(0, abs=1e-12)


def test_a_complex_state_of_a_real_model_survives_saving_and_can_grow(tmp_path):
    model = ts.models.heisenberg(ts.Chain(6, periodic=True), J=-1)
    magnon = np.zeros(64, complex)
    magnon[2 ** np.arange(6)] = np.exp(1j * np.pi / 3 * np.arange(6)) / np.sqrt(6)
    state = from_arrays(tensors_of(magnon, model.sites), model)
    exact = Exact(model, {"Sz": 2}, index=1)
    exact.members = magnon[:, None]
    ts.save(tmp_path / "state.h5", state)
    loaded = ts.load(tmp_path / "state.h5").ground_state
    for each in (state, pickle.loads(pickle.dumps(state)), loaded):
        assert_same_state(each, magnon)
        with pytest.warns(ts.PhysicsWarning, match="negative frequency"):
            result = ts.spectrum(each, "Sz", k=np.pi / 3, steps=20)
        exact.assert_spectrum(result, plane_wave(model.sites, "Sz", np.pi / 3))
    magnon[1] += 0.3
    with pytest.warns(ts.PhysicsWarning, match="not stationary"):
        mixed = from_arrays(tensors_of(magnon, model.sites), model)
    assert ts.ground_state(model, start=mixed).energy == pytest.approx(-1.5, abs=1e-10)


def test_states_that_are_not_stationary_get_a_warning_and_stay_as_they_are():
    model, rng = ts.models.xxz(ts.Chain(8), Jz=0.5), np.random.default_rng(0)
    neel = [np.eye(2)[j % 2].reshape(1, 2, 1) for j in range(8)]
    nearby = to_arrays(ts.ground_state(ts.models.xxz(ts.Chain(8), Jz=0.51)))
    for tensors in (neel, nearby, tensors_of(rng.normal(size=256), model.sites)):
        with pytest.warns(ts.PhysicsWarning, match="not stationary"):
            state = from_arrays(tensors, model)
        assert not state.converged
        assert_same_state(state, vector_of(tensors))


def test_fermions_need_a_parity():
    model = ts.Model(ts.Chain(1), ts.sites.Fermion())
    with pytest.raises(ValueError, match="mixes even and odd"):
        from_arrays([[[[1], [1]]]], model)
    with pytest.warns(ts.PhysicsWarning, match=r"1\.0e-06 with the other fermion parity"):
        assert from_arrays([[[[1e-3], [1]]]], model).expectation("N") == pytest.approx([1])


FIRST, SECOND = np.eye(2).reshape(1, 2, 2), np.array([[0.0, 1], [-1, 0]]).reshape(2, 2, 1)


@pytest.mark.parametrize(
    ("tensors", "options", "message"),
    [
        (3, {}, "list of arrays"),
        ([FIRST], {}, "2 sites, but there are 1"),
        ([FIRST, "B"], {}, "tensor 1 must be a regular array"),
        ([FIRST, SECOND * np.nan], {}, "finite"),
        ([FIRST[0], SECOND], {}, r"\[left, physical, right\]"),
        ([FIRST, SECOND[:1]], {}, r"need \(2, 2, right\)"),
        ([FIRST, np.ones((2, 3, 1))], {}, r"need \(2, 2, right\)"),
        ([FIRST[:, :, :0], SECOND[:0]], {}, "shape"),
        ([FIRST, np.ones((2, 2, 2))], {}, "a finite state needs 1"),
        ([FIRST, 0 * SECOND], {}, "zero"),
        ([np.ones((1, 2, 2)), np.array([[[1], [1]], [[-1], [-1]]])], {}, "zero"),
        ([FIRST, SECOND], {"bond_dim": 1}, "needs 2 states"),
        ([FIRST, SECOND], {"bond_dim": 0}, "bond_dim"),
    ],
)
def test_bad_tensors_are_refused(tensors, options, message):
    with pytest.raises(ValueError, match=message):
        from_arrays(tensors, ts.models.heisenberg(ts.Chain(2)), **options)


def test_an_imported_excited_state_gives_its_negative_frequencies():
    model = ts.models.xxz(ts.Chain(2), 1.0, 0.5)
    triplet = from_arrays([np.eye(2)[None], np.eye(2)[::-1, :, None]], model)
    with pytest.warns(ts.PhysicsWarning, match="negative frequency"):
        spectrum = ts.spectrum(triplet, "Sz", np.pi)
    assert_allclose(spectrum.frequencies, [-1.0])
