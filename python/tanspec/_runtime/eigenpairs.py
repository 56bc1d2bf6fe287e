"""Hermitian eigenproblems. LAPACK's fast drivers can fail on the copies of a Lanczos pole."""

from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._runtime.checks import Reals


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
