"""The geometry of a TeNPy lattice."""

from typing import Any

import numpy as np

from tanspec._warnings import warn
from tanspec.lattices._lattice import Chain, Cylinder, Lattice, periods_of, with_periods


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
    lattice = with_periods(Lattice(positions, bonds), _periods(source))
    standard: list[Lattice] = [Chain(size), Chain(size, periodic=True)]
    if source.dim == 2:
        standard.append(Cylinder(*source.Ls))
    return next((known for known in standard if _is_same(known, lattice)), lattice)


def _periods(source: Any) -> tuple[int | None, ...]:
    periods: list[int | None] = [None] * source.basis.shape[1]
    for direction in np.flatnonzero(~np.asarray(source.bc)):  # TeNPy marks the open ones
        step = source.Ls[direction] * source.basis[direction]
        if direction and source.bc_shift is not None:
            step = step + source.bc_shift[direction - 1] * source.basis[0]
        axis = int(np.abs(step).argmax())
        period = round(abs(step[axis]))
        if period and np.allclose(np.abs(step), period * np.eye(len(step))[axis], 0, 1e-9):
            periods[axis] = period
        else:
            warn(
                f"the lattice's periodic direction {direction} is not a whole length along one "
                "axis, so it counts as open: momenta are not checked, and the ready operators "
                "measure bonds across its seam the long way. The Hamiltonian is not affected"
            )
    return tuple(periods)


def _is_same(first: Lattice, second: Lattice) -> bool:
    return (
        periods_of(first) == periods_of(second)
        and np.array_equal(first.positions, second.positions)
        and set(map(frozenset, first.bonds)) == set(map(frozenset, second.bonds))
    )
