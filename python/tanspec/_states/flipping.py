"""The partner of a state with all spins reversed, which has its energy by symmetry."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.images import rotation, spin_reversal
from tanspec._model.model import Model
from tanspec._model.reduced import ReducedModel
from tanspec._model.sites import Site
from tanspec._runtime.native import core
from tanspec._states.engine import Labels
from tanspec._states.solved import Solved

_Tensors = tuple[list[NDArray[np.int64]], list[NDArray[Any]]]  # bonds and tensors


def reversal_of(model: Model, reduced: ReducedModel) -> str | None:
    """The symmetry that takes the sector Sz to -Sz, if there is one."""
    return spin_reversal(model) if reduced.group.sz and not reduced.group.charges else None


def flipped(state: Solved, reversal: str) -> Solved:
    """Each spin is turned by pi about the y axis. Time reversal also conjugates."""
    own, sector = state.engine, state.engine.reduced.sector
    engine = own.in_sector(sector | {"Sz": -sector["Sz"]})

    def turned(mps: core._Mps, step: int) -> core._Mps:
        bonds, tensors = _turned(mps, own.reduced.chain[::step], own.sites[::step])
        tensors = [each.conj() for each in tensors] if reversal == "time reversal" else tensors
        return engine.numeric.Mps(own.sites[::step], bonds, tensors)

    bases = engine.numeric.Bases(turned(state.bases.left, 1), turned(state.bases.right, -1))
    return Solved(state.model, engine, bases, state.summary)


def _turned(mps: core._Mps, sites: Sequence[Site], labels: Sequence[Any]) -> _Tensors:
    """A block is [column, (state of the site, left multiplet)], as in docs/file-format.md."""
    bonds = [{tuple(row[:5]): row[5] for row in bond.tolist()} for bond in mps.bonds()]
    tensors = []
    for place, data in enumerate(mps.tensors()):
        blocks, end = {}, 0
        for sector, columns in bonds[place + 1].items():
            before = np.subtract(sector, labels[place])
            before[:, 0] %= 2
            rows = [bonds[place].get(tuple(each), 0) for each in before.tolist()]
            start, end = end, end + columns * sum(rows)
            pieces = np.split(data[start:end].reshape(columns, -1), np.cumsum(rows)[:-1], axis=1)
            turned = [sign * pieces[state] for state, sign in rotation(sites[place])]
            blocks[_reversed(sector)] = np.hstack(turned).ravel()
        tensors.append(np.concatenate([blocks[sector] for sector in sorted(blocks)]))
    tables = [sorted((*_reversed(key), size) for key, size in bond.items()) for bond in bonds]
    return [np.array(table) for table in tables], tensors


def _reversed(sector: Labels) -> Labels:
    return (*sector[:2], -sector[2], *sector[3:])
