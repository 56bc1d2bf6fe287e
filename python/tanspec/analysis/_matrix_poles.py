"""A discrete matrix-valued spectrum, and its continued fraction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike, NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.eigenpairs import pairs_outside
from tanspec._runtime.mapper import Stored, ascending, tagged
from tanspec._runtime.reporting import warn
from tanspec.analysis._fraction import Kernel, curve_holds
from tanspec.analysis._levels import NOISE
from tanspec.analysis._poles import Lenient, Poles, PoleSum

Matrix = NDArray[Any]

# Larger than the scalar i0+: right on a pole, the other directions must survive rounding.
MATRIX_INFINITESIMAL = 1e-13
_DEPENDENT = 1e-10  # as in Lanczos, whose poles these are
_CHUNK = 1 << 20  # elements per temporary array


def outer_sum(term: Callable[[Any], Matrix], points: Matrix, amplitudes: Matrix) -> Complexes:
    """[..., i, j]: the sum over poles p of conj(a[p, i]) term(point)[p] a[p, j]."""
    column, size = points.reshape(-1, 1), amplitudes.shape[1]
    result = np.empty((len(column), size, size), complex)
    rows, adjoint = max(1, _CHUNK // max(1, amplitudes.size)), amplitudes.conj().T
    for first in range(0, len(column), rows):
        factors = term(column[first : first + rows])
        result[first : first + rows] = (adjoint * factors[:, None, :]) @ amplitudes
    return result.reshape(*points.shape, size, size)


@dataclass(frozen=True)
class BlockFraction:
    """G(z) = B0† (z - E0 - B1† (z - E1 - ... R(z))^-1 B1)^-1 B0. Without levels, G = R.

    The residual R has the given poles, each in the shape of `kernel`.
    """

    energies: list[Matrix]
    couplings: list[Matrix]
    frequencies: Reals
    amplitudes: Matrix
    kernel: Kernel
    scale: float

    def __call__(self, z: Complexes) -> Complexes:
        retarded = z + 1j * MATRIX_INFINITESIMAL * self.scale
        value = outer_sum(
            lambda w: self.kernel.value(w - self.frequencies),
            z if self.kernel.width else retarded,
            self.amplitudes,
        )
        for energy, coupling in zip(self.energies[::-1], self.couplings[::-1], strict=True):
            denominator = retarded[..., None, None] * np.eye(len(energy)) - energy - value
            value = coupling.conj().T @ np.linalg.inv(denominator) @ coupling
        return value


def krylov_blocks(frequencies: Reals, amplitudes: Matrix, count: int, scale: float) -> list[Matrix]:
    """The first `count` orthonormal blocks [pole, direction], or as many as there are."""
    blocks: list[Matrix] = []
    candidates, floor = amplitudes, _DEPENDENT * np.linalg.norm(amplitudes)
    while len(blocks) < count and candidates.size:
        for known in 2 * blocks:
            candidates = candidates - known @ (known.conj().T @ candidates)
        directions, sizes, _ = scipy.linalg.svd(
            candidates, full_matrices=False, lapack_driver="gesvd"
        )
        if sizes[0] <= floor:
            break
        blocks.append(directions[:, sizes > floor])
        candidates, floor = frequencies[:, None] * blocks[-1], NOISE * scale
    return blocks


@tagged(kind="spectral", computed=False)
@dataclass(frozen=True, init=False, eq=False, repr=False)
class MatrixPoles(PoleSum):
    """A matrix-valued spectrum, with poles at `frequencies`. Immutable.

        A_ij(w) = sum_p conj(amplitudes[p, i]) amplitudes[p, j] delta(w - frequencies[p])

    With `amplitudes[p, j]` = <p|O_j|g>, this is the spectrum of <O_i† O_j>. Every function of time
    or frequency has the shape of its argument, followed by [i, j].

    >>> matrix = ts.analysis.MatrixPoles([1.0, 2.0], [[0.5, 0.5], [0.5, -0.5]])
    >>> matrix.in_time(0.0).real
    array([[0.5, 0. ],
           [0. , 0.5]])
    >>> matrix.at(coefficients=[1, -1]).weights
    array([0., 1.])
    """

    frequencies: Annotated[Reals, Stored("pole", check=ascending)]
    amplitudes: Annotated[Matrix, Stored("pole row")]

    def __init__(self, frequencies: ArrayLike, amplitudes: ArrayLike) -> None:
        vars(self).update(frequencies=frequencies, amplitudes=amplitudes)
        MatrixPoles.__post_init__(self)

    def __post_init__(self) -> None:
        frequencies = _checks.real_vector("frequencies", self.frequencies)
        amplitudes = _checks.real_if_possible("amplitudes", self.amplitudes)
        if amplitudes.ndim != 2 or len(amplitudes) != len(frequencies) or not amplitudes.shape[1]:
            raise ValueError(
                f"amplitudes has the shape {amplitudes.shape}; give [pole, operator], with one row "
                f"for each of the {len(frequencies)} frequencies"
            )
        order = np.argsort(frequencies, kind="stable")
        vars(self).update(
            frequencies=_checks.read_only(frequencies[order]),
            amplitudes=_checks.read_only(amplitudes[order]),
        )

    def __repr__(self) -> str:
        poles, size = self.amplitudes.shape
        return f"<{type(self).__name__}: {size} x {size}, {poles} poles>"

    def at(self, *, coefficients: ArrayLike) -> Poles:
        """The spectrum of the sum of `coefficients[j]` O_j."""
        return Poles(
            self.frequencies, np.abs(self.amplitudes @ checked_combination(self, coefficients)) ** 2
        )

    def broaden(
        self,
        omega: ArrayLike,
        sigma: float | None = None,
        depth: int = 0,
        *,
        kernel: str = "gaussian",
    ) -> Complexes:
        """The continuous A_ij(omega), a positive Hermitian matrix at each frequency.

        `omega`, `sigma` and `kernel` are those of `Poles.broaden`. `depth` counts exact levels of
        the block continued fraction.
        """
        shape = self._judge.kernel(points := _checks.real_array("omega", omega), sigma, kernel)
        green = self._fraction(shape, self._usable_depth(shape, depth))(points.astype(complex))
        warn_of_sharp_poles(self, points, green, np.linalg.norm(self.amplitudes) ** 2, shape)
        return np.asarray((green.conj().swapaxes(-1, -2) - green) / (2j * np.pi))

    @cached_property
    def _judge(self) -> Lenient:
        return Lenient(self.frequencies, traces_of(self))

    @cached_property
    def _residuals(self) -> dict[tuple[int, ...], tuple[Reals, Matrix]]:
        """The residual's poles, which are the main cost, by the sizes of the exact levels."""
        return {}

    def _sum(self, term: Callable[[Matrix], Matrix], points: Matrix) -> Complexes:
        return outer_sum(term, points, self.amplitudes)

    def _levels(self, kernel: Kernel, depth: int) -> int:
        return len(blocks_of(self, kernel, depth + 1))

    def _fraction(self, kernel: Kernel, depth: int) -> BlockFraction:
        return block_fraction(self, kernel, depth)


def traces_of(poles: MatrixPoles) -> Reals:
    """The weight of each pole in all rows together."""
    return np.asarray((np.abs(poles.amplitudes) ** 2).sum(axis=1))


def checked_combination(poles: MatrixPoles, coefficients: ArrayLike) -> Matrix:
    values = _checks.real_if_possible("coefficients", coefficients)
    if values.shape != poles.amplitudes.shape[1:]:
        raise ValueError(
            f"coefficients must hold one number for each of the {poles.amplitudes.shape[1]} "
            f"rows of the matrix, but has the shape {values.shape}"
        )
    return values


def scale_of(poles: MatrixPoles, kernel: Kernel) -> float:
    spread = np.ptp(poles.frequencies) if len(poles.frequencies) else 0.0
    return float(max(spread, kernel.width, 1e-6 * np.abs(poles.frequencies).max(initial=0)) or 1)


def blocks_of(poles: MatrixPoles, kernel: Kernel, count: int) -> list[Matrix]:
    return krylov_blocks(poles.frequencies, poles.amplitudes, count, scale_of(poles, kernel))


def block_fraction(poles: MatrixPoles, kernel: Kernel, depth: int, top: int = 0) -> BlockFraction:
    """The fraction from level `top` on, broadened from level `depth` on.

    Below the top, its rows are the directions of the block above.
    """
    scale, blocks = scale_of(poles, kernel), blocks_of(poles, kernel, depth + 1) if depth else []
    if not blocks:
        return BlockFraction([], [], poles.frequencies, poles.amplitudes, kernel, scale)
    exact = blocks[:depth]
    reached = [poles.amplitudes, *(poles.frequencies[:, None] * block for block in exact)]
    residual = np.empty(0), np.empty((0, exact[-1].shape[1]))
    if len(blocks) > depth:
        sizes = tuple(block.shape[1] for block in exact)
        if sizes not in poles._residuals:
            known = np.hstack(exact)
            poles._residuals[sizes] = pairs_outside(poles.frequencies, known, reached[-1])
        residual = poles._residuals[sizes]
    energies = [block.conj().T @ reached[level + 1] for level, block in enumerate(exact)]
    couplings = [block.conj().T @ reached[level] for level, block in enumerate(exact)]
    return BlockFraction(energies[top:], couplings[top:], *residual, kernel, scale)


def warn_of_sharp_poles(
    poles: MatrixPoles, omega: Reals, values: Complexes, weight: Any, kernel: Kernel
) -> None:
    """A grid that spans all Gaussian poles must hold the whole `weight` of the trace."""
    heavy = np.linalg.norm(poles.amplitudes, axis=1) > 1e-3 * np.linalg.norm(poles.amplitudes)
    if kernel.name != "gaussian" or not heavy.any() or omega.size < 2:
        return
    low, high = poles.frequencies[heavy][[0, -1]] + np.array([-4, 4]) * kernel.width
    density = -np.trace(values, axis1=-2, axis2=-1).imag / np.pi
    if omega.min() <= low and high <= omega.max() and not curve_holds(omega, density, weight):
        warn(
            "some of the weight sits in poles too sharp for this grid; "
            "a lower depth or a larger sigma widens them"
        )
