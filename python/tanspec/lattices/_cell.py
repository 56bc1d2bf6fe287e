"""A unit cell: its atoms, its bonds, and how its space group carries one bond to the others."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from string import ascii_lowercase
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec.lattices._periods import are_independent, reciprocal

MAX_ATOMS = 1000
MAX_SHELL = 50
MAX_OFFSET = 100_000
_MAX_IMAGES = 2_000_000  # of atoms, among which the shells are sought

_SAME_LENGTH = 1e-5  # relative, so that sqrt(3)/2 may be typed with six digits
_FORBIDDEN = 1e-4  # of a matrix: what typing it with five digits leaves
_SHELL_NAME = re.compile(r"(\d{1,3})([a-z]*)")

CellBond = tuple[int, int, tuple[int, ...]]  # from an atom, to an atom, in the cell at this offset


class UnitCell:
    """Atoms at the Cartesian `positions`, repeated by one, two or three lattice `vectors`.

    By default there is one atom, at the origin. `bonds` names classes of bonds, as in
    {"leg": [(0, 0, (1,))]}. A bond (a, b, offset) leads from atom a to atom b of the cell that is
    `offset` lattice vectors away. Without `bonds`, the nearest neighbours are joined.

    >>> bonds = {"strong": [(0, 1, (0,))], "weak": [(1, 0, (1,))]}
    >>> dimers = ts.lattices.UnitCell([[2.0]], [0.0, 0.9], bonds)
    >>> ts.lattices.tile(dimers, 3).neighbours("weak")
    ((1, 2), (3, 4))
    """

    def __init__(
        self,
        vectors: ArrayLike,
        positions: ArrayLike | None = None,
        bonds: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        self._vectors = _checked_vectors(vectors)
        self._positions = _checked_atoms(positions, self._vectors.shape[1])
        self._classes = self._checked_classes({} if bonds is None else bonds)
        self._labels: tuple[str, ...] = ()
        self._group: SpaceGroup | None = None

    @property
    def vectors(self) -> Reals:
        """The lattice vectors [vector, direction]."""
        return self._vectors.copy()

    @property
    def positions(self) -> Reals:
        """The Cartesian coordinates [atom, direction]."""
        return self._positions.copy()

    @property
    def reciprocal(self) -> Reals:
        """The reciprocal vectors as rows, so that `hkl @ cell.reciprocal` is a momentum."""
        return reciprocal(self._vectors)

    @property
    def bonds(self) -> tuple[CellBond, ...]:
        """The bonds (atom, atom, offset) of all named classes, or else the nearest neighbours."""
        named = tuple(bond for bonds in self._classes.values() for bond in bonds)
        return named or shell_bonds(self, 1)

    @property
    def labels(self) -> tuple[str, ...]:
        """The name of each atom in its CIF file; empty for any other cell."""
        return self._labels

    @property
    def space_group(self) -> str | None:
        """The symbol of the space group, if the cell comes from a CIF file."""
        return self._group.symbol if self._group else None

    def with_symmetry(
        self, symbol: str, rotations: ArrayLike, translations: ArrayLike, labels: Sequence[str]
    ) -> UnitCell:
        """This cell as a crystal of the space group `symbol`, with `labels` for its atoms.

        The group is that of the Cartesian maps r -> `rotations[g]` @ r + `translations[g]`. Then an
        exchange or a g tensor that is given once is carried to all equivalent bonds and atoms.
        """
        turns = _checks.real_array("rotations", rotations)
        shifts, names = _checks.real_array("translations", translations), _checks.entries(labels)
        if self._vectors.shape != (3, 3) or len(names) != len(self):
            raise ValueError("a crystal needs three lattice vectors, and one label for each atom")
        if shifts.shape[1:] != (3,) or turns.shape != (len(shifts), 3, 3) or not len(turns):
            raise ValueError("rotations must be [g, 3, 3], and translations [g, 3]")
        if not self._is_kept_by(turns, shifts):
            raise ValueError("each operation must turn the crystal rigidly onto itself")
        return crystal_cell(self, list(map(str, names)), SpaceGroup(str(symbol), turns, shifts))

    def describe(self, shells: int = 3) -> str:
        """A text that lists the atoms, the named bonds and those of the first `shells`.

        In a crystal it also gives the matrices that the symmetry allows for each.
        """
        lines = [f"space group {self.space_group}"] if self._group else []
        for atom, position in enumerate(self._positions.round(5) + 0.0):
            label = f" ({self._labels[atom]})" if self._labels else ""
            lines.append(f"atom {atom}{label} at {position.tolist()}")
        classes = dict(self._classes)
        for shell in range(1, _checks.integer("shells", shells, 0, MAX_SHELL) + 1):
            parts = self._shell_classes(shell)
            classes |= (
                {str(shell): parts["a"]}
                if len(parts) == 1
                else {f"{shell}{letters}": bonds for letters, bonds in parts.items()}
            )
        for name, bonds in classes.items():
            length = np.linalg.norm(steps_of(self, bonds[:1]))
            lines.append(
                f"bonds {name!r}: {len(bonds)} in a cell, such as {bonds[0]} of length {length:.5g}"
            )
            if self._group:
                lines.append(f"  allowed matrix {orbit(self, bonds[0]).form()}")
        return "\n".join(lines)

    def __len__(self) -> int:
        return len(self._positions)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, UnitCell)
            and np.array_equal(self._vectors, other._vectors)
            and np.array_equal(self._positions, other._positions)
            and (self._classes, self._labels) == (other._classes, other._labels)
            and self.space_group == other.space_group
        )

    def __hash__(self) -> int:
        return hash((self._vectors.shape, len(self)))

    def __repr__(self) -> str:
        group = f", {self.space_group}" if self._group else ""
        return f"<UnitCell of {len(self)} atom(s) and {len(self._vectors)} vector(s){group}>"

    def _is_kept_by(self, turns: Reals, shifts: Reals) -> bool:
        """In a huge cell, some of the atoms stand for all."""
        inverse, stride = np.linalg.inv(self._vectors), 1 + len(turns) * len(self) // _MAX_IMAGES
        transposed = turns.swapaxes(1, 2)
        images = (self._positions[::stride] @ transposed + shifts[:, None]) @ inverse
        tree = scipy.spatial.KDTree(self._positions @ inverse % 1 % 1, boxsize=1)
        misses = turns @ transposed - np.eye(3), tree.query(images % 1 % 1)[0]
        return all(np.abs(miss).max() < 100 * _SAME_LENGTH for miss in misses)

    def _checked_classes(self, classes: object) -> dict[str, tuple[CellBond, ...]]:
        if not isinstance(classes, Mapping):
            raise ValueError(
                "bonds must map names to lists of bonds, as in {'leg': [(0, 0, (1,))]}, "
                f"not {_checks.shown(classes)}"
            )
        checked = {}
        for name, bonds in classes.items():
            if not isinstance(name, str) or not re.fullmatch(r"[^\W\d][\w' +-]{0,99}", name):
                raise ValueError(
                    f"a class of bonds needs a name that starts with a letter, such as 'J1', not "
                    f"{_checks.shown(name)}; numbers stand for shells"
                )
            listed = [bonds] if is_cell_bond(bonds) else _checks.entries(bonds)
            checked[name] = tuple(checked_bond(self, bond) for bond in listed)
            if not listed or len({min(b, reversed_bond(b)) for b in checked[name]}) < len(listed):
                raise ValueError(
                    f"the class {name!r} must list one or more bonds, each in one direction only"
                )
        return checked

    def _shell_classes(self, shell: int) -> dict[str, tuple[CellBond, ...]]:
        """The bonds of a shell that the symmetry carries into each other, by their letters."""
        left, classes = shell_bonds(self, shell), []
        while left:
            classes.append(tuple(orbit(self, left[0]).bonds) if self._group else left)
            found = {*classes[-1], *map(reversed_bond, classes[-1])}
            left = tuple(bond for bond in left if bond not in found)
        return {ascii_lowercase[i % 26] * (1 + i // 26): bonds for i, bonds in enumerate(classes)}


def _checked_vectors(vectors: ArrayLike) -> Reals:
    array = np.atleast_2d(_checks.real_array("vectors", vectors))
    if array.ndim != 2 or not 1 <= len(array) <= array.shape[1] <= 3 or not are_independent(array):
        raise ValueError(
            "vectors must list one, two or three independent vectors of up to three components, "
            f"not {_checks.shown(vectors)}"
        )
    return array


def _checked_atoms(positions: ArrayLike | None, dimension: int) -> Reals:
    array = (
        np.zeros((1, dimension))
        if positions is None
        else _checks.real_array("positions", positions)
    )
    if dimension == 1 and array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != dimension or not 1 <= len(array) <= MAX_ATOMS:
        raise ValueError(
            f"positions must list from 1 to {MAX_ATOMS} atoms with {dimension} Cartesian "
            f"component(s) each, as the vectors have, but has the shape {array.shape}"
        )
    return array


def classes_of(cell: UnitCell) -> Mapping[str, tuple[CellBond, ...]]:
    return cell._classes


def named_points(cell: UnitCell) -> dict[str, Reals]:
    """The usual names for a hexagonal or a rectangular cell, else for half of each b_i."""
    count, lengths = len(cell._vectors), np.linalg.norm(cell._vectors, axis=1)
    cosines = np.eye(3)
    cosines[:count, :count] = cell._vectors @ cell._vectors.T / np.outer(lengths, lengths)
    in_plane, is_upright = cosines[0, 1], np.abs(cosines[2, :2]).max() < _SAME_LENGTH
    named: dict[str, tuple[float, ...]] = {"X": (0.5,), "Y": (0, 0.5), "Z": (0, 0, 0.5)}
    if is_upright and abs(in_plane) < _SAME_LENGTH:
        named |= {"M": (0.5, 0.5), "R": (0.5, 0.5, 0.5), "Pi": (0.5,) * count}
    elif is_upright and np.allclose(
        [abs(in_plane), lengths[0]], [0.5, lengths[1]], _SAME_LENGTH, 0
    ):
        corner = (2 / 3 if in_plane > 0 else 1 / 3, 1 / 3)
        named = {
            "M": (0.5,),
            "K": corner,
            "A": (0, 0, 0.5),
            "L": (0.5, 0, 0.5),
            "H": (*corner, 0.5),
        }
    return {
        name: np.array(hkl) @ cell.reciprocal[: len(hkl)]
        for name, hkl in ({"Gamma": (0.0,)} | named).items()
        if len(hkl) <= count
    }


def selected_bonds(cell: UnitCell, which: object) -> tuple[CellBond, ...]:
    """The bonds of a shell, of a named class, or equivalent to one bond."""
    if is_cell_bond(which):
        return tuple(orbit(cell, checked_bond(cell, which)).bonds)
    if not isinstance(which, str):
        return shell_bonds(cell, _checks.integer("a shell of neighbours", which, 1, MAX_SHELL))
    if which in cell._classes:
        return cell._classes[which]
    if not (match := _SHELL_NAME.fullmatch(which)):
        known = "".join(f"{name!r}, " for name in cell._classes)
        raise ValueError(
            f"there are no bonds named {_checks.shown(which)}; use {known}the number of a shell "
            "or a bond (atom, atom, offset). lattice.cell.describe() lists them"
        )
    whole = selected_bonds(cell, int(match[1]))
    if not match[2]:
        return whole
    classes = {match[1] + key: bonds for key, bonds in cell._shell_classes(int(match[1])).items()}
    return classes[_checks.choice(f"a class of shell {match[1]}", which, classes)]


def shell_bonds(cell: UnitCell, shell: int) -> tuple[CellBond, ...]:
    """All bonds of the `shell`-th smallest length. Atoms in one place are not neighbours."""
    vectors, inverse = cell._vectors, np.linalg.pinv(cell._vectors)
    homes = np.floor(cell._positions @ inverse).astype(int)
    inside = cell._positions - homes @ vectors
    unit = radius = float(np.linalg.norm(vectors, axis=1).min()) / len(cell) ** (1 / len(vectors))
    while True:
        reach = np.ceil(radius * np.linalg.norm(inverse, axis=0)).astype(int).tolist()
        if len(cell) * math.prod(2 * n + 1 for n in reach) > _MAX_IMAGES:
            raise ValueError("the cell is too oblique to find its shells; choose shorter vectors")
        offsets = np.array(list(product(*(range(-n, n + 1) for n in reach))))
        images = ((offsets @ vectors)[:, None] + inside).reshape(-1, inside.shape[1])
        trees = scipy.spatial.KDTree(inside), scipy.spatial.KDTree(images)
        pairs = trees[0].sparse_distance_matrix(trees[1], radius, output_type="ndarray")
        pairs = np.sort(pairs[pairs["v"] > _SAME_LENGTH * unit], order="v")
        numbers = np.cumsum(np.diff(pairs["v"], prepend=0.0) > _SAME_LENGTH * pairs["v"])
        if numbers.max(initial=0) > shell:  # only then is this shell known to be whole
            break
        radius *= 1.5
    bonds = []
    for a, image, _ in pairs[numbers == shell].tolist():
        index, b = divmod(image, len(cell))
        bonds.append((a, b, tuple((offsets[index] + homes[a] - homes[b]).tolist())))
    forward = [(a, b, n) for a, b, n in bonds if (b, n) > (a, (0,) * len(n))]
    return tuple(sorted(forward, key=lambda bond: (*bond[:2], np.abs(bond[2]).sum(), bond[2])))


def steps_of(cell: UnitCell, bonds: Sequence[CellBond]) -> Reals:
    """The vectors [bond, direction] from the first atom to the second."""
    firsts, seconds, offsets = (np.array(column) for column in zip(*bonds, strict=True))
    return np.asarray(cell._positions[seconds] - cell._positions[firsts] + offsets @ cell._vectors)


def reversed_bond(bond: CellBond) -> CellBond:
    return bond[1], bond[0], tuple(-step for step in bond[2])


def is_cell_bond(value: object) -> bool:
    parts = _checks.entries(value)
    return len(parts) == 3 and not np.iterable(parts[0]) and np.iterable(parts[2])


def checked_bond(cell: UnitCell, bond: object) -> CellBond:
    count, parts = len(cell._vectors), _checks.entries(bond)
    if not is_cell_bond(bond) or len(_checks.entries(parts[2])) != count:
        raise ValueError(
            f"a bond of this cell is (atom, atom, offset), such as "
            f"{(0, 0, (1,) + (0,) * (count - 1))}, not {_checks.shown(bond)}"
        )
    a, b = (_checks.integer("an atom of a bond", atom, 0, len(cell) - 1) for atom in parts[:2])
    offset = tuple(_checks.integer("an offset", n, -MAX_OFFSET, MAX_OFFSET) for n in parts[2])
    if a == b and not any(offset):
        raise ValueError(f"the bond {(a, b, offset)} joins an atom to itself; give it an offset")
    return a, b, offset


@dataclass(frozen=True, eq=False)
class SpaceGroup:
    """The maps r -> rotations[g] @ r + translations[g], in Cartesian coordinates."""

    symbol: str
    rotations: Reals
    translations: Reals


def crystal_cell(cell: UnitCell, labels: Sequence[str], group: SpaceGroup) -> UnitCell:
    crystal = copy.copy(cell)
    crystal._labels, crystal._group = tuple(labels), group
    return crystal


def group_of(cell: UnitCell) -> SpaceGroup | None:
    return cell._group


@dataclass(frozen=True, eq=False)
class Orbit:
    """The images of one bond, each with the rotation that leads there. An atom is a bond too."""

    bonds: list[CellBond]  # the first is the one given
    rotations: list[Reals]
    projector: Reals  # [9, 9], on the matrices that the symmetry allows on the first bond

    def allowed(self) -> Reals:
        """A basis [parameter, 3, 3] of the allowed matrices, in row echelon form."""
        rest, rows = self.projector, np.empty((0, 9))
        for column in range(9):
            if abs((pivot := rest[np.abs(rest[:, column]).argmax()])[column]) > 1e-6:
                pivot = pivot / pivot[column]
                rest = rest - np.outer(rest[:, column], pivot)
                rows = np.vstack([rows - np.outer(rows[:, column], pivot), pivot])
        return _without_rounding(rows).reshape(-1, 3, 3)

    def form(self) -> str:
        """The most general allowed matrix, in letters."""
        basis = self.allowed()
        entries = [_combination(basis[:, i, j]) for i in range(3) for j in range(3)]
        return "[" + ", ".join(f"[{', '.join(entries[i : i + 3])}]" for i in (0, 3, 6)) + "]"

    def carried(self, matrix: Reals, what: str) -> list[Reals]:
        """The matrix on each of the bonds. Spins are axial, but two signs of det R cancel."""
        allowed = (self.projector @ matrix.ravel()).reshape(3, 3)
        if np.abs(allowed - matrix).max() > _FORBIDDEN * np.abs(matrix).max():
            raise ValueError(
                f"the symmetry of the crystal forbids this matrix on {what}, where it must have "
                f"the form {self.form()}; the nearest allowed one is "
                f"{(allowed.round(8) + 0.0).tolist()}"
            )
        return [_without_rounding(turn @ allowed @ turn.T) for turn in self.rotations]


def orbit(cell: UnitCell, bond: CellBond) -> Orbit:
    """Without a space group, a bond is equivalent to its translations alone."""
    if cell._group is None:
        return Orbit([bond], [np.eye(3)], np.eye(9))
    group, vectors, positions = cell._group, cell._vectors, cell._positions
    first, second, offset = bond
    ends = np.array([positions[first], positions[second] + np.array(offset) @ vectors])
    moved = np.einsum("gab,eb->gea", group.rotations, ends) + group.translations[:, None]
    inverse = np.linalg.inv(vectors)
    places, targets = positions @ inverse, moved @ inverse
    atoms = scipy.spatial.KDTree(places % 1 % 1, boxsize=1).query(targets % 1 % 1)[1]  # [g, end]
    cells = (targets - places[atoms]).round().astype(int)
    images, keeping = {bond: np.eye(3)}, []
    for turn, (a, b), (start, end) in zip(group.rotations, atoms.tolist(), cells, strict=True):
        image = a, b, tuple((end - start).tolist())
        if image == bond:
            keeping.append(np.kron(turn, turn))
        elif reversed_bond(image) == bond:  # with its ends swapped, a bond has the transpose
            keeping.append(np.kron(turn, turn).reshape(3, 3, 9).swapaxes(0, 1).reshape(9, 9))
        elif reversed_bond(image) not in images:
            images.setdefault(image, turn)
    return Orbit(list(images), list(images.values()), np.mean(keeping, axis=0))


def _without_rounding(array: Reals) -> Reals:
    return np.where(np.abs(array) > 1e-13 * np.abs(array).max(initial=0.0), array, 0.0)


def _combination(factors: Reals) -> str:
    parts = [
        {"+1": "+", "-1": "-"}.get(f"{factor:+.5g}", f"{factor:+.5g}") + letter
        for factor, letter in zip(factors, "ABCDEFGHI", strict=False)
        if abs(factor) > 1e-9
    ]
    return "".join(parts).removeprefix("+") or "0"
