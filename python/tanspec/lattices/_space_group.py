"""The symmetry of a crystal, and how it carries a tensor from one bond or atom to the others."""

from dataclasses import dataclass

import numpy as np
import scipy  # its slow submodules load on first use

from tanspec._runtime.checks import Reals

CellBond = tuple[int, int, tuple[int, ...]]  # from an atom, to an atom, in the cell at this offset

_FORBIDDEN = 1e-4  # of a matrix: what typing it with five digits leaves


@dataclass(frozen=True, eq=False)
class SpaceGroup:
    """The maps r -> rotations[g] @ r + translations[g], in Cartesian coordinates."""

    symbol: str
    rotations: Reals
    translations: Reals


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


def orbit_of(group: SpaceGroup, vectors: Reals, positions: Reals, bond: CellBond) -> Orbit:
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


def reversed_bond(bond: CellBond) -> CellBond:
    return bond[1], bond[0], tuple(-step for step in bond[2])


def _without_rounding(array: Reals) -> Reals:
    return np.where(np.abs(array) > 1e-13 * np.abs(array).max(initial=0.0), array, 0.0)


def _combination(factors: Reals) -> str:
    parts = [
        {"+1": "+", "-1": "-"}.get(f"{factor:+.5g}", f"{factor:+.5g}") + letter
        for factor, letter in zip(factors, "ABCDEFGHI", strict=False)
        if abs(factor) > 1e-9
    ]
    return "".join(parts).removeprefix("+") or "0"
