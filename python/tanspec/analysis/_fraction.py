"""A continued fraction whose first levels are exact and whose residual is broadened."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tanspec._checks import Complexes, Reals

from ._kernels import Kernel, pole_sum

INFINITESIMAL = 1e-100  # the i0+ of a retarded function, relative to the energy scale


@dataclass(frozen=True)
class Fraction:
    """G(z) = numerators[0] / (z - energies[0] - numerators[1] / (... - R(z))).

    The residual R has the given poles, each in the shape of `kernel`. Without levels, G = R.
    These are Eqs. (S34) to (S36) of the paper.
    """

    energies: Reals
    numerators: Reals
    frequencies: Reals
    weights: Reals
    kernel: Kernel

    @cached_property
    def reach(self) -> float:
        """A bound on |frequency| for every sharp feature."""
        diagonal = np.abs(np.append(self.energies, self.frequencies)).max(initial=0.0)
        couplings = np.append(self.numerators, self.weights.sum())[1:]
        return float(diagonal + 2 * np.sqrt(couplings.max(initial=0.0)) + self.kernel.width) or 1.0

    @property
    def total_weight(self) -> float:
        return float(self.numerators[0] if len(self.energies) else self.weights.sum())

    def _levels_upwards(self) -> list[tuple[float, float]]:
        return list(zip(self.energies[::-1], self.numerators[::-1], strict=True))

    def _residual_real_part(self, omega: Reals) -> Reals:
        return pole_sum(lambda w: self.kernel.real_part(w - self.frequencies), omega, self.weights)

    def _residual_density(self, omega: Reals) -> Reals:
        return pole_sum(lambda w: self.kernel.density(w - self.frequencies), omega, self.weights)

    def _residual(self, z: Complexes) -> Complexes:
        return pole_sum(lambda w: self.kernel.value(w - self.frequencies), z, self.weights)

    def __call__(self, z: Complexes) -> Complexes:
        """G in the closed upper half plane. The i0+ keeps every denominator from vanishing."""
        retarded = z + 1j * INFINITESIMAL * self.reach
        if self.kernel.width and not z.imag.any():
            value = self._residual_real_part(z.real) - 1j * np.pi * self._residual_density(z.real)
        else:
            value = self._residual(retarded)
        for energy, numerator in self._levels_upwards():
            value = numerator / (retarded - energy - value)
        return np.asarray(value, dtype=np.complex128)

    def density(self, omega: Reals) -> Reals:
        """-Im G / pi, without the delta function of a pole that lies exactly on a point."""
        if not len(self.energies):
            return self._residual_density(omega)
        density = np.abs(self(omega.astype(np.complex128)).imag) / np.pi
        on_pole = density * self.reach * np.sqrt(INFINITESIMAL) > self.total_weight
        return np.where(on_pole, 0.0, density)

    def denominator(self, z: Complexes) -> tuple[Complexes, Complexes]:
        """D and dD/dz, where G = numerators[0] / D. Without levels, D = -G."""
        z = z + 1j * INFINITESIMAL * self.reach
        value = self._residual(z)
        slope = pole_sum(lambda w: self.kernel.slope(w - self.frequencies), z, self.weights)
        denominator, derivative = -value, -slope
        for energy, numerator in self._levels_upwards():
            denominator, derivative = z - energy - value, 1 - slope
            value = numerator / denominator
            slope = -value * derivative / denominator
        return denominator, derivative

    def zeros_below(self, omega: Reals) -> NDArray[np.int64]:
        """Sturm count with Im R left out: it steps up at each zero of D on the real axis."""
        value = self._residual_real_part(omega)
        if not len(self.energies):
            return (value < 0).astype(np.int64)
        count = np.zeros(omega.shape, dtype=np.int64)
        for energy, numerator in self._levels_upwards():
            pivot = omega - energy - value
            pivot[pivot == 0] = INFINITESIMAL * self.reach
            count += pivot > 0
            value = numerator / pivot
        return count
