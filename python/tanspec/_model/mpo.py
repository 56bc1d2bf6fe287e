"""The narrowest matrix product operator of a sum, in the reduced form that the core takes.

From left to right, each channel keeps the remainder of the operator that it stands for, as
coefficients of orthonormal strings. A channel and a local tensor make a candidate for the next
bond. An independent subset of the candidates becomes the new channels and the others are
interpolated, so a channel that merely passes a site costs one entry.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._model.expansion import EMPTY, IDENTITY, Link, LocalBasis, Part, StringBasis
from tanspec._model.symmetry import TRIVIAL, Sector

_RANK_TOLERANCE = 1e-13  # of the largest coupling; what a QR decomposition can tell from 0
_CANCELLED = 1e-15  # of the last share of an entry; rounding leaves as much

Remainder = dict[int, complex]  # the coefficients of strings
Candidate = tuple[int, int]  # (left channel, local tensor)


@dataclass(frozen=True, eq=False)
class Mpo:
    """An irreducible tensor operator on n sites, Jordan-Wigner strings included.

    `channels[b]` holds one sector per channel of bond b = 0..n: that of the operator's remaining
    right part, so that Abelian charges obey q_w + q_s = q_s' + q_w'. Bond 0 has one channel,
    whose m selects the tensor component, and bond n has one trivial channel.

    `start[b]` and `done[b]` index the channel whose left, or right, part is the identity, or
    are -1. Nothing else enters `start`, and nothing else leaves `done`.

    Site l has the rows `indices[l]` = (w, s, s', w', 2t), for left channel, ket multiplet, bra
    multiplet, right channel and their total spin. With the matching `values[l]`,

        W[w m_w, w' m_w', s' m_s', s m_s]
            = sum over rows and m_t of value * CG(w m_w, s m_s | t m_t) CG(s' m_s', w' m_w' | t m_t)
    """

    channels: tuple[NDArray[np.int64], ...]
    start: NDArray[np.int64]
    done: NDArray[np.int64]
    indices: tuple[NDArray[np.int64], ...]
    values: tuple[NDArray[Any], ...]


def hamiltonian_mpo(basis: StringBasis, part: Part, is_complex: bool) -> Mpo:
    """The MPO of a scalar, with `start` on the bonds 0..n-1 and `done` on 1..n."""
    length = len(basis.local_bases)
    mpo = _assemble(basis, TRIVIAL, part, length - 1, is_complex)
    mpo.start[:length] = 0
    return mpo


def source_mpo(basis: StringBasis, sector: Sector, part: Part, is_complex: bool) -> Mpo:
    """The MPO of a non-zero operator in any sector, with `done` on the bonds 1..n."""
    return _assemble(basis, sector, part, max(site for site, _ in part), is_complex)


def repeating(mpo: Mpo, cell: Sequence[Sequence[Sector]]) -> Mpo:
    """The sum of all translates of a Hamiltonian, by cells of sites with these multiplets.

    Its last bond is its first. Each bond has the channels `start`, `done`, and then the others of
    all bonds that it is a translate of.
    """
    size = len(cell)
    channels = [[TRIVIAL, TRIVIAL] for _ in cell]
    places = []
    for bond, sectors in enumerate(mpo.channels):
        own, place = channels[bond % size], np.zeros(len(sectors), np.int64)
        for channel, sector in enumerate(sectors.tolist()):
            if channel not in (mpo.start[bond], mpo.done[bond]):
                place[channel] = len(own)
                own.append(sector)
        place[mpo.done[bond]] += mpo.done[bond] >= 0
        places.append(place)
    indices = [
        [np.array([(w, s, s, w, sector[3]) for w in (0, 1) for s, sector in enumerate(site)])]
        for site in cell
    ]
    values = [[np.ones(2 * len(site))] for site in cell]
    for site, (rows, numbers) in enumerate(zip(mpo.indices, mpo.values, strict=True)):
        before, after = places[site][rows[:, 0]], places[site + 1][rows[:, 3]]
        acts = (before != 1) & (after != 0)
        indices[site % size].append(
            np.column_stack([before, rows[:, 1:3], after, rows[:, 4]])[acts]
        )
        values[site % size].append(numbers[acts])
    return Mpo(
        channels=tuple(np.array(bond, np.int64) for bond in (*channels, channels[0])),
        start=np.zeros(size + 1, np.int64),
        done=np.ones(size + 1, np.int64),
        indices=tuple(map(np.concatenate, indices)),
        values=tuple(map(np.concatenate, values)),
    )


def _assemble(
    basis: StringBasis, sector: Sector, part: Part, last_start: int, is_complex: bool
) -> Mpo:
    channels, indices, values = [[sector]], [], []
    steps = _compress(basis, sector, part, last_start)
    for local_basis, step in zip(basis.local_bases, steps, strict=True):
        entries = _site_entries(local_basis, channels[-1], step)
        channels.append(step.channels)
        indices.append(np.array(list(entries), dtype=np.int64).reshape(-1, 5))
        values.append(np.array(list(entries.values()), dtype=complex if is_complex else float))
    return Mpo(
        channels=tuple(np.array(bond, dtype=np.int64) for bond in channels),
        start=np.full(len(channels), -1, dtype=np.int64),
        done=np.array([-1] + [len(bond) - 1 for bond in channels[1:]], dtype=np.int64),
        indices=tuple(indices),
        values=tuple(values),
    )


class Step(NamedTuple):
    """One site: the channels on its right, and (left channel, tensor, right channel, weight)."""

    channels: list[Sector]
    moves: list[tuple[int, int, int, complex]]


def _compress(basis: StringBasis, sector: Sector, part: Part, last_start: int) -> Iterator[Step]:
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


def _site_entries(
    basis: LocalBasis, left_channels: list[Sector], step: Step
) -> dict[tuple[int, int, int, int, int], complex]:
    entries: dict[tuple[int, int, int, int, int], complex] = {}
    for left, tensor, right, weight in step.moves:
        elements = basis.elements(tensor, left_channels[left], step.channels[right])
        for ket, bra, total, element in elements:
            key, share = (left, ket, bra, right, total), weight * element
            value = entries.pop(key, 0.0) + share
            if abs(value) > _CANCELLED * abs(share):
                entries[key] = value
    return entries
