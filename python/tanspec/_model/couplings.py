"""The energies that can be read off the terms of a model: its hopping, and its typical scales."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from itertools import product as all_pairs
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._model.model import Model, checked_model, definition
from tanspec._model.sites import Boson, Site, Spin, changes_of, is_built_in, modes_of, numbers_of
from tanspec._model.terms import Factor, LocalProduct, Product, site_ordered
from tanspec.lattices._momenta import cell_phase, checked_momentum

# The widths at which magnets and electrons are usually drawn.
_OF_EXCHANGE, _OF_HOPPING = 0.1, 0.5
_WARMEST = 4  # the exchange itself bounds the growth of entanglement
_OF_LOCAL_ENERGY = 1e-3  # Lanczos cannot resolve less beside a strong field or repulsion
_MOST_BOSONS = 10_000  # an energy that still falls there is bounded by other terms, or not at all


def hopping_matrix(model: Model, k: ArrayLike | None = None) -> NDArray[Any]:
    """h[spin, i, j] in `model`, as H = sum h c†_i c_j + normal-ordered rest. Spin 0 is up.

    Normal-ordered interactions vanish on a single particle, so h is H among the one-particle
    states, less the energy of the vacuum. Bosons are taken in their vacuum and local spins are
    averaged over. Spin flips and pairing are left out. Without electrons there is one spin
    index; next to electrons, spinless fermions count as spin 0.

    On an infinite lattice it is the Bloch matrix at the momentum `k`, between the plane waves
    sum_n exp(i n k . translation) c†_i(cell n) of the sites i of one cell.

    >>> ts.models.hopping_matrix(ts.models.hubbard(ts.Chain(2), U=4))[0].tolist()
    [[0.0, -1.0], [-1.0, 0.0]]
    """
    lattice = checked_model(model).lattice
    if (k is None) == lattice.is_infinite:
        raise ValueError(
            "an infinite lattice needs a momentum k for its hopping matrix, and a finite one takes "
            f"none; this is {lattice!r}"
        )
    return hopping_of(model)(cell_phase(lattice, k if k is None else checked_momentum(lattice, k)))


def hopping_of(model: Model) -> Callable[[float | None], NDArray[Any]]:
    """The `hopping_matrix` as a function of the `cell_phase`."""
    sites, size = model.sites, len(model.sites)
    if not (indices := [index for site in set(sites) for index in modes_of(site).values()]):
        raise ValueError(
            "the model has no fermions; it needs Electron() or Fermion() sites, or custom ones "
            "with a parity and an operator C, or C_up and C_dn"
        )
    spins = 1 + max(indices)
    entries = [
        (spin, i, j, value)
        for product in site_ordered(sites, definition(model).terms)
        for spin in range(spins)
        for i, j, value in _one_particle_elements(sites, product, spin)
    ]

    @lru_cache(maxsize=1)  # a finite lattice has only one
    def at(phase: float | None) -> NDArray[Any]:
        is_complex = bool(phase) or any(value.imag for *_, value in entries)
        matrix = np.zeros((spins, size, size), dtype=complex if is_complex else float)
        for spin, i, j, value in entries:
            gained = value * cmath.exp(1j * phase * (j // size - i // size)) if phase else value
            matrix[spin, i % size, j % size] += gained if is_complex else gained.real
        return matrix

    return at


def _one_particle_elements(
    sites: Sequence[Site], product: Product, spin: int
) -> Iterator[tuple[int, int, complex]]:
    """(i, j, <i|term|j> - <0|term|0> delta_ij), where |j> is one particle of this spin on j."""
    blocks = {index: _one_particle_block(sites[index], own, spin) for index, own in product.factors}
    vacuum = {index: block[0][0] for index, block in blocks.items()}
    must_be_visited = {index for index, value in vacuum.items() if not value}
    for i, j in all_pairs([index for index, block in blocks.items() if len(block) > 1], repeat=2):
        if not must_be_visited <= {i, j}:
            continue
        if i == j:
            element = blocks[i][1][1] - vacuum[i]
        else:
            # The string of the creator counts the particle on j if that lies to its left.
            sign = -1 if j < i else 1
            element = sign * blocks[i][1][0] * blocks[j][0][1]
        others = math.prod(value for index, value in vacuum.items() if index not in (i, j))
        yield i, j, product.coefficient * element * others


@lru_cache(maxsize=1024)
def _one_particle_block(site: Site, local: LocalProduct, spin: int) -> list[list[complex]]:
    """Among the empty site and, if it can hold one, a fermion. Other states are averaged over."""
    removers = {name: site.matrix(name) for name in modes_of(site)}
    bosons = numbers_of(site).bosons
    number = sum((c.conj().T @ c for c in removers.values()), np.diag(bosons + 0.0))
    values, vectors = np.linalg.eigh(number)
    states = [empty := vectors[:, values < values[0] + 1e-9]]
    states += [c.conj().T @ empty for name, c in removers.items() if modes_of(site)[name] == spin]
    return [
        [np.vdot(bra, local.matrix @ ket).item() / empty.shape[1] for ket in states]
        for bra in states
    ]


def has_chemical_potential(model: Model, of_bosons: bool) -> bool:
    """Whether the energies of one particle on the single sites have a mean."""
    levels = []
    for coefficient, factors, _ in site_ordered(model.sites, definition(model).terms):
        if len(factors) == 1:
            numbers = numbers_of(model.sites[factors[0][0]])
            counts = numbers.bosons if of_bosons else numbers.fermions
            if len(lowest := np.unique(counts)[:2]) == 2:
                energies = (coefficient * factors[0][1].matrix.diagonal()).real
                empty, filled = (energies[counts == count].mean() for count in lowest)
                levels.append(filled - empty)
    return bool(abs(sum(levels)) > 1e-12 * sum(map(abs, levels)))


def default_resolution(model: Model, scale: float, temperature: float = 0.0) -> float:
    """A tenth of the exchange or half of the hopping, on a typical site.

    `scale` is the typical local energy, which serves where no sites are coupled. Entanglement grows
    at the rate of the `temperature`, so the width of a warm magnet is half of that, up to 0.4 J.
    """
    widths: dict[int, float] = defaultdict(float)
    size = len(model.sites)
    for factors, strength in _couplings(model).items():
        # Other operators count as built-in ones of their size: C has sqrt(1/2), and Sz has 1/2.
        own = [name for name, site in factors if is_built_in(model.sites[site], name)]
        others = min(len(factors) - len(own), 2)
        if len({site for name, site in factors if _moves_particles(model.sites[site], name)}) > 1:
            width = _OF_HOPPING * strength * 2 ** (others / 2)
        else:
            # J S.S holds J/2 S+ S-, and its band widens with the spin.
            ladders = sum(name in ("Sp", "Sm") for name in own) + 2 * others
            spins = [model.sites[site] for _, site in factors]
            spin = max((each.spin for each in spins if isinstance(each, Spin)), default=0.5)
            width = _OF_EXCHANGE * strength * (2**ladders * 2 * spin) ** 0.5
            width = min(max(width, temperature / 2), _WARMEST * width)
        for _, site in factors:
            widths[site % size] = max(widths[site % size], width)
    if not widths:
        return _OF_EXCHANGE * scale
    return max(float(np.median(list(widths.values()))), _OF_LOCAL_ENERGY * scale)


@lru_cache(maxsize=1024)
def _moves_particles(site: Site, name: str) -> bool:
    return any(changes_of(site.matrix(name), counts).any() for counts in numbers_of(site)[:2])


@lru_cache(maxsize=1024)
def _size(site: Site, name: str) -> float:
    """1 for a built-in operator, and the root-mean-square singular value of any other."""
    if is_built_in(site, name):
        return 1.0
    return float(np.linalg.norm(site.matrix(name)) / site.dimension**0.5)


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


def _couplings(model: Model) -> dict[tuple[Factor, ...], float]:
    """The size of each product that joins several sites."""
    sums: dict[tuple[Factor, ...], complex] = defaultdict(complex)
    for value, factors in definition(model).terms:
        if len({site for _, site in factors}) > 1:
            sums[factors] += value * math.prod(_size(model.sites[i], name) for name, i in factors)
    return {factors: abs(value) for factors, value in sums.items() if value}


def displaced_bosons(model: Model, site_numbers: Sequence[int]) -> float:
    """The most bosons that terms linear in Bdag could put on one of these sites."""
    counts = np.arange(_MOST_BOSONS + 1.0)
    forces, energies = defaultdict[int, float](float), {site: 0 * counts for site in site_numbers}
    for coefficient, factors, (value, names) in site_ordered(model.sites, definition(model).terms):
        bosonic = [(name, site) for name, site in names if isinstance(model.sites[site], Boson)]
        if not bosonic or (site := bosonic[0][1] % len(model.sites)) not in energies:
            continue
        if set(names) == {("N", site)}:
            energies[site] += value.real * counts ** len(names)
        elif [name for name, _ in bosonic] == ["Bdag"]:
            size = abs(coefficient) * math.prod(local.spectral_norm for _, local in factors)
            forces[site] += size / math.sqrt(model.sites[site].dimension - 1)
    coherent = (energies[site] - 2 * force * np.sqrt(counts) for site, force in forces.items())
    return max(
        (float(each.argmin()) for each in coherent if each.argmin() < _MOST_BOSONS), default=0.0
    )
