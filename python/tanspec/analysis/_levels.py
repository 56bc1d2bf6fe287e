"""Poles to Jacobi matrices and back."""

from typing import NamedTuple

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.eigenpairs import (
    POLES_PER_LEVEL,
    ROUNDING_SPACING,
    ROUNDING_WEIGHT,
    hermitian_pairs,
    secular_zeros,
    tridiagonal_pairs,
)

NOISE = 1e-6  # a coupling this far below the band width carries a weight of 1e-12
_MOST_LEVELS = 25_000  # finding all of them takes a square matrix of this size
_MOST_POLES = 100_000  # that are left to be told apart
_NODES_PER_WIDTH = 12  # each gains a factor of 18, so these reach rounding


class Top(NamedTuple):
    """The first levels of a continued fraction, and the poles of the rest."""

    energies: Reals
    numerators: Reals
    frequencies: Reals
    weights: Reals


def merge_runs(frequencies: Reals, weights: Reals, spacing: float) -> tuple[Reals, Reals]:
    """Join sorted poles of positive weight that follow each other within `spacing`."""
    first = np.diff(frequencies, prepend=-np.inf) > spacing
    run = np.cumsum(first) - 1
    totals = np.bincount(run, weights).astype(np.float64)
    shifts = np.bincount(run, weights * (frequencies - frequencies[first][run]))
    return frequencies[first] + shifts / totals, totals


def distinct(frequencies: Reals, weights: Reals) -> tuple[Reals, Reals]:
    """Drop weightless poles and join coinciding ones: neither adds a level to the fraction."""
    kept = weights > ROUNDING_WEIGHT * weights.sum()
    scale = np.abs(frequencies[kept]).max(initial=0.0)
    return merge_runs(frequencies[kept], weights[kept], ROUNDING_SPACING * scale)


def _check_level_count(count: int) -> None:
    if count > _MOST_LEVELS:
        raise ValueError(
            f"a whole continued fraction can have {_MOST_LEVELS} levels, not {count}; "
            "take fewer poles, or broaden them at a low depth"
        )


def to_levels(frequencies: Reals, weights: Reals) -> tuple[Reals, Reals]:
    """Energies and numerators of the continued fraction of distinct poles: Eq. (S30)."""
    size = len(frequencies)
    if size == 0:
        return np.empty(0), np.empty(0)
    _check_level_count(size)
    total = weights.sum()
    centre = frequencies @ (weights / total)
    # Householder reduction of the diagonal matrix bordered by the starting vector gives the
    # Lanczos coefficients, with no orthogonality to lose.
    arrow = np.diag(np.append(0.0, frequencies - centre)).T
    arrow[1:, 0] = np.sqrt(weights / total)
    _, diagonal, couplings, _, _ = scipy.linalg.lapack.dsytrd(
        arrow, lower=1, lwork=32 * (size + 1), overwrite_a=1
    )
    return diagonal[1:] + centre, np.append(total, couplings[1:] ** 2)


def to_poles(energies: Reals, numerators: Reals) -> tuple[Reals, Reals]:
    """Frequencies and weights of a continued fraction."""
    if len(energies) <= 1:
        return energies.copy(), numerators.copy()
    _check_level_count(len(energies))
    frequencies, vectors = tridiagonal_pairs(energies - energies[0], np.sqrt(numerators[1:]))
    return frequencies + energies[0], numerators[0] * vectors[0] ** 2


def thinned(frequencies: Reals, weights: Reals, width: float, count: int) -> tuple[Reals, Reals]:
    """Fewer distinct poles, with the same first `count` levels and the same G at Im z >= `width`.

    Those within one width give way to their Gauss quadrature. A broadened residual is an integral
    of R along Im z = width, so it stays the same too.
    """
    nodes = max(_NODES_PER_WIDTH, count + 1)
    ends = np.flatnonzero(np.diff(np.floor(frequencies / width))) + 1
    groups = zip(np.split(frequencies, ends), np.split(weights, ends), strict=True)
    rules = [_quadrature(*group, nodes) if len(group[0]) > 2 * nodes else group for group in groups]
    frequencies, weights = map(np.concatenate, zip(*rules, strict=True))
    return distinct(frequencies, weights)


def _quadrature(frequencies: Reals, weights: Reals, nodes: int) -> tuple[Reals, Reals]:
    """H within the first Krylov vectors has the moments up to 2 * nodes - 1."""
    offsets, total = frequencies - frequencies[0], weights.sum()
    basis = np.sqrt(weights / total)[:, None]
    for _ in range(nodes - 1):
        basis = np.linalg.qr(np.column_stack([basis, offsets * basis[:, -1]]))[0]
    values, vectors = hermitian_pairs(basis.T * offsets @ basis)
    return frequencies[0] + values, total * vectors[0] ** 2


def top_levels(frequencies: Reals, weights: Reals, count: int) -> Top:
    """Up to `count` levels of distinct poles. A few cost poles² in time, and no matrix."""
    _checks.integer("the number of poles that sigma resolves", len(frequencies), 0, _MOST_POLES)
    if len(frequencies) <= POLES_PER_LEVEL * count:
        energies, numerators = to_levels(frequencies, weights)
        rest = to_poles(energies[count:], numerators[count:])
        return Top(energies[:count], numerators[:count], *rest)
    levels: list[tuple[float, float]] = []
    while len(levels) < count and len(frequencies):
        total = weights.sum()
        levels.append((frequencies @ (weights / total), total))
        frequencies, weights = distinct(*_next_level(frequencies, weights / total))
    energies, numerators = np.reshape(levels, (-1, 2)).T
    return Top(energies, numerators, frequencies, weights)


def _next_level(frequencies: Reals, weights: Reals) -> tuple[Reals, Reals]:
    """The poles of R in G = 1 / (z - e - R). They are the zeros of G, of weight -1 / G'."""
    found = secular_zeros(frequencies, weights)
    rows = [(zero, 1 / (weights @ inverse**2)) for zero, inverse in found]
    zeros, residues = np.array(rows[::-1], float).reshape(-1, 2).T
    return zeros, residues * np.ptp(frequencies) ** 2
