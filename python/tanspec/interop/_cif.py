"""The magnetic cell of a crystal and its symmetry, from the structure in a CIF file."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals, optional
from tanspec._runtime.files import checked_path
from tanspec._runtime.reporting import warn
from tanspec._runtime.text import at, read_text
from tanspec.interop._cif_text import Atom, Structure, structure_in
from tanspec.lattices import UnitCell

MAX_CELL_ATOMS, MAX_MAGNETIC_ATOMS = 5000, 1000

_SAME_PLACE = 0.05  # Å; 0.333 for 1/3 puts the images of an atom this far apart at most
_TOO_CLOSE = 0.5  # Å
_ROUNDING = 1e-3  # Å; the last digits of a file, but no distortion that a paper would report
# Atoms in these fractional positions have no symmetry but that of the operations that repeat them.
_GENERAL = np.array([[0.0731, 0.1874, 0.3519], [0.3547, 0.0593, 0.1621]])


class _Group(NamedTuple):
    """A space group: the Cartesian maps r -> rotations[g] @ r + translations[g]."""

    symbol: str
    rotations: Reals
    translations: Reals


def from_cif(
    path: str | os.PathLike[str],
    magnetic: str | Sequence[str],
    *,
    corner: ArrayLike = (0, 0, 0),
    block: str | None = None,
    tolerance: float | None = None,
) -> UnitCell:
    """The cell of the CIF file at `path`, in Å, with only its `magnetic` atoms.

    These are named by elements or labels. The axis a lies along x, and b in the xy plane. `block`
    chooses among several structures in a file. The cell starts at the fractional coordinates
    `corner`; move it if its faces cut a chain.

    The space group is the one that the file states. For a file in P1, or a magnetic one, it is
    found from all atoms, to 0.001 Å. With `tolerance` it is found anew for any file, and the
    positions may be off by that many Å.

    >>> from pathlib import Path
    >>> _ = Path("iron.cif").write_text('''data_iron
    ... _cell_length_a 2.87 _cell_length_b 2.87 _cell_length_c 2.87
    ... _space_group_name_H-M_alt "I m -3 m"
    ... loop_ _atom_site_label _atom_site_fract_x _atom_site_fract_y _atom_site_fract_z
    ... Fe1 0 0 0''')
    >>> ts.interop.from_cif("iron.cif", "Fe")
    <UnitCell of 2 atom(s) and 3 vector(s), Im-3m>
    """
    file = checked_path(path)
    if tolerance is not None and _checks.positive_real("tolerance", tolerance) > _TOO_CLOSE / 2:
        raise ValueError(f"tolerance is in Å and must be at most {_TOO_CLOSE / 2}, not {tolerance}")
    if (start := _checks.real_array("corner", corner)).shape != (3,):
        raise ValueError(
            f"corner must be three fractional coordinates, not {_checks.shown(corner)}"
        )
    text = read_text(file)
    with at(file.name):
        structure = structure_in(text, block)
        chosen = _chosen(structure.atoms, magnetic)
        places, tenants = _filled_cell(structure)
        _check_name(structure, places)
        names = [next((a.label for a in atoms if a in chosen), None) for atoms in tenants]
        own = places[[name is not None for name in names]]
        _checks.integer("the number of magnetic atoms", len(own), 1, MAX_MAGNETIC_ATOMS)
        if tolerance is None and len(structure.operations) > 1 and not structure.is_magnetic:
            vectors, group = _stated_symmetry(structure)
        else:
            # Atoms that differ in kind, occupancy or being chosen are never equivalent.
            keys = [frozenset((a.kind, a.occupancy, a in chosen) for a in here) for here in tenants]
            numbers = {key: number for number, key in enumerate(dict.fromkeys(keys), 1)}
            kinds = [numbers[key] for key in keys]
            vectors, group = _symmetry(structure.metric, places, kinds, tolerance or _ROUNDING)
    if partial := [atom.label for atom in chosen if atom.occupancy < 0.999]:
        warn(
            f"the sites {', '.join(partial)} are only partly occupied, but each counts as one spin"
        )
    positions = _symmetrised(own - np.floor(own - start + 1e-5), vectors, group)
    return UnitCell(vectors, positions).with_symmetry(*group, [n for n in names if n is not None])


def _chosen(atoms: list[Atom], magnetic: object) -> dict[Atom, None]:
    chosen = []
    for name in _checks.entries(magnetic) or [magnetic]:
        wanted = name.casefold() if isinstance(name, str) else "?"
        found = [a for a in atoms if wanted in map(str.casefold, (a.label, a.kind, a.element))]
        if not found:
            known = dict.fromkeys([a.element for a in atoms] + [a.label for a in atoms])
            raise ValueError(
                f"there is no atom {_checks.shown(name)}; magnetic takes the elements and labels "
                f"{', '.join(list(known)[:40])}"
            )
        chosen += found
    return dict.fromkeys(chosen)


def _filled_cell(structure: Structure) -> tuple[Reals, list[list[Atom]]]:
    """The distinct fractional positions, and the listed atoms that have an image on each."""
    vectors = np.linalg.cholesky(structure.metric)
    places = np.empty((0, 3))
    tenants: list[list[Atom]] = []
    for atom in structure.atoms:
        images, own = (structure.operations @ np.append(atom.position, 1))[:, :3], []
        while len(images):
            steps = _short(images - images[0])
            near = np.linalg.norm(steps @ vectors, axis=1) < _SAME_PLACE
            own.append((images[0] + steps[near].mean(axis=0) + 1e-6) % 1 - 1e-6)
            images = images[~near]
        for place in sorted(
            own, key=lambda p: (np.abs(_short(p - atom.position)).max() > 0.01, *p.round(5))
        ):
            distances = np.linalg.norm(_short(places - place) @ vectors, axis=1)
            nearest = int(distances.argmin()) if len(places) else None
            if nearest is not None and distances[nearest] < _SAME_PLACE:
                tenants[nearest].append(atom)
                continue
            if nearest is not None and distances[nearest] < _TOO_CLOSE:
                other = tenants[nearest][0]
                if atom.occupancy + other.occupancy > 1.5:
                    raise ValueError(
                        f"{atom.label} and {other.label} come within {distances[nearest]:.2f} Å; "
                        "check their digits, and the origin of the space group"
                    )
            places = np.vstack([places, place])
            tenants.append([atom])
        if len(places) > MAX_CELL_ATOMS:
            raise ValueError(f"the cell holds more than the limit of {MAX_CELL_ATOMS} atoms")
    return places, tenants


def _check_name(structure: Structure, places: Reals) -> None:
    """Atoms go missing if a file lists fewer operations than its space group has."""
    count, tree = len(structure.operations), _tree(places)
    if not (fuller := [each for each in structure.named if len(each) > count]):
        return
    listed = np.array([[*atom.position, 1] for atom in structure.atoms])
    for operations in fuller:
        images = np.concatenate(listed @ operations.swapaxes(1, 2))[:, :3]
        steps = _short(images - places[tree.query(images % 1 % 1)[1]])
        if ((steps @ structure.metric) * steps).sum(axis=1).max() < _TOO_CLOSE**2:
            return
    raise ValueError(
        f"it lists {count} symmetry operation(s), but its space group {structure.name!r} has "
        f"{len(fuller[0])}, which make more atoms; delete the list or the name, whichever is wrong"
    )


def _stated_symmetry(structure: Structure) -> tuple[Reals, _Group]:
    """The group of the operations alone, with its symbol, in whatever cell and setting."""
    turns = structure.operations[:, :3, :3]
    metric = (turns.swapaxes(1, 2) @ structure.metric @ turns).mean(axis=0)
    atoms = [Atom("", "", "", position, 0.0) for position in _GENERAL]
    orbits = [_filled_cell(replace(structure, atoms=[atom]))[0] for atom in atoms]
    kinds = [kind for kind, orbit in enumerate(orbits) for _ in orbit]
    vectors, group = _symmetry(metric, np.concatenate(orbits), kinds, _SAME_PLACE)
    if len(group.rotations) < len(orbits[0]):
        raise ValueError(
            f"its {len(orbits[0])} symmetry operations form no group, so one is missing or "
            "mistyped; mend the list, or delete it and name the space group"
        )
    return vectors, group


def _symmetry(
    metric: Reals, places: Reals, numbers: list[int], tolerance: float
) -> tuple[Reals, _Group]:
    """The lattice vectors, made exactly symmetric, and the group."""
    # A larger cell need not have the rotations of the crystal, but a primitive one always has.
    given = np.linalg.cholesky(metric)
    primitive = _ask(
        "standardize_cell", (given, places, numbers), tolerance, to_primitive=True, no_idealize=True
    )
    found = _ask("get_symmetry_dataset", primitive, tolerance)
    multiple = (given @ np.linalg.inv(primitive[0])).round()
    turned = primitive[0].T @ found.rotations
    exact = multiple @ (turned.swapaxes(1, 2) @ turned).mean(axis=0) @ multiple.T
    vectors = np.linalg.cholesky(exact)
    vectors[np.abs(vectors) < 1e-13 * vectors.max()] = 0
    small = np.linalg.solve(multiple, vectors)
    rotations = small.T @ found.rotations @ np.linalg.inv(small.T)
    centrings = _centrings(np.linalg.inv(multiple), round(abs(np.linalg.det(multiple)))) @ vectors
    translations = np.concatenate(centrings[:, None] + found.translations @ small)
    return vectors, _Group(
        found.international, np.tile(rotations, (len(centrings), 1, 1)), translations
    )


def _ask(function: str, cell: Any, tolerance: float, **options: bool) -> Any:
    spglib = optional("spglib", "crystals")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of how it will report errors
        try:
            answer = getattr(spglib, function)(cell, symprec=tolerance, **options)
        except getattr(spglib, "SpglibError", ValueError):
            answer = None
    if answer is None:
        raise ValueError("no space group was found; check the atoms, or change tolerance")
    return answer


def _centrings(steps: Reals, count: int) -> Reals:
    """The `count` sums of fractional `steps` that differ within the cell."""
    found, whole = np.zeros((1, 3), int), (steps * count).round().astype(int)
    for step in whole:
        found = np.unique(
            np.concatenate(found[:, None] + np.outer(range(count), step)) % count, axis=0
        )
    return found / count


def _symmetrised(places: Reals, vectors: Reals, group: _Group) -> Reals:
    """Cartesian positions, each the mean of the images that land on it."""
    inverse, tree = np.linalg.inv(vectors), _tree(places)
    positions, is_left = places @ vectors, np.ones(len(places), bool)
    for atom in range(len(places)):
        if is_left[atom]:
            images = (group.rotations @ positions[atom] + group.translations) @ inverse
            targets = tree.query(images % 1 % 1)[1]
            misses = _short(places[targets] - images) @ vectors
            shift = np.einsum("gab,ga->b", group.rotations, misses) / len(misses)
            positions[targets] = places[targets] @ vectors - misses + group.rotations @ shift
            is_left[targets] = False
    return np.asarray(positions.round(12) + 0.0)


def _tree(places: Reals) -> Any:
    return scipy.spatial.KDTree(places % 1 % 1, boxsize=1)  # -1e-17 % 1 is 1


def _short(steps: Reals) -> Reals:
    return steps - steps.round()
