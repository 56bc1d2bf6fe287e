"""The one-particle Green's function and self-energy as matrices in the sites."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.mapper import tagged
from tanspec._runtime.reporting import warn, warning_once
from tanspec.analysis._fraction import UNBROADENED, Kernel
from tanspec.analysis._greens_function import GreensFunction, self_energy_widths
from tanspec.analysis._matrix_poles import (
    INFINITESIMAL,
    Matrix,
    MatrixPoles,
    block_fraction,
    blocks_of,
    checked_combination,
    scale_of,
    warn_of_sharp_poles,
)
from tanspec.analysis._poles import Broadenable

_TOLERANCE = 1e-6
_FAINTEST = 0.1


@tagged(kind="greens", computed=False)
@dataclass(frozen=True, eq=False, repr=False, init=False)
class MatrixGreensFunction(Broadenable):
    """G(z) = (z + mu - hopping - Sigma(z))^-1, where G_ij propagates c†_j to c_i. Immutable.

    `addition` and `removal` hold the amplitudes <p|c†_j|g> and <p|c_j|g>, both measured from the
    ground-state energy. `hopping` is h in H = sum h_ij c†_i c_j + interactions. Every other
    frequency is measured from the chemical potential `mu`.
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
        # Apart from __init__, so that a dataclass deriving from this one is validated too.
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
        if (deviation := np.abs(totals - 1).max()) > _TOLERANCE:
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

    def __call__(
        self, z: ArrayLike, sigma: float | None = None, depth: int = 0, *, kernel: str = "gaussian"
    ) -> Complexes:
        """G [..., i, j] for Im z >= 0, broadened if `sigma` is given."""
        self._kernel_at(_checks.upper_half_plane("z", z), sigma, kernel)
        return self.poles.greens_function(z, sigma, depth, kernel=kernel)

    def spectral_function(
        self,
        omega: ArrayLike,
        sigma: float | None = None,
        depth: int = 0,
        *,
        kernel: str = "gaussian",
    ) -> Complexes:
        """A [..., i, j], broadened as in `MatrixPoles.broaden`.

        Frequencies are measured from `mu`. `omega`, `sigma`, `depth` and `kernel` are those of
        `Poles.broaden`.
        """
        sigma = self._kernel(_checks.real_array("omega", omega), sigma, kernel).width
        return self.poles.broaden(omega, sigma, depth, kernel=kernel)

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
        sigma = self._kernel(_checks.real_array("omega", omega), sigma, kernel).width
        with warning_once():
            return np.array(
                [
                    self.poles.at(coefficients=site).broaden(omega, sigma, depth, kernel=kernel)
                    for site in np.eye(len(self.hopping))
                ]
            )

    def self_energy(
        self,
        omega: ArrayLike,
        sigma: float | Literal["auto"] | None = "auto",
        depth: int = 1,
        *,
        kernel: str = "gaussian",
    ) -> Complexes:
        """The retarded Sigma [..., i, j] = z + mu - hopping - G^-1, on the real axis or above it.

        If the matrix covers only some sites, it includes their hybridisation with all others.
        `omega`, `sigma`, `depth` and `kernel` are those of `GreensFunction.self_energy`.
        """
        z, poles = _checks.upper_half_plane("omega", omega), self._normalised
        mean = (poles.amplitudes.conj().T * poles.frequencies) @ poles.amplitudes
        depth, dynamic = _checks.integer("depth", depth), np.empty((*z.shape, *mean.shape), complex)
        for chosen, width in self_energy_widths(self, z, sigma):
            shape, points = self._kernel_at(z[chosen], width, kernel), z[chosen]
            if depth or not shape.width:
                dynamic[chosen] = self._dynamic(points, shape, depth if shape.width else 1)
                continue
            # Plain broadening keeps no level exact, so only Dyson's equation is left.
            unit = np.eye(len(mean))
            green = block_fraction(poles, shape, 0)(points)
            green -= 1j * INFINITESIMAL / scale_of(poles, shape) * unit
            dynamic[chosen] = points[:, None, None] * unit - mean - np.linalg.inv(green)
        return np.asarray(mean + self.mu * np.eye(len(mean)) - self.hopping + dynamic)

    @property
    def _lines(self) -> tuple[Reals, Reals]:
        return self.poles.frequencies, (np.abs(self.poles.amplitudes) ** 2).sum(axis=1)

    @cached_property
    def _normalised(self) -> MatrixPoles:
        return _normalised(self.poles)

    def _dynamic(self, z: Complexes, kernel: Kernel, depth: int) -> Complexes:
        poles = self._normalised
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
    if (size := np.linalg.norm(rest)) <= _TOLERANCE * band or not band:
        return None
    return np.asarray(rest * np.linalg.norm(mode) * max(1 / band, _FAINTEST / size))


def bare_energy(hopping: Matrix, mode: Matrix) -> float:
    """The expectation value of the hopping matrix in a mode of any norm."""
    if not mode.any():
        raise ValueError("the coefficients vanish on all fermionic sites; give some that do not")
    return float((np.vdot(mode, hopping @ mode) / np.vdot(mode, mode)).real)
