"""Momenta, and the plane and standing waves that have them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec import _checks
from tanspec._warnings import warn
from tanspec.lattices._lattice import Lattice, checked_vector, periods_of, tiling_of, wrapping_of

Momentum = float | tuple[float, ...]

_LARGEST_PHASE = 1e12  # rounding leaves four digits of it


def checked_momentum(lattice: Lattice, k: object) -> Momentum:
    """A number on a chain, else a tuple. One that a periodic direction forbids gets a warning."""
    vector = _checks.real_array("k", checked_vector(lattice, "k", k))
    if not wrapping_of(lattice).allow(vector):
        warn(
            f"the momentum {shown_vector(vector)} is not allowed, and mixes those that are: "
            f"{momentum_rule(lattice)}"
        )
    return as_momentum(vector)


def momentum_rule(lattice: Lattice) -> str:
    periods = " and ".join(map(shown_vector, lattice.periods))
    return f"a periodic direction allows only k.P = 2 pi m, and here P is {periods}"


def shown_vector(vector: NDArray[np.float64]) -> str:
    text = ", ".join(f"{component:.6g}" for component in vector.round(12) + 0.0)
    return text if len(vector) == 1 else f"({text})"


def cuts_of(lattice: Lattice, momenta: NDArray[np.float64], is_real: bool) -> NDArray[np.int64]:
    """A number for each of the momenta [k, direction], which is the same on equivalent cuts.

    The waves of a cut span a small space of their own. Real vectors cannot tell k from -k.
    """
    if lattice.cell is None:  # a guess that sites are one apart, which only the speed relies on
        whole = periods_of(lattice)
        repeats = np.array([whole[np.abs(vector).argmax()] or 1 for vector in lattice.periods], int)
    else:
        tiling = tiling_of(lattice, "cuts")
        repeats = np.gcd.reduce(tiling.edges[tiling.periodic], axis=1)
    turns = wrapping_of(lattice).turns(momenta).round().astype(np.int64)
    places = np.cumprod(repeats) // repeats
    forward, backward = (sign * turns % repeats @ places for sign in (1, -1))
    return np.asarray(np.minimum(forward, backward) if is_real else forward)


def as_momentum(vector: NDArray[np.float64]) -> Momentum:
    return float(vector[0]) if len(vector) == 1 else tuple(vector.tolist())


def plane_wave(lattice: Lattice, k: ArrayLike, at: NDArray[np.float64] | None = None) -> Any:
    """n^(-1/2) exp(i k.r) on the n sites, or else at one or several positions."""
    positions = lattice.positions if at is None else at
    if float(np.abs(k).max()) * float(np.abs(positions).max(initial=0.0)) > _LARGEST_PHASE:
        raise ValueError(f"the phase k.r exceeds {_LARGEST_PHASE:g}; take a smaller momentum")
    return np.exp(1j * (positions @ np.atleast_1d(k))) / np.sqrt(len(lattice))


def sine_mode(lattice: Lattice, k: Momentum) -> tuple[NDArray[np.complex128], Momentum]:
    """The normalised mode nearest to k that stands along open directions, and its momentum."""
    vector, wave = np.array(k, float, ndmin=1), np.ones(len(lattice), complex)
    wrapped = np.abs(lattice.periods) > 1e-9 * np.abs(lattice.periods).max(initial=0.0)
    if wrapped.any(axis=0).sum() > len(wrapped):
        raise ValueError("sine modes need periods along the axes; use modes='plane'")
    for axis, is_periodic in enumerate(wrapped.any(axis=0)):
        x, layers = lattice.positions[:, axis], layers_along(lattice, axis)
        if is_periodic or len(layers) == 1:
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
