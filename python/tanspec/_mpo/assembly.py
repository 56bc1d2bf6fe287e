"""Matrix product operators in the reduced form that the core takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._mpo.compression import Step, compress
from tanspec._mpo.expansion import Part
from tanspec._mpo.local_basis import LocalBasis
from tanspec._mpo.strings import StringBasis
from tanspec._mpo.symmetry import TRIVIAL, Sector

_CANCELLED = 1e-15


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


def _assemble(
    basis: StringBasis, sector: Sector, part: Part, last_start: int, is_complex: bool
) -> Mpo:
    channels, indices, values = [[sector]], [], []
    steps = compress(basis, sector, part, last_start)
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
