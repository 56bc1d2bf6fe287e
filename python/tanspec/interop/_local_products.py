"""One-site matrices as sums of products of named operators."""

from collections.abc import Iterator
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec.sites import Boson, Electron, Fermion, Site, Spin

Names = tuple[str, ...]
Factor = tuple[str, int]  # as `Model.add` takes it
Term = tuple[complex, tuple[Factor, ...]]

_ROUNDING = 1e-14  # of a matrix; smaller coefficients are zero
_EXACT_FIT = 1e-13  # no higher degree is tried
_WORST_FIT = 1e-9  # high powers on a large site are ill-conditioned

# raising, lowering, diagonal
_LADDERS = {Spin: ("Sp", "Sm", "Sz"), Fermion: ("Cdag", "C", "N"), Boson: ("Bdag", "B", "N")}
_ELECTRON: list[Names] = [
    *[(), ("N",), ("Sz",), ("N_up", "N_dn"), ("Sp",), ("Sm",)],
    *[("Cdag_up", "Cdag_dn"), ("C_dn", "C_up")],
    *[
        (f"{ladder}_{spin}", *density)
        for ladder, (spin, other) in product(("Cdag", "C"), (("up", "dn"), ("dn", "up")))
        for density in ((), (f"N_{other}",))
    ],
]


def expand(site: Site, matrices: NDArray[Any]) -> dict[Names, NDArray[Any]]:
    """The coefficient of each product in each of the matrices [index, bra, ket]."""
    sizes = np.linalg.norm(matrices, axis=(1, 2))
    matrices = matrices / sizes[:, None, None]
    if isinstance(site, Electron):
        fits = [_fit(site, _ELECTRON, matrices)[0]]
    else:
        fits = list(_fit_diagonals(site, matrices))
    found = {names: sizes * values for fit in fits for names, values in fit.items() if values.any()}
    return _with_cartesian_spins(found)


def _with_cartesian_spins(found: dict[Names, NDArray[Any]]) -> dict[Names, NDArray[Any]]:
    """Sx and Sy where the matrices use them: a string of n Sx would be 2^n terms in Sp and Sm."""
    if not {("Sp",), ("Sm",)} <= found.keys() or not (found["Sp",] * found["Sm",]).any():
        return found
    plus, minus = found.pop(("Sp",)), found.pop(("Sm",))
    for name, values in (("Sx", plus + minus), ("Sy", 1j * (plus - minus))):
        found[name,] = np.where(np.abs(values) > _ROUNDING * np.abs(plus), values, 0)
    return found


def _fit_diagonals(site: Site, matrices: NDArray[Any]) -> Iterator[dict[Names, NDArray[Any]]]:
    """Each diagonal is a power of a ladder operator times a polynomial, of the lowest degree."""
    raising, lowering, diagonal = _LADDERS[type(site)]
    upward = raising if site.matrix(raising)[0, 1] else lowering
    downward = lowering if upward == raising else raising
    for offset in range(1 - site.dimension, site.dimension):
        part = matrices * np.eye(site.dimension, k=offset)
        if np.abs(part).max(initial=0.0) <= _ROUNDING:
            continue
        ladder, products = (upward if offset > 0 else downward,) * abs(offset), []
        for degree in range(site.dimension - abs(offset)):
            products.append(ladder + (diagonal,) * degree)
            fit, error = _fit(site, products, part)
            if error < _EXACT_FIT:
                break
        if not error < _WORST_FIT:
            raise ValueError(
                f"an operator on {site} is no polynomial of low degree in {raising}, {lowering} "
                f"and {diagonal}; write the model with Model.add and use from_arrays"
            )
        yield fit


def _fit(
    site: Site, products: list[Names], matrices: NDArray[Any]
) -> tuple[dict[Names, NDArray[Any]], float]:
    identity = np.eye(site.dimension)
    basis = np.array([reduce(np.matmul, map(site.matrix, p), identity).ravel() for p in products])
    norms, targets = np.linalg.norm(basis, axis=1), matrices.reshape(len(matrices), -1).T
    columns = basis.T / norms
    values = np.linalg.lstsq(columns, targets, rcond=None)[0]
    values[np.abs(values) < _ROUNDING] = 0
    error = float(np.abs(columns @ values - targets).max(initial=0.0))
    return dict(zip(products, values / norms[:, None], strict=True)), error
