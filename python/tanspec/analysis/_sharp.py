"""The search for poles that a frequency grid cannot resolve."""

import numpy as np

from tanspec._checks import Complexes, Reals

from ._fraction import Fraction
from ._kernels import Kernel

NOTICEABLE = 1e-3  # the share of the weight that may leave a curve without a warning
_FEWEST_POINTS = 8  # fewer are values, and no curve
_BISECTIONS = 36  # they leave 1e-11 of a step of the grid
_NEWTON_STEPS = 20  # ample, as each doubles the digits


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
