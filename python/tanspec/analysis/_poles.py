"""A discrete spectrum, and the continuous spectra made from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Annotated, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.mapper import Numbers, Stored, ascending, tagged
from tanspec._runtime.quadrature import pole_sum
from tanspec._runtime.reporting import warn
from tanspec.analysis._fraction import (
    KERNELS,
    NOTICEABLE,
    UNBROADENED,
    Fraction,
    Kernel,
    curve_holds,
    missed_by_grid,
    sharp_poles,
)
from tanspec.analysis._levels import NOISE, Top, distinct, thinned, to_poles, top_levels

_HIGHEST_MOMENT = 1000
_FEW_POLES = 1000  # up to so many are not thinned out before their levels are found
_OF_SPREAD = 0.15  # about 0.1 J for a spin chain, and 0.5 t for a Mott insulator


def checked_kernel(name: str, sigma: float) -> Kernel:
    return Kernel(_checks.choice("kernel", name, KERNELS), _checks.positive_real("sigma", sigma))


def checked_grid(omega: ArrayLike) -> Reals:
    grid = np.unique(_checks.real_array("omega", omega))
    if len(grid) < 2:
        raise ValueError("omega must hold at least two different frequencies to define a grid")
    return grid


class _Resolved(Protocol):
    @property
    def resolution(self) -> float: ...


def checked_width(result: _Resolved, sigma: float | None) -> float:
    return result.resolution if sigma is None else _checks.positive_real("sigma", sigma)


class Lenient:
    """The judge of all that is read from plain poles, which count as exact.

    A computed result has one that holds each reading against its error estimate.
    """

    is_exact = True

    def __init__(self, frequencies: Reals, weights: Reals) -> None:
        self.frequencies, self.weights = frequencies, weights

    @cached_property
    def resolution(self) -> float:
        """A width that shows the shape of the spectrum, in its own units."""
        if not self.weights.any():
            return 1.0
        mean = np.average(self.frequencies, weights=self.weights)
        spread = np.sqrt(np.average((self.frequencies - mean) ** 2, weights=self.weights))
        return float(_OF_SPREAD * max(spread, _OF_SPREAD * abs(mean))) or 1.0

    def kernel(self, points: Numbers, sigma: float | None, name: str) -> Kernel:
        """The shape of the poles in a curve at these points."""
        kernel = checked_kernel(name, checked_width(self, sigma))
        if kernel.name == "lorentzian":
            self.check_above_axis(points + 1j * kernel.width)
        else:
            self.check_curve(points, kernel.width)
        return kernel

    def kernel_at(self, z: Complexes, sigma: float | None, name: str) -> Kernel:
        """The same for a function that is left unbroadened if there is no `sigma`."""
        if sigma is not None:
            return self.kernel(z, sigma, name)
        self.check_above_axis(z)
        return UNBROADENED

    def check_curve(self, omega: Numbers, sigma: float) -> None: ...

    def check_above_axis(self, z: Complexes) -> None: ...

    def check_times(self, times: Reals) -> None: ...


def without_caches(result: object) -> dict[str, Any]:
    """What is pickled."""
    return {
        name: value
        for name, value in vars(result).items()
        if not isinstance(getattr(type(result), name, None), cached_property)
    }


class PoleSum(ABC):
    """What is read alike from poles whose weights are numbers and from those with matrices."""

    frequencies: Reals

    @property
    def resolution(self) -> float:
        """The default width of the broadening, which for plain poles follows from their spread."""
        return self._judge.resolution

    def in_time(self, t: ArrayLike) -> Complexes:
        """The correlator, which is the sum of weights * exp(-i frequencies t), at the times `t`."""
        self._judge.check_times(times := _checks.real_array("t", t))
        return self._sum(lambda t: np.exp(-1j * t * self.frequencies), times)[()]

    def greens_function(
        self, z: ArrayLike, sigma: float | None = None, depth: int = 0, *, kernel: str = "gaussian"
    ) -> Complexes:
        """The sum of weights / (z - frequencies) at the complex frequencies `z`, with Im z >= 0.

        If `sigma` is given, it belongs to the curve that `broaden` gives with this `sigma`, `depth`
        and `kernel`.
        """
        points = _checks.upper_half_plane("z", z)
        shape = self._judge.kernel_at(points, sigma, kernel)
        depth = self._usable_depth(shape, depth) if shape.width else 0
        return self._fraction(shape, depth)(points)[()]

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _usable_depth(self, kernel: Kernel, depth: int) -> int:
        depth = _checks.integer("depth", depth)
        if not depth or depth < (levels := self._levels(kernel, depth)):
            return depth
        if levels > 1:
            warn(
                f"depth={depth} leaves nothing to broaden in a fraction of {levels} levels, "
                "so the poles themselves were broadened; pass depth=0 to ask for that"
            )
        return 0

    @abstractmethod
    def __post_init__(self) -> None:
        """Check and sort the poles. Apart from __init__, which a derived dataclass replaces."""

    @property
    @abstractmethod
    def _judge(self) -> Lenient: ...

    @abstractmethod
    def _sum(self, term: Callable[[Numbers], Numbers], points: Numbers) -> Numbers:
        """Of each pole's weight times its `term` at the points."""

    @abstractmethod
    def _levels(self, kernel: Kernel, depth: int) -> int:
        """The levels above the first coupling that is mere noise, up to `depth` + 1."""

    @abstractmethod
    def _fraction(self, kernel: Kernel, depth: int) -> Callable[[Complexes], Complexes]:
        """The continued fraction, broadened from the level `depth` on."""


@tagged(computed=False)
@dataclass(frozen=True, init=False, eq=False, repr=False)
class Poles(PoleSum):
    """A spectrum of delta functions with `weights` at `frequencies`. Immutable.

    The poles are sorted by frequency and otherwise kept as given. Weights may be zero but not
    negative, frequencies may repeat, and there may be no poles at all.

    >>> poles = ts.analysis.Poles([2.0, 1.0], [0.25, 0.75])
    >>> poles.moments(1)
    array([1.  , 1.25])
    >>> poles.broaden([1.0, 2.0], sigma=0.1).round(2)
    array([2.99, 1.  ])
    """

    frequencies: Annotated[Reals, Stored("pole", check=ascending)]
    weights: Annotated[Reals, Stored("pole")]

    def __init__(self, frequencies: ArrayLike, weights: ArrayLike) -> None:
        vars(self).update(frequencies=frequencies, weights=weights)
        Poles.__post_init__(self)

    def __post_init__(self) -> None:
        frequencies = _checks.real_vector("frequencies", self.frequencies)
        weights = _checks.real_vector("weights", self.weights)
        if len(frequencies) != len(weights):
            raise ValueError(
                f"got {len(frequencies)} frequencies but {len(weights)} weights; "
                "give one weight per frequency"
            )
        if (weights < 0).any():
            raise ValueError(
                f"weights must not be negative, but one is {weights.min():.3g}; "
                "clip rounding errors to zero"
            )
        order = np.argsort(frequencies, kind="stable")
        vars(self).update(
            frequencies=_checks.read_only(frequencies[order]),
            weights=_checks.read_only(weights[order]),
        )

    def __len__(self) -> int:
        return len(self.frequencies)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Poles) or type(other) is not type(self):
            return NotImplemented
        names = (field.name for field in fields(self))
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def __hash__(self) -> int:
        return hash((*self.frequencies, *self.weights))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} poles, weight {self.weights.sum():.6g}>"

    def moments(self, highest: int) -> Reals:
        """The sums of weights * frequencies**n for n from 0 to `highest`."""
        powers = np.arange(_checks.integer("highest", highest, 0, _HIGHEST_MOMENT) + 1)
        return pole_sum(lambda n: self.frequencies**n, powers, self.weights)

    def continued_fraction(self) -> tuple[Reals, Reals]:
        """Energies `e` and numerators `b` of G(z) = b[0] / (z - e[0] - b[1] / (z - e[1] - ...)).

        There is one level for each distinct frequency that carries weight.
        """
        top = top_of(self, len(self))
        return top.energies, top.numerators

    @staticmethod
    def from_continued_fraction(energies: ArrayLike, numerators: ArrayLike) -> "Poles":
        """The poles whose `continued_fraction` has these `energies` and `numerators`."""
        levels = (
            _checks.real_vector("energies", energies),
            _checks.real_vector("numerators", numerators),
        )
        if len(levels[0]) != len(levels[1]) or (levels[1] < 0).any():
            raise ValueError(
                "give one numerator, zero or positive, per energy: "
                "the total weight, then the squared couplings"
            )
        return Poles(*to_poles(*levels))

    def broaden(
        self,
        omega: ArrayLike,
        sigma: float | None = None,
        depth: int = 0,
        *,
        kernel: str = "gaussian",
    ) -> Reals:
        """The continuous spectrum at the frequencies `omega`, in their shape.

        Each pole becomes a Gaussian of standard deviation `sigma`, by default the `resolution`.
        With `kernel="lorentzian"`, `sigma` is the half width. With a `depth`, so many levels of
        the continued fraction stay exact, and only the poles of the rest are broadened. This
        conserves the moments 0 to 2 * depth + 1, but the error estimate does not cover it.

        With no more than `depth` poles nothing would be left to broaden, so depth 0 is used, with
        a warning if there are several. Weight in peaks narrower than the step of `omega` also
        gets a warning; `sharp_poles` lists these peaks.
        """
        points = _checks.real_array("omega", omega)
        shape = self._judge.kernel(points, sigma, kernel)
        fraction = self._fraction(shape, self._usable_depth(shape, depth))
        density = fraction.density(points)
        total = fraction.total_weight
        if not curve_holds(points, density, total):
            hidden = self._sharp(fraction, checked_grid(points)).weights.sum()
            if hidden > NOTICEABLE * total:
                warn(
                    f"{hidden / total:.1%} of the weight sits in poles too sharp for this grid; "
                    "sharp_poles(omega, sigma, depth) lists them, and a lower depth or a larger "
                    "sigma widens them"
                )
        return density[()]

    def sharp_poles(
        self,
        omega: ArrayLike,
        sigma: float | None = None,
        depth: int = 0,
        *,
        kernel: str = "gaussian",
    ) -> "Poles":
        """The peaks of `broaden`, within the range of `omega`, that its step cannot resolve.

        `sigma`, `depth` and `kernel` are those of `broaden`.
        """
        grid, shape = checked_grid(omega), checked_kernel(kernel, checked_width(self, sigma))
        return self._sharp(self._fraction(shape, self._usable_depth(shape, depth)), grid)

    @cached_property
    def _judge(self) -> Lenient:
        return Lenient(self.frequencies, self.weights)

    @cached_property
    def _tops(self) -> dict[tuple[int, float], Top]:
        return {}

    def _sum(self, term: Callable[[Numbers], Numbers], points: Numbers) -> Numbers:
        return pole_sum(term, points, self.weights)

    def _levels(self, kernel: Kernel, depth: int) -> int:
        top = top_of(self, depth, kernel.width)
        if not len(top.energies):
            return 0
        scale = max(np.ptp(np.append(top.energies, top.frequencies)), kernel.width)
        is_noise = np.sqrt(np.append(top.numerators[1:], top.weights.sum())) < NOISE * scale
        return 1 + int(np.argmax(np.append(is_noise, True)))

    def _fraction(self, kernel: Kernel, depth: int) -> Fraction:
        return fraction_of(self, kernel, depth)

    def _sharp(self, fraction: Fraction, grid: Reals) -> "Poles":
        discrete = distinct(self.frequencies, self.weights)
        if len(fraction.energies):
            return Poles(*sharp_poles(fraction, grid, *discrete))
        return Poles(*missed_by_grid(fraction.kernel, grid, *discrete))


def top_of(poles: Poles, count: int, sigma: float = 0.0) -> Top:
    """The first `count` levels, or all there are. The rest is good for broadening by `sigma`."""
    # A power of two serves many widths, and few poles serve all.
    width = 2.0 ** np.floor(np.log2(sigma)) if sigma and len(poles) > _FEW_POLES else 0.0
    if (count, width) not in poles._tops:
        listed = distinct(poles.frequencies, poles.weights)
        top = top_levels(*(thinned(*listed, width, count) if width else listed), count)
        poles._tops[count, width] = Top(*map(_checks.read_only, top))
    return poles._tops[count, width]


def fraction_of(poles: Poles, kernel: Kernel, depth: int) -> Fraction:
    """The fraction, broadened from level `depth` on."""
    if depth == 0:
        return Fraction(np.empty(0), np.empty(0), poles.frequencies, poles.weights, kernel)
    energies, numerators, frequencies, weights = top_of(poles, depth, kernel.width)
    return Fraction(energies, numerators, frequencies, weights, kernel)
