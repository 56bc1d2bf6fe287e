"""CIF files, and the matrices that their symmetry carries or forbids."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.crystals import KAGOME, PYROCHLORE, SCREW, cell_of, named
from support.diagonalisation import NO_STRAY_WARNINGS
from tanspec.lattices._lattice import displacement

pytest.importorskip("gemmi")
pytest.importorskip("spglib")
pytestmark = NO_STRAY_WARNINGS
QUARTER_TURN = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])


def spins(cell, edges, periodic=False, spin=0.5):
    return ts.Model(ts.lattices.tile(cell, edges, periodic), ts.sites.Spin(spin))


def matrices(model):
    found = {}
    for value, ((a, i), (b, j)) in model._terms:
        found.setdefault((i, j), np.zeros((3, 3)))["xyz".index(a[1]), "xyz".index(b[1])] += value
    return found


def test_a_screw_axis_turns_exchange_anisotropy_and_g(tmp_path):
    cell = cell_of(tmp_path, SCREW, "cu")
    assert (cell.space_group, cell.labels) == ("P4_1", ("Cu1",) * 4)
    assert_allclose(cell.vectors, np.diag([7.012, 7.012, 12.4]))
    assert_allclose(cell.positions[0], [0.05 * 7.012, 0.02 * 7.012, 0])
    order = np.argsort(cell.positions[:, 2]).tolist()
    J = np.random.default_rng(0).normal(size=(3, 3))
    exchange, single, field = (spins(cell, [1, 1, 1], spin=1) for _ in range(3))
    ts.models.add_exchange(exchange, J, (0, order[1], (0, 0, 0)))
    ts.models.add_anisotropy(single, {"Cu1": J + J.T})
    ts.models.add_field(field, (1, 0, 0), (2, 3, 4), unit="K")
    for turns, atom in enumerate(order):
        turn = np.linalg.matrix_power(QUARTER_TURN, turns)
        assert_allclose(matrices(single)[atom, atom], turn @ (J + J.T) @ turn.T, atol=1e-12)
        assert (pytest.approx(0.6717138 * (2, 3)[turns % 2]), (("Sx", atom),)) in field._terms
        if turns < 3:
            assert_allclose(
                matrices(exchange)[atom, order[turns + 1]], turn @ J @ turn.T, atol=1e-12
            )


def test_a_moved_corner_keeps_a_chain_in_one_cell(tmp_path):
    cells = (cell_of(tmp_path, SCREW, "Cu", corner=(x, x, 0)) for x in (0, -0.5))
    assert [len(ts.lattices.tile(cell, [1, 1, 2]).bonds) for cell in cells] == [0, 7]


def test_the_pyrochlore_has_four_couplings_and_two_kinds_of_third_neighbours(tmp_path):
    cell = cell_of(tmp_path, PYROCHLORE, "Yb")
    table = cell.describe().splitlines()
    assert (len(cell), table[0]) == (16, "space group Fd-3m")
    assert [line.split(" in a cell")[0] for line in table[17::2]] == [
        "bonds '1': 48",
        "bonds '2': 96",
        "bonds '3a': 48",
        "bonds '3b': 48",
    ]
    assert {letter for letter in table[18] if letter.isupper()} == set("ABCD")
    model = spins(cell, [2, 2, 2], True)
    with pytest.raises(ValueError, match="'3a'"):
        ts.models.add_exchange(model, (1, 1, 2), 3)
    with pytest.raises(ValueError, match=r"forbids.*atom 0"):
        ts.models.add_field(model, (0, 0, 1), (2, 2, 3))


def test_moriyas_rules_on_the_kagome_lattice(tmp_path):
    cell = cell_of(tmp_path, KAGOME, "Cu1")
    model = spins(cell, [3, 3, 1], [True, True, False])
    with pytest.raises(ValueError, match=r"forbids.*form \[\["):
        ts.models.add_exchange(model, 1.0, D=(0.1, 0, 0))  # the plane is a mirror
    ts.models.add_exchange(model, 1.0, D=(0, 0, 0.1))
    assert model.symmetry == "U1"
    along = {(i, j): m[0, 1] for (i, j), m in matrices(model).items()}
    along |= {(j, i): -value for (i, j), value in along.items()}
    senses = [
        value * np.cross(displacement(model.lattice, i, j), displacement(model.lattice, j, k))[2]
        for (i, j), value in along.items()
        for k in range(27)
        if (j, k) in along and (k, i) in along
    ]
    assert_allclose(senses, [senses[0]] * 108)  # the same way round every triangle
    assert abs(senses[0]) == pytest.approx(0.1 * 9 * 0.75**0.5)


def test_a_cell_of_lower_symmetry_keeps_the_rotations_of_the_crystal(tmp_path):
    text = named("P 1", (4, 6.9282, 7, 90, 90, 90), "Fe1 0 0 0", "Fe2 .5 .5 0")
    cell = cell_of(tmp_path, text, "Fe")
    assert cell.space_group == "P6/mmm"
    model = spins(cell, [3, 3, 1], [True, True, False])
    ts.models.add_exchange(model, (1, 0, 0), (0, 0, (1, 0, 0)))
    assert len(matrices(model)) == 54
    for (i, j), matrix in matrices(model).items():
        step = displacement(model.lattice, i, j)
        assert_allclose(matrix, np.outer(step, step) / (step @ step), atol=1e-11)
    assert cell_of(tmp_path, text, "Fe1").space_group == "Pmmm"


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + SCREW.replace("\n", "\r\n"),
        SCREW.upper(),
        SCREW.replace("_cell_", "_cell.").replace("_atom_site_", "_atom_site."),
        "data_global\n_journal_year 2000\n" + SCREW,
        SCREW.replace("_symmetry_equiv_pos_as_xyz", "_space_group_symop_magn_operation.xyz")
        .replace("z'", "z,+1'")
        .replace("4'", "4,-1'"),
    ],
)
def test_files_as_people_save_them(tmp_path, text):
    expected, found = (cell_of(tmp_path, each, "Cu") for each in (SCREW, text))
    assert found.space_group == "P4_1"
    assert_allclose(found.positions, expected.positions)


def test_partial_occupancy_gets_a_warning(tmp_path):
    with pytest.warns(ts.PhysicsWarning, match="Cu1 are only partly"):
        cell_of(tmp_path, SCREW.replace("0.02 0 1", "0.02 0 0.9"), "Cu")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SCREW.replace("0.13 0.37", "0,13 0.37"), "line 24, _atom_site_fract_x: '0,13'"),
        (SCREW.replace("12.40(1)", "?"), "line 5, _cell_length_c"),
        (SCREW.replace("1/4+z", "1/4+w"), "line 12.*no operation"),
        (SCREW.replace(" 0.07", ""), "not valid CIF: line 15"),
        (SCREW.replace("_cell_length_b 7.012(3)", ""), "_cell_length_b is missing"),
        (SCREW.replace("_b 7.012", "_b 8.012"), "do not fit"),
        (SCREW.replace("0.31(1) 0.12 0.07", "0.07 0.02 0"), "O1 and Cu1 come within 0.14"),
        (SCREW.replace("Cu", "Ni"), "no atom 'Cu'.*Ni, O, Ni1"),
        (SCREW + SCREW.replace("screw", "other"), "block= from screw, other"),
        (PYROCHLORE.replace(" :2", "").replace("Yb", "Cu"), "line 2.*origins"),
        (KAGOME.replace("P 6/m m m", "Q 7"), "unknown"),
        ("", "no atoms"),
    ],
)
def test_bad_files_are_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"crystal.cif: .*{message}"):
        cell_of(tmp_path, text, "Cu")
