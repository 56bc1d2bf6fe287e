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
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tanspec._model.sites import RepeatedSites, Site
from tanspec._runtime import checks as _checks

MAX_FACTORS = 256
MAX_RANGE = 1000  # sites, from the first to the last of a term on an infinite lattice
_LARGEST_SIZE = 1e150  # its square must be finite
_ROUNDING = 1e-14  # of a product of local matrices

_LADDERS = {"Sp": "Sm", "Cdag": "C", "Cdag_up": "C_up", "Cdag_dn": "C_dn", "Bdag": "B"}
ADJOINT_NAMES = {
    **{name: name for name in ("Sx", "Sy", "Sz", "N", "N_up", "N_dn")},
    **_LADDERS,
    **{lowering: raising for raising, lowering in _LADDERS.items()},
}
FERMIONIC_NAMES = frozenset({"C", "Cdag", "C_up", "Cdag_up", "C_dn", "Cdag_dn"})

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
    if name not in ADJOINT_NAMES:
        raise ValueError(
            f"unknown operator {name!r}; the operators are {', '.join(sorted(ADJOINT_NAMES))}"
        )
    return str(name), _checks.integer(f"the site of {name}", index, lowest_site)


def check_on_sites(term: Term, sites: Sequence[Site]) -> None:
    """Refuse a term with a factor that these sites do not have."""
    is_infinite, indices = isinstance(sites, RepeatedSites), [index for _, index in term[1]]
    if is_infinite and indices and max(indices) - min(indices) > MAX_RANGE:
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
        if name not in sites[index].operators:
            raise ValueError(
                f"unknown operator {name!r} in the term {describe(term)}: site {index} is "
                f"{sites[index]}, which has {', '.join(sites[index].operators)}"
            )


def first_cell(term: Term, size: int) -> int:
    """The cell of the lowest site of a term, where each cell has `size` sites."""
    return min((index for _, index in term[1]), default=0) // size


def moved(term: Term, sites: int) -> Term:
    """The term with `sites` added to each of its site numbers."""
    return term[0], tuple((name, index + sites) for name, index in term[1])


def adjoint_term(term: Term) -> Term:
    """The Hermitian conjugate."""
    coefficient, factors = term
    return coefficient.conjugate(), tuple((ADJOINT_NAMES[name], i) for name, i in factors[::-1])


def is_fermionic(term: Term) -> bool:
    """Whether the term has an odd number of fermion operators."""
    return sum(name in FERMIONIC_NAMES for name, _ in term[1]) % 2 == 1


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
    product = " ".join(f"{name}({index})" for name, index in factors)
    return f"{number} * {product or 'identity'}"


@dataclass(frozen=True, eq=False)
class LocalProduct:
    """A product of operators on one site, as a real matrix with tr(M^T M) = dimension."""

    matrix: NDArray[np.float64]
    spectral_norm: float
    mean: float  # trace / dimension
    factor_count: int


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
            if name in FERMIONIC_NAMES:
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
        if np.iscomplexobj(factor):
            weight, factor = weight * 1j, factor.imag
        without_cancellation = np.linalg.norm(abs(matrix) @ abs(factor))
        matrix = matrix @ factor
        if np.linalg.norm(matrix) <= _ROUNDING * without_cancellation:
            return 0.0, None
        size = math.sqrt(np.vdot(matrix, matrix) / len(matrix))
        weight, matrix = weight * size, matrix / size
    if abs(matrix - matrix[0, 0] * identity).max() <= _ROUNDING:
        return weight * math.copysign(1.0, matrix[0, 0]), None
    norm, mean = float(np.linalg.norm(matrix, 2)), float(matrix.diagonal().mean())
    return weight, LocalProduct(matrix, norm, mean, len(names))
