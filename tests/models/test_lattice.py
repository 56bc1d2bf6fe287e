import pickle

import numpy as np
import pytest

import tanspec as ts
from tanspec._jobs.states import is_same_model
from tanspec.lattices._lattice import Chain, Cylinder, Lattice, next_nearest_bonds


def pairs(bonds):
    assert len({frozenset(bond) for bond in bonds}) == len(bonds)
    return {tuple(sorted(bond)) for bond in bonds}


def test_chains_and_rings():
    assert Chain(3).bonds == ((0, 1), (1, 2))
    assert Chain(3, periodic=True).bonds == ((0, 1), (1, 2), (2, 0))
    assert Chain(2, periodic=True).bonds == ((0, 1),)
    assert Chain(1, periodic=True).bonds == ()
    assert Chain(3).positions.tolist() == [[0], [1], [2]]


def test_a_cylinder_is_open_in_x_and_periodic_in_y():
    cylinder = Cylinder(2, 3)
    assert cylinder.positions.tolist() == [[0, 0], [0, 1], [0, 2], [1, 0], [1, 1], [1, 2]]
    rings, legs = {(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5)}, {(0, 3), (1, 4), (2, 5)}
    assert pairs(cylinder.bonds) == rings | legs
    assert pairs(Cylinder(2, 2).bonds) == {(0, 1), (2, 3), (0, 2), (1, 3)}
    assert Cylinder(4, 1).bonds == Chain(4).bonds


@pytest.mark.parametrize(
    ("lattice", "expected"),
    [
        (Chain(4), {(0, 2), (1, 3)}),
        (Chain(4, periodic=True), {(0, 2), (1, 3)}),
        (Chain(5, periodic=True), {(0, 2), (1, 3), (2, 4), (0, 3), (1, 4)}),
        (Cylinder(3, 1), set()),
        (Cylinder(2, 2), {(0, 3), (1, 2)}),
        (Cylinder(2, 3), {(0, 4), (0, 5), (1, 3), (1, 5), (2, 3), (2, 4)}),
        (Lattice(range(4), [(0, 1), (1, 2), (2, 0), (2, 3)]), {(0, 3), (1, 3)}),
    ],
)
def test_next_nearest_neighbours(lattice, expected):
    assert pairs(next_nearest_bonds(lattice)) == expected


def first_mentions(bonds):
    kept = []
    for i, j in bonds:
        if i != j and (i, j) not in kept and (j, i) not in kept:
            kept.append((i, j))
    return tuple(kept)


# Jobs and scripts pair lists of couplings with these bonds, so their order and direction matter.
@pytest.mark.parametrize("periodic", [False, True])
def test_the_bonds_of_a_chain_go_site_by_site(periodic):
    for n in range(1, 10):
        chain = Chain(n, periodic)
        for step, bonds in ((1, chain.bonds), (2, next_nearest_bonds(chain))):
            starts = range(n if periodic else n - step)
            assert bonds == first_mentions((i, (i + step) % n) for i in starts)


@pytest.mark.parametrize("width", range(1, 7))
def test_the_bonds_of_a_cylinder_go_site_by_site_and_upward_first(width):
    def along(length, steps):
        return first_mentions(
            (x * width + y, (x + dx) * width + (y + dy) % width)
            for x, y in np.ndindex(length, width)
            for dx, dy in steps
            if x + dx < length
        )

    for length in range(1, 5):
        cylinder, diagonals = Cylinder(length, width), [(1, 1), (1, -1)] if width > 1 else []
        assert cylinder.bonds == along(length, [(0, 1), (1, 0)])
        assert next_nearest_bonds(cylinder) == along(length, diagonals)


def test_the_bonds_of_other_tilings_are_sorted_by_their_sites():
    diagonals = ((0, 4), (0, 5), (1, 3), (1, 5), (2, 3), (2, 4))
    assert next_nearest_bonds(ts.lattices.square(2, 3)) == diagonals


def test_a_cylinder_is_a_square_lattice():
    assert {Cylinder(4, 4)} == {ts.lattices.square(4, 4)} != {ts.lattices.square(4, 4, True)}
    assert Cylinder(2, 3).neighbours("x") == ((0, 3), (1, 4), (2, 5))


def test_the_order_of_the_bonds_does_not_make_another_model():
    def model(*couplings):
        built = ts.Model(Chain(3), ts.sites.Spin(0.5))
        for J, i in couplings:
            built.add(J, ("Sz", i), ("Sz", i + 1))
        return built

    assert is_same_model(model((1, 0), (2, 1)), model((2, 1), (1, 0)))
    assert not is_same_model(model((1, 0), (2, 1)), model((1, 1), (2, 0)))


def test_a_graph_counts_each_pair_once_and_owns_its_data():
    positions = np.array([0.0, 0.5, 2.0])
    lattice = Lattice(positions, np.array([[2, 0], [0, 2], [0, 1]]))
    positions[0] = 9
    for twin in (lattice, pickle.loads(pickle.dumps(lattice))):
        assert twin.bonds == ((2, 0), (0, 1))
        assert twin.positions.tolist() == [[0], [0.5], [2]]
        assert twin == lattice != Chain(3)
        with pytest.raises(ValueError, match="read-only"):
            twin.positions[0] = 1


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (Chain, (0,), "length must be from 1"),
        (Chain, (10**9,), "length must be from 1 to 100000"),
        (Chain, (4.5,), "integer"),
        (Chain, (4, "yes"), "periodic"),
        (Cylinder, (4, -1), "width"),
        (Cylinder, (10**5, 10**5), r"length \* width"),
        (Lattice, ([], []), "number of positions"),
        (Lattice, (range(10**9), []), "number of positions"),
        (Lattice, (3, []), "one position per site"),
        (Lattice, ([0, np.nan], []), "finite"),
        (Lattice, ([[0], [0, 1]], []), "regular array"),
        (Lattice, ([0, 1], None), "pairs of sites"),
        (Lattice, ([0, 1], [0, 1]), "pair of sites"),
        (Lattice, ([0, 1], [(0, 2)]), "from 0 to 1"),
        (Lattice, ([0, 1], [(1, 1)]), "itself"),
    ],
)
def test_bad_lattices_are_refused(kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        kind(*arguments)
