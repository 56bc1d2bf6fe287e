"""Exact states and time correlators, from the local matrices of `dense`."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

import tanspec as ts
from support.dense import FERMIONIC, local_matrices

TIMES = np.array([0.0, 0.3, 1.0, 2.0])
NO_STRAY_WARNINGS = pytest.mark.filterwarnings("error::tanspec.PhysicsWarning")
NAMED_SECTOR_MAY_LIE_HIGHER = pytest.mark.filterwarnings(
    "ignore:.*negative frequency.*another sector"
)


def correlator(spectrum, times=TIMES):
    """What `in_time` gives, without its verdict: for runs that are rough on purpose."""
    return np.exp(-1j * np.outer(times, spectrum.frequencies)) @ spectrum.weights


def matrix_of(sites, terms):
    """What `dense_operator` gives, much faster: each term is a single Kronecker product."""
    local, size = [local_matrices(site) for site in sites], math.prod(s.dimension for s in sites)
    entries = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for coefficient, factors in terms:
        rows, columns, values = np.zeros(1, int), np.zeros(1, int), np.array([coefficient])
        for j, matrices in enumerate(local):
            block = np.eye(len(matrices["P"]))
            for name, index in factors:
                if index == j or (index > j and name in FERMIONIC):
                    block = block @ matrices[name if index == j else "P"]
            bra, ket = block.nonzero()
            rows = np.add.outer(len(block) * rows, bra).ravel()
            columns = np.add.outer(len(block) * columns, ket).ravel()
            values = np.outer(values, block[bra, ket]).ravel()
        entries.append((rows, columns, values))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    matrix = sp.csr_matrix((values, (rows, columns)), (size, size))
    return matrix if matrix.data.imag.any() else matrix.real.copy()


def operator_of(terms):
    operator = ts.Operator()
    for coefficient, factors in terms:
        operator.add(coefficient, *factors)
    return operator


def site_sum(sites, name, coefficients):
    """The terms of sum_j coefficients[j] name_j, over the sites that have this operator."""
    pairs = enumerate(zip(sites, coefficients, strict=True))
    return [(value, ((name, j),)) for j, (site, value) in pairs if name in local_matrices(site)]


def plane_wave(sites, name, k):
    return site_sum(sites, name, np.exp(1j * k * np.arange(len(sites))) / np.sqrt(len(sites)))


def _total(sites, name, kinds=ts.sites.Site):
    return matrix_of(sites, site_sum(sites, name, [isinstance(s, kinds) for s in sites]))


def _quantum_numbers(sites):
    fermions = (ts.sites.Electron, ts.sites.Fermion)
    n, bosons = (_total(sites, "N", kinds).diagonal() for kinds in (fermions, ts.sites.Boson))
    sz = _total(sites, "Sz").diagonal()
    return {"N": n if n.any() else bosons, "Nb": bosons, "parity": n % 2, "Sz": sz, "S": sz}


def lowest_eigenvalue(matrix):
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    return eigsh(matrix, 1, which="SA", v0=start)[0][0]


def lowest_energy(model):
    """Of all sectors, for models that are too large for `Exact`."""
    return lowest_eigenvalue(matrix_of(model.sites, model._terms))


class Exact:
    """The level `index` of a sector. Under "S" it is a multiplet, and all results are averages."""

    def __init__(self, model, sector, index=0):
        self.sites, self.hamiltonian = model.sites, matrix_of(model.sites, model._terms)
        numbers, inside = _quantum_numbers(self.sites), np.ones(self.hamiltonian.shape[0], bool)
        for name, value in sector.items():
            inside &= np.isclose(numbers[name], value)
        basis, raising = np.eye(inside.sum()), _total(self.sites, "Sp")
        if "S" in sector:
            values, vectors = np.linalg.eigh((raising.T @ raising)[inside][:, inside].toarray())
            basis = vectors[:, values < 1e-8]
        block = basis.T @ (self.hamiltonian[inside][:, inside] @ basis)
        self.levels, vectors = np.linalg.eigh(block)
        self.energy = self.levels[index]
        members = [np.zeros(len(inside), vectors.dtype)]
        members[0][inside] = basis @ vectors[:, index]
        for _ in range(round(2 * sector.get("S", 0))):
            lowered = raising.T @ members[-1]
            members.append(lowered / np.linalg.norm(lowered))
        self.members = np.array(members).T  # [basis state, m]
        self._blocks, self._solved = connected_components(abs(self.hamiltonian) > 0)[1], {}

    def applied(self, terms):
        return matrix_of(self.sites, terms) @ self.members / np.sqrt(self.members.shape[1])

    def expectation(self, terms):
        return np.vdot(self.members, self.applied(terms)) / np.sqrt(self.members.shape[1])

    def elastic_weight(self, terms):
        return np.linalg.norm(self.members.conj().T @ self.applied(terms)) ** 2

    def poles(self, terms):
        """The frequencies and weights without the elastic part, one pair per eigenvector."""
        source = self.applied(terms)
        source = source - self.members @ (self.members.conj().T @ source)
        frequencies, weights = [[]], [[]]
        for block in np.unique(self._blocks[np.abs(source).max(axis=1) > 1e-13]):
            inside = self._blocks == block
            if block not in self._solved:
                self._solved[block] = np.linalg.eigh(self.hamiltonian[inside][:, inside].toarray())
            values, vectors = self._solved[block]
            frequencies.append(values - self.energy)
            weights.append((np.abs(vectors.conj().T @ source[inside]) ** 2).sum(axis=1))
        return np.concatenate(frequencies), np.concatenate(weights)

    def in_time(self, terms, times=TIMES):
        frequencies, weights = self.poles(terms)
        return np.exp(-1j * np.outer(times, frequencies)) @ weights

    def entropies(self):
        """Of the equal mixture of the members, across each inner bond."""
        result = []
        for size in np.cumprod([site.dimension for site in self.sites[:-1]]):
            weights = np.linalg.svd(self.members.reshape(size, -1), compute_uv=False) ** 2
            weights = weights[weights > 1e-30] / weights.sum()
            result.append(-weights @ np.log(weights))
        return np.array(result)

    def assert_spectrum(self, spectrum, terms, tolerance=1e-7):
        np.testing.assert_allclose(
            spectrum.in_time(TIMES), self.in_time(terms), rtol=0, atol=tolerance
        )
        assert spectrum.elastic_weight == pytest.approx(self.elastic_weight(terms), abs=tolerance)


def gaussian_error(spectrum, exact_poles, width):
    exact = ts.analysis.Poles(*exact_poles)
    centres = np.unique(np.round(4 * np.append(exact.frequencies, spectrum.frequencies) / width))
    omega = np.unique(np.add.outer(centres, np.arange(-8, 9))) * width / 4
    ours = ts.analysis.Poles(spectrum.frequencies, spectrum.weights)
    curve = exact.broaden(omega, width, depth=0)
    return np.abs(ours.broaden(omega, width, depth=0) - curve).max() / curve.max()
