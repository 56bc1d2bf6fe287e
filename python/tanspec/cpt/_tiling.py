"""How the copies of a cluster fill the lattice, and which translations leave that unchanged."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec.lattices._cell import UnitCell
from tanspec.lattices._lattice import Lattice, tiling_of
from tanspec.lattices._periods import are_independent

Integers = NDArray[np.int64]

_SAME = 1e-4  # of the shortest vector of the superlattice


@dataclass(frozen=True, eq=False)
class Pattern:
    lattice: Lattice
    superlattice: Reals
    cell: UnitCell | None

    @cached_property
    def translations(self) -> list[tuple[Integers, Integers]]:
        """For each of them: the site that each site becomes, and the cluster in which it lies."""
        positions, found = self.lattice.positions, []
        for step in positions[self.ranks == 0] - positions[0]:
            if self.cell is None or _is_whole(step[None], self.cell.vectors):
                sites, clusters = self.locate(positions + step, self.ranks)
                if (sites >= 0).all():
                    found.append((sites, clusters))
        return found

    @cached_property
    def ranks(self) -> Integers:
        return ranks_of(self.lattice.positions, self._tolerance)

    def locate(self, points: Reals, ranks: Integers) -> tuple[Integers, Integers]:
        """The site at each point, or -1, and its cluster in units of the superlattice."""
        matches, turns = self._matches(points, ranks)
        sites = np.where(matches.any(axis=1), matches.argmax(axis=1), -1)
        return sites, turns[np.arange(len(points)), sites, : len(self.superlattice)]

    def locate_all(
        self, other: Lattice, points: Reals, sites: Integers
    ) -> tuple[Integers, Integers]:
        """The same for `sites` of another piece of the lattice, at these images of theirs."""
        return self.locate(points, ranks_of(other.positions, self._tolerance)[sites])

    def check(self) -> None:
        matches, _ = self._matches(self.lattice.positions, self.ranks)
        if (matches.sum(axis=1) > 1).any():
            raise ValueError(
                f"copies of the cluster overlap along {self.superlattice.tolist()}; give the "
                "superlattice vectors by which they fill the lattice exactly"
            )
        if self.cell is None:
            return
        if not _is_whole(self.superlattice, self.cell.vectors):
            raise ValueError("each vector of superlattice must be a translation of the lattice")
        if len(self._basis) == len(self.cell.vectors):
            cells = abs(np.linalg.det(self._basis @ np.linalg.pinv(self.cell.vectors)))
            if round(cells) != len(self.translations):
                raise ValueError(
                    f"copies of the cluster leave holes along {self.superlattice.tolist()}; give "
                    "the superlattice vectors by which they fill the lattice exactly"
                )

    @cached_property
    def _basis(self) -> Reals:
        return np.vstack([self.superlattice, self.lattice.periods])

    @cached_property
    def _tolerance(self) -> float:
        return _SAME * float(np.linalg.norm(self._basis, axis=1).min())

    def _matches(self, points: Reals, ranks: Integers) -> tuple[NDArray[np.bool_], Integers]:
        steps = points[:, None] - self.lattice.positions
        turns = np.round(steps @ np.linalg.pinv(self._basis)).astype(np.int64)
        is_near = np.linalg.norm(steps - turns @ self._basis, axis=-1) < self._tolerance
        return is_near & (ranks[:, None] == self.ranks), turns


def ranks_of(positions: Reals, tolerance: float) -> Integers:
    """Sites in one place, such as the orbitals of an atom, are told apart by their order."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    return np.asarray(np.tril(distances < tolerance, -1).sum(axis=1))


def checked_pattern(lattice: Lattice, superlattice: object, cell: UnitCell | None) -> Pattern:
    dimension = lattice.positions.shape[1]
    if superlattice is not None:
        vectors = _checks.real_array("superlattice", superlattice)
        vectors = vectors.reshape(-1, 1) if dimension == 1 else np.atleast_2d(vectors)
        if vectors.shape[1:] != (dimension,) or not len(vectors):
            raise ValueError(f"superlattice must list vectors of {dimension} components")
        if not are_independent(np.vstack([vectors, lattice.periods])):
            raise ValueError(
                "the vectors of superlattice must be independent, also of the lattice's periods"
            )
    elif lattice.cell is None:
        raise ValueError(
            "this lattice was given site by site; pass superlattice=[...], the vectors from the "
            "cluster to its copies, or make it with lattices.tile"
        )
    else:
        tiling = tiling_of(lattice, "a superlattice")
        vectors = tiling.edges[~tiling.periodic] @ tiling.cell.vectors
        if not len(vectors):
            raise ValueError(
                "the cluster is periodic in every direction, so it has no boundary at which copies "
                "could join; use an open cluster or a cylinder"
            )
    pattern = Pattern(lattice, vectors, cell)
    pattern.check()
    return pattern


def _is_whole(steps: Reals, vectors: Reals) -> bool:
    turns = np.round(steps @ np.linalg.pinv(vectors))
    return bool(np.abs(steps - turns @ vectors).max() < _SAME * np.abs(vectors).max())
