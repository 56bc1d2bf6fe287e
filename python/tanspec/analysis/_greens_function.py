"""The one-particle Green's function and self-energy, of one mode or as matrices in the sites."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.mapper import Numbers, tagged
from tanspec._runtime.reporting import warn, warning_once
from tanspec.analysis._fraction import (
    INFINITESIMAL,
    NOTICEABLE,
    UNBROADENED,
    Kernel,
    curve_holds,
    missed_by_grid,
    sharp_poles,
)
from tanspec.analysis._levels import NOISE
from tanspec.analysis._matrix_poles import (
    MATRIX_INFINITESIMAL,
    Matrix,
    MatrixPoles,
    block_fraction,
    blocks_of,
    checked_combination,
    scale_of,
    traces_of,
    warn_of_sharp_poles,
)
from tanspec.analysis._poles import (
    Lenient,
    Poles,
    checked_grid,
    checked_kernel,
    checked_width,
    fraction_of,
    top_of,
    without_caches,
)

_SUM_RULE_TOLERANCE = 1e-6  # above the error of single precision
_EIGENMODE = 1e-6  # of the band width; a mode that hops less than this is an eigenmode
_FAINTEST = 0.1  # of a mode's norm: the least of its companion, whose amplitudes must keep digits
_GHOST_WEIGHT = 1e-8  # lighter poles can be artefacts of a projection, and set no band edge


class _Propagator(ABC):
    """What is read alike from the Green's function of one mode and from a matrix of them.

    A matrix adds the axes [i, j] to each function of frequency.
    """

    @property
    @abstractmethod
    def poles(self) -> Poles | MatrixPoles: ...

    @property
    def resolution(self) -> float:
        """The default width of the broadening, which for plain poles follows from their spread."""
        return self._judge.resolution

    def __call__(
        self, z: ArrayLike, sigma: float | None = None, depth: int = 0, *, kernel: str = "gaussian"
    ) -> Complexes:
        """G at the frequencies `z`, with Im z >= 0.

        It is broadened if `sigma` is given, with the `depth` and `kernel` of `Poles.broaden`.
        """
        self._judge.kernel_at(_checks.upper_half_plane("z", z), sigma, kernel)
        return self.poles.greens_function(z, sigma, depth, kernel=kernel)

    def spectral_function(
        self,
        omega: ArrayLike,
        sigma: float | None = None,
        depth: int = 0,
        *,
        kernel: str = "gaussian",
    ) -> Numbers:
        """The spectral function A = -Im G / pi of one spin.

        Frequencies are measured from `mu`. `omega`, `sigma`, `depth` and `kernel` are those of
        `Poles.broaden`.
        """
        sigma = self._judge.kernel(_checks.real_array("omega", omega), sigma, kernel).width
        return self.poles.broaden(omega, sigma, depth, kernel=kernel)

    def self_energy(
        self,
        omega: ArrayLike,
        sigma: float | Literal["auto"] | None = "auto",
        depth: int = 1,
        *,
        kernel: str = "gaussian",
    ) -> Complexes:
        """The retarded self-energy, on the real axis or above it.

        By default, its poles are Gaussians of the width `resolution` at real frequencies, and it is
        left unbroadened at complex ones. A number for `sigma` broadens it everywhere, and None
        nowhere. `omega` is measured from `mu`, and `kernel` is that of `Poles.broaden`.

        `depth` counts the exact levels of G. From 2 on, a Mott pole stays sharp. Poles too sharp
        for a real grid then get a warning, and for one mode `sharp_self_energy_poles` lists them.
        """
        z, depth = _checks.upper_half_plane("omega", omega), _checks.integer("depth", depth)
        static = self._static
        dynamic = np.empty(z.shape + np.shape(static), complex)
        for chosen, width in self._widths(z, sigma):
            shape = self._judge.kernel_at(z[chosen], width, kernel)
            dynamic[chosen] = self._dynamic(z[chosen], shape, depth if shape.width else 1)
        return np.asarray(static + dynamic)[()]

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    def _widths(self, z: Complexes, sigma: object) -> list[tuple[NDArray[np.bool_], float | None]]:
        """Which points are broadened by which width. Of exact poles, only a grid needs any."""
        if not (isinstance(sigma, str) and sigma == "auto"):
            width = None if sigma is None else _checks.positive_real("sigma", sigma)
            return [(np.ones(z.shape, bool), width)]
        is_real = np.asarray((z.imag == 0) & (z.size > 1 or not self._judge.is_exact))
        choices = (is_real, self.resolution), (np.asarray(~is_real), None)
        return [(chosen, width) for chosen, width in choices if chosen.any()]

    @property
    @abstractmethod
    def _judge(self) -> Lenient: ...

    @property
    @abstractmethod
    def _static(self) -> float | Matrix:
        """The self-energy at infinite frequency."""

    @abstractmethod
    def _dynamic(self, z: Complexes, kernel: Kernel, depth: int) -> Complexes:
        """The rest of it."""


@tagged(computed=False)
@dataclass(frozen=True, eq=False, repr=False, init=False)
class GreensFunction(_Propagator):
    """G(z) = 1 / (z + mu - eps - Sigma(z)) = 1 / (z - E - Delta / (z - xi - ...)). Immutable.

    `addition` and `removal` are the spectra of c†_k and c_k for one spin, both measured from the
    ground-state energy. `eps` is the bare dispersion at this momentum. Every other frequency is
    measured from the chemical potential `mu`.

    An atom with the repulsion U = 4 has the self-energy U / 2 + (U / 2)² / z:

    >>> added, removed = ts.analysis.Poles([4.0], [0.5]), ts.analysis.Poles([0.0], [0.5])
    >>> green = ts.analysis.GreensFunction(added, removed, mu=2.0, eps=0.0)
    >>> print(np.round(green.self_energy(1j), 6), round(green.Delta, 6), green.gap)
    (2-4j) 4.0 4.0
    """

    addition: Poles
    removal: Poles
    mu: float
    eps: float

    def __init__(self, addition: Poles, removal: Poles, *, mu: float, eps: float) -> None:
        vars(self).update(addition=addition, removal=removal, mu=mu, eps=eps)
        GreensFunction.__post_init__(self)

    def __post_init__(self) -> None:
        for name in ("addition", "removal"):
            if not isinstance(getattr(self, name), Poles):
                raise ValueError(f"{name} must be a spectrum; use Poles(frequencies, weights)")
        vars(self).update(
            mu=_checks.finite_real("mu", self.mu), eps=_checks.finite_real("eps", self.eps)
        )
        total = self.poles.weights.sum()
        if total == 0:
            raise ValueError("addition and removal carry no weight; together they must carry 1")
        if abs(total - 1) > _SUM_RULE_TOLERANCE:
            warn(
                f"the addition and removal weights add up to {total:.8g}, not 1; "
                "the self-energy is that of the normalised Green's function"
            )

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: mu={self.mu:.6g}, E={self.E:.6g}, "
            f"Delta={self.Delta:.6g}, xi={self.xi:.6g}>"
        )

    @cached_property
    def poles(self) -> Poles:
        """The poles of G: addition at w - mu, removal at -w - mu."""
        return Poles(
            np.append(self.addition.frequencies, -self.removal.frequencies) - self.mu,
            np.append(self.addition.weights, self.removal.weights),
        )

    @property
    def E(self) -> float:
        """The mean frequency: eps - mu plus the static self-energy."""
        return float(np.average(self.poles.frequencies, weights=self.poles.weights))

    @property
    def Delta(self) -> float:
        """The weight of the self-energy's poles, which for an eigenmode is the variance of G's."""
        return float(self.self_energy_poles.weights.sum())

    @property
    def xi(self) -> float:
        """The mean frequency of the self-energy's poles. If there are none, `E`."""
        return float(self.self_energy_poles.moments(1)[1] / self.Delta) if self.Delta else self.E

    @property
    def occupation(self) -> float:
        """The momentum distribution n_k of one spin."""
        return float(self.removal.weights.sum())

    @property
    def gap(self) -> float:
        """From the highest removal pole to the lowest addition pole; infinite if one is absent.

        Poles below 1e-8 of the weight do not count.
        """
        return band_edge(self, self.addition) + band_edge(self, self.removal)

    @cached_property
    def self_energy_poles(self) -> Poles:
        """The poles of the unbroadened self-energy, which are the zeros of G."""
        top = top_of(self.poles, 1)
        return Poles(top.frequencies, top.weights)

    def sharp_poles(
        self,
        omega: ArrayLike,
        sigma: float | None = None,
        depth: int = 0,
        *,
        kernel: str = "gaussian",
    ) -> Poles:
        """The peaks of `spectral_function` that the grid `omega` cannot resolve.

        `sigma`, `depth` and `kernel` are those of `Poles.broaden`.
        """
        return self.poles.sharp_poles(omega, checked_width(self, sigma), depth, kernel=kernel)

    def sharp_self_energy_poles(
        self,
        omega: ArrayLike,
        sigma: float | None = None,
        depth: int = 1,
        *,
        kernel: str = "gaussian",
    ) -> Poles:
        """The poles of `self_energy` that the grid `omega` cannot resolve.

        At `depth=2`, a Mott pole is one. `sigma` and `kernel` are those of `Poles.broaden`.
        """
        shape = checked_kernel(kernel, checked_width(self, sigma))
        return self._sharp_self_energy(checked_grid(omega), shape, _checks.integer("depth", depth))

    @cached_property
    def _judge(self) -> Lenient:
        return Lenient(self.poles.frequencies, self.poles.weights)

    @property
    def _static(self) -> float:
        return static_part(self)

    @property
    def _is_free(self) -> bool:
        """Whether the self-energy's poles are mere noise."""
        return bool(self.Delta**0.5 < NOISE * max(np.ptp(self.poles.frequencies), self.resolution))

    def _dynamic(self, z: Complexes, kernel: Kernel, depth: int) -> Complexes:
        values = dynamic_part(self, z, kernel, depth)
        if (
            not kernel.width
            or z.imag.any()
            or curve_holds(z.real, -values.imag / np.pi, self.Delta)
        ):
            return values
        hidden = self._sharp_self_energy(checked_grid(z.real), kernel, depth).weights.sum()
        if hidden > NOTICEABLE * self.Delta:
            warn(
                f"a weight of {hidden:.4g} (Delta is {self.Delta:.4g}) sits in poles of the "
                "self-energy too sharp for this grid; "
                "sharp_self_energy_poles(omega, sigma, depth) lists them"
            )
        return values

    def _sharp_self_energy(self, grid: Reals, kernel: Kernel, depth: int) -> Poles:
        if self._is_free:
            return Poles([], [])
        poles = self.self_energy_poles
        discrete = poles.frequencies, poles.weights
        if depth == 0:
            normalised = Poles(self.poles.frequencies, self.poles.weights / self.poles.moments(0))
            return Poles(*sharp_poles(fraction_of(normalised, kernel, 0), grid, *discrete))
        if depth == 1:
            return Poles(*missed_by_grid(kernel, grid, *discrete))
        if depth > len(poles):
            return Poles(*missed_by_grid(UNBROADENED, grid, *discrete))
        return Poles(*sharp_poles(fraction_of(poles, kernel, depth - 1), grid, *discrete))


def band_edge(green: GreensFunction, part: Poles) -> float:
    """The lowest pole that counts in the addition or the removal part of `green`."""
    floor = _GHOST_WEIGHT * green.poles.weights.sum()
    return float(part.frequencies[part.weights > floor].min(initial=np.inf))


def static_part(green: GreensFunction) -> float:
    """The self-energy at infinite frequency."""
    return green.E + green.mu - green.eps


def dynamic_part(green: GreensFunction, z: Complexes, kernel: Kernel, depth: int) -> Complexes:
    if depth:
        return fraction_of(green.self_energy_poles, kernel, depth - 1)(z)
    # Plain broadening keeps no level exact, so only Dyson's equation is left.
    value = fraction_of(green.poles, kernel, 0)(z) / green.poles.weights.sum()
    floor = INFINITESIMAL / kernel.width
    dynamic = z - green.E - 1 / np.where(np.abs(value) < floor, -1j * floor, value)
    return np.asarray(dynamic.real + 1j * np.minimum(dynamic.imag, 0))


@tagged(kind="greens", computed=False)
@dataclass(frozen=True, eq=False, repr=False, init=False)
class MatrixGreensFunction(_Propagator):
    """G(z) = (z + mu - hopping - Sigma(z))^-1, where G_ij propagates c†_j to c_i. Immutable.

    `addition` and `removal` hold the amplitudes <p|c†_j|g> and <p|c_j|g>, both measured from the
    ground-state energy. `hopping` is h in H = sum h_ij c†_i c_j + interactions. Every other
    frequency is measured from the chemical potential `mu`. If the matrix covers only some sites,
    Sigma includes their hybridisation with all others.

    One free fermion on two sites has no self-energy:

    >>> added = ts.analysis.MatrixPoles([1.0], [[0.5**0.5, -(0.5**0.5)]])
    >>> removed = ts.analysis.MatrixPoles([1.0], [[0.5**0.5, 0.5**0.5]])
    >>> green = ts.analysis.MatrixGreensFunction(added, removed, mu=0, hopping=[[0, -1], [-1, 0]])
    >>> print(abs(green.self_energy(1j)).max().round(9))
    0.0
    """

    addition: MatrixPoles
    removal: MatrixPoles
    mu: float
    hopping: Matrix

    def __init__(
        self, addition: MatrixPoles, removal: MatrixPoles, *, mu: float, hopping: ArrayLike
    ) -> None:
        vars(self).update(addition=addition, removal=removal, mu=mu, hopping=hopping)
        MatrixGreensFunction.__post_init__(self)

    def __post_init__(self) -> None:
        hopping = _checks.real_if_possible("hopping", self.hopping)
        for name in ("addition", "removal"):
            if not isinstance(part := getattr(self, name), MatrixPoles):
                raise ValueError(f"{name} must be MatrixPoles(frequencies, amplitudes)")
            if hopping.shape != 2 * part.amplitudes.shape[1:]:
                raise ValueError(
                    f"hopping has the shape {hopping.shape}, but {name} has "
                    f"{part.amplitudes.shape[1]} sites; give one row and column for each"
                )
        vars(self).update(mu=_checks.finite_real("mu", self.mu), hopping=_checks.read_only(hopping))
        totals = np.linalg.eigvalsh(self.poles.in_time(0.0))
        if totals[0] <= 1e-12 * totals[-1]:
            raise ValueError("some orbital has no weight; addition and removal must add up to 1")
        if (deviation := np.abs(totals - 1).max()) > _SUM_RULE_TOLERANCE:
            warn(
                f"the addition and removal weights miss the unit matrix by {deviation:.3g}; "
                "the self-energy is that of the normalised Green's function"
            )

    def __repr__(self) -> str:
        size = len(self.hopping)
        return f"<{type(self).__name__}: {size} x {size}, mu={self.mu:.6g}>"

    @cached_property
    def poles(self) -> MatrixPoles:
        """The poles of G: addition at w - mu, removal at -w - mu."""
        return MatrixPoles(
            np.append(self.addition.frequencies, -self.removal.frequencies) - self.mu,
            np.vstack([self.addition.amplitudes, self.removal.amplitudes.conj()]),
        )

    @property
    def self_energy_poles(self) -> MatrixPoles:
        """The poles of the unbroadened self-energy, which are the zeros of det G."""
        return self_energy_of(self.poles)

    def at(self, *, coefficients: ArrayLike) -> GreensFunction:
        """The Green's function of the mode that the sum of `coefficients[j]` c†_j creates."""
        mode = checked_combination(self.addition, coefficients)
        return GreensFunction(
            self.addition.at(coefficients=mode),
            self.removal.at(coefficients=mode.conj()),
            mu=self.mu,
            eps=bare_energy(self.hopping, mode),
        )

    def local_density_of_states(
        self,
        omega: ArrayLike,
        sigma: float | None = None,
        depth: int = 0,
        *,
        kernel: str = "gaussian",
    ) -> Reals:
        """A_jj as [site, omega].

        Frequencies are measured from `mu`. `omega`, `sigma`, `depth` and `kernel` are those of
        `Poles.broaden`.
        """
        sigma = self._judge.kernel(_checks.real_array("omega", omega), sigma, kernel).width
        with warning_once():
            return np.array(
                [
                    self.poles.at(coefficients=site).broaden(omega, sigma, depth, kernel=kernel)
                    for site in np.eye(len(self.hopping))
                ]
            )

    @cached_property
    def _judge(self) -> Lenient:
        return Lenient(self.poles.frequencies, traces_of(self.poles))

    @cached_property
    def _normalised(self) -> MatrixPoles:
        return _normalised(self.poles)

    @cached_property
    def _mean(self) -> Matrix:
        poles = self._normalised
        return np.asarray((poles.amplitudes.conj().T * poles.frequencies) @ poles.amplitudes)

    @property
    def _static(self) -> Matrix:
        return np.asarray(self._mean + self.mu * np.eye(len(self.hopping)) - self.hopping)

    def _dynamic(self, z: Complexes, kernel: Kernel, depth: int) -> Complexes:
        poles = self._normalised
        if not depth:  # plain broadening keeps no level exact, so only Dyson's equation is left
            unit, green = np.eye(len(self.hopping)), block_fraction(poles, kernel, 0)(z)
            green -= 1j * MATRIX_INFINITESIMAL / scale_of(poles, kernel) * unit
            return np.asarray(z[:, None, None] * unit - self._mean - np.linalg.inv(green))
        below = block_fraction(poles, kernel, depth, top=1)
        values, rotation = below(z), _rotation(poles)
        weight = np.linalg.norm([*below.couplings, below.amplitudes][0]) ** 2
        if kernel.width and weight and not z.imag.any():
            warn_of_sharp_poles(poles, z.real, values, weight, kernel)
        return np.asarray(rotation.conj().T @ values @ rotation)


def self_energy_of(green: MatrixPoles) -> MatrixPoles:
    """The poles of Sigma, from those of a G of any norm."""
    poles = _normalised(green)
    below = block_fraction(poles, UNBROADENED, 1, top=1)
    return MatrixPoles(below.frequencies, below.amplitudes @ _rotation(poles))


def _normalised(poles: MatrixPoles) -> MatrixPoles:
    totals, axes = np.linalg.eigh(poles.amplitudes.conj().T @ poles.amplitudes)
    return MatrixPoles(
        poles.frequencies, poles.amplitudes @ (axes / np.sqrt(totals)) @ axes.conj().T
    )


def _rotation(poles: MatrixPoles) -> Matrix:
    """From the sites to the directions of the first level."""
    return np.asarray(blocks_of(poles, UNBROADENED, 1)[0].conj().T @ poles.amplitudes)


def hopped_mode(hopping: Matrix, mode: Matrix) -> Matrix | None:
    """The orthogonal mode into which `mode` hops, or None for an eigenmode.

    It is faint if the hopping is, but not so faint that its amplitudes lose digits.
    """
    rest = hopping @ mode - bare_energy(hopping, mode) * mode
    band = np.abs(hopping - np.diag(hopping.diagonal())).sum(axis=1).max()
    band = (band + np.ptp(hopping.diagonal().real)) * np.linalg.norm(mode)
    rounding = 1e-14 * np.abs(hopping).max() * np.linalg.norm(mode)
    if (size := np.linalg.norm(rest)) <= _EIGENMODE * band + rounding or not band:
        return None
    return np.asarray(rest * np.linalg.norm(mode) * max(1 / band, _FAINTEST / size))


def bare_energy(hopping: Matrix, mode: Matrix) -> float:
    """The expectation value of the hopping matrix in a mode of any norm."""
    if not mode.any():
        raise ValueError("the coefficients vanish on all fermionic sites; give some that do not")
    return float((np.vdot(mode, hopping @ mode) / np.vdot(mode, mode)).real)
