"""How a result was computed, which lets it be saved, found again and continued."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tanspec._model.terms import Terms
from tanspec._runtime.hdf5 import Record
from tanspec._spectra.deviation import Evidence
from tanspec._spectra.settings import Settings, Window
from tanspec.lattices._lattice import Lattice
from tanspec.lattices._momenta import Momentum, checked_momentum, plane_wave

_Result = TypeVar("_Result", bound="Computed")


@dataclass(frozen=True, eq=False)
class Recursion:
    """The a_i and b_i of Eq. (S14), in the model's units. The first b is the source's norm."""

    diagonals: NDArray[np.float64]
    couplings: NDArray[np.float64]  # one more; the last is 0 if the space was exhausted
    lightest: float  # poles up to this weight are noise
    leaks: NDArray[Any] | None = None  # [level, sample], as in `Evidence`


@dataclass(frozen=True, eq=False)
class Layout:
    """The sites that the rows of a matrix stand for."""

    sites: NDArray[np.int64]
    positions: NDArray[np.float64]
    periods: NDArray[np.float64]  # [period, direction]
    norm: float  # of the plane waves

    @property
    def lattice(self) -> Lattice:
        return Lattice(self.positions, [], self.periods)

    def mode(self, k: object) -> tuple[NDArray[np.complex128], Momentum]:
        lattice = self.lattice
        momentum = checked_momentum(lattice, k)
        return plane_wave(lattice, momentum) * (len(lattice) ** 0.5 / self.norm), momentum


@dataclass(frozen=True)
class Balance:
    """The thermal state of a result: S_adjoint(-w) = exp(alpha dN - beta w) S(w)."""

    beta: float
    alpha: float
    is_mirrored: bool  # whether the operator is known to have the spectrum of its adjoint
    is_shared: bool = False  # whether both spectra were split from one run


@dataclass(frozen=True, eq=False)
class Pair:
    """The poles of a mode together with the `companion` into which it hops."""

    companion: Terms
    frequencies: NDArray[np.float64]
    amplitudes: NDArray[Any]  # [pole, (mode, companion)]


@dataclass(frozen=True, eq=False)
class Origin:
    settings: Settings
    operators: tuple[Terms, ...]  # one, or the rows of a matrix
    kept: Record | None = None  # what `keep_basis` keeps
    recursion: Recursion | None = None  # of a run with one source
    noise: NDArray[np.float64] | None = None  # by row of a matrix; lighter poles mean nothing
    layout: Layout | None = None
    evidence: tuple[Evidence, ...] = ()  # of each run that was added up; none if it is unknown
    balance: Balance | None = None
    # Rows (frequency, corrected, error), for some of the poles.
    corrections: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 3)))
    stress: float | None = None  # of a uniform current: <d²H/dA²> for each site
    pair: Pair | None = None
    warnings: tuple[str, ...] = ()


class Computed:
    """The result of one Lanczos run."""

    origin: Origin
    accuracy: Any

    @property
    def _settings(self) -> Settings:
        return self.origin.settings

    @property
    def _window(self) -> Window:
        return self._settings.own_window

    @property
    def _is_converged(self) -> bool:
        return self.accuracy is not None and self.accuracy.limit is None


class TwoParts:
    """A Green's function, whose addition and removal are each the result of one run."""

    addition: Any
    removal: Any

    @property
    def _settings(self) -> Settings:
        return origin_of(self.addition).settings

    @property
    def _is_converged(self) -> bool:
        return all(part._is_converged for part in (self.addition, self.removal))


def origin_of(result: Computed) -> Origin:
    return result.origin


def with_origin(result: _Result, **changes: Any) -> _Result:
    return replace(result, origin=replace(result.origin, **changes))  # type: ignore[type-var]
