"""Hermitian eigenproblems. LAPACK's fast drivers can fail on the copies of a Lanczos pole."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._runtime.checks import Reals

ROUNDING_WEIGHT = 1e-28  # the square of an amplitude at rounding level
ROUNDING_SPACING = 1e-13  # what a diagonalisation leaves between the copies of a level
POLES_PER_LEVEL = 200  # with more, it is faster to take levels off one by one than to find all
_LOST = 1e-9  # of the norm of a vector; if more is missing, the secular equation has failed


def tridiagonal_pairs(diagonal: Reals, beside: Reals) -> tuple[Reals, Reals]:
    """The ascending eigenvalues, and the eigenvectors as columns."""
    if len(diagonal) <= 1:
        return diagonal.copy(), np.eye(len(diagonal))
    try:
        values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside)
    except np.linalg.LinAlgError:
        values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside, lapack_driver="stev")
    return values, vectors


def hermitian_pairs(matrix: NDArray[Any]) -> tuple[Reals, NDArray[Any]]:
    """The same from the lower triangle of a dense matrix."""
    try:
        values, vectors = np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:
        values, vectors = scipy.linalg.eigh(matrix, driver="ev")
    return values, vectors


def pairs_outside(
    frequencies: Reals, known: NDArray[Any], vectors: NDArray[Any]
) -> tuple[Reals, NDArray[Any]]:
    """The levels of a diagonal matrix in the complement of `known`, and `vectors` in their basis.

    The `frequencies` ascend. Both arrays are [pole, column], and those of `known` are orthonormal.
    """
    if len(frequencies) > POLES_PER_LEVEL * known.shape[1]:
        levels, left = frequencies, np.hstack([known, vectors])
        for _ in range(known.shape[1]):
            levels, left = _without_direction(levels, left)
        outside = np.linalg.norm(vectors - known @ (known.conj().T @ vectors))
        if abs(np.linalg.norm(left) - outside) <= _LOST * np.linalg.norm(vectors):
            return levels, left
    rest = np.linalg.qr(known, mode="complete")[0][:, known.shape[1] :].conj().T
    levels, states = hermitian_pairs(rest * frequencies @ rest.conj().T)
    return levels, states.conj().T @ (rest @ vectors)


def _without_direction(frequencies: Reals, vectors: NDArray[Any]) -> tuple[Reals, NDArray[Any]]:
    """The ascending poles orthogonal to the first column, and the other columns in their basis.

    `vectors` is [pole, column], and its first column has the norm 1. The cost is poles².
    """
    phases = np.exp(-1j * np.angle(vectors[:, :1])) if np.iscomplexobj(vectors) else 1.0
    vectors = phases * vectors  # with a real first column
    # Among the copies of a level, a reflection gathers the first column in one.
    spacing = ROUNDING_SPACING * np.abs(frequencies).max()
    for level in np.split(vectors, np.flatnonzero(np.diff(frequencies) > spacing) + 1):
        if len(level) > 1 and (norm := np.linalg.norm(normal := level[:, 0].real.copy())):
            normal[0] += np.copysign(norm, normal[0])
            level -= np.outer(normal, 2 * normal @ level / (normal @ normal))
            level[1:, 0] = 0
    is_reached = np.abs(vectors[:, 0]) ** 2 > ROUNDING_WEIGHT
    direction, others = vectors[is_reached, 0].real, vectors[is_reached, 1:]
    poles, rows = list(frequencies[~is_reached]), list(vectors[~is_reached, 1:])
    for zero, inverse in secular_zeros(frequencies[is_reached], direction**2):
        state = direction * inverse
        poles.append(zero)
        rows.append(state @ others / np.linalg.norm(state))
    order = np.argsort(poles)
    return np.array(poles)[order], np.array(rows)[order]


def secular_zeros(frequencies: Reals, weights: Reals) -> Iterator[tuple[float, Reals]]:
    """From the top, each zero of G and the band width over its distance from each distinct pole.

    (z - lowest pole) G(z) = 0 is the secular equation that LAPACK solves in an SVD. It gives the
    distances from a zero to the other poles in full precision, however close they are.
    """
    span, others = np.ptp(frequencies), weights[:0:-1]
    if len(frequencies) < 3:
        if len(frequencies) == 2:
            yield frequencies[0] + span * weights[0], np.array([1, -1]) / weights
        return
    above = (frequencies[:0:-1] - frequencies[0]) / span
    roots, pulls = np.sqrt((frequencies[-1] - frequencies[:0:-1]) / span), others * above
    strength = pulls.sum()
    update = np.sqrt(pulls / strength)
    for index in range(len(roots)):
        minus, _, plus, _ = scipy.linalg.lapack.dlasd4(index, roots, update, strength)
        inverse = 1 / (minus * plus)
        if index + 1 < len(roots):
            height = above[index + 1] + 1 / inverse[index + 1]
        else:  # it may lie within rounding of the lowest pole
            height = -weights[0] / (others @ inverse)
        yield frequencies[0] + span * height, np.append(1 / height, inverse[::-1])
