"""The estimated error of a result, by which everything that is read from it is judged."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tanspec._runtime import checks as _checks
from tanspec._runtime.checks import Complexes, Reals
from tanspec._runtime.mapper import Numbers
from tanspec._runtime.reporting import warn
from tanspec._spectra.deviation import Deviation, Evidence, deviation_of
from tanspec._spectra.settings import Settings, Window
from tanspec.analysis._poles import Lenient, checked_width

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


def _relative(deviation: Deviation) -> Estimate:
    judged = deviation.judged
    largest = deviation.band[judged].max()
    peak = deviation.peak if deviation.peak > 0 else largest or 1.0
    parts = {cause: float(part[judged].max() / peak) for cause, part in deviation.causes.items()}
    return Estimate(float(largest / peak), parts)


class Judge(Lenient):
    """Holds all that is read from one result against its estimate.

    The result has the poles `lines`. `curves` has the evidence of each spectrum that stands for it,
    and `imbalance(sigma)` is the error that a violation of detailed balance proves.
    """

    is_exact = False

    def __init__(
        self,
        lines: tuple[Reals, Reals],
        curves: Sequence[Sequence[Evidence]],
        settings: Settings,
        window: Window,
        is_converged: bool,
        imbalance: Callable[[float], float] | None = None,
    ) -> None:
        super().__init__(*lines)
        self.window, self._curves, self._settings = window, curves, settings
        self._is_converged, self._imbalance = is_converged, imbalance
        self._estimates: dict[tuple[float, Window], Estimate] = {}
        self._latest: dict[tuple[float, Window], list[Deviation]] = {}

    @cached_property
    def resolution(self) -> float:
        return self._settings.resolution or super().resolution

    def estimate(self, sigma: float, window: Window) -> Estimate:
        if not all(self._curves):
            return UNKNOWN
        if (sigma, window) not in self._estimates:
            found = worst(map(_relative, self._deviations(sigma, window)))
            # A violation of detailed balance may lie outside a window.
            if self._imbalance and window is None and (proven := self._imbalance(sigma)) > found:
                found = Estimate(proven, found.parts | {found.limit: proven})
            self._estimates[sigma, window] = found
        return self._estimates[sigma, window]

    def band(self, omega: ArrayLike, sigma: float | None) -> Reals:
        """The error at each frequency, of a result that is a single curve."""
        points, sigma = _checks.real_array("omega", omega), checked_width(self, sigma)
        for deviation in self._deviations(sigma, self._window_around(points, sigma)):
            return np.asarray(np.interp(points, deviation.omega, deviation.band))[()]
        return np.full(points.shape, _known(UNKNOWN))[()]

    def check_curve(self, omega: Numbers, sigma: float) -> None:
        if not self._covers(sigma, window := self._window_around(omega, sigma)):
            self._pass(self.estimate(sigma, window), sigma, window, f"at sigma={sigma:g} the curve")

    def check_above_axis(self, z: Complexes) -> None:
        """G without broadening is as smooth as z is far from the poles."""
        heavy = self.frequencies[self.weights > _LIGHTEST * self.weights.sum()]
        if not (z.size and len(heavy)):
            return
        places = np.searchsorted(heavy, z.real.ravel())
        nearest = heavy[np.clip([places - 1, places], 0, len(heavy) - 1)]
        distance = float(np.abs(z.ravel() - nearest).min())
        sigma = _WIDTH_PER_HEIGHT * max(distance, 1e-9 * self.resolution)
        if not self._covers(sigma, window := self._window_around(z, distance)):
            near = z.real.min() - 2 * distance, z.real.max() + 2 * distance
            estimate = self._estimate_by(lambda found: found.error_near(near), sigma, window)
            self._pass(estimate, sigma, window, f"at {distance:.2g} from the poles, G")

    def check_times(self, times: Reals) -> None:
        last = float(np.abs(times).max(initial=0.0))
        if last and not self._covers(sigma := _WIDTH_TIMES_TIME / last, None):
            estimate = self._estimate_by(Deviation.error_in_time, sigma, None)
            self._pass(estimate, sigma, None, f"at t={last:g} the correlator")

    def _pass(self, estimate: Estimate, sigma: float, window: Window, what: str) -> None:
        """A default run refuses what it cannot support. Whoever chose the settings is warned."""
        settings = self._settings
        is_strict = settings.is_default and self._is_converged
        allowed = _SUPPORTED * (settings.tolerance or 0) if is_strict else NOTICEABLE
        if not allowed < estimate < math.inf:
            return
        size = f"{estimate:.0%}" if estimate < 1 else "over 100%"
        finer = f"resolution={sigma:.3g}"
        mend = f"{MENDS[estimate.limit]}, pass {finer}, or broaden more"
        if settings.is_refined:
            mend = f"this result resolves {self.resolution:.3g}, so compute it again with {finer}"
        if window != self.window:
            mend = f"keep omega within the window {self.window}, or widen that"
        message = f"{what} has an estimated error of {size} of its peak, "
        message += f"mostly from the {estimate.limit}; {mend}"
        if is_strict:
            raise ValueError(message)
        warn(message)

    def _covers(self, sigma: float, window: Window) -> bool:
        """Whether the refinement has vouched for this already."""
        return self._is_converged and window == self.window and sigma >= 0.999 * self.resolution

    def _window_around(self, points: Numbers, sigma: float) -> Window:
        """Whoever looks beyond the window is told the error of the whole curve."""
        if self.window is None:
            return None
        low, high = self.window[0] - sigma, self.window[1] + sigma
        return self.window if ((low <= points.real) & (points.real <= high)).all() else None

    def _estimate_by(
        self, measure: Callable[[Deviation], float], sigma: float, window: Window
    ) -> Estimate:
        found = self._deviations(sigma, window)
        return worst(Estimate(measure(each), _relative(each).parts) for each in found)

    def _deviations(self, sigma: float, window: Window) -> list[Deviation]:
        """They are large, so only the latest are kept."""
        if (found := self._latest.get((sigma, window))) is None:
            found = [deviation_of(runs, sigma, window) for runs in self._curves if runs]
            self._latest = {(sigma, window): found}
        return found


class Estimated:
    """A result that knows its error, by its own judge or by those of its members."""

    @property
    def resolution(self) -> float:
        """The default width of its broadening, at which a refined result meets its tolerance."""
        return max(judge.resolution for judge in self._judges)

    def estimated_error(self, sigma: float | None = None) -> Estimate:
        """The largest deviation from the exact spectrum under a Gaussian of width `sigma`.

        That is by default the `resolution`. The error is relative to the peak, and for a map or a
        matrix it is that of the worst momentum or row.
        The true error is seldom more than twice as large, and mostly smaller. If the result was
        computed for a `window`, both the deviation and the peak are those within it.
        """
        return _known(quiet_estimate(self, checked_width(self, sigma)))

    @property
    def _judge(self) -> Judge:
        raise NotImplementedError

    @property
    def _judges(self) -> list[Judge]:
        return [self._judge]


def judges_of(*results: object) -> list[Judge]:
    """Plain poles have none."""
    return [judge for each in results if isinstance(each, Estimated) for judge in each._judges]


def quiet_estimate(result: Estimated, sigma: float) -> Estimate:
    return worst(judge.estimate(sigma, judge.window) for judge in judges_of(result))


def is_known(result: object, sigma: float) -> bool:
    return isinstance(result, Estimated) and bool(quiet_estimate(result, sigma).parts)


def _known(estimate: Estimate) -> Estimate:
    if not estimate.parts:
        warn(
            "the error of this result is unknown, since it was computed with estimate=False or "
            "by an earlier version of tanspec; compute it again"
        )
    return estimate
