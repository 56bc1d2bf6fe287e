"""The sections [impurity] and [dmft]. Such a job has no lattice, model or ground state."""

import hashlib
from collections.abc import Callable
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
from tanspec._jobs.tables import Columns, Decimal, read_density, read_hybridization
from tanspec._jobs.values import Label, Real, Repeatable, Vector, one_of, whole
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.text import located
from tanspec._storage.result import Result
from tanspec.impurity._baths import MAX_POINTS, Bath
from tanspec.impurity._dmft import STARTS, Loop, checked_loop, dmft
from tanspec.impurity._problem import Options
from tanspec.impurity._solve import Order, checked_order, solve

_RATIO = 1.05  # between neighbouring frequencies near zero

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
