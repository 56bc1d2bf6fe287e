"""From the poles of the discrete models to a continuous causal function.

1. Each pole becomes a Gaussian in ln|w|, as wide as the levels and the Lanczos poles are apart.
2. Below the lowest scales a power law takes over: that of a Fermi liquid, or else the one that is
   seen just above.
3. That blurs what is known well: the function on the imaginary axis, where the discrete model is
   accurate. So the density is tilted by the smallest smooth factor, in the sense of relative
   entropy, that restores those values. Static quantities then do not depend on the width.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tanspec._runtime.checks import Reals
from tanspec._runtime.quadrature import pole_sum
from tanspec.impurity._resolvent import Resolvent, cell_sizes

TRUSTED = 4.0  # times the lowest scale: from there on the poles give the function to 0.3%
_CENTRAL = 2.0  # times the lowest scale: poles below may be those of a free moment
_DOMINANT = 0.3
_LOG_STEP = 0.02  # of the grid
_DEPTH = 7.0  # of the grid below the trusted range, in ln|w|
_POWERS = (-0.9, 4.0)  # that the lowest frequencies may follow
_NARROWEST, _WIDEST = 0.03, 0.8  # in ln|w|
_NODE_RATIO = 2.5  # between the imaginary frequencies that are restored
_STIFFNESS = 1e-3  # against fitting what the poles know only roughly
_LOW_STIFFNESS = 1.5  # at the lowest node, where the end of the mesh shows
_LIGHT = 1e-13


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
