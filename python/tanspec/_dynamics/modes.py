"""The coefficients that sum a one-site operator into a mode."""

import numpy as np
from numpy.typing import NDArray

from tanspec import _checks
from tanspec._warnings import warn
from tanspec.models._lattice import Lattice, checked_vector

Momentum = float | tuple[float, ...]


def checked_momentum(lattice: Lattice, k: object) -> Momentum:
    """A number on a chain, else a tuple. One that a periodic direction forbids gets a warning."""
    vector = _checks.real_array("k", checked_vector(lattice, "k", k))
    for component, period in zip(vector, lattice._periods, strict=True):
        turns = 0.0 if period is None else component * period / (2 * np.pi)
        if abs(turns - round(turns)) > 1e-6:
            warn(
                f"the momentum {component:.6g} is not allowed along a periodic direction of "
                f"{period} sites, and mixes those that are: 2 pi m / {period}"
            )
    return float(vector[0]) if len(vector) == 1 else tuple(vector.tolist())


def plane_wave(lattice: Lattice, k: Momentum) -> NDArray[np.complex128]:
    return np.asarray(np.exp(1j * (lattice.positions @ np.atleast_1d(k))) / np.sqrt(len(lattice)))
