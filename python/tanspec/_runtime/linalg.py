"""Linear algebra on a few long vectors, on the core's threads and without NumPy's.

NumPy's threads spin for a while after each product. Between the short steps of a solver, that makes
the core up to five times as slow.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from tanspec._runtime.native import core

_lock = threading.Lock()
_users: list[None] = []  # the limit holds for the whole process, until the last of them leaves
_limit = ExitStack()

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


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep NumPy and SciPy on one thread."""
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1))
        _users.append(None)
    try:
        yield
    finally:
        with _lock:
            _users.pop()
            if not _users:
                _limit.close()


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own copy)

    found = ThreadpoolController().select(user_api="blas")
    # The core limits its own copy. A BLAS that runs on OpenMP would pass a limit on to the core.
    others = [
        each["filepath"]
        for each in found.info()
        if "scipy_openblas32" not in each["filepath"] and each.get("threading_layer") != "openmp"
    ]
    return found.select(filepath=others)
