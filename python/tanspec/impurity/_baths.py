"""The bath as the user gives it: checked, and turned into one causal function for each orbital."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import ArrayLike, NDArray

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec.impurity._resolvent import Resolvent, cell_sizes

MAX_ORBITALS = 3
MAX_LEVELS = 500
MAX_POINTS = 200_000
_FEWEST_POINTS = 8
_NOISE = 1e-3  # of the largest |Im Delta|
_MIXING = 1e-4  # of the largest |Delta|; less between two orbitals is rounding
_NOTICEABLE = 0.05  # a relative change between points that shows a grid to be too coarse
_MISFIT = 0.02  # of Delta on the imaginary axis, between what its two parts say
_SAMPLES = 2000  # at which the real part is computed


@dataclass(frozen=True, eq=False, init=False)
class Bath:
    """Discrete levels: H = sum_l energies[l] n_l + couplings[l] (d† c_l + h.c.), for both spins.

    - `energies`: The levels, measured from the Fermi level.
    - `couplings`: The hopping V between the impurity and each level, in the same unit. The
      hybridisation is Delta(z) = sum_l |V_l|^2 / (z - energies[l]).

    >>> print(ts.impurity.Bath(energies=[-1.0, 1.0], couplings=[0.3, -0.3]).couplings)
    [0.3 0.3]
    """

    energies: Reals
    couplings: Reals

    def __init__(self, energies: ArrayLike, couplings: ArrayLike) -> None:
        levels = _checks.real_vector("energies", energies)
        # The phase of a coupling can be absorbed in its level.
        sizes = _checks.real_vector("couplings", abs(_checks.finite_array("couplings", couplings)))
        if len(levels) != len(sizes):
            raise ValueError(
                f"there are {len(levels)} energies but {len(sizes)} couplings; give one for each"
            )
        _checks.integer("the number of bath levels", len(levels), 0, MAX_LEVELS)
        vars(self).update(energies=_checks.read_only(levels), couplings=_checks.read_only(sizes))


@dataclass(frozen=True, eq=False)
class Given:
    functions: tuple[Resolvent, ...]  # by orbital
    values: Complexes | None  # [frequency, orbital]; None for discrete levels
    orbital_axes: int
    misfit: float = 0.0  # the relative error of the functions that the grid leaves


def checked_grid(omega: object, name: str = "omega") -> Reals:
    grid = _checks.real_vector(name, omega)
    _checks.integer(f"the number of points of {name}", len(grid), 1, MAX_POINTS)
    if len(wrong := np.flatnonzero(np.diff(grid) <= 0)):
        raise ValueError(
            f"{name} must ascend strictly, but {grid[wrong[0] + 1]:g} follows {grid[wrong[0]]:g}; "
            "sort it, with its values, and remove repeated points"
        )
    return grid


def checked_bath(omega: Reals, hybridization: object) -> Given:
    is_list = isinstance(hybridization, list | tuple)
    listed: list[Any] = _checks.entries(hybridization) if is_list else [hybridization]
    if listed and all(isinstance(bath, Bath) for bath in listed):
        _checks.integer("the number of orbitals", len(listed), 1, MAX_ORBITALS)
        poles = (Resolvent(frequencies=b.energies, weights=b.couplings**2) for b in listed)
        return Given(tuple(poles), None, int(is_list))
    array = _numbers(hybridization)
    values = _by_orbital(array, len(omega))
    if len(omega) < _FEWEST_POINTS:
        raise ValueError(
            f"a grid of {len(omega)} points is too coarse for a hybridization; give some hundreds"
        )
    functions, columns, misfits = zip(*(_function(omega, each) for each in values.T), strict=True)
    return Given(functions, np.column_stack(columns), array.ndim - 1, max(misfits))


def _numbers(hybridization: Any) -> Complexes:
    """They need not be finite, since Delta diverges at a sharp band edge."""
    try:
        return np.array(hybridization, complex)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"hybridization must be numbers or a Bath, not {_checks.shown(hybridization)}"
        ) from None


def _by_orbital(array: Complexes, points: int) -> Complexes:
    if not 1 <= array.ndim <= 3 or len(array) != points or len(set(array.shape[1:])) > 1:
        raise ValueError(
            f"hybridization has the shape {array.shape}, but omega has {points} points; give "
            "[omega], [omega, orbital], [omega, orbital, orbital] or a Bath"
        )
    count = array.shape[-1] if array.ndim > 1 else 1
    _checks.integer("the number of orbitals", count, 1, MAX_ORBITALS)
    if array.ndim < 3:
        return array.reshape(points, count)
    sizes = np.abs(array[np.isfinite(np.diagonal(array, axis1=1, axis2=2)).all(axis=1)])
    if not (sizes[:, ~np.eye(count, dtype=bool)] <= _MIXING * sizes.max(initial=0)).all():
        raise ValueError(
            "the hybridization mixes the orbitals, which is not supported; rotate the orbitals so "
            "that it is diagonal"
        )
    return np.diagonal(array, axis1=1, axis2=2)


def stray_infinities(values: Complexes) -> NDArray[np.intp]:
    """The places that are not finite, although Im Delta has no step there."""
    is_finite = np.isfinite(values)
    heights = np.pad(np.where(is_finite, np.abs(values.imag), np.nan), 1)
    is_edge = np.abs(heights[2:] - heights[:-2]) > _NOTICEABLE * (heights[2:] + heights[:-2])
    return np.flatnonzero(~is_finite & ~is_edge)


def _density(omega: Reals, values: Complexes) -> Reals:
    """-Im Delta / pi without noise, and with half of the step at a band edge."""
    if len(stray := stray_infinities(values)):
        raise ValueError(
            "the hybridization must be finite except at a band edge, but it is "
            f"{values[stray[0]]} at omega = {omega[stray[0]]:.4g}"
        )
    is_finite = np.isfinite(values)
    imaginary = np.interp(omega, omega[is_finite], values.imag[is_finite])
    size, worst = np.abs(imaginary).max(), int(np.argmax(imaginary))
    if not size:
        raise ValueError(
            "the hybridization has no imaginary part, so there is no bath on this grid; give the "
            "complex retarded Delta(omega), with Im Delta = -Gamma, or a Bath of discrete levels"
        )
    if (noise := imaginary[worst]) > _NOISE * size:
        is_advanced = imaginary.min() >= -_NOISE * size
        mend = "pass its complex conjugate" if is_advanced else "check how it was made"
        raise ValueError(
            f"the hybridization is not causal: Im Delta = {noise:+.3g} at omega = "
            f"{omega[worst]:.4g}, but a retarded one has Im Delta <= 0 everywhere; {mend}"
        )
    # Noise has both signs, and the negative half would fill the gaps of the bath.
    return np.where(imaginary < -2 * max(noise, 0), -imaginary / np.pi, 0.0)


def _function(omega: Reals, values: Complexes) -> tuple[Resolvent, Complexes, float]:
    """The bath, its values and their misfit. The real part adds a constant, and is checked."""
    bath = Resolvent(omega, _density(omega, values))
    if cause := coarseness(bath, "the hybridization"):
        raise ValueError(cause)
    is_finite, real = np.isfinite(values), values.real.copy()
    chosen = _samples(omega, is_finite)
    implied = bath(omega[chosen]).real
    is_closed = bath.density[[0, -1]].max() <= _NOISE * bath.density.max()
    if is_closed and not np.ptp(real[is_finite]):  # only the imaginary part was given
        real += np.interp(omega, omega[chosen], implied)
    constant = float(np.median(real[chosen] - implied))
    misfit = _checked_misfit(bath, omega[chosen], real[chosen] - implied - constant, is_closed)
    if abs(constant) < 1e-5 * np.pi * bath.density.max():
        constant = 0.0  # the error of the check itself would hide a symmetry
    real[~is_finite] = bath(omega[~is_finite]).real + constant
    return (
        Resolvent(omega, bath.density, constant=constant),
        real - 1j * np.pi * bath.density,
        misfit,
    )


def _samples(omega: Reals, is_finite: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Places all over the grid, and ever closer ones towards the Fermi level."""
    places = np.flatnonzero(is_finite)
    steps = np.geomspace(1, len(places), _SAMPLES // 10)
    near = np.searchsorted(omega[places], 0) + np.concatenate([-steps, [0], steps])
    spread = np.append(np.linspace(0, len(places) - 1, _SAMPLES), near)
    return np.unique(places.take(spread.round().astype(int), mode="clip"))


def _checked_misfit(bath: Resolvent, omega: Reals, excess: Reals, is_closed: bool) -> float:
    """By what share the `excess` of the real part changes Delta on the imaginary axis.

    Weight that the imaginary part lacks leaves a tail in the real part, which is continued there.
    Single points are left out, since a band edge has a logarithm that no grid resolves. Next to
    the Fermi level they count, since the lowest scales rest on them.
    """
    nearest = np.argsort(np.abs(omega))[:6]
    lowest = np.abs(omega[nearest]).max()
    z = 1j * np.geomspace(lowest, max(np.abs(omega).max() / 2, lowest), 40)
    smooth = scipy.ndimage.median_filter(excess, 3, mode="mirror")
    changes = np.abs((cell_sizes(omega) * smooth / (z[:, None] - omega)).sum(axis=1)) / np.pi
    changes[0] = max(changes[0], np.abs(excess[nearest]).max() / 2)
    sizes = np.maximum.accumulate(np.abs(bath(z))[::-1])[::-1]  # in a gap, Delta itself vanishes
    if (misfit := float((changes / sizes).max())) <= _MISFIT:
        return misfit
    place = omega[np.abs(smooth).argmax()]
    if not omega[2] < place < omega[-3]:
        cause = "is cut off by its grid" if not is_closed else "may have weight beyond its grid"
        mend = "widen the grid, or let Im Delta drop to zero within it"
    else:
        cause = f"may have a pole between the points of its grid, near omega = {place:.4g}"
        mend = (
            "add points there, give Delta(omega + i eta) with an eta of three steps of the grid, "
            "or give a Bath of levels; if the real part is wrong, set it to zero"
        )
    raise ValueError(
        f"the hybridization {cause}: its real part implies a bath that differs by {misfit:.0%} "
        f"from that of its imaginary part (Kramers-Kronig); {mend}"
    )


def coarseness(function: Resolvent, name: str) -> str | None:
    """Why the grid is too coarse, from each value and the line through its neighbours."""
    grid, density = function.grid, function.density
    share = (grid[1:-1] - grid[:-2]) / (grid[2:] - grid[:-2])
    bends = np.abs(density[1:-1] - (1 - share) * density[:-2] - share * density[2:])
    lost = bends * cell_sizes(grid)[1:-1] / 2
    if lost.sum() > _NOTICEABLE * function.weight:
        return (
            f"the grid is too coarse for {name}, most of all near {grid[1 + lost.argmax()]:.4g}: "
            f"about {min(lost.sum() / function.weight, 1):.0%} of its weight may be misplaced; "
            "use a finer grid"
        )
    # The few points next to the Fermi level decide about all that happens at low energy.
    distance = np.where(grid[1:-1] == 0, np.inf, np.abs(grid[1:-1]))
    near = np.argsort(distance)[:2]
    values = density[1:-1][near]
    if ((bends[near] > 2 * _NOTICEABLE * values) & (values > 1e-2 * density.max())).any():
        return (
            f"the grid is too coarse for {name} at the Fermi level, where it changes from point "
            f"to point; results for |omega| below {3 * distance[near].max():.2g} would rest on a "
            "linear interpolation, so add points near zero"
        )
    return None
