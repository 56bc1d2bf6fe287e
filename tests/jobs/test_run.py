import numpy as np
import pytest

import tanspec as ts
from support.dense import dense_hamiltonian, dense_operator
from support.diagonalisation import Exact, plane_wave
from support.jobs import HEISENBERG, HUBBARD, assert_same_spectra, tanspec, written
from tanspec._runtime.files import locked

TIMES = np.linspace(0, 5, 11)


def run(folder, text, *options):
    return tanspec("run", written(folder, text), "-o", folder / "result.h5", *options)


def exact_in_time(model, operator):
    energies, vectors = np.linalg.eigh(dense_hamiltonian(model).toarray())
    amplitudes = vectors.conj().T @ dense_operator(model.sites, operator._terms) @ vectors[:, 0]
    return np.exp(-1j * np.outer(TIMES, energies[1:] - energies[0])) @ abs(amplitudes[1:]) ** 2


def test_a_job_gives_exact_spectra_in_its_own_order(tmp_path):
    sections = """
        [[spectrum]]
        operator = "dimer"
        k = ["pi", 1]
        [[spectrum]]
        terms = [{operators = "S.S", sites = "bonds"}]
        k = 1
        [[spectrum]]
        label = "far"
        terms = [{operators = "Sz Sp", sites = [0, 3], coefficient = "1+i"}]
        expand = 8
        [[spectral_matrix.operators]]
        operator = "dimer"
        k = "pi"
        [[spectral_matrix.operators]]
        operator = "Sz"
        k = "pi"
    """
    text = HEISENBERG.replace("[spectrum]", "[[spectrum]]").replace("steps = 5", sections)
    assert run(tmp_path, text) == 0
    result = ts.load(tmp_path / "result.h5")
    model, operators = result.model, []
    for k in (np.pi, np.pi / 2):
        operators.append(ts.Operator())
        for j in range(6):
            operators[-1].add(np.exp(1j * k * j) / 6**0.5, ("Sz", j))
    operators += [*(ts.operators.dimer(model, k) for k in (np.pi, 1, 1)), ts.Operator()]
    operators[-1].add(1 + 1j, ("Sz", 0), ("Sp", 3))
    assert result.labels["spectra"] == ["Sz", "Sz", "dimer", "dimer", "operator", "far"]
    for spectrum, operator in zip(result.spectra, operators, strict=True):
        np.testing.assert_allclose(
            spectrum.in_time(TIMES), exact_in_time(model, operator), atol=1e-8
        )
    matrix = result.matrices[0].in_time(TIMES)
    np.testing.assert_allclose(matrix[:, 0, 0], exact_in_time(model, operators[2]), atol=1e-8)
    np.testing.assert_allclose(matrix[:, 1, 1], exact_in_time(model, operators[0]), atol=1e-8)
    assert result.settings["ground_state"]["seed"] == 0
    assert result.settings["model"]["J"] == 1.0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["job.toml", "result.h5"]


def test_greens_functions_of_free_fermions(tmp_path):
    sections = (
        '[greens_function]\npath = ["gamma", "pi"]\nmodes = "sine"\n[greens_matrix]\nmu = 0.5'
    )
    assert run(tmp_path, HUBBARD.replace("U = 4", "") + sections) == 0
    result = ts.load(tmp_path / "result.h5")
    (band,), (matrix,) = result.maps, result.matrices
    assert list(band) == result.greens_functions
    np.testing.assert_allclose(band.E, -2 * np.cos(band.k), atol=1e-8)
    hopping = -np.eye(4, k=1) - np.eye(4, k=-1)
    np.testing.assert_allclose(
        matrix(1j), np.linalg.inv((1j + 0.5) * np.eye(4) - hopping), atol=1e-8
    )


def test_a_finished_job_computes_nothing(tmp_path, capsys):
    assert run(tmp_path, HEISENBERG) == 0
    before = (tmp_path / "result.h5").stat()
    capsys.readouterr()
    assert run(tmp_path, HEISENBERG.upper() + '[resources]\nmemory = "1 GB"', "-v") == 0
    assert "sweep" not in capsys.readouterr().err
    assert (tmp_path / "result.h5").stat().st_ino == before.st_ino


def test_other_files_are_replaced_only_on_request(tmp_path, capsys):
    output = tmp_path / "result.h5"
    output.write_text("notes")
    assert run(tmp_path, HEISENBERG) == 1
    assert output.read_text() == "notes"
    assert run(tmp_path, HEISENBERG, "--overwrite") == 0
    before = output.read_bytes()
    assert run(tmp_path, HEISENBERG.replace("steps = 5", "steps = 3")) == 1
    assert "spectrum[0].steps was 5 and is now 3" in capsys.readouterr().err
    assert run(tmp_path, HEISENBERG.replace("heisenberg", "xxz"), "--extend") == 1
    with locked(output):
        assert run(tmp_path, HEISENBERG, "--overwrite") == 1
    assert "in use by another run" in capsys.readouterr().err
    assert output.read_bytes() == before


def test_a_changed_table_is_another_job(tmp_path):
    text = HEISENBERG + '[[model.terms]]\noperators = "S.S"\ntable = "t.csv"'
    for table, status in (("0,2,0.5", 0), ("i;j;J\r\n0;2;0,5\r\n", 0), ("0,2,0.4", 1)):
        written(tmp_path, table, "t.csv")
        assert run(tmp_path, text) == status


def test_an_unfinished_job_is_protected_and_can_be_mended(tmp_path, capsys):
    text = HUBBARD + "sector = {N = 8}\n[greens_function]\nk = 1\n"
    assert run(tmp_path, text) == 1  # a full band has no mid-gap chemical potential
    assert run(tmp_path, text + "mu = 0") == 1
    assert "another unfinished job" in capsys.readouterr().err
    assert run(tmp_path, text + "mu = 0", "--extend", "-v") == 0
    assert "sweep" not in capsys.readouterr().err


@pytest.mark.parametrize("expand", [0, 2])
def test_more_steps_go_on_from_a_kept_basis(tmp_path, capsys, expand):
    text = HEISENBERG.replace("length = 6", "length = 10") + f"keep_basis = true\nexpand = {expand}"
    text = text.replace('"pi/2"', '"pi/2", "-pi/2"')  # these two share one run
    longer = text.replace("steps = 5", "steps = 9")
    assert run(tmp_path, text) == 0
    capsys.readouterr()
    assert run(tmp_path, longer, "--extend", "-v") == 0
    log = capsys.readouterr().err
    assert (log.count("Lanczos: step"), log.count("sweep"), log.count("adapting")) == (8, 0, 0)
    extended = ts.load(tmp_path / "result.h5")
    assert run(tmp_path, longer, "--overwrite") == 0
    assert_same_spectra(extended.spectra, ts.load(tmp_path / "result.h5").spectra)


def test_a_state_grows_into_another_file(tmp_path):
    assert run(tmp_path, HEISENBERG.replace("bond_dim = 8", "bond_dim = 2")) == 0
    small, large = tmp_path / "result.h5", tmp_path / "large.h5"
    assert tanspec("run", written(tmp_path, HEISENBERG), "-o", large, "--start", small) == 0
    state = ts.load(large).ground_state
    assert state.energy == pytest.approx(
        np.linalg.eigvalsh(dense_hamiltonian(state.model).toarray())[0]
    )
    assert ts.load(small).ground_state.energy > state.energy + 1e-6


def test_warnings_are_shown_and_kept(tmp_path, capsys):
    assert (
        run(
            tmp_path,
            HEISENBERG.replace("bond_dim = 8", "sector = {Sz = 2}").replace('"Sz"', '"Sm"'),
        )
        == 0
    )
    assert "warning: the spectrum has a pole at the negative" in capsys.readouterr().err
    assert "another sector lies lower" in ts.load(tmp_path / "result.h5").warnings[0]


def test_accuracy_on_request_is_kept(tmp_path):
    assert run(tmp_path, HEISENBERG.replace("steps = 5", "resolution = 0.2\ntolerance = 1e-3")) == 0
    accuracy = ts.load(tmp_path / "result.h5").spectra[0].accuracy
    assert (accuracy.resolution, accuracy.limit) == (0.2, None)
    assert accuracy.error <= 1e-3


def test_an_excited_state(tmp_path, capsys):
    job = HEISENBERG.replace("bond_dim = 8", "bond_dim = 8\nexcitation = 2")
    assert run(tmp_path, job) == 0
    result = ts.load(tmp_path / "result.h5")
    exact = Exact(result.model, {"S": 0}, 2)
    assert result.ground_state.energy == pytest.approx(exact.energy, abs=1e-9)
    assert not result.warnings
    assert run(tmp_path, job.replace("steps = 5", "steps = 30"), "--extend") == 0
    terms = plane_wave(result.model.sites, "Sz", np.pi)
    exact.assert_spectrum(ts.load(tmp_path / "result.h5").spectra[0], terms)
    assert run(tmp_path, HEISENBERG, "--extend") == 1
    assert "another excitation" in capsys.readouterr().err
