"""Terms as the user writes them, and in site order with each site's factors multiplied out.

A fermion operator is its local matrix times the parity of all sites to its left. So in a
product in site order, each site's matrix is followed by that site's parity if the factors
further right are odd. These parities stay implicit until the MPO is assembled.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product as all_choices
from typing import NamedTuple

import numpy as np

from tanspec._model.matrices import Matrix, cleaned
from tanspec._model.names import adjoint_name, summands
from tanspec._model.sites import (
    RepeatedSites,
    Site,
    has_operator,
    is_built_in,
    own_name,
    parity_of,
)
from tanspec._runtime import checks as _checks

MAX_FACTORS = 1000
MAX_RANGE = 1000  # sites, from the first to the last of a term on an infinite lattice
_FEW_TERMS = 32  # a product of sums is multiplied out up to here, so that its couplings can be read
_MOST_TERMS = 4096  # into which sums of even and odd operators may split a term
_LARGEST_SIZE = 1e150  # its square must be finite
_ROUNDING = 1e-14  # of a product of local matrices

Factor = tuple[str, int]  # an operator and its site
Term = tuple[complex, tuple[Factor, ...]]
Terms = tuple[Term, ...]


def checked_terms(
    coefficient: object, factors: Sequence[object], hc: object, lowest_site: int = 0
) -> list[Term]:
    """The term that the arguments of `add` describe, followed by its adjoint if `hc`."""
    number = _checks.finite_number("the coefficient of a term", coefficient)
    _checks.integer("the number of factors of a term", len(factors), 0, MAX_FACTORS)
    term = (number, tuple(_checked_factor(factor, lowest_site) for factor in factors))
    return [term, adjoint_term(term)] if _checks.boolean("hc", hc) else [term]


def _checked_factor(factor: object, lowest_site: int) -> Factor:
    if not (isinstance(factor, tuple | list) and len(factor) == 2 and isinstance(factor[0], str)):
        raise ValueError(
            "each factor must be a pair (operator name, site) such as ('Sz', 0), "
            f"not {_checks.shown(factor)}"
        )
    name, index = factor
    summands(name)  # refuses what is no name
    return str(name), _checks.integer(f"the site of {name}", index, lowest_site)


def check_on_sites(term: Term, sites: Sequence[Site]) -> None:
    """Refuse a term with a factor that these sites do not have."""
    is_infinite = isinstance(sites, RepeatedSites)
    if (
        is_infinite
        and (indices := [index for _, index in term[1]])
        and max(indices) - min(indices) > MAX_RANGE
    ):
        raise ValueError(
            f"the term {describe(term)} reaches over more than {MAX_RANGE} sites, which is the "
            "limit on an infinite lattice; cut the coupling off at a shorter distance"
        )
    for name, index in term[1]:
        if index >= len(sites) and not is_infinite:
            raise ValueError(
                f"site {index} of the term {describe(term)} is out of range: "
                f"the sites are 0 to {len(sites) - 1}"
            )
        if not has_operator(sites[index], name):
            raise ValueError(
                f"unknown operator {name!r} in the term {describe(term)}: site {index} is "
                f"{sites[index]}, which has {', '.join(sites[index].operators)}"
            )


def written_out(term: Term, sites: Sequence[Site]) -> list[Term]:
    """The term on these sites, as terms whose factors are each even or odd in the fermions."""
    check_on_sites(term, sites)
    if are_built_in((term,), sites):
        return [term]
    found: list[Term] = []
    pending = [term]
    while pending:
        coefficient, factors = pending.pop()
        is_short = math.prod(len(summands(name)) for name, _ in factors) <= _FEW_TERMS
        options = [_pieces(sites[index], name, index, is_short) for name, index in factors]
        if len(found) + len(pending) + math.prod(map(len, options)) > _MOST_TERMS:
            raise ValueError(
                f"a product of sums would take more than {_MOST_TERMS} terms, as sums of even and "
                "odd fermion operators have to be multiplied out; use fewer of them"
            )
        pieces = [
            (coefficient * math.prod(v for v, _ in choice), sum((f for _, f in choice), ()))
            for choice in all_choices(*options)
        ]
        if len(pieces) == 1 and pieces[0][1] == factors:
            found += checked_terms(*pieces[0], False, min(index for _, index in term[1]))
        else:
            pending += pieces[::-1]
    return found


def _pieces(site: Site, name: str, index: int, is_short: bool) -> list[Term]:
    is_opened = is_short or parity_of(site, name) is None
    return [
        (value, tuple((own_name(site, each), index) for each in names))
        for value, names in (summands(name) if is_opened else [(1.0, (name,))])
    ]


def first_cell(term: Term, size: int) -> int:
    """The cell of the lowest site of a term, where each cell has `size` sites."""
    return min((index for _, index in term[1]), default=0) // size


def moved(term: Term, sites: int) -> Term:
    """The term with `sites` added to each of its site numbers."""
    return term[0], tuple((name, index + sites) for name, index in term[1])


def adjoint_term(term: Term) -> Term:
    """The Hermitian conjugate."""
    coefficient, factors = term
    return coefficient.conjugate(), tuple((adjoint_name(name), i) for name, i in factors[::-1])


def is_fermionic(term: Term, sites: Sequence[Site]) -> bool:
    """Whether the term has an odd number of fermion operators."""
    return sum(parity_of(sites[index], name) == 1 for name, index in term[1]) % 2 == 1


def are_built_in(terms: Sequence[Term], sites: Sequence[Site]) -> bool:
    return all(is_built_in(sites[i], name) for _, factors in terms for name, i in factors)


def phase_of_product(factors: Sequence[Factor], sites: Sequence[Site]) -> complex | None:
    """1 or i, if the product is that times a real matrix because each factor is."""
    phases = [_phase(sites[index], name) for name, index in factors]
    return None if 0 in phases else 1j ** (phases.count(1j) % 2)


@lru_cache(maxsize=4096)
def _phase(site: Site, name: str) -> complex:
    matrix = site.matrix(name)
    return 1 if not matrix.imag.any() else 0 if matrix.real.any() else 1j


def exchange_terms(coupling: complex, i: int, j: int) -> list[Term]:
    """coupling * S_i . S_j"""
    return [
        (coupling, (("Sz", i), ("Sz", j))),
        (coupling / 2, (("Sp", i), ("Sm", j))),
        (coupling / 2, (("Sm", i), ("Sp", j))),
    ]


def describe(term: Term) -> str:
    """The term in a form such as 0.5 * Sp(0) Sm(1)."""
    coefficient, factors = term
    number = f"({coefficient:g})" if coefficient.imag else f"{coefficient.real:g}"
    shown = [f"{name}({index})" for name, index in factors]
    product = " ".join(shown if len(shown) <= 12 else [*shown[:6], "...", *shown[-2:]])
    return f"{number} * {product or 'identity'}"


@dataclass(frozen=True, eq=False)
class LocalProduct:
    """A product of operators on one site, with tr(M† M) = dimension. It is real if it can be."""

    matrix: Matrix
    spectral_norm: float
    mean: complex  # trace / dimension
    rank: float  # its irreducible tensors have no higher one


class Product(NamedTuple):
    """A term whose factors are (site index, local product), by ascending site."""

    coefficient: complex
    factors: tuple[tuple[int, LocalProduct], ...]
    term: Term


def site_ordered(sites: Sequence[Site], terms: Sequence[Term]) -> list[Product]:
    """The terms that do not vanish, each brought into site order."""
    products = []
    for term in terms:
        coefficient = term[0]
        names: dict[int, tuple[str, ...]] = {}
        fermions: list[int] = []
        for name, index in term[1]:
            names[index] = (*names.get(index, ()), name)
            if parity_of(sites[index], name):
                if sum(earlier > index for earlier in fermions) % 2:
                    coefficient = -coefficient
                fermions.append(index)
        factors = []
        for index in sorted(names):
            weight, local = _multiplied(sites[index], names[index])
            coefficient *= weight
            if local is not None:
                factors.append((index, local))
        if not math.hypot(coefficient.real, coefficient.imag) < _LARGEST_SIZE:
            raise ValueError(
                f"the term {describe(term)} exceeds {_LARGEST_SIZE:g}; use larger units"
            )
        if coefficient:
            products.append(Product(coefficient, tuple(factors), term))
    return products


@lru_cache(maxsize=1024)
def _multiplied(site: Site, names: tuple[str, ...]) -> tuple[complex, LocalProduct | None]:
    """The product as weight * matrix; the matrix is None for a multiple of the identity."""
    identity = np.eye(site.dimension)
    weight: complex = 1.0
    matrix = identity
    for name in names:
        factor = site.matrix(name)
        if _phase(site, name) == 1j:
            weight, factor = weight * 1j, factor.imag
        without_cancellation = np.linalg.norm(abs(matrix) @ abs(factor))
        matrix = matrix @ factor
        if np.linalg.norm(matrix) <= _ROUNDING * without_cancellation:
            return 0.0, None
        size = math.sqrt(np.vdot(matrix, matrix).real / len(matrix))
        weight, matrix = weight * size, matrix / size
    if np.iscomplexobj(matrix):
        largest = complex(matrix.flat[abs(matrix).argmax()])
        phase = largest / abs(largest)
        weight, matrix = weight * phase, cleaned(names[0], matrix / phase)
    if abs(matrix - matrix[0, 0] * identity).max() <= _ROUNDING:
        return weight * math.copysign(1.0, matrix[0, 0].real), None
    rank = len(names) if all(is_built_in(site, name) for name in names) else math.inf
    norm, mean = float(np.linalg.norm(matrix, 2)), matrix.diagonal().mean().item()
    return weight, LocalProduct(matrix, norm, mean, rank)
