"""Momenta, and the plane and standing waves that have them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec import _checks
from tanspec._warnings import warn
from tanspec.lattices._lattice import Lattice, checked_vector, periods_of

Momentum = float | tuple[float, ...]


def checked_momentum(lattice: Lattice, k: object) -> Momentum:
    """A number on a chain, else a tuple. One that a periodic direction forbids gets a warning."""
    vector = _checks.real_array("k", checked_vector(lattice, "k", k))
    for component, period in zip(vector, periods_of(lattice), strict=True):
        if not is_allowed(component, period):
            warn(
                f"the momentum {component:.6g} is not allowed along a periodic direction of "
                f"{period} sites, and mixes those that are: 2 pi m / {period}"
            )
    return as_momentum(vector)


def is_allowed(component: float, period: int | None) -> bool:
    turns = 0.0 if period is None else component * period / (2 * np.pi)
    return bool(abs(turns - round(turns)) <= 1e-6)


def as_momentum(vector: NDArray[np.float64]) -> Momentum:
    return float(vector[0]) if len(vector) == 1 else tuple(vector.tolist())


def plane_wave(lattice: Lattice, k: ArrayLike, at: NDArray[np.float64] | None = None) -> Any:
    """n^(-1/2) exp(i k.r) on the n sites, or else at one or several positions."""
    positions = lattice.positions if at is None else at
    return np.exp(1j * (positions @ np.atleast_1d(k))) / np.sqrt(len(lattice))


def sine_mode(lattice: Lattice, k: Momentum) -> tuple[NDArray[np.complex128], Momentum]:
    """The normalised mode nearest to k that stands along open directions, and its momentum."""
    vector, wave = np.array(k, float, ndmin=1), np.ones(len(lattice), complex)
    for axis, period in enumerate(periods_of(lattice)):
        x, layers = lattice.positions[:, axis], layers_along(lattice, axis)
        if period is not None or len(layers) == 1:
            wave *= np.exp(1j * vector[axis] * x)
            continue
        spacing = np.ptp(layers) / (len(layers) - 1)
        if not np.allclose(np.diff(layers), spacing, rtol=1e-6, atol=0):
            raise ValueError("sine modes need evenly spaced sites; use modes='plane'")
        step = np.pi / (len(layers) + 1)
        number = np.clip(np.round(abs(folded(vector[axis] * spacing)) / step), 1, len(layers))
        vector[axis] = number * step / spacing
        wave *= np.sin(vector[axis] * (x - layers[0] + spacing))
    return wave / np.linalg.norm(wave), as_momentum(vector)


def layers_along(lattice: Lattice, axis: int) -> NDArray[np.float64]:
    """The distinct coordinates of the sites in one direction, ascending."""
    x = np.sort(lattice.positions[:, axis])
    return np.asarray(x[np.diff(x, prepend=-np.inf) > 1e-9 * np.ptp(x)])


def folded(angle: float) -> float:
    """The same angle within [-pi, pi]."""
    return float(angle - 2 * np.pi * round(angle / (2 * np.pi)))
