"""Models, sectors and operators from the expert-mode files of HPhi."""

from __future__ import annotations

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, pairwise, product
from pathlib import Path
from typing import Any

import numpy as np

from tanspec._model.model import Model
from tanspec._model.operator import Operator
from tanspec._runtime import checks as _checks
from tanspec._runtime.files import checked_path
from tanspec._runtime.reporting import warn
from tanspec._runtime.text import at, located, read_text, real_word, whole_word
from tanspec.interop._local_products import Factor, Names, Term, expand
from tanspec.lattices._lattice import Lattice
from tanspec.sites import TJ, Electron, Fermion, Site, Spin

MAX_SITES, MAX_TWICE_SPIN = 100_000, 8
MAX_ROWS, _MAX_BYTES = 500_000, 64_000_000  # of one file
_HEADER_LINES = 5
_ROUNDING = 1e-13  # of the rows that add up to a term, which then cancel

# By CalcModel.
_CANONICAL = {0: "Hubbard", 1: "Spin", 2: "Kondo", 7: "Spinless", 9: "t-J"}
_GRAND = {3: "Hubbard", 4: "Spin", 5: "Kondo", 8: "Spinless", 10: "t-J"}
_MODELS = _CANONICAL | _GRAND
_METHODS = {1: "a finite temperature", 4: "a time evolution", 5: "a finite temperature"}
_SETTINGS = ("CalcMod", "ModPara", "LocSpin")
_SECTOR = ("ncond", "2sz", "nup", "ndown")
_MISSPELT_SECTOR = re.compile(r".*s_?z.*|2\W?s?|n_?(e|el.*|cond.*|up.*|dn.*|down.*)")
# The indices and the real parts in a row.
_TERMS = {
    "trans": (4, 2),
    "interall": (8, 2),
    "coulombintra": (1, 1),
    **dict.fromkeys(("coulombinter", "hund", "exchange", "ising", "pairhop", "pairlift"), (2, 1)),
}
_EXCITATIONS = {"singleexcitation": 3, "pairexcitation": 5}  # the indices in a row
_IGNORED = {
    *(f"{count}bodyg" for count in ("one", "two", "three", "four", "six", "n")),
    *("anomalousg", "spectrumvec", "singleexcitationbra", "pairexcitationbra"),
}

Ladder = tuple[bool, int, int]  # whether it creates, the site, the spin index


def from_hphi(
    path: str | os.PathLike[str], *, lattice: Lattice | None = None
) -> tuple[Model, dict[str, Any] | str]:
    r"""The model and the sector of the `namelist.def` at `path`, with HPhi's numbers for the sites.

    The sector of a grand-canonical model is "lowest". The files hold no geometry, so without a
    `lattice` site j lies at the position j. Lists of observables are ignored.

    >>> from pathlib import Path
    >>> files = {
    ...     "CalcMod": "CalcModel 1",
    ...     "ModPara": "Nsite 2\n2Sz 0",
    ...     "LocSpin": "NlocalSpin 2\n0 1\n1 1",
    ...     "Exchange": "NExchange 1\n0 1 0.5",
    ... }
    >>> for name, text in files.items():
    ...     _ = Path(f"{name}.def").write_text(text)
    >>> _ = Path("namelist.def").write_text("\n".join(f"{name} {name}.def" for name in files))
    >>> model, sector = ts.interop.from_hphi("namelist.def")
    >>> sector, round(ts.ground_state(model, sector=sector).energy, 6)
    ({'Sz': 0}, -0.5)
    """
    job = _Input(checked_path(path))
    total = job.new_sum()
    for key in (key for key in _TERMS if key in job.files):
        for line in counted_rows(job.file(key)):
            indices, value = line.numbers(*_TERMS[key])
            with at(line.place):
                for factor, ladders in _products(key, indices, job):
                    total.add(factor * value, ladders)
    terms = total.terms()
    if lattice is None:
        ends = (sorted({index for _, index in factors}) for _, factors in terms)
        lattice = Lattice(range(len(job.sites)), [p for e in ends for p in combinations(e, 2)])
    elif _checks.instance("lattice", lattice, Lattice).is_infinite:
        raise ValueError("the files of HPhi list every site, so the lattice must be finite")
    elif len(lattice) != len(job.sites):
        raise ValueError(f"the lattice has {len(lattice)} sites, but Nsite is {len(job.sites)}")
    model = Model(lattice, job.sites)
    for coefficient, factors in terms:
        model.add(coefficient, *factors)
    with at(job.path.name):
        _ = model.symmetry  # refuses a Hamiltonian that is not Hermitian
    if "calctype" in job.mode and (method := _METHODS.get(whole_value(job.mode["calctype"]))):
        warn(f"CalcType asks HPhi for {method}; only the model and its sector were read")
    return model, job.sector(model)


def operators_from_hphi(path: str | os.PathLike[str]) -> list[Operator]:
    r"""The SingleExcitation and PairExcitation operators of the `namelist.def` at `path`.

    >>> from pathlib import Path
    >>> files = {
    ...     "CalcMod": "CalcModel 1",
    ...     "ModPara": "Nsite 2\n2Sz 0",
    ...     "LocSpin": "NlocalSpin 2\n0 1\n1 1",
    ...     "PairExcitation": "NPair 1\n0 1 0 0 1 1.0 0.0",
    ... }
    >>> for name, text in files.items():
    ...     _ = Path(f"{name}.def").write_text(text)
    >>> _ = Path("namelist.def").write_text("\n".join(f"{name} {name}.def" for name in files))
    >>> len(ts.interop.operators_from_hphi("namelist.def"))
    1
    """
    job, operators = _Input(checked_path(path)), []
    for key in (key for key in _EXCITATIONS if key in job.files):
        for block in _blocks(job.file(key)):
            total = job.new_sum()
            for line in block:
                (*places, kind), value = line.numbers(_EXCITATIONS[key], 2)
                with at(line.place):
                    creates = bool(_checks.integer("the type of an excitation", kind, 0, 1))
                    total.add(value, _alternating(places, creates))
            operators.append(operator := Operator())
            for coefficient, factors in total.terms():
                operator.add(coefficient, *factors)
    if not operators:
        raise ValueError(f"{job.path.name} names no SingleExcitation or PairExcitation with rows")
    return operators


class _Input:
    """The list of files, and what the three files of settings say."""

    def __init__(self, path: Path) -> None:
        self.path, self.files = path, keywords(path)
        known = {*map(str.casefold, _SETTINGS), *_TERMS, *_EXCITATIONS, *_IGNORED}
        for key, line in self.files.items():
            if key in ("model", "method", "lattice"):
                raise ValueError(
                    f"{line.place}: this is an input of the standard mode; run `HPhi -sdry` on it, "
                    "and pass the namelist.def that it writes"
                )
        for key, line in self.files.items():
            if key not in known:
                raise ValueError(f"{line.place}: the keyword {line.words[0]} is not supported")
        if missing := [name for name in _SETTINGS if name.casefold() not in self.files]:
            raise ValueError(f"{path.name} must name a file for {' and '.join(missing)}")
        self.mode, self.parameters = keywords(self.file("calcmod")), keywords(self.file("modpara"))
        number = self._needed(self.mode, "CalcModel", "calcmod")
        if number not in _MODELS:
            raise ValueError(
                f"{self.mode['calcmodel'].place}: CalcModel {number} is not supported, only "
                f"{', '.join(map(str, sorted(_MODELS)))}"
            )
        if "inputham" in self.mode and whole_value(self.mode["inputham"]):
            raise ValueError(f"{self.mode['inputham'].place}: InputHam is not supported")
        self.kind, self._is_grand = _MODELS[number], number in _GRAND
        self.sites = self._read_sites()
        self.has_large_spins = any(isinstance(s, Spin) and s.spin > 0.5 for s in self.sites)

    def file(self, key: str) -> Path:
        line = self.files[key]
        if len(line.words) != 2:
            raise ValueError(f"{line.place}: {line.words[0]} must be followed by one file name")
        if not (path := located(self.path.parent, line.words[1])).is_file():
            raise ValueError(f"{line.place}: the file {path} does not exist")
        return path

    def new_sum(self) -> TermSum:
        return TermSum(self.sites, ascending=self.kind == "Spin")

    def sector(self, model: Model) -> dict[str, Any] | str:
        if self._is_grand:
            return "lowest"
        given = self._numbers()
        sector: dict[str, Any] = {}
        if self.kind != "Spin":
            sector["N"] = (
                given["ncond"] if "ncond" in given else self._needed({}, "Ncond", "modpara")
            )
        if self.kind == "Spinless":
            return sector
        flips = "Sz" not in model.conserved
        if "2sz" not in given and self.kind != "Spin":
            return sector if flips else sector | {"Sz": "lowest"}
        if flips:
            raise ValueError(
                f"{self.path.name}: a term changes Sz, which a canonical model "
                "with 2Sz fixes; choose a grand-canonical CalcModel"
            )
        twice = given["2sz"] if "2sz" in given else self._needed({}, "2Sz", "modpara")
        return sector | {"Sz": twice / 2 if twice % 2 else twice // 2}

    def _numbers(self) -> dict[str, int]:
        """What ModPara says of the sector. Its other keys are for HPhi's solvers."""
        for key, line in self.parameters.items():
            if key not in _SECTOR and _MISSPELT_SECTOR.fullmatch(key):
                raise ValueError(
                    f"{line.place}: {line.words[0]} is no keyword of HPhi; the sector is named by "
                    "Ncond and 2Sz, or by Nup and Ndown"
                )
        given = {k: whole_value(line) for k, line in self.parameters.items() if k in _SECTOR}
        if not (given.get("nup") or given.get("ndown")):
            return given
        up, down = given.get("nup", 0), given.get("ndown", 0)
        local = sum(isinstance(site, Spin) for site in self.sites)  # these two count them too
        implied = {"ncond": up + down - local, "2sz": up - down}
        for key, value in implied.items():
            if given.get(key, value) != value:
                line = self.parameters[key]
                raise ValueError(
                    f"{line.place}: Nup and Ndown make {line.words[0]} {value}; leave it out"
                )
        return implied

    def _needed(self, lines: dict[str, Line], name: str, key: str) -> int:
        if name.casefold() not in lines:
            raise ValueError(f"{self.file(key).name}: {name} is missing")
        return whole_value(lines[name.casefold()])

    def _read_sites(self) -> list[Site]:
        count = _checks.integer(
            "Nsite", self._needed(self.parameters, "Nsite", "modpara"), 1, MAX_SITES
        )
        mobile: Site = {"Spinless": Fermion(), "t-J": TJ()}.get(self.kind, Electron())
        allowed = {"Spin": range(1, MAX_TWICE_SPIN + 1), "Kondo": range(2)}.get(self.kind, range(1))
        sites: dict[int, Site] = {}
        for line in table(self.file("locspin"))[1]:
            (site, twice), _ = line.numbers(2, 0)
            if site in sites or not 0 <= site < count:
                raise ValueError(f"{line.place}: site {site} is there twice, or is not below Nsite")
            if twice not in allowed:
                raise ValueError(
                    f"{line.place}: 2S = {twice} is not supported in a {self.kind} model, which "
                    f"takes {allowed[0]} to {allowed[-1]}"
                )
            sites[site] = Spin(twice / 2) if twice else mobile
        if len(sites) < count:
            raise ValueError(f"{self.file('locspin').name}: it lists {len(sites)} of {count} sites")
        return [sites[site] for site in range(count)]


def _alternating(indices: list[int], creates: bool = True) -> list[Ladder]:
    """c† c c† c ... from sites and spin indices in turn."""
    pairs = enumerate(zip(indices[::2], indices[1::2], strict=True))
    return [(creates == (place % 2 == 0), site, spin) for place, (site, spin) in pairs]


def _products(key: str, indices: list[int], job: _Input) -> Iterator[tuple[float, list[Ladder]]]:
    """What one row adds to H, for a value of 1."""
    if key in ("trans", "interall"):
        yield -1.0 if key == "trans" else 1.0, _alternating(indices)
        return
    if job.has_large_spins or (job.kind == "Spinless" and key != "coulombinter"):
        raise ValueError(f"{job.files[key].words[0]} is for spin 1/2 only; use InterAll")
    i, j = indices[0], indices[-1]
    spins = list(product(range(1 if job.kind == "Spinless" else 2), repeat=2))
    flips = ((0, 1), (1, 0))
    rows: dict[str, list[tuple[float, list[int]]]] = {
        "coulombintra": [(1, [i, 0, i, 0, i, 1, i, 1])],
        "coulombinter": [(1, [i, s, i, s, j, t, j, t]) for s, t in spins],
        "hund": [(-1, [i, s, i, s, j, s, j, s]) for s in (0, 1)],
        "ising": [((-1) ** (s + t) / 4, [i, s, i, s, j, t, j, t]) for s, t in spins],
        "pairhop": [(1, [a, 0, b, 0, a, 1, b, 1]) for a, b in ((i, j), (j, i))],
        "pairlift": [(1, [i, s, i, t, j, s, j, t]) for s, t in flips],
        # Among electrons this is minus the spin flip that it is among spins.
        "exchange": [
            (1, [i, s, i, t, j, t, j, s] if job.kind == "Spin" else [i, s, j, s, j, t, i, t])
            for s, t in flips
        ],
    }
    yield from ((factor, _alternating(row)) for factor, row in rows[key])


def _blocks(path: Path) -> list[list[Line]]:
    """Older files count the rows of one operator. Newer ones hold several, each with its count."""
    count, rows = table(path)
    if not rows or len(rows[0].words) > 1:
        return [counted_rows(path)] if count or rows else []
    blocks, start = [], 0
    while start < len(rows):
        (size,), _ = rows[start].numbers(1, 0)
        if not 0 <= size < len(rows) - start:
            raise ValueError(f"{rows[start].place}: {size} rows are announced, but fewer follow")
        blocks.append(rows[start + 1 : start + 1 + size])
        start += size + 1
    if len(blocks) != count:
        raise ValueError(f"{path.name}: its header announces {count} operators, not {len(blocks)}")
    return blocks


@dataclass(frozen=True)
class Line:
    place: str  # the file and the line number
    words: list[str]

    def numbers(self, whole: int, real: int) -> tuple[list[int], complex]:
        """So many indices, and then a value of none, one or two real parts."""
        with at(self.place):
            if len(self.words) != whole + real:
                raise ValueError(
                    f"there are {len(self.words)} entries, but {whole + real} are needed"
                )
            value = complex(*map(real_word, self.words[whole:]))
            return [
                whole_word(word) for word in self.words[:whole]
            ], value if value.imag else value.real


def keywords(path: Path) -> dict[str, Line]:
    """The lines by their first word, in small letters. It may be followed by =, : or a comma."""
    found: dict[str, Line] = {}
    for typed in _lines(path):
        if match := re.fullmatch(r"(?!--)([^\s=:,]+)[\s=:,]*(.*)", " ".join(typed.words)):
            line, key = Line(typed.place, [match[1], *match[2].split()]), match[1].casefold()
            if key in found:
                raise ValueError(f"{line.place}: {line.words[0]} is there twice; keep one")
            found[key] = line
    return found


def whole_value(line: Line) -> int:
    return Line(line.place, line.words[1:]).numbers(1, 0)[0][0]


def table(path: Path) -> tuple[int, list[Line]]:
    """The count that the header announces, and the rows below the header."""
    lines = _lines(path)
    starts = (i for i, line in enumerate(lines) if re.fullmatch(r"[-+]?\d+", line.words[0]))
    start = min(next(starts, len(lines)), _HEADER_LINES)
    counts = [line for line in lines[:start][:2] if re.fullmatch(r"\S+ \d+", " ".join(line.words))]
    if not counts:
        raise ValueError(
            f"{path.name}: its second line must hold a name and a count, as in 'NTransfer 8'"
        )
    if max(count := whole_value(counts[-1]), len(lines) - start) > MAX_ROWS:
        raise ValueError(f"{path.name}: it has more than the limit of {MAX_ROWS} rows")
    return count, lines[start:]


def counted_rows(path: Path) -> list[Line]:
    count, rows = table(path)
    if len(rows) != count:
        raise ValueError(f"{path.name}: its header announces {count} rows, but {len(rows)} follow")
    return rows


def _lines(path: Path) -> list[Line]:
    """Without comments and empty lines."""
    texts = read_text(path, _MAX_BYTES).split("\n")
    if len(texts) > 3 * MAX_ROWS:
        raise ValueError(f"{path.name}: it has more than the limit of {MAX_ROWS} rows")
    split = enumerate((re.sub(r"(^|\s)(#|//).*", "", text).split() for text in texts), 1)
    return [Line(f"{path.name}: line {number}", words) for number, words in split if words]


class TermSum:
    """`ascending` says that the index 0 of a spin is its lowest m, and not its highest."""

    def __init__(self, sites: Sequence[Site], ascending: bool) -> None:
        self._sites, self._ascending = sites, ascending
        self._shares: dict[tuple[Factor, ...], list[complex]] = defaultdict(list)

    def add(self, value: complex, ladders: Sequence[Ladder]) -> None:
        for _, site, spin in ladders:
            self._check(site, spin)
        if any(isinstance(self._sites[site], TJ) for _, site, _ in ladders):
            # HPhi projects a whole product, but here each factor is projected. The two agree if
            # no site is filled on the way, which normal order ensures.
            for place, (first, second) in enumerate(pairwise(ladders)):
                if not first[0] and second[0]:
                    before, after = ladders[:place], ladders[place + 2 :]
                    self.add(-value, [*before, second, first, *after])
                    if first[1:] == second[1:]:
                        self.add(value, [*before, *after])
                    return
        mobile: list[Factor] = []
        local: dict[int, list[tuple[bool, int]]] = defaultdict(list)
        places: list[int] = []  # sorting these brings the ladders of each spin together
        for creates, site, spin in ladders:
            is_local = isinstance(self._sites[site], Spin)
            value *= (-1) ** sum(earlier > (site if is_local else -1) for earlier in places)
            places.append(site if is_local else -1)
            if is_local:
                local[site].append((creates, spin))
            else:
                suffix = "" if isinstance(self._sites[site], Fermion) else ("_up", "_dn")[spin]
                mobile.append((("Cdag" if creates else "C") + suffix, site))
        choices = [list(self._on_spin(site, tuple(local[site]))) for site in sorted(local)]
        for chosen in product(*choices):
            factors = (*mobile, *(factor for _, own in chosen for factor in own))
            self._shares[factors].append(value * math.prod(weight for weight, _ in chosen))

    def terms(self) -> list[Term]:
        totals = ((sum(s), max(map(abs, s)), factors) for factors, s in self._shares.items())
        return [
            (total, factors) for total, size, factors in totals if abs(total) > _ROUNDING * size
        ]

    def _check(self, site: int, spin: int) -> None:
        if not 0 <= site < len(self._sites):
            raise ValueError(f"site {site} is not among 0 to {len(self._sites) - 1}")
        kind = self._sites[site]
        count = kind.dimension if isinstance(kind, Spin) else 1 if isinstance(kind, Fermion) else 2
        if not 0 <= spin < count:
            raise ValueError(f"the spin index {spin} of site {site} is not among 0 to {count - 1}")

    def _on_spin(self, site: int, ladders: tuple[tuple[bool, int], ...]) -> Iterator[Term]:
        if 2 * sum(creates for creates, _ in ladders) != len(ladders):
            raise ValueError(
                f"the term moves an electron to or from site {site}, which is a local spin"
            )
        for weight, names in _spin_products(self._sites[site], ladders, self._ascending):
            yield weight, tuple((name, site) for name in names)


@cache
def _spin_products(
    site: Site, ladders: tuple[tuple[bool, int], ...], ascending: bool
) -> list[tuple[complex, Names]]:
    """A local spin is one fermion in one of 2S + 1 orbitals."""
    matrix = np.zeros((site.dimension, site.dimension))
    for ket in range(site.dimension):
        filled, sign = {ket}, 1
        for creates, orbital in reversed(ladders):
            sign *= (creates != (orbital in filled)) * (-1) ** sum(o < orbital for o in filled)
            filled ^= {orbital}
        if sign:
            matrix[filled.pop(), ket] = sign
    if not matrix.any():
        return []
    found = expand(site, (matrix[::-1, ::-1] if ascending else matrix)[None])
    return [(values.item(), names) for names, values in found.items()]
