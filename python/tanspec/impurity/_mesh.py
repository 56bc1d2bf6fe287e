"""From a continuous bath to discrete levels, whose average over all shifts is that bath exactly.

On each side of the Fermi level, x(w) counts the levels that lie further out than w. A level takes
the weight between x and x + 1. It is placed where the weight further in equals its own mean over
that interval, which is the rule of Zitko and Pruschke, Phys. Rev. B 79, 085106 (2009).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tanspec._runtime.checks import Reals
from tanspec.impurity._problem import NEGLIGIBLE, Effort, support
from tanspec.impurity._resolvent import Resolvent

_TABLE = 2000  # points of the tables of one side, beside those of the bath's own grid
_SAMPLES = 64  # of one interval
_NO_WEIGHT = 1e-14  # of the whole bath


@dataclass(frozen=True, eq=False)
class Star:
    """Levels that couple only to their orbital. The one at the Fermi level closes a metal."""

    energies: Reals
    weights: Reals  # the squared couplings
    is_metallic: bool = False


@dataclass(frozen=True, eq=False)
class _Side:
    distances: Reals  # from the Fermi level, ascending from zero
    weights: Reals  # below each distance
    moments: Reals  # the same, weighted by the distance
    filled: Reals  # the length of each segment, or zero within a gap
    roots: Reals  # the integral of the root of the density over each segment

    @staticmethod
    def of(bath: Resolvent, sign: int, lowest: float) -> _Side:
        own = sign * bath.grid[sign * bath.grid > 0]
        top = own.max(initial=2 * lowest)
        x = np.unique(np.concatenate([[0], own, np.geomspace(1e-3 * lowest, top, _TABLE)]))
        middle, length = (x[1:] + x[:-1]) / 2, np.diff(x)
        density = bath.density_at(sign * middle)
        filled = length * (density > NEGLIGIBLE * bath.density.max())
        weights, moments = (np.append(0, np.cumsum(density * length * m)) for m in (1, middle))
        return _Side(x, weights, moments, filled, filled * density**0.5)


def discretised(bath: Resolvent, effort: Effort, shift: float) -> Star:
    """The levels of the mesh with a `shift` between 0 and 1."""
    sides = {sign: _Side.of(bath, sign, effort.lowest_scale) for sign in (-1, 1)}
    is_linear = effort.mesh == "linear"
    even = {sign: side.filled if is_linear else side.roots for sign, side in sides.items()}
    total = sum(shares.sum() for shares in even.values())
    energies, weights, inner_weight, inner_moment = [], [], 0.0, 0.0
    for sign, side in sides.items():
        counts = effort.levels * even[sign] / total
        if not is_linear:
            middle = (side.distances[1:] + side.distances[:-1]) / 2
            counts += side.filled / (middle * np.log(effort.Lambda))
        x = np.append(np.cumsum(counts[::-1])[::-1], 0)[::-1]  # from the outside in
        within, distances = side.weights[::-1], side.distances[::-1]
        is_metallic = side.filled[side.distances[1:] <= effort.lowest_scale].any()
        last = np.interp(effort.lowest_scale, side.distances, x[::-1]) - 0.5
        edges = np.arange(shift - 1, (max(last, 0) if is_metallic else x[-1]) + 1)
        steps = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        bounds = _weight_within(edges, x, within)
        means = _weight_within(edges[:-1, None] + steps, x, within).mean(axis=1)
        energies.append(sign * np.interp(means, side.weights, side.distances))
        weights.append(-np.diff(bounds))
        if is_metallic:
            inner_weight += bounds[-1]
            inner_moment += sign * np.interp(
                np.interp(edges[-1], x, distances), side.distances, side.moments
            )
    if has_centre := inner_weight > _NO_WEIGHT * bath.weight:
        energies.append(np.array([inner_moment / inner_weight]))
        weights.append(np.array([inner_weight]))
    kept = np.concatenate(weights) > _NO_WEIGHT * bath.weight
    return Star(np.concatenate(energies)[kept], np.concatenate(weights)[kept], has_centre)


def _weight_within(points: Reals, x: Reals, within: Reals) -> Reals:
    return np.asarray(np.interp(points, x, within, within[0], 0.0))


def shifts_of(effort: Effort) -> Reals:
    return np.asarray((np.arange(effort.shifts) + 0.5) / effort.shifts)


def linear_spacing(bath: Resolvent, effort: Effort) -> float:
    """The mean distance between the evenly spaced levels of one mesh."""
    return float(np.diff(support(bath)).sum() / effort.levels) if effort.levels else np.inf


def relative_spacing(bath: Resolvent, effort: Effort, distances: Reals) -> Reals:
    """The distance between the levels of all shifts together, over their energy."""
    per_log = distances / linear_spacing(bath, effort)
    if effort.mesh != "linear":
        per_log = per_log + 1 / np.log(effort.Lambda)
    return 1 / (per_log * effort.shifts)
