"""The bands of a model from a `_hr.dat` file are the Fourier transform of that file."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS
from support.foreign import hr_text
from tanspec._mpo.hopping import hopping_matrix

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
