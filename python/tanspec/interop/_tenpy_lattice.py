"""The geometry of a TeNPy lattice."""

from typing import Any

import numpy as np

from tanspec._runtime.checks import Reals
from tanspec.lattices._lattice import Chain, Cylinder, Lattice


def converted_lattice(source: Any) -> Lattice:
    """The sites in the order of the MPS; a `Chain` or `Cylinder` if it is one."""
    size, positions = source.N_sites, source.position(source.order)
    if size > 1 and not np.ptp(positions, axis=0).any():  # a TrivialLattice has no geometry
        return Chain(size)
    bonds = [
        (i, j)
        for pair in source.pairs.get("nearest_neighbors", ())
        for i, j in zip(*source.possible_couplings(*pair)[:2], strict=True)
        if i != j
    ]
    lattice = Lattice(positions, bonds, _periods(source))
    standard: list[Lattice] = [Chain(size), Chain(size, periodic=True)]
    if source.dim == 2:
        standard.append(Cylinder(*source.Ls))
    return next((known for known in standard if _is_same(known, lattice)), lattice)


def _periods(source: Any) -> list[Reals]:
    periods = []
    for direction in np.flatnonzero(~np.asarray(source.bc)):  # TeNPy marks the open ones
        step = source.Ls[direction] * source.basis[direction]
        if direction and source.bc_shift is not None:
            step = step + source.bc_shift[direction - 1] * source.basis[0]
        periods.append(step)
    return periods


def _is_same(first: Lattice, second: Lattice) -> bool:
    return (
        np.array_equal(first.periods, second.periods)
        and np.array_equal(first.positions, second.positions)
        and set(map(frozenset, first.bonds)) == set(map(frozenset, second.bonds))
    )
