"""Between dense tensors and the core's blocks.

A block tensor has one column-major matrix per sector c of its right bond, in ascending order. The
rows are the products (a, s) that fuse to c, ordered by the local multiplet s and then by a.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._model.symmetry import TRIVIAL, Sector, Symmetry
from tanspec._model.wigner import coupled_spins, coupling_table
from tanspec._runtime.native import core
from tanspec._states.engine import Engine
from tanspec.interop._dense import Tensors
from tanspec.sites import Site

_ROUNDING = 1e-15  # of a Schmidt value

Blocks = dict[Sector, NDArray[Any]]


@dataclass(frozen=True)
class BlockChain:
    """Left isometries under an Abelian symmetry."""

    tensors: list[Blocks]

    @property
    def sector(self) -> Sector:
        return next(iter(self.tensors[-1]))

    def in_engine(self, engine: Engine) -> core._Mps:
        bonds = [
            np.array([(*engine.labels(sector), block.shape[1]) for sector, block in blocks.items()])
            for blocks in [{TRIVIAL: np.ones((1, 1))}, *self.tensors]
        ]
        data = [
            np.concatenate([block.ravel("F") for block in blocks.values()], dtype=engine.dtype)
            for blocks in self.tensors
        ]
        return engine.numeric.Mps(engine.sites, bonds, data)


def fold(tensors: Tensors, sites: Sequence[Site], group: Symmetry, real: bool) -> BlockChain:
    """Right-canonical tensors in a new left basis whose states have definite charges.

    No bond grows, and only the heaviest sector is kept. `real` promises a real state times a phase.
    """
    chain = []
    remainder: Blocks = {TRIVIAL: np.ones((1, 1))}  # [new left basis, old right basis]
    for tensor, site in zip(tensors, sites, strict=True):
        parts = defaultdict(list)
        for (state, local), sector in product(enumerate(group.multiplets(site)), remainder):
            parts[group.combine(sector, local, 0)].append(remainder[sector] @ tensor[:, state])
        ascending = sorted(parts, key=lambda sector: (sector[0] % 2, sector))
        centre = {sector: np.concatenate(parts[sector]) for sector in ascending}
        chain.append(_leading_directions(centre, tensor.shape[2], real))
        remainder = {sector: block.conj().T @ centre[sector] for sector, block in chain[-1].items()}
    return BlockChain(chain)


def _leading_directions(centre: Blocks, limit: int, real: bool) -> Blocks:
    directions, ranking = {}, []
    for sector, block in centre.items():
        if real and np.iscomplexobj(block):
            block = np.hstack([block.real, block.imag])
        try:
            directions[sector], values, _ = scipy.linalg.svd(block, full_matrices=False)
        except np.linalg.LinAlgError:
            directions[sector], values, _ = scipy.linalg.svd(block, False, lapack_driver="gesvd")
        ranking += [(value, sector) for value in values if value > _ROUNDING]
    kept = [sector for _, sector in sorted(ranking, reverse=True)[:limit]]
    return {s: block[:, : kept.count(s)] for s, block in directions.items() if s in kept}


def unfold(mps: core._Mps, engine: Engine) -> Tensors:
    """Dense tensors. On a bond, each multiplet becomes its states with m descending."""
    bonds = [bond.tolist() for bond in mps.bonds()]
    return [
        _unfold_site(bonds[j], engine.sites[j].tolist(), bonds[j + 1], data)
        for j, data in enumerate(mps.tensors())
    ]


def _unfold_site(
    left: list[list[int]], site: list[list[int]], right: list[list[int]], data: NDArray[Any]
) -> NDArray[Any]:
    """Sectors are (parity, fermions, 2Sz, bosons, 2S), and those of a bond add their multiplets."""
    lefts, rights = (_ranges([(row[4] + 1) * row[5] for row in bond]) for bond in (left, right))
    states = _ranges([row[4] + 1 for row in site])
    parts = defaultdict(list)
    for (s, state), (a, rows) in product(
        zip(site, states, strict=True), zip(left, lefts, strict=True)
    ):
        for spin in coupled_spins(a[4], s[4]):
            fused = ((a[0] + s[0]) % 2, a[1] + s[1], a[2] + s[2], a[3] + s[3], spin)
            coupling = np.flip(coupling_table(a[4], s[4], spin))  # so that every m descends
            parts[fused].append((a[5], coupling, rows, state))
    dense = np.zeros((lefts[-1].stop, states[-1].stop, rights[-1].stop), data.dtype)
    for (*sector, width), columns in zip(right, rights, strict=True):
        stacked = parts[sector[0], sector[1], sector[2], sector[3], sector[4]]
        heights = _ranges([height for height, *_ in stacked])
        flat, data = np.split(data, [heights[-1].stop * width])
        block = flat.reshape(-1, width, order="F")
        for (_, coupling, rows, state), part in zip(stacked, heights, strict=True):
            target = dense[rows, state, columns]
            target[:] = np.einsum("ac,msn->amscn", block[part], coupling).reshape(target.shape)
    return dense


def _ranges(sizes: list[int]) -> list[slice]:
    return [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]
