"""Systems at finite temperature, with spectra from free fermions or from all eigenstates."""

from functools import partial, reduce

import numpy as np
import scipy.sparse
from numpy import pi
from scipy.special import expit, softmax

import tanspec as ts
from calibration.systems import System, mode, site_sum, uniform
from tanspec._model.model import definition

models, Chain = ts.models, ts.Chain
FAMILY = "thermal"
_BIN = 1e-4  # far below the widths; sharing a pole between two bins keeps its mean


def free_poles(hopping, temperature, name, coefficients):
    levels, orbitals = np.linalg.eigh(hopping)
    full = expit(-levels / temperature)
    if name == "Cdag":
        return levels, (1 - full) * np.abs(orbitals.conj().T @ coefficients) ** 2
    elements = (orbitals.conj().T * coefficients) @ orbitals
    weights = np.abs(elements) ** 2 * np.outer(1 - full, full)
    return np.subtract.outer(levels, levels).ravel(), weights.ravel()


def dense(sites, terms):
    def embedded(name, index):
        blocks = [np.eye(site.dimension) for site in sites]
        if name.startswith("C"):
            blocks[:index] = [np.diag((-1.0) ** s.matrix("N").diagonal()) for s in sites[:index]]
        blocks[index] = sites[index].matrix(name)
        return reduce(partial(scipy.sparse.kron, format="csr"), blocks)

    products = (
        value * reduce(lambda a, b: a @ b, (embedded(*factor) for factor in factors))
        for value, factors in terms
    )
    return sum(products).toarray()


def all_poles(model, temperature, terms):
    levels, vectors = np.linalg.eigh(dense(model.sites, definition(model).terms))
    shares = softmax(-levels / temperature)
    elements = vectors.conj().T @ dense(model.sites, terms) @ vectors
    elements -= (elements.diagonal() @ shares) * np.eye(len(levels))
    weights = (np.abs(elements) ** 2 * shares).ravel()
    bins, rest = np.divmod((np.subtract.outer(levels, levels).ravel() + np.ptp(levels)) / _BIN, 1)
    sums = np.bincount(
        np.append(bins, bins + 1).astype(int), np.append(weights * (1 - rest), weights * rest)
    )
    kept = np.flatnonzero(sums > 1e-14 * sums.sum())
    return kept * _BIN - np.ptp(levels), sums[kept]


def free(name, lattice, hops, temperature, operator, k, runs):
    model, hopping = ts.Model(lattice, ts.sites.Fermion()), np.zeros((len(lattice),) * 2, complex)
    for i, j, value in hops:
        model.add(value, ("Cdag", i), ("C", j), hc=True)
        hopping[i, j] += value
        hopping[j, i] += np.conj(value)
    exact = partial(free_poles, hopping, temperature, operator, mode(lattice, k))
    terms, name = site_sum(lattice, k, operator), f"{name} {operator} at T = {temperature:g}"
    return System(name, FAMILY, model, {}, terms, exact, runs, temperature=temperature)


def thermal_systems():
    chain, ladder = Chain(30), ts.Cylinder(15, 2)
    flux = uniform(chain) + [(i, i + 2, 0.5j) for i in range(28)]
    for name, lattice, hops, temperature, operator, k, runs in (
        ("chain", chain, uniform(chain), np.inf, "N", pi, [(8, 60, 0), (8, 80, 48)]),
        ("chain", chain, uniform(chain), 2.0, "Cdag", 15, [(3, 60, 12), (8, 60, 0), (8, 60, 24)]),
        ("chain", chain, uniform(chain), 0.5, "N", 14, [(6, 60, 32), (16, 60, 48)]),
        ("chain", chain, uniform(chain), 0.3, "Cdag", 1.5, [(6, 60, 24), (24, 60, 32)]),
        ("chain", chain, uniform(chain), 0.1, "N", pi, [(12, 60, 32), (48, 50, 0)]),
        ("chain", chain, uniform(chain), 0.05, "Cdag", 15, [(16, 60, 32), (48, 50, 24)]),
        ("flux", chain, flux, 1.0, "Cdag", 1.0, [(6, 40, 16), (16, 40, 16)]),
        ("ladder", ladder, uniform(ladder), 1.0, "Cdag", (pi, 0.0), [(8, 50, 24), (24, 50, 32)]),
    ):
        yield free(name, lattice, hops, temperature, operator, k, runs)

    ising = models.xxz(Chain(10), J=0.0, Jz=-1.0, h=0.03)
    hubbard = models.hubbard(Chain(5), U=4.0)
    for site in range(10):
        ising.add(-0.25, ("Sp", site), hc=True)
    for site in range(5):
        hubbard.add(-2.0, ("N", site))
    runs = [(4, 80, 32), (12, 80, 0), (12, 80, 24), (32, 100, 64)]
    for name, model, temperature, operator, k in (
        ("Heisenberg", models.heisenberg(Chain(10)), 1.0, "Sz", pi),
        ("Heisenberg", models.heisenberg(Chain(10)), 0.2, "Sz", pi / 2),
        ("Heisenberg ring", models.heisenberg(Chain(10, True)), 0.5, "Sz", pi),
        ("XXZ in a field", models.xxz(Chain(10), Jz=0.5, h=0.8), 0.3, "Sm", 4),
        ("spin 1", models.heisenberg(Chain(6), spin=1), 0.4, "Sz", pi),
        ("Ising", ising, 0.25, "Sz", 0.0),
        ("Hubbard", hubbard, 0.5, "Cdag_up", 1.5),
        ("Hubbard", hubbard, 0.15, "Sz", pi),
    ):
        terms, name = site_sum(model.lattice, k, operator), f"{name} at T = {temperature:g}"
        exact = partial(all_poles, model, temperature, terms)
        yield System(name, FAMILY, model, {}, terms, exact, runs, temperature=temperature)
