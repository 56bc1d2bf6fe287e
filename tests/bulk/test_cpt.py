"""Cluster perturbation theory, against its exact limits and against pyqcm."""

import json
from pathlib import Path

import numpy as np
import pytest

import tanspec as ts
from support.baths import semicircle
from support.diagonalisation import NO_STRAY_WARNINGS, matrix_of
from support.jobs import tanspec, written

pytestmark = NO_STRAY_WARNINGS
Z = np.array([0.3 + 0.2j, -1.7 + 0.05j, 2j])
SQUARE = ts.lattices.UnitCell(np.eye(2))
REFERENCE = json.loads((Path(__file__).parents[1] / "reference/cpt.json").read_text())


def rectangle(length, width):
    return ts.lattices.tile(SQUARE, [length, width])


def embedded(model, sector=None, mu=0.0, bond_dim=64, steps=12, **options):
    state = ts.ground_state(model, bond_dim, sector, checks=False)
    return ts.cpt.embed(ts.greens_matrix(state, steps, mu, estimate=False), state, **options)


def free(model, mu=0.0, **options):
    """Without interactions, the poles are the eigenvalues of the hopping matrix."""
    hopping = ts.greens_matrix(
        ts.ground_state(model, 4, {"N": 0}, checks=False), 0, mu, estimate=False
    )
    levels, modes = np.linalg.eigh(hopping.hopping)
    poles = ts.analysis.MatrixPoles(levels, modes.conj().T)
    none = ts.analysis.MatrixPoles([], np.empty((0, len(levels))))
    green = ts.analysis.MatrixGreensFunction(poles, none, mu=mu, hopping=hopping.hopping)
    return ts.cpt.embed(green, model, **options)


def square_band(k, tp=0.0):
    x, y = np.cos(k).T
    return -2 * (x + y) - 4 * tp * x * y


@pytest.mark.parametrize(
    "lattice",
    [
        rectangle(1, 1),
        rectangle(2, 1),
        rectangle(2, 3),
        ts.lattices.tile(SQUARE, [[2, 1], [-1, 2]]),
    ],
    ids=len,
)
def test_free_electrons_on_any_square_cluster(lattice):
    k = np.random.default_rng(0).uniform(-4, 4, (5, 2))
    found = free(ts.models.hubbard(lattice, tp=-0.3), mu=0.4).green(k, Z)
    np.testing.assert_allclose(found, 1 / (Z + 0.4 - square_band(k, -0.3)[:, None]), atol=1e-9)


def test_a_computed_cluster_with_complex_hopping():
    model, k = ts.Model(ts.Chain(4), ts.sites.Fermion()), np.array([-2.0, 0.4])
    for i in range(3):
        model.add(-np.exp(0.5j), ("Cdag", i), ("C", i + 1), hc=True)
    band = -2 * np.cos(k + 0.5)
    lattice = embedded(model, {"N": 2})
    np.testing.assert_allclose(lattice.green(k, Z), 1 / (Z - band[:, None]), atol=1e-8)
    assert lattice.filling() == pytest.approx(0.5, abs=2e-3)


@pytest.mark.parametrize("width", [2, 3])
def test_a_cylinder_is_tiled_along_its_axis(width):
    lattice = free(ts.models.hubbard(ts.Cylinder(2, width)))
    k = np.array([[0.7, 0], [-2.1, 2 * np.pi / width]])
    band = -2 * np.cos(k[:, 0]) - (width - 1) * np.cos(k[:, 1])  # a ladder has single rungs
    np.testing.assert_allclose(lattice.green(k, Z), 1 / (Z - band[:, None]), atol=1e-9)
    assert lattice.fermi_surface(0.2, 5)[2].shape == (5, 3)
    with pytest.raises(ValueError, match="not allowed"):
        lattice.green([0, 0.3], Z)


def test_two_atoms_in_a_cell():
    cell = ts.lattices.honeycomb(2, 2).cell
    lattice, k = free(ts.models.hubbard(ts.lattices.tile(cell, [2, 1]))), np.array([0.3, 1.1])
    steps = np.array([[0.5, 3**0.5 / 2], [0.5, -(3**0.5) / 2], [-1, 0]])
    hop = -np.exp(1j * steps @ k).sum()
    exact = np.linalg.inv(Z[:, None, None] * np.eye(2) - np.array([[0, hop], [hop.conj(), 0]]))
    np.testing.assert_allclose(lattice.green(k, Z, matrix=True), exact, atol=1e-9)


def test_a_cluster_given_site_by_site():
    corner = ts.Lattice([(0, 0), (1, 0), (0, 1)], [(0, 1), (0, 2)])
    model, k = ts.models.hubbard(corner), np.array([[0.3, 2.0]])
    found = free(model, superlattice=[(1, 1), (2, -1)]).green(k, Z)
    np.testing.assert_allclose(found[0], 1 / (Z - square_band(k)), atol=1e-9)
    with pytest.raises(ValueError, match="pass superlattice"):
        free(model)
    with pytest.raises(ValueError, match="overlap"):
        free(model, superlattice=[(1, 0), (0, 2)])
    with pytest.raises(ValueError, match="holes"):
        free(ts.models.hubbard(rectangle(2, 2)), superlattice=[(3, 0), (0, 2)])


def chain(length, hops):
    model = ts.Model(ts.Chain(length), ts.sites.Fermion())
    for distance, values in hops.items():
        for i in range(length - distance):
            model.add(values[i % len(values)], ("Cdag", i), ("C", i + distance), hc=True)
    return model


def test_hoppings_that_the_cluster_does_not_show():
    hops = {1: [-1], 3: [0.2]}
    found = free(chain(2, hops), bulk=chain(7, hops)).green(1.0, Z)
    np.testing.assert_allclose(found, 1 / (Z + 2 * np.cos(1) - 0.4 * np.cos(3)), atol=1e-9)
    with pytest.raises(ValueError, match="pass bulk"):
        free(chain(1, hops))
    with pytest.raises(ValueError, match="differs from that of an equivalent bond"):
        free(chain(4, {1: [-1, -0.5]}))


def test_sums_over_the_zone():
    lattice, omega = free(ts.models.hubbard(ts.Chain(3)), mu=-1.0), np.linspace(-2, 4, 13)
    z = omega - 1 + 0.1j
    exact = -(1 / (z - 2 * semicircle(z, 1.0, 2.0))).imag / np.pi
    np.testing.assert_allclose(lattice.density_of_states(omega, 0.1), exact, atol=2e-3)
    assert lattice.filling() == pytest.approx(2 / 3, abs=1e-3)
    assert free(ts.models.hubbard(ts.Chain(3)), filling=0.5).mu == pytest.approx(
        -(2**0.5), abs=5e-3
    )
    plane = free(ts.models.hubbard(rectangle(2, 2)), mu=-1.0)
    k = np.stack(np.meshgrid(*[np.linspace(0, np.pi, 1000)] * 2), axis=-1).reshape(-1, 2)
    assert plane.filling() == pytest.approx(2 * np.mean(square_band(k) < -1), abs=2e-3)
    kx, ky, values = plane.fermi_surface(0.1, 9)
    assert values[6, 5] == pytest.approx(
        -(1 / (0.1j - 1 - square_band(np.array([kx[6], ky[5]])))).imag / np.pi
    )


def filling_by_quadrature(lattice):
    """The weight of A(k, omega) below mu, from Green's functions on a half circle."""
    angles, weights = np.polynomial.legendre.leggauss(200)
    arc = 20 * np.exp(0.5j * np.pi * (angles + 1))
    green = lattice.green(np.pi * (np.arange(300) + 0.5) / 300, arc - 20).mean(axis=0)
    return (green * arc).real @ weights


@pytest.mark.parametrize(("length", "electrons"), [(6, 2), (4, 3)])
def test_the_lattice_gets_the_filling_of_its_cluster(length, electrons):
    model = ts.models.hubbard(ts.Chain(length), U=4)
    state = ts.ground_state(model, 64, {"N": electrons})
    green = ts.greens_matrix(state, 12, estimate=False)
    for cluster in (state, model):
        lattice = ts.cpt.embed(green, cluster)
        assert lattice.filling() == pytest.approx(electrons / length, abs=1e-3)
    assert filling_by_quadrature(lattice) == pytest.approx(electrons / length, abs=3e-3)
    assert ts.cpt.embed(green, state, mu=green.mu).mu == green.mu != lattice.mu


def test_a_job_gets_that_filling_too(tmp_path):
    text = 'lattice = { kind = "chain", length = 4 }\nmodel = { name = "hubbard", U = 4 }\n'
    job = written(tmp_path, text + "ground_state.sector = { N = 2 }\ncpt.steps = 12")
    assert tanspec("run", job, "-o", tmp_path / "out.h5") == 0
    assert ts.load(tmp_path / "out.h5").solutions[0].filling() == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("filling", [None, 1.0])
def test_a_mott_insulator_keeps_its_gap(filling):
    model = ts.models.hubbard(ts.Chain(4), U=8, tp=-0.5)
    lattice = embedded(model, {"N": 4}, "mid_gap", filling=filling)
    assert lattice.filling() > 1.002  # so the search for 1 would end in the lower band
    assert lattice.density_of_states([-1.0, 0.0, 1.0], 0.05).max() < 0.02


def test_a_polarised_metal_needs_its_mu():
    with pytest.raises(ValueError, match="give both the same mu"):
        embedded(ts.models.hubbard(ts.Chain(4), U=4), {"N": 3, "Sz": 0.5}, "mid_gap")


def test_the_atomic_limit():
    state = ts.ground_state(ts.models.hubbard(ts.Chain(2), t=0, U=4), 16, checks=False)
    lattice = ts.cpt.embed(ts.greens_matrix(state, 4, 1.0), state)
    np.testing.assert_allclose(lattice.green(0.7, Z), 0.5 / (Z + 1) + 0.5 / (Z - 3), atol=1e-9)
    assert lattice.filling() == pytest.approx(1, abs=1e-4)
    with pytest.warns(ts.PhysicsWarning, match="another number of electrons"):
        ts.cpt.embed(ts.greens_matrix(state, 4, 5.0), state)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            c, id=f"{c['edges']}-{c['N']}", marks=[pytest.mark.long] * (c["edges"] != [2, 2])
        )
        for c in REFERENCE
    ],
)
def test_against_pyqcm(case, tmp_path):
    """Both codes take 30 levels of block Lanczos, which only the small cluster exhausts."""
    model = ts.models.hubbard(rectangle(*case["edges"]), U=case["U"], tp=case["tp"])
    lattice = embedded(model, {"N": case["N"]}, case["mu"], bond_dim=500, steps=29)
    ts.save(tmp_path / "cpt.h5", lattice)
    z = np.array(case["z"]) @ [1, 1j]
    found = ts.load(tmp_path / "cpt.h5").solutions[0].green(case["k"], z)
    exact = np.array(case["re"]) + 1j * np.array(case["im"])
    error = np.abs(found - exact).max() / np.abs(exact).max()
    assert error < (1e-6 if case["edges"] == [2, 2] else 1e-3)


def with_term(*term, hc=False):
    model = ts.models.hubbard(ts.Chain(2), U=1)
    model.add(*term, hc=hc)
    return model


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (with_term(1.0, ("N", 0), ("N", 1)), "cross the boundary"),
        (ts.models.hubbard(ts.Chain(2), tn=0.1), "cross the boundary"),
        (with_term(1.0, ("Sx", 0)), "spin flips"),
        (ts.models.t_j(ts.Chain(2)), "TJ sites"),
        (ts.models.heisenberg(ts.Chain(2)), "no fermions"),
        (ts.models.hubbard(ts.Chain(4, periodic=True)), "periodic in every direction"),
        (ts.models.hubbard(ts.Chain(2), t=2), "another hopping"),
        (ts.models.hubbard(ts.Chain(3)), "all fermionic sites"),
    ],
)
def test_what_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        ts.cpt.embed(free(ts.models.hubbard(ts.Chain(2))).cluster, model)


def test_interactions_within_an_atom_are_accepted():
    model = ts.models.kanamori(ts.Chain(2), 2, t=[1.0, 0.5], U=1e-7, J=2e-8)
    found = embedded(model, {"N": 4}).green(0.4, Z, matrix=True)
    np.testing.assert_allclose(found[:, 1, 1], 1 / (Z + np.cos(0.4)), atol=1e-5)


def test_a_thermal_cluster_and_a_bad_mu_are_refused():
    model = ts.models.hubbard(ts.Chain(2), U=4)
    with pytest.raises(ValueError, match="zero temperature"):
        ts.cpt.embed(ts.greens_matrix(ts.thermal_state(model, 1.0, 16, mu=2.0), 8, 2.0), model)
    with pytest.raises(ValueError, match="mu must be"):
        ts.cpt.embed(free(ts.models.hubbard(ts.Chain(2))).cluster, model, mu=np.ones(2))


@pytest.mark.parametrize("edges", [[1, 1], [2, 1], [2, 2]])
def test_the_fermi_surface_fills_the_zone(edges):
    cluster = ts.lattices.tile(ts.lattices.UnitCell(3.9 * np.eye(2)), edges)
    kx, ky, _ = free(ts.models.hubbard(cluster)).fermi_surface(0.1, 3)
    assert (kx[0], ky[-1]) == pytest.approx((-np.pi / 3.9, np.pi / 3.9))


@pytest.mark.slow
def test_frequencies_outside_a_window_are_reported():
    state = ts.ground_state(ts.models.hubbard(ts.Chain(8), U=4), 32, checks=False)
    lattice = ts.cpt.embed(ts.greens_matrix(state, 10, 2.0, window=(-1.2, 1.2)), state)
    lattice.spectral_function(1.0, [0.8], 0.05)
    with pytest.warns(ts.PhysicsWarning, match="within the window"):
        lattice.spectral_function(1.0, [4.5], 0.05)


def test_a_poor_cluster_is_reported():
    state = ts.ground_state(ts.models.hubbard(ts.Chain(6), U=4), 32, checks=False)
    lattice = ts.cpt.embed(ts.greens_matrix(state, 1, 2.0), state)
    with pytest.warns(ts.PhysicsWarning, match="estimated error"):
        lattice.spectral_function(1.0, [0.0], 0.05)


def exact_embedding(model, electrons, spin, k, z):
    """CPT of a 2 x 2 cluster with t = 1, from all its eigenstates. z is not measured from mu."""
    hamiltonian = matrix_of(model.sites, model.terms).toarray()
    levels, vectors = np.linalg.eigh(hamiltonian)
    number = matrix_of(model.sites, [(1, (("N", j),)) for j in range(4)]).toarray()
    inside = np.flatnonzero(number.diagonal() == electrons)
    own, lowest = np.linalg.eigh(hamiltonian[np.ix_(inside, inside)])
    members = np.eye(256)[:, inside] @ lowest[:, own < own[0] + 1e-9]
    green = 0
    for name, sign in ((f"Cdag_{spin}", 1), (f"C_{spin}", -1)):
        parts = [
            vectors.T @ (matrix_of(model.sites, [(1, ((name, j),))]) @ members) for j in range(4)
        ]
        poles = 1 / (z[:, None] - sign * (levels - own[0]))
        green = green + np.einsum("ipm,zp,jpm->zij", parts, poles, parts) / members.shape[1]
    steps = model.lattice.positions - model.lattice.positions[:, None]
    offsets = [(2, 0), (-2, 0), (0, 2), (0, -2)]
    between = sum(-np.exp(1j * k @ R) * (np.abs(steps + R).sum(axis=2) == 1) for R in offsets)
    wave = np.exp(1j * model.lattice.positions @ k) / 2
    return np.linalg.inv(np.linalg.inv(green) - between) @ wave @ wave.conj(), members.shape[1]


@pytest.mark.parametrize(
    ("electrons", "field", "degeneracy"),
    [(4, 0.0, 1), (3, 0.0, 4), (4, 0.5, 1), (3, 0.05, 2)],
    ids=["a singlet", "two doublets", "in a field", "two orbital states in a field"],
)
def test_default_settings_give_the_exact_embedding(electrons, field, degeneracy):
    model = ts.models.hubbard(rectangle(2, 2), U=4)
    for site in range(4 * bool(field)):
        model.add(-field, ("Sz", site))
    state = ts.ground_state(model, sector=None if electrons == 4 else {"N": electrons})
    assert state.sector.get("Sz", 0) == (4 - electrons or 2) / 2 * bool(field)
    for spin, name in (("up", "up"), ("down", "dn"))[: 1 + bool(field)]:
        green = ts.greens_matrix(state, spin=spin)
        lattice = ts.cpt.embed(green, state, spin=spin, mu=green.mu if field else None)
        for k in np.array([[np.pi, 0], [0.4, 1.3]]):
            expected, count = exact_embedding(model, electrons, name, k, Z + lattice.mu)
            np.testing.assert_allclose(lattice.green(k, Z), expected, atol=1e-7)
            assert count == degeneracy
        x, y = lattice.spectral_function([[np.pi, 0], [0, np.pi]], np.linspace(-6, 6, 61), 0.2)
        np.testing.assert_allclose(x, y, atol=1e-7)
    if not field:
        assert lattice.filling() == pytest.approx(electrons / 4, abs=2e-3)
