"""Unit cells, and the lattices that are tiled from them."""

from tanspec.lattices._cell import UnitCell
from tanspec.lattices._lattice import tile
from tanspec.lattices._ready import honeycomb, kagome, sawtooth, square, triangular, zigzag

__all__ = ["UnitCell", "honeycomb", "kagome", "sawtooth", "square", "tile", "triangular", "zigzag"]
