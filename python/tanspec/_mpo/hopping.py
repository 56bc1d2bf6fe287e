"""The one-body part of a fermionic Hamiltonian."""

import math
from collections.abc import Iterator, Sequence
from itertools import product as all_pairs
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._mpo.model import Model, definition
from tanspec._mpo.products import Product, site_ordered
from tanspec._mpo.sites import Electron, Fermion, Site, Spin


def hopping_matrix(model: Model) -> NDArray[Any]:
    """h[spin, i, j] in H = sum h c†_i c_j + normal-ordered rest; spin 0 is up, 1 is down.

    Normal-ordered interactions vanish on a single particle, so h is H among the one-particle
    states, less the energy of the vacuum. Bosons are taken in their vacuum and local spins are
    averaged over. Spin flips and pairing are left out. Without electrons there is one spin
    index; next to electrons, spinless fermions count as spin 0.
    """
    sites = model.sites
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
