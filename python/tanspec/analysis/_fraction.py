"""A continued fraction with a broadened residual, and its poles that a grid cannot resolve."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.quadrature import pole_sum

KERNELS = ("gaussian", "lorentzian")
INFINITESIMAL = 1e-100  # the i0+ of a retarded function, relative to the energy scale
NOTICEABLE = 1e-3  # the share of the weight that may leave a curve without a warning
_FEWEST_POINTS = 8  # fewer are values, and no curve
_BISECTIONS = 36  # they leave 1e-11 of a step of the grid
_NEWTON_STEPS = 20  # ample, as each doubles the digits


@dataclass(frozen=True)
class Kernel:
    """The shape given to a pole, as a function of the offset z - frequency."""

    name: str
    width: float

    @property
    def coarsest_step(self) -> float:
        """The grid step at which a sum over the grid misses the kernel's weight by 1%."""
        return (1.9 if self.name == "gaussian" else 1.2) * self.width

    def density(self, offset: Reals) -> Reals:
        """-Im G / pi on the real axis."""
        x = offset / self.width
        if self.name == "lorentzian":
            return 1 / (np.pi * self.width * (1 + x * x))
        # Further out the exponential underflows, which is slow.
        shape = np.exp(-0.5 * x * x, where=np.abs(x) < 35, out=np.zeros_like(x))
        return np.asarray(shape / (np.sqrt(2 * np.pi) * self.width))

    def real_part(self, offset: Reals) -> Reals:
        """Re G on the real axis."""
        x = offset / self.width
        if self.name == "lorentzian":
            return x / (self.width * (1 + x * x))
        return np.asarray(np.sqrt(2) / self.width * scipy.special.dawsn(x / np.sqrt(2)))

    def value(self, offset: Complexes) -> Complexes:
        """G, continued analytically below the real axis."""
        if self.name == "lorentzian":
            return np.asarray(1 / (offset + 1j * self.width))
        x = offset / (np.sqrt(2) * self.width)
        return np.asarray(-1j * np.sqrt(np.pi / 2) / self.width * scipy.special.wofz(x))

    def slope(self, offset: Complexes) -> Complexes:
        """dG/dz."""
        value = self.value(offset)
        if self.name == "lorentzian":
            return np.asarray(-value * value)
        # Far from the pole the closed form cancels, and the asymptotic series takes over.
        asymptotic = -value * value * (1 + (self.width * value) ** 2)
        closed = (1 - offset * value) / self.width**2
        return np.where(np.abs(offset) > 1e3 * self.width, asymptotic, closed)


UNBROADENED = Kernel("lorentzian", 0.0)


@dataclass(frozen=True)
class Fraction:
    """G(z) = numerators[0] / (z - energies[0] - numerators[1] / (... - R(z))).

    The residual R has the given poles, each in the shape of `kernel`. Without levels, G = R.
    These are Eqs. (S34) to (S36) of the paper.
    """

    energies: Reals
    numerators: Reals
    frequencies: Reals
    weights: Reals
    kernel: Kernel

    @cached_property
    def reach(self) -> float:
        """A bound on |frequency| for every sharp feature."""
        diagonal = np.abs(np.append(self.energies, self.frequencies)).max(initial=0.0)
        couplings = np.append(self.numerators, self.weights.sum())[1:]
        return float(diagonal + 2 * np.sqrt(couplings.max(initial=0.0)) + self.kernel.width) or 1.0

    @property
    def total_weight(self) -> float:
        return float(self.numerators[0] if len(self.energies) else self.weights.sum())

    def _levels_upwards(self) -> list[tuple[float, float]]:
        return list(zip(self.energies[::-1], self.numerators[::-1], strict=True))

    def _residual_real_part(self, omega: Reals) -> Reals:
        return pole_sum(lambda w: self.kernel.real_part(w - self.frequencies), omega, self.weights)

    def _residual_density(self, omega: Reals) -> Reals:
        return pole_sum(lambda w: self.kernel.density(w - self.frequencies), omega, self.weights)

    def _residual(self, z: Complexes) -> Complexes:
        return pole_sum(lambda w: self.kernel.value(w - self.frequencies), z, self.weights)

    def __call__(self, z: Complexes) -> Complexes:
        """G in the closed upper half plane. The i0+ keeps every denominator from vanishing."""
        retarded = z + 1j * INFINITESIMAL * self.reach
        if self.kernel.width and not z.imag.any():
            value = self._residual_real_part(z.real) - 1j * np.pi * self._residual_density(z.real)
        else:
            value = self._residual(retarded)
        for energy, numerator in self._levels_upwards():
            value = numerator / (retarded - energy - value)
        return np.asarray(value, dtype=np.complex128)

    def density(self, omega: Reals) -> Reals:
        """-Im G / pi, without the delta function of a pole that lies exactly on a point."""
        if not len(self.energies):
            return self._residual_density(omega)
        density = np.abs(self(omega.astype(np.complex128)).imag) / np.pi
        on_pole = density * self.reach * np.sqrt(INFINITESIMAL) > self.total_weight
        return np.where(on_pole, 0.0, density)

    def denominator(self, z: Complexes) -> tuple[Complexes, Complexes]:
        """D and dD/dz, where G = numerators[0] / D. Without levels, D = -G."""
        z = z + 1j * INFINITESIMAL * self.reach
        value = self._residual(z)
        slope = pole_sum(lambda w: self.kernel.slope(w - self.frequencies), z, self.weights)
        denominator, derivative = -value, -slope
        for energy, numerator in self._levels_upwards():
            denominator, derivative = z - energy - value, 1 - slope
            value = numerator / denominator
            slope = -value * derivative / denominator
        return denominator, derivative

    def zeros_below(self, omega: Reals) -> NDArray[np.int64]:
        """Sturm count with Im R left out: it steps up at each zero of D on the real axis."""
        value = self._residual_real_part(omega)
        if not len(self.energies):
            return (value < 0).astype(np.int64)
        count = np.zeros(omega.shape, dtype=np.int64)
        for energy, numerator in self._levels_upwards():
            pivot = omega - energy - value
            pivot[pivot == 0] = INFINITESIMAL * self.reach
            count += pivot > 0
            value = numerator / pivot
        return count


def _steps_at(grid: Reals, frequencies: Reals) -> Reals:
    """The step of a sorted grid at each frequency; 0 beyond half a step from its ends."""
    steps = np.diff(grid)
    edges = np.concatenate([[grid[0] - steps[0] / 2], grid[1:-1], [grid[-1] + steps[-1] / 2]])
    return np.pad(steps, 1)[np.searchsorted(edges, frequencies)]


def curve_holds(omega: Reals, density: Reals, weight: float) -> bool:
    """Whether the sampled curve integrates to `weight`, or is no curve at all."""
    grid, index = np.unique(omega, return_index=True)
    values = density.ravel()[index]
    integral = np.diff(grid) @ (values[1:] + values[:-1]) / 2
    return len(grid) < _FEWEST_POINTS or bool(abs(integral - weight) <= NOTICEABLE * weight)


def missed_by_grid(
    kernel: Kernel, grid: Reals, frequencies: Reals, weights: Reals
) -> tuple[Reals, Reals]:
    """The poles at which the grid is too coarse for the kernel itself."""
    missed = _steps_at(grid, frequencies) > kernel.coarsest_step
    return frequencies[missed], weights[missed]


def sharp_poles(
    fraction: Fraction, grid: Reals, frequencies: Reals, weights: Reals
) -> tuple[Reals, Reals]:
    """The poles of 1/D, times the first numerator, whose half width is below the grid step.

    Where the grid misses even the kernel, the given unbroadened poles are reported instead.
    """
    coarsest = fraction.kernel.coarsest_step
    missed = missed_by_grid(fraction.kernel, grid, frequencies, weights)
    if np.diff(grid).min() > coarsest:
        return missed
    zeros, residues = _polish(fraction, _real_zeros(fraction, grid))
    steps = _steps_at(grid, zeros.real)
    sharp = (np.abs(zeros.imag) < steps) & (steps <= coarsest) & (residues > 0)
    if len(fraction.energies):
        residues = fraction.numerators[0] * np.minimum(residues, 1.0)
    return np.append(missed[0], zeros.real[sharp]), np.append(missed[1], residues[sharp])


def _real_zeros(fraction: Fraction, grid: Reals) -> Reals:
    """Starting points, by bisection of the Sturm count; it separates zeros however close."""
    # Further than five widths from the residual's poles the count cannot step down.
    half_width = fraction.kernel.width / 2
    near = np.round(fraction.frequencies / half_width)[:, None] + np.arange(-10, 11)
    nodes = np.append(near * half_width, [-2 * fraction.reach, 2 * fraction.reach])
    nodes = np.unique(np.clip(nodes, grid[0] - 10 * half_width, grid[-1] + 10 * half_width))
    counts = fraction.zeros_below(nodes)
    rises = np.maximum(np.diff(counts), 0)
    interval = np.repeat(np.arange(len(rises)), rises)
    target = counts[interval] + np.arange(len(interval)) - np.searchsorted(interval, interval)
    low, high = nodes[interval], nodes[interval + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        passed = fraction.zeros_below(middle) > target
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    return np.asarray((low + high) / 2)


def _polish(fraction: Fraction, starts: Reals) -> tuple[Complexes, Reals]:
    """Zeros of D less than a kernel width below the axis, by Newton's method, and Re 1/D'."""
    width = fraction.kernel.width
    tolerance = 1e-10 * width + 1e-14 * fraction.reach
    z = starts.astype(np.complex128)
    with np.errstate(all="ignore"):  # a start that runs away is dropped
        for _ in range(_NEWTON_STEPS):
            value, slope = fraction.denominator(z)
            step = value / slope
            z = z - step
            near = np.abs(z.imag) < 2 * width
            z, step, slope = z[near], step[near], slope[near]
            if (np.abs(step) < tolerance).all():
                break
    found = np.flatnonzero((np.abs(step) < tolerance) & (np.abs(z.imag) < width))
    found = found[np.argsort(z.real[found])]
    found = found[np.abs(np.diff(z[found], prepend=z[found][:1] - fraction.reach)) > 4 * tolerance]
    return z[found], (1 / slope[found]).real
