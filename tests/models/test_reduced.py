"""Reduced MPOs, unfolded, against Kronecker products."""

import pickle
from itertools import combinations

import numpy as np
import pytest

from support.dense import FERMIONIC, dense_hamiltonian, dense_operator, local_matrices, mpo_matrix
from tanspec import models
from tanspec._model.model import Model
from tanspec._model.operator import Operator, names_on, site_sum
from tanspec._model.reduced import reduce_model, reduce_operator
from tanspec.lattices._lattice import Chain, Cylinder
from tanspec.sites import Boson, Electron, Fermion, Spin

SITES = {
    "spins": [Spin(0.5), Spin(1), Spin(0.5), Spin(1.5), Spin(0.5)],
    "electrons": [Electron()] * 4,
    "fermions": [Fermion()] * 6,
    "bosons": [Boson(2), Boson(4), Boson(1), Boson(3)],
    "mixed": [Electron(), Spin(0.5), Boson(2), Fermion(), Electron()],
}
SYMMETRIES = [
    (kind, symmetry)
    for kind, names in {
        "spins": ["auto", "SU2", "U1", "none"],
        "electrons": ["auto", "U1xSU2", "SU2", "U1xU1", "U1", "none"],
        "fermions": ["U1", "none"],
        "bosons": ["U1", "none"],
        "mixed": ["auto", "U1xSU2", "SU2", "U1xU1", "U1", "none"],
    }.items()
    for symmetry in names
]


def random_factors(rng, sites, count):
    indices = rng.integers(len(sites), size=count).tolist()
    return [(str(rng.choice(sorted(local_matrices(sites[i]).keys() - {"P"}))), i) for i in indices]


def scalars(sites):
    """Operators that conserve everything, each as a list of terms."""
    found = [[(1, [("N", i)])] for i, site in enumerate(sites) if not isinstance(site, Spin)]
    for i, j in combinations(range(len(sites)), 2):
        shared = local_matrices(sites[i]).keys() & local_matrices(sites[j]).keys()
        if "Sz" in shared:
            found.append([(1, [(name, i), (name, j)]) for name in ("Sx", "Sy", "Sz")])
        ladders = [("Cdag_up", "C_up"), ("Cdag_dn", "C_dn"), ("Cdag", "C"), ("Bdag", "B")]
        if hops := [(1, [(up, j), (down, i)]) for up, down in ladders if up in shared]:
            found.append(hops)
    return found


def random_symmetric_model(rng, sites, symmetry, is_complex):
    model, blocks = Model(Chain(len(sites)), sites, symmetry), scalars(sites)
    for count in (1, 1, 1, 2, 2, 2, 3):
        terms = [(rng.normal() + 1j * is_complex * rng.normal(), [])]
        for block in rng.integers(len(blocks), size=count):
            terms = [(a * b, x + y) for a, x in terms for b, y in blocks[block]]
        for coefficient, factors in terms:
            model.add(coefficient, *factors, hc=True)
    return model


def check_structure(reduced, mpo):
    length = len(reduced.sites)
    assert len(mpo.channels[0]) == 1
    assert mpo.channels[length].tolist() == [[0, 0, 0, 0]]
    assert mpo.done[0] == mpo.start[length] == -1
    assert (mpo.done[1:] >= 0).all()
    for site, (rows, values) in enumerate(zip(mpo.indices, mpo.values, strict=True)):
        left, right, local = mpo.channels[site], mpo.channels[site + 1], reduced.multiplets[site]
        w, ket, bra, w_next, _ = rows.T
        imbalance = (left[w] + local[ket] - local[bra] - right[w_next])[:, :3]
        imbalance[:, 0] %= reduced.fermion_modulus or 10**6
        assert not imbalance.any()
        assert values.dtype == (np.complex128 if reduced.is_complex else np.float64)
        for flag, chosen in (
            (mpo.start, w_next == mpo.start[site + 1]),
            (mpo.done, w == mpo.done[site]),
        ):
            if flag[site] >= 0 and flag[site + 1] >= 0:
                identity = [[flag[site], s, s, flag[site + 1], q[3]] for s, q in enumerate(local)]
                assert sorted(rows[chosen].tolist()) == identity
                assert (values[chosen] == 1).all()


def check_model(model):
    reduced, exact = reduce_model(model), dense_hamiltonian(model).toarray()
    check_structure(reduced, reduced.mpo)
    assert (reduced.mpo.start[:-1] >= 0).all()
    traceless = exact - reduced.constant * np.eye(len(exact))
    size = abs(exact).max()
    np.testing.assert_allclose(
        mpo_matrix(reduced, reduced.mpo), traceless, atol=1e-12 * size, rtol=0
    )
    assert reduced.is_complex == (abs(exact.imag).max() > 1e-12 * size)
    assert abs(np.linalg.eigvalsh(traceless)).max() <= reduced.norm_bound + 1e-12 * size
    return reduced, exact


def check_minimal(reduced, exact):
    """The channels beside start and done match the rank of what couples the two halves."""
    dimensions = [site.dimension for site in reduced.sites]
    for bond in range(1, len(dimensions)):
        a, b = np.prod(dimensions[:bond]), np.prod(dimensions[bond:])
        matrix = exact.reshape(a, b, a, b).transpose(0, 2, 1, 3).reshape(a * a, b * b)
        left, right = np.eye(a).ravel(), np.eye(b).ravel()
        matrix = matrix - np.outer(left, left @ matrix) / a
        matrix = matrix - np.outer(matrix @ right, right) / b
        rank = np.linalg.matrix_rank(matrix, tol=1e-10 * np.linalg.norm(exact))
        assert (reduced.mpo.channels[bond][:, 3] + 1).sum() == rank + 2


def check_operator(reduced, operator):
    exact = dense_operator(reduced.sites, operator._terms).toarray()
    parts = reduce_operator(reduced, operator)
    total = np.zeros(exact.shape, dtype=complex)
    for part in parts:
        check_structure(reduced, part.mpo)
        assert tuple(part.mpo.channels[0][0]) == part.sector
        total += part.factor * mpo_matrix(reduced, part.mpo, part.twice_m)
    np.testing.assert_allclose(total, exact, atol=1e-12 * abs(exact).max(), rtol=0)
    return parts


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("kind", "symmetry"), SYMMETRIES)
def test_random_symmetric_hamiltonians(kind, symmetry, is_complex):
    rng = np.random.default_rng([len(kind), len(symmetry), is_complex])
    check_minimal(*check_model(random_symmetric_model(rng, SITES[kind], symmetry, is_complex)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", SITES)
def test_random_hamiltonians_without_symmetry(kind, seed):
    rng, sites = np.random.default_rng(seed), SITES[kind]
    model = Model(Chain(len(sites)), sites)
    while len(model._terms) < 30:
        factors = random_factors(rng, sites, rng.integers(7))
        if sum(name in FERMIONIC for name, _ in factors) % 2 == 0:
            model.add(complex(*rng.normal(size=2)), *factors, hc=True)
    check_minimal(*check_model(model))


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("kind", "symmetry"), SYMMETRIES)
def test_random_operators_are_the_sum_of_their_parts(kind, symmetry, is_complex):
    rng, sites = np.random.default_rng([7, len(symmetry), is_complex]), SITES[kind]
    reduced = reduce_model(random_symmetric_model(rng, sites, symmetry, is_complex))
    operator = Operator()
    for count in (0, 1, 1, 2, 2, 3, 4, 5):
        operator.add(complex(*rng.normal(size=2)), *random_factors(rng, sites, count))
    check_operator(reduced, operator)


@pytest.mark.parametrize(
    "model",
    [
        models.heisenberg(Cylinder(2, 3), J=-0.7),
        models.heisenberg(Chain(2), spin=7.5),
        models.heisenberg(Chain(1)),
        models.xxz(Chain(4, periodic=True), J=0.3, Jz=1.1, h=0.4, spin=1),
        models.haldane_shastry(Chain(8, periodic=True)),
        models.aklt(Chain(4, periodic=True)),
        models.hubbard(Cylinder(2, 2), U=4, tn=0.6, tp=-0.3),
    ],
    ids=repr,
)
def test_ready_models(model):
    check_minimal(*check_model(model))


@pytest.mark.parametrize("symmetry", ["SU2", "U1", "none"])
def test_products_over_all_sites(symmetry):
    reduced = reduce_model(models.heisenberg(Chain(8), symmetry=symmetry))
    operator = Operator()
    operator.add(1.0, *[("Sz", i) for i in range(8)])
    operator.add(0.01, *[(name, i) for i in range(8) for name in ("Sp", "Sm")])
    operator.add(1.0, ("Sx", 0), *[("Sz", i) for i in range(1, 7)], ("Sy", 7))
    check_operator(reduced, operator)


def test_a_long_product_of_densities():
    model = Model(Chain(9), Fermion())
    model.add(2.0, *[("N", i) for i in range(9)])
    model.add(1.0, ("Cdag", 0), *[("N", i) for i in range(1, 8)], ("C", 8), hc=True)
    check_minimal(*check_model(model))


def test_parts_of_plane_waves():
    reduced = reduce_model(models.hubbard(Chain(4), U=1))

    def labels(name, k):
        operator = site_sum(names_on(reduced.sites, name), np.exp(1j * k * np.arange(4)))
        return [(p.sector, p.twice_m, p.factor) for p in check_operator(reduced, operator)]

    assert labels("Sz", np.pi) == [((0, 0, 0, 2), 0, 1)]
    assert labels("Cdag_dn", 1.0) == [((1, 0, 0, 1), -1, 1), ((1, 0, 0, 1), -1, 1j)]
    assert labels("Sy", 0.0) == [((0, 0, 0, 2), -2, 1j), ((0, 0, 0, 2), 2, 1j)]
    assert labels("N_up", 0.0) == [((0, 0, 0, 0), 0, 1), ((0, 0, 0, 2), 0, 1)]


def test_a_staggered_sum_is_real_on_a_long_chain():
    reduced = reduce_model(Model(Chain(3000), Spin(0.5)))
    operator = site_sum(names_on(reduced.sites, "Sz"), np.exp(1j * np.pi * np.arange(3000)))
    assert [part.factor for part in reduce_operator(reduced, operator)] == [1]


def test_vanishing_operators_have_no_parts():
    reduced, operator = reduce_model(models.heisenberg(Chain(3))), Operator()
    assert reduce_operator(reduced, operator) == []
    operator.add(1.0, ("Sp", 1), ("Sp", 1))
    for coefficient in (0.1, 0.2, -0.3):
        operator.add(coefficient, ("Sz", 0), ("Sx", 2))
    assert reduce_operator(reduced, operator) == []


@pytest.mark.parametrize(("factor", "message"), [(("Sz", 3), "out of range"), (("N", 0), "'N'")])
def test_an_operator_must_fit_the_sites(factor, message):
    operator = Operator()
    operator.add(1.0, factor)
    with pytest.raises(ValueError, match=message):
        reduce_operator(reduce_model(models.heisenberg(Chain(3))), operator)


def test_a_reduced_model_survives_pickling():
    model = models.hubbard(Chain(3), U=2)
    reduced = pickle.loads(pickle.dumps(reduce_model(model)))
    matrix = mpo_matrix(reduced, reduced.mpo) + reduced.constant * np.eye(64)
    np.testing.assert_allclose(matrix, dense_hamiltonian(model).toarray(), atol=1e-13)
    check_operator(reduced, site_sum(names_on(reduced.sites, "C_up"), [1, 2, 3]))
