"""The ready-made lattices. `spacing` is the length of a bond, and `length` may be `math.inf`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tanspec._runtime import checks as _checks
from tanspec.lattices._cell import UnitCell
from tanspec.lattices._lattice import MAX_SITES, Lattice, checked_length, tile

_HEIGHT = math.sqrt(3) / 2
_TRIANGULAR = np.array([[_HEIGHT, 0.5], [0.0, 1.0]])

_Bonds = Mapping[str, Sequence[Any]]


def square(
    length: float, width: int, periodic: bool = False, *, shift: int = 0, spacing: float = 1.0
) -> Lattice:
    """A square lattice of `length` x `width` sites, with the bonds "x" and "y".

    They have the length `spacing`. `periodic` and `shift` are those of `triangular`.

    >>> ts.lattices.square(4, 4, periodic=True)
    <Lattice of 16 sites and 32 bonds>
    """
    bonds = {"x": [(0, 0, (1, 0))], "y": [(0, 0, (0, 1))]}
    return _wrapped(_cell(np.eye(2), [(0, 0)], bonds, spacing), length, width, periodic, shift)


def triangular(
    length: float, width: int, periodic: bool = False, *, shift: int = 0, spacing: float = 1.0
) -> Lattice:
    """`length` x `width` cells, wrapped in width; `periodic` wraps the length too.

    The lattice vectors are a1 = (sqrt(3)/2, 1/2) and a2 = (0, 1), times `spacing`. The period
    is `width` a2 + `shift` a1. The bonds "x", "y" and "z" point along a1, a2 - a1 and -a2.

    >>> lattice = ts.lattices.triangular(3, 3, periodic=True)
    >>> len(lattice.bonds), lattice.points["K"].round(3)
    (27, array([3.628, 2.094]))
    """
    bonds = {"x": [(0, 0, (1, 0))], "y": [(0, 0, (-1, 1))], "z": [(0, 0, (0, -1))]}
    return _wrapped(_cell(_TRIANGULAR, [(0, 0)], bonds, spacing), length, width, periodic, shift)


def honeycomb(
    length: float, width: int, periodic: bool = False, *, shift: int = 0, spacing: float = 1.0
) -> Lattice:
    """A honeycomb lattice of `length` x `width` cells, with two atoms in each.

    The bonds "x", "y" and "z" lead from atom 0 to atom 1, and have the length `spacing`. The "z"
    bonds lie along the x axis. `periodic` and `shift` are those of `triangular`.

    >>> ts.lattices.honeycomb(3, 3, periodic=True)
    <Lattice of 18 sites and 27 bonds>
    """
    bonds = {"x": [(0, 1, (0, 0))], "y": [(0, 1, (0, -1))], "z": [(0, 1, (-1, 0))]}
    cell = _cell(2 * _HEIGHT * _TRIANGULAR, [(0, 0), (0.5, _HEIGHT)], bonds, spacing)
    return _wrapped(cell, length, width, periodic, shift)


def kagome(
    length: float, width: int, periodic: bool = False, *, shift: int = 0, spacing: float = 1.0
) -> Lattice:
    """A kagome lattice of `length` x `width` cells, with three atoms in each.

    The bonds "up" go anticlockwise round the triangles within cells, and "down" round the others.
    They have the length `spacing`. `periodic` and `shift` are those of `triangular`.

    >>> ts.lattices.kagome(2, 2, periodic=True)
    <Lattice of 12 sites and 24 bonds>
    """
    bonds = {
        "up": [(0, 2, (0, 0)), (2, 1, (0, 0)), (1, 0, (0, 0))],
        "down": [(0, 2, (-1, 0)), (2, 1, (1, -1)), (1, 0, (0, 1))],
    }
    cell = _cell(2 * _TRIANGULAR, [(0, 0), (0, 1), (_HEIGHT, 0.5)], bonds, spacing)
    return _wrapped(cell, length, width, periodic, shift)


def zigzag(length: float, periodic: bool = False, *, spacing: float = 1.0) -> Lattice:
    """A strip of 2 `length` sites, with the bonds "zigzag" (i, i + 1) and "leg" (i, i + 2).

    The bonds have the length `spacing`, and `periodic` closes the strip to a ring.

    >>> ts.lattices.zigzag(3).neighbours("leg")
    ((0, 2), (1, 3), (2, 4), (3, 5))
    """
    return _strip(length, periodic, spacing, "zigzag", {"leg": [(0, 0, (1,)), (1, 1, (1,))]})


def sawtooth(length: float, periodic: bool = False, *, spacing: float = 1.0) -> Lattice:
    """A strip of 2 `length` sites, with the bonds "tooth" (i, i + 1) and "base" (2i, 2i + 2).

    The bonds have the length `spacing`, and `periodic` closes the strip to a ring.

    >>> ts.lattices.sawtooth(3).neighbours("base")
    ((0, 2), (2, 4))
    """
    return _strip(length, periodic, spacing, "tooth", {"base": [(0, 0, (1,))]})


def _cell(vectors: Any, positions: Any, bonds: _Bonds, spacing: float) -> UnitCell:
    spacing = _checks.positive_real("spacing", spacing)
    return UnitCell(spacing * np.array(vectors), spacing * np.array(positions), bonds)


def _wrapped(cell: UnitCell, length: float, width: int, periodic: bool, shift: int) -> Lattice:
    length = checked_length(length)
    around = (
        _checks.integer("shift", shift, -MAX_SITES, MAX_SITES),
        _checks.integer("width", width, 1, MAX_SITES),
    )
    return tile(cell, [length, around], [_checks.boolean("periodic", periodic), True])


def _strip(length: float, periodic: bool, spacing: float, slanted: str, level: _Bonds) -> Lattice:
    bonds = {slanted: [(0, 1, (0,)), (1, 0, (1,))], **level}
    cell = _cell([(1, 0)], [(0, 0), (0.5, _HEIGHT)], bonds, spacing)
    length = checked_length(length)
    return tile(cell, [length], _checks.boolean("periodic", periodic))
