"""Infinite chains from job files and in saved files, against closed forms."""

import math
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

import tanspec as ts
from support import infinite
from support.jobs import all_spectra, assert_same_spectra, tanspec, written
from tanspec._dynamics.tasks import Task

ISING = """
[lattice]
kind = "chain"
length = inf

[model]
sites = "spin 1/2"
terms = [
  { operators = "Sx Sx", sites = [-1, 0], coefficient = -4 },
  { operators = "Sz", sites = "all", coefficient = -4 },
]

[ground_state]
bond_dim = 6

[spectrum]
operator = "Sx"
k = [0.4, 2.0, -1.1]
steps = 30
"""
HOPPINGS = {(0, 1): 1.0, (1, 2): 0.3 * np.exp(0.5j)}
DIMERS = """
[lattice]
kind = "cell"
vectors = [2]
positions = [0, 1]
edges = ["inf"]

[model]
sites = "fermion"

[model.terms]
operators = "Cdag C"
sites = [[0, 1], [1, 2]]
values = [-1, "-0.3*exp(0.5i)"]
hc = true

[ground_state]
bond_dim = 8

[greens_function]
k = [0.7, -0.7]
mu = 0
"""


def assert_magnons(spectra, g=2.0):
    for found in spectra:
        pole, energy = found.weights.argmax(), infinite.ising_band(g, found.k)
        weight = g * (1 - g**-2) ** 0.25 / energy / 2
        assert (found.frequencies[pole], found.weights[pole]) == pytest.approx(
            (energy, weight), 1e-4
        )


@pytest.fixture(scope="module")
def ising(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ising")
    assert tanspec("run", written(folder, ISING), "-o", folder / "out.h5") == 0
    return folder / "out.h5"


@pytest.fixture
def runs(monkeypatch):
    """The momenta of the Lanczos runs so far. One at k = 2 fails while `None` is in the list."""
    done, run = [], Task.run

    def counted(task, *arguments):
        if task.k == 2 and None in done:
            raise KeyboardInterrupt
        done.append(task.k)
        return run(task, *arguments)

    monkeypatch.setattr(Task, "run", counted)
    return done


def test_a_job_finds_the_magnon_of_the_ising_chain(ising, tmp_path, capsys):
    result = ts.load(ising)
    assert [each.k for each in result.spectra] == [0.4, 2.0, -1.1]
    assert_magnons(result.spectra)
    energy = -infinite.ising_band(2.0, infinite.ZONE).mean() / 2
    assert result.ground_state.energy_per_site == pytest.approx(energy, abs=1e-8)
    assert "energy per site" in result.ground_state._repr_html_()
    assert tanspec("check", written(tmp_path, ISING)) == tanspec("show", ising) == 0
    shown = capsys.readouterr().out
    assert ("3 operator(s)" in shown, f"{energy:.6f}"[:-1] in shown) == (True, True)


def test_a_stopped_job_resumes_and_a_finished_one_is_extended(ising, tmp_path, runs):
    command = "run", written(tmp_path, ISING), "-o", tmp_path / "out.h5"
    runs.append(None)
    assert tanspec(*command) != 0
    runs.remove(None)
    assert tanspec(*command) == 0
    assert_same_spectra(ts.load(command[-1]).spectra, ts.load(ising).spectra)
    written(
        tmp_path, ISING.replace("length = inf", 'length = "Infinity"').replace("-1.1", "-1.1, 3")
    )
    assert tanspec(*command, "--extend") == 0
    assert runs == [0.4, 2.0, -1.1, 3.0]
    assert_magnons(ts.load(command[-1]).spectra)


def test_a_job_tells_k_from_minus_k_in_two_bands_with_a_flux(tmp_path):
    assert tanspec("run", written(tmp_path, DIMERS), "-o", tmp_path / "out.h5") == 0
    result, omega = ts.load(tmp_path / "out.h5"), np.linspace(-3, 3, 61)
    for green in result.greens_functions:
        poles = infinite.one_particle(HOPPINGS, green.k, 0.0)
        assert infinite.deviation(green.spectral_function, poles, green.resolution) < 1e-3
        assert green.eps == pytest.approx(np.dot(*poles))
        assert np.abs(green.self_energy(omega + 0.0, 0.3)).max() < 1e-2
    again = ts.continue_spectrum(result.ground_state, result.greens_functions[1], 4)
    assert_same_spectra([again.addition, again.removal], all_spectra(result)[2:], 1e-3)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("bond_dim = 6", "excitation = 1", "no single levels"),
        ("bond_dim = 6", 'start = ["up"]', "leave out start"),
        ("bond_dim = 6", "sector = { N = 1 }", "no density"),
        ("k = [0.4, 2.0, -1.1]", "coefficients = [1]", "every site"),
        ("length = inf", "length = -inf", "must be an integer"),
    ],
)
def test_check_refuses(old, new, reason, tmp_path, capsys):
    assert tanspec("check", written(tmp_path, ISING.replace(old, new))) != 0
    assert reason in capsys.readouterr().err


def test_a_loaded_state_goes_on_with_workers_checkpoints_and_kept_vectors(ising, tmp_path):
    state, means = ts.load(ising).ground_state, ts.Resources(checkpoint=tmp_path)
    local = ts.Operator()
    local.add(1.0, ("Sx", 2))
    with ThreadPoolExecutor(2) as pool:
        assert_magnons(ts.spectral_map(state, local, [1, 3], 30, executor=pool, resources=means))
    for expand in (0, 4):
        ts.save(
            path := tmp_path / f"{expand}.h5",
            ts.spectrum(state, "Sx", 1.0, 3, keep_basis=True, expand=expand),
        )
        assert_magnons([ts.continue_spectrum(state, ts.load(path).spectra[0], 30)])


@pytest.fixture(scope="module")
def dimerised():
    """The Majumdar-Ghosh chain, which has singlets on every second bond."""
    model = ts.models.heisenberg(ts.Chain(math.inf))
    ts.models.add_exchange(model, 0.5, bonds=2)
    return ts.ground_state(model, bond_dim=4)


def test_a_member_of_an_ordered_state_stays_itself(dimerised, tmp_path):
    found = []
    for state in (dimerised, *dimerised.members):
        ts.save(tmp_path / "state.h5", state, overwrite=True)
        found.append(ts.load(tmp_path / "state.h5").ground_state.correlation("Sz", "Sz", 2)[0, 1])
    assert [found[0], *sorted(found[1:])] == pytest.approx([-1 / 8, -1 / 4, 0], abs=1e-7)


def test_neutrons_and_checkpoints_keep_momenta_apart(dimerised, tmp_path):
    q = np.array([0.5, 2.0, np.pi])
    found = ts.neutron.static(dimerised, np.outer(q, [1, 0, 0]))
    np.testing.assert_allclose(found, 2 * (1 - np.cos(q)), atol=1e-6)
    means, row = ts.Resources(checkpoint=tmp_path), [[1.0]]
    for k in q:  # the same terms, and no momentum as a label
        (found,) = ts.spectral_sums(dimerised, [[("Sz", row, [[k]])]], 0, resources=means)
        assert found.weights.sum() == pytest.approx((1 - np.cos(k)) / 4, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "value"),
    [("period", [7] + [0] * 9), ("shifts", [1]), ("left/sectors", None), ("centres", None)],
)
def test_a_damaged_state_is_refused(ising, name, value, tmp_path):
    (path := tmp_path / "bad.h5").write_bytes(ising.read_bytes())
    with h5py.File(path, "r+") as file:
        del file["infinite_state"][name]
        if value is not None:
            file["infinite_state"][name] = value
    with pytest.raises(ValueError, match="infinite_state"):
        ts.load(path)


def test_a_loaded_state_finds_the_checkpoints_of_its_growth(tmp_path):
    state = ts.ground_state(ts.models.hubbard(infinite.CHAIN, U=8), bond_dim=4, checks=False)
    ts.save(tmp_path / "state.h5", state)
    for each in (state, ts.load(tmp_path / "state.h5").ground_state):
        each.grown(8, resources=ts.Resources(checkpoint=tmp_path))
    assert len(list(tmp_path.glob("vumps-*"))) == 1
