"""Checking a Hamiltonian, and finding its symmetry."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tanspec._model.expansion import CONSTANT, SCALAR, Expansion, Part, StringBasis
from tanspec._model.mpo import Mpo, hamiltonian_mpo, repeating
from tanspec._model.sites import RepeatedSites, Site
from tanspec._model.symmetry import (
    Charge,
    Symmetry,
    can_be_su2,
    labels_of,
    possible_symmetry,
    requested_symmetry,
    site_charges,
    symmetry_name,
)
from tanspec._model.terms import Product, Term, adjoint_term, describe, site_ordered

_SMALLEST_SIZE = 1e-150  # its square must not vanish


@dataclass(frozen=True)
class Hamiltonian:
    """A Hermitian scalar: `constant` plus a traceless `part` expanded in `basis`."""

    sites: Sequence[Site]
    basis: StringBasis
    part: Part
    constant: float
    norm_bound: float

    @property
    def symmetry(self) -> Symmetry:
        """The symmetry under which it was reduced."""
        return self.basis.symmetry

    @property
    def is_complex(self) -> bool:
        """Whether its matrix in the ordinary basis is complex."""
        return any(value.imag for value in self.part.values())

    @property
    def scale(self) -> float:
        """The root-mean-square eigenvalue of what starts on a site, averaged over such sites."""
        by_site = defaultdict(list)
        for (site, _), value in self.part.items():
            by_site[site].append(abs(value))
        sizes = [math.hypot(*values) for values in by_site.values()]
        return sum(sizes) / len(sizes) if sizes else 1.0

    def mpo(self) -> Mpo:
        """The MPO of the traceless part; of one cell of it, if the sites repeat."""
        mpo = hamiltonian_mpo(self.basis, self.part, self.is_complex)
        if not isinstance(self.sites, RepeatedSites):
            return mpo
        return repeating(mpo, labels_of(tuple(self.sites), self.symmetry).multiplets)

    def under(self, group: Symmetry, terms: Sequence[Term]) -> "Hamiltonian":
        """The same `terms`, reduced under another symmetry."""
        expansion = Expansion(self.sites, site_ordered(self.sites, terms), group)
        _check_symmetric(expansion, symmetry_name(group, self.sites))
        part = {
            key: value for key, value in expansion.parts.get(SCALAR, {}).items() if key != CONSTANT
        }
        return replace(self, basis=expansion.basis, part=part)


def analyse(
    sites: Sequence[Site],
    terms: Sequence[Term],
    symmetry: str,
    charges: Sequence[Charge] = (),
    *,
    allow_su2: bool = True,
) -> Hamiltonian:
    """Reduce the terms under the named symmetry. `allow_su2` limits what "auto" may find."""
    products = site_ordered(sites, terms)
    sizes = [abs(product.coefficient) for product in products if product.factors]
    if max(sizes, default=1.0) < _SMALLEST_SIZE:
        raise ValueError(f"all terms are below {_SMALLEST_SIZE:g}; use smaller units")
    _check_hermitian(sites, products)
    requested = requested_symmetry(symmetry, sites)
    oriented = [charge.name for charge in charges if not charge.is_scalar(sites)]
    if requested is None:
        expansion = _most_symmetric(sites, products, allow_su2 and not oriented)
    elif requested.su2 and oriented:
        raise ValueError(
            f"the charge {oriented[0]!r} singles out the z axis, so it does not go with the "
            f"symmetry {symmetry!r}; use symmetry='auto'"
        )
    else:
        expansion = Expansion(sites, products, requested)
        _check_symmetric(expansion, symmetry)
    for charge in charges:
        _check_conserved(Expansion(sites, products, Symmetry(charges=(charge,))), charge.name)
    if requested is None and not isinstance(sites, RepeatedSites):
        charges = [*charges, *_conserved_charges(sites, products, charges)]
    if charges:
        group = replace(expansion.basis.symmetry, charges=tuple(charges))
        expansion = Expansion(sites, products, group)
    part = dict(expansion.parts.get(SCALAR, {}))
    constant = part.pop(CONSTANT, 0.0).real
    return Hamiltonian(sites, expansion.basis, part, constant, _norm_bound(products))


def _check_hermitian(sites: Sequence[Site], products: list[Product]) -> None:
    adjoints = site_ordered(sites, [adjoint_term(product.term) for product in products])
    subtracted = [
        Product(-adjoint.coefficient, adjoint.factors, product.term)
        for product, adjoint in zip(products, adjoints, strict=True)
    ]
    difference = Expansion(sites, products + subtracted, Symmetry())
    for label in difference.parts:
        raise ValueError(
            f"the Hamiltonian is not Hermitian: the term {describe(difference.blame(label))} "
            "lacks its Hermitian conjugate; add that, or pass hc=True"
        )


def _check_symmetric(expansion: Expansion, name: str) -> None:
    for label in expansion.parts:
        if label != SCALAR:
            first = "the parity" if expansion.basis.symmetry.flips else "the fermion number"
            quantities = (first, "Sz", "the boson number", "the total spin")
            broken = next(q for q, change in zip(quantities, label[0], strict=True) if change)
            raise ValueError(
                f"the term {describe(expansion.blame(label))} breaks the symmetry {name!r}: the "
                f"Hamiltonian does not conserve {broken}; use symmetry='auto' or a smaller one"
            )


def _check_conserved(expansion: Expansion, name: str) -> None:
    for label in expansion.parts:
        if label != SCALAR:
            raise ValueError(
                f"the term {describe(expansion.blame(label))} does not conserve the charge "
                f"{name!r}; correct the term or the charge, or leave out its conserve(...)"
            )


def _conserved_charges(
    sites: Sequence[Site], products: list[Product], declared: Sequence[Charge]
) -> list[Charge]:
    """Those that custom sites bring along."""
    return [
        charge
        for charge in site_charges(sites)
        if all(charge.name != other.name for other in declared)
        and Expansion(sites, products, Symmetry(charges=(charge,))).parts.keys() <= {SCALAR}
    ]


def _most_symmetric(sites: Sequence[Site], products: list[Product], allow_su2: bool) -> Expansion:
    carried = possible_symmetry(sites)
    expansion = Expansion(sites, products, carried)
    changes = [any(sector[slot] for sector, _ in expansion.parts) for slot in range(3)]
    found = Symmetry(
        fermions=carried.fermions and not changes[0],
        sz=carried.sz and not changes[1],
        bosons=carried.bosons and not changes[2],
    )
    if found.sz and allow_su2 and can_be_su2(sites):
        rotated = Expansion(sites, products, replace(found, sz=False, su2=True))
        if rotated.parts.keys() <= {SCALAR}:
            return rotated
    return expansion if found == carried else Expansion(sites, products, found)


def _norm_bound(products: list[Product]) -> float:
    """A bound on the norm of the traceless part: that of each term, plus their total trace."""
    norms = 0.0
    trace: complex = 0.0
    for coefficient, factors, _ in products:
        if factors:
            norms += abs(coefficient) * math.prod(local.spectral_norm for _, local in factors)
            trace += coefficient * math.prod(local.mean for _, local in factors)
    return norms + abs(trace)
