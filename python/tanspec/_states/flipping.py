"""The partner of a state with all spins reversed, which has its energy by symmetry."""

from __future__ import annotations

from tanspec._model.images import rotation, spin_reversal
from tanspec._model.model import Model
from tanspec._model.reduced import ReducedModel
from tanspec._runtime.native import core
from tanspec._states.blocks import Blocks, blocks_of, mps_of
from tanspec._states.engine import Labels
from tanspec._states.solved import Solved


def reversal_of(model: Model, reduced: ReducedModel) -> str | None:
    """The symmetry that takes the sector Sz to -Sz, if there is one."""
    return spin_reversal(model) if reduced.group.sz and not reduced.group.charges else None


def flipped(state: Solved, reversal: str) -> Solved:
    """Each spin is turned by pi about the y axis. Time reversal also conjugates."""
    own, sector = state.engine, state.engine.reduced.sector
    engine = own.in_sector(sector | {"Sz": -sector["Sz"]})

    def turned(mps: core._Mps, mirrored: bool) -> core._Mps:
        sites, tensors = own.reduced.chain[:: -1 if mirrored else 1], []
        for site, blocks in zip(sites, blocks_of(own, mps, mirrored), strict=True):
            tensors.append(images := Blocks())
            turn = rotation(site)
            for (left, index, right), block in blocks.items():
                image, sign = turn[index]
                values = block.conj() if reversal == "time reversal" else block
                images[_reversed(left), image, _reversed(right)] = sign * values
        return mps_of(engine, tensors, mirrored)

    bases = engine.numeric.Bases(turned(state.bases.left, False), turned(state.bases.right, True))
    return Solved(state.model, engine, bases, state.summary)


def _reversed(sector: Labels) -> Labels:
    return (*sector[:2], -sector[2], *sector[3:])
