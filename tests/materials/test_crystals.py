"""CIF files, and the matrices that their symmetry carries or forbids."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.crystals import KAGOME, PYROCHLORE, SCREW, cell_of, named
from support.diagonalisation import NO_STRAY_WARNINGS
from tanspec.lattices._cell import group_of
from tanspec.lattices._lattice import displacement

gemmi = pytest.importorskip("gemmi")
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
        SCREW.replace("loop_", "_chemical_formula_sum 'Cu O2'\n_chemical_formula_sum ''\nloop_"),
        SCREW.replace("loop_", "_chemical_name_common copper's oxide\n_audit_author\nloop_"),
        SCREW + "loop_\n_publ_author_name\n_publ_author_address\n'Doe, J\n",
        SCREW + "_publ_section_title\n;\n_cell_length_a 1\n;\n_cell_length_a 7.012(3)\n",
        SCREW + "_symmetry_space_group_name_H-M 'see the paper'\n",
        SCREW.replace("data_screw", "Downloaded yesterday").replace("'", ""),
        "data_screw\n_journal_year 2000\n" + SCREW,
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


def test_a_small_distortion_stays(tmp_path):
    atoms = "Cu1 0 0 0", "O1 .5 0 0", "O2 0 .5 0"
    for group, b in (("P m m m", 3.966), ("P m m m", 3.96), ("P 1", 3.966)):
        cell = cell_of(tmp_path, named(group, (3.96, b, 6.5, 90, 90, 90), *atoms), "Cu")
        assert cell.space_group == "Pmmm"
        assert_allclose(cell.vectors, np.diag([3.96, b, 6.5]))
        model = spins(cell, [2, 2, 1])
        ts.models.add_exchange(model, 1.0, (0, 0, (1, 0, 0)))
        ts.models.add_exchange(model, 0.4, (0, 0, (0, 1, 0)))
        found = {pair: matrix[2, 2] for pair, matrix in matrices(model).items()}
        assert found == {(0, 2): 1, (1, 3): 1, (0, 1): 0.4, (2, 3): 0.4}
    assert (
        ts.interop.from_cif(tmp_path / "crystal.cif", "Cu", tolerance=0.01).space_group == "P4/mmm"
    )


def test_a_name_does_no_harm_if_all_its_atoms_are_listed(tmp_path):
    text = named("I m -3 m", (3, 3, 3, 90, 90, 90), "Fe1 0 0 0", "Fe2 .5 .5 .5")
    cell = cell_of(tmp_path, text + "loop_\n_symmetry_equiv_pos_as_xyz\nx,y,z", "Fe")
    assert (cell.space_group, len(cell)) == ("Im-3m", 2)


def test_rounded_positions_become_exactly_symmetric(tmp_path):
    places = np.array(list(np.ndindex(3, 3, 3))) / 3
    places += np.random.default_rng(0).uniform(-1e-5, 1e-5, places.shape)
    text = named("P 1", (9, 9, 9, 90, 90, 90), *(f"Fe {x} {y} {z}" for x, y, z in places + 0.1))
    cell = cell_of(tmp_path, text, "Fe")
    assert cell.space_group == "Pm-3m"
    assert_allclose(
        cell.positions - cell.positions[0], list(np.ndindex(3, 3, 3)) @ (3 * np.eye(3)), atol=1e-9
    )


def assert_group(folder, name, setting, more=""):
    """The atoms are the images under gemmi's operations, and the symmetry is no higher."""
    operations = np.array([each.float_seitz() for each in setting.operations()])
    skew = 3 * np.array([[14, 0, 0], [2, 17, 0], [3, -4, 19]])
    metric = (operations[:, :3, :3].swapaxes(1, 2) @ skew @ skew.T @ operations[:, :3, :3]).mean(0)
    lengths = np.sqrt(metric.diagonal())
    angles = np.degrees(np.arccos((metric / np.outer(lengths, lengths))[[1, 0, 0], [2, 2, 1]]))
    text = named(name, (*lengths, *angles), "Cu1 0.041 0.163 0.352") + more
    cell = cell_of(folder, text, "Cu")
    found = cell.positions @ np.linalg.inv(cell.vectors)
    expected = (operations @ [0.041, 0.163, 0.352, 1])[:, :3] % 1
    assert sorted(found.round(5).tolist()) == sorted(expected.round(5).tolist()), name
    assert len(group_of(cell).rotations) == len(operations), name


@pytest.mark.parametrize(
    ("setting", "names"),
    [
        ("F d -3 m:2", ["F d -3 m Z", "Fd-3m:2", "Fd3m O2", "F d -3 m (origin choice 2)"]),
        ("F d -3 m:1", ["F d -3 m S", "F 41/d -3 2/m :1", "Fd3̄m (227) :1"]),
        ("P 1 21/c 1", ["P2_1/c", "P 21/c", "P2(1)/c", "P2₁/c", "p 1 21/C 1", "P21/c (No. 14)"]),
        ("P 1 21/n 1", ["P 21/n"]),
        ("P 1 1 21/a", ["P21/a"]),
        ("P 63/m m c", ["P 63/m 2/m 2/c", "P6_3/mmc", "P6_{3}/mmc"]),
        ("P b n m", ["Pbnm", "P 21/b 21/n 21/m"]),
        ("C m c a", ["Cmce", "Cmca"]),
        ("R -3 m:H", ["R-3m", "R -3 m H", "R -3 2/m", "R -3 m HR"]),
        ("R -3 m:R", ["R-3m", "R -3 m R"]),
    ],
)
def test_the_usual_spellings_of_space_groups(tmp_path, setting, names):
    for name in names:
        assert_group(tmp_path, name, gemmi.SpaceGroup(setting))


@pytest.mark.parametrize(
    ("name", "code", "setting"),
    [("F d -3 m", "2", "F d -3 m:2"), ("14", "b2", "P 1 21/n 1"), ("62", "cab", "P b n m")],
)
def test_a_code_chooses_the_setting(tmp_path, name, code, setting):
    more = f"_space_group_IT_coordinate_system_code {code}"
    assert_group(tmp_path, name, gemmi.SpaceGroup(setting), more)


@pytest.mark.parametrize("step", [23, pytest.param(1, marks=pytest.mark.slow)])
def test_the_settings_of_the_international_tables(tmp_path, step):
    for setting in list(gemmi.spacegroup_table_itb())[1::step]:
        assert_group(tmp_path, setting.xhm(), setting)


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
        (SCREW + "_cell_length_a 7.1", "lines 3 and 25 give _cell_length_a different"),
        (SCREW.replace("'Y,-X,Z+3/4'", ""), "form no group"),
        (KAGOME + "loop_\n_symmetry_equiv_pos_as_xyz\nx,y,z", "lists 1 symmetry .* has 24"),
        (KAGOME.replace("120", "90"), "do not fit"),
        ("", "no atoms"),
    ],
)
def test_bad_files_are_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"crystal.cif: .*{message}"):
        cell_of(tmp_path, text, "Cu")
