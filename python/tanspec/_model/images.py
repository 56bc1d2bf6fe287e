"""Maps that may leave a Hamiltonian as it is: inversion, spin reversal, particles to holes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product as all_choices

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._model.expansion import CONSTANT, SCALAR, Expansion
from tanspec._model.model import Model, definition
from tanspec._model.names import adjoint_name
from tanspec._model.operator import Operator, from_terms, phase_of, terms_of, with_phase
from tanspec._model.sites import (
    Site,
    can_rotate,
    is_built_in,
    is_canonical,
    modes_of,
    multiplets_of,
    parity_of,
)
from tanspec._model.symmetry import Symmetry
from tanspec._model.terms import (
    Factor,
    LocalProduct,
    Product,
    Term,
    Terms,
    are_built_in,
    site_ordered,
)

# Exchanging particles and holes turns each spin by pi about the y axis.
_TURNED = {
    "Sx": (-1, "Sx"),
    "Sy": (1, "Sy"),
    "Sz": (-1, "Sz"),
    "Sp": (-1, "Sm"),
    "Sm": (-1, "Sp"),
}
_MOST_FACTORS = 8  # each number operator doubles the terms of an image


def inverted(terms: Sequence[Term], count: int) -> Terms:
    """With the sites in reverse order, which on the ready lattices is an inversion."""
    return tuple(
        (value, tuple((name, count - 1 - site) for name, site in factors))
        for value, factors in terms
    )


def has_inversion(model: Model) -> bool:
    sites, terms = model.sites, definition(model).terms
    return sites == sites[::-1] and are_alike(sites, terms, inverted(terms, len(sites)))


def spin_reversal(model: Model) -> str | None:
    """ "rotation" or "time reversal", if one of them reverses all spins and leaves H as it is."""
    sites, products = model.sites, site_ordered(model.sites, definition(model).terms)
    for name in ("rotation", "time reversal") if all(map(can_rotate, set(sites))) else ():
        conjugates = name == "time reversal"
        turned = [
            Product(
                value.conjugate() if conjugates else value,
                tuple((i, _turned(sites[i], local, conjugates)) for i, local in factors),
                term,
            )
            for value, factors, term in products
        ]
        if _are_alike(sites, products, turned):
            return name
    return None


def rotation(site: Site) -> list[tuple[int, int]]:
    """For each basis state, the one into which a turn by pi about y takes it, and the sign."""
    pairs: list[tuple[int, int]] = []
    for *_, twice_spin in multiplets_of(site):
        pairs += [(len(pairs) + twice_spin - step, (-1) ** step) for step in range(twice_spin + 1)]
    return pairs


@lru_cache(maxsize=1024)
def _turned(site: Site, local: LocalProduct, conjugates: bool) -> LocalProduct:
    states, signs = np.transpose(rotation(site))
    matrix = np.outer(signs, signs) * local.matrix[np.ix_(states, states)]
    if conjugates:
        return replace(local, matrix=matrix.conj(), mean=local.mean.conjugate())
    return replace(local, matrix=matrix)


def are_alike(sites: Sequence[Site], first: Sequence[Term], second: Sequence[Term]) -> bool:
    """Whether two sums of terms are the same operator, but for a constant."""
    return _are_alike(sites, site_ordered(sites, first), site_ordered(sites, second))


def _are_alike(sites: Sequence[Site], first: list[Product], second: list[Product]) -> bool:
    difference = [*first, *(Product(-value, own, term) for value, own, term in second)]
    parts = Expansion(sites, difference, Symmetry()).parts
    return all(label == SCALAR and part.keys() <= {CONSTANT} for label, part in parts.items())


@dataclass(frozen=True)
class ParticleHole:
    """c†_j becomes signs[j] c_j, and H becomes H - shift N and a constant.

    On an infinite lattice, the signs of each cell are those of the last one times `turn`.
    """

    sites: Sequence[Site]
    signs: list[int]
    turn: int
    shift: float = 0.0

    def mid_gap(self, fermions: float, twice_sz: float) -> float | None:
        """The chemical potential of these numbers on its sites, if they are their own image."""
        modes = sum(len(modes_of(site)) for site in self.sites)
        return self.shift / 2 if 2 * fermions == modes and not twice_sz else None

    def image_of(self, remover: Operator) -> Operator:
        if (phase := phase_of(remover)) is not None and self.turn < 0:
            phase = math.remainder(phase + math.pi, math.tau)
        return with_phase(from_terms(self.image(terms_of(remover))), phase)

    def image(self, terms: Sequence[Term]) -> Terms:
        return tuple(
            (value * math.prod(sign for sign, _ in choice), sum((each for _, each in choice), ()))
            for value, factors in terms
            for choice in all_choices(*map(self._image, factors))
        )

    def _image(self, factor: Factor) -> list[tuple[int, tuple[Factor, ...]]]:
        name, site = factor
        if parity_of(self.sites[site], name):
            cell, place = divmod(site, len(self.sites))
            return [(self.signs[place] * self.turn ** (cell % 2), ((adjoint_name(name), site),))]
        if name in _TURNED:
            return [(_TURNED[name][0], ((_TURNED[name][1], site),))]
        if not (modes := modes_of(self.sites[site])):
            return [(1, (factor,))]
        return [(len(modes) if name == "N" else 1, ()), (-1, (factor,))]


def particle_hole(model: Model) -> ParticleHole | None:
    """The map, if the model has that symmetry. Its signs alternate along the hoppings."""
    sites, terms = model.sites, definition(model).terms
    hosts = [index for index, site in enumerate(sites) if modes_of(site)]
    if (
        not hosts
        or not all(
            is_canonical(site) and is_built_in(site, "N") for site in {sites[i] for i in hosts}
        )
        or not are_built_in(terms, sites)
        or any(len(factors) > _MOST_FACTORS for _, factors in terms)
    ):
        return None
    signs = _alternating(sites, terms, len(sites) * (1 + model.lattice.is_infinite))
    turn = signs[hosts[0]] * signs[hosts[0] - len(sites)]
    found = ParticleHole(sites, signs[: len(sites)], turn)
    image = found.image(terms)
    shift = _level(sites, terms, hosts[0]) - _level(sites, image, hosts[0])
    shifted = [*image, *((shift, (("N", host),)) for host in hosts)]
    return replace(found, shift=shift) if are_alike(sites, terms, shifted) else None


def _alternating(sites: Sequence[Site], terms: Sequence[Term], count: int) -> list[int]:
    """A sign for each of `count` sites, which for an infinite lattice are two cells on a ring."""
    hops = scipy.sparse.dok_array((count, count))
    for _, factors in terms:
        if len(ends := [site for name, site in factors if parity_of(sites[site], name)]) == 2:
            for shift in range(0, count, len(sites)):
                hops[(ends[0] + shift) % count, (ends[1] + shift) % count] = 1
    steps = scipy.sparse.csgraph.shortest_path(hops.tocsr(), directed=False, unweighted=True)
    first = np.isfinite(steps).argmax(axis=1)  # of the sites that each can reach
    return [(-1) ** int(steps[site, start]) for site, start in enumerate(first)]


def _level(sites: Sequence[Site], terms: Sequence[Term], host: int) -> float:
    """The coefficient of N on one site, if H is expanded in products of traceless operators."""
    number = sites[host].matrix("N").diagonal().real
    number = number - number.mean()
    total = 0.0
    for coefficient, factors, _ in site_ordered(sites, terms):
        for place, own in factors:
            if place % len(sites) == host:
                others = math.prod(local.mean for site, local in factors if site != place)
                total += (coefficient * others * (own.matrix.diagonal() @ number)).real
    return float(total / (number @ number))
