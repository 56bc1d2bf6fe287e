"""The structure that a CIF file lists.

gemmi supplies the space groups. Its parser would refuse files as people edit them: with missing
quotes, a repeated tag, or no data_ line.
"""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals, optional
from tanspec._runtime.text import real_word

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

# After a name, ICSD writes S and Z for the two origins, and H or R for the axes.
_CHOICE = re.compile(r"(?::|\(?origin(?:choice)?:?|o)([12])\)?$|:?(?:([sz])|hr|[hr])$")
_NUMBER_IN_A_NAME = re.compile(r",?\((?:no\.?|#)?\d{2,3}\)|,?\(?(?:no\.?|#)\d+\)?")

_Setting = Any  # a gemmi.SpaceGroup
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


def structure_in(text: str, name: str | None) -> Structure:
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


def _settings_named(name: str, code: str) -> list[_Setting]:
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
def _settings_by_name() -> dict[str, list[_Setting]]:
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
