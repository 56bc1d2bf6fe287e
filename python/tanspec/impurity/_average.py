"""The poles of all shifts of one calculation, averaged and smoothed into curves.

Smoothing takes three steps.

1. Each pole becomes a Gaussian in ln|w|, as wide as the levels and the Lanczos poles are apart.
2. Below the lowest scales a power law takes over: that of a Fermi liquid, or else the one that is
   seen just above.
3. That blurs what is known well: the function on the imaginary axis, where the discrete model is
   accurate. So the density is tilted by the smallest smooth factor, in the sense of relative
   entropy, that restores those values. Static quantities then do not depend on the width.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.quadrature import filling_nodes, pole_sum
from tanspec.impurity._mesh import relative_spacing
from tanspec.impurity._problem import Effort, Problem
from tanspec.impurity._resolvent import Resolvent, cell_sizes
from tanspec.impurity._solution import Channel

_WIDTH = 0.9  # of the distance between levels; narrower Gaussians would show each level
_DEGENERATE = 1e-8  # of the span: a lower excitation is a free moment
TRUSTED = 4.0  # times the lowest scale: from there on the poles give the function to 0.3%
_CENTRAL = 2.0  # times the lowest scale: poles below may be those of a free moment
_DOMINANT = 0.3  # of the rest of the function there; heavier central poles stay sharp
_LOG_STEP = 0.02  # of the grid
_DEPTH = 7.0  # of the grid below the trusted range, in ln|w|
_POWERS = (-0.9, 4.0)  # that the lowest frequencies may follow
_NARROWEST, _WIDEST = 0.03, 0.8  # in ln|w|
_NODE_RATIO = 2.5  # between the imaginary frequencies that are restored
_STIFFNESS = 1e-3  # against fitting what the poles know only roughly
_LOW_STIFFNESS = 1.5  # at the lowest node, where the end of the mesh shows
_LIGHT = 1e-13  # of the weight; lighter poles are rounding


@dataclass(frozen=True, eq=False)
class Average:
    problem: Problem
    effort: Effort
    records: Sequence[Record]

    @cached_property
    def channels(self) -> tuple[tuple[Channel, ...], ...]:
        """[spin][orbital]"""
        problem = self.problem
        return tuple(
            tuple(
                Channel(float(eps) - sign * problem.field / 2, bath, self._self_energy(spin, m))
                for m, (eps, bath) in enumerate(zip(problem.eps, problem.baths, strict=True))
            )
            for spin, sign in zip(problem.spins, (1, -1), strict=False)
        )

    def mean(self, name: str) -> Any:
        """Of a measured number, or of one for each orbital."""
        values = np.mean([record[name] for record in self.records], axis=0)
        if not np.ndim(values):
            return float(values)
        return np.array([values[group].mean() for group in self.problem.equivalents])

    @cached_property
    def fillings(self) -> Reals:
        """[spin, orbital]: the weight of G below the Fermi level."""
        points, factors = filling_nodes(self.problem.span)
        return np.array(
            [[0.5 + factors @ c.green(points).real for c in row] for row in self.channels]
        )

    @cached_property
    def quasiparticle_weights(self) -> Reals:
        """[spin, orbital]"""
        weights = np.array([[self._weight(c.self_energy) for c in row] for row in self.channels])
        # Next to a free moment, the slope of Sigma grows without limit as the mesh gets deeper.
        is_gapless = self.problem.gap == (0, 0) and self.problem.orbitals == 1
        is_singular = is_gapless and self._has_free_moment and self.problem.interaction
        return 0 * weights if is_singular else weights

    @property
    def _has_free_moment(self) -> bool:
        return any(self.static(name) == np.inf for name in self.responses)

    @property
    def responses(self) -> list[str]:
        return [name for name in ("spin", "charge") if name in self.records[0]]

    def susceptibility(self, name: str, z: NDArray[Any]) -> Complexes:
        """Without the Curie term of a free moment."""
        f = self._excitations[name]
        moving = f.frequencies > 0
        f = Resolvent(f.grid, f.density, f.frequencies[moving], f.weights[moving])
        return np.asarray(-f(z) - f(-np.conj(z)).conj())

    def static(self, name: str) -> float:
        if (self._excitations[name].frequencies == 0).any():
            return np.inf
        return float(self.susceptibility(name, np.zeros(1))[0].real)

    @cached_property
    def scale(self) -> float:
        """The energy below which the impurity is a Fermi liquid; zero if it is not seen to be."""
        z = np.array([1j * TRUSTED * self.effort.lowest_scale])
        widths = [
            weight / abs(channel.green(z)[0])
            for row, weights in zip(self.channels, self.quasiparticle_weights, strict=True)
            for channel, weight in zip(row, weights, strict=True)
        ]
        # At U = 0, these are the width of the resonance, within a factor of two.
        factors = {"spin": 4.0, "charge": 1.0}
        largest = max((factors[name] * self.static(name) for name in self.responses), default=0)
        return float(min(*widths, 1 / largest if largest else np.inf))

    @property
    def misplaced(self) -> float:
        """By how much adding or removing an electron would lower the energy."""
        names = [f"{s}{m}" for s in self.problem.spins for m in range(self.problem.orbitals)]
        return float(max(record[name]["misplaced"] for record in self.records for name in names))

    @cached_property
    def _excitations(self) -> dict[str, Resolvent]:
        found = {}
        for name in self.responses:
            poles = _joined([record[name] for record in self.records if name in record])
            if self.problem.is_discrete:
                poles[0, np.abs(poles[0]) < _DEGENERATE * self.problem.span] = 0.0
                frequencies, weights = poles[:, poles[1] > 1e-10]
                found[name] = Resolvent(frequencies=np.abs(frequencies), weights=weights)
            else:
                found[name] = self._smoothing(0, self.effort.for_response(name), False).response(
                    poles
                )
        return found

    def _self_energy(self, spin: str, orbital: int) -> Resolvent:
        names = [f"{spin}{m}" for m in self.problem.equivalents[orbital]]
        parts = [record[name] for record in self.records for name in names]
        hartree = float(np.mean([part["hartree"] for part in parts]))
        poles = _joined([part["poles"] for part in parts])
        if self.problem.is_discrete:
            return Resolvent(frequencies=poles[0], weights=poles[1], constant=hartree)
        sigma = self._smoothing(orbital, self.effort, self._has_free_moment).self_energy(
            hartree, poles
        )
        if not self.problem.is_symmetric or self.problem.field:
            return sigma
        even = (sigma.density + sigma.density[::-1]) / 2  # rounding must not grow in a loop
        shift = self.problem.half_filled_shift
        return Resolvent(sigma.grid, even, sigma.frequencies, sigma.weights, shift)

    def _smoothing(self, orbital: int, effort: Effort, is_free: bool) -> Smoothing:
        problem = self.problem

        def widths(distances: Reals) -> Reals:
            levels = relative_spacing(problem.baths[orbital], effort, distances)
            lanczos = np.pi * np.sqrt(problem.span / distances) / effort.steps(problem.span)
            return np.asarray(np.hypot(_WIDTH * levels, 0.4 * lanczos))

        at_zero, near = problem.baths[orbital].density_at(np.array([0, effort.lowest_scale]))
        is_liquid = at_zero > near / 2 and not is_free
        return Smoothing(effort.lowest_scale, problem.span, widths, problem.gap, is_liquid)

    def _weight(self, sigma: Resolvent) -> float:
        """Z, from the slope on the imaginary axis."""
        lowest = self.effort.lowest_scale or _DEGENERATE * self.problem.span
        if sigma.weights[np.abs(sigma.frequencies) < 2 * lowest].sum() > 1e2 * lowest**2:
            return 0.0
        nu = 1e-2 * lowest
        return float(1 / (1 - sigma(np.array([1j * nu]))[0].imag / nu))


def _joined(parts: Sequence[Reals]) -> Reals:
    return np.asarray(np.hstack(parts) * [[1], [1 / len(parts)]])


@dataclass(frozen=True)
class Smoothing:
    lowest_scale: float
    span: float
    widths: Callable[[Reals], Reals]  # in ln|w|, for poles at these distances from zero
    gap: tuple[float, float]  # in which nothing but sharp poles can lie
    is_fermi_liquid: bool  # as far as is known

    def self_energy(self, hartree: float, poles: Reals) -> Resolvent:
        return self._smoothed(poles, 2, 1.0, hartree)

    def response(self, poles: Reals) -> Resolvent:
        """Of the excitations only; the susceptibility adds their mirror image."""
        return self._smoothed(np.abs(poles), 1, 0.1 / self.span, 0.0)

    def _smoothed(self, poles: Reals, power: int, least: float, constant: float) -> Resolvent:
        frequencies, weights = poles[:, poles[1] > _LIGHT * poles[1].sum()]
        cut = TRUSTED * self.lowest_scale
        central = np.abs(frequencies) < _CENTRAL * self.lowest_scale
        # In a Fermi liquid the lowest poles add little to the slope of Sigma, or to the static
        # susceptibility. Where they rule it, they are one pole: the mark of a free moment.
        others = weights[~central] @ (1 / (np.abs(frequencies[~central]) ** power + cut**power))
        sharp = central & (weights[central].sum() / cut**power > _DOMINANT * (least + others))
        sharp |= (frequencies > 0.9 * self.gap[0]) & (frequencies < 0.9 * self.gap[1])
        reach = max(2 * _CENTRAL * self.lowest_scale, 0.02 * (self.gap[1] - self.gap[0]))
        places, sizes = _merged(frequencies[sharp], weights[sharp], reach)
        if power == 1:
            places[places < _CENTRAL * self.lowest_scale] = 0.0
        places[np.abs(places) < 1e-6 * self.lowest_scale] = 0.0
        frequencies, weights = frequencies[~sharp], weights[~sharp]
        if not (np.abs(frequencies) >= self.lowest_scale).any():
            return Resolvent(frequencies=places, weights=sizes, constant=constant)
        top = 3 * max(np.abs(frequencies).max(), cut)
        half = cut * np.exp(np.arange(-_DEPTH, np.log(top / cut), _LOG_STEP))
        moment = np.abs(places) < _CENTRAL * self.lowest_scale
        law = power if self.is_fermi_liquid and not moment.any() else None
        sides = [self._side(half, sign * frequencies, weights, law) for sign in (-1, 1)]
        grid = np.concatenate([-half[::-1], [0], half])
        density = np.concatenate([sides[0][::-1], [0], sides[1]])
        density[np.abs(grid) < 0.9 * min(-self.gap[0], self.gap[1])] = 0.0
        if moment.any():  # what the power law holds, the central pole has held so far
            held = (cell_sizes(grid) * density)[np.abs(grid) < cut].sum()
            excess = np.clip(
                held - weights[np.abs(frequencies) < cut].sum(), 0, sizes[moment].sum()
            )
            sizes[moment] *= 1 - excess / sizes[moment].sum()
            frequencies, weights = np.append(frequencies, 0.0), np.append(weights, excess)
        nodes = cut * _NODE_RATIO ** np.arange(np.log(3 * top / cut) / np.log(_NODE_RATIO))
        density = _tilted(grid, density, nodes, frequencies, weights)
        density[density < 1e-18 * density.max()] = 0.0
        return Resolvent(grid, density, places, sizes, constant)

    def _side(self, grid: Reals, frequencies: Reals, weights: Reals, power: float | None) -> Reals:
        chosen = frequencies >= self.lowest_scale / 2
        density = self._blurred(grid, frequencies[chosen], weights[chosen])
        # Blurring once more shows the factor by which it has bent each power law.
        twice = self._blurred(grid, grid, density * grid * _LOG_STEP)
        density *= np.minimum(density / (twice + np.finfo(float).tiny), 2)
        edge = int(np.searchsorted(grid, TRUSTED * self.lowest_scale))
        if power is None:
            above = min(edge + round(1 / _LOG_STEP), len(grid) - 2)
            logs = np.log(density[[edge, above]] + np.finfo(float).tiny)
            power = np.clip((logs[1] - logs[0]) / np.log(grid[above] / grid[edge]), *_POWERS)
        density[:edge] = density[edge] * (grid[:edge] / grid[edge]) ** power
        density[-1] = 0.0
        return np.asarray(density)

    def _blurred(self, grid: Reals, frequencies: Reals, weights: Reals) -> Reals:
        widths = np.clip(self.widths(frequencies), _NARROWEST, _WIDEST)
        centres = np.log(frequencies) + widths**2 / 2  # keeps the mean of 1 / w

        def gaussians(logs: Reals) -> Reals:
            x = np.minimum(np.abs(logs - centres) / widths, 12)
            return np.asarray(np.exp(-x * x / 2) - np.exp(-72))

        heights = weights / (np.sqrt(2 * np.pi) * widths)
        return np.asarray(np.maximum(pole_sum(gaussians, np.log(grid), heights), 0) / grid)


def _merged(frequencies: Reals, weights: Reals, reach: float) -> tuple[Reals, Reals]:
    """The shifts find one and the same pole at slightly different places."""
    order = np.argsort(frequencies)
    first = np.flatnonzero(np.diff(frequencies[order], prepend=-np.inf) > reach)
    sums = np.add.reduceat(weights[order], first)
    return np.add.reduceat((weights * frequencies)[order], first) / sums, sums


def _tilted(grid: Reals, density: Reals, nodes: Reals, frequencies: Reals, weights: Reals) -> Reals:
    """density * exp(features . tilt), where Newton's method finds the tilt."""

    def features(omega: Reals) -> Reals:
        ratio = omega[:, None] / nodes
        return np.hstack([1 / (1 + ratio**2), ratio / (1 + ratio**2), np.ones((len(omega), 1))])

    masses, table = density * cell_sizes(grid), features(grid)
    if not masses.any():
        return density
    norms = np.sqrt(masses @ table**2 / masses.sum())
    table, targets = table / norms, weights @ features(frequencies) / (norms * masses.sum())
    masses, tilt = masses / masses.sum(), np.zeros(len(norms))
    stiffness = _STIFFNESS + np.append(np.tile(_LOW_STIFFNESS * (nodes[0] / nodes) ** 3, 2), 0)

    def dual(trial: Reals) -> float:
        gain = masses @ np.expm1(np.minimum(table @ trial, 200))
        return float(gain - targets @ trial + stiffness @ trial**2 / 2)

    for _ in range(50):
        tilted = masses * np.exp(np.minimum(table @ tilt, 200))
        curvature = (table.T * tilted) @ table + np.diag(stiffness)
        step = np.linalg.solve(curvature, targets - tilted @ table - stiffness * tilt)
        change = np.abs(table @ step)[masses > 0].max()
        # Rounding hides the gains at low frequencies from the dual, so small steps go unchecked.
        while np.abs(table @ step)[masses > 0].max() > 0.5 and dual(tilt + step) > dual(tilt):
            step /= 2
        tilt += step
        if change < 1e-8:
            break
    return np.asarray(density * np.exp(np.minimum(table @ tilt, 200)))
