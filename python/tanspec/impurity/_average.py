"""The shifts of one calculation, averaged and smoothed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.quadrature import filling_nodes
from tanspec.impurity._mesh import relative_spacing
from tanspec.impurity._problem import Effort, Problem
from tanspec.impurity._resolvent import Resolvent
from tanspec.impurity._smoothing import TRUSTED, Smoothing
from tanspec.impurity._solution import Channel

_WIDTH = 0.9  # of the distance between levels
_DEGENERATE = 1e-8  # of the span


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
