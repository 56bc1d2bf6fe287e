"""What the terms of a model say of its physics: what they move, the hopping, and its energies."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product
from itertools import product as all_pairs
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.model import Model, checked_model, definition
from tanspec._model.sites import Boson, Electron, Fermion, Site, Spin
from tanspec._model.symmetry import abelian_symmetry
from tanspec._model.terms import Factor, Product, Term, describe, site_ordered
from tanspec._runtime import checks as _checks
from tanspec.lattices._lattice import Lattice, displacement

# How much each operator adds to a quantity.
FERMION_NUMBER = {"Cdag": 1, "Cdag_up": 1, "Cdag_dn": 1, "C": -1, "C_up": -1, "C_dn": -1}
BOSON_NUMBER = {"Bdag": 1, "B": -1}
SPIN_Z = {"Sp": 1, "Sm": -1, "Cdag_up": 0.5, "C_dn": 0.5, "Cdag_dn": -0.5, "C_up": -0.5}

_AS_LADDERS: dict[str, list[tuple[complex, str]]] = {
    "Sx": [(0.5, "Sp"), (0.5, "Sm")],
    "Sy": [(-0.5j, "Sp"), (0.5j, "Sm")],
}
_MAX_EXPANDED_FACTORS = 12

# The widths at which magnets and electrons are usually drawn.
_OF_EXCHANGE, _OF_HOPPING = 0.1, 0.5
_OF_LOCAL_ENERGY = 1e-3  # Lanczos cannot resolve less beside a strong field or repulsion
_PARTICLES = FERMION_NUMBER.keys() | BOSON_NUMBER.keys()


def charge_of(model: Model) -> Mapping[str, float]:
    """The fermion number; without fermions the boson number; empty without either."""
    present = abelian_symmetry(model.sites)
    if present.fermions:
        return FERMION_NUMBER
    return BOSON_NUMBER if present.bosons else {}


def carried(model: Model, carrier: str) -> tuple[str, Mapping[str, float], list[Term]]:
    """What "auto" means, the quantity, and the terms in pieces that change it definitely."""
    if _checks.choice("carrier", carrier, ("auto", "charge", "spin")) == "auto":
        carrier = "charge" if charge_of(model) else "spin"
    terms = list(definition(model).terms)
    if carrier == "charge":
        return carrier, charge_of(model), terms
    return carrier, SPIN_Z, [piece for term in terms for piece in with_ladder_operators(term)]


def created(term: Term, quantity: Mapping[str, float]) -> float:
    return math.fsum(quantity.get(name, 0) for name, _ in term[1])


def transport(
    lattice: Lattice, term: Term, quantity: Mapping[str, float]
) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
    """(amount moved times its displacement, centre of the move); None if nothing is moved.

    A term that creates or destroys the quantity does not count as moving it.
    """
    changes: dict[int, float] = defaultdict(float)
    for name, index in term[1]:
        changes[index] += quantity.get(name, 0)
    moved = sorted(index for index, change in changes.items() if change)
    if not moved or created(term, quantity):
        return None
    offsets = np.array([displacement(lattice, moved[0], index) for index in moved])
    dipole = np.array([changes[index] for index in moved]) @ offsets
    return dipole, lattice.positions[moved[0]] + offsets.mean(axis=0)


def with_ladder_operators(term: Term) -> Iterator[Term]:
    """The term with Sx and Sy written in Sp and Sm, so that each piece changes Sz definitely."""
    coefficient, factors = term
    if sum(name in _AS_LADDERS for name, _ in factors) > _MAX_EXPANDED_FACTORS:
        raise ValueError(
            f"the term {describe(term)} has more than {_MAX_EXPANDED_FACTORS} factors Sx and Sy; "
            "write it in Sp and Sm"
        )
    options = [
        [(weight, (ladder, index)) for weight, ladder in _AS_LADDERS.get(name, [(1.0, name)])]
        for name, index in factors
    ]
    for chosen in product(*options):
        yield coefficient * math.prod(w for w, _ in chosen), tuple(factor for _, factor in chosen)


def hopping_matrix(model: Model) -> NDArray[Any]:
    """h[spin, i, j] in `model`, as H = sum h c†_i c_j + normal-ordered rest. Spin 0 is up.

    Normal-ordered interactions vanish on a single particle, so h is H among the one-particle
    states, less the energy of the vacuum. Bosons are taken in their vacuum and local spins are
    averaged over. Spin flips and pairing are left out. Without electrons there is one spin
    index; next to electrons, spinless fermions count as spin 0.

    >>> ts.models.hopping_matrix(ts.models.hubbard(ts.Chain(2), U=4))[0].tolist()
    [[0.0, -1.0], [-1.0, 0.0]]
    """
    sites = checked_model(model).sites
    if not any(isinstance(site, Electron | Fermion) for site in sites):
        raise ValueError("the model has no fermions; it needs Electron() or Fermion() sites")
    spins = 2 if any(isinstance(site, Electron) for site in sites) else 1
    entries = [
        (spin, i, j, value)
        for product in site_ordered(sites, definition(model).terms)
        for spin in range(spins)
        for i, j, value in _one_particle_elements(sites, product, spin)
    ]
    is_complex = any(value.imag for *_, value in entries)
    matrix = np.zeros((spins, len(sites), len(sites)), dtype=complex if is_complex else float)
    for spin, i, j, value in entries:
        matrix[spin, i, j] += value if is_complex else value.real
    return matrix


def _one_particle_elements(
    sites: Sequence[Site], product: Product, spin: int
) -> Iterator[tuple[int, int, complex]]:
    """(i, j, <i|term|j> - <0|term|0> delta_ij), where |j> is one particle of this spin on j."""
    factors, occupied = dict(product.factors), 1 + spin
    vacuum = {
        index: local.mean if isinstance(sites[index], Spin) else float(local.matrix[0, 0])
        for index, local in factors.items()
    }
    must_be_visited = {index for index, value in vacuum.items() if not value}
    hosts = (Electron,) if spin else (Electron, Fermion)
    for i, j in all_pairs(
        [index for index in factors if isinstance(sites[index], hosts)], repeat=2
    ):
        if not must_be_visited <= {i, j}:
            continue
        if i == j:
            element = factors[i].matrix[occupied, occupied] - vacuum[i]
        else:
            # The string of the creator counts the particle on j if that lies to its left.
            sign = -1 if j < i else 1
            element = sign * factors[i].matrix[occupied, 0] * factors[j].matrix[0, occupied]
        others = math.prod(value for index, value in vacuum.items() if index not in (i, j))
        yield i, j, product.coefficient * float(element) * others


def default_resolution(model: Model, scale: float) -> float:
    """A tenth of the exchange or half of the hopping, on a typical site.

    `scale` is the typical local energy, which serves where no sites are coupled.
    """
    widths: dict[int, float] = defaultdict(float)
    for factors, size in _couplings(model).items():
        if len({site for name, site in factors if name in _PARTICLES}) > 1:
            width = _OF_HOPPING * size
        else:
            # J S.S holds J/2 S+ S-, and its band widens with the spin.
            ladders = sum(name in ("Sp", "Sm") for name, _ in factors)
            spins = [model.sites[site] for _, site in factors]
            spin = max((each.spin for each in spins if isinstance(each, Spin)), default=0.5)
            width = _OF_EXCHANGE * size * (2**ladders * 2 * spin) ** 0.5
        for _, site in factors:
            widths[site] = max(widths[site], width)
    if not widths:
        return _OF_EXCHANGE * scale
    return max(float(np.median(list(widths.values()))), _OF_LOCAL_ENERGY * scale)


def weakest_link(model: Model) -> float:
    """The weakest coupling without which the sites would fall into more pieces; 0 if none."""
    links = [
        (size, *pair)
        for factors, size in _couplings(model).items()
        for pair in combinations({site for _, site in factors}, 2)
    ]
    pieces, weakest = np.arange(len(model.sites)), 0.0
    for size, first, second in sorted(links, reverse=True):
        if pieces[first] != pieces[second]:
            pieces[pieces == pieces[first]], weakest = pieces[second], size
    return weakest


def has_chemical_potential(model: Model, of_bosons: bool) -> bool:
    """Whether the energies of one particle on the single sites have a mean."""
    kinds, levels = Boson if of_bosons else (Electron, Fermion), []
    for coefficient, factors, _ in site_ordered(model.sites, definition(model).terms):
        if len(factors) == 1 and isinstance(site := model.sites[factors[0][0]], kinds):
            energies = (coefficient * factors[0][1].matrix.diagonal()).real
            levels.append(energies[site.matrix("N").diagonal() == 1].mean() - energies[0])
    return bool(abs(sum(levels)) > 1e-12 * sum(map(abs, levels)))


def _couplings(model: Model) -> dict[tuple[Factor, ...], float]:
    """The size of each product that joins several sites."""
    sums: dict[tuple[Factor, ...], complex] = defaultdict(complex)
    for value, factors in definition(model).terms:
        if len({site for _, site in factors}) > 1:
            sums[factors] += value
    return {factors: abs(value) for factors, value in sums.items() if value}
