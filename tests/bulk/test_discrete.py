"""Impurities in discrete baths, against exact diagonalisation."""

import json
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import tanspec as ts
from support.diagonalisation import NO_STRAY_WARNINGS, matrix_of

pytestmark = NO_STRAY_WARNINGS
OMEGA, ETA = np.linspace(-4, 4, 33), 0.1
CASES = json.loads((Path(__file__).parents[1] / "reference/impurity.json").read_text())


def hamiltonian(baths, U, eps, J, field):
    """Kanamori's interaction as textbooks write it, which is not how tanspec does."""
    count, spins = len(baths), ("up", "dn")
    terms = [(U, (("N_up", m), ("N_dn", m))) for m in range(count)]
    terms += [(eps[m], (("N", m),)) for m in range(count)]
    terms += [(-field, (("Sz", m),)) for m in range(count)]
    for m, n in permutations(range(count), 2):
        terms += [(U - 2 * J, (("N_up", m), ("N_dn", n)))]
        terms += [((U - 3 * J) / 2, ((f"N_{s}", m), (f"N_{s}", n))) for s in spins]
        terms += [(-J, (("Cdag_up", m), ("C_dn", m), ("Cdag_dn", n), ("C_up", n)))]
        terms += [(J, (("Cdag_up", m), ("Cdag_dn", m), ("C_dn", n), ("C_up", n)))]
    levels = [(m, *pair) for m, b in enumerate(baths) for pair in zip(*b, strict=True)]
    for site, (m, energy, coupling) in enumerate(levels, count):
        terms += [(energy, (("N", site),))]
        for i, j in ((m, site), (site, m)):
            terms += [(coupling, ((f"Cdag_{s}", i), (f"C_{s}", j))) for s in spins]
    sites = [ts.sites.Electron()] * (count + len(levels))
    return sites, matrix_of(sites, terms)


class Mixture:
    """The equal mixture of all lowest states, of any sector."""

    def __init__(self, sites, matrix):
        self.sites, blocks = sites, connected_components(abs(matrix) > 0)[1]
        self.levels, self.vectors = np.empty(len(blocks)), np.zeros(matrix.shape)
        for block in np.unique(blocks):
            rows = np.flatnonzero(blocks == block)
            self.levels[rows], self.vectors[np.ix_(rows, rows)] = np.linalg.eigh(
                matrix[rows][:, rows].toarray()
            )
        self.energy = self.levels.min()
        self.lowest = self.vectors[:, self.levels < self.energy + 1e-9]

    def resolvent(self, terms, z, elastic=True):
        weights = ((self.vectors.T @ (matrix_of(self.sites, terms) @ self.lowest)) ** 2).mean(
            axis=1
        )
        weights = weights * (elastic | (self.levels > self.energy + 1e-9))
        return (weights / (z[:, None] - self.levels + self.energy)).sum(axis=1)

    def green(self, orbital, spin, z):
        added, removed = ([(1, ((f"{name}_{spin}", orbital),))] for name in ("Cdag", "C"))
        return self.resolvent(added, z) - self.resolvent(removed, -z)

    def susceptibility(self, name, count, z):
        terms = [(1, ((name, m),)) for m in range(count)]
        return -self.resolvent(terms, z, False) - self.resolvent(terms, -z, False)


def check(baths, U, eps, J=0.0, field=None):
    exact, z = Mixture(*hamiltonian(baths, U, eps, J, field or 0)), OMEGA + 1j * ETA
    given = [ts.impurity.Bath(*bath) for bath in baths]
    result = ts.impurity.solve(OMEGA, given, U, eps, J=J, field=field, broadening=ETA)
    assert result.energy == pytest.approx(exact.energy, abs=1e-9)
    spins = ("up", "dn") if field else ("up",)
    green = np.array([[exact.green(m, s, z) for m in range(len(baths))] for s in spins])
    green = green.swapaxes(1, 2).reshape(result.green.shape)
    np.testing.assert_allclose(result.green, green, atol=1e-6)
    levels = np.array(eps) - (np.reshape([field, -field], (2, 1, 1)) / 2 if field else 0)
    sigma = z[:, None] - levels - result.hybridization - 1 / green
    np.testing.assert_allclose(result.self_energy, sigma, atol=1e-5)
    for name, found in (("Sz", result.spin_susceptibility), ("N", result.charge_susceptibility)):
        np.testing.assert_allclose(found, exact.susceptibility(name, len(baths), z), atol=1e-5)
    return result


@pytest.mark.parametrize("seed", range(4))
def test_one_orbital(seed):
    rng = np.random.default_rng(seed)
    bath = rng.uniform(-2, 2, 3), rng.uniform(0.1, 0.8, 3)
    check([bath], rng.uniform(-2, 4), [rng.uniform(-2, 1)], field=0.3 if seed == 3 else None)


def test_a_free_moment_is_averaged():
    result = check([([-1, 1], [0.3, 0.3])], 3.0, [-1.5])
    assert (result.kondo_temperature, result.static_spin_susceptibility) == (0, np.inf)
    assert result.quasiparticle_weight == 0


def test_a_free_charge_is_averaged():
    assert check([([-1, 1], [0.3, 0.3])], -3.0, [1.5]).static_charge_susceptibility == np.inf


def test_energies_in_joules():
    plain, tiny = (
        ts.impurity.solve(unit * OMEGA, ts.impurity.Bath([0], [unit / 3]), 2 * unit, -unit)
        for unit in (1, 1e-21)
    )
    assert 1e21 * tiny.kondo_temperature == pytest.approx(plain.kondo_temperature)
    np.testing.assert_allclose(1e-21 * tiny.spin_susceptibility, plain.spin_susceptibility)


def test_an_atom():
    assert check([([], [])], 2.0, [-0.5]).occupation == pytest.approx([1])


def test_two_orbitals():
    check([([-0.4], [0.5]), ([0.7], [0.3])], 2.0, [-1.9, -2.2], J=0.3)


@pytest.mark.slow
def test_three_orbitals_with_a_degenerate_pair():
    check([([0.3], [0.4]), ([], []), ([], [])], 2.0, [-1.0, -1.6, -1.6], J=0.3)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(c, id=c["name"], marks=[pytest.mark.long] * (i != 2))
        for i, c in enumerate(CASES)
    ],
)
def test_the_reference_energies(case):
    bath = ts.impurity.Bath(case["energies"], case["couplings"])
    result = ts.impurity.solve(OMEGA, bath, case["U"], case["eps"], broadening=0.3)
    assert result.energy == pytest.approx(case["energy"], abs=1e-9)


def test_the_default_effort_grows_once_and_then_gives_up(monkeypatch):
    case = CASES[0]
    monkeypatch.setattr("tanspec.impurity._problem._DISCRETE_BOND_DIM", 4)
    given = OMEGA, ts.impurity.Bath(case["energies"], case["couplings"]), 6.0, -3.0
    with pytest.warns(ts.PhysicsWarning, match="estimated error"):
        first = ts.impurity.solve(*given, electrons=10, bond_dim=4)
    with pytest.raises(ts.NotConverged, match=r"estimated error.*bond_dim above 6") as failure:
        ts.impurity.solve(*given, electrons=10)
    assert failure.value.result.energy < first.energy - 1e-4


def test_a_fixed_number_and_a_poor_state():
    case = CASES[0]
    bath = ts.impurity.Bath(case["energies"], case["couplings"])
    with pytest.warns(ts.PhysicsWarning, match="estimated error"):
        result = ts.impurity.solve(OMEGA, bath, 6.0, -3.0, electrons=10, bond_dim=4)
    assert result.errors.energy > 1e-4
    empty = ts.impurity.solve(OMEGA, ts.impurity.Bath([-1], [0.5]), 2.0, -1.0, electrons=0)
    assert (empty.energy, empty.occupation) == pytest.approx((0, 0), abs=1e-12)
