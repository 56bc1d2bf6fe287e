"""Causal functions of frequency, given by a piecewise linear density and some sharp poles."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.mapper import Stored
from tanspec._runtime.quadrature import pole_sum

_CHUNK = 1 << 14  # elements per temporary array, so that they stay in the cache
_FAR = 0.02  # half a segment over its distance; below it the logarithm cancels, and a series holds
_INFINITESIMAL = 1e-13  # of the function's own energy scale


def _nothing() -> Reals:
    return np.empty(0)


def _checked_grid(place: str, grid: Reals) -> Reals:
    if len(grid) == 1 or (np.diff(grid) <= 0).any():
        raise ValueError(f"{place} must ascend, from one point to at least one more")
    return grid


@dataclass(frozen=True, eq=False)
class Resolvent:
    """f(z) = constant + integral density(x) / (z - x) dx + sum weights / (z - frequencies).

    The density is linear between the points of the ascending `grid`, and zero outside.
    """

    grid: Annotated[Reals, Stored("point", check=_checked_grid)] = field(default_factory=_nothing)
    density: Annotated[Reals, Stored("point", least=0)] = field(default_factory=_nothing)
    frequencies: Annotated[Reals, Stored("pole")] = field(default_factory=_nothing)
    weights: Annotated[Reals, Stored("pole", least=0)] = field(default_factory=_nothing)
    constant: float = 0.0

    def __call__(self, z: NDArray[Any]) -> Complexes:
        """For Im z >= 0. Real z give the retarded function."""
        points = np.asarray(z, complex).ravel()
        values = np.full(len(points), self.constant, complex)
        if self.density.any():
            on_axis = points.imag == 0
            values[on_axis] += self._transform(points.real[on_axis])
            values[on_axis] -= 1j * np.pi * self.density_at(points.real[on_axis])
            values[~on_axis] += self._transform(points[~on_axis])
        if self.weights.any():
            # The weights of a susceptibility have no unit, so they serve only as a last resort.
            scale = np.abs(self.frequencies).max() or np.sqrt(self.weights.sum())

            def terms(z: Complexes) -> Complexes:
                offsets, least = z - self.frequencies, _INFINITESIMAL * scale
                return np.asarray(1 / np.where(np.abs(offsets) < least, 1j * least, offsets))

            values += pole_sum(terms, points, self.weights)
        values.imag = np.minimum(values.imag, 0)
        return values.reshape(np.shape(z))

    def density_at(self, omega: Reals | float) -> Reals:
        if not len(self.grid):
            return np.zeros(np.shape(omega))
        return np.asarray(np.interp(omega, self.grid, self.density, 0, 0))

    @property
    def weight(self) -> float:
        return float(cell_sizes(self.grid) @ self.density + self.weights.sum())

    def _transform(self, points: NDArray[Any]) -> NDArray[Any]:
        """The integral, segment by segment; its principal value for real points."""
        filled = np.flatnonzero(self.density[:-1] + self.density[1:])
        left, right = self.grid[filled], self.grid[filled + 1]
        middle, length = (left + right) / 2, right - left
        mean = (self.density[filled + 1] + self.density[filled]) / 2
        rise = self.density[filled + 1] - self.density[filled]
        # On a grid point the divergent logarithms of two segments cancel, if both get the same.
        least = 1e-3 * length.min()

        def log(distance: NDArray[Any]) -> NDArray[Any]:
            distance = distance if np.iscomplexobj(distance) else np.abs(distance)
            return np.asarray(np.log(np.where(distance == 0, least, distance)))

        result, rows = np.empty_like(points), max(1, _CHUNK // len(filled))
        for first in range(0, len(points), rows):
            z = points[first : first + rows]
            offset = (z[:, None] - middle) / length
            near = np.abs(offset) * _FAR < 0.5
            half = 0.5 / np.where(near, np.inf, offset)
            square = half * half
            excess = square * (1 / 3 + square * (1 / 5 + square / 7))
            total = (2 * half * (1 + excess)) @ mean + excess @ rise
            i, j = np.nonzero(near)
            logs = log(z[i] - left[j]) - log(z[i] - right[j])
            np.add.at(total, i, mean[j] * logs + rise[j] * (offset[i, j] * logs - 1))
            result[first : first + rows] = total
        return result


def cell_sizes(grid: Reals) -> Reals:
    """The weights of the trapezoid rule."""
    return np.diff(grid, prepend=grid[:1]) / 2 + np.diff(grid, append=grid[-1:]) / 2


def weight_between(green: Callable[[Complexes], Complexes], low: float, high: float) -> Any:
    """The weight of G [z, ...] in an interval, sharp poles included, from a half circle above."""
    nodes, factors = np.polynomial.legendre.leggauss(48)
    arms = (high - low) / 2 * np.exp(0.5j * np.pi * (nodes + 1))
    return np.tensordot(factors * arms / 2, green((low + high) / 2 + arms), 1).real
