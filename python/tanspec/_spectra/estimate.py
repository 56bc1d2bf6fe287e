"""The estimated error of a result, by which everything that is read from it is judged."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.reporting import warn
from tanspec._spectra.deviation import Deviation, Evidence, deviation_of
from tanspec._spectra.settings import Settings, Window
from tanspec.analysis._poles import checked_width, width_of

NOTICEABLE = 0.05  # of the peak; a smaller error is hard to see in a plot
_SUPPORTED = 2.0  # tolerances, up to which a default run serves widths below its resolution
# The Gaussian whose errors stand for those at the time t, and at the height eta above the axis.
_WIDTH_TIMES_TIME, _WIDTH_PER_HEIGHT = 1.7, 0.65
_LIGHTEST = 1e-4  # of the weight; G is not judged by its distance from lighter poles
MENDS = {
    "steps": "raise steps",
    "bases": "raise expand or bond_dim",
    "ground state": "raise bond_dim",
    "precision": "leave out precision",
    "cutoff": "raise n_max",
}


class Estimate(float):
    """An error relative to the peak, which is a number like any other.

    `parts` splits it by cause: "steps", "bases", "ground state", "precision" and, with bosons,
    "cutoff". `limit` names the largest. If nothing is known, the error is infinite and `limit`
    is "unknown".
    """

    parts: dict[str, float]

    def __new__(cls, error: float, parts: Mapping[str, float] | None = None) -> Self:
        estimate = super().__new__(cls, error)
        estimate.parts = dict(parts or {})
        return estimate

    @property
    def limit(self) -> str:
        return max(self.parts, key=self.parts.__getitem__, default="unknown")

    def __repr__(self) -> str:
        return f"{self:.2g} (limited by the {self.limit})" if self.parts else "unknown"


UNKNOWN = Estimate(math.inf)


def estimate_of(runs: Sequence[Evidence], sigma: float, window: Window) -> Estimate:
    return _relative(deviation_of(runs, sigma, window)) if runs else UNKNOWN


def worst(estimates: Iterable[Estimate]) -> Estimate:
    return max(estimates, default=Estimate(0.0, {"steps": 0.0}))


class Estimated:
    """A result that knows its error."""

    def estimated_error(self, sigma: float | None = None) -> Estimate:
        """The largest deviation from the exact spectrum under a Gaussian of width `sigma`.

        That is by default the `resolution`. The error is relative to the peak, and for a map or a
        matrix it is that of the worst momentum or row.
        The true error is seldom more than twice as large, and mostly smaller. If the result was
        computed for a `window`, both the deviation and the peak are those within it.
        """
        estimate = quiet_estimate(self, checked_width(self, sigma))
        if not estimate.parts:
            warn(
                "the error of this result is unknown, since it was computed with estimate=False or "
                "by an earlier version of tanspec; compute it again"
            )
        return estimate

    @property
    def resolution(self) -> float:
        """The default width of its broadening, at which a refined result meets its tolerance."""
        return self._settings.resolution or width_of(*self._lines)

    @property
    def _settings(self) -> Settings:
        raise NotImplementedError

    @property
    def _window(self) -> Window:
        return self._settings.window

    @property
    def _is_converged(self) -> bool:
        """Whether it was refined, and met its tolerance."""
        raise NotImplementedError

    @property
    def _lines(self) -> tuple[Reals, Reals]:
        """The frequencies and the weights of all its poles."""
        raise NotImplementedError

    def _curves(self) -> Iterator[Sequence[Evidence]]:
        """The evidence of each spectrum that stands for it."""
        raise NotImplementedError

    def _estimate(self, sigma: float, window: Window) -> Estimate:
        return worst(estimate_of(runs, sigma, window) for runs in self._curves())

    def _check_curve(self, omega: ArrayLike, sigma: float) -> None:
        window = window_around(self, omega, sigma)
        if not self._covers(sigma, window):
            self._judge(
                self._estimate(sigma, window), sigma, window, f"at sigma={sigma:g} the curve"
            )

    def _check_above_axis(self, z: Complexes) -> None:
        """G without broadening is as smooth as z is far from the poles."""
        frequencies, weights = self._lines
        heavy = np.sort(frequencies[weights > _LIGHTEST * weights.sum()])
        if not (z.size and len(heavy)):
            return
        places = np.searchsorted(heavy, z.real.ravel())
        nearest = heavy[np.clip([places - 1, places], 0, len(heavy) - 1)]
        distance = float(np.abs(z.ravel() - nearest).min())
        sigma = _WIDTH_PER_HEIGHT * max(distance, 1e-9 * self.resolution)
        window = window_around(self, z, distance)
        if not self._covers(sigma, window):
            near = z.real.min() - 2 * distance, z.real.max() + 2 * distance
            estimate = self._estimate_by(lambda found: found.error_near(near), sigma, window)
            self._judge(estimate, sigma, window, f"at {distance:.2g} from the poles, G")

    def _check_times(self, times: Reals) -> None:
        if not (last := float(np.abs(times).max(initial=0.0))):
            return
        if not self._covers(sigma := _WIDTH_TIMES_TIME / last, None):
            estimate = self._estimate_by(Deviation.error_in_time, sigma, None)
            self._judge(estimate, sigma, None, f"at t={last:g} the correlator")

    def _covers(self, sigma: float, window: Window) -> bool:
        return self._is_converged and window == self._window and sigma >= 0.999 * self.resolution

    def _estimate_by(
        self, measure: Callable[[Deviation], float], sigma: float, window: Window
    ) -> Estimate:
        found = (deviation_of(runs, sigma, window) for runs in self._curves() if runs)
        return worst(Estimate(measure(each), _relative(each).parts) for each in found)

    def _judge(self, estimate: Estimate, sigma: float, window: Window, what: str) -> None:
        """A default run refuses what it cannot support. Whoever chose the settings is warned."""
        settings = self._settings
        is_strict = settings.is_default and self._is_converged
        if (
            not (_SUPPORTED * (settings.tolerance or 0) if is_strict else NOTICEABLE)
            < estimate
            < math.inf
        ):
            return
        size = f"{estimate:.0%}" if estimate < 1 else "over 100%"
        finer = f"resolution={sigma:.3g}"
        mend = f"{MENDS[estimate.limit]}, pass {finer}, or broaden more"
        if settings.is_refined:
            mend = f"this result resolves {self.resolution:.3g}, so compute it again with {finer}"
        if window != self._window:
            mend = f"keep omega within the window {self._window}, or widen that"
        message = f"{what} has an estimated error of {size} of its peak, "
        message += f"mostly from the {estimate.limit}; {mend}"
        if is_strict:
            raise ValueError(message)
        warn(message)


class EstimatedCurve(Estimated):
    """One whose error is known at each frequency."""

    def error_band(self, omega: ArrayLike, sigma: float | None = None) -> Reals:
        """By how much the curve under a Gaussian of width `sigma` may be off at each of `omega`."""
        points, sigma = _checks.real_array("omega", omega), checked_width(self, sigma)
        if (deviation := self._deviation(sigma, window_around(self, points, sigma))) is None:
            return np.full(points.shape, self.estimated_error(sigma))[()]
        return np.asarray(np.interp(points, deviation.omega, deviation.band))[()]

    def _evidence(self) -> Sequence[Evidence]:
        raise NotImplementedError

    def _curves(self) -> Iterator[Sequence[Evidence]]:
        yield self._evidence()

    def _deviation(self, sigma: float, window: Window) -> Deviation | None:
        known = vars(self).get("_last_deviation")
        if known is None or known[0] != (sigma, window):
            runs = self._evidence()
            found = deviation_of(runs, sigma, window) if runs else None
            known = vars(self)["_last_deviation"] = (sigma, window), found
        deviation: Deviation | None = known[1]
        return deviation

    def _estimate(self, sigma: float, window: Window) -> Estimate:
        if (deviation := self._deviation(sigma, window)) is None:
            return UNKNOWN
        estimate = _relative(deviation)
        proven = self._imbalance(sigma) if window is None else 0.0  # it may lie outside a window
        if proven <= estimate:
            return estimate
        return Estimate(proven, estimate.parts | {estimate.limit: proven})

    def _imbalance(self, sigma: float) -> float:
        """The error that a violation of detailed balance proves."""
        return 0.0


def quiet_estimate(result: Estimated, sigma: float) -> Estimate:
    return result._estimate(sigma, result._window)


def estimate_within(result: Estimated, sigma: float, window: Window) -> Estimate:
    return result._estimate(sigma, window)


def window_of(result: Estimated) -> Window:
    return result._window


def window_around(result: Estimated, points: ArrayLike, sigma: float) -> Window:
    """Whoever looks beyond the window is told the error of the whole curve."""
    if (window := result._window) is None:
        return None
    omega = _checks.finite_array("omega", points).real
    return window if ((window[0] - sigma <= omega) & (omega <= window[1] + sigma)).all() else None


def check_curve(result: Estimated, sigma: float, share: float) -> None:
    """For a curve that is drawn beside others, at a `share` of their height."""
    if not result._covers(sigma, window := result._window):
        estimate = result._estimate(sigma, window)
        scaled = Estimate(share * estimate, estimate.parts)
        result._judge(scaled, sigma, window, f"at sigma={sigma:.3g} a bright spectrum")


def check_above_axis(result: object, z: Complexes) -> None:
    if isinstance(result, Estimated):
        result._check_above_axis(z)


def is_known(result: object, sigma: float) -> bool:
    return isinstance(result, Estimated) and bool(quiet_estimate(result, sigma).parts)


def finest_resolution(result: Estimated, spread: float) -> tuple[float, Estimate]:
    """The width down to which the error is not noticeable, or 0, and the error just below it."""
    finest = 0.0
    for exponent in range(1, 25):  # four decades
        sigma = float(f"{spread * 10 ** (-exponent / 6):.2g}")
        if (estimate := quiet_estimate(result, sigma)) > NOTICEABLE:
            break
        finest = sigma
    return finest, estimate


def _relative(deviation: Deviation) -> Estimate:
    judged = deviation.judged
    largest = deviation.band[judged].max()
    peak = deviation.peak if deviation.peak > 0 else largest or 1.0
    parts = {cause: float(part[judged].max() / peak) for cause, part in deviation.causes.items()}
    return Estimate(float(largest / peak), parts)
