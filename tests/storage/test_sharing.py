"""Arrays that results share are stored once, and are shared again after loading."""

import h5py
import numpy as np
import pytest

import tanspec as ts

MOMENTA = np.linspace(0.1, 3, 8)


@pytest.fixture(scope="module")
def matrix():
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(12)), 8)
    return ts.spectral_matrix(state, "Sz", steps=20)


def saved(path, *items):
    ts.save(path, *items, overwrite=True)
    return path.stat().st_size


def test_the_spectra_of_a_matrix_hold_its_evidence_once(matrix, tmp_path):
    path, spectra = tmp_path / "file.h5", [matrix.at(k) for k in MOMENTA]
    (evidence,) = matrix.origin.evidence
    each = (saved(path, matrix, spectra[0]) - saved(path, matrix, spectra)) / (1 - len(spectra))
    assert each < (evidence.leaks.nbytes + evidence.edges.nbytes) / 2
    loaded = ts.load(path)
    (whole,) = loaded.matrices[0].origin.evidence
    for before, after in zip(spectra, loaded.spectra, strict=True):
        assert after.origin.evidence[0].leaks is whole.leaks
        assert after.estimated_error(0.2) == pytest.approx(before.estimated_error(0.2), rel=1e-9)
    assert not whole.leaks.flags.writeable
    assert saved(tmp_path / "again.h5", loaded) < 1.05 * path.stat().st_size
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["spectra/5/evidence/0/leaks"], evidence.leaks)


def test_the_members_of_a_small_map_share_theirs(tmp_path):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(6)))
    path = ts.momentum_path(state.model.lattice, [0.1, 3.0], spacing=0.2)
    saved(tmp_path / "file.h5", ts.spectral_map(state, "Sz", path))
    members = ts.load(tmp_path / "file.h5").maps[0]
    assert len({id(run.leaks) for each in members for run in each.origin.evidence}) == 1


def test_so_do_those_of_a_neutron_map(tmp_path):
    state = ts.ground_state(ts.models.heisenberg(ts.Chain(6)))
    saved(tmp_path / "file.h5", ts.neutron.cross_section(state, [(q, 0.3, 0) for q in MOMENTA]))
    members = ts.load(tmp_path / "file.h5").maps[0]
    first, *others = ([id(run.leaks) for run in each.origin.evidence] for each in members)
    assert first
    assert others == [first] * len(others)


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("spectra/1/residuals", "spectra/0/residuals"),
        ("spectra/1/settings", "spectra/0/settings"),
        ("spectra/1/evidence", "spectra"),
    ],
)
def test_nothing_else_may_be_linked(matrix, tmp_path, name, target):
    """A small file could otherwise unfold without end."""
    saved(tmp_path / "file.h5", matrix.at(1.0), matrix.at(1.0))
    with h5py.File(tmp_path / "file.h5", "r+") as file:
        del file[name]
        file[name] = file[target]
    with pytest.raises(ValueError, match="is a link"):
        ts.load(tmp_path / "file.h5")
