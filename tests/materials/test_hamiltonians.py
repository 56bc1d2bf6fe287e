"""Ready models against closed forms, and against matrices written out here."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, Exact, matrix_of
from tanspec import lattices, models

pytestmark = NO_STRAY_WARNINGS
SPIN = ("Sx", "Sy", "Sz")


def dense(model):
    return matrix_of(model.sites, model._terms).toarray()


def spins(lattice, spin=0.5):
    return ts.Model(lattice, ts.sites.Spin(spin))


def test_exchange_anisotropy_and_field():
    rng, model = np.random.default_rng(1), spins(ts.Chain(2), 1)
    (J, A, g), (D, B) = rng.normal(size=(3, 3, 3)), rng.normal(size=(2, 3))
    models.add_exchange(model, J, D=D)
    models.add_anisotropy(model, A + A.T)
    models.add_field(model, B, g)
    a, b = ([matrix_of(model.sites, [(1, ((n, j),))]).toarray() for n in SPIN] for j in (0, 1))
    cross = [a[1] @ b[2] - a[2] @ b[1], a[2] @ b[0] - a[0] @ b[2], a[0] @ b[1] - a[1] @ b[0]]
    expected = np.einsum("ab,aij,bjk->ik", J, a, b) + np.tensordot(D, cross, 1)
    for s in (a, b):
        expected += np.einsum("ab,aij,bjk->ik", A + A.T, s, s)
        expected += 0.057883818 * np.tensordot(B @ g, s, 1)
    assert_allclose(dense(model), expected, atol=1e-8)


def test_one_tesla_splits_an_electron_by_1_34_kelvin():
    model = spins(ts.Chain(1))
    models.add_field(model, (0, 0, 1), unit="K")
    assert_allclose(dense(model), np.diag([0.6717138, -0.6717138]), atol=1e-6)


def test_terms_keep_the_symmetry_that_they_have():
    model = spins(lattices.kagome(2, 2))
    models.add_exchange(model, 1.0)
    assert model.symmetry == "SU2"
    models.add_exchange(model, (1, 1, 0.3), "up", D=(0, 0, 0.2))
    assert model.symmetry == "U1"


def test_the_kitaev_model_conserves_its_fluxes():
    lattice = lattices.honeycomb(2, 2, periodic=True)
    partner = {n: dict(b[::s] for b in lattice.neighbours(n) for s in (1, -1)) for n in "xyz"}
    site, flux = 0, []
    for along, outward in zip("xyzxyz", "yzxyzx", strict=True):
        flux.append((f"S{outward}", site))
        site = partner[along][site]
    model = models.kitaev(lattice, K=(1, 0.7, 0.4))
    hamiltonian, loop = dense(model), matrix_of(model.sites, [(64, flux)]).toarray()
    assert_allclose(hamiltonian @ loop, loop @ hamiltonian, atol=1e-12)
    assert_allclose(loop @ loop, np.eye(256), atol=1e-12)


def test_gamma_terms_and_octahedral_axes():
    couplings = {"K": -1.0, "J": 0.2, "Gamma": 0.5, "Gamma_prime": 0.1}
    z_bond = models.kitaev(lattices.honeycomb(2, 2), **couplings)._terms
    found = {(a, b): value for value, ((a, i), (b, j)) in z_bond if (i, j) == (4, 1)}
    matrix = [[found[a, b] for b in SPIN] for a in SPIN]
    assert_allclose(matrix, [[0.2, 0.5, 0.1], [0.5, 0.2, 0.1], [0.1, 0.1, -0.8]])
    lattice = lattices.honeycomb(2, 2)
    plain, turned = (
        models.kitaev(lattice, axes=a, **couplings) for a in ("cartesian", "octahedral")
    )
    assert_allclose(np.linalg.eigvalsh(dense(turned)), np.linalg.eigvalsh(dense(plain)), atol=1e-12)
    pure = models.kitaev(lattice, axes="octahedral")._terms
    on_z_bond = {(a, b): value for value, ((a, i), (b, j)) in pure if (i, j) == (4, 1)}
    assert on_z_bond["Sz", "Sz"] == pytest.approx(1 / 3)
    assert abs(on_z_bond.get(("Sx", "Sx"), 0)) < 1e-15  # that bond lies along x


def test_the_multiplets_of_a_kanamori_atom():
    U, J = 4.0, 0.6
    model = models.kanamori(ts.Chain(1), 3, U=U, J=J)
    assert model.symmetry == "U1xSU2"
    assert_allclose(Exact(model, {"N": 2, "S": 1}).levels, [U - 3 * J] * 3)
    assert_allclose(Exact(model, {"N": 2, "S": 0}).levels, [U - J] * 5 + [U + 2 * J])


def test_orbitals_hop_as_their_matrix_says():
    t = np.array([[1.0, 0.3j], [0.2, 0.5]])
    model = models.kanamori(ts.Chain(3, periodic=True), 2, t)
    waves = np.exp(2j * np.pi * np.arange(3) / 3)
    bands = np.sort([np.linalg.eigvalsh(-t * w - (t * w).conj().T) for w in waves], axis=None)
    assert_allclose(Exact(model, {"N": 1, "Sz": 0.5}).levels, bands, atol=1e-12)
    assert model.lattice.positions.ravel().tolist() == [0, 0, 1, 1, 2, 2]


def test_kondo_and_bose_hubbard_dimers():

    assert Exact(models.kondo(ts.Chain(1), J=2.0), {"N": 1, "S": 0}).energy == pytest.approx(-1.5)
    polarised = Exact(models.kondo(ts.Chain(2), t=0.7, J=2.0, U=3.0), {"N": 1, "S": 1.5})
    assert_allclose(polarised.levels, [0.5 - 0.7, 0.5 + 0.7])
    t, U, V = 0.8, 3.0, 0.5
    pair = Exact(models.bose_hubbard(ts.Chain(2), t, U, V, n_max=2), {"N": 2})
    assert pair.energy == pytest.approx((U + V) / 2 - np.hypot((U - V) / 2, 2 * t))


def test_a_twist_shifts_the_bands():
    angles, lattice = np.array([0.7, -0.4]), lattices.triangular(3, 3, periodic=True)
    model = ts.Model(lattice, ts.sites.Fermion())
    for i, j in lattice.bonds:
        model.add(-1.0, ("Cdag", i), ("C", j), hc=True)
    a, b = (2 * np.pi * np.indices((3, 3)).reshape(2, -1) + angles[:, None]) / 3
    bands = np.sort(-2 * (np.cos(a) + np.cos(b) + np.cos(a - b)))
    assert_allclose(Exact(models.twisted(model, angles), {"N": 1}).levels, bands, atol=1e-12)


def test_a_twist_of_spins_is_a_turn_across_the_seam():
    ring, seam = spins(ts.Chain(5, periodic=True)), spins(ts.Chain(5))
    for model in (ring, seam):
        models.add_exchange(model, (1, 1, 0.6))
    models.add_exchange(seam, (np.cos(0.9), np.cos(0.9), 0.6), [(4, 0)], D=(0, 0, np.sin(0.9)))
    levels = [np.linalg.eigvalsh(dense(m)) for m in (models.twisted(ring, 0.9), seam)]
    assert_allclose(*levels, atol=1e-12)


def test_bonds_that_meet_round_a_narrow_lattice_add_up_with_a_warning():
    model = spins(ts.Chain(4, periodic=True))
    with pytest.warns(ts.PhysicsWarning, match="half way round"):
        models.add_exchange(model, 1.0, 2)
    assert Exact(model, {"S": 0}).energy == pytest.approx(-3)
    with pytest.raises(ValueError, match="half way round"):
        models.twisted(model, 1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: models.add_exchange(m, [1, 2]), "three numbers"),
        (lambda m: models.add_exchange(m, 1, 7), "no bonds 7"),
        (lambda m: models.add_exchange(m, 1, [(0, 1), (1, 2)]), "unknown operator"),
        (lambda m: models.add_anisotropy(m, 0.3), "constant"),
        (lambda m: models.add_anisotropy(m, np.triu(np.ones((3, 3)))), "symmetric"),
        (lambda m: models.add_field(m, 1.0), "three numbers"),
        (lambda m: models.add_field(m, (0, 0, 1), unit="eV"), "'meV', 'K'"),
        (lambda m: models.add_field(m, (0, 0, 1), np.ones((2, 3, 3))), "3 sites"),
        (lambda m: models.add_kanamori(m, 1.0), "Electron"),
        (lambda m: models.add_kanamori(models.hubbard(m.lattice), 1.0, 0.2), "several orbitals"),
        (lambda m: models.kitaev(m.lattice), "honeycomb"),
        (lambda m: models.twisted(m, 1.0), "0 periodic"),
        (lambda m: models.twisted(models.kitaev(lattices.honeycomb(2, 3)), 1), "conserved spin"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call, message):
    model = ts.Model(ts.Chain(3), [ts.sites.Spin(1), ts.sites.Spin(1), ts.sites.Boson(1)])
    with pytest.raises(ValueError, match=message):
        call(model)
    assert not model._terms
