"""The least energy that a change of the charges costs, at any momentum."""

from __future__ import annotations

import math

import numpy as np

from tanspec._runtime.native import core
from tanspec._states.engine import Labels
from tanspec._states.uniform.momentum import NO_LEAKS
from tanspec._states.uniform.period import Period

_GRID = 8  # phases; a band has few valleys within the folded zone
_HALVINGS = 7  # of their distance; in a metal the least energy lies at a kink, a Fermi point
_PRODUCTS = 200
_ROUGH, _FINE = 3e-2, 1e-3  # residuals; the energy is off by their square over a gap
_SERIES = 1e-5


def mid_gap(period: Period, bases: core._UniformBases) -> float:
    """(E_{N+1} - E_{N-1}) / 2, in the core's units."""
    changes = {
        period.labels((1, *(one[1:3] - site[0, 1:3]), one[3]))
        for site in period.multiplets
        for one in site[site[:, 0] == site[0, 0] + 1]
    }
    above, below = (
        min(edge(period, bases, (1, *(sign * q for q in each[1:4]), each[4])) for each in changes)
        for sign in (1, -1)
    )
    if math.inf in (above, below):
        raise ValueError(
            "there is no mid-gap chemical potential, since no fermion can be "
            f"{'added to' if above == math.inf else 'removed from'} the sector {period.densities}; "
            "give a number, such as mu=0.0"
        )
    return (above - below) / 2


def edge(period: Period, bases: core._UniformBases, sector: Labels) -> float:
    """Infinite if the sector is empty."""
    size = core.MomentumSpace(period.mpo, bases, 0.0).dimension(sector)
    if not size:
        return math.inf
    noise = np.random.default_rng(0).normal(size=size) / size**0.5 + 0j
    found: dict[float, tuple[float, np.ndarray]] = {}

    def solve(phase: float, start: np.ndarray, tolerance: float) -> float:
        plan = core.MomentumSpace(period.mpo, bases, phase).hamiltonian(sector, NO_LEAKS, _SERIES)
        found[phase] = plan.lowest(start, _PRODUCTS, tolerance)
        return phase

    # A real model has the same energies at k and -k.
    is_even, step = period.dtype.kind == "f", math.tau / _GRID
    start = noise
    for index in range(_GRID // 2 + 1 if is_even else _GRID):
        start = found[solve(index * step, start + 0.1 * noise, _ROUGH)][1]  # bands may cross
    best = min(found, key=lambda phase: found[phase][0])
    for _ in range(_HALVINGS):
        step /= 2
        near = [phase for phase in (best - step, best + step) if not is_even or 0 < phase < math.pi]
        tried = [solve(phase, found[best][1], _ROUGH) for phase in (best, *near)]
        best = min(tried, key=lambda phase: found[phase][0])
    return found[solve(best, found[best][1], _FINE)][0]
