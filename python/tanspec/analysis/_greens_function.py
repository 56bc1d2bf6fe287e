"""The one-particle Green's function and self-energy at one momentum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.mapper import tagged
from tanspec._runtime.reporting import warn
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
from tanspec.analysis._poles import (
    Broadenable,
    Poles,
    checked_grid,
    checked_kernel,
    checked_width,
    fraction_of,
    top_of,
)

_SUM_RULE_TOLERANCE = 1e-6  # above the error of single precision
_GHOST_WEIGHT = 1e-8  # lighter poles can be artefacts of a projection, and set no band edge


@tagged(computed=False)
@dataclass(frozen=True, eq=False, repr=False, init=False)
class GreensFunction(Broadenable):
    """G(z) = 1 / (z + mu - eps - Sigma(z)) = 1 / (z - E - Delta / (z - xi - ...)). Immutable.

    `addition` and `removal` are the spectra of c†_k and c_k for one spin, both measured from the
    ground-state energy. `eps` is the bare dispersion at this momentum. Every other frequency is
    measured from the chemical potential `mu`.
    """

    addition: Poles
    removal: Poles
    mu: float
    eps: float

    def __init__(self, addition: Poles, removal: Poles, *, mu: float, eps: float) -> None:
        vars(self).update(addition=addition, removal=removal, mu=mu, eps=eps)
        GreensFunction.__post_init__(self)

    def __post_init__(self) -> None:
        # Apart from __init__, so that a dataclass deriving from this one is validated too.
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

    def __call__(
        self, z: ArrayLike, sigma: float | None = None, depth: int = 0, *, kernel: str = "gaussian"
    ) -> Complexes:
        """G(z) for Im z >= 0, broadened if `sigma` is given."""
        self._kernel_at(_checks.upper_half_plane("z", z), sigma, kernel)
        return self.poles.greens_function(z, sigma, depth, kernel=kernel)

    def spectral_function(
        self,
        omega: ArrayLike,
        sigma: float | None = None,
        depth: int = 0,
        *,
        kernel: str = "gaussian",
    ) -> Reals:
        """The spectral function A = -Im G / pi of one spin.

        Frequencies are measured from `mu`. `omega`, `sigma`, `depth` and `kernel` are those of
        `Poles.broaden`.
        """
        sigma = self._kernel(_checks.real_array("omega", omega), sigma, kernel).width
        return self.poles.broaden(omega, sigma, depth, kernel=kernel)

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
        for a real grid then get a warning, and `sharp_self_energy_poles` lists them.
        """
        z, depth = _checks.upper_half_plane("omega", omega), _checks.integer("depth", depth)
        values = np.empty_like(z)
        for chosen, width in self_energy_widths(self, z, sigma):
            shape = self._kernel_at(z[chosen], width, kernel)
            values[chosen] = dynamic_part(self, z[chosen], shape, depth if shape.width else 1)
            if shape.width and chosen.all() and not z.imag.any():
                self._warn_of_sharp_poles(z.real, values, shape, depth)
        return (static_part(self) + values)[()]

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

    @property
    def _lines(self) -> tuple[Reals, Reals]:
        return self.poles.frequencies, self.poles.weights

    @property
    def _is_free(self) -> bool:
        """Whether the self-energy's poles are mere noise."""
        return bool(self.Delta**0.5 < NOISE * max(np.ptp(self.poles.frequencies), self.resolution))

    def _warn_of_sharp_poles(
        self, omega: Reals, values: Complexes, shape: Kernel, depth: int
    ) -> None:
        if curve_holds(omega, -values.imag / np.pi, self.Delta):
            return
        hidden = self._sharp_self_energy(checked_grid(omega), shape, depth).weights.sum()
        if hidden > NOTICEABLE * self.Delta:
            warn(
                f"a weight of {hidden:.4g} (Delta is {self.Delta:.4g}) sits in poles of the "
                "self-energy too sharp for this grid; "
                "sharp_self_energy_poles(omega, sigma, depth) lists them"
            )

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


def self_energy_widths(
    green: Broadenable, z: Complexes, sigma: object
) -> list[tuple[NDArray[np.bool_], float | None]]:
    """Which points are broadened by which width.

    Only a grid needs any broadening of plain poles, since these count as exact.
    """
    if not (isinstance(sigma, str) and sigma == "auto"):
        return [
            (
                np.ones(z.shape, bool),
                None if sigma is None else _checks.positive_real("sigma", sigma),
            )
        ]
    is_real = np.asarray((z.imag == 0) & (z.size > 1 or hasattr(green, "estimated_error")))
    return [
        (chosen, width)
        for chosen, width in ((is_real, green.resolution), (np.asarray(~is_real), None))
        if chosen.any()
    ]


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
