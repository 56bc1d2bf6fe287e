"""The named terms of a dense matrix product operator.

Every tensor is expanded in products of named operators, and the paths from left to right are
followed. Paths with the same factors are one vector over the channels, so they can cancel. Where
the factors so far are odd in fermions, a matrix is such a product followed by the site's parity:
that is the Jordan-Wigner string, which `Model` puts back.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.symmetry import Symmetry
from tanspec._model.terms import FERMIONIC_NAMES, Factor, Term
from tanspec.interop._local_products import Names, expand
from tanspec.sites import Site

_CANCELLED = 1e-13
_MAX_OPEN_TERMS = 200_000

# For each product, a matrix between channels. Those of an odd path follow those of an even one.
Moves = dict[Names, NDArray[Any]]


def mpo_terms(tensors: Sequence[NDArray[Any]], sites: Sequence[Site]) -> list[Term]:
    """The terms of tensors [left, right, bra, ket] whose outer bonds have one channel."""
    moves = [_moves(tensor, site) for tensor, site in zip(tensors, sites, strict=True)]
    endings, unfinished = _continuations(moves)
    terms: list[Term] = [(endings[0][0].item(), ())]
    paths: list[tuple[Factor, ...]] = [()]
    vectors = np.array([[1.0, 0.0]])  # [path, channel]
    for j, site_moves in enumerate(moves):
        longer, rows = [], []
        for names, matrix in site_moves.items():
            factors, moved = tuple((name, j) for name in names), _product(vectors, matrix)
            if names:  # a term is complete with its last factor
                values = _product(moved, endings[j + 1])
                terms += [(values[p].item(), paths[p] + factors) for p in np.flatnonzero(values)]
            moved *= unfinished[j + 1]
            alive = np.flatnonzero(moved.any(axis=1))
            longer += [paths[p] + factors for p in alive]
            rows.append(moved[alive])
            if len(longer) > _MAX_OPEN_TERMS:
                raise ValueError(
                    f"the MPO has more than {_MAX_OPEN_TERMS} terms across one bond; if it holds "
                    "long strings of operators, write it with Model.add and use from_arrays"
                )
        paths, vectors = longer, np.concatenate(rows)
    return [(value if value.imag else value.real, factors) for value, factors in terms if value]


def _moves(tensor: NDArray[Any], site: Site) -> Moves:
    left, right = tensor.shape[:2]
    rows, columns = np.nonzero(tensor.any(axis=(2, 3)))
    parity = np.array([(-1) ** sector[0] for sector in Symmetry().multiplets(site)])
    moves: Moves = {(): np.zeros((2 * left, 2 * right), complex)}
    for odd_after in (0, 1) if len(rows) else ():
        for names, values in expand(site, tensor[rows, columns] * parity**odd_after).items():
            odd_before = (odd_after + sum(name in FERMIONIC_NAMES for name in names)) % 2
            matrix = moves.setdefault(names, np.zeros_like(moves[()]))
            matrix[rows + odd_before * left, columns + odd_after * right] = values
    return moves


def _continuations(moves: list[Moves]) -> tuple[list[NDArray[Any]], list[NDArray[np.bool_]]]:
    """By bond and channel: the weight of identities to the end, and whether more leads there."""
    endings, unfinished = [np.array([1.0, 0.0])], [np.array([False, False])]
    for site_moves in reversed(moves):
        onward = unfinished[-1] | (endings[-1] != 0)
        reaches = [
            (m != 0) @ (onward if names else unfinished[-1]) for names, m in site_moves.items()
        ]
        unfinished.append(np.logical_or.reduce(reaches))
        endings.append(_product(site_moves[()], endings[-1]))
    return endings[::-1], unfinished[::-1]


def _product(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """The matrix product, with exact zeros where it cancels."""
    result = first @ second
    return np.where(np.abs(result) > _CANCELLED * (np.abs(first) @ np.abs(second)), result, 0)
