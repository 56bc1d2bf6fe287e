"""The bands of a model from a `_hr.dat` file are the Fourier transform of that file."""

import tracemalloc
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS
from support.foreign import hr_text, tb_text
from tanspec._model.couplings import hopping_matrix

pytestmark = NO_STRAY_WARNINGS
CELL = ts.lattices.UnitCell([[1, 0], [0.3, 1]], [[0, 0], [0.1, 0.1]])
OFFSETS = list(product((-1, 0, 1), repeat=3))
WEIGHTS = [1 + sum(map(abs, offset)) for offset in OFFSETS]
RANDOM = np.random.default_rng(3).normal(size=(27, 2, 2, 2)).round(3) @ [1, 1j]
MATRICES = RANDOM + RANDOM[::-1].conj().swapaxes(1, 2)
TEXT = hr_text(dict(zip(OFFSETS, MATRICES, strict=True)), WEIGHTS)


def read(folder, text=TEXT, edges=(4, 4), **options):
    (folder / "w_hr.dat").write_text(text)
    lattice = ts.lattices.tile(CELL, edges, True)
    return ts.interop.from_wannier90(folder / "w_hr.dat", lattice, **options)


def assert_bands(model, edges, cutoff=0.0):
    cells = np.array(list(product(*map(range, edges))))
    for turns in cells:
        k, expected = 2 * np.pi * turns / edges, np.zeros((2, 2), complex)
        for offset, matrix, weight in zip(OFFSETS, MATRICES, WEIGHTS, strict=True):
            kept = (np.abs(matrix / weight) >= cutoff) | (np.eye(2) * (not any(offset)) > 0)
            expected += (offset[2] == 0) * kept * matrix / weight * np.exp(1j * k @ offset[:2])
        waves = np.kron(np.exp(1j * cells @ k)[:, None], np.eye(2))
        assert_allclose(hopping_matrix(model)[-1] @ waves, waves @ expected, atol=1e-12)


def test_bands_with_degeneracies_and_a_cutoff(tmp_path):
    assert_bands(read(tmp_path), (4, 4))
    assert_bands(read(tmp_path, cutoff=0.6, spinors=True), (4, 4), 0.6)
    assert read(tmp_path).symmetry == "U1xSU2"


def test_a_narrow_lattice_keeps_its_bands_with_a_warning(tmp_path):
    with pytest.warns(ts.PhysicsWarning, match="half way round"):
        assert_bands(read(tmp_path, edges=(2, 1)), (2, 1))


def test_fortran_exponents_and_windows_line_ends(tmp_path):
    text = TEXT.replace("000 ", "D+00 ").replace(" written for a test", "").replace("\n", "\r\n")
    assert_bands(read(tmp_path, text), (4, 4))


def test_rounding_in_the_last_digit_leaves_a_real_model(tmp_path):
    (tmp_path / "hr.dat").write_text(
        hr_text(
            {(-1, 0, 0): [[-0.5 + 1e-6j]], (0, 0, 0): [[0j]], (1, 0, 0): [[-0.500001]]}, [1] * 3
        )
    )
    hopping = hopping_matrix(ts.interop.from_wannier90(tmp_path / "hr.dat", ts.Chain(2)))
    assert hopping.dtype == float
    assert_allclose(hopping[0], [[0, -0.5000005], [-0.5000005, 0]])


TB = tb_text(dict(zip(OFFSETS, MATRICES, strict=True)), WEIGHTS)


@pytest.mark.parametrize(
    "text", [TB, "a title\n\n" + TEXT, TEXT.replace("\n", " ! a remark\n\n") + "# the end"]
)
def test_a_tb_file_titles_and_comments(tmp_path, text):
    assert_bands(read(tmp_path, text), (4, 4))


def shifts_of(offset, m, n):
    """Those of the opposite element are opposite, as Hermiticity needs."""
    return [(0, 0, 0), (2 * (n - m), -offset[0], 0)] if m != n else [(0, 0, 0)]


ELEMENTS = list(product(OFFSETS, (0, 1), (0, 1)))
SHIFTS = "## with use_ws_distance=.true.\n" + "".join(
    "{} {} {} {} {}\n{}\n".format(*offset, m + 1, n + 1, len(shifts_of(offset, m, n)))
    + "".join("{} {} {}\n".format(*shift) for shift in shifts_of(offset, m, n))
    for offset, m, n in ELEMENTS
)


def shifted_bands(k):
    matrix = np.zeros((2, 2), complex)
    for offset, m, n in ELEMENTS:
        index, images = OFFSETS.index(offset), np.add(offset, shifts_of(offset, m, n))
        phase = np.exp(1j * images[:, :2] @ k).mean() * (offset[2] == 0)
        matrix[m, n] += MATRICES[index, m, n] / WEIGHTS[index] * phase
    return np.linalg.eigvalsh(matrix)


@pytest.mark.parametrize(("name", "text"), [("w_hr.dat", TEXT), ("w_tb.dat", TB)])
def test_each_element_is_shared_among_its_shortest_images(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    (tmp_path / "w_wsvec.dat").write_text(SHIFTS)
    model = ts.interop.from_wannier90(tmp_path / name, ts.lattices.tile(CELL, (9, 9), True))
    bands = [shifted_bands(2 * np.pi * np.array(turns) / 9) for turns in np.ndindex(9, 9)]
    assert_allclose(np.linalg.eigvalsh(hopping_matrix(model)[0]), np.sort(bands, None), atol=1e-10)


def test_shifts_are_not_applied_twice(tmp_path):
    (tmp_path / "w_wsvec.dat").write_text("## write_ndegen_applied=.true. " + SHIFTS)
    assert_bands(read(tmp_path), (4, 4))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHIFTS[: SHIFTS.rindex("1 1 1 2 2")], "lacks the shifts of 1 hopping"),
        (SHIFTS.removesuffix("0 0 0\n"), "cut short"),
        (SHIFTS.replace("-1 -1 -1 1 1", "-5 -1 -1 1 1"), "line 2: .*another run"),
    ],
)
def test_shifts_of_another_run_are_refused(tmp_path, text, message):
    (tmp_path / "w_wsvec.dat").write_text(text)
    with pytest.raises(ValueError, match=f"w_wsvec.dat: .*{message}"):
        read(tmp_path)


def free_lattice(model):
    state = ts.ground_state(model, 8, {"N": 0}, checks=False)
    return ts.cpt.embed(ts.greens_matrix(state, 4, 0.0, estimate=False), state)


@pytest.mark.filterwarnings("ignore:some bonds reach")
@pytest.mark.parametrize(
    ("edges", "periodic"),
    [([1, 1], False), ([2, 1], False), ([[1, 1], [-1, 2]], False), ([1, 3], [False, True])],
)
def test_cpt_has_the_hoppings_that_are_longer_than_its_cluster(tmp_path, edges, periodic):
    (tmp_path / "w_hr.dat").write_text(TEXT)
    (tmp_path / "w_wsvec.dat").write_text(SHIFTS)
    lattice = ts.lattices.tile(CELL, edges, periodic)
    model = ts.interop.from_wannier90(tmp_path / "w_hr.dat", lattice)
    model.add(1.0, ("N_up", 0), ("N_dn", 0))  # one electron does not feel it
    ts.save(tmp_path / "model.h5", model)
    model = ts.load(tmp_path / "model.h5").model
    k = np.array([0.7, 2 * np.pi / 3])
    found = free_lattice(model).green(k @ CELL.reciprocal / (2 * np.pi), 0.3j)
    assert found == pytest.approx(np.mean(1 / (0.3j - shifted_bands(k))), abs=1e-8)


def test_cpt_does_not_guess_the_long_hoppings_of_a_changed_model(tmp_path):
    (tmp_path / "hr.dat").write_text(hr_text({(x, 0, 0): [[0.5]] for x in (-2, -1, 1, 2)}, [1] * 4))
    model = ts.interop.from_wannier90(tmp_path / "hr.dat", ts.Chain(2), spinors=True)
    model.add(0.1, ("Cdag", 0), ("C", 1), hc=True)
    with pytest.raises(ValueError, match="no longer those of its file"):
        free_lattice(model)


def test_a_header_over_the_limit_is_refused_before_the_rest_is_read(tmp_path):
    (tmp_path / "hr.dat").write_text("large\n60\n1083\n" + "1\n" * 2_000_000)
    tracemalloc.start()
    with pytest.raises(ValueError, match="announces 3898800 hoppings"):
        ts.interop.from_wannier90(tmp_path / "hr.dat", ts.Chain(2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


LINES = TEXT.splitlines(keepends=True)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (LINES[:-1], "ends after 107 of 108"),
        (LINES[:3], "ends before"),
        ([*LINES, LINES[-1]], "line 114: this element was given before"),
        ([*LINES[:5], LINES[5][:25] + " ********  0.0\n", *LINES[6:]], "line 6: .*not a number"),
        ([*LINES[:5], LINES[5][:25] + " 9.0 0.0\n", *LINES[6:]], "not Hermitian"),
        ([*LINES[:5], LINES[5][:25] + " 9.0\n", *LINES[6:]], "line 6: there are 6 entries"),
        ([*LINES[:4], *LINES[5:]], "line 5: a count or a degeneracy"),
        ([LINES[0], "3\n", *LINES[2:]], "3 Wannier function"),
        ([*LINES[:2], "900000\n"], "limit"),
    ],
)
def test_bad_files_are_refused(tmp_path, lines, message):
    with pytest.raises(ValueError, match=f"w_hr.dat: .*{message}"):
        read(tmp_path, "".join(lines))
