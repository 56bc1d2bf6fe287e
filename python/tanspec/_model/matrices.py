"""The matrices that a user gives to a site, checked and cleaned of rounding errors."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.names import adjoint_name, checked_name
from tanspec._runtime import checks as _checks

Matrix = NDArray[Any]

MAX_STATES, MAX_MATRICES = 256, 1000
_SIZES = 1e-100, 1e100  # of the largest entry, so that the norm of a product is finite
_ROUNDING = 1e-14  # of the largest entry; exp(i pi) leaves this in its imaginary part
_ALIKE = 1e-12


def summary(matrices: Mapping[str, Matrix]) -> str:
    """Their names and a checksum. It is equal just for equal matrices, in any process."""
    content, names = hashlib.sha256(), sorted(matrices)
    for name in names:
        content.update((matrices[name] + 0j).astype("<c16").tobytes())
    return f"<{' '.join(names)} #{content.hexdigest()[:16]}>" if names else ""


def checked_matrices(matrices: object, dimension: int | None = None) -> dict[str, Matrix]:
    """Square matrices of one `dimension`, by default that of the first."""
    if not isinstance(matrices, Mapping) or not 0 < len(matrices) <= MAX_MATRICES:
        raise ValueError(
            f"operators must map 1 to {MAX_MATRICES} names to their matrices, as in "
            f"{{'X': [[0, 1], [1, 0]]}}, not {_checks.shown(matrices)}"
        )
    found = {}
    for name, given in matrices.items():
        matrix = _checks.finite_array(f"the operator {checked_name(name)!r}", given)
        if dimension is None and matrix.ndim == 2:
            dimension = _checks.integer("the number of states", len(matrix), 2, MAX_STATES)
        if matrix.shape != (dimension, dimension):
            size = f"{dimension} x {dimension}" if dimension else "square"
            raise ValueError(
                f"the operator {name!r} must be a {size} matrix, but has the shape {matrix.shape}"
            )
        found[str(name)] = cleaned(name, matrix)
    return found


def cleaned(name: str, matrix: Matrix) -> Matrix:
    """Without its rounding errors, so that it is real or changes a charge just if it should."""
    largest = np.abs(matrix).max()
    if largest != 0 and not _SIZES[0] < largest < _SIZES[1]:
        raise ValueError(
            f"the largest entry of the operator {name!r} must lie between {_SIZES[0]:g} and "
            f"{_SIZES[1]:g}; use other units"
        )
    real, imaginary = (
        np.where(abs(part) > _ROUNDING * largest, part, 0.0) for part in (matrix.real, matrix.imag)
    )
    return real + 1j * imaginary if imaginary.any() else real


def are_equal(first: Matrix, second: Matrix) -> bool:
    return bool(np.abs(first - second).max() <= _ALIKE * np.abs(first).max())


def with_adjoints(matrices: Mapping[str, Matrix]) -> dict[str, Matrix]:
    """Refuses a matrix that is not the adjoint which its name promises."""
    adjoints = {adjoint_name(name): matrix.conj().T for name, matrix in matrices.items()}
    for name, matrix in matrices.items():
        if name in adjoints and not are_equal(matrix, adjoints[name]):
            other = adjoint_name(name)
            meaning = "a Hermitian operator" if other == name else f"the adjoint of {other!r}"
            raise ValueError(
                f"the name {name!r} stands for {meaning}, but its matrix is not; choose another"
            )
    return adjoints | dict(matrices)
