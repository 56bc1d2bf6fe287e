"""Unit cells, and the lattices that are tiled from them."""

from tanspec.lattices._cell import UnitCell
from tanspec.lattices._lattice import tile
from tanspec.lattices._placing import bond_copies, site_tensors, site_values
from tanspec.lattices._ready import honeycomb, kagome, sawtooth, square, triangular, zigzag

__all__ = [
    "UnitCell",
    "bond_copies",
    "honeycomb",
    "kagome",
    "sawtooth",
    "site_tensors",
    "site_values",
    "square",
    "tile",
    "triangular",
    "zigzag",
]
