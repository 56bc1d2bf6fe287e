"""The hoppings of Wannier90, on a lattice."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._model.model import Model, PieceOfCrystal
from tanspec._runtime import checks as _checks
from tanspec._runtime.files import check_source, checked_path
from tanspec._runtime.text import at, located, read_text, real_word, whole_word
from tanspec.lattices._lattice import Lattice
from tanspec.lattices._placing import bond_copies
from tanspec.sites import Electron, Fermion

MAX_HOPS = 1_000_000
MAX_ROWS = 2_000_000
MAX_BYTES = 200_000_000
_MAX_SPREAD = 16 * MAX_ROWS  # elements of all H(R), once the shifts have made new vectors R
_HEADER_BYTES = 4096
_LAST_DIGIT = 2e-6  # Wannier90 prints six decimals
# The first line is a comment, and a title may follow it.
_TITLE = re.compile(r".*\n?(?:(?![ \t]*[-+−.\d]).*\n)*+")

Hoppings = dict[tuple[int, ...], NDArray[Any]]


def from_wannier90(
    path: str | os.PathLike[str],
    lattice: Lattice,
    cutoff: float = 0.0,
    *,
    spinors: bool = False,
    symmetry: str = "auto",
) -> Model:
    r"""The model of the `seedname_hr.dat` or `seedname_tb.dat` at `path`, in that file's units.

        H = sum H_mn(R) / degeneracy(R) c†_m(0) c_n(R)

    If `seedname_wsvec.dat` lies beside it, each element is shared among the vectors R + T that it
    lists, as Wannier90 does for its bands.

    The cell of `lattice` has one position for each Wannier function, and the first one, two or
    three lattice vectors of the file. Hoppings smaller than `cutoff` are left out, and so are those
    that leave the lattice; on-site energies stay. Each function becomes an `Electron`, or with
    `spinors` a `Fermion`. `symmetry` is that of `Model`.

    >>> from pathlib import Path
    >>> rows = ["a chain", "1", "2", "1 1", "-1 0 0 1 1 -0.5 0", "1 0 0 1 1 -0.5 0"]
    >>> _ = Path("chain_hr.dat").write_text("\n".join(rows))
    >>> model = ts.interop.from_wannier90("chain_hr.dat", ts.Chain(2))
    >>> ts.models.hopping_matrix(model)[0].tolist()
    [[0.0, -0.5], [-0.5, 0.0]]
    """
    file, cutoff = checked_path(path), _checks.non_negative_real("cutoff", cutoff)
    if (tiling := _checks.instance("lattice", lattice, Lattice).tiling) is None:
        raise ValueError(
            "a unit cell is needed for the hoppings of Wannier90, but this lattice was given site "
            "by site; make it with lattices.tile"
        )
    count, axes = len(tiling.cell), len(tiling.cell.vectors)
    model = PieceOfCrystal(
        lattice, Fermion() if _checks.boolean("spinors", spinors) else Electron(), symmetry
    )
    hoppings = read_hoppings(file, count)
    with at(file.name):
        hoppings = _hermitian(hoppings)
    amplitudes: dict[tuple[int, int, tuple[int, ...]], complex] = {}
    for offset, matrix in hoppings.items():
        if not any(offset[axes:]):
            for m, n in np.argwhere((np.abs(matrix) >= cutoff) & (matrix != 0)).tolist():
                if (n, offset) > (m, (0, 0, 0)):  # the other half are the conjugates
                    amplitudes[m, n, offset[:axes]] = matrix[m, n].item()
    if len(amplitudes) * len(tiling.cells) > MAX_HOPS:
        raise ValueError(f"the lattice would have more than {MAX_HOPS} hoppings; raise cutoff")
    model.cell_hoppings = amplitudes
    values, total = list(amplitudes.values()), defaultdict[tuple[int, int], complex](float)
    for i, j, index in bond_copies(lattice, list(amplitudes)):
        total[i, j] += values[index]
    levels = hoppings.get((0, 0, 0), np.zeros((count, count))).diagonal().real[tiling.atoms]
    for site, level in enumerate(np.tile(levels, len(tiling.cells)).tolist()):
        total[site, site] += level / 2
    for (i, j), value in total.items():
        for spin in ([""] if spinors else ["_up", "_dn"]) if value else []:
            model.add(value, (f"Cdag{spin}", i), (f"C{spin}", j), hc=True)
    return model


def _hermitian(hoppings: Hoppings) -> Hoppings:
    """Without the rounding of the file, which would break Hermiticity or make the model complex."""
    noise = _LAST_DIGIT * max(np.abs(matrix).max() for matrix in hoppings.values())
    noise = max(noise, min(_LAST_DIGIT, 1e3 * noise))
    exact = {}
    for offset, matrix in hoppings.items():
        opposite = tuple(-step for step in offset)
        mirrored = hoppings.get(opposite, 0 * matrix).conj().T
        if (misfit := np.abs(matrix - mirrored).max()) > 50 * noise:
            raise ValueError(
                f"the hoppings at R = {offset} and {opposite} differ by {misfit:.3g} from being "
                "conjugates, so H is not Hermitian; both directions must be listed"
            )
        exact[offset] = (matrix + mirrored) / 2
    is_real = all(np.abs(matrix.imag).max() <= noise for matrix in exact.values())
    return {offset: matrix.real if is_real else matrix for offset, matrix in exact.items()}


class _Lines:
    """The words of each line after the title, without empty lines and comments."""

    def __init__(self, text: str) -> None:
        self.number = 0
        self._rows = self._split(text)

    def __iter__(self) -> Iterator[list[str]]:
        return self._rows

    def take(self, what: str) -> list[str]:
        if (words := next(self._rows, None)) is None:
            raise ValueError(f"it ends before {what}; was it cut short?")
        return words

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"line {self.number}: {error}") from None

    def _split(self, text: str) -> Iterator[list[str]]:
        title = next(_TITLE.finditer(text))
        lines = re.compile("^[^#!\n]*", re.MULTILINE).finditer(text, title.end())
        for self.number, line in enumerate(lines, title[0].count("\n") + 1):
            if words := line[0].split():
                yield words


def texts_of(path: Path) -> list[tuple[Path, str]]:
    """The file, and the `_wsvec.dat` of its run if that lies beside it."""
    check_source(path)
    with path.open(encoding="ascii", errors="replace") as file:
        start = file.read(_HEADER_BYTES)
    size = cells = 0
    with suppress(ValueError):  # any other fault is named when the whole text is read
        size, cells, _ = _header(_Lines(start))
    with at(path.name):
        _check_size(size, cells)
    seed = re.fullmatch(r"(.*)(?:hr|tb)\.dat", path.name, re.IGNORECASE)
    shifts = located(path.parent, f"{seed[1]}wsvec.dat") if seed else None
    files = [path, shifts] if shifts and shifts.exists() else [path]
    return [(each, read_text(each, MAX_BYTES)) for each in files]


def read_hoppings(path: Path, count: int) -> Hoppings:
    """For each R, the matrix that multiplies c†_m(0) c_n(R), between `count` functions."""
    (_, text), *beside = texts_of(path)
    with at(path.name), (lines := _Lines(text)).blamed():
        hoppings = _hamiltonian(lines, count)
    for file, text in beside:
        if not re.match(r".*write_ndegen_applied\s*=\s*\.?t", text, re.IGNORECASE):
            with at(file.name), (lines := _Lines(text)).blamed():
                hoppings = _spread(hoppings, lines, count)
    return hoppings


def _header(lines: _Lines) -> tuple[int, int, bool]:
    """The numbers of functions and of vectors R, and whether this is a `_tb.dat`."""
    words = lines.take("its header")
    if is_tb := len(words) == 3:  # the three lattice vectors come first
        *_, words = (lines.take("its header") for _ in range(3))
    counts = [words, lines.take("its header")]
    if any(len(each) != 1 for each in counts):
        raise ValueError(
            "after a first line of comment, the numbers of functions and of vectors R should each "
            "have a line; is it a seedname_hr.dat or seedname_tb.dat of Wannier90?"
        )
    return _count(counts[0][0]), _count(counts[1][0]), is_tb


def _check_size(size: int, cells: int) -> None:
    if cells * size**2 > MAX_ROWS:
        raise ValueError(f"it announces {cells * size**2} hoppings, and the limit is {MAX_ROWS}")


def _hamiltonian(lines: _Lines, count: int) -> Hoppings:
    """H(R) / degeneracy(R) for each R."""
    size, cells, is_tb = _header(lines)
    _check_size(size, cells)
    if size != count:
        raise ValueError(
            f"it has {size} Wannier function(s), but the cell of the lattice has {count} "
            "position(s); list one for each function"
        )
    weights: list[int] = []
    while len(weights) < cells:
        weights += map(_count, lines.take("its hoppings"))
    if len(weights) > cells:
        raise ValueError(f"{cells} degeneracies should end here, but there are more")
    hoppings: Hoppings = defaultdict(lambda: np.full((size, size), np.nan, complex))
    rows = 0
    for words in _tb_rows(lines, size, cells) if is_tb else lines:
        if len(words) != 7:
            raise ValueError(f"there are {len(words)} entries, but a row is R1 R2 R3 m n Re Im")
        offset, element = _place(words[:5], size)
        if not np.isnan(hoppings[offset][element]):
            raise ValueError("this element was given before")
        if len(hoppings) > cells:
            raise ValueError(f"there are more vectors R than the {cells} announced")
        hoppings[offset][element] = complex(real_word(words[5]), real_word(words[6]))
        rows += 1
    if rows < cells * size**2:
        raise ValueError(f"it ends after {rows} of {cells * size**2} hoppings; was it cut short?")
    return {R: h / weight for (R, h), weight in zip(hoppings.items(), weights, strict=True)}


def _tb_rows(lines: _Lines, size: int, cells: int) -> Iterator[list[str]]:
    """As a `_hr.dat` has them. The matrices of the position operator follow, and are not needed."""
    for _ in range(cells):
        if len(offset := lines.take("its last hopping")) != 3:
            raise ValueError(f"there are {len(offset)} entries, but R1 R2 R3 should stand here")
        for _ in range(size**2):
            if len(words := lines.take("its last hopping")) != 4:
                raise ValueError(f"there are {len(words)} entries, but a row is m n Re Im")
            yield offset + words


def _spread(hoppings: Hoppings, lines: _Lines, size: int) -> Hoppings:
    """Each element is shared equally among its vectors R + T, which are the shortest images."""
    spread: Hoppings = defaultdict(lambda: np.zeros((size, size), complex))
    left = {offset: np.ones((size, size), bool) for offset in hoppings}
    other_run = "if this file is from another run, move it away"
    for words in lines:
        if len(words) != 5:
            raise ValueError(f"there are {len(words)} entries, but R1 R2 R3 m n should stand here")
        offset, element = _place(words, size)
        if offset not in left or not left[offset][element]:
            raise ValueError(f"this element is given twice, or is no hopping; {other_run}")
        left[offset][element] = False
        count = _count(" ".join(lines.take("its last shift")))
        for _ in range(count):
            if len(shift := lines.take("its last shift")) != 3:
                raise ValueError(f"there are {len(shift)} entries, but a shift is T1 T2 T3")
            image = tuple(step + whole_word(word) for step, word in zip(offset, shift, strict=True))
            spread[image][element] += hoppings[offset][element] / count
            if len(spread) * size**2 > _MAX_SPREAD:
                raise ValueError(f"the shifts make more than the limit of {_MAX_SPREAD} elements")
    if missing := sum(int(each.sum()) for each in left.values()):
        raise ValueError(f"it lacks the shifts of {missing} hopping(s); {other_run}")
    return dict(spread)


def _place(words: list[str], size: int) -> tuple[tuple[int, ...], tuple[int, int]]:
    *offset, m, n = map(whole_word, words)
    if not (1 <= m <= size and 1 <= n <= size):
        raise ValueError(f"the functions {m} and {n} must be among 1 to {size}")
    return tuple(offset), (m - 1, n - 1)


def _count(word: str) -> int:
    return _checks.integer("a count or a degeneracy", whole_word(word), 1)
