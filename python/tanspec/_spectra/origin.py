"""How a result was computed, which lets it be saved, found again and continued."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Reals
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.mapper import Integers, Numbers, Stored
from tanspec._spectra.deviation import Evidence, leak_samples
from tanspec._spectra.forms import RestartForm, SettingsForm, StoredTerms
from tanspec._spectra.settings import Settings
from tanspec.lattices._lattice import Lattice
from tanspec.lattices._momenta import Momentum, checked_momentum, plane_wave


@dataclass(frozen=True, eq=False)
class Recursion:
    """The a_i and b_i of Eq. (S14), in the model's units. The first b is the source's norm."""

    diagonals: Annotated[Reals, Stored("step")]
    couplings: Annotated[Reals, Stored("coupling")]  # the last is 0 if the space was exhausted
    lightest: float  # poles up to this weight are noise
    leaks: Annotated[Numbers | None, leak_samples("step")] = None  # as in `Evidence`

    def __post_init__(self) -> None:
        if len(self.couplings) != len(self.diagonals) + 1:
            raise ValueError("a recursion has one more coupling than diagonals")


@dataclass(frozen=True, eq=False)
class Layout:
    """The sites that the rows of a matrix stand for."""

    sites: Annotated[Integers, Stored("row")]
    positions: Annotated[Reals, Stored("row direction")]
    periods: Annotated[Reals, Stored("period direction", name="period_vectors")]
    norm: Annotated[float, Stored(check=_checks.positive_real)]  # of the plane waves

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

    beta: Annotated[float, Stored(least=0)]
    alpha: float
    is_mirrored: bool  # whether the operator is known to have the spectrum of its adjoint
    is_shared: bool = False  # whether both spectra were split from one run


@dataclass(frozen=True, eq=False)
class Pair:
    """The poles of a mode together with the `companion` into which it hops."""

    companion: StoredTerms
    frequencies: Annotated[Reals, Stored("paired", shared=True)]
    amplitudes: Annotated[Numbers, Stored("paired 2")]  # of the mode and of the companion


@dataclass(frozen=True, eq=False)
class Origin:
    settings: Annotated[Settings, Stored(form=SettingsForm)]
    operators: Annotated[tuple[StoredTerms, ...], Stored("row")] = ()  # none for a sum of spectra
    kept: Annotated[Record | None, Stored(name="restart", form=RestartForm)] = None
    recursion: Recursion | None = None  # of a run with one source
    # Of a matrix. Lighter poles mean nothing.
    noise: Annotated[Reals | None, Stored("row", name="noise_weights")] = None
    layout: Annotated[Layout | None, Stored(name="rows")] = None
    evidence: tuple[Evidence, ...] = ()  # of each run that was added up; none if it is unknown
    balance: Balance | None = None
    # Rows (frequency, corrected, error), for some of the poles.
    corrections: Annotated[Reals, Stored("corrected 3")] = field(
        default_factory=lambda: np.empty((0, 3))
    )
    stress: float | None = None  # of a uniform current: <d²H/dA²> for each site
    pair: Pair | None = None
    phase: float | None = None  # of all its operators, on an infinite lattice: see `phase_of`
    warnings: Annotated[tuple[str, ...], Stored("any")] = ()


@dataclass
class _OfSpectrum:
    """In a file a spectrum has one operator, and no list of them."""

    operator: StoredTerms | None
    rest: Annotated[Origin, Stored(inline=True)]

    @classmethod
    def of(cls, origin: Origin) -> Self:
        return cls(next(iter(origin.operators), None), replace(origin, operators=()))

    def build(self) -> Origin:
        widths = [len(run.sizes) for run in self.rest.evidence]
        if max(widths, default=1) > 1 or 0 in widths or _sources(self.rest) > 1:
            raise ValueError("the evidence or the block_sizes are not those of one operator")
        return replace(self.rest, operators=() if self.operator is None else (self.operator,))


def _of_matrix(place: str, origin: Origin) -> Origin:
    # In a real model, each operator may have a real and an imaginary part.
    if origin.noise is None or not origin.operators or _sources(origin) > 2 * len(origin.operators):
        raise ValueError(f"{place} needs operators, their noise_weights, and block_sizes that fit")
    return origin


def _sources(origin: Origin) -> int:
    return 0 if origin.kept is None else int(origin.kept["block_sizes"][0])


SpectrumOrigin = Annotated[Origin, Stored(inline=True, form=_OfSpectrum)]
MatrixOrigin = Annotated[Origin, Stored(inline=True, check=_of_matrix)]


class Computed(Protocol):
    """The result of one Lanczos run."""

    @property
    def origin(self) -> Origin: ...


_Result = TypeVar("_Result", bound=Computed)


def with_origin(result: _Result, **changes: Any) -> _Result:
    return replace(result, origin=replace(result.origin, **changes))  # type: ignore[type-var]
