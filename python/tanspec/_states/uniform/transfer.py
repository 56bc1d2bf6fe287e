"""The slowest modes of the transfer matrices of a uniform state, which carry its correlations."""

from __future__ import annotations

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._model.wigner import coupled_spins
from tanspec._runtime.native import core
from tanspec._states.engine import TRIVIAL, Labels
from tanspec._states.uniform.period import Period

ODD: Labels = (1, 0, 0, 0, 0)
_ENDLESS = 1e-5  # an eigenvalue this near to 1 is long-range order, up to the state's own error
_DENSE = 40  # up to this size, a matrix is diagonalised whole
_MODES = 3  # a pair of wave vectors, and an order
_TOLERANCE = 1e-9


class Modes(NamedTuple):
    """Eigenvalues over one period, but for the state's own and for that of an `order`."""

    values: NDArray[Any]
    order: tuple[complex, NDArray[Any]] | None  # with its eigenvector

    @property
    def decay(self) -> float:
        """The inverse of the correlation length, in periods."""
        largest = float(np.abs(self.values).max(initial=0.0))
        return -math.log(largest) if largest > 1e-8 else math.inf


def slow_modes(transfer: core.Transfer) -> Modes:
    size = transfer.size
    if size <= _DENSE:
        columns = [transfer.apply(unit) for unit in np.eye(size, dtype=complex)]
        values, vectors = np.linalg.eig(np.reshape(columns, (size, size)).T)
    else:
        matrix = scipy.sparse.linalg.LinearOperator((size, size), transfer.apply, dtype=complex)
        start = np.random.default_rng(0).normal(size=size)
        values, vectors = scipy.sparse.linalg.eigs(matrix, _MODES, v0=start, tol=_TOLERANCE, ncv=30)
    endless = np.flatnonzero(np.abs(values) > 1 - _ENDLESS)
    order = (complex(values[endless[0]]), vectors[:, endless[0]].copy()) if len(endless) else None
    return Modes(np.delete(values, endless), order)


def local_sectors(period: Period) -> list[Labels]:
    """Of the operators on one site. Opposite charges decay alike, and far ones faster."""
    sectors = {TRIVIAL} | {
        period.labels(period.group.combine(bra, ket, spin, sign=-1))
        for site in period.multiplets[: len(period.model.sites)]
        for bra, ket in product(site.tolist(), repeat=2)
        for spin in coupled_spins(bra[3], ket[3])
    }
    return [each for each in sectors if each[1:4] >= (0, 0, 0) and max(map(abs, each)) <= 2]
