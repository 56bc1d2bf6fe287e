"""Momenta, the waves that have them, and paths through the Brillouin zone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals, shown_vector
from tanspec._runtime.reporting import warn
from tanspec.lattices._drawing import LETTERS
from tanspec.lattices._lattice import (
    Lattice,
    check_finite,
    checked_lattice,
    checked_vector,
    periods_of,
    tiling_of,
    wrapping_of,
)

Momentum = float | tuple[float, ...]

_LARGEST_PHASE = 1e12  # rounding leaves four digits of it

_STEPS_TO_PI = 24  # along an infinite direction, so that a path meets pi/2, pi/3 and pi/4

_MAX_MOMENTA = 100_000
_MAX_COEFFICIENTS = 20_000_000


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


def cell_phase(lattice: Lattice, k: ArrayLike | None) -> float | None:
    """What a plane wave gains from cell to cell of an infinite lattice; None on a finite one."""
    if k is None or not lattice.is_infinite:
        return None
    if abs(phase := float(lattice.translation @ np.atleast_1d(k))) > _LARGEST_PHASE:
        raise ValueError(f"the phase k.r exceeds {_LARGEST_PHASE:g}; take a smaller momentum")
    return phase + 0.0


def sine_mode(lattice: Lattice, k: Momentum) -> tuple[NDArray[np.complex128], Momentum]:
    """The normalised mode nearest to k that stands along open directions, and its momentum."""
    check_finite(lattice, "a sine mode stands between two ends", "use modes='plane'")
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


@dataclass(frozen=True, eq=False)
class MomentumPath:
    """`momenta`, as [k] on a chain and else [k, direction], with their `positions` on an axis.

    >>> path = ts.momentum_path(ts.Chain(4, periodic=True), ["Gamma", "Pi"])
    >>> len(path), list(path.ticks.values())
    (3, ['Γ', 'Π'])
    """

    momenta: Reals
    positions: Reals
    _tick_positions: tuple[float, ...] = ()
    _tick_labels: tuple[str, ...] = ()

    @property
    def ticks(self) -> dict[float, str]:
        """The names of the corners, by position."""
        return dict(zip(self._tick_positions, self._tick_labels, strict=True))

    def __len__(self) -> int:
        return len(self.momenta)

    def __iter__(self) -> Iterator[Momentum]:
        return (as_momentum(np.atleast_1d(k)) for k in self.momenta)


def momentum_path(
    lattice: Lattice,
    points: Sequence[str | ArrayLike],
    *,
    spacing: float | None = None,
    labels: Sequence[str | None] | None = None,
) -> MomentumPath:
    """Straight lines through `points`, each a momentum or a name.

    The names are those of `lattice.points`, such as "Gamma" and "Pi". A line that moves along a
    periodic direction has the momenta allowed there. Any other has even steps of at most
    `spacing`: by default those between the sine modes, or pi / 24 for each cell along an infinite
    direction. `labels` has a text for the tick of each point, or None for the usual one.

    >>> path = ts.momentum_path(ts.Chain(8, periodic=True), ["Gamma", "Pi"])
    >>> (path.momenta / np.pi).round(2)
    array([0.  , 0.25, 0.5 , 0.75, 1.  ])
    """
    lattice = checked_lattice(lattice)
    if spacing is not None:
        spacing = _checks.positive_real("spacing", spacing)
    listed = _listed("points", points)
    corners = [_corner(lattice, point) for point in listed]
    texts = [None] * len(listed) if labels is None else _checks.entries(labels)
    if len(texts) != len(listed):
        raise ValueError(f"labels must hold one text for each of the {len(listed)} points")
    labels = [
        _label(point, corner) if text is None else str(text)
        for text, point, corner in zip(texts, listed, corners, strict=True)
    ]
    momenta, positions, ticks = [corners[0]], [0.0], [0.0]
    for start, end in pairwise(corners):
        length = float(np.linalg.norm(end - start))
        if not length:
            raise ValueError("a path cannot name the same point twice in a row; remove one")
        shares = _shares(lattice, start, end, spacing)
        _check_count(len(momenta) + len(shares))
        for share in shares:
            momenta.append((1 - share) * start + share * end)
            positions.append(ticks[-1] + share * length)
        ticks.append(ticks[-1] + length)

    allow, rule = wrapping_of(lattice).allow, momentum_rule(lattice)
    kept = [allow(k) for k in momenta]
    if not any(kept):
        raise ValueError(f"the path holds no allowed momentum: {rule}; choose other points")
    if missed := [n for n, k in zip(labels, corners, strict=True) if not allow(k)]:
        warn(f"the path leaves out {', '.join(dict.fromkeys(missed))} as not allowed: {rule}")
    table = np.array(momenta)[kept]
    return MomentumPath(
        table[:, 0] if table.shape[1] == 1 else table,
        np.array(positions)[kept],
        tuple(ticks),
        tuple(labels),
    )


def checked_path(lattice: Lattice, momenta: object) -> MomentumPath:
    """A path as it is, names as the corners of one, and plain momenta as they are listed."""
    listed = _listed("momenta", momenta)
    if any(isinstance(point, str) for point in listed):
        return momentum_path(lattice, listed)
    table = np.array([checked_momentum(lattice, k) for k in listed])
    if isinstance(momenta, MomentumPath):
        return momenta
    is_axis = table.ndim == 1 and (np.diff(table) > 0).all()
    return MomentumPath(table, table if is_axis else np.arange(len(table), dtype=float))


def check_wave_count(lattice: Lattice, count: int) -> None:
    """The wave of each momentum has a coefficient on every site."""
    if count * len(lattice) > _MAX_COEFFICIENTS:
        raise ValueError(
            f"{count} momenta on {len(lattice)} sites are too many, since the product of the two "
            f"has the limit {_MAX_COEFFICIENTS:,}; take fewer momenta"
        )


def _listed(name: str, points: object) -> list[Any]:
    if not (listed := _checks.entries(points)):
        raise ValueError(
            f"{name} must list one or more momenta or names such as 'Gamma', "
            f"not {_checks.shown(points)}"
        )
    _checks.integer(f"the number of {name}", len(listed), 1, _MAX_MOMENTA)
    return listed


def _corner(lattice: Lattice, point: object) -> Reals:
    if not isinstance(point, str):
        return _checks.real_array("a point", checked_vector(lattice, "a point", point))
    named = lattice.points
    return named[_checks.choice("a named point of this lattice", point, named)]


def _label(point: object, corner: Reals) -> str:
    if isinstance(point, str):
        return LETTERS.get(point, point)
    parts = [f"{component / np.pi:.3g}" for component in corner + 0.0]
    text = ", ".join({"0": "0", "1": "π", "-1": "-π"}.get(part, part + "π") for part in parts)
    return text if len(parts) == 1 else f"({text})"


def _shares(lattice: Lattice, start: Reals, end: Reals, spacing: float | None) -> Reals:
    """How far along the line its momenta lie: above 0, up to 1."""
    step = end - start
    for first, last in wrapping_of(lattice).turns(np.array([start, end])).T:
        if abs(last - first) > 1e-9:
            _check_count(abs(last - first))
            turns = np.arange(np.floor(min(first, last)), np.ceil(max(first, last)) + 1)
            shares = np.sort((turns - first) / (last - first))
            margin = 2e-6 / abs(last - first)
            return np.append(shares[(shares > margin) & (shares < 1 - margin)], 1.0)
    if spacing is None:
        layers = (layers_along(lattice, axis) for axis in range(len(step)))
        lengths = [np.ptp(x) * (len(x) + 1) / max(len(x) - 1, 1) for x in layers]
        count = float((np.abs(step) * lengths).max() / np.pi)
        count = max(count, _STEPS_TO_PI * abs(cell_phase(lattice, step) or 0.0) / np.pi)
    else:
        count = float(np.linalg.norm(step)) / spacing
    _check_count(count)
    return np.linspace(0, 1, max(int(np.ceil(count - 1e-9)), 1) + 1)[1:]


def _check_count(count: float) -> None:
    if count > _MAX_MOMENTA:
        raise ValueError(
            f"the path would hold {count:.6g} momenta or more, and {_MAX_MOMENTA:,} is the limit; "
            "raise spacing, or shorten it"
        )
