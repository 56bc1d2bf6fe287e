"""Linear algebra on a few long vectors, the rows of an array, on the core's threads."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._native import core

Rows = NDArray[Any]


def inner(first: Rows, second: Rows) -> NDArray[Any]:
    """The matrix <first_i|second_j>."""
    is_complex = np.iscomplexobj(first) or np.iscomplexobj(second)
    return (core.complex_ if is_complex else core.real).inner_products(first, second)


def squared_norm(vector: NDArray[Any]) -> float:
    row = vector.reshape(1, -1)
    return float(inner(row, row)[0, 0].real)


def add_combinations(basis: Rows, coefficients: NDArray[Any], out: Rows) -> None:
    """out_j += sum_i basis_i coefficients[i, j]"""
    (core.complex_ if np.iscomplexobj(out) else core.real).add_combinations(
        basis, coefficients, out
    )


def combinations(basis: Rows, coefficients: NDArray[Any]) -> Rows:
    out = np.zeros((coefficients.shape[1], basis.shape[1]), np.result_type(basis, coefficients))
    add_combinations(basis, coefficients, out)
    return out
