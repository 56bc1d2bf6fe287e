"""The eigenproblem of a real symmetric tridiagonal matrix."""

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._checks import Reals


def tridiagonal_pairs(diagonal: Reals, beside: Reals) -> tuple[Reals, Reals]:
    """The ascending eigenvalues, and the eigenvectors as columns."""
    if len(diagonal) <= 1:
        return diagonal.copy(), np.eye(len(diagonal))
    try:
        values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside)
    except np.linalg.LinAlgError:  # the fast driver can fail on the copies of a pole
        values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside, lapack_driver="stev")
    return values, vectors
