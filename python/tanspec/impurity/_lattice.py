"""The lattice of dynamical mean-field theory: from a local self-energy to a hybridisation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.quadrature import filling_nodes
from tanspec._runtime.reporting import warn
from tanspec.impurity._baths import checked_grid, coarseness
from tanspec.impurity._problem import is_even, support
from tanspec.impurity._resolvent import Resolvent, cell_sizes

_FAR = 300.0  # half-bandwidths; beyond, z - 1 / G cancels, and two moments give it
_NORM = 0.02
_FILLING = 1e-5


@dataclass(frozen=True, eq=False)
class Band:
    """A normalised density of states; without one, the semicircle of the Bethe lattice."""

    half_width: float
    dos: Resolvent | None = None

    @cached_property
    def centre(self) -> float:
        return 0.0 if self.is_even else self._moment(1, 0.0)

    @cached_property
    def variance(self) -> float:
        return self.half_width**2 / 4 if self.dos is None else self._moment(2, self.centre)

    @cached_property
    def is_even(self) -> bool:
        return self.dos is None or is_even(self.dos)

    def hybridization(self, zeta: NDArray[Any]) -> Complexes:
        """Delta = zeta - 1 / G, where zeta = z + mu - Sigma and G is the local Green's function."""
        zeta, width = zeta.real + 1j * np.abs(zeta.imag), self.half_width
        if self.dos is None:
            return np.asarray(width**2 / 2 / (zeta + np.sqrt(zeta - width) * np.sqrt(zeta + width)))
        far = np.abs(zeta - self.centre) > _FAR * width
        values = np.empty_like(zeta)
        values[far] = self.centre + self.variance / (zeta[far] - self.centre)
        green = self.dos(zeta[~far])
        values[~far] = zeta[~far] - 1 / np.where(green == 0, -1e-300j, green)
        return np.asarray(values.real + 1j * np.minimum(values.imag, 0))

    def green(self, zeta: NDArray[Any]) -> Complexes:
        return np.asarray(1 / (zeta - self.hybridization(zeta)))

    def chemical_potential(self, sigma: Resolvent, filling: float, guess: float) -> float:
        """At which the lattice has this filling, if the self-energy stays. In a gap, the guess."""
        scale = self.half_width + sigma.weight**0.5
        points, factors = filling_nodes(scale)
        shifted = points - sigma(points)

        def excess(mu: float) -> float:
            return float(1 + 2 * factors @ self.green(shifted + mu).real - filling)

        if abs(first := excess(guess)) < _FILLING:
            return guess
        step = -np.sign(first) * 0.1 * scale
        while excess(guess + step) * first > 0:
            step *= 2
        return float(scipy.optimize.brentq(excess, guess, guess + step, xtol=1e-10 * scale))

    def _moment(self, power: int, origin: float) -> float:
        assert self.dos is not None
        grid = self.dos.grid
        return float((cell_sizes(grid) * self.dos.density) @ (grid - origin) ** power)


def checked_band(dos: object, half_bandwidth: object) -> Band:
    if dos is None:
        given = 1.0 if half_bandwidth is None else half_bandwidth
        return Band(_checks.positive_real("half_bandwidth", given))
    if half_bandwidth is not None:
        raise ValueError("half_bandwidth is that of the Bethe lattice; with a dos, leave it out")
    if len(pair := _checks.entries(dos)) != 2:
        raise ValueError(f"dos must be a pair (energies, densities), not {_checks.shown(dos)}")
    grid, density = (
        checked_grid(pair[0], "the energies of dos"),
        _checks.real_vector("dos", pair[1]),
    )
    if len(grid) != len(density) or len(grid) < 3:
        raise ValueError(
            f"dos has {len(grid)} energies and {len(density)} densities; give three or more pairs"
        )
    if density.min() < -1e-9 * density.max() or density.max() <= 0:
        raise ValueError("a density of states is nowhere negative, and somewhere positive")
    density = np.maximum(density, 0)
    norm = float(cell_sizes(grid) @ density)
    if abs(norm - 1) > _NORM:
        warn(f"the density of states of one spin has the weight {norm:.4g}; it was scaled to 1")
    function = Resolvent(grid, density / norm)
    if doubt := coarseness(function, "the density of states"):
        warn(doubt)  # the lattice is the one that was given, with lines between the points
    return Band(float(np.ptp(support(function))) / 2, function)


def frequency_grid(half_width: float, U: float, reach: float) -> Reals:
    """Logarithmic near the Fermi level, even up to `reach`, and then logarithmic again."""
    step, ratio = (half_width + abs(U) / 8) / 150, 0.03
    inner = step / ratio * np.exp(-ratio * np.arange(1, 550))[::-1]
    even = np.arange(step / ratio, reach, step)
    outer = (even[-1] + step) * np.exp(ratio / 3 * np.arange(110))
    half = np.concatenate([inner, even, outer])
    return np.concatenate([-half[::-1], [0.0], half])
