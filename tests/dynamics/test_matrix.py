"""Block Lanczos, against exact diagonalisation."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, TIMES, Exact, operator_of, plane_wave

pytestmark = NO_STRAY_WARNINGS
Z = np.array([0.3j, 1.1 + 0.5j, -4 + 0.2j])


@pytest.fixture(scope="module")
def spins():
    return ts.ground_state(ts.models.heisenberg(ts.Chain(6)), 8)


def exact_matrix(exact, operators, function):
    """<O_i† function(H - E) O_j> as [point, i, j], the elastic part included."""
    values, vectors = np.linalg.eigh(exact.hamiltonian.toarray())
    amplitudes = np.array([vectors.conj().T @ exact.applied(terms) for terms in operators])
    factors = function(values - exact.energy)
    return np.einsum("ipm,zp,jpm->zij", amplitudes.conj(), factors, amplitudes)


def assert_correlators(result, exact, operators):
    expected = exact_matrix(exact, operators, lambda w: np.exp(-1j * np.outer(TIMES, w)))
    assert_allclose(result.in_time(TIMES) + result.elastic_weights, expected, rtol=0, atol=1e-7)


def on_sites(name, sites):
    return [[(1.0, ((name, site),))] for site in sites]


@pytest.mark.parametrize(
    ("symmetry", "length", "name"),
    [("SU2", 6, "Sz"), ("SU2", 5, "Sx"), ("U1", 5, "Sz"), ("U1", 6, "Sy"), ("none", 6, "Sp")],
)
def test_correlators_between_sites(symmetry, length, name):
    model = ts.models.heisenberg(ts.Chain(length), symmetry=symmetry)
    state = ts.ground_state(model, 16, checks=False)
    result, exact = ts.spectral_matrix(state, name), Exact(model, state.sector)
    assert_correlators(result, exact, on_sites(name, range(length)))
    exact.assert_spectrum(result.at(0.7), plane_wave(model.sites, name, 0.7))


def test_dependent_operators_of_several_sectors(spins):
    bond = [(1.0, (("Sz", 0), ("Sz", 1)))]
    mixed = [(0.5j, (("Sz", 2),)), (1.0, (("Sp", 1),))]
    operators = [bond, mixed, bond + mixed, [], *on_sites("Sp", [3])]
    result = ts.spectral_matrix(spins, [operator_of(terms) for terms in operators], errors=True)
    assert_correlators(result, Exact(spins.model, spins.sector), operators)
    assert result.sites is None
    assert_allclose(result.at(coefficients=[1, 1, 0, 0, 0]).errors, 0, atol=1e-6)
    assert len(result.at(coefficients=[1, 1, -1, 0, 0])) == 0
    with pytest.raises(ValueError, match="no momenta"):
        result.at(1.0)


def test_the_conserved_sum_is_deflated(spins):
    result = ts.spectral_matrix(spins, "Sz", 0)
    assert result.amplitudes.shape == (5, 6)
    assert len(result.at(0.0)) == 0


def test_no_weight_at_all():
    state = ts.ground_state(ts.models.xxz(ts.Chain(3)), 4, {"Sz": 1.5})
    result = ts.spectral_matrix(state, "Sz")
    assert_allclose(result.elastic_weights, 0.25)
    assert not result.broaden([0.0, 1.0]).any()
    assert len(result.at(1.0)) == 0
    assert not ts.spectral_map(state, "Sp", np.linspace(0, 3, 9)).broaden([0.0, 1.0]).any()


def test_adapted_bases_serve_all_operators():
    model = ts.models.aklt(ts.Chain(5))
    state, operators = ts.ground_state(model, 2, {"S": 0}), on_sites("Sz", [1, 2])
    exact = Exact(model, state.sector)
    expected = exact_matrix(exact, operators, lambda w: np.exp(-1j * np.outer(TIMES, w)))
    plain, adapted, refined = (
        ts.spectral_matrix(state, "Sz", sites=[1, 2], **options)
        for options in ({"steps": 100}, {"expand": 12}, {})
    )
    with pytest.warns(ts.PhysicsWarning, match="estimated error"):
        assert np.abs(plain.in_time(TIMES) - expected).max() > 1e-3
    assert_allclose(adapted.in_time(TIMES), expected, rtol=0, atol=1e-3)
    assert_allclose(refined.in_time(TIMES), expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("symmetry", "n", "twist"), [("U1xSU2", 4, 0), ("U1xU1", 4, 0.5j), ("U1xSU2", 3, 0.5j)]
)
def test_the_greens_matrix_and_its_self_energy(symmetry, n, twist):
    model = ts.models.hubbard(ts.Chain(4), U=4.0, tn=0.3, symmetry=symmetry)
    hopping = -np.eye(4, k=1) + twist * np.eye(4, k=3) + twist * np.diag([1, 0], 2)
    for spin in ("up", "dn"):
        for j in (2, 3):
            model.add(twist, (f"Cdag_{spin}", 0), (f"C_{spin}", j), hc=True)
    state = ts.ground_state(model, 16, {"N": n})
    result = pickle.loads(pickle.dumps(ts.greens_matrix(state, mu=1.5)))

    exact, z = Exact(model, state.sector), Z[:, None] + 1.5
    green = exact_matrix(exact, on_sites("Cdag_up", range(4)), lambda w: 1 / (z - w))
    green += exact_matrix(exact, on_sites("C_up", range(4)), lambda w: 1 / (z + w)).swapaxes(1, 2)
    assert_allclose(result(Z), green, rtol=0, atol=1e-7)
    dyson = z[..., None] * np.eye(4) - hopping - hopping.conj().T - np.linalg.inv(green)
    assert_allclose(result.self_energy(Z, None), dyson, rtol=0, atol=1e-6)

    mode, single = result.at(0.9), ts.greens_function(state, 0.9, mu=1.5)
    assert (mode.k, mode.removal.k, mode.eps) == (0.9, 0.9, pytest.approx(single.eps))
    assert_allclose(mode.self_energy(Z, None), single.self_energy(Z, None), rtol=0, atol=1e-6)
    omega = np.linspace(-12, 12, 241)
    local = ts.greens_function(state, coefficients=[0, 1, 0, 0], mu=1.5)
    assert_allclose(
        result.local_density_of_states(omega, 0.5, 0)[1],
        local.spectral_function(omega, 0.5, 0),
        atol=1e-7,
    )


def test_free_fermions_on_an_open_cylinder():
    state = ts.ground_state(ts.models.hubbard(ts.Cylinder(3, 2)), 64)
    result, omega = ts.greens_matrix(state, 4), np.linspace(-5, 5, 101)
    for sigma in (None, 0.3):
        assert_allclose(result.self_energy(omega, sigma), 0, atol=1e-7)
    assert result.at((0.5, 0.0)).Delta > 0.1

    # Between some of the sites, the self-energy is their hybridisation with the others.
    inside, outside, h = [4, 0], [1, 2, 3, 5], result.hopping
    part = ts.greens_matrix(state, 8, sites=inside)
    bath = np.linalg.inv((Z + part.mu)[:, None, None] * np.eye(4) - h[outside][:, outside])
    coupling = h[inside][:, outside]
    assert part.sites == inside
    assert_allclose(part.self_energy(Z, None), coupling @ bath @ coupling.T, atol=1e-7)


def test_too_many_poles_are_refused_before_the_run(spins):
    with pytest.raises(ValueError, match="diagonalisation for 60006 poles"):
        ts.spectral_matrix(spins, "Sz", 10_000, expand=1, resources=ts.Resources(memory="1 GB"))


def test_the_hubbard_atom():
    result = ts.greens_matrix(ts.ground_state(ts.models.hubbard(ts.Chain(1), U=4.0)))
    assert_allclose(result.self_energy(Z)[:, 0, 0], 2 + 4 / Z)


@pytest.mark.parametrize(
    ("operators", "sites", "cause"),
    [
        ([], None, "one or more Operators"),
        (["Sz"], None, "one or more Operators"),
        ([ts.Operator()], [0], "own sites"),
        ("Sz", [1, 1], "each once"),
        ("Sz", 2, "must list"),
        ("Sz", [6], "from 0 to 5"),
        ("N", None, "unknown operator"),
    ],
)
def test_bad_arguments(spins, operators, sites, cause):
    with pytest.raises(ValueError, match=cause):
        ts.spectral_matrix(spins, operators, sites=sites)


@pytest.mark.parametrize("stored", [True, False])
def test_a_wide_block_of_nearly_dependent_rows_stays_orthogonal(stored):
    """Rounding errors can grow tenfold with each row, which spoils even the second moment."""
    model = ts.Model(ts.Chain(30), ts.sites.Fermion())
    for i in range(29):
        model.add(-1.0, ("Cdag", i), ("C", i + 1), hc=True)
    state, resources = ts.ground_state(model, 20), ts.Resources(store_basis=stored)
    matrix = ts.spectral_matrix(state, "N", 3, resources=resources)
    for k in (0.3, 1.5):
        expected = ts.spectrum(state, "N", k, 3).moments(7)
        np.testing.assert_allclose(matrix.at(k).moments(7), expected, rtol=1e-9)


def test_a_matrix_knows_the_momenta_of_an_oblique_cylinder(tmp_path):
    state = ts.ground_state(ts.models.heisenberg(ts.lattices.honeycomb(2, 2)), 16, checks=False)
    ts.save(tmp_path / "matrix.h5", ts.spectral_matrix(state, "Sz", 1))
    (matrix,), (period,) = ts.load(tmp_path / "matrix.h5").matrices, state.model.lattice.periods
    allowed = 2 * np.pi * period / (period @ period)
    assert len(matrix.at(allowed))
    with pytest.warns(ts.PhysicsWarning, match="not allowed"):
        matrix.at(0.4 * allowed)
