"""Ready-made Hamiltonians, and functions that add common terms to any `Model`.

Couplings are energies, in any one unit. A sum over <ij> counts each of `lattice.bonds` once, and
spins are in units of hbar.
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
    "kanamori",
    "kitaev",
    "kondo",
    "t_j",
    "twisted",
    "xxz",
]
