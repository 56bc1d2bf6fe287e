"""What a CIF file says: a cell, symmetry operations, and the atoms that they act on."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals, optional
from tanspec._runtime.text import real_word
from tanspec.interop._cif_blocks import Block, blocks_of
from tanspec.interop._group_names import settings_named

MAX_LISTED_ATOMS = 2000
MAX_OPERATIONS = 1536  # a cubic magnetic group in a doubled cell

_OPERATIONS = ("space_group_symop_operation_xyz", "symmetry_equiv_pos_as_xyz")
_MAGNETIC = "space_group_symop_magn_operation_xyz", "space_group_symop_magn_centering_xyz"
_HALL = ("space_group_name_hall", "symmetry_space_group_name_hall")
_NAME = ("space_group_name_h-m_alt", "symmetry_space_group_name_h-m")
_NUMBER = ("space_group_it_number", "symmetry_int_tables_number")
_CODE = "space_group_it_coordinate_system_code"
_MEND = "list the operations, as _space_group_symop_operation_xyz"
_PIECE = re.compile(r"([-+])(\d*\.?\d+(?:/[1-9]\d*)?|\d+\.)?\*?([xyz])?(?:/([1-9]\d*))?")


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


def parse_cif(text: str, name: str | None) -> Structure:
    found = [(key, each) for key, each in blocks_of(text) if "atom_site_fract_x" in each.tables]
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
        groups = {each.xhm(): each.operations() for each in settings_named(name, code)}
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
