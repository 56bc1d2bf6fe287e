from functools import cache, partial, reduce

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit, wofz

from tanspec.analysis import GreensFunction, Poles, WeakCoupling

OMEGA = np.linspace(-16, 16, 81)
Z = np.array([2j, 1.5 + 1j, -3 + 2j])


@cache
def diagonalised_ring(length, U, tn):
    """Annihilators of spin up, and a function giving the eigensystem at fixed particle numbers."""
    sign, lower, unit = np.diag([1.0, -1.0]), np.diag([1.0], 1), np.eye(2)
    kron = partial(sparse.kron, format="csr")
    modes = [
        reduce(kron, [sign] * i + [lower] + [unit] * (2 * length - i - 1))
        for i in range(2 * length)
    ]
    c = modes[:length], modes[length:]
    n = [[mode.T @ mode for mode in spin] for spin in c]
    hamiltonian = U * sum(up @ down for up, down in zip(*n, strict=True))
    for spin in (0, 1):
        for i in range(length):
            hop = c[spin][i].T @ c[spin][i - 1] + c[spin][i - 1].T @ c[spin][i]
            hamiltonian = hamiltonian - hop - tn * hop @ (n[1 - spin][i] + n[1 - spin][i - 1])
    counts = np.transpose([sum(spin).diagonal() for spin in n])

    @cache
    def sector(up, down):
        basis = np.flatnonzero((counts == (up, down)).all(axis=1))
        return basis, *np.linalg.eigh(hamiltonian[basis][:, basis].toarray())

    return c[0], sector


def transitions(length, U, tn, k, up, down):
    """Energies without and with one more up electron, and the weights [with, without]."""
    modes, sector = diagonalised_ring(length, U, tn)
    create = sum(np.exp(1j * k * j) * mode.T for j, mode in enumerate(modes)).tocsr()
    (columns, before, old), (rows, after, new) = sector(up, down), sector(up + 1, down)
    return before, after, np.abs(new.T @ (create[rows][:, columns] @ old)) ** 2 / length


def ground_state_green(theory, k):
    ring = theory.shape[0], theory.U, theory.tn, k
    each = round(theory.density * theory.shape[0] / 2)
    ground, above, added = transitions(*ring, each, each)
    below, _, removed = transitions(*ring, each - 1, each)
    parts = Poles(above - ground[0], added[:, 0]), Poles(below - ground[0], removed[0])
    return GreensFunction(*parts, mu=theory.mu, eps=-2 * np.cos(k))


@pytest.mark.parametrize("density", [1, 1 / 3])
@pytest.mark.parametrize("k", np.pi * np.arange(4) / 3)
def test_the_full_vertex_approaches_exact_diagonalisation(density, k):
    errors = []
    for U in (0.02, 0.01):
        theory = WeakCoupling(6, U=U, tn=U / 4, density=density)
        green = ground_state_green(theory, k)
        static = green.E + green.mu - green.eps
        assert static == pytest.approx(theory.hartree_fock(k), abs=0.1 * U**2)
        dynamic = green.self_energy(Z, sigma=None) - static
        errors.append(np.abs(theory.second_order(k, Z, None).total / dynamic - 1).max())
    assert errors[1] < min(0.01, 0.6 * errors[0])


def test_only_the_full_vertex_gives_the_exact_weight():
    theory, z = WeakCoupling(6, U=0.002, tn=0.0005), 1e9j
    momenta = np.pi * np.arange(4) / 3
    exact = [ground_state_green(theory, k).Delta for k in momenta]
    full, paper = (theory.second_order(momenta, z, None, vertex=v) for v in ("full", "paper"))
    assert (z * full.total).real == pytest.approx(exact, rel=1e-3)
    assert (z * paper.total).real != pytest.approx(exact, rel=0.03)


def test_finite_temperature_matches_the_grand_canonical_ensemble():
    theory, k = WeakCoupling(4, U=0.004, tn=0.001, density=0.8, temperature=0.7), np.pi / 2
    frequencies, weights = [], []
    for up, down in np.ndindex(4, 5):
        before, after, strength = transitions(4, theory.U, theory.tn, k, up, down)
        before = before - theory.mu * (up + down)
        after = after[:, None] - theory.mu * (up + down + 1)
        frequencies.extend((after - before).flat)
        weights.extend((strength * (np.exp(-before / 0.7) + np.exp(-after / 0.7))).flat)
    poles = Poles(frequencies, weights / np.sum(weights))
    dynamic = Z - poles.moments(1)[1] - 1 / poles.greens_function(Z)
    assert theory.second_order(k, Z, None).total == pytest.approx(dynamic, rel=5e-3)


@pytest.mark.parametrize("vertex", ["full", "paper"])
@pytest.mark.parametrize(("density", "temperature"), [(1, 0), (0.7, 0), (1.2, 0.4)])
def test_the_broadened_square_lattice_matches_a_literal_sum(vertex, density, temperature):
    theory = WeakCoupling((6, 5), U=3, tn=0.4, density=density, temperature=temperature)
    k, sigma, z = np.array([np.pi / 3, 0.8 * np.pi]), 0.6, np.append(OMEGA, Z)
    grid = 2 * np.pi * np.array(list(np.ndindex(6, 5))) / (6, 5)
    q, p = grid[:, None], grid[None]
    g = [np.cos(momentum).sum(axis=-1) for momentum in (k, k + q, p - q, p)]
    shift = theory.hartree_fock((np.pi, 0)) - theory.mu
    e = [shift - 2 * theory.t_eff * gamma for gamma in g[1:]]
    if temperature:
        f = [expit(-level / temperature) for level in e]
    else:
        shell = (15 * density - np.sum(e[2] < -1e-9)) / max(np.sum(np.abs(e[2]) < 1e-9), 1)
        f = [np.where(np.abs(level) < 1e-9, shell, level < 0) for level in e]
    assert f[2].mean() == pytest.approx(density / 2)
    coupling = 3 - 0.8 * sum(g if vertex == "full" else g[:2])
    weights = coupling**2 * ((1 - f[0]) * (1 - f[1]) * f[2] + f[0] * f[1] * (1 - f[2])) / 900
    shapes = wofz((z[:, None, None] - e[0] - e[1] + e[2]) / (np.sqrt(2) * sigma))
    expected = -1j * np.sqrt(np.pi / 2) / sigma * np.sum(weights * shapes, axis=(1, 2))
    result = theory.second_order(k, z, sigma, vertex=vertex).total
    np.testing.assert_allclose(result, expected, atol=1e-8)


@pytest.mark.parametrize("vertex", ["full", "paper"])
@pytest.mark.parametrize("temperature", [0, 0.3])
def test_only_the_mixed_part_breaks_particle_hole_symmetry(vertex, temperature):
    theory = WeakCoupling((8, 8), U=4, tn=0.6, temperature=temperature)
    momenta = np.array([(0, 0), (np.pi / 4, np.pi / 2), (0.3, 1.1)])
    here = theory.second_order(momenta, OMEGA, 0.4, vertex=vertex)
    mirrored = theory.second_order(momenta + np.pi, -OMEGA, 0.4, vertex=vertex)
    for name, sign in (("U2", 1), ("U_tn", -1), ("tn2", 1)):
        part = getattr(here, name)
        assert np.abs(part.imag).max() > 0.1
        np.testing.assert_allclose(part, -sign * getattr(mirrored, name).conj(), atol=1e-10)
    assert here.total.shape == (3, len(OMEGA))
    assert here.total.imag.max() < 1e-12
    assert theory.t_eff == 1.6


def test_a_low_temperature_joins_zero_temperature():
    for shape, k in ((6, 0.0), ((4, 4), (0, 0))):
        cold, cool = (WeakCoupling(shape, U=2, tn=0.3, temperature=T) for T in (0, 1e-5))
        assert cool.mu == pytest.approx(cold.mu, abs=1e-8)
        assert cool.second_order(k, Z).total == pytest.approx(cold.second_order(k, Z).total)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: WeakCoupling(2), "at least 3"),
        (lambda: WeakCoupling((4, 4, 4)), "one length or two"),
        (lambda: WeakCoupling(4, temperature=-1), "temperature"),
        (lambda: WeakCoupling(4, density=2), "density"),
        (lambda: WeakCoupling(4, U=np.nan), "U must be finite"),
        (lambda: WeakCoupling((4, 4)).hartree_fock(0.0), "kx, ky"),
        (lambda: WeakCoupling(4).second_order(0, 0, -1), "sigma"),
        (lambda: WeakCoupling(4).second_order(0, 0, vertex="bare"), "'full', 'paper'"),
        (lambda: WeakCoupling((64, 64)).second_order((0, 0), 1j, None), "larger sigma"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
