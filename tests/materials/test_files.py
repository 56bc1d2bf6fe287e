"""Jobs give what Python gives, and saved lattices and results come back whole."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.crystals import SCREW, cell_of
from support.foreign import hphi_files, hr_text
from support.jobs import assert_same_spectra, tanspec, written
from tanspec import lattices, models, neutron
from tanspec._jobs.file import read_job


def through_file(folder, *items):
    ts.save(folder / "file.h5", *items, overwrite=True)
    return ts.load(folder / "file.h5")


def result_of(folder, text):
    assert tanspec("check", written(folder, text)) == 0
    assert tanspec("run", folder / "job.toml", "-o", folder / "out.h5") == 0
    return ts.load(folder / "out.h5")


@pytest.mark.parametrize(
    ("lattice", "kind"),
    [
        (lattices.kagome(2, 3, shift=-1, spacing=2.7), "tiled"),
        (ts.Lattice([[0, 0], [1, 1], [2, 2]], [(0, 1)], periods=[(3, 3)]), "custom"),
        (ts.Lattice([0, 0.5, 1], [(0, 1)], periods=[1.5]), "custom"),
        (ts.Lattice([0, 1, 2], [(0, 1)], periods=[3]), "custom"),
    ],
)
def test_lattices_come_back(tmp_path, lattice, kind):
    assert through_file(tmp_path, models.t_j(lattice)).model.lattice == lattice
    with h5py.File(tmp_path / "file.h5") as file:
        assert file["model/lattice"].attrs["kind"].decode() == kind


def test_a_saved_crystal_keeps_its_symmetry(tmp_path):
    pytest.importorskip("spglib")
    lattice = lattices.tile(
        cell_of(tmp_path, SCREW, "Cu", corner=(-0.5, -0.5, 0)), [1, 1, 2], atoms=[3, 0, 1]
    )
    model = ts.Model(lattice, ts.sites.Spin(0.5))
    loaded = through_file(tmp_path, model).model
    for each in (model, loaded):
        models.add_exchange(each, (1, 2, 3), D=(0.1, 0, 0))
    assert (loaded.lattice, loaded._terms) == (lattice, model._terms)


CRYSTAL = """
[lattice]
kind = "crystal"
cif = { file = "Crystal.CIF", magnetic = "Cu", corner = [-0.5, -0.5, 0] }
edges = [1, 1, 1]
periodic = [false, false, true]

[model]
sites = "spin 1/2"
field = { B = [0, 1, 3], g = { Cu1 = [2, 2.1, 2.3] } }

[[model.exchange]]
J = [1, 1, "3/2"]
D = [0.1, 0, 0.2]
bonds = 1

[[neutron]]
path = ["Gamma", [0, 0, 2]]
ion = "Cu2+"
steps = 16

[[neutron]]
powder = { start = 0.5, stop = 1, count = 2 }
steps = 16

[[neutron]]
hkl = [[1, 0, 1]]
tensor = true
steps = 16
"""


def test_a_job_from_a_crystal_to_neutrons(tmp_path, capsys):
    pytest.importorskip("spglib")
    lattice = lattices.tile(
        cell_of(tmp_path, SCREW, "Cu", corner=(-0.5, -0.5, 0)), [1, 1, 1], [False, False, True]
    )
    model = ts.Model(lattice, ts.sites.Spin(0.5))
    models.add_exchange(model, (1, 1, 1.5), 1, D=(0.1, 0, 0.2))
    models.add_field(model, (0, 1, 3), (2, 2.1, 2.3))
    result = result_of(tmp_path, CRYSTAL)
    assert (result.model.lattice, result.model._terms) == (lattice, model._terms)
    state, path = result.ground_state, neutron.path(lattice, ["Gamma", (0, 0, 2)])
    assert_same_spectra(result.maps[0], neutron.cross_section(state, path, ion="Cu2+"))
    assert_same_spectra(result.maps[1], neutron.powder(state, [0.5, 1]))
    assert result.maps[0].path.ticks == path.ticks
    tensors = (
        neutron.Tensor(result.maps[2:]),
        neutron.tensor(state, [1, 0, 1] @ lattice.cell.reciprocal),
    )
    assert_allclose(*(each.broaden([0.5, 1.0], 0.3) for each in tensors), atol=1e-8)
    for command, output in (("plot", "out.png"), ("export", "out.csv")):
        assert (
            tanspec(command, tmp_path / "out.h5", "--label", "neutron", "-o", tmp_path / output)
            == 0
        )
    (tmp_path / "crystal.cif").write_text(SCREW.replace("0.0500", "0.0600"), encoding="utf-8")
    assert tanspec("run", tmp_path / "job.toml", "-o", tmp_path / "out.h5") == 1
    assert "file_sha256" in capsys.readouterr().err


def test_a_job_notices_the_shifts_beside_its_hoppings(tmp_path, capsys):
    (tmp_path / "w_hr.dat").write_text(hr_text({(x, 0, 0): [[-1.0]] for x in (-1, 1)}, [1, 1]))
    text = 'lattice = { kind = "chain", length = 2 }\nmodel.wannier90 = "w_hr.dat"\n'
    assert result_of(tmp_path, text).ground_state.energy == pytest.approx(-2)
    shifts = "".join(f"{x} 0 0 1 1\n2\n0 0 0\n{2 * x} 0 0\n" for x in (-1, 1))
    (tmp_path / "w_wsvec.dat").write_text("##\n" + shifts)
    assert tanspec("run", tmp_path / "job.toml", "-o", tmp_path / "out.h5") == 1
    assert "file_sha256" in capsys.readouterr().err


def test_a_job_from_hphi(tmp_path):
    tables = {"Exchange": [(0, 1, 0.5)], "Trans": [(0, 1, 0, 1, 9, 0), (1, 1, 1, 1, 9, 0)]}
    hphi_files(tmp_path, 4, [1, 1], {}, PairExcitation=[(0, 0, 0, 1, 1, 1, 0)], **tables)
    text = 'model.hphi = "namelist.def"\nspectrum.hphi = "namelist.def"\nneutron.q = [0, 0, 1]'
    result = result_of(tmp_path, text)
    assert result.ground_state.energy == pytest.approx(-18)
    assert_allclose(result.spectra[0].frequencies, [8.5, 9.5])
    assert_allclose(result.spectra[1].frequencies, [9.5])


def test_neutrons_take_a_state_of_another_symmetry(tmp_path):
    ts.save(tmp_path / "start.h5", ts.ground_state(models.heisenberg(ts.Chain(2)), 2, {"Sz": 1}))
    text = 'lattice = { kind = "chain", length = 2 }\nmodel.name = "heisenberg"\n'
    job = written(tmp_path, text + 'ground_state.start = "up"\nneutron.q = [0, 0, 1]')
    assert tanspec("run", job, "--start", tmp_path / "start.h5") == 0
    # The uniform S^- of a polarised dimer has the weight g² / 2, and costs no energy.
    (found,) = ts.load(tmp_path / "job.h5").spectra
    assert found.weights.sum() + found.elastic_weight == pytest.approx(2)
    assert_allclose(found.frequencies, 0, atol=1e-12)


def twisted_wannier_model(folder):
    lattice = lattices.tile(lattices.UnitCell([[1]], [0, 0]), 3, True)
    model = ts.interop.from_wannier90(folder / "w_hr.dat", lattice, 0.2)
    models.add_kanamori(model, 4, 0.5)
    return models.twisted(model, np.pi / 2)


def with_third_neighbours(folder):
    model = models.heisenberg(lattices.triangular(3, 5, shift=-1))
    for i, j in model.lattice.neighbours(3):
        model.add(1.0, ("Sz", i), ("Sz", j))
    return model


@pytest.mark.parametrize(
    ("lattice", "model", "expected"),
    [
        (
            'kind = "honeycomb"\nlength = 2\nwidth = 2\nperiodic = true',
            'name = "kitaev"\nK = [1, 1, 2]\ngamma = 0.3\naxes = "octahedral"',
            lambda _: models.kitaev(
                lattices.honeycomb(2, 2, True), (1, 1, 2), Gamma=0.3, axes="octahedral"
            ),
        ),
        (
            'kind = "sawtooth"\nlength = 2',
            'name = "kanamori"\nt = [[1, "0.1*i"], [0, 2]]\nU = 3',
            lambda _: models.kanamori(lattices.sawtooth(2), 2, [[1, 0.1j], [0, 2]], 3),
        ),
        (
            'kind = "custom"\npositions = [0, 1.5]\nbonds = [[0, 1]]\nperiods = [4.5]',
            'name = "t-J"\nJ = 0.3',
            lambda _: models.t_j(ts.Lattice([0, 1.5], [(0, 1)], [4.5]), J=0.3),
        ),
        (
            'kind = "cell"\nvectors = [1]\npositions = [0, 0]\nedges = 3\nperiodic = true',
            'wannier90 = { file = "w_hr.dat", cutoff = 0.2 }\nkanamori = { U = 4, J = 0.5 }\n'
            'twist = { angles = "pi/2" }',
            twisted_wannier_model,
        ),
        (
            'kind = "triangular"\nlength = 3\nwidth = 5\nshift = -1',
            'name = "heisenberg"\nterms = { operators = "Sz Sz", bonds = 3 }',
            with_third_neighbours,
        ),
    ],
)
def test_jobs_build_the_models_of_python(tmp_path, lattice, model, expected):
    hop = np.array([[1, 0.1], [0.3, 2]])
    (tmp_path / "w_hr.dat").write_text(hr_text({(-1, 0, 0): hop.T, (1, 0, 0): hop}, [1, 1]))
    found = read_job(written(tmp_path, f"[lattice]\n{lattice}\n[model]\n{model}")).model
    wanted = expected(tmp_path)
    assert (found.lattice, found.sites, found._terms) == (
        wanted.lattice,
        wanted.sites,
        wanted._terms,
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bonds = 1", 'bonds = "J1"', r"model: exchange\[0\]: there are no bonds named"),
        ("edges = [1, 1, 1]", "", "needs the key 'edges'"),
        ("Crystal.CIF", "other.cif", "other.cif does not exist"),
        ("tensor = true", "powder = 1", "give one of q, hkl"),
        ("hkl = [[1, 0, 1]]", "hkl = [[1, 0]]", "one index for each"),
        ('sites = "spin 1/2"', 'sites = "spin 1/2"\nwannier90 = "crystal.cif"', "only one of"),
    ],
)
def test_bad_jobs_are_refused(tmp_path, old, new, message):
    pytest.importorskip("spglib")
    written(tmp_path, SCREW, "crystal.cif")
    with pytest.raises(ValueError, match=message):
        read_job(written(tmp_path, CRYSTAL.replace(old, new)))
