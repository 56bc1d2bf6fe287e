import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.special import roots_legendre

from tanspec import analysis
from tanspec.analysis import Poles


@pytest.mark.parametrize("length", [2, 6, 8])
def test_haldane_shastry_matches_exact_diagonalisation(length):
    def on(site, matrix):
        left, right = sparse.identity(2**site), sparse.identity(2 ** (length - site - 1))
        return sparse.kron(sparse.kron(left, matrix), right).tocsr()

    sz = [on(i, np.diag([0.5, -0.5])) for i in range(length)]
    sp = [on(i, np.diag([1.0], 1)) for i in range(length)]
    hamiltonian = sum(
        (np.pi / length / np.sin(np.pi * (i - j) / length)) ** 2
        * (sz[i] @ sz[j] + (sp[i] @ sp[j].T + sp[j] @ sp[i].T) / 2)
        for i, j in itertools.combinations(range(length), 2)
    )
    energies, states = np.linalg.eigh(hamiltonian.toarray())
    assert analysis.haldane_shastry_energy(length) == pytest.approx(energies[0])
    times = np.linspace(0, 9, 7)
    for k in 2 * np.pi * np.arange(-1, length + 1) / length:
        source = sum(np.exp(1j * k * j) * sz[j] @ states[:, 0] for j in range(length))
        exact = Poles(energies - energies[0], np.abs(source @ states) ** 2 / length)
        closed_form = analysis.haldane_shastry_poles(length, k)
        assert closed_form.in_time(times) == pytest.approx(exact.in_time(times), abs=1e-11)


def test_a_long_haldane_shastry_ring_has_the_known_static_structure_factor():
    weight = analysis.haldane_shastry_poles(4000, np.pi / 2).weights.sum()
    assert weight == pytest.approx(np.log(2) / 4, rel=1e-3)


def test_impossible_rings_are_refused():
    with pytest.raises(ValueError, match="even"):
        analysis.haldane_shastry_energy(7)
    with pytest.raises(ValueError, match="multiple of 2 pi/8"):
        analysis.haldane_shastry_poles(8, 1.0)


def two_spinon_moment(k, power):
    nodes, weights = roots_legendre(300)
    angle = np.pi / 4 * (nodes + 1)
    lower, upper = np.pi / 2 * np.sin(k), np.pi * np.sin(k / 2)
    omega = lower + (upper - lower) * np.sin(angle) ** 2  # smooths both edges
    measure = np.pi / 4 * weights * (upper - lower) * np.sin(2 * angle)
    return measure @ (omega**power * analysis.two_spinon_structure_factor(k, omega))


def test_two_spinons_carry_their_published_share_of_the_weight():
    nodes, weights = roots_legendre(200)
    mean = weights @ [two_spinon_moment(k, 0) for k in np.pi / 2 * (nodes + 1)] / 2
    assert mean / 0.25 == pytest.approx(0.7289, abs=1e-4)  # Karbach et al. (1997)


@pytest.mark.parametrize("k", [0.5, 2.0, np.pi])
def test_two_spinons_carry_their_published_share_of_the_first_moment(k):
    sum_rule = 2 / 3 * (np.log(2) - 0.25) * (1 - np.cos(k))
    assert two_spinon_moment(k, 1) / sum_rule == pytest.approx(0.7130, abs=1e-4)


def test_the_two_spinon_continuum_has_sharp_edges():
    values = analysis.two_spinon_structure_factor(
        [[0], [np.pi / 2], [-np.pi / 2]], [-2, 1.5, 2, 2.3]
    )
    assert (values > 0).tolist() == [[0, 0, 0, 0], [0, 0, 1, 0], [0, 0, 1, 0]]
    assert analysis.two_spinon_structure_factor(np.pi, 0) == 0
