"""The one-particle Green's function and self-energy at one momentum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tanspec import _checks
from tanspec._checks import Complexes, Reals
from tanspec._warnings import warn

from ._fraction import INFINITESIMAL
from ._kernels import UNBROADENED, Kernel
from ._levels import Top
from ._poles import (
    Broadenable,
    Poles,
    checked_grid,
    checked_kernel,
    fraction_of,
    significant_levels,
    top_of,
)
from ._sharp import NOTICEABLE, curve_holds, missed_by_grid, sharp_poles

_SUM_RULE_TOLERANCE = 1e-6  # above the error of single precision
_GHOST_WEIGHT = 1e-8  # lighter poles can be artefacts of a projection, and set no band edge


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
        return float(_first_levels(self).energies[0])

    @property
    def Delta(self) -> float:
        """The variance of the frequency, which is the weight of the self-energy's poles."""
        return float(_first_levels(self).numerators[1:].sum())

    @property
    def xi(self) -> float:
        """The mean frequency of the self-energy's poles. If there are none, `E`."""
        return float(_first_levels(self).energies[-1])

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

    @property
    def self_energy_poles(self) -> Poles:
        """The poles of the unbroadened self-energy, which are the zeros of G."""
        top = top_of(self.poles, 1)
        return Poles(top.frequencies, top.weights)

    def __call__(
        self, z: ArrayLike, sigma: float | None = None, depth: int = 2, *, kernel: str = "gaussian"
    ) -> Complexes:
        """G(z) for Im z >= 0, broadened if `sigma` is given."""
        self._check_broadening(z, sigma)
        return self.poles.greens_function(z, sigma, depth, kernel=kernel)

    def spectral_function(
        self, omega: ArrayLike, sigma: float = 0.5, depth: int = 2, *, kernel: str = "gaussian"
    ) -> Reals:
        """The spectral function A = -Im G / pi of one spin.

        Frequencies are measured from `mu`. `omega`, `sigma`, `depth` and `kernel` are those of
        `Poles.broaden`.
        """
        self._check_broadening(omega, sigma)
        return self.poles.broaden(omega, sigma, depth, kernel=kernel)

    def sharp_poles(
        self, omega: ArrayLike, sigma: float = 0.5, depth: int = 2, *, kernel: str = "gaussian"
    ) -> Poles:
        """The peaks of `spectral_function` that the grid `omega` cannot resolve.

        `sigma`, `depth` and `kernel` are those of `Poles.broaden`.
        """
        return self.poles.sharp_poles(omega, sigma, depth, kernel=kernel)

    def self_energy(
        self,
        omega: ArrayLike,
        sigma: float | None = 0.5,
        depth: int = 2,
        *,
        kernel: str = "gaussian",
    ) -> Complexes:
        """The retarded self-energy, on the real axis or above it.

        It is left unbroadened if `sigma` is None or G has no more than `depth` poles. Poles too
        sharp for a real grid get a warning; `sharp_self_energy_poles` lists them. Exactly on such
        a pole the imaginary part is huge but finite.

        Frequencies are measured from `mu`. `omega`, `sigma`, `depth` and `kernel` are those of
        `Poles.broaden`.
        """
        z = _checks.upper_half_plane("omega", omega)
        self._check_broadening(z, sigma)
        if sigma is None:
            return (static_part(self) + dynamic_part(self, z, UNBROADENED, 1))[()]
        shape, depth = checked_kernel(kernel, sigma), _checks.integer("depth", depth)
        dynamic = dynamic_part(self, z, shape, depth)
        if not z.imag.any() and not curve_holds(z.real, -dynamic.imag / np.pi, self.Delta):
            hidden = self._sharp_self_energy(checked_grid(z.real), shape, depth).weights.sum()
            if hidden > NOTICEABLE * self.Delta:
                warn(
                    f"a weight of {hidden:.4g} (Delta is {self.Delta:.4g}) sits in poles of the "
                    "self-energy too sharp for this grid; "
                    "sharp_self_energy_poles(omega, sigma, depth) lists them"
                )
        return (static_part(self) + dynamic)[()]

    def sharp_self_energy_poles(
        self, omega: ArrayLike, sigma: float = 0.5, depth: int = 2, *, kernel: str = "gaussian"
    ) -> Poles:
        """The poles of `self_energy` that the grid `omega` cannot resolve, such as a Mott pole.

        `sigma`, `depth` and `kernel` are those of `Poles.broaden`.
        """
        shape, depth = checked_kernel(kernel, sigma), _checks.integer("depth", depth)
        return self._sharp_self_energy(checked_grid(omega), shape, depth)

    def _sharp_self_energy(self, grid: Reals, kernel: Kernel, depth: int) -> Poles:
        if significant_levels(self.poles, kernel.width) == 1:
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
        return Poles(*sharp_poles(fraction_of(self.poles, kernel, depth, top=1), grid, *discrete))


def _first_levels(green: GreensFunction) -> Top:
    """Two of them. They are exact at any width, and the widest costs least."""
    return top_of(green.poles, 2, float(np.ptp(green.poles.frequencies)))


def band_edge(green: GreensFunction, part: Poles) -> float:
    """The lowest pole that counts in the addition or the removal part of `green`."""
    floor = _GHOST_WEIGHT * green.poles.weights.sum()
    return float(part.frequencies[part.weights > floor].min(initial=np.inf))


def static_part(green: GreensFunction) -> float:
    """The self-energy at infinite frequency."""
    return green.E + green.mu - green.eps


def dynamic_part(green: GreensFunction, z: Complexes, kernel: Kernel, depth: int) -> Complexes:
    if depth:
        return fraction_of(green.poles, kernel, depth, top=1)(z)
    # Plain broadening keeps no level exact, so only Dyson's equation is left.
    value = fraction_of(green.poles, kernel, 0)(z) / green.poles.weights.sum()
    floor = INFINITESIMAL / kernel.width
    dynamic = z - green.E - 1 / np.where(np.abs(value) < floor, -1j * floor, value)
    return np.asarray(dynamic.real + 1j * np.minimum(dynamic.imag, 0))
