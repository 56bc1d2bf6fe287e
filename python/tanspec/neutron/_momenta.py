"""Momentum transfers: lists, paths and planes of them, and their averages over directions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals, shown_vector
from tanspec.lattices._lattice import Lattice
from tanspec.lattices._momenta import MomentumPath, momentum_path

MAX_MOMENTA = 250_000
MAX_DIRECTIONS = 4_000_000
MAX_LENGTHS = 2000
MAX_DOMAINS = 48
MAX_DIVISIONS = 1536  # of the zone of an infinite lattice, for a powder

_STEPS_OF_A_PATH = 100
_WRAPPED_NODES = 96  # the nearest allowed momentum jumps, which no rule integrates exactly
_BATCH = 2048  # directions at a time, which bounds the memory


def path(
    lattice: Lattice, corners: Sequence[str | ArrayLike], *, spacing: float | None = None
) -> MomentumPath:
    """Straight lines through `corners`: names, or (h, k, l) in reciprocal units of `lattice`.

    There is one index for each vector of the cell. A line along a periodic direction has the
    allowed momenta. Any other has Cartesian steps of at most `spacing`, by default 1% of the path.

    >>> path = ts.neutron.path(ts.lattices.kagome(2, 4), [(0, 0), (0, 1)])
    >>> len(path), list(path.ticks.values())
    (5, ['(0, 0)', '(0, 1)'])
    """
    lattice, listed = _checks.instance("lattice", lattice, Lattice), _checks.entries(corners)
    named = lattice.points
    points = [
        named[_checks.choice("a named point of this lattice", corner, named)]
        if isinstance(corner, str)
        else from_indices(lattice, "a corner", corner)
        for corner in listed
    ]
    if spacing is None:
        spacing = sum(math.dist(*pair) for pair in pairwise(points)) / _STEPS_OF_A_PATH or None
    given = [c if isinstance(c, str) else point for c, point in zip(listed, points, strict=True)]
    labels = [None if isinstance(c, str) else shown_vector(np.ravel(c).round(3)) for c in listed]
    return momentum_path(lattice, given, spacing=spacing, labels=labels)


def grid(
    lattice: Lattice,
    first: ArrayLike,
    second: ArrayLike,
    x: ArrayLike,
    y: ArrayLike,
    origin: ArrayLike | None = None,
) -> Reals:
    """A plane of Cartesian momenta for `lattice`, as [x, y, 3].

    They are `origin` + x `first` + y `second` for all numbers in `x` and `y`. The three vectors are
    (h, k, l) in reciprocal lattice units, and the origin is zero by default.

    >>> q = ts.neutron.grid(ts.lattices.square(4, 4), (1, 0), (0, 1), [0, 0.5], [0, 0.25, 0.5])
    >>> print(q.shape, q[1, 2].round(3))
    (2, 3, 3) [3.142 3.142 0.   ]
    """
    lattice = _checks.instance("lattice", lattice, Lattice)
    x, y = _checks.real_vector("x", x), _checks.real_vector("y", y)
    _checks.integer("the number of momenta", len(x) * len(y), 1, MAX_MOMENTA)
    plane = np.outer(x, from_indices(lattice, "first", first))[:, None]
    plane = plane + np.outer(y, from_indices(lattice, "second", second))
    return in_space(plane + (0 if origin is None else from_indices(lattice, "origin", origin)))


def in_space(vectors: Reals) -> Reals:
    """With zeros for the components that a chain or a plane lacks."""
    if vectors.shape[-1] > 3:
        raise ValueError(f"neutrons need at most three dimensions, not {vectors.shape[-1]}")
    return np.concatenate([vectors, np.zeros((*vectors.shape[:-1], 3 - vectors.shape[-1]))], -1)


def axis_of(lattice: Lattice) -> tuple[Reals, Reals]:
    """A translation t along the lattice, and the move of q that adds 1 to q.t and keeps it allowed.

    A finite lattice takes its longest open extent, over its number of sites. A ring has zeros.
    """
    periods = in_space(lattice.periods)
    if lattice.is_infinite:
        translation = in_space(lattice.translation)
        return translation, np.linalg.pinv(np.vstack([translation, periods]))[:, 0]
    spread = in_space(lattice.positions - lattice.positions.mean(axis=0))
    free = spread - spread @ np.linalg.pinv(periods) @ periods
    unit = np.linalg.eigh(free.T @ free)[1][:, -1]
    if (spacing := np.ptp(free @ unit) / len(lattice)) <= 1e-9 * np.abs(spread).max():
        return np.zeros(3), np.zeros(3)
    return spacing * unit, unit / spacing


def checked_transfers(lattice: Lattice, q: object) -> tuple[MomentumPath, tuple[int, ...]]:
    """As a path of 3-vectors, and the shape that they came in."""
    if not isinstance(q, MomentumPath) and any(isinstance(k, str) for k in _checks.entries(q)):
        q = momentum_path(lattice, _checks.entries(q))
    if isinstance(q, MomentumPath):
        return replace(q, momenta=in_space(q.momenta.reshape(len(q), -1))), (len(q),)
    array = _checks.real_array("q", q)
    sizes = {3, lattice.positions.shape[1]} if array.ndim > 1 else {3}
    if not array.ndim or array.shape[-1] not in sizes:
        raise ValueError(
            "q must list Cartesian vectors of three components, such as [(3.14, 0, 0)], or be a "
            f"path, but has the shape {array.shape}"
        )
    count = _checks.integer("the number of momenta", math.prod(array.shape[:-1]), 1, MAX_MOMENTA)
    momenta = in_space(array).reshape(count, 3)
    return MomentumPath(momenta, np.arange(count, dtype=float)), array.shape[:-1]


def checked_lengths(lattice: Lattice, q: object) -> MomentumPath:
    """Those of a powder average."""
    lengths = _checks.real_vector("the lengths q of a powder average", q)
    if not 1 <= len(lengths) <= MAX_LENGTHS or lengths.min() < 0:
        raise ValueError(f"q must list from 1 to {MAX_LENGTHS} lengths, none of them negative")
    average = partial(slabs, divisions=1) if lattice.is_infinite else sphere
    next(average(lattice, lengths.max()))  # refuses one that is too long
    is_axis = (np.diff(lengths) > 0).all()
    return MomentumPath(lengths, lengths if is_axis else np.arange(len(lengths), dtype=float))


def checked_domains(domains: object, populations: object) -> tuple[Reals, Reals]:
    """The rotations [domain, 3, 3], and shares that add up to 1."""
    turns = np.eye(3)[None] if domains is None else _checks.real_array("domains", domains)
    if (
        turns.shape[1:] != (3, 3)
        or not 1 <= len(turns) <= MAX_DOMAINS
        or np.abs(turns @ turns.swapaxes(1, 2) - np.eye(3)).max() > 1e-4
    ):
        raise ValueError(
            f"domains must list from 1 to {MAX_DOMAINS} orthogonal 3 x 3 matrices, with the "
            "identity for the sample as it is"
        )
    shares = _checks.real_vector(
        "populations", [1] * len(turns) if populations is None else populations
    )
    if len(shares) != len(turns) or shares.min() < 0 or not shares.any():
        raise ValueError("populations must hold one number for each domain, and none below zero")
    left, _, right = np.linalg.svd(turns)  # so that typed digits leave allowed momenta allowed
    return left @ right, shares / shares.sum()


def sphere(lattice: Lattice, radius: float) -> Iterator[tuple[Reals, Reals]]:
    """Batches of momenta and weights that average every wave of a finite lattice over directions.

    The pole lies along the longest extent, so that a chain needs few azimuths.
    """
    spread = in_space(lattice.positions - lattice.positions.mean(axis=0))
    frame = np.linalg.eigh(spread.T @ spread)[1].T
    count = _harmonics(radius, spread) // 2 + 1
    count = max(count, _WRAPPED_NODES if len(lattice.periods) else 0)
    _check_directions(count**2 // 100, radius)
    cosines, weights = scipy.special.roots_legendre(count)
    return _rings(lattice, radius, frame, cosines, weights / 2)


def slabs(lattice: Lattice, radius: float, divisions: int) -> Iterator[tuple[Reals, Reals]]:
    """The same for an infinite lattice, with two rings in each of the `divisions` of a zone."""
    frame, reach = _along(lattice, radius)
    count = int(reach * divisions / (2 * np.pi))
    _check_directions(count, radius)
    inner = 2 * np.pi / divisions * np.arange(-count, count + 1) / (reach or 1)
    edges = np.unique([-1, *inner, 1])
    nodes, weights = scipy.special.roots_legendre(2)
    cosines = edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2
    shares = np.outer(np.diff(edges), weights) / 4
    return _rings(lattice, radius, frame, cosines.ravel(), shares.ravel())


def sheets(lattice: Lattice, radius: float, cells: int) -> Iterator[tuple[Reals, Reals]]:
    """The rings in which a sphere cuts the Bragg planes of an order that repeats after `cells`."""
    frame, reach = _along(lattice, radius)
    count = int(reach * cells / (2 * np.pi))
    cosines = 2 * np.pi / cells * np.arange(-count, count + 1) / (reach or 1)
    weights = np.full(len(cosines), np.pi / reach if reach else 0.0)
    return _rings(lattice, radius, frame, cosines.clip(-1, 1), weights)


def _along(lattice: Lattice, radius: float) -> tuple[Reals, float]:
    """Axes of which the last is that of an infinite lattice, and the largest phase of a cell."""
    translation = in_space(lattice.translation)
    length = float(np.linalg.norm(translation))
    across = scipy.linalg.null_space(translation[None]).T
    return np.vstack([across, translation / length]), radius * length


def _rings(
    lattice: Lattice, radius: float, frame: Reals, cosines: Reals, weights: Reals
) -> Iterator[tuple[Reals, Reals]]:
    across = in_space(lattice.positions - lattice.positions.mean(axis=0)) @ frame[:2].T
    is_wrapped = len(lattice.periods) and radius * np.abs(across).max() > 1e-9
    azimuths = max(_harmonics(radius, across), _WRAPPED_NODES if is_wrapped else 0)
    _check_directions(count := len(cosines) * azimuths, radius)
    for start in range(0, count, _BATCH):
        ring, turn = np.divmod(np.arange(start, min(start + _BATCH, count)), azimuths)
        sines, angles = np.sqrt(1 - cosines[ring] ** 2), 2 * np.pi * (turn + 0.5) / azimuths
        units = np.column_stack([sines * np.cos(angles), sines * np.sin(angles), cosines[ring]])
        yield radius * units @ frame, weights[ring] / azimuths


def _harmonics(radius: float, offsets: Reals) -> int:
    """A wave over a distance d holds them up to about q d, and the polarisation adds two."""
    phase = 2 * radius * np.linalg.norm(offsets, axis=1).max()
    return int(phase + 8 * phase ** (1 / 3)) + 4


def _check_directions(count: int, radius: float) -> None:
    if count > MAX_DIRECTIONS:
        raise ValueError(f"|q| = {radius:g} needs too many directions on this lattice; lower it")


def from_indices(lattice: Lattice, name: str, indices: Any) -> Reals:
    if lattice.cell is None:
        raise ValueError(
            "a unit cell is needed for reciprocal lattice units, but this lattice was given site "
            "by site; make it with lattices.tile"
        )
    reciprocal = lattice.cell.reciprocal
    if len(hkl := _checks.real_vector(name, indices)) != len(reciprocal):
        raise ValueError(
            f"{name} must have one index for each of the cell's {len(reciprocal)} vector(s), not "
            f"{_checks.shown(indices)}"
        )
    return hkl @ reciprocal
