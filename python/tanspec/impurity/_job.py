"""The sections [impurity] and [dmft], and the tables that they read."""

import hashlib
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import (
    PrivateAttr,
    ValidationInfo,
    computed_field,
    model_validator,
)

from tanspec._jobs.sections import Section, keys_of, parameters_of
from tanspec._jobs.tables import (
    Columns,
    Decimal,
    chosen_places,
    either,
    known_headers,
    refuse_repeats,
)
from tanspec._jobs.values import Label, Real, Repeatable, Vector, one_of, whole
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.tables import Column, Table, plain_name, read_table
from tanspec._runtime.text import at, located, real_word
from tanspec._storage.result import Result
from tanspec.impurity._baths import MAX_ORBITALS, MAX_POINTS, Bath, stray_infinities
from tanspec.impurity._dmft import STARTS, Loop, checked_loop, dmft
from tanspec.impurity._problem import Options
from tanspec.impurity._solve import Order, checked_order, solve

_RATIO = 1.05  # between neighbouring frequencies near zero

# What headers call the columns, as `plain_name` spells it.
_FREQUENCY = re.compile(r"(omega|ω|freq|energ|eps|ε).*|[we](ev|mev|ef)?")
_DENSITY = re.compile(r"(total|t|p)?(dos|density|rho|\N{GREEK SMALL LETTER RHO}).*")
_BATH = r"(delta|δ|hyb).*"
_REAL = re.compile(rf"({_BATH})?re(al)?(part|teil)?({_BATH}|[a-z]{{0,2}}\d*)")
_IMAGINARY = re.compile(rf"({_BATH})?im(ag(inary|inär)?)?(part|teil)?({_BATH}|[a-z]{{0,2}}\d*)")

_Checked = TypeVar("_Checked")


class GridSection(Section):
    start: Real
    stop: Real
    count: Annotated[int, whole(2, MAX_POINTS)]
    finest: Real | None = None

    def points(self) -> Reals:
        """Even steps, and with `finest` ever smaller ones towards zero."""
        if self.start >= self.stop:
            raise ValueError("omega must have its start below its stop")
        even = np.linspace(self.start, self.stop, self.count)
        if self.start == -self.stop:
            even = (even - even[::-1]) / 2
        if self.finest is None:
            return even
        edge = (even[1] - even[0]) / (_RATIO - 1)
        if not 1e-15 * edge < self.finest < even[1] - even[0]:
            raise ValueError("finest must be positive, and smaller than the step of omega")
        half = self.finest * _RATIO ** np.arange(np.log(edge / self.finest) / np.log(_RATIO) - 1)
        points = np.concatenate([even[np.abs(even) >= edge], -half, [0], half])
        return np.sort(points[(points >= self.start) & (points <= self.stop)])


class TableSection(Section):
    table: str
    columns: Columns | None = None
    decimal: Decimal | None = None
    _values: Reals = PrivateAttr()

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        assert info.context is not None
        self._values = self.read(located(info.context["folder"], self.table))
        return self

    def read(self, path: Path) -> Reals:
        return read_density(path, self.decimal, self.columns)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def content(self) -> str:
        """So that other numbers make another job."""
        return hashlib.sha256((self._values + 0.0).tobytes()).hexdigest()[:16]

    def curves(self) -> Reals:
        return self._values.T


class HybridizationSection(TableSection):
    def read(self, path: Path) -> Reals:
        return read_hybridization(path, self.decimal, self.columns)


class BathSection(Section):
    """A band of a ready shape, or discrete levels."""

    shape: Annotated[str, one_of("flat", "semicircle")] | None = None
    gamma: Real | None = None
    half_bandwidth: Real | None = None
    energies: Vector | None = None
    couplings: Vector | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = set(self.given(*type(self).model_fields))
        if given not in ({"shape", "gamma", "half_bandwidth"}, {"energies", "couplings"}):
            raise ValueError("give shape, gamma and half_bandwidth, or energies and couplings")
        if self.shape and min(self.gamma or 0, self.half_bandwidth or 0) <= 0:
            raise ValueError("gamma and half_bandwidth must be positive")
        return self

    def on(self, omega: Reals) -> Bath | Complexes:
        if self.gamma is None or self.half_bandwidth is None:
            return Bath(self.energies or [], self.couplings or [])
        z = omega / self.half_bandwidth + 1e-12j
        if self.shape == "flat":
            return np.asarray(self.gamma / np.pi * (np.log(z + 1) - np.log(z - 1)))
        return np.asarray(self.gamma / (z + np.sqrt(z - 1) * np.sqrt(z + 1)))


class SolverSection(Section):
    label: Label | None = None

    def checked_by(self, check: Callable[..., _Checked], **spelled: object) -> _Checked:
        """Passes on the keys by their names, but for those that are `spelled` out."""
        names = parameters_of(check).keys() - {"options"}
        options = self.given(*Options.__annotations__)
        return check(**({name: getattr(self, name) for name in names} | spelled), options=options)


@keys_of(solve)
class ImpuritySection(SolverSection):
    eps: Vector
    omega: GridSection | None = None
    hybridization: HybridizationSection | None = None
    bath: Annotated[list[BathSection], Repeatable] | None = None

    def checked(self, earlier: Result | None = None) -> Order:
        if earlier is not None:
            raise ValueError("an impurity cannot build on an earlier result; pass --overwrite")
        values: Any
        if self.hybridization is not None:
            self.refuse(("omega", "bath"), "the table holds the frequencies and the bath")
            omega, *parts = self.hybridization.curves()
            values = list(np.column_stack(parts).view(complex).T)
        elif self.omega is not None and self.bath:
            omega = self.omega.points()
            values = [bath.on(omega) for bath in self.bath]
        else:
            raise ValueError("give either hybridization, or omega and bath")
        if len({type(each) for each in values}) > 1:
            raise ValueError("the baths of the orbitals must be all bands, or all discrete levels")
        if len(values) == 1:
            values = values[0]
        elif not isinstance(values[0], Bath):
            values = np.column_stack(values)
        return self.checked_by(checked_order, omega=omega, hybridization=values)


@keys_of(dmft)
class DmftSection(SolverSection):
    omega: GridSection
    dos: TableSection | None
    start: Annotated[str, one_of(*STARTS)]

    def checked(self, earlier: Result | None = None) -> Loop:
        if earlier is not None and not earlier.solutions:
            raise ValueError("the earlier result holds no DMFT solution to start from")
        return self.checked_by(
            checked_loop,
            omega=self.omega.points(),
            dos=self.dos and self.dos.curves(),
            start=self.start if earlier is None else earlier.solutions[-1],
        )


def read_density(
    path: Path, decimal: str | None = None, columns: Sequence[Column] | None = None
) -> Reals:
    """[row, energy or density], in ascending order."""
    with at(f"table {path.name}"):
        table = read_table(path, known_headers(columns or (), _FREQUENCY, _DENSITY), MAX_POINTS)
        places = _curve_places(table, columns, [_DENSITY], 1, "the energy and the density")
        return _curve(table, places, real_word, decimal, columns is not None)[0]


def read_hybridization(
    path: Path, decimal: str | None = None, columns: Sequence[Column] | None = None
) -> Reals:
    """[row, frequency or real or imaginary part of each orbital], in ascending order."""
    with at(f"table {path.name}"):
        table = read_table(
            path, known_headers(columns or (), _FREQUENCY, _REAL, _IMAGINARY), MAX_POINTS
        )
        meaning = "the frequency, and Re and Im of each orbital"
        places = _curve_places(table, columns, [_REAL, _IMAGINARY], MAX_ORBITALS, meaning)
        curve, lines = _curve(table, places, _real_or_infinite, decimal, columns is not None)
        for values in np.ascontiguousarray(curve[:, 1:]).view(complex).T:
            if len(stray := stray_infinities(values)):
                raise ValueError(f"line {lines[stray[0]]}: only a band edge may be inf or nan")
        return curve


def _real_or_infinite(cell: str) -> float:
    return float(cell) if re.fullmatch(r"(?i)[-+]?(inf(inity)?|nan)", cell) else real_word(cell)


def _curve_places(
    table: Table,
    columns: Sequence[Column] | None,
    parts: list[re.Pattern[str]],
    most: int,
    meaning: str,
) -> list[int]:
    """The frequency, and then the `parts` of each of up to `most` functions."""
    counts = [1 + len(parts) * functions for functions in range(1, most + 1)]
    if columns is not None:
        return chosen_places(table, columns, counts, meaning)
    numeric = table.numeric
    frequency, *found = (
        [place for place, name in enumerate(table.names) if pattern.fullmatch(plain_name(name))]
        for pattern in (_FREQUENCY, *parts)
    )
    named = frequency + [place for group in zip(*found, strict=False) for place in group]
    is_whole = len(frequency) == 1 and len({len(places) for places in found}) == 1
    is_whole = is_whole and len(named) in counts
    # Two further columns might be another orbital.
    if is_whole and (most == 1 or len(numeric) - len(named) < len(parts)):
        return named
    expected = [numeric[:1], *(numeric[1 + i :: len(parts)] for i in range(len(parts)))]
    agrees = all(set(a) <= set(b) for a, b in zip([frequency, *found], expected, strict=True))
    if len(numeric) in counts and agrees and not is_whole:
        return numeric
    raise ValueError(
        f"{table.layout}, but {either(counts)} are needed: {meaning}. List them in `columns`, by "
        "their names or their numbers from 1"
    )


def _curve(
    table: Table,
    places: list[int],
    parse: Callable[[str], float],
    decimal: str | None,
    is_chosen: bool,
) -> tuple[Reals, list[int]]:
    """With the line of each row. Sorting must not hide a wrong column, or a line of parameters."""
    parsers = [(places[0], real_word), *((place, parse) for place in places[1:])]
    curve = np.array(list(table.numbers(parsers, decimal)))
    if not _is_monotonic(curve[:, 0]):
        is_named = is_chosen or _FREQUENCY.fullmatch(plain_name(table.names[places[0]]))
        if not is_named and any(map(_is_monotonic, curve.T)):
            raise ValueError(
                f"{table.layout}, and the first is not in order, but another is; list the "
                "frequency and its values in `columns`, by their numbers from 1"
            )
        if not table.header_line and len(curve) > 3 and _is_monotonic(curve[1:, 0]):
            raise ValueError(
                f"line {table.lines[0]} alone is out of order; move it, or start it with # if it "
                "is no row"
            )
    refuse_repeats("the frequency", table.lines, curve[:, 0].tolist())
    order = np.argsort(curve[:, 0])
    return curve[order], [table.lines[row] for row in order]


def _is_monotonic(values: Reals) -> bool:
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())
