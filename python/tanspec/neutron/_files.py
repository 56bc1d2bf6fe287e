"""Cuts and slices, as the programs of neutron sources save them."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.files import check_source, checked_path
from tanspec._runtime.hdf5 import opened
from tanspec._runtime.tables import plain_name, read_table
from tanspec._runtime.text import at, real_word
from tanspec.lattices import UnitCell
from tanspec.neutron._data import MAX_BINS, Data
from tanspec.neutron._momenta import in_space

_Names = Sequence[str | None]
_Columns = list[tuple[str, Reals]]  # each with its name

# What headers call the columns, as `plain_name` spells it.
_QUANTITIES = {
    "energy": r"e|en|energy(transfer)?|(delta|δ)e|(hbar|ħ|h)?(omega|ω)|hw",
    "intensity": r"i|int|intensity|signal|counts",
    "error": r"(err|errors?|sigma|σ|uncertainty)(i|int|intensity)?|di|(i|intensity)err(or)?",
    "|q|": r"\|q\||modq|momentumtransfer",
    **{name: name for name in ("qx", "qy", "qz")},
    **{name: f"q?{name}" for name in "hkl"},
}
_INDEX = re.compile(r"([-+]?)(\d+\.?\d*|\.\d+)?\*?([^\W\d]?)")  # as the -0.5H of [-0.5H,H,0]
_NO_NUMBER = re.compile(r"[-+]?(nan|inf(inity)?)|n/?a|null|#.*", re.IGNORECASE)
_BY_VOLUME, _BY_EVENTS = 1, 2  # Mantid's normalisations
_NAMING = (
    "say what each holds, as in columns=['[0,0,L]', 'energy', 'intensity', 'error'] for Horace or "
    "['intensity', 'error', '|Q|', 'energy'] for DAVE, with None for one to skip"
)


def read(
    path: str | os.PathLike[str],
    cell: UnitCell | None = None,
    columns: Sequence[str | None] | None = None,
    *,
    fixed: Mapping[str, float] | None = None,
    decimal: str | None = None,
) -> Data:
    """The cut or slice in the file at `path`: a table, or an MDHistoWorkspace of Mantid.

    The file's own names say what its columns hold. If it has none, `columns` lists them all:
    "energy", "intensity", "error", a momentum, or None to skip one. For a workspace it lists only
    the dimensions. A momentum is "|Q|" for a powder, a Cartesian "qx", "qy" or "qz", or in
    reciprocal units of `cell` "H", "K", "L" or a direction such as "[H,-H,0]".

    `fixed` gives the coordinates that were integrated out, as in {"K": 0.5, "energy": 3}.
    `decimal` is "." or ",", for a table that leaves this in doubt.

    >>> np.savetxt("cut.xye", [(1.0, 20.0, 2.0), (1.5, np.nan, 0.0), (2.0, 35.0, 3.0)])
    >>> cell, names = ts.lattices.UnitCell([(0, 0, np.pi)]), ["energy", "intensity", "error"]
    >>> data = ts.neutron.read("cut.xye", cell, names, fixed={"H": 0.5})
    >>> print(data.q[0], data.energy)
    [0. 0. 1.] [1. 2.]
    """
    check_source(source := checked_path(path))
    if cell is not None:
        _checks.instance("cell, such as lattice.cell,", cell, UnitCell)
    if decimal is not None:
        _checks.choice("decimal", decimal, (".", ","))
    if not isinstance(fixed := {} if fixed is None else fixed, Mapping):
        raise ValueError(f"fixed must be such as {{'K': 0.5}}, not {_checks.shown(fixed)}")
    values = {str(name): _checks.finite_real(f"fixed[{name!r}]", x) for name, x in fixed.items()}
    names = None if columns is None else _checks.entries(columns)
    found = _workspace(source, names) if h5py.is_hdf5(source) else _table(source, names, decimal)
    with at(source):
        return _data(found + [(n, np.full(len(found[0][1]), x)) for n, x in values.items()], cell)


def _table(path: Path, columns: _Names | None, decimal: str | None) -> _Columns:
    with at(path):
        table = read_table(path, _meaning, MAX_BINS)
        places = table.numeric if columns is None else table.filled
        names = _named([table.names[place] for place in places], columns, table.layout)
        used = {place: name for place, name in zip(places, names, strict=True) if name is not None}
        # A spreadsheet leaves the cells of an empty bin blank.
        table = replace(table, rows=[[cell or "nan" for cell in row] for row in table.rows])
        parsers = [
            (place, _measured if _meaning(name) in ("intensity", "error") else real_word)
            for place, name in used.items()
        ]
        rows = list(table.numbers(parsers, decimal))
        return list(zip(used.values(), np.transpose(rows), strict=True))


def _measured(word: str) -> float:
    return np.nan if _NO_NUMBER.fullmatch(word) else real_word(word)


def _workspace(path: Path, columns: _Names | None) -> _Columns:
    """The arrays have Mantid's last dimension first, and each axis lists the edges of its bins."""
    with opened(path) as root:
        if "data" not in (entry := root.get("MDHistoWorkspace", {})):
            raise ValueError("it holds no MDHistoWorkspace; bin the data, and save them by SaveMD")
        group = entry["data"]
        signal, axes = group["signal"].T, group.attribute_of("signal", "axes").split(":")[::-1]
        _checks.integer("the number of bins", signal.size, 1, MAX_BINS)
        edges = [group[axis] for axis in axes]
        if signal.shape != tuple(len(each) - 1 for each in edges):
            raise ValueError(f"the axes do not fit the signal of the shape {signal.shape}")
        own = [group.attribute_of(axis, "long_name") for axis in axes]
        names = _named(own, columns, f"its dimensions are {', '.join(map(repr, own))}")
        kind = np.ravel(entry.get("visual_normalization", 0))[0]
        volume = np.prod([each[1] - each[0] for each in edges]) if kind == _BY_VOLUME else 1.0
        norm = group["num_events"].T if kind == _BY_EVENTS else volume
        norm = np.where((group["mask"].T == 0) & (norm > 0), norm, np.nan)
        error = np.sqrt(group["errors_squared"].T) / norm
        is_reversed = entry.get("QConvention") == "Crystallography"  # where q is k_f - k_i
    centres = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges), indexing="ij")
    found = [
        (name, -x if is_reversed and _meaning(name) not in ("energy", "|q|") else x)
        for name, x in zip(names, centres, strict=True)
        if name is not None
    ]
    return [(n, x.ravel()) for n, x in (*found, ("intensity", signal / norm), ("error", error))]


def _named(own: list[str], columns: _Names | None, layout: str) -> _Names:
    """The names in the file, unless the user has given others."""
    if columns is None:
        if unknown := [name for name in own if not _meaning(name)]:
            which = f", and {unknown[0]!r} is not clear" if unknown[0] else ""
            raise ValueError(f"{layout}{which}; {_NAMING}")
        return own
    if len(columns) != len(own) or not any(columns):
        raise ValueError(f"{layout}, but `columns` is {_checks.shown(columns)}; {_NAMING}")
    names = [None if name is None else str(name) for name in columns]
    for name, given in zip(own, names, strict=True):
        if {_meaning(name), _meaning(given or "")} == {"intensity", "error"}:
            raise ValueError(f"{layout}, but `columns` takes {name!r} for the {given}")
    return names


def _meaning(name: str) -> str | tuple[float, ...] | None:
    """A key of `_QUANTITIES`, or the indices of a direction."""
    name = unicodedata.normalize("NFKC", name).strip()
    if direction := re.match(r"\(?[\[(]([^][()]*)[])]", name):
        words = re.sub(r"\s", "", direction[1]).replace("−", "-").split(",")
        parts = [match.groups("") for word in words if word and (match := _INDEX.fullmatch(word))]
        letters = {letter.casefold() for *_, letter in parts if letter}
        has_offset = any(not letter and float(size or 1) for _, size, letter in parts)
        if len(parts) == len(words) > 1 and len(letters) == 1 and not has_offset:
            return tuple(float(sign + (size or "1")) for sign, size, _ in parts)
    plain = plain_name(re.sub(r"^\((.*)\)$", r"\1", name).replace("$", ""))
    return next((key for key, known in _QUANTITIES.items() if re.fullmatch(known, plain)), None)


def _data(columns: _Columns, cell: UnitCell | None) -> Data:
    found: dict[str | tuple[float, ...], Reals] = {}
    for name, values in columns:
        if (meaning := _meaning(name)) is None:
            raise ValueError(
                f"{_checks.shown(name)} is none of {', '.join(_QUANTITIES)}, nor a direction such "
                "as '[H,-H,0]'"
            )
        if found.setdefault(meaning, values) is not values:
            raise ValueError(f"{name!r} is there twice; skip one by None in `columns`")
    for name in ("intensity", "error", "energy"):
        if name not in found:
            mend = "give its value, as in fixed={'energy': 3}" if name == "energy" else _NAMING
            raise ValueError(f"no column holds the {name}; {mend}")
    measured = [found.pop(name) for name in ("energy", "intensity", "error")]
    if list(found) == ["|q|"]:
        return Data(found["|q|"], measured[0], measured[1], measured[2], powder=True)
    return Data(_transfers(found, cell), measured[0], measured[1], measured[2])


def _transfers(found: dict[str | tuple[float, ...], Reals], cell: UnitCell | None) -> Reals:
    if not found:
        raise ValueError("no column holds a momentum; give it, as in fixed={'|Q|': 1.2}")
    cartesian = [key for key in found if key in ("qx", "qy", "qz")]
    if "|q|" in found or 0 < len(cartesian) < len(found):
        raise ValueError("the momentum is given in two ways; skip one by None in `columns`")
    if not cartesian and cell is None:
        raise ValueError("the momenta are in reciprocal lattice units, so pass the crystal's cell")
    basis = np.eye(3) if cartesian or cell is None else in_space(cell.reciprocal)
    letters = ("qx", "qy", "qz") if cartesian else ("h", "k", "l")
    units = dict(zip(letters, np.eye(len(basis)).tolist(), strict=False))
    directions = [units.get(key, ()) if isinstance(key, str) else key for key in found]
    if any(len(direction) != len(basis) for direction in directions):
        raise ValueError(
            f"the momenta have more or fewer indices than the cell's {len(basis)} vector(s); pass "
            "the cell that they refer to"
        )
    if (rank := np.linalg.matrix_rank(directions)) < len(directions):
        raise ValueError("the directions depend on each other; skip one by None in `columns`")
    if rank < len(basis):
        raise ValueError(
            f"only {rank} of the {len(basis)} components of q are known; give those that were "
            f"integrated out, as in fixed={{'{'qy' if cartesian else 'K'}': 0}}"
        )
    return np.asarray(np.column_stack(list(found.values())) @ directions @ basis)
