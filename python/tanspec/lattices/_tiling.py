"""The copies of a unit cell that fill a parallelepiped, and the bonds between their atoms."""

import math
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec.lattices._cell import UnitCell
from tanspec.lattices._space_group import CellBond

MAX_SITES = 100_000

Link = tuple[int, int, int]  # two sites, and which bond of the cell joins them
_Integers = NDArray[np.int64]


class Tiling:
    """Site = cell * len(atoms) + place in `atoms`. The cells go along the last edge first."""

    def __init__(self, cell: UnitCell, edges: object, periodic: object, atoms: object) -> None:
        if not isinstance(cell, UnitCell):
            raise ValueError(f"cell must be a UnitCell, not {_checks.shown(cell)}")
        self.cell, count = cell, len(cell.vectors)
        self.edges, self.atoms = _checked_edges(edges, count), _checked_atoms(atoms, len(cell))
        self.periodic = _checked_flags(periodic, count)
        triangle = _echelon(self.edges.tolist())
        if len(triangle) < count:
            raise ValueError(f"the edges {self.edges.tolist()} must be linearly independent")
        sizes = [abs(row[axis]) for axis, row in enumerate(triangle)]
        self._count = math.prod(sizes)
        _checks.integer("the number of sites", self._count * len(self.atoms), 1, MAX_SITES)
        # Coordinates along the edges are whole multiples of 1 / count, so they are kept as such.
        self._adjugate = (np.linalg.inv(self.edges) * self._count).round().astype(np.int64)
        cells = np.array(list(product(*map(range, sizes))))
        cells -= cells @ self._adjugate // self._count @ self.edges
        self.cells: _Integers = cells[np.argsort(self._keys(cells @ self._adjugate))]

    @property
    def positions(self) -> Reals:
        corners = self.cells @ self.cell.vectors
        return np.concatenate(corners[:, None] + self.cell.positions[self.atoms])

    @property
    def periods(self) -> Reals:
        return np.asarray(self.edges[self.periodic] @ self.cell.vectors)

    @property
    def translations(self) -> Reals:
        """A basis of the lattice vectors in the directions in which there is more than one cell."""
        steps = [*np.unique(np.diff(self.cells, axis=0), axis=0), *self.edges[self.periodic]]
        basis = _echelon([step.tolist() for step in steps])
        return np.asarray(np.array(basis) @ self.cell.vectors if basis else self.cell.vectors)

    def links(self, bonds: Sequence[CellBond]) -> list[Link]:
        """Every copy of the bonds. Around a short period it may end on its own site."""
        places, width = {atom: place for place, atom in enumerate(self.atoms)}, len(self.atoms)
        own = self.cells @ self._adjugate
        keys, links = self._keys(own), []
        for index, (a, b, offset) in enumerate(bonds):
            if a in places and b in places:
                turns, along = np.divmod(own + np.array(offset) @ self._adjugate, self._count)
                starts = np.flatnonzero(~turns[:, ~self.periodic].any(axis=1))
                ends = np.searchsorted(keys, self._keys(along[starts]))
                links += [
                    (start * width + places[a], end * width + places[b], index)
                    for start, end in zip(starts.tolist(), ends.tolist(), strict=True)
                ]
        return sorted(links)

    def _keys(self, along: _Integers) -> _Integers:
        return along @ self._count ** np.arange(along.shape[1])[::-1]


def _echelon(vectors: Iterable[list[int]]) -> list[list[int]]:
    """A triangular basis of the whole combinations of the vectors, by Euclid's algorithm."""
    rows: dict[int, list[int]] = {}
    for vector in vectors:
        for axis in range(len(vector)):
            row = rows.get(axis, [0] * len(vector))
            while vector[axis]:
                share = row[axis] // vector[axis]
                row, vector = vector, [a - share * b for a, b in zip(row, vector, strict=True)]
            if row[axis]:
                rows[axis] = row
    return [rows[axis] for axis in sorted(rows)]


def _checked_edges(edges: object, count: int) -> _Integers:
    listed = _checks.entries(edges) or [edges]
    if len(listed) != count or any(np.iterable(e) and len(list(e)) != count for e in listed):
        raise ValueError(
            f"edges must have {count} entries, each a number of cells or a vector of {count} whole "
            f"numbers, not {_checks.shown(edges)}"
        )
    rows = np.zeros((count, count), np.int64)
    for axis, edge in enumerate(listed):
        if np.iterable(edge):
            rows[axis] = [
                _checks.integer("each part of an edge", n, -MAX_SITES, MAX_SITES) for n in edge
            ]
        else:
            rows[axis, axis] = _checks.integer("a number of cells", edge, 1, MAX_SITES)
    return rows


def _checked_flags(periodic: object, count: int) -> NDArray[np.bool_]:
    flags = _checks.entries(periodic) or [periodic] * count
    if len(flags) != count:
        raise ValueError(f"periodic must be True, False or {count} of these, one for each edge")
    return np.array([_checks.boolean("periodic", flag) for flag in flags])


def _checked_atoms(atoms: object, count: int) -> list[int]:
    listed = range(count) if atoms is None else _checks.entries(atoms)
    chosen = [_checks.integer("each of atoms", atom, 0, count - 1) for atom in listed]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(
            f"atoms must list one or more atoms, each once, not {_checks.shown(atoms)}"
        )
    return chosen
