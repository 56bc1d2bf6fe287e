"""Spectra and Green's functions along a path."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._runtime.checks import Reals
from tanspec._runtime.reporting import warning_once
from tanspec._spectra.estimate import Judge, judges_of
from tanspec._spectra.spectrum import Composite, ModeGreensFunction, Spectrum
from tanspec.analysis import Poles
from tanspec.analysis._greens_function import band_edge
from tanspec.analysis._poles import checked_width
from tanspec.lattices._momenta import MomentumPath

_Member = TypeVar("_Member", Spectrum, ModeGreensFunction)


@dataclass(frozen=True, eq=False, repr=False)
class _Map(Composite, Generic[_Member]):
    path: MomentumPath
    _members: tuple[_Member, ...]

    @property
    def k(self) -> Reals:
        """The momenta of the members: those of `path`, or of the nearest sine modes."""
        return self._table(lambda member: member.k)

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[_Member]:
        return iter(self._members)

    @overload
    def __getitem__(self, index: int) -> _Member: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[_Member, ...]: ...
    def __getitem__(self, index: int | slice) -> _Member | tuple[_Member, ...]:
        return self._members[index]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} momenta>"

    def error_band(self, omega: ArrayLike, sigma: float | None = None) -> Reals:
        """The error at each of `omega` under a Gaussian of width `sigma`, as [k, omega]."""
        return self._table(lambda member: member.error_band(omega, sigma))

    def sharp_poles(
        self,
        omega: ArrayLike,
        sigma: float | None = None,
        depth: int = 0,
        *,
        kernel: str = "gaussian",
    ) -> list[Poles]:
        """For each momentum, the peaks of its curve that the grid cannot resolve.

        `omega`, `sigma`, `depth` and `kernel` are those of `Poles.broaden`.
        """
        return self._list(lambda member: member.sharp_poles(omega, sigma, depth, kernel=kernel))

    @property
    def _parts(self) -> tuple[_Member, ...]:
        return self._members

    @property
    def _judges(self) -> list[Judge]:
        return judges_of(*self._members)

    def _list(self, reading: Callable[[_Member], Any]) -> list[Any]:
        with warning_once():
            return [reading(member) for member in self._members]

    def _table(self, row: Callable[[_Member], Any]) -> NDArray[Any]:
        return np.array(self._list(row))


@dataclass(frozen=True, eq=False, repr=False)
class SpectralMap(_Map[Spectrum]):
    """A sequence with one `Spectrum` for each momentum of `path`. Immutable.

    >>> state = ts.ground_state(ts.models.heisenberg(ts.Chain(4, periodic=True)))
    >>> spectra = ts.spectral_map(state, "Sz", ["Gamma", "Pi"])
    >>> spectra.broaden(np.linspace(0, 3, 100)).shape
    (3, 100)
    >>> spectra[-1].frequencies.round(6)
    array([1.])
    """

    def broaden(
        self,
        omega: ArrayLike,
        sigma: float | None = None,
        depth: int = 0,
        *,
        kernel: str = "gaussian",
    ) -> Reals:
        """The continuous spectrum S, as [k, omega].

        `omega`, `sigma`, `depth` and `kernel` are those of `Poles.broaden`.
        """
        sigma = checked_width(self, sigma)
        return self._table(lambda s: s.broaden(omega, sigma, depth, kernel=kernel))


@dataclass(frozen=True, eq=False, repr=False)
class GreensMap(_Map[ModeGreensFunction]):
    """A sequence with one Green's function for each momentum of `path`. Immutable.

    >>> state = ts.ground_state(ts.models.hubbard(ts.Chain(2), U=4))
    >>> greens = ts.greens_map(state, [0, np.pi])
    >>> print(greens.occupation.round(3), round(greens.gap, 3))
    [0.854 0.146] 3.657
    """

    @property
    def mu(self) -> float:
        """The chemical potential, the same for all momenta."""
        return self[0].mu

    @property
    def E(self) -> Reals:
        """The mean frequency at each momentum."""
        return self._table(lambda g: g.E)

    @property
    def Delta(self) -> Reals:
        """The weight of the self-energy's poles at each momentum."""
        return self._table(lambda g: g.Delta)

    @property
    def xi(self) -> Reals:
        """The mean frequency of the self-energy's poles at each momentum."""
        return self._table(lambda g: g.xi)

    @property
    def occupation(self) -> Reals:
        """The momentum distribution n_k of one spin."""
        return self._table(lambda g: g.occupation)

    @property
    def gap(self) -> float:
        """From the highest removal pole of any momentum to the lowest addition pole of any."""
        return min(band_edge(g, g.addition) for g in self) + min(
            band_edge(g, g.removal) for g in self
        )

    def spectral_function(
        self,
        omega: ArrayLike,
        sigma: float | None = None,
        depth: int = 0,
        *,
        kernel: str = "gaussian",
    ) -> Reals:
        """The spectral function A of one spin, as [k, omega].

        Frequencies are measured from `mu`. `omega`, `sigma`, `depth` and `kernel` are those of
        `Poles.broaden`.
        """
        sigma = checked_width(self, sigma)
        return self._table(lambda g: g.spectral_function(omega, sigma, depth, kernel=kernel))

    def self_energy(
        self,
        omega: ArrayLike,
        sigma: float | Literal["auto"] | None = "auto",
        depth: int = 1,
        *,
        kernel: str = "gaussian",
    ) -> NDArray[np.complex128]:
        """The retarded Sigma [k, omega].

        `omega`, `sigma`, `depth` and `kernel` are those of `GreensFunction.self_energy`.
        """
        return self._table(lambda g: g.self_energy(omega, sigma, depth, kernel=kernel))

    def self_energy_error(self, omega: ArrayLike, sigma: float | None = None) -> Reals:
        """The error of Sigma at each of `omega` for a Gaussian width `sigma`, as [k, omega]."""
        return self._table(lambda g: g.self_energy_error(omega, sigma))

    def sharp_self_energy_poles(
        self,
        omega: ArrayLike,
        sigma: float | None = None,
        depth: int = 1,
        *,
        kernel: str = "gaussian",
    ) -> list[Poles]:
        """For each momentum, the poles of `self_energy` that the grid cannot resolve.

        `omega`, `sigma`, `depth` and `kernel` are those of `Poles.broaden`.
        """
        return self._list(lambda g: g.sharp_self_energy_poles(omega, sigma, depth, kernel=kernel))
