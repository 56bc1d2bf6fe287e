from pathlib import Path

import h5py
import numpy as np
import pytest

import tanspec as ts
from support.dense import clebsch_gordan, dense_hamiltonian
from support.jobs import assert_same_spectra
from tanspec._spectra.origin import with_origin

VERSION_1 = Path(__file__).with_name("version-1.h5")


def through_file(folder, *items):
    ts.save(folder / "file.h5", *items, overwrite=True)
    return ts.load(folder / "file.h5")


def mixed_model():
    sites = [ts.sites.Electron(), ts.sites.Boson(2), ts.sites.Spin(1), ts.sites.Fermion()]
    lattice = ts.Lattice([[0, 0], [0.5, 1], [1, 0], [2, 2]], [(1, 0), (2, 3)], periods=[(0, 3)])
    model = ts.Model(lattice, sites)
    model.add(1 + 0.5j, ("Cdag_up", 0), ("C", 3), hc=True)
    model.add(0.3, ("Bdag", 1), ("N", 0), hc=True)
    model.add(0.7, ("Sz", 0), ("Sx", 2))
    model.add(2.0)
    return model


@pytest.mark.filterwarnings("ignore::tanspec.PhysicsWarning")
@pytest.mark.parametrize(
    ("model", "sector"),
    [
        (ts.models.heisenberg(ts.Chain(5, periodic=True)), {"S": 1.5}),
        (ts.models.heisenberg(ts.Chain(4), J=1e-6), {"Sz": 0}),
        (ts.models.hubbard(ts.Cylinder(1, 3), U=4), {"N": 2}),
        (ts.Model(ts.Chain(1), ts.sites.Spin(0.5)), None),
        (mixed_model(), None),
    ],
)
def test_models_and_states(tmp_path, model, sector):
    state = ts.ground_state(model, 12, sector, seed=7)
    result = through_file(tmp_path, state)
    loaded = result.ground_state
    assert (result.model.lattice, result.model.sites) == (model.lattice, model.sites)
    np.testing.assert_array_equal(
        dense_hamiltonian(result.model).toarray(), dense_hamiltonian(model).toarray()
    )
    assert (loaded.symmetry, loaded.sector) == (state.symmetry, state.sector)
    assert loaded._solved.summary == state._solved.summary
    mode = np.arange(1.0, len(model.sites) + 1)
    assert_same_spectra(
        *([ts.spectrum(s, "Sz", coefficients=mode)] for s in (state, loaded)), 1e-12
    )


def test_spectra_keep_every_field_and_go_on(tmp_path):
    model = ts.models.heisenberg(ts.Chain(10))
    state = ts.ground_state(model, 4)
    spectra = [
        ts.spectrum(state, "Sz", k=1.0, steps=4, errors=[0, 2], keep_basis=True),
        ts.spectrum(state, ts.operators.dimer(model, np.pi), steps=4, expand=8, keep_basis=True),
        ts.spectrum(state, "Sz", k=0, errors=True, keep_basis=True),
    ]
    result = through_file(tmp_path, state, spectra)
    for saved, loaded in zip(spectra, result.spectra, strict=True):
        for name in vars(saved).keys() - {"origin"}:
            np.testing.assert_equal(getattr(loaded, name), getattr(saved, name))
        assert loaded.origin.settings == saved.origin.settings
        assert loaded.origin.operators == saved.origin.operators
        np.testing.assert_equal(vars(loaded.origin.recursion), vars(saved.origin.recursion))
        further = ts.continue_spectrum(result.ground_state, loaded, 8)
        assert_same_spectra([further], [ts.continue_spectrum(state, saved, 8)], 1e-12)
    other = ts.spectrum(state, "Sz", k=2.0, steps=4, keep_basis=True)
    with pytest.raises(ValueError, match="another state or operator"):
        ts.continue_spectrum(state, with_origin(other, kept=spectra[0].origin.kept), 8)
    grown = ts.ground_state(result.model, 32, start=result.ground_state)
    assert grown.energy == pytest.approx(-4.258035207282883, abs=1e-10)  # exact diagonalisation


def test_greens_functions_maps_and_matrices(tmp_path):
    state = ts.ground_state(ts.models.hubbard(ts.Cylinder(2, 2), U=4), 16)
    green = ts.greens_function(state, k=(1, 0), steps=4, mu=2.0)
    path = ts.spectral_map(state, "Sz", ["Gamma", "X", "Pi"], 4)
    matrix = ts.greens_matrix(state, 3, mu=2.0, sites=[3, 0])
    plain = ts.analysis.Poles([1, 2], [0.5, 0.25])
    result = through_file(tmp_path, through_file(tmp_path, green, plain, path, matrix))
    assert result.ground_state is None
    assert result.spectra == [plain, *path]
    assert result.maps[0].path.ticks == path.path.ticks
    assert result.greens_functions[0].k == (1, 0)
    assert result.greens_functions[0].self_energy(1j) == green.self_energy(1j)
    assert result.matrices[0].sites == [3, 0]
    assert result.matrices[0].at((1, 0))(1j) == matrix.at((1, 0))(1j)
    np.testing.assert_array_equal(result.matrices[0].self_energy(1j), matrix.self_energy(1j))


def test_save_refuses_to_lose_anything(tmp_path):
    path, model = tmp_path / "file.h5", ts.models.heisenberg(ts.Chain(2))
    ts.save(path, model)
    before = path.read_bytes()
    for items, overwrite, message in [
        ([model], False, "overwrite=True"),
        ([model, ts.models.heisenberg(ts.Chain(3))], True, "one model"),
        (["text"], True, "cannot save"),
        ([], True, "nothing to save"),
    ]:
        with pytest.raises(ValueError, match=message):
            ts.save(path, *items, overwrite=overwrite)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_of_version_1_stays_readable():
    """It holds the Hubbard dimer at U = 1, whose results are known in closed form."""
    result = ts.load(VERSION_1)
    energy = (1 - 17**0.5) / 2
    assert result.ground_state.energy == pytest.approx(energy)
    assert result.spectra[0].frequencies == pytest.approx([-energy])
    assert_same_spectra([ts.spectrum(result.ground_state, "Sz", k=np.pi)], result.spectra)
    green = result.greens_functions[0]
    assert (green.mu, green.Delta) == pytest.approx((0.5, 0.25))
    assert result.matrices[0].at(green.k)(1j) == pytest.approx(green(1j))
    assert result.settings["model"]["U"] == 1


def test_the_documented_layout_gives_the_state_without_tanspec(tmp_path):
    model = ts.models.hubbard(ts.Chain(3), U=2, tp=0.3)
    ts.save(tmp_path / "file.h5", ts.ground_state(model, 16, {"N": 3, "S": 0.5}))
    with h5py.File(tmp_path / "file.h5") as file:
        energy, left = file["ground_state"].attrs["energy"], file["ground_state/left"]
        bonds = np.split(left["sectors"][()], np.cumsum(left["sector_counts"])[:-1])
        data = list(left["data"][()])
    multiplets = [(0, 0, [0]), (1, 1, [1, 2]), (2, 0, [3])]  # fermions, 2S, local states
    bases = {(0, 0): np.ones((1, 1, 1))}  # by (fermions, 2S): [ordinary state, m, multiplet]
    for bond in bonds[1:]:
        grown = {}
        for _, fermions, _, _, spin, count in bond.tolist():
            rows = [
                np.einsum(
                    "xma,sn,mnM->xsMa",
                    basis,
                    np.eye(4)[:, states],
                    clebsch_gordan(before[1], local_spin, spin),
                ).reshape(4 * len(basis), spin + 1, -1)
                for added, local_spin, states in multiplets
                for before, basis in bases.items()
                if before[0] + added == fermions
                and abs(before[1] - local_spin) <= spin <= before[1] + local_spin
            ]
            stacked = np.concatenate(rows, axis=2)
            block = [data.pop(0) for _ in range(stacked.shape[2] * count)]
            grown[fermions, spin] = stacked @ np.reshape(block, (-1, count), order="F")
        bases = grown
    vectors = bases[3, 1][:, :, 0]
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(2), atol=1e-12)
    np.testing.assert_allclose(dense_hamiltonian(model) @ vectors, energy * vectors, atol=1e-8)
