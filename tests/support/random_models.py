"""Small seeded models with random couplings, for each symmetry that the core knows."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

import tanspec as ts
from support.dense import local_matrices
from support.diagonalisation import site_sum
from tanspec.sites import Boson, Electron, Fermion, Site, Spin


class Kind(NamedTuple):
    sites: list[Site]
    conserved: set[str]  # of "N" (fermions), "Nb" (bosons), "Sz" and "S"
    sector: dict[str, float]
    symmetry: str  # the name that must be found


_MIXED_SPINS = [Spin(0.5), Spin(1), Spin(1.5), Spin(0.5), Spin(1)]
_KONDO = [Electron(), Spin(0.5), Electron(), Spin(1), Electron()]
_POLARON = [Fermion(), Boson(2), Fermion(), Spin(0.5), Boson(1), Fermion(), Spin(0.5)]

KINDS = {
    "spins-none": Kind([Spin(0.5)] * 6, set(), {}, "none"),
    "spins-U1": Kind([Spin(0.5)] * 7, {"Sz"}, {"Sz": -0.5}, "U1"),
    "spins-singlet": Kind([Spin(0.5)] * 8, {"S"}, {"S": 0}, "SU2"),
    "spins-triplet": Kind([Spin(0.5)] * 6, {"S"}, {"S": 1}, "SU2"),
    "mixed-spins-quartet": Kind(_MIXED_SPINS, {"S"}, {"S": 1.5}, "SU2"),
    "fermions-parity": Kind([Fermion()] * 6, set(), {"parity": 1}, "none"),
    "fermions-U1": Kind([Fermion()] * 7, {"N"}, {"N": 3}, "U1"),
    "electrons-parity": Kind([Electron()] * 4, set(), {"parity": 0}, "none"),
    "electrons-U1xU1": Kind([Electron()] * 4, {"N", "Sz"}, {"N": 3, "Sz": 0.5}, "U1xU1"),
    "electrons-SU2": Kind([Electron()] * 4, {"S"}, {"parity": 1, "S": 0.5}, "SU2"),
    "electrons-singlet": Kind([Electron()] * 4, {"N", "S"}, {"N": 4, "S": 0}, "U1xSU2"),
    "electrons-doublet": Kind([Electron()] * 4, {"N", "S"}, {"N": 5, "S": 0.5}, "U1xSU2"),
    "kondo-triplet": Kind(_KONDO, {"N", "S"}, {"N": 3, "S": 1}, "U1xSU2"),
    "bosons-U1": Kind([Boson(2)] * 5, {"Nb"}, {"N": 4}, "U1"),
    "bosons-none": Kind([Boson(2)] * 4, set(), {}, "none"),
    "all-kinds": Kind(
        _POLARON, {"N", "Nb", "Sz"}, {"N": 1, "Nb": 2, "Sz": 0}, "U1(N)xU1(Nb)xU1(Sz)"
    ),
}


def random_model(name, is_complex=False, seed=0):
    """Couples all pairs of sites, and breaks every symmetry that its kind does not list."""
    sites, conserved, _, _ = KINDS[name]
    rng = np.random.default_rng(seed)
    model = ts.Model(ts.Chain(len(sites)), sites)

    def add(*products, size=1.0):
        """One random coefficient for a sum of products (sign, factors), if the sites have them."""
        if all(op in local_matrices(sites[j]) for _, factors in products for op, j in factors):
            value = size * (rng.normal() + 1j * is_complex * rng.normal()) / 2
            for sign, factors in products:
                model.add(sign * value, *factors, hc=True)

    def exchange(i, j):
        return [(1.0, ((op, i), (op, j))) for op in ("Sx", "Sy", "Sz")]

    for i, j in combinations(range(len(sites)), 2):
        size = 1 / (j - i)
        add(*exchange(i, j), size=size)
        add(*[(1, ((f"Cdag_{s}", i), (f"C_{s}", j))) for s in ("up", "dn")], size=2 * size)
        add((1, (("Cdag", i), ("C", j))), size=2 * size)
        add((1, (("Bdag", i), ("B", j))), size=2 * size)
        add((1, (("N", i), ("N", j))), size=size / 2)
        if "S" not in conserved:
            add((1, (("Sp", i), ("Sm", j))), size=size)
            add((1, (("Sz", i), ("N", j))), size=size)
        if "N" not in conserved:
            add((1, (("C", i), ("C", j))), size=size)
            add((1, (("C_up", i), ("C_dn", j))), (-1, (("C_dn", i), ("C_up", j))), size=size)
    for i in range(len(sites)):
        add((1, (("N", i), ("N", i))), size=0.5)
        if "S" not in conserved:
            add((1, (("Sz", i),)))
        if not conserved & {"S", "Sz"}:
            add((1, (("Sp", i),)))
        if "Nb" not in conserved:
            add((1, (("B", i),)))
    for i in range(len(sites) - 2):  # with a complex coefficient this holds the spin chirality
        add(*[(1, a + b) for _, a in exchange(i, i + 1) for _, b in exchange(i + 1, i + 2)])
    return model


def source_names(sites):
    """Neutral, charged, fermionic and spin-carrying operators that these sites have."""
    names = ("Sz", "Sp", "Sy", "N", "Cdag", "C", "Cdag_up", "C_dn", "Bdag")
    return [name for name in names if any(name in local_matrices(site) for site in sites)]


def random_sum(sites, name, seed=0):
    coefficients = np.random.default_rng(seed).normal(size=(len(sites), 2)) @ [1, 1j]
    return site_sum(sites, name, coefficients / np.sqrt(2 * len(sites)))


def random_products(sites, seed=0):
    """Terms on two and three distant sites, which together reach many sectors."""
    rng, terms = np.random.default_rng(seed), []
    for count in (2, 2, 2, 3):
        chosen = rng.choice(len(sites), count, replace=False).tolist()
        factors = tuple((str(rng.choice(source_names([sites[j]]))), j) for j in chosen)
        terms.append((complex(*rng.normal(size=2)), factors))
    return terms
