"""Maps that may leave a Hamiltonian as it is: inversion, spin reversal, particles to holes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product as all_choices
from math import prod

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._model.couplings import hopping_matrix
from tanspec._model.expansion import CONSTANT, SCALAR, Expansion
from tanspec._model.model import Model, definition
from tanspec._model.sites import TJ, Electron, Fermion, Site
from tanspec._model.symmetry import Symmetry
from tanspec._model.terms import ADJOINT_NAMES, FERMIONIC_NAMES, Factor, Term, Terms, site_ordered

# Exchanging particles and holes turns each spin by pi about the y axis.
_TURNED = {
    "Sx": (-1, "Sx"),
    "Sy": (1, "Sy"),
    "Sz": (-1, "Sz"),
    "Sp": (-1, "Sm"),
    "Sm": (-1, "Sp"),
}
_REVERSED = _TURNED | {
    "N_up": (1, "N_dn"),
    "N_dn": (1, "N_up"),
    "C_up": (1, "C_dn"),
    "C_dn": (-1, "C_up"),
    "Cdag_up": (1, "Cdag_dn"),
    "Cdag_dn": (-1, "Cdag_up"),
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
    terms = definition(model).terms
    turned = [
        (
            value * prod(_REVERSED.get(name, (1,))[0] for name, _ in factors),
            tuple((_REVERSED.get(name, (1, name))[1], site) for name, site in factors),
        )
        for value, factors in terms
    ]
    if are_alike(model.sites, terms, turned):
        return "rotation"
    # Sy is the one operator with an imaginary matrix.
    conjugated = [
        (value.conjugate() * (-1) ** sum(name == "Sy" for name, _ in factors), factors)
        for value, factors in turned
    ]
    return "time reversal" if are_alike(model.sites, terms, conjugated) else None


def are_alike(sites: Sequence[Site], first: Sequence[Term], second: Sequence[Term]) -> bool:
    """Whether two sums of terms are the same operator, but for a constant."""
    difference = [*first, *((-value, factors) for value, factors in second)]
    parts = Expansion(sites, site_ordered(sites, difference), Symmetry()).parts
    return all(label == SCALAR and part.keys() <= {CONSTANT} for label, part in parts.items())


@dataclass(frozen=True)
class ParticleHole:
    """c†_j becomes signs[j] c_j, and H becomes H - shift N and a constant."""

    sites: Sequence[Site]
    signs: list[int]
    shift: float

    def image(self, terms: Sequence[Term]) -> Terms:
        return tuple(
            (value * prod(sign for sign, _ in choice), sum((each for _, each in choice), ()))
            for value, factors in terms
            for choice in all_choices(*map(self._image, factors))
        )

    def _image(self, factor: Factor) -> list[tuple[int, tuple[Factor, ...]]]:
        name, site = factor
        if name in FERMIONIC_NAMES:
            return [(self.signs[site], ((ADJOINT_NAMES[name], site),))]
        if name in _TURNED:
            return [(_TURNED[name][0], ((_TURNED[name][1], site),))]
        if not isinstance(self.sites[site], Electron | Fermion):
            return [(1, (factor,))]
        full = 2 if name == "N" and isinstance(self.sites[site], Electron) else 1
        return [(full, ()), (-1, (factor,))]


def particle_hole(model: Model) -> ParticleHole | None:
    """The map, if the model has that symmetry. Its signs alternate along the hoppings."""
    sites, terms = model.sites, definition(model).terms
    hosts = [index for index, site in enumerate(sites) if isinstance(site, Electron | Fermion)]
    if (
        not hosts
        or any(isinstance(site, TJ) for site in sites)
        or any(len(factors) > _MOST_FACTORS for _, factors in terms)
    ):
        return None
    hops = scipy.sparse.csgraph.shortest_path(hopping_matrix(model)[0] != 0, unweighted=True)
    first = np.isfinite(hops).argmax(axis=1)  # of the sites that each can reach
    signs = [(-1) ** int(hops[site, start]) for site, start in enumerate(first)]
    image = ParticleHole(sites, signs, 0.0).image(terms)
    shift = _level(sites, terms, hosts[0]) - _level(sites, image, hosts[0])
    shifted = [*image, *((shift, (("N", host),)) for host in hosts)]
    return ParticleHole(sites, signs, shift) if are_alike(sites, terms, shifted) else None


def _level(sites: Sequence[Site], terms: Sequence[Term], host: int) -> float:
    """The coefficient of N on one site, if H is expanded in products of traceless operators."""
    number = sites[host].matrix("N").diagonal().real
    number = number - number.mean()
    total = 0.0
    for coefficient, factors, _ in site_ordered(sites, terms):
        if (own := dict(factors).get(host)) is not None:
            others = prod(local.mean for site, local in factors if site != host)
            total += (coefficient * others * (own.matrix.diagonal() @ number)).real
    return float(total / (number @ number))
