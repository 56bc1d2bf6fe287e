"""The tensors of the core as plain matrices, and back. docs/file-format.md gives their layout."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.wigner import coupled_spins
from tanspec._runtime.native import core
from tanspec._states.engine import Engine, Labels

Bond = dict[Labels, int]  # the multiplets of each sector
# The matrices [left, right], by left sector, multiplet of the site, and right sector.
Blocks = dict[tuple[Labels, int, Labels], NDArray[Any]]


def fused(a: Sequence[int], b: Sequence[int], spin: int) -> Labels:
    return (a[0] + b[0]) % 2, a[1] + b[1], a[2] + b[2], a[3] + b[3], spin


def right_bond(blocks: Blocks) -> Bond:
    return dict(sorted({right: block.shape[1] for (*_, right), block in blocks.items()}.items()))


def blocks_of(engine: Engine, mps: core._Mps, mirrored: bool = False) -> Iterator[Blocks]:
    bonds = [{tuple(row[:5]): row[5] for row in bond.tolist()} for bond in mps.bonds()]
    sites = engine.sites[::-1] if mirrored else engine.sites
    for left, site, right, data in zip(bonds, sites, bonds[1:], mps.tensors(), strict=False):
        blocks, rows = Blocks(), _rows(left, site)
        for sector, width in right.items():
            ends = np.cumsum([left[before] for before, _ in rows[sector]])
            flat, data = np.split(data, [ends[-1] * width])
            pieces = np.split(flat.reshape(-1, width, order="F"), ends[:-1])
            blocks |= {(*row, sector): each for row, each in zip(rows[sector], pieces, strict=True)}
        yield blocks


def mps_of(engine: Engine, tensors: Sequence[Blocks], mirrored: bool = False) -> core._Mps:
    """Blocks that are left out are zero."""
    first = {left: len(block) for (left, *_), block in tensors[0].items()}
    bonds, data = [first, *map(right_bond, tensors)], []
    sites = engine.sites[::-1] if mirrored else engine.sites
    for left, site, right, blocks in zip(bonds, sites, bonds[1:], tensors, strict=False):
        rows, stacks = _rows(left, site), []
        for sector, width in right.items():
            zeros = {row: np.zeros((left[row[0]], width)) for row in rows[sector]}
            stacks.append(np.vstack([blocks.get((*row, sector), zeros[row]) for row in zeros]))
        data.append(np.concatenate([stack.ravel("F") for stack in stacks], dtype=engine.dtype))
    tables = [np.array([(*sector, size) for sector, size in bond.items()]) for bond in bonds]
    return engine.numeric.Mps(sites, tables, data)


def _rows(left: Bond, site: NDArray[np.int64]) -> dict[Labels, list[tuple[Labels, int]]]:
    """The left sectors and multiplets that fuse to each right sector, in their order."""
    rows = defaultdict(list)
    for index, local in enumerate(site.tolist()):
        for sector in left:
            for spin in coupled_spins(sector[4], local[4]):
                rows[fused(sector, local, spin)].append((sector, index))
    return rows
