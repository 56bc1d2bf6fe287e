"""Models and operators in the form that the core takes.

A sector is four integers: (fermion number or parity, 2Sz, boson number, 2S). What is not in use
is 0, as is 2Sz under SU(2). The core needs no fermion signs, since all Jordan-Wigner strings are
inside the MPOs. The chain may visit the sites in another order than that of their numbers.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tanspec._model.expansion import CONSTANT, Expansion, Part
from tanspec._model.hamiltonian import analyse
from tanspec._model.model import Model, checked_model, definition
from tanspec._model.mpo import Mpo, source_mpo
from tanspec._model.operator import Operator, checked_operator, terms_of
from tanspec._model.ordering import Order, checked_order, reordered
from tanspec._model.sectors import Asked, checked_sector, resolve_sector
from tanspec._model.sites import Site
from tanspec._model.symmetry import (
    TRIVIAL,
    Sector,
    Symmetry,
    abelian_symmetry,
    labels_of,
    symmetry_name,
)
from tanspec._model.terms import Term, site_ordered

# exp(i k r) is only known to about 1e-16 k r, so this is looser than the other thresholds.
_NEGLIGIBLE_PART = 1e-11
_MAX_PARTS = 1000


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """A Hamiltonian `mpo` + `constant`, reduced under its symmetry, and the sector to solve."""

    symmetry: str
    group: Symmetry  # which slots of a sector are in use
    fermion_modulus: int  # 2 if the first slot holds only a parity, else 0
    multiplets: tuple[NDArray[np.int64], ...]  # along the chain: [multiplet, 4]
    sites: tuple[Site, ...]  # by their numbers
    order: Order
    mpo: Mpo  # traceless
    constant: float
    scale: float  # a typical local energy
    norm_bound: float  # at least the norm of the MPO
    is_complex: bool
    target: Sector
    sector: dict[str, float]

    @property
    def chain(self) -> tuple[Site, ...]:
        return tuple(self.sites[site] for site in self.order)

    @property
    def is_reordered(self) -> bool:
        return self.order != tuple(range(len(self.order)))

    def in_sector(self, named: Mapping[str, object]) -> "ReducedModel":
        target, sector = resolve_sector(self.chain, self.group, named)
        return replace(self, target=target, sector=sector)

    def diagonal(self, place: int, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """An operator with these `values` on a site's multiplets, as it acts on this model's."""
        return values

    def acting(self, part: "OperatorPart") -> list["OperatorPart"]:
        """A part of an operator on the sites, as it acts on this model's states."""
        return [part]


@dataclass(frozen=True, eq=False)
class OperatorPart:
    """`factor` times the component `twice_m` / 2 of an irreducible tensor operator."""

    sector: Sector
    twice_m: int
    factor: complex
    mpo: Mpo


def reduce_model(model: Model, sector: Asked = None, order: object = None) -> ReducedModel:
    """Check the model, reduce it under its symmetry and resolve the sector."""
    sites, named = checked_model(model).sites, checked_sector(sector)
    given = definition(model)
    allow_su2, places = "Sz" not in named, checked_order(order, len(sites))
    # In the user's order first, so that a refusal names the term as it was written.
    hamiltonian = analyse(sites, given.terms, given.symmetry, given.charges, allow_su2=allow_su2)
    chain = tuple(sites[site] for site in places)
    if list(places) != sorted(places):
        terms = reordered(given.terms, places)
        charges = [replace(each, terms=reordered(each.terms, places)) for each in given.charges]
        hamiltonian = analyse(chain, terms, given.symmetry, charges, allow_su2=allow_su2)
    group = hamiltonian.symmetry
    target, resolved = resolve_sector(chain, group, named)
    has_parity = group.flips or abelian_symmetry(sites).fermions
    return ReducedModel(
        symmetry=symmetry_name(group, sites),
        group=group,
        fermion_modulus=2 if has_parity and not group.fermions else 0,
        multiplets=tuple(np.array(each, np.int64) for each in labels_of(chain, group).multiplets),
        sites=sites,
        order=places,
        mpo=hamiltonian.mpo(),
        constant=hamiltonian.constant,
        scale=hamiltonian.scale,
        norm_bound=hamiltonian.norm_bound,
        is_complex=hamiltonian.is_complex,
        target=target,
        sector=resolved,
    )


def reduce_operator(
    reduced: ReducedModel, operator: Operator, only_scalar: bool = False
) -> list[OperatorPart]:
    """The irreducible parts that add up to `operator`; real MPOs if the model is real.

    A long string has many parts, of which only the scalar has an expectation value.
    """
    terms = reordered(terms_of(checked_operator(reduced.sites, operator)), reduced.order)
    parts = irreducible_parts(reduced.chain, terms, reduced.group, reduced.is_complex, only_scalar)
    return [each for part in parts for each in reduced.acting(part)]


def irreducible_parts(
    chain: Sequence[Site],
    terms: Sequence[Term],
    group: Symmetry,
    is_complex: bool,
    only_scalar: bool = False,
) -> list[OperatorPart]:
    expansion = Expansion(chain, site_ordered(chain, terms), group)
    # A large constant must not make the rest look like rounding.
    sizes = (abs(v) for part in expansion.parts.values() for e, v in part.items() if e != CONSTANT)
    negligible = _NEGLIGIBLE_PART * math.hypot(*sizes)
    pieces = [
        (sector, twice_m, factor, piece)
        for (sector, twice_m), part in sorted(expansion.parts.items())
        if sector == TRIVIAL or not only_scalar
        for factor, piece in ([(1.0, part)] if is_complex else _real_and_imaginary(part))
        if math.hypot(*map(abs, piece.values())) > negligible
    ]
    if len(pieces) > _MAX_PARTS:
        raise ValueError(
            f"the operator has {len(pieces)} irreducible parts under the symmetry "
            f"{symmetry_name(group, chain)!r}, and {_MAX_PARTS} is the limit; use a smaller one"
        )
    return [
        OperatorPart(sector, m, factor, source_mpo(expansion.basis, sector, p, is_complex))
        for sector, m, factor, p in pieces
    ]


def _real_and_imaginary(part: Part) -> list[tuple[complex, Part]]:
    return [
        (1.0, {entry: value.real for entry, value in part.items() if value.real}),
        (1j, {entry: value.imag for entry, value in part.items() if value.imag}),
    ]
