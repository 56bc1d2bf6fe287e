"""Tiled lattices against the geometry of their positions, and against closed forms."""

import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS
from tanspec.lattices import UnitCell, honeycomb, kagome, sawtooth, square, tile, triangular, zigzag
from tanspec.lattices._lattice import displacement, next_nearest_bonds

pytestmark = NO_STRAY_WARNINGS
FCC = UnitCell([[0, 1, 1], [1, 0, 1], [1, 1, 0]])


def distances(lattice):
    """The shortest of many images."""
    turns = np.array(list(product(range(-4, 5), repeat=len(lattice.periods))))
    steps = lattice.positions[:, None] - lattice.positions
    return np.linalg.norm(steps[:, :, None] + turns @ lattice.periods, axis=-1).min(axis=-1)


def pairs_at(lattice, length):
    return {(i, j) for i, j in np.argwhere(np.isclose(distances(lattice), length)) if i < j}


def unordered(bonds):
    return {tuple(sorted(bond)) for bond in bonds}


@pytest.mark.parametrize(
    ("lattice", "sites", "bonds", "second"),
    [
        (triangular(4, 5), 20, 50, 3**0.5),
        (triangular(4, 4, periodic=True), 16, 48, 3**0.5),
        (triangular(5, 6, shift=-3), 30, None, 3**0.5),
        (honeycomb(3, 3), 18, 24, 3**0.5),
        (honeycomb(2, 2, periodic=True), 8, 12, 3**0.5),
        (kagome(3, 3), 27, 48, 3**0.5),
        (kagome(2, 2, periodic=True), 12, 24, 3**0.5),
        (square(4, 5, True, shift=2), 20, 40, 2**0.5),
        (zigzag(5), 10, 17, 3**0.5),
        (tile(UnitCell(FCC.vectors / 2**0.5), [(3, 1, 0), 3, (0, 1, 3)], True), 27, 162, 2**0.5),
    ],
)
def test_bonds_and_shells_are_the_pairs_at_their_distances(lattice, sites, bonds, second):
    assert len(lattice) == sites
    assert bonds in (None, len(lattice.bonds))
    assert unordered(lattice.bonds) == unordered(lattice.neighbours(1)) == pairs_at(lattice, 1)
    assert unordered(lattice.neighbours(2)) - pairs_at(lattice, 1) == pairs_at(lattice, second)
    assert unordered(next_nearest_bonds(lattice)) == unordered(lattice.neighbours("2"))
    sizes = [[np.linalg.norm(displacement(lattice, i, j)) for j in range(sites)] for i in (0, 3)]
    assert_allclose(sizes, distances(lattice)[[0, 3]], atol=1e-12)
    assert pickle.loads(pickle.dumps(lattice)) == lattice


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tanspec.PhysicsWarning")
def test_the_j1_j2_torus_has_its_exact_energy():
    model = ts.models.heisenberg(square(6, 4, periodic=True))
    ts.models.add_exchange(model, 0.5, 2)
    assert 0 < ts.ground_state(model, 400).energy + 12.540598449 < 1e-4  # from VarBench


def test_named_bonds_keep_their_direction():
    lattice = honeycomb(3, 3, True)
    for name, step in {"x": (0.5, 0.75**0.5), "y": (0.5, -(0.75**0.5)), "z": (-1, 0)}.items():
        steps = [displacement(lattice, *bond) for bond in lattice.neighbours(name)]
        assert_allclose(steps, [step] * 9, atol=1e-12)
    lattice = kagome(3, 3, True)
    for name in ("up", "down"):
        following = dict(lattice.neighbours(name))
        for i, j in following.items():
            (a, b), (c, d) = displacement(lattice, i, j), displacement(lattice, j, following[j])
            assert (following[following[j]], a * d - b * c) == (i, pytest.approx(0.75**0.5))
    assert sawtooth(3, True).neighbours("base") == ((0, 2), (2, 4), (4, 0))
    assert sawtooth(2).bonds == ((0, 1), (0, 2), (1, 2), (2, 3))
    assert zigzag(3).neighbours((1, 0, [2])) == ((1, 4),)


def test_chains_and_cylinders_have_cells_too():
    assert ts.Chain(5, periodic=True).neighbours(2) == ((0, 2), (1, 3), (2, 4), (3, 0), (4, 1))
    assert unordered(ts.Cylinder(3, 4).neighbours(1)) == unordered(square(3, 4).bonds)
    assert len(ts.Cylinder(2, 2).neighbours(1)) == 6  # each rung is there both ways round
    assert_allclose(ts.Chain(4).brillouin_zone(), [[-np.pi], [np.pi]])


def test_chosen_atoms_come_in_the_order_given():
    cell = UnitCell([[2, 0]], [[0, 0], [0, 5], [1, 0]])
    assert tile(cell, 2, atoms=[2, 0]).positions.tolist() == [[1, 0], [0, 0], [3, 0], [2, 0]]
    assert unordered(tile(cell, 2, atoms=[0, 2]).bonds) == unordered(ts.Chain(4).bonds)


def test_zones_and_named_points():
    lattice = triangular(4, 6, spacing=2.0)
    corners, points = lattice.brillouin_zone(), lattice.points
    assert_allclose(np.linalg.norm(corners, axis=1), [2 * np.pi / 3] * 6)
    assert np.linalg.norm(corners - points["K"], axis=1).min() < 1e-12
    assert_allclose(points["M"], [np.pi / 3**0.5, 0], atol=1e-12)
    obtuse = tile(UnitCell([[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, 3]]), [3, 3, 1])
    assert np.linalg.norm(obtuse.brillouin_zone() - obtuse.points["K"], axis=1).min() < 1e-12
    assert len(tile(FCC, [2, 2, 2]).brillouin_zone()) == 24  # a truncated octahedron


@pytest.mark.parametrize("lattice", [triangular(3, 5), honeycomb(3, 4, shift=-1), square(3, 3)])
def test_the_cuts_fill_the_zone(lattice):
    """Their length times their distance is the area of the zone."""
    cuts, (period,) = lattice.momentum_cuts(), lattice.periods
    turns = cuts @ period / (2 * np.pi)
    assert_allclose(turns, turns.round(), atol=1e-9)
    area = np.linalg.norm(cuts[:, 1] - cuts[:, 0], axis=1).sum() * 2 * np.pi / np.hypot(*period)
    assert area == pytest.approx(abs(np.linalg.det(lattice.cell.reciprocal)))


def test_a_path_has_the_allowed_momenta_of_an_oblique_period():
    lattice = honeycomb(3, 6, shift=-3)
    path = ts.momentum_path(lattice, ["Gamma", "K"])
    turns = path.momenta @ lattice.periods[0] / (2 * np.pi)
    assert_allclose(turns, turns.round(), atol=1e-9)
    assert len(triangular(3, 3, True).momentum_cuts()) == 1 + 6 + 6  # K and K' come three times
    with pytest.warns(ts.PhysicsWarning, match="leaves out K"):
        ts.momentum_path(honeycomb(3, 4), ["Gamma", "K"])


def test_currents_cross_an_oblique_seam():
    """A ring that is turned in the plane has the operators of a ring."""
    axis = np.array([0.6, 0.8])
    ring = ts.Chain(5, periodic=True)
    turned = ts.Lattice(ring.positions * axis, ring.bonds, periods=[5 * axis])
    for name, options in (("current", "direction"), ("raman", "incoming")):
        make = getattr(ts.operators, name)
        found = make(ts.models.hubbard(turned), **{options: axis})._terms
        expected = make(ts.models.hubbard(ring))._terms
        assert [factors for _, factors in found] == [factors for _, factors in expected]
        assert_allclose([value for value, _ in found], [value for value, _ in expected])


@pytest.mark.parametrize(
    "lattice", [kagome(2, 2), ts.Chain(4), ts.Cylinder(2, 3), tile(FCC, [2, 2, 2], True)]
)
def test_drawings_show_every_bond_and_the_whole_zone(lattice):
    import matplotlib.pyplot as plt

    def strokes(ax):
        return sum(
            np.isnan(getattr(line, "get_data_3d", line.get_data)()[0]).sum() for line in ax.lines
        )

    cuts, edges = len(lattice.momentum_cuts()), {2: 1, 4: 4, 6: 6, 24: 36}
    assert strokes(lattice.draw()) == len(lattice.bonds)
    assert strokes(lattice.draw_zone()) == edges[len(lattice.brillouin_zone())] + cuts
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ts.Lattice([[0, 0]], [], periods=[0, 4]), r"such as \[\(0, 4\)\]"),
        (lambda: ts.Lattice([[0, 0]], [], periods=[[0, 4], [0, 2]]), "independent"),
        (lambda: ts.Lattice([0, 1], []).neighbours(), "site by site"),
        (lambda: UnitCell([[1, 0], [2, 0]]), "independent"),
        (lambda: UnitCell([[1, 0]], [[0, 0, 0]]), "2 Cartesian"),
        (lambda: UnitCell([[1]], bonds={"2": [(0, 0, [1])]}), "starts with a letter"),
        (lambda: UnitCell([[1]], bonds={"J": [(0, 0, [1]), (0, 0, [-1])]}), "one direction"),
        (lambda: UnitCell([[1]], bonds={"J": [(0, 0, [0])]}), "itself"),
        (lambda: tile(FCC, [2, 2]), "3 entries"),
        (lambda: tile(FCC, [(1, 1, 0), (2, 2, 0), 1]), "independent"),
        (lambda: tile(FCC, [10**5] * 3), "number of sites"),
        (lambda: tile(FCC, [2, 2, 2], [True]), "one for each edge"),
        (lambda: tile(FCC, [2, 2, 2]).momentum_cuts(), "open in several"),
        (lambda: triangular(2, 0), "width"),
        (lambda: kagome(2, 2).neighbours("x"), "'up', 'down'"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
