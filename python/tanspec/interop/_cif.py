"""What a CIF file says: a cell, symmetry operations, and the atoms that they act on."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from tanspec import _checks
from tanspec._checks import Reals
from tanspec._extras import optional
from tanspec._files.text import at, real_word

MAX_LISTED_ATOMS = 2000
MAX_OPERATIONS = 1536  # a cubic magnetic group in a doubled cell

_OPERATIONS = ("space_group_symop_operation_xyz", "symmetry_equiv_pos_as_xyz")
_MAGNETIC = "space_group_symop_magn_operation_xyz", "space_group_symop_magn_centering_xyz"
_HALL = ("space_group_name_hall", "symmetry_space_group_name_hall")
_NAME = ("space_group_name_h-m_alt", "symmetry_space_group_name_h-m")
_NUMBER = ("space_group_it_number", "symmetry_int_tables_number")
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


def parse_cif(text: str, block: str | None) -> Structure:
    gemmi = optional("gemmi", "crystals")
    try:
        # Only comments and texts can hold other letters, which the parser does not take.
        document = gemmi.cif.read_string(text.encode("ascii", "replace").decode())
    except (ValueError, RuntimeError) as error:
        cause = re.sub(r"^(string|data):(\d+)\S*( in \S+:)?", r"line \2:", str(error))
        raise ValueError(f"this is not valid CIF: {cause}") from None
    blocks = {each.name: _Block(gemmi, each, text) for each in document}
    found = {name: each for name, each in blocks.items() if each.first("atom_site_fract_x")}
    if not found:
        raise ValueError("it has no atoms in fractional coordinates (_atom_site_fract_x)")
    if block is None and len(found) > 1:
        raise ValueError(f"it holds several structures; choose block= from {', '.join(found)}")
    chosen = found[next(iter(found)) if block is None else _checks.choice("block", block, found)]
    metric = chosen.metric()
    return Structure(metric, chosen.operations(metric), chosen.atoms())


class _Block:
    """The values by tag. Tags are in small letters, with underscores for dots."""

    def __init__(self, gemmi: Any, block: Any, text: str) -> None:
        self._gemmi, self._text = gemmi, text
        self._columns: dict[str, tuple[int, list[str]]] = {}
        for item in block:
            if item.pair is not None or item.loop is not None:
                tags = item.pair[:1] if item.pair else item.loop.tags
                values = item.pair[1:] if item.pair else item.loop.values
                for place, tag in enumerate(tags):
                    column = list(values[place :: len(tags)])
                    self._columns[tag[1:].lower().replace(".", "_")] = item.line_number, column

    def first(self, *tags: str) -> str | None:
        """The first of the tags that is there and has a value."""
        return next((tag for tag in tags if any(self._texts(tag))), None)

    def metric(self) -> Reals:
        lengths = np.array([self._numbers(f"cell_length_{axis}")[0] for axis in "abc"])
        alpha, beta, gamma = (
            round(math.cos(math.radians(self._numbers(f"cell_angle_{name}", 90.0)[0])), 15)
            for name in ("alpha", "beta", "gamma")
        )
        cosines = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
        if not (lengths.min() >= 0.5 and lengths.max() <= 1e4) or np.linalg.det(cosines) < 1e-6:
            raise ValueError("the _cell_length (in Å) and _cell_angle values describe no cell")
        return np.asarray(cosines * np.outer(lengths, lengths))

    def atoms(self) -> list[Atom]:
        coordinates = [self._numbers(f"atom_site_fract_{axis}") for axis in "xyz"]
        count = _checks.integer("the number of atoms", len(coordinates[0]), 1, MAX_LISTED_ATOMS)
        labels = self._texts("atom_site_label") or self._texts("atom_site_type_symbol")
        kinds = self._texts("atom_site_type_symbol") or [""] * count
        shares = self._numbers("atom_site_occupancy", 1.0)
        shares *= count if "atom_site_occupancy" not in self._columns else 1
        if {*map(len, coordinates), len(labels), len(kinds), len(shares)} != {count}:
            raise ValueError("the labels and coordinates of the atoms must be in one loop")
        atoms = []
        for label, kind, share, *position in zip(labels, kinds, shares, *coordinates, strict=True):
            element = self._element(kind or label)
            atoms.append(Atom(label, kind or element, element, np.array(position), share))
        return atoms

    def operations(self, metric: Reals) -> Reals:
        """Those listed. Time reversal moves no atom, so that of a magnetic group is ignored."""
        if tag := self.first(*_OPERATIONS, _MAGNETIC[0]):
            listed = self._matrices(tag)
            if tag == _MAGNETIC[0] and self.first(_MAGNETIC[1]):
                centrings = self._matrices(_MAGNETIC[1])
                _checks.integer(
                    "the number of operations", len(listed) * len(centrings), 1, MAX_OPERATIONS
                )
                listed = np.concatenate(centrings[:, None] @ listed)
        else:
            listed = np.array([_matrix(each.triplet()) for each in self._named_group(metric)])
        turns = listed[:, :3, :3]
        if np.abs(turns.swapaxes(1, 2) @ metric @ turns - metric).max() > 2e-3 * metric.max():
            raise ValueError(
                "the symmetry operations do not fit the lengths and angles of the cell"
            )
        return listed

    def _named_group(self, metric: Reals) -> Any:
        gemmi, mend = self._gemmi, "list the operations, as _space_group_symop_operation_xyz"
        if not (tag := self.first(*_HALL, *_NAME, *_NUMBER)):
            raise ValueError(f"it names no space group; {mend}")
        name = self._texts(tag)[0]
        with at(self._place(tag, name)):
            if tag in _HALL:
                try:
                    return gemmi.symops_from_hall(name.replace(";", " "))
                except RuntimeError:
                    raise ValueError(f"{name!r} is no Hall symbol; {mend}") from None
            # The angles tell rhombohedral axes from hexagonal ones.
            cosines = metric / np.sqrt(np.outer(metric.diagonal(), metric.diagonal()))
            group = gemmi.find_spacegroup_by_name(
                name, *np.degrees(np.arccos(cosines[[1, 0], [2, 1]]))
            )
            if group is None:
                raise ValueError(f"the space group {name!r} is unknown; {mend}")
            settings = [g for g in gemmi.spacegroup_table_itb() if g.number == group.number]
            if (tag in _NUMBER and len(settings) > 1) or (group.ext in "12" and ":" not in name):
                raise ValueError(
                    f"the space group {name!r} has several settings or origins; give its full "
                    f"name, such as {settings[-1].xhm()!r}, or {mend}"
                )
            return group.operations()

    def _matrices(self, tag: str) -> Reals:
        _checks.integer("the number of operations", len(self._texts(tag)), 1, MAX_OPERATIONS)
        return np.array([self._read(tag, text, _matrix) for text in self._texts(tag)])

    def _numbers(self, tag: str, default: float | None = None) -> list[float]:
        """Without the uncertainties, as in 5.43(2)."""
        if default is None and tag not in self._columns:
            raise ValueError(f"_{tag} is missing")
        return [
            self._read(
                tag, text, lambda text: real_word(re.sub(r"\(\d+\)", "", text, count=1) or "?")
            )
            if text or default is None
            else default
            for text in self._texts(tag) or [""]
        ]

    def _read(self, tag: str, text: str, convert: Any) -> Any:
        try:
            return convert(text)
        except ValueError as error:
            raise ValueError(f"{self._place(tag, text)}: {error}") from None

    def _texts(self, tag: str) -> list[str]:
        return [
            self._gemmi.cif.as_string(raw).strip() for raw in self._columns.get(tag, (0, []))[1]
        ]

    def _place(self, tag: str, text: str) -> str:
        """The parser knows where a loop starts, but not the line of each value."""
        start = self._columns[tag][0]
        word = re.compile(rf"(^|[\s'\"]){re.escape(text) or '[?.]'}($|[\s'\"])")
        lines = enumerate(self._text.split("\n")[start - 1 :], start)
        return f"line {next((n for n, line in lines if word.search(line)), start)}, _{tag}"

    def _element(self, name: str) -> str:
        """Of "Fe3+", "FE1" or "Ow"."""
        for letters in (name[:2], name[:1]):
            if letters.isalpha() and (element := self._gemmi.Element(letters)).atomic_number:
                return str(element.name)
        return name


def _matrix(text: str) -> Reals:
    """Of an operation such as "1/2+x, -y, x-z"."""
    parts, matrix = re.sub(r"\s", "", text.lower()).split(","), np.diag([0.0, 0.0, 0.0, 1.0])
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
