"""Green's functions of single poles, sharp or broadened, and sums of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._checks import Complexes, Reals

KERNELS = ("gaussian", "lorentzian")
_CHUNK = 1 << 16  # elements per temporary array


def pole_sum(
    term: Callable[[Any], NDArray[Any]], points: NDArray[Any], weights: Reals
) -> NDArray[Any]:
    """`term(points[..., None]) @ weights` in bounded memory; `weights` is [pole] or [pole, set]."""
    column = points.reshape(-1, 1)
    rows = max(1, _CHUNK // max(1, len(weights)))
    pieces = [term(column[i : i + rows]) @ weights for i in range(0, max(1, len(column)), rows)]
    return np.concatenate(pieces).reshape(points.shape + weights.shape[1:])


@dataclass(frozen=True)
class Kernel:
    """The shape given to a pole, as a function of the offset z - frequency."""

    name: str
    width: float

    @property
    def coarsest_step(self) -> float:
        """The grid step at which a sum over the grid misses the kernel's weight by 1%."""
        return (1.9 if self.name == "gaussian" else 1.2) * self.width

    def density(self, offset: Reals) -> Reals:
        """-Im G / pi on the real axis."""
        x = offset / self.width
        if self.name == "lorentzian":
            return 1 / (np.pi * self.width * (1 + x * x))
        # Further out the exponential underflows, which is slow.
        shape = np.exp(-0.5 * x * x, where=np.abs(x) < 35, out=np.zeros_like(x))
        return np.asarray(shape / (np.sqrt(2 * np.pi) * self.width))

    def real_part(self, offset: Reals) -> Reals:
        """Re G on the real axis."""
        x = offset / self.width
        if self.name == "lorentzian":
            return x / (self.width * (1 + x * x))
        return np.asarray(np.sqrt(2) / self.width * scipy.special.dawsn(x / np.sqrt(2)))

    def value(self, offset: Complexes) -> Complexes:
        """G, continued analytically below the real axis."""
        if self.name == "lorentzian":
            return np.asarray(1 / (offset + 1j * self.width))
        x = offset / (np.sqrt(2) * self.width)
        return np.asarray(-1j * np.sqrt(np.pi / 2) / self.width * scipy.special.wofz(x))

    def slope(self, offset: Complexes) -> Complexes:
        """dG/dz."""
        value = self.value(offset)
        if self.name == "lorentzian":
            return np.asarray(-value * value)
        # Far from the pole the closed form cancels, and the asymptotic series takes over.
        asymptotic = -value * value * (1 + (self.width * value) ** 2)
        closed = (1 - offset * value) / self.width**2
        return np.where(np.abs(offset) > 1e3 * self.width, asymptotic, closed)


UNBROADENED = Kernel("lorentzian", 0.0)
