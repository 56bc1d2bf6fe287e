"""What applications, and users, can read from models, lattices and Green's matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from tanspec import lattices, models

CUBE = lattices.UnitCell(3 * np.eye(3))


def test_the_terms_rebuild_a_model_and_end_its_recipe():
    model = models.hubbard(ts.Chain(2), U=3.0)
    twin = ts.Model(model.lattice, model.sites, "none")
    for value, factors in model.terms:
        twin.add(value, *factors)
    assert ts.ground_state(twin).energy == pytest.approx(-1.0)  # U / 2 - sqrt(U^2 / 4 + 4)
    assert (model.recipe[0], model.recipe[1]["U"], twin.recipe) == ("hubbard", 3.0, None)


def test_each_term_breaks_what_it_does_not_conserve():
    model = ts.Model(ts.Chain(2), [ts.sites.Electron(), ts.sites.Boson(2)], "none")
    found = [model.conserved]
    for factors in ([("Sz", 0)], [("Sp", 0)], [("B", 1)], [("C_up", 0), ("C_dn", 0)]):
        model.add(0.3, *factors, hc=True)
        found.append(model.conserved)
    assert found == [("N", "Nb", "Sz", "S"), ("N", "Nb", "Sz"), ("N", "Nb"), ("N",), ()]


def test_a_tiling_tiles_again_and_cannot_change_its_lattice():
    lattice = lattices.kagome(2, 3)
    tiling = lattice.tiling
    edges, periodic = tiling.edges.tolist(), tiling.periodic.tolist()
    assert lattices.tile(tiling.cell, edges, periodic, atoms=tiling.atoms) == lattice
    tiling.edges[:] = 0
    assert lattice.tiling.edges.tolist() == edges
    assert ts.Lattice([0, 1], []).tiling is None


def test_steps_and_momenta_on_a_cylinder():
    lattice = ts.Cylinder(3, 4)
    assert_allclose(lattice.shortest([[5, 3], [0, -5]]), [[5, -1], [0, -1]])
    assert_allclose(lattice.nearest_allowed([0.3, 1.4]), [0.3, np.pi / 2])


def test_a_symmetry_turns_a_tensor_to_equivalent_atoms():
    swap = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]])
    cell = lattices.UnitCell(CUBE.vectors, [(1, 0, 0), (0, 1, 0)])
    crystal = cell.with_symmetry("Cm", [np.eye(3), swap], np.zeros((2, 3)), ["A", "A"])
    tensors = lattices.site_tensors(lattices.tile(crystal, [1, 1, 1]), {"A": (1, 2, 3)})
    assert_allclose(tensors, [np.diag([1, 2, 3]), np.diag([2, 1, 3])], atol=1e-12)


def test_a_greens_matrix_tells_its_temperature_and_the_source_of_its_mu():
    model = models.hubbard(ts.Chain(2), U=4)
    state = ts.ground_state(model)
    cold, given = ts.greens_matrix(state), ts.greens_matrix(state, mu=2.0)
    assert (cold.temperature, cold.is_mid_gap, given.is_mid_gap) == (0, True, False)
    assert ts.greens_matrix(ts.thermal_state(model, 2.0), 4).temperature == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ts.Cylinder(2, 3).shortest([1.0]), "shape"),
        (lambda: lattices.bond_copies(ts.Chain(3), [(0, 1, (1,))]), "an atom of a bond"),
        (lambda: lattices.site_values("chain", {0: 1}), "lattice must be"),
        (lambda: CUBE.with_symmetry("P1", [np.eye(3)], [(0, 0, 0)], []), "one label"),
        (lambda: CUBE.with_symmetry("P1", np.eye(3), (0, 0, 0), ["A"]), "rotations must be"),
        (lambda: CUBE.with_symmetry("P1", [2 * np.eye(3)], [(0, 0, 0)], ["A"]), "onto itself"),
        (lambda: CUBE.with_symmetry("P1", [np.eye(3)], [(1, 0, 0)], ["A"]), "onto itself"),
        (lambda: ts.momentum_path(ts.Chain(3), ["Gamma", "Pi"], labels=["a"]), "each of the 2"),
        (lambda: models.hopping_matrix(ts.Chain(2)), "must be a Model"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
