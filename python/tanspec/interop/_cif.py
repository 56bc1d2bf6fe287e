"""The magnetic cell of a crystal, from its CIF file."""

from __future__ import annotations

import math
import os
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals, optional
from tanspec._runtime.files import checked_path
from tanspec._runtime.reporting import warn
from tanspec._runtime.text import at, read_text, real_word
from tanspec.lattices import UnitCell

MAX_LISTED_ATOMS, MAX_CELL_ATOMS, MAX_MAGNETIC_ATOMS = 2000, 5000, 1000
MAX_OPERATIONS = 1536  # a cubic magnetic group in a doubled cell

_SAME_PLACE = 0.05  # Å; 0.333 for 1/3 puts the images of an atom this far apart at most
_TOO_CLOSE = 0.5  # Å
_ROUNDING = 1e-3  # Å; the last digits of a file, but no distortion that a paper would report
# Atoms in these fractional positions have no symmetry but that of the operations that repeat them.
_GENERAL = np.array([[0.0731, 0.1874, 0.3519], [0.3547, 0.0593, 0.1621]])

_OPERATIONS = ("space_group_symop_operation_xyz", "symmetry_equiv_pos_as_xyz")
_MAGNETIC = "space_group_symop_magn_operation_xyz", "space_group_symop_magn_centering_xyz"
_HALL = ("space_group_name_hall", "symmetry_space_group_name_hall")
_NAME = ("space_group_name_h-m_alt", "symmetry_space_group_name_h-m")
_NUMBER = ("space_group_it_number", "symmetry_int_tables_number")
_CODE = "space_group_it_coordinate_system_code"
_MEND = "list the operations, as _space_group_symop_operation_xyz"
_PIECE = re.compile(r"([-+])(\d*\.?\d+(?:/[1-9]\d*)?|\d+\.)?\*?([xyz])?(?:/([1-9]\d*))?")

# After a name, ICSD writes S and Z for the two origins, and H or R for the axes.
_CHOICE = re.compile(r"(?::|\(?origin(?:choice)?:?|o)([12])\)?$|:?(?:([sz])|hr|[hr])$")
_NUMBER_IN_A_NAME = re.compile(r",?\((?:no\.?|#)?\d{2,3}\)|,?\(?(?:no\.?|#)\d+\)?")

Setting = Any  # a gemmi.SpaceGroup
_Value = TypeVar("_Value")
_Word = tuple[int, str]  # its line, and its text, which is empty for the unknown ? and .

_TOKEN = re.compile(
    r"""\#.*
    | ^;(?P<field>(?s:.*?))\n;
    | (?P<quote>['"])(?P<quoted>.{0,500}?)(?P=quote)(?!\S)
    | (?P<bare>\S+(?:(?<=,)[ \t]+[^\s\#]+)*)  # an operation may lack its quotes
    """,
    re.MULTILINE | re.VERBOSE,
)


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
        structure = _parsed(text, block)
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


@dataclass(frozen=True, eq=False)
class Atom:
    label: str
    kind: str  # such as "Fe3+"
    element: str
    position: Reals  # fractional
    occupancy: float


@dataclass(frozen=True, eq=False)
class Structure:
    metric: Reals  # the dot products of a, b and c
    operations: Reals  # [operation, 4, 4], on (x, y, z, 1)
    atoms: list[Atom]
    is_magnetic: bool  # then the operations are those of the ordered moments, not of the crystal
    name: str  # of the space group, as the file has it
    named: list[Reals]  # the operations of each setting that this may mean in this cell


def _parsed(text: str, name: str | None) -> Structure:
    found = [(key, each) for key, each in _blocks_of(text) if "atom_site_fract_x" in each.tables]
    if not found:
        raise ValueError("it has no atoms in fractional coordinates (_atom_site_fract_x)")
    if name is not None:
        name = _checks.choice("block", name, dict(found))
        found = [(key, each) for key, each in found if key == name]
    if len(found) > 1:
        names = ", ".join(key for key, _ in found[:40])
        raise ValueError(f"it holds several structures; choose block= from {names}")
    block = found[0][1]
    metric, atoms = _metric(block), _atoms(block)
    if not (tag := block.first(*_OPERATIONS, _MAGNETIC[0])):
        group, named = _named(block, metric, is_needed=True)
        return Structure(metric, named[0], atoms, False, group, named)
    listed = _listed(block, tag)
    if not _fit(listed, metric):
        raise ValueError("the symmetry operations do not fit the lengths and angles of the cell")
    if tag == _MAGNETIC[0]:
        return Structure(metric, listed, atoms, True, "", [])
    return Structure(metric, listed, atoms, False, *_named(block, metric, is_needed=False))


def _metric(block: Block) -> Reals:
    lengths = np.array([block.value(f"cell_length_{axis}", _number) for axis in "abc"])
    tags = (f"cell_angle_{name}" for name in ("alpha", "beta", "gamma"))
    angles = (block.value(tag, _number) if block.first(tag) else 90.0 for tag in tags)
    alpha, beta, gamma = (round(math.cos(math.radians(angle)), 15) for angle in angles)
    cosines = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
    if not (lengths.min() >= 0.5 and lengths.max() <= 1e4) or np.linalg.det(cosines) < 1e-6:
        raise ValueError("the _cell_length (in Å) and _cell_angle values describe no cell")
    return np.asarray(cosines * np.outer(lengths, lengths))


def _atoms(block: Block) -> list[Atom]:
    count = len(block.values("atom_site_fract_x", str))
    _checks.integer("the number of atoms", count, 1, MAX_LISTED_ATOMS)
    coordinates = [block.values(f"atom_site_fract_{axis}", _number) for axis in "xyz"]
    labels = block.values(block.first("atom_site_label") or "atom_site_type_symbol", str)
    kinds = block.values("atom_site_type_symbol", str) or [""] * count
    shares = block.values("atom_site_occupancy", lambda text: _number(text or "1")) or [1.0] * count
    if {*map(len, coordinates), len(labels), len(kinds), len(shares)} != {count}:
        raise ValueError("the labels and coordinates of the atoms must be in one loop")
    atoms = []
    for label, kind, share, *position in zip(labels, kinds, shares, *coordinates, strict=True):
        element = _element(kind or label)
        atoms.append(Atom(label, kind or element, element, np.array(position), share))
    return atoms


def _listed(block: Block, tag: str) -> Reals:
    """Time reversal moves no atom, so that of a magnetic group is ignored."""
    tags = [tag, _MAGNETIC[1]] if tag == _MAGNETIC[0] and block.first(_MAGNETIC[1]) else [tag]
    count = math.prod(len(block.values(each, str)) for each in tags)
    _checks.integer("the number of operations", count, 1, MAX_OPERATIONS)
    listed, *centrings = (np.array(block.values(each, _matrix)) for each in tags)
    return np.concatenate(centrings[0][:, None] @ listed) if centrings else listed


def _named(block: Block, metric: Reals, is_needed: bool) -> tuple[str, list[Reals]]:
    """By the first tag that tells. If the operations are listed, a faulty name does no harm."""
    faults = []
    for tag in (*_HALL, *_NAME, *_NUMBER):
        try:
            if block.first(tag):
                code = "".join(block.values(_CODE, str))
                read = partial(_settings, tag=tag, code=code, metric=metric, is_needed=is_needed)
                return block.value(tag, str), block.value(tag, read)
        except ValueError as fault:
            faults.append(fault)
            # The number would stand for the standard setting, which the name may contradict.
            if tag in _NAME:
                break
    if is_needed:
        raise faults[-1] if faults else ValueError(f"it names no space group; {_MEND}")
    return "", []


def _settings(name: str, tag: str, code: str, metric: Reals, is_needed: bool) -> list[Reals]:
    groups: dict[str, Any] = {}
    if tag in _HALL:
        with suppress(RuntimeError, ValueError):
            groups = {name: optional("gemmi", "crystals").symops_from_hall(name.replace(";", " "))}
    else:
        groups = {each.xhm(): each.operations() for each in _settings_named(name, code)}
    if not groups:
        raise ValueError(f"the space group {_checks.shown(name)} is unknown; {_MEND}")
    matrices = {key: np.array([op.float_seitz() for op in each]) for key, each in groups.items()}
    if not (fitting := {key: each for key, each in matrices.items() if _fit(each, metric)}):
        raise ValueError(
            f"the operations of {name!r} do not fit the lengths and angles of the cell"
        )
    # A short name means its standard setting, but no origin is the standard one.
    choices = fitting if tag in _NUMBER else {key.partition(":")[2] for key in fitting}
    if is_needed and len(choices) > 1:
        raise ValueError(
            f"the space group {name!r} has several settings or origins; give its full name, such "
            f"as {list(fitting)[1]!r}, or {_MEND}"
        )
    return list(fitting.values())


def _fit(operations: Reals, metric: Reals) -> bool:
    turns, lengths = operations[:, :3, :3], np.sqrt(metric.diagonal())
    misfit = (turns.swapaxes(1, 2) @ metric @ turns - metric) / np.outer(lengths, lengths)
    return bool(np.abs(misfit).max() <= 2e-3)


def _number(text: str) -> float:
    """Without the uncertainty, as in 5.43(2)."""
    return real_word(re.sub(r"\(\d+\)", "", text, count=1) or "?")


def _element(name: str) -> str:
    """Of "Fe3+", "FE1" or "Ow"."""
    gemmi = optional("gemmi", "crystals")
    for letters in (name[:2], name[:1]):
        if letters.isalpha() and (element := gemmi.Element(letters)).atomic_number:
            return str(element.name)
    return name


def _matrix(text: str) -> Reals:
    """Of an operation such as "1/2+x, -y, x-z"."""
    parts, matrix = (
        re.sub(r"\s", "", text.lower().replace("−", "-")).split(","),
        np.diag([0.0, 0.0, 0.0, 1.0]),
    )
    refusal = ValueError(f"{_checks.shown(text)} is no operation such as '-y, x-y, z+1/2'")
    if len(parts) < 3 or parts[3:] not in ([], ["+1"], ["-1"], ["1"]) or len(text) > 200:
        raise refusal
    for row, part in zip(matrix, parts[:3], strict=False):
        for piece in re.findall(r"[-+][^-+]*", part if part[:1] in "+-" else "+" + part):
            if not (match := _PIECE.fullmatch(piece)) or not (match[2] or match[3]):
                raise refusal
            top, _, bottom = (match[2] or "1").partition("/")
            size = Fraction(match[1] + top) / int(bottom or 1) / int(match[4] or 1)
            row["xyz".index(match[3]) if match[3] else 3] += float(size)
    if abs(abs(np.linalg.det(matrix)) - 1) > 1e-3:
        raise refusal
    return matrix


def _settings_named(name: str, code: str) -> list[Setting]:
    """Those that a Hermann-Mauguin symbol or a number may mean, with the standard one first.

    `code` is the _space_group_IT_coordinate_system_code, such as "2", "b1" or "1cab". Hexagonal
    and rhombohedral axes are left for the cell to tell apart.
    """
    plain = re.sub("(.)[\u0304\u0305]", r"-\1", unicodedata.normalize("NFKC", name).lower())
    plain = _NUMBER_IN_A_NAME.sub("", re.sub(r"[\s_{}$~]", "", re.sub("[−–]", "-", plain)))
    code = code.lower()
    origin, axes = (code[0], code[1:]) if code[:1] in ("1", "2") else ("", code)
    if choice := _CHOICE.search(plain):
        origin = choice[1] or {"s": "1", "z": "2"}.get(choice[2], origin)
        plain = plain[: choice.start()]
    found = _settings_by_name().get(re.sub("[()]", "", plain), [])
    if plain.isdigit() and code:
        found = [each for each in found if each.qualifier == axes.replace("abc", "")] or found
    return [each for each in found if not origin or each.ext not in "12" or each.ext == origin]


@cache
def _settings_by_name() -> dict[str, list[Setting]]:
    gemmi, spglib = optional("gemmi", "crystals"), optional("spglib", "crystals")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of how it will report errors
        kinds = [spglib.get_spacegroup_type(number) for number in range(1, 531)]
    by_name = defaultdict(list)
    for setting, kind in zip(gemmi.spacegroup_table_itb(), kinds, strict=True):
        names = {str(setting.number), setting.hm, kind.international_full}
        if setting.crystal_system_str() == "monoclinic":
            names.add(" ".join(part for part in setting.hm.split() if part != "1"))
        elif setting.crystal_system_str() == "orthorhombic":  # with e for a double glide plane
            names.add(kind.international_short)
        elif setting.crystal_system_str() == "cubic":  # older tables have no bar
            names |= {name.replace("-3", "3") for name in names}
        for name in {re.sub("[ _]", "", name.lower()) for name in names}:
            by_name[name].append(setting)
    return dict(by_name)


@dataclass
class _Table:
    """A loop, or one tag with whatever follows it."""

    line: int
    is_loop: bool
    tags: list[str] = field(default_factory=list)
    words: list[_Word] = field(default_factory=list)

    def column(self, tag: str) -> list[_Word]:
        if not self.is_loop:  # a name with spaces may lack its quotes
            line = self.words[0][0] if self.words else self.line
            return [(line, " ".join(text for place, text in self.words if place == line))]
        if len(self.words) % len(self.tags):
            raise ValueError(
                f"this is not valid CIF: line {self.line} starts a loop of {len(self.tags)} tags, "
                f"but it has {len(self.words)} values; each row needs one for each tag"
            )
        return self.words[self.tags.index(tag) :: len(self.tags)]


class Block:
    """The values by tag. Tags are in small letters, with underscores for dots."""

    def __init__(self) -> None:
        self.tables: dict[str, list[_Table]] = defaultdict(list)

    def first(self, *tags: str) -> str | None:
        """The first of the tags that is there and has a value."""
        return next((tag for tag in tags if self._column(tag)), None)

    def values(self, tag: str, convert: Callable[[str], _Value]) -> list[_Value]:
        found = []
        for line, text in self._column(tag):
            try:
                found.append(convert(text))
            except ValueError as error:
                raise ValueError(f"line {line}, _{tag}: {error}") from None
        return found

    def value(self, tag: str, convert: Callable[[str], _Value]) -> _Value:
        if tag not in self.tables:
            raise ValueError(f"_{tag} is missing")
        if len(found := self.values(tag, convert)) != 1:
            raise ValueError(f"line {self.tables[tag][0].line}, _{tag}: it needs one value")
        return found[0]

    def _column(self, tag: str) -> list[_Word]:
        columns = (table.column(tag) for table in self.tables.get(tag, ()))
        distinct = {tuple(text for _, text in column): column for column in columns}
        given = [column for texts, column in distinct.items() if any(texts)]
        if len(given) > 1:
            raise ValueError(
                f"lines {given[0][0][0]} and {given[1][0][0]} give _{tag} different values; "
                "delete one of them"
            )
        return given[0] if given else []


def _blocks_of(text: str) -> list[tuple[str, Block]]:
    """With their names. What comes before the first data_ line is a block without one."""
    blocks, table, line, place = [("", Block())], _Table(1, False), 1, 0
    for token in _TOKEN.finditer(text):
        line, place = line + text.count("\n", place, token.start()), token.start()
        bare = token["bare"] or ""
        if (key := bare.lower()).startswith("data_"):
            blocks.append((bare[5:], Block()))
            table = _Table(line, False)
        elif key == "loop_":
            table = _Table(line, True)
        elif key.startswith("_"):
            if table.words or not table.is_loop:
                table = _Table(line, False)
            table.tags.append(key[1:].replace(".", "_"))
            blocks[-1][1].tables[table.tags[-1]].append(table)
        elif token.lastgroup:
            table.words.append((line, "" if bare in ("?", ".") else token[token.lastgroup].strip()))
    return blocks
