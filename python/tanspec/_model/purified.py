"""A model whose states are operators X, such as the root of a density matrix.

Each site is joined with an ancilla, which holds the column index of X. The multiplets of such a
pair are the irreducible tensors E that take a multiplet `column` to a multiplet `row`,

    <row m_r| E_M |column m_c> = sqrt((2J + 1) / (2 row + 1)) CG(J M, column m_c | row m_r).

They are orthonormal under the trace, and their charges are those of the row less those of the
column. Odd tensors of different sites anticommute. So the string of a fermion operator is the
parity of whole pairs, which is a label of each bond, as it is at zero temperature.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.mpo import Mpo
from tanspec._model.reduced import OperatorPart, ReducedModel
from tanspec._model.symmetry import TRIVIAL, Sector, Symmetry
from tanspec._model.wigner import coupled_spins, coupling_table

Multiplets = tuple[Sector, ...]
Pair = tuple[int, int, int]  # (row, column, 2J)
_ACCIDENTAL_ZERO = 1e-14


@dataclass(frozen=True, eq=False)
class PurifiedModel(ReducedModel):
    """Its `mpo` takes X to H X - X H, and an operator O takes X to O X.

    If it `is_two_sided`, O takes X to O X + i X O.
    """

    physical: ReducedModel
    is_two_sided: bool = False

    def diagonal(self, place: int, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return pair_sums(self.physical, place, values / 2)

    def acting(self, part: OperatorPart) -> list[OperatorPart]:
        parts = [replace(part, mpo=multiplying(self.physical, part.mpo))]
        if self.is_two_sided:
            from_right = multiplying(self.physical, part.mpo, from_right=True)
            parts.append(replace(part, factor=1j * part.factor, mpo=from_right))
        return parts


def purified(physical: ReducedModel) -> PurifiedModel:
    multiplets = tuple(
        np.array(list(_pairs(_rows(site), physical.group).values()), np.int64)
        for site in physical.multiplets
    )
    changes: dict[str, Any] = {
        "multiplets": multiplets,
        "mpo": on_both_sides(physical, -1.0),
        "constant": 0.0,
        "norm_bound": 2 * physical.norm_bound,
        "target": TRIVIAL,
        "sector": {},
    }
    return PurifiedModel(**(vars(physical) | changes), physical=physical)


def diagonal_tensor(physical: ReducedModel, site: int, values: NDArray[Any]) -> NDArray[Any]:
    """The amplitudes, on the neutral multiplets of a pair, of the operator with these `values`."""
    multiplets = _rows(physical.multiplets[site])
    return np.array(
        [
            values[row] * (multiplets[row][3] + 1) ** 0.5 * (row == column)
            for (row, column, _), sector in _pairs(multiplets, physical.group).items()
            if sector == TRIVIAL
        ]
    )


def pair_sums(physical: ReducedModel, site: int, values: NDArray[Any]) -> NDArray[Any]:
    """For each multiplet of a pair, the value of its row plus that of its column."""
    pairs = _pairs(_rows(physical.multiplets[site]), physical.group)
    return np.array([values[row] + values[column] for row, column, _ in pairs])


def multiplying(physical: ReducedModel, mpo: Mpo, from_right: bool = False) -> Mpo:
    """The map X -> O X, or X -> X O, on the pairs. It has the channels of O."""
    indices, values = [], []
    for site, multiplets in enumerate(physical.multiplets):
        tables = (multiplets, *mpo.channels[site : site + 2], mpo.indices[site])
        rows, sources, factors = _lifted(*map(_rows, tables), physical.group, from_right)
        merged = _merged(rows, factors * mpo.values[site][sources])
        indices.append(merged[0])
        values.append(merged[1])
    return replace(mpo, indices=tuple(indices), values=tuple(values))


def with_site_terms(mpo: Mpo, sites: Sequence[NDArray[np.int64]], terms: Sequence[Any]) -> Mpo:
    """A Hamiltonian's MPO plus the scalar terms [site][multiplet]."""
    indices, values = [], []
    for site, (multiplets, added) in enumerate(zip(sites, terms, strict=True)):
        rows = [
            (mpo.start[site], index, index, mpo.done[site + 1], spin)
            for index, spin in enumerate(multiplets[:, 3])
        ]
        indices.append(np.vstack([mpo.indices[site], rows]))
        values.append(np.append(mpo.values[site], added))
    return replace(mpo, indices=tuple(indices), values=tuple(values))


def zero_hamiltonian(sites: Sequence[NDArray[np.int64]]) -> Mpo:
    """The two identity channels alone, for `with_site_terms`."""
    length = len(sites)
    start, done = np.array([0] * length + [-1]), np.array([-1] + [1] * (length - 1) + [0])
    indices = []
    for site, multiplets in enumerate(sites):
        lines = [(start[site], start[site + 1]), (done[site], done[site + 1])]
        rows = [
            (left, index, index, right, spin)
            for left, right in lines
            if min(left, right) >= 0
            for index, spin in enumerate(multiplets[:, 3])
        ]
        indices.append(np.array(rows, np.int64).reshape(-1, 5))
    channels = tuple(
        np.zeros((max(ends) + 1, 4), np.int64) for ends in zip(start, done, strict=True)
    )
    return Mpo(channels, start, done, tuple(indices), tuple(np.ones(len(i)) for i in indices))


def on_both_sides(physical: ReducedModel, sign: float) -> Mpo:
    """The map X -> H X + sign X H. Its two parts share the identity channels."""
    first, second = (multiplying(physical, physical.mpo, side) for side in (False, True))
    channels, places = [], []
    for bond, start, done in zip(first.channels, first.start, first.done, strict=True):
        inner = np.setdiff1d(np.arange(len(bond)), [start, done])
        place = np.arange(len(bond))
        place[inner] = len(bond) + np.arange(len(inner))
        channels.append(np.vstack([bond, bond[inner]]))
        places.append(place)
    indices, values = [], []
    for site, rows in enumerate(second.indices):
        acts = (rows[:, 0] != first.done[site]) & (rows[:, 3] != first.start[site + 1])
        signs = np.where(rows[:, 3] == first.done[site + 1], sign, 1.0)
        moved = rows.copy()
        moved[:, 0], moved[:, 3] = places[site][rows[:, 0]], places[site + 1][rows[:, 3]]
        merged = _merged(
            np.vstack([first.indices[site], moved[acts]]),
            np.append(first.values[site], (signs * second.values[site])[acts]),
        )
        indices.append(merged[0])
        values.append(merged[1])
    return replace(first, channels=tuple(channels), indices=tuple(indices), values=tuple(values))


def _merged(rows: NDArray[np.int64], values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Equal rows are added, and left out if they cancel."""
    keys = np.ravel_multi_index(tuple(rows.T), rows.max(axis=0, initial=0) + 1)
    _, firsts, owners = np.unique(keys, return_index=True, return_inverse=True)
    sums = np.zeros(len(firsts), values.dtype)
    np.add.at(sums, owners, values)
    kept = np.abs(sums) > _ACCIDENTAL_ZERO * np.bincount(owners, np.abs(values), len(firsts))
    return rows[firsts[kept]], sums[kept]


def _rows(table: NDArray[np.int64]) -> tuple[Any, ...]:
    return tuple(map(tuple, table.tolist()))


@lru_cache(maxsize=64)
def _pairs(multiplets: Multiplets, group: Symmetry) -> dict[Pair, Sector]:
    return {
        (row, column, spin): group.combine(above, below, spin, sign=-1)
        for (row, above), (column, below) in product(enumerate(multiplets), repeat=2)
        for spin in coupled_spins(above[3], below[3])
    }


@lru_cache(maxsize=512)
def _lifted(
    multiplets: Multiplets,
    ins: Multiplets,
    outs: Multiplets,
    entries: tuple[tuple[int, int, int, int, int], ...],
    group: Symmetry,
    from_right: bool,
) -> tuple[NDArray[np.int64], NDArray[np.intp], NDArray[np.float64]]:
    """The entries on a pair, each with the entry on the site that it comes from, and a factor."""
    number = {pair: index for index, pair in enumerate(_pairs(multiplets, group))}
    rows, sources, factors = [], [], []
    for source, (left, ket, bra, right, total) in enumerate(entries):
        for idle, (parity, *_, spin) in enumerate(multiplets):
            if from_right:
                before, after = (idle, bra), (idle, ket)
                # The operator's left part passes E, and the string of its right part is undone.
                swaps = (parity + multiplets[bra][0]) * ins[left][0]
                swaps += multiplets[ket][0] * outs[right][0]
            else:
                before, after = (ket, idle), (bra, idle)
                swaps = parity * outs[right][0]  # the string goes on over the ancilla
            spins = (ins[left][3], multiplets[ket][3], multiplets[bra][3], outs[right][3])
            for old, new, joint, factor in _recoupled(*spins, total, spin, from_right):
                rows.append((left, number[*before, old], number[*after, new], right, joint))
                sources.append(source)
                factors.append(-factor if swaps % 2 and not group.flips else factor)
    return np.array(rows, np.int64).reshape(-1, 5), np.array(sources, np.intp), np.array(factors)


@lru_cache(maxsize=1 << 14)
def _recoupled(
    left: int, ket: int, bra: int, right: int, total: int, idle: int, from_right: bool
) -> list[tuple[int, int, int, float]]:
    """(2J before, 2J after, their total with a channel, factor) for one entry."""
    # Indices: channels v and w, bra b, ket k, the idle side x, and E_M before and E_N after.
    entry = np.einsum(
        "vkt,bwt->vwbk", coupling_table(left, ket, total), coupling_table(bra, right, total)
    )
    found = []
    before, after = ((idle, bra), (idle, ket)) if from_right else ((ket, idle), (bra, idle))
    for old in coupled_spins(*before):
        rule = "vwbk,Mxb->vwMxk" if from_right else "vwbk,Mkx->vwMbx"
        applied = np.einsum(rule, entry, _tensor(*before, old))
        for new, joint in product(coupled_spins(*after), coupled_spins(left, old)):
            if joint in coupled_spins(new, right):
                element = np.tensordot(applied, _tensor(*after, new), axes=((3, 4), (1, 2)))
                couplings = coupling_table(left, old, joint), coupling_table(new, right, joint)
                factor = np.einsum("vwMN,vMt,Nwt->", element, *couplings) / (joint + 1)
                if abs(factor) > _ACCIDENTAL_ZERO:
                    found.append((old, new, joint, float(factor)))
    return found


def _tensor(row: int, column: int, spin: int) -> NDArray[np.float64]:
    """E[M, m_row, m_column]"""
    return coupling_table(spin, column, row).transpose(0, 2, 1) * math.sqrt((spin + 1) / (row + 1))
