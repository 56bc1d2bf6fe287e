"""From a matrix on one bond or atom to the matrices on all bonds or sites of a lattice."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.reporting import warn
from tanspec.lattices import _cell
from tanspec.lattices._cell import CellBond
from tanspec.lattices._lattice import (
    Bond,
    Lattice,
    Link,
    checked_bonds,
    checked_lattice,
    tile,
    tiling_of,
    wrapping_of,
)


def checked_matrix(name: str, value: object) -> Reals:
    """3 x 3, from one number, the diagonal, or all nine."""
    array = _checks.real_array(name, value)
    if array.shape not in ((), (3,), (3, 3)):
        raise ValueError(
            f"{name} must be a number, three numbers for x, y and z, or a 3 x 3 matrix, but has "
            f"the shape {array.shape}"
        )
    return array if array.ndim == 2 else array * np.eye(3)


def on_bonds(lattice: Lattice, bonds: object, matrix: Reals) -> list[tuple[Bond, Reals]]:
    """The matrix belongs to the first of the `bonds` of a crystal, and else to each of them."""
    is_turned = not np.array_equal(matrix, matrix[0, 0] * np.eye(3))
    if bonds is None and is_turned and lattice.cell and lattice.cell.space_group:
        bonds = 1
    placed: list[tuple[Bond, Reals]]
    if bonds is None or (_checks.entries(bonds) and not _cell.is_cell_bond(bonds)):
        pairs = (
            lattice.bonds
            if bonds is None
            else checked_bonds(bonds, len(lattice), lattice.is_infinite)
        )
        placed = [(pair, matrix) for pair in pairs]
    else:
        cell = tiling_of(lattice, "named bonds").cell
        chosen: Sequence[CellBond] = _cell.selected_bonds(cell, bonds)
        matrices = [matrix] * len(chosen)
        if is_turned and cell.space_group:
            orbit = _cell.orbit(cell, chosen[0])
            if len(orbit.bonds) < len(chosen):
                raise ValueError(
                    f"no symmetry relates all bonds of shell {bonds}, so they cannot share a "
                    f"matrix; name one class, such as '{bonds}a', from lattice.cell.describe()"
                )
            chosen, matrices = orbit.bonds, orbit.carried(matrix, f"the bond {chosen[0]}")
        placed = [((i, j), matrices[n]) for i, j, n in bond_copies(lattice, chosen) if i != j]
    if not placed:
        which = "" if bonds is None else f" {bonds!r}"
        raise ValueError(f"the lattice has no bonds{which}; tile more cells, or choose other bonds")
    return placed


def bond_copies(lattice: Lattice, bonds: Sequence[CellBond]) -> list[Link]:
    """Each copy in `lattice` of the `bonds` (atom, atom, offset), as (site, site, index of bond).

    There is a warning if the two sites of a copy do not tell which way round it leads.

    >>> ts.lattices.bond_copies(ts.Chain(3), [(0, 0, (1,)), (0, 0, (2,))])
    [(0, 1, 0), (0, 2, 1), (1, 2, 0)]
    """
    tiling = tiling_of(checked_lattice(lattice), "bonds between cells")
    bonds = [_cell.checked_bond(tiling.cell, bond) for bond in _checks.entries(bonds)]
    links = tiling.links(bonds)
    used = [bonds[index] for index in {index for *_, index in links}]
    if used and not wrapping_of(lattice).are_unambiguous(_cell.steps_of(tiling.cell, used)):
        warn(
            "some bonds reach half way round the lattice or further. Those that join the same "
            "sites add up, and current, raman and twisted take them the short way; widen it"
        )
    return links


def site_tensors(lattice: Lattice, value: Any, name: str = "the tensor") -> Reals:
    """A tensor such as g on each site of `lattice`, as [site, 3, 3]. Messages call it `name`.

    `value` is a number, a diagonal or a matrix, a matrix for each site, or a mapping from atoms of
    the cell. In a crystal, the symmetry turns it from an atom to the equivalent ones.

    >>> ts.lattices.site_tensors(ts.Chain(4), (2.0, 2.0, 2.3))[3].diagonal().tolist()
    [2.0, 2.0, 2.3]
    """
    lattice = checked_lattice(lattice)
    if not isinstance(value, Mapping) and (array := _checks.real_array(name, value)).ndim == 3:
        if array.shape != (len(lattice), 3, 3):
            raise ValueError(
                f"{name} must hold a 3 x 3 matrix for each of the {len(lattice)} sites, but has "
                f"the shape {array.shape}"
            )
        return array
    if lattice.cell is None and not isinstance(value, Mapping):
        return np.tile(checked_matrix(name, value), (len(lattice), 1, 1))
    cell = tiling_of(lattice, f"{name} by atom").cell
    tensors: dict[int, Reals] = {}
    for atom, given in _by_first_atom(lattice, name, value).items():
        orbit = _cell.orbit(cell, (atom, atom, (0,) * len(cell.vectors)))
        carried = orbit.carried(checked_matrix(name, given), f"atom {atom}")
        tensors |= dict(zip((bond[0] for bond in orbit.bonds), carried, strict=True))
    return np.array(_by_site(lattice, name, tensors))


def site_values(lattice: Lattice, by_atom: Mapping[Any, Any], name: str = "the value") -> list[Any]:
    """For each site of `lattice`, what `by_atom` holds for its atom or for an equivalent one.

    Atoms are named by number or label. Messages call the values `name`.

    >>> ts.lattices.site_values(ts.lattices.sawtooth(2), {0: "Cu2+", 1: "Ni2+"})
    ['Cu2+', 'Ni2+', 'Cu2+', 'Ni2+']
    """
    firsts = _by_first_atom(checked_lattice(lattice), name, by_atom).items()
    values = {other: value for atom, value in firsts for other in _equivalent(lattice, atom)}
    return _by_site(lattice, name, values)


def with_orbitals(lattice: Lattice, count: int) -> Lattice:
    """Each site `count` times in a row, with bonds between like orbitals."""
    if lattice.cell is None:
        bonds = [(count * i + m, count * j + m) for i, j in lattice.bonds for m in range(count)]
        return Lattice(np.repeat(lattice.positions, count, axis=0), bonds, lattice.periods)
    tiling, cell = tiling_of(lattice, "orbitals"), lattice.cell
    classes = {
        name: [(count * a + m, count * b + m, n) for a, b, n in bonds for m in range(count)]
        for name, bonds in (_cell.classes_of(cell) or {"nearest": cell.bonds}).items()
    }
    larger = _cell.UnitCell(cell.vectors, np.repeat(cell.positions, count, axis=0), classes)
    atoms = [count * atom + m for atom in tiling.atoms for m in range(count)]
    tiled = tile(larger, tiling.listed_edges, tiling.periodic.tolist(), atoms=atoms)
    return tiled.enlarged(tiling.layers) if lattice.is_infinite else tiled


def _equivalent(lattice: Lattice, atom: int) -> list[int]:
    cell = tiling_of(lattice, "atoms").cell
    return [bond[0] for bond in _cell.orbit(cell, (atom, atom, (0,) * len(cell.vectors))).bonds]


def _by_first_atom(lattice: Lattice, name: str, value: object) -> dict[int, Any]:
    """One entry for each set of equivalent atoms that has a value."""
    cell = tiling_of(lattice, f"{name} by atom").cell
    given = value if isinstance(value, Mapping) else dict.fromkeys(range(len(cell)), value)
    firsts: dict[int, Any] = {}
    covered: set[int] = set()
    for key, entry in given.items():
        if isinstance(key, str) and cell.labels:
            key = cell.labels.index(
                _checks.choice(f"an atom of {name}", key, dict.fromkeys(cell.labels))
            )
        atom = _checks.integer(f"an atom of {name}", key, 0, len(cell) - 1)
        if atom not in covered:
            firsts[atom] = entry
            covered.update(_equivalent(lattice, atom))
        elif isinstance(value, Mapping):
            raise ValueError(f"{name} names atom {atom} and an equivalent one; keep one of them")
    return firsts


def _by_site(lattice: Lattice, name: str, by_atom: Mapping[int, Any]) -> list[Any]:
    tiling = tiling_of(lattice, "atoms")
    if missing := [atom for atom in tiling.atoms if atom not in by_atom]:
        raise ValueError(f"{name} has no value for atom {missing[0]}; give one")
    return [by_atom[atom] for atom in tiling.atoms] * len(tiling.cells)
