"""The solution of an impurity model, and that of a self-consistent loop around it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.mapper import Numbers, Stored, StoredSolution, tagged
from tanspec.impurity._resolvent import Resolvent

_INFINITESIMAL = 1e-13  # of the largest energy; keeps G finite right on a bound state


@dataclass(frozen=True, eq=False)
class Channel:
    """One spin of one orbital: G(z) = 1 / (z - level - hybridization(z) - self_energy(z))."""

    level: float
    hybridization: Resolvent
    self_energy: Resolvent

    def green(self, z: NDArray[Any]) -> Complexes:
        return dyson(z - self.level, self.hybridization(z), self.self_energy(z))


def dyson(free: NDArray[Any], hybridization: Complexes, self_energy: Complexes) -> Complexes:
    scale = max(np.abs(free).max(initial=0), np.finfo(float).tiny ** 0.5)
    inverse = free - hybridization - self_energy
    return np.asarray(1 / np.where(inverse == 0, 1j * _INFINITESIMAL * scale, inverse))


@dataclass(frozen=True)
class Indices:
    """The axes that the user sees. Inside, everything is [spin, orbital] or [spin, z, orbital]."""

    has_spin: bool
    # 0 for a single orbital, 1 for a list, 2 for a diagonal matrix.
    orbital_axes: Annotated[int, Stored(least=0, most=2)]

    def curves(self, values: NDArray[Any]) -> NDArray[Any]:
        values = values if self.has_spin else values[0]
        if self.orbital_axes == 2:
            return np.asarray(values[..., None] * np.eye(values.shape[-1]))
        return values if self.orbital_axes else values[..., 0]

    def numbers(self, values: NDArray[Any]) -> Any:
        return self.by_orbital(values if self.has_spin else values[0])

    def by_orbital(self, values: NDArray[Any]) -> Any:
        if self.orbital_axes:
            return values
        return float(values[0]) if values.ndim == 1 else values[..., 0]


@dataclass
class _ChannelsForm:
    """In a file the channels are one list, by spin and then by orbital."""

    has_spin: bool
    channels: tuple[Channel, ...]

    @classmethod
    def of(cls, rows: tuple[tuple[Channel, ...], ...]) -> Self:
        return cls(len(rows) > 1, tuple(channel for row in rows for channel in row))

    def build(self) -> tuple[tuple[Channel, ...], ...]:
        count, rest = divmod(len(self.channels), 1 + self.has_spin)
        if rest or not count:
            raise ValueError("the channels do not fit the spins")
        return (self.channels[:count], self.channels[count:])[: 1 + self.has_spin]


# A free moment makes some of these infinite.
_Number = Annotated[float, Stored(finite=False)]
_NumberOrArray = Annotated[Any, Stored(finite=False)]


@dataclass(frozen=True, eq=False, repr=False)
class Quantities:
    """What an impurity solver measures, or the estimated absolute errors of just that."""

    green: Numbers
    self_energy: Numbers
    spin_susceptibility: Annotated[Numbers, Stored("omega")]
    charge_susceptibility: Annotated[Numbers, Stored("omega")]
    occupation: _NumberOrArray
    double_occupancy: _NumberOrArray
    magnetization: _Number
    quasiparticle_weight: _NumberOrArray
    static_spin_susceptibility: _Number
    static_charge_susceptibility: _Number
    kondo_temperature: _Number
    energy: _Number


@tagged(kind="impurity")
@dataclass(frozen=True, eq=False, repr=False)
class Solution(Quantities, StoredSolution):
    """An Anderson impurity at zero temperature, as `solve` returns it.

    All curves lie on the grid `omega`. `green` and `self_energy` are retarded, for one spin, and
    have the shape of the `hybridization`. With a field, a first axis for spin up and down is added.
    The self-energy includes the Hartree term. `occupation` counts both spins, for each orbital.

    `double_occupancy` is <n_up n_dn>, and `magnetization` is <Sz>. `quasiparticle_weight` is
    Z = 1 / (1 - dSigma / domega) at omega = 0, which is the weight of a peak only in a metal.

    `spin_susceptibility` and `charge_susceptibility` are the retarded responses of the impurity's
    total Sz and N, in inverse units of energy, with a positive imaginary part at positive
    frequencies. `static_spin_susceptibility` and `static_charge_susceptibility` are their values at
    omega = 0. `kondo_temperature` is the energy 1 / (4 static_spin_susceptibility), and zero for a
    free moment. `energy` is that of the ground state of a discrete bath, and else NaN.

    `errors` has the estimated absolute error of each of these, under the same name. Structure at
    frequencies below `lowest_scale` is not resolved, but continued from above. `warnings` holds the
    physics warnings of the run.

    >>> bath = ts.impurity.Bath(energies=[0.0], couplings=[0.5])
    >>> solution = ts.impurity.solve(np.linspace(-2, 2, 41), bath, U=3.0, eps=-1.5)
    >>> print(solution.green.shape, round(solution.double_occupancy, 6))
    (41,) 0.1
    """

    omega: Annotated[Reals, Stored("omega")]
    hybridization: Complexes
    lowest_scale: float
    errors: Quantities
    warnings: Annotated[tuple[str, ...], Stored("any")]
    # [spin][orbital]
    _channels: Annotated[tuple[tuple[Channel, ...], ...], Stored(form=_ChannelsForm, inline=True)]
    _indices: Annotated[Indices, Stored(inline=True)]

    def __post_init__(self) -> None:
        count, indices = len(self._channels[0]), self._indices
        if count > 1 and not indices.orbital_axes:
            raise ValueError("several orbitals need an axis")
        spins, orbitals = (2,) * indices.has_spin, (count,) * indices.orbital_axes
        curve = (*spins, len(self.omega), *orbitals)
        shapes = {
            "green": curve,
            "self_energy": curve,
            "occupation": orbitals[:1],
            "double_occupancy": orbitals[:1],
            "quasiparticle_weight": (*spins, *orbitals[:1]),
        }
        for name, shape in shapes.items():
            if any(np.shape(getattr(each, name)) != shape for each in (self, self.errors)):
                raise ValueError(f"{name} and its errors need the shape {shape}")
        if self.hybridization.shape != curve[len(spins) :]:
            raise ValueError(f"hybridization needs the shape {curve[len(spins) :]}")

    @property
    def spectral_function(self) -> Reals:
        """A = -Im G / pi, on `omega`."""
        return np.asarray(-self.green.imag / np.pi)

    def green_at(self, z: ArrayLike) -> Complexes:
        """G at any frequencies `z` with Im z >= 0, such as Matsubara frequencies.

        They are measured from the Fermi level, and take the place of `omega` among the axes.
        """
        points = _frequencies(z)
        return self._arranged([[c.green(points) for c in row] for row in self._channels])

    def self_energy_at(self, z: ArrayLike) -> Complexes:
        """The self-energy with its Hartree term, at frequencies `z` as for `green_at`."""
        points = _frequencies(z)
        return self._arranged([[c.self_energy(points) for c in row] for row in self._channels])

    def _arranged(self, values: list[list[Complexes]]) -> Complexes:
        return self._indices.curves(np.moveaxis(np.array(values), 1, -1))

    def __repr__(self) -> str:
        occupation, weight = np.sum(self.occupation), np.min(self.quasiparticle_weight)
        return (
            f"<impurity.Solution: occupation {occupation:.5g}, Z = {weight:.3g}, "
            f"T_K = {self.kondo_temperature:.3g}>"
        )


def inner_parts(solution: Solution) -> tuple[tuple[tuple[Channel, ...], ...], Indices]:
    return solution._channels, solution._indices


@tagged(kind="dmft")
@dataclass(frozen=True, eq=False, repr=False)
class LatticeSolution(Solution):
    """A lattice in dynamical mean-field theory, as `dmft` returns it.

    It is the `Solution` of the last impurity, so `green` is the local Green's function, and the
    susceptibilities are local too. Frequencies are measured from the chemical potential `mu`. `U`
    is the repulsion, and `converged` tells whether the loop met its tolerance. `changes` and
    `quasiparticle_weights` have an entry for each iteration.

    >>> lattice = ts.impurity.dmft(np.linspace(-2, 2, 201), U=0.0, shifts=1, bond_dim=4)
    >>> lattice.converged, lattice.is_metal, lattice.mu
    (True, True, 0.0)
    """

    U: float
    mu: float
    converged: bool
    changes: Annotated[Reals, Stored("iteration")]
    quasiparticle_weights: Annotated[Reals, Stored("iteration")]

    @property
    def is_metal(self) -> bool:
        """Whether there are quasiparticles at the Fermi level."""
        at_zero = self._channels[0][0].hybridization.density_at(0.0)
        largest = self._channels[0][0].hybridization.density.max()
        return bool(self.quasiparticle_weight > 0 and at_zero > 1e-4 * largest)

    def __repr__(self) -> str:
        return (
            f"<impurity.LatticeSolution: {'metal' if self.is_metal else 'insulator'} at "
            f"U = {self.U:.5g}, mu = {self.mu:.5g}, occupation {self.occupation:.5g}, "
            f"Z = {self.quasiparticle_weight:.3g}, {'' if self.converged else 'not '}converged "
            f"after {len(self.changes)} iterations>"
        )


def _frequencies(z: ArrayLike) -> Complexes:
    return _checks.upper_half_plane("z", z)


def curves_of(solution: Solution, name: str) -> list[tuple[str, Complexes, Reals | None]]:
    """The label, values and errors of each spin and orbital of a function of frequency."""
    values, errors = getattr(solution, name), getattr(solution.errors, name, None)
    if "susceptibility" in name:
        return [("", values, errors)]
    axes, has_spin = (
        solution._indices.orbital_axes,
        solution._indices.has_spin and errors is not None,
    )
    found = []
    for spin, word in enumerate(("up", "down") if has_spin else ("",)):
        for orbital in range(len(solution._channels[0])):
            place = (spin,) * has_spin + (slice(None),) + (orbital,) * axes
            label = f"{word} orbital {orbital}".strip() if axes else word
            found.append((label, values[place], None if errors is None else errors[place]))
    return found
