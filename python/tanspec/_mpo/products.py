"""Terms in site order, with the factors on each site multiplied out.

A fermion operator is its local matrix times the parity of all sites to its left. So in a
product in site order, each site's matrix is followed by that site's parity if the factors
further right are odd. These parities stay implicit until the MPO is assembled.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tanspec._mpo.sites import Site
from tanspec._mpo.terms import FERMIONIC_NAMES, Term, describe

_ROUNDING = 1e-14
_LARGEST_SIZE = 1e150  # its square must be finite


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
