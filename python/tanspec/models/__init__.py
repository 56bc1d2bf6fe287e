"""Ready-made Hamiltonians, and functions that add common terms to any `Model`.

Couplings are energies, in any one unit. A sum over <ij> counts each of `lattice.bonds` once, and
spins are in units of hbar.

A coupling that may differ by bond is a number, a list that follows `lattice.bonds` and repeats
along a chain, or a mapping of these from what `lattice.neighbours` takes, such as {"x": 1, "y": 2}.
The cell of an infinite lattice is `enlarged` until it holds the pattern.
"""

from tanspec._model.couplings import hopping_matrix
from tanspec._model.model import PieceOfCrystal
from tanspec.models._magnets import (
    add_anisotropy,
    add_exchange,
    add_field,
    aklt,
    haldane_shastry,
    heisenberg,
    kitaev,
    xxz,
)
from tanspec.models._particles import (
    add_kanamori,
    bose_hubbard,
    hubbard,
    hubbard_holstein,
    kanamori,
    kondo,
    t_j,
    twisted,
)

__all__ = [
    "PieceOfCrystal",
    "add_anisotropy",
    "add_exchange",
    "add_field",
    "add_kanamori",
    "aklt",
    "bose_hubbard",
    "haldane_shastry",
    "heisenberg",
    "hopping_matrix",
    "hubbard",
    "hubbard_holstein",
    "kanamori",
    "kitaev",
    "kondo",
    "t_j",
    "twisted",
    "xxz",
]
