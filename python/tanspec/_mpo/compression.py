"""The narrowest set of MPO channels for one irreducible operator, in a sparse gauge.

From left to right, each channel keeps the remainder of the operator that it stands for, as
coefficients of orthonormal strings. A channel and a local tensor make a candidate for the next
bond. An independent subset of the candidates becomes the new channels and the others are
interpolated, so a channel that merely passes a site costs one entry.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._mpo.expansion import Part
from tanspec._mpo.local_basis import IDENTITY
from tanspec._mpo.strings import EMPTY, Link, StringBasis
from tanspec._mpo.symmetry import TRIVIAL, Sector

_RANK_TOLERANCE = 1e-13  # of the largest coupling; what a QR decomposition can tell from 0

Remainder = dict[int, complex]
# (left channel, local tensor)
Candidate = tuple[int, int]


class Step(NamedTuple):
    """One site: the channels on its right, and (left channel, tensor, right channel, weight)."""

    channels: list[Sector]
    moves: list[tuple[int, int, int, complex]]


def compress(basis: StringBasis, sector: Sector, part: Part, last_start: int) -> Iterator[Step]:
    """The steps of all sites.

    On the bonds 0..last_start the first channel is the one in which nothing has acted yet. On
    the bonds 1..n the last channel is the one in which nothing is left to act.
    """
    beginning: dict[int, list[tuple[Link, complex]]] = defaultdict(list)
    for (site, link), value in part.items():
        beginning[site].append((link, value))
    remainders: dict[int, Remainder] = {}
    done = -1
    for site in range(len(basis.local_bases)):
        candidates, finished, largest = _candidates(basis, site, beginning[site], remainders)
        step = Step([sector], [(0, IDENTITY, 0, 1.0)]) if site < last_start else Step([], [])
        remainders = {}
        for right, rows in candidates.items():
            keys, listed = list(rows), list(rows.values())
            for kept, weights in _interpolate(listed, _RANK_TOLERANCE * largest):
                channel = len(step.channels)
                step.channels.append(right)
                remainders[channel] = listed[kept]
                step.moves.extend((*keys[row], channel, weight) for row, weight in weights)
        if site > 0:
            finished[done, IDENTITY] = 1.0
        done = len(step.channels)
        step.channels.append(TRIVIAL)
        step.moves.extend((*key, done, weight) for key, weight in finished.items())
        yield step


def _candidates(
    basis: StringBasis,
    site: int,
    beginning: list[tuple[Link, complex]],
    remainders: dict[int, Remainder],
) -> tuple[dict[Sector, dict[Candidate, Remainder]], dict[Candidate, complex], float]:
    """The candidates that go on, by sector; those that end here; the largest coupling in play."""
    strings = basis.strings
    found: dict[Sector, dict[Candidate, Remainder]] = {}
    finished: dict[Candidate, complex] = defaultdict(float)
    largest = 0.0

    def add(channel: int, link: Link, value: complex) -> None:
        tensor, rest = link
        if rest == EMPTY:
            finished[channel, tensor] += value
        else:
            row = found.setdefault(strings[rest].sector, {}).setdefault((channel, tensor), {})
            row[rest] = row.get(rest, 0.0) + value

    for channel, remainder in remainders.items():
        largest = max(largest, *map(abs, remainder.values()))
        passing = {index: v for index, v in remainder.items() if strings[index].site > site}
        if passing:
            found.setdefault(strings[next(iter(passing))].sector, {})[channel, IDENTITY] = passing
        for index in sorted(remainder.keys() - passing.keys()):
            for link, weight in strings[index].links:
                add(channel, link, weight * remainder[index])
    for link, value in beginning:
        add(0, link, value)
        if link[1] != EMPTY:
            largest = max(largest, abs(value))
    return found, finished, largest


def _interpolate(
    rows: list[Remainder], tolerance: float
) -> list[tuple[int, list[tuple[int, complex]]]]:
    """Independent rows, each with its weights (row, weight) in the rows that it helps to make."""
    norms = [math.hypot(*map(abs, row.values())) for row in rows]
    columns = {index: n for n, index in enumerate(dict.fromkeys(i for row in rows for i in row))}
    if len(columns) == sum(map(len, rows)):  # no two rows overlap
        return [(row, [(row, 1.0)]) for row, norm in enumerate(norms) if norm > tolerance]
    values = np.array([value for row in rows for value in row.values()])
    matrix = np.zeros((len(columns), len(rows)), dtype=values.dtype)
    owners = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    matrix[[columns[index] for row in rows for index in row], owners] = values
    triangle, order = scipy.linalg.qr(matrix, mode="r", pivoting=True, check_finite=False)
    rank = int(np.count_nonzero(abs(triangle.diagonal()) > tolerance))
    kept, others = order[:rank].tolist(), order[rank:].tolist()
    weights: dict[int, list[tuple[int, complex]]] = {row: [(row, 1.0)] for row in kept}
    if kept and others:
        solution = scipy.linalg.solve_triangular(
            triangle[:rank, :rank], triangle[:rank, rank:], check_finite=False
        )
        for row, line in zip(kept, solution.tolist(), strict=True):
            smallest = 0.1 * tolerance / norms[row]
            weights[row] += [(o, w) for o, w in zip(others, line, strict=True) if abs(w) > smallest]
    return sorted(weights.items())
