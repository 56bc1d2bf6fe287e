"""Poles to Jacobi matrices and back."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.eigenpairs import hermitian_pairs, tridiagonal_pairs
from tanspec._runtime.mapper import Numbers

NOISE = 1e-6  # a coupling this far below the band width carries a weight of 1e-12
_ROUNDING_WEIGHT = 1e-28  # the square of an amplitude at rounding level
_ROUNDING_SPACING = 1e-13  # what a diagonalisation leaves between the copies of a level
POLES_PER_LEVEL = 200  # with more, it is faster to take levels off one by one than to find all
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
    kept = weights > _ROUNDING_WEIGHT * weights.sum()
    scale = np.abs(frequencies[kept]).max(initial=0.0)
    return merge_runs(frequencies[kept], weights[kept], _ROUNDING_SPACING * scale)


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
    rows = [(zero, 1 / (weights @ inverse**2)) for zero, inverse in _zeros(frequencies, weights)]
    zeros, residues = np.array(rows[::-1], float).reshape(-1, 2).T
    return zeros, residues * np.ptp(frequencies) ** 2


def without_direction(frequencies: Reals, vectors: Numbers) -> tuple[Reals, Numbers]:
    """The ascending poles orthogonal to the first column, and the other columns in their basis.

    `vectors` is [pole, column], and its first column has the norm 1. The cost is poles².
    """
    phases = np.exp(-1j * np.angle(vectors[:, :1])) if np.iscomplexobj(vectors) else 1.0
    vectors = phases * vectors  # with a real first column
    # Among the copies of a level, a reflection gathers the first column in one.
    spacing = _ROUNDING_SPACING * np.abs(frequencies).max()
    for level in np.split(vectors, np.flatnonzero(np.diff(frequencies) > spacing) + 1):
        if len(level) > 1 and (norm := np.linalg.norm(normal := level[:, 0].real.copy())):
            normal[0] += np.copysign(norm, normal[0])
            level -= np.outer(normal, 2 * normal @ level / (normal @ normal))
            level[1:, 0] = 0
    is_reached = np.abs(vectors[:, 0]) ** 2 > _ROUNDING_WEIGHT
    direction, others = vectors[is_reached, 0].real, vectors[is_reached, 1:]
    poles, rows = list(frequencies[~is_reached]), list(vectors[~is_reached, 1:])
    for zero, inverse in _zeros(frequencies[is_reached], direction**2):
        state = direction * inverse
        poles.append(zero)
        rows.append(state @ others / np.linalg.norm(state))
    order = np.argsort(poles)
    return np.array(poles)[order], np.array(rows)[order]


def _zeros(frequencies: Reals, weights: Reals) -> Iterator[tuple[float, Reals]]:
    """From the top, each zero of G and the band width over its distance from each distinct pole.

    (z - lowest pole) G(z) = 0 is the secular equation that LAPACK solves in an SVD. It gives the
    distances from a zero to the other poles in full precision, however close they are.
    """
    span, others = np.ptp(frequencies), weights[:0:-1]
    if len(frequencies) < 3:
        if len(frequencies) == 2:
            yield frequencies[0] + span * weights[0], np.array([1, -1]) / weights
        return
    above = (frequencies[:0:-1] - frequencies[0]) / span
    roots, pulls = np.sqrt((frequencies[-1] - frequencies[:0:-1]) / span), others * above
    strength = pulls.sum()
    update = np.sqrt(pulls / strength)
    for index in range(len(roots)):
        minus, _, plus, _ = scipy.linalg.lapack.dlasd4(index, roots, update, strength)
        inverse = 1 / (minus * plus)
        if index + 1 < len(roots):
            height = above[index + 1] + 1 / inverse[index + 1]
        else:  # it may lie within rounding of the lowest pole
            height = -weights[0] / (others @ inverse)
        yield frequencies[0] + span * height, np.append(1 / height, inverse[::-1])
