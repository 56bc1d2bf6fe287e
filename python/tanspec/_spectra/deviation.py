"""How far a broadened curve may lie from the exact one, by the residuals of its Lanczos run.

With the residual r(z) of the Krylov solution, G_exact - G = r(z*)† (z - H)^-1 r(z). Each part of r
is known, and the resolvent is modelled. bench/error_estimate.py checks the calibration.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from tanspec._runtime.checks import Reals
from tanspec._runtime.mapper import Numbers, Stored
from tanspec._spectra.settings import Window

# Fitted on one part of the systems of bench/calibration, and checked on the rest.
_STEPS = 0.8
_LEAKS = 3.3
_WIDTHS = 4.5  # a level outside decays into far more than the one bond at which it was found
_SATURATION = 0.12  # of the peak; beyond it, an error grows only as the root of its second order
_NEIGHBOURHOOD = 3.0  # a feature this much lower than the peak saturates at its own height
_TILT, _TILT_POWER = 5.5, 0.75  # correlations at long distance converge later than the variance
_CANCELLATION = 0.3, 1000.0  # the range in which that effect grew with it
_GATHERED = 1.7
_SHIFT, _TILT_LEFT = 1.6, 0.45  # of a measured shift of the weight, and of the tilt beside it
_RESONANT = 0.1  # of a leak in an infinite system; bench/infinite_estimate.py checks it

_UNRESOLVED = 0.75  # beyond this error from the steps, nothing is known of the curve
_UNSPLIT = 0.25  # the same from the bases
_MOST_ABSORBED = 1000  # poles; more take seconds to diagonalise, and are left to second order
_TRIALS = 6  # places at which an unseen level is tried
_LIGHTEST = 1e-12  # of the weight; the curve is not looked at near lighter poles
_FINEST = 1e-13  # of the largest frequency; no double can resolve less
_FAINTEST = 1e-3  # of the whole peak: what a window without a peak of its own is judged against
_PEAK = (2 * np.pi) ** -0.5
# In steps of sigma / 2: how far from a pole the curve is looked at, and where a Gaussian ends.
_NEAR, _REACH = 6, 14
_HEIGHT = 2.0  # sigmas above the real axis, where that step integrates G to 1e-10
_CHUNK = 1 << 20  # entries of a table of resolvents


def in_single_precision(leaks: NDArray[Any]) -> NDArray[Any]:
    """Samples are good to a fifth, so more digits would only fill the files."""
    return leaks.astype(np.complex64 if np.iscomplexobj(leaks) else np.float32)


def leak_samples(axis: str) -> Stored:
    return Stored(f"{axis} sample", shared=True, check=lambda _, leaks: in_single_precision(leaks))


_Size = Annotated[float, Stored(least=0)]


@dataclass(frozen=True, eq=False)
class Outside:
    """The states that H reaches outside the tangent space, as a few sampled levels."""

    energies: Annotated[Reals, Stored("level", shared=True)]
    widths: Annotated[Reals, Stored("level", least=0, shared=True)]  # their Ritz residuals
    # Each level's share, times the squared energy in which its leaks are measured.
    strengths: Annotated[Reals, Stored("level", least=0, shared=True)]
    probe: float  # the frequency of the vector whose leaks were followed
    state_shift: _Size  # by how much the state's energy may be too high
    state_variance: _Size  # for each site, over the square of the strongest coupling
    rounding: _Size  # of a frequency
    weight_error: _Size = 0.0  # relative, beyond what follows from the variance
    weight_shifts: Annotated[Numbers | None, Stored("row row")] = None  # as measured
    pole_share: float | None = None  # of these, that may be one pole; else they tilt the curve
    cutoff_shift: _Size = 0.0  # by how much the cutoff of bosons may move a pole
    floor: _Size = 0.0  # the lowest peak that errors are held against, for an operator of size 1

    @property
    def is_infinite(self) -> bool:
        return self.pole_share is not None

    def combined(self, coefficients: NDArray[Any]) -> Outside:
        """For one sum of the operators."""
        if self.weight_shifts is None:
            return self
        shift = np.vdot(coefficients, self.weight_shifts @ coefficients)
        return replace(self, weight_shifts=np.array([[shift]]))


@dataclass(frozen=True, eq=False)
class Evidence:
    """All Ritz pairs of one run, however light, each with the two parts of its residual."""

    frequencies: Annotated[Reals, Stored("pair", shared=True)]
    amplitudes: Annotated[Numbers, Stored("pair row")]  # a row is an operator
    edges: Annotated[Numbers, Stored("pair next", shared=True)]  # the part in the tangent space
    leaks: Annotated[Numbers, leak_samples("pair")]  # the part outside it
    lost: Annotated[Reals, Stored("row", least=0)]  # the weight that the projection has dropped
    sizes: Annotated[Reals, Stored("row", least=0)]  # the sum of the squared coefficients
    outside: Outside

    def combined(self, coefficients: NDArray[Any]) -> Evidence:
        """For one sum of the operators."""
        lost = (np.abs(coefficients) @ np.sqrt(self.lost)) ** 2
        sizes = np.abs(coefficients) ** 2 @ self.sizes
        return replace(
            self,
            amplitudes=self.amplitudes @ coefficients[:, None],
            lost=lost[None],
            sizes=sizes[None],
            outside=self.outside.combined(coefficients),
        )

    def weighted(self, factor: float) -> Evidence:
        shifts = self.outside.weight_shifts
        return replace(
            self,
            amplitudes=factor**0.5 * self.amplitudes,
            lost=factor * self.lost,
            sizes=factor * self.sizes,
            outside=replace(
                self.outside, weight_shifts=None if shifts is None else factor * shifts
            ),
        )

    def moved(self, sign: int, mu: float) -> Evidence:
        """As the addition or the removal part of a Green's function."""
        around = self.outside
        outside = replace(
            around, energies=sign * around.energies - mu, probe=sign * around.probe - mu
        )
        return replace(self, frequencies=sign * self.frequencies - mu, outside=outside)


def of_greens_function(
    added: Sequence[Evidence], removed: Sequence[Evidence], mu: float
) -> list[Evidence]:
    """The evidence of both parts, or none: one part alone would understate the error."""
    if not (added and removed):
        return []
    return [run.moved(1, mu) for run in added] + [run.moved(-1, mu) for run in removed]


@dataclass(frozen=True, eq=False)
class Deviation:
    """A curve and its possible error by cause, near its poles. Elsewhere both vanish."""

    omega: Reals
    curve: Reals
    causes: dict[str, Reals]
    judged: NDArray[np.bool_]  # the frequencies within the window
    peak: float  # there
    sigma: float

    @property
    def band(self) -> Reals:
        return np.asarray(sum(self.causes.values()))

    def error_near(self, frequencies: tuple[float, float]) -> float:
        """The largest error between two frequencies, over the peak."""
        band = self.band[_within(self.omega, frequencies, self.sigma)]
        return float(band.max(initial=0.0) / (self.peak or 1.0))

    def error_in_time(self) -> float:
        """The area of the band over that of the curve, which bounds a correlator's error."""
        return float(self.band.sum() / (max(self.curve.sum(), self.peak) or 1.0))


def deviation_of(runs: Sequence[Evidence], sigma: float, window: Window = None) -> Deviation:
    """For the sum of the spectra of some runs, each with a single operator."""
    largest = max(np.abs(run.frequencies).max(initial=0.0) for run in runs)
    sigma = max(sigma, _FINEST * largest)
    total = sum(np.linalg.norm(run.amplitudes) ** 2 for run in runs)
    trials = [_unseen_levels(run, sigma, window) for run in runs]
    heavy = [run.frequencies[np.abs(run.amplitudes[:, 0]) ** 2 > _LIGHTEST * total] for run in runs]
    places = [place for each in trials for place, _ in each]
    grid = _Grid(np.concatenate([*heavy, places, window or ()]), sigma)
    judged = _within(grid.omega, window, sigma / 2)
    curve, steps, leaks, state, rounding, cutoff = sum(
        _curve_and_errors(run, each, grid, sigma) for run, each in zip(runs, trials, strict=True)
    ) + np.zeros((6, 1))
    floor = sum(run.outside.floor * run.sizes[0] for run in runs)
    peak = max(curve[judged].max(), _FAINTEST * curve.max(), floor)
    lost = sum(run.lost[0] for run in runs) * _PEAK / sigma  # if it were a single pole
    # Unresolved levels make a peak too high, so that the exact one may be much lower.
    steps /= 1 - min((steps[judged].max() / (_STEPS * peak or 1.0)) ** 2, _UNRESOLVED)
    # So do poles that should have split.
    leaks /= 1 - min((leaks[judged].max() / (_UNSPLIT * peak or 1.0)) ** 2, 0.5)
    causes = {"steps": steps, "bases": leaks + lost, "ground state": state, "precision": rounding}
    causes |= {"cutoff": cutoff} if cutoff.any() else {}
    return Deviation(grid.omega, np.maximum(curve, 0), causes, judged, float(peak), sigma)


def _within(frequencies: Reals, window: Window, margin: float) -> NDArray[np.bool_]:
    low, high = window or (-np.inf, np.inf)
    return (low - margin <= frequencies) & (frequencies <= high + margin)


class _Grid:
    """Points above the real axis, from which a Gaussian's convolution with -Im G / pi follows."""

    def __init__(self, centres: Reals, sigma: float) -> None:
        nearest = np.unique(np.round(2 * centres / sigma)) if len(centres) else np.zeros(1)
        near, every = (
            np.unique(np.add.outer(nearest, np.arange(-reach, reach + 1)))
            for reach in (_NEAR, _NEAR + _REACH)
        )
        self.omega, self._is_near = near * sigma / 2, np.isin(every, near)
        self.z = (every / 2 + 1j * _HEIGHT) * sigma
        offsets = np.arange(_REACH, -_REACH - 1, -1) / 2 + 1j * _HEIGHT
        self._kernel = 0.5j / np.pi * _PEAK * np.exp(-(offsets**2) / 2)

    def broadened(self, green: NDArray[Any]) -> NDArray[np.complex128]:
        """The real part is the curve. The modulus is the most that any phase makes of it."""
        return np.asarray(np.convolve(green, self._kernel, "same")[self._is_near])

    def sums(self, frequencies: Reals, numerators: NDArray[Any], power: int = 1) -> NDArray[Any]:
        """sum_p numerators[p, column] / (z - frequencies[p])^power, as [z, column]."""
        pieces = np.array_split(self.z, 1 + len(self.z) * len(frequencies) // _CHUNK)
        return np.concatenate(
            [(1 / np.subtract.outer(z, frequencies)) ** power @ numerators for z in pieces]
        )


def _curve_and_errors(
    run: Evidence, trials: list[tuple[float, NDArray[Any]]], grid: _Grid, sigma: float
) -> NDArray[np.float64]:
    """The curve, and its errors from the steps, the leaks, the state, rounding and the cutoff."""
    poles, amplitudes, outside = run.frequencies, run.amplitudes, run.outside
    weights = np.abs(amplitudes) ** 2
    signal = grid.broadened(grid.sums(poles, weights)[:, 0])
    curve = signal.real
    slope = np.abs(grid.broadened(grid.sums(poles, weights, 2)[:, 0]))

    def squared(residuals: NDArray[Any]) -> NDArray[Any]:
        """r(z*)† r(z), for each column."""
        vectors = residuals * amplitudes
        plain = grid.sums(poles, vectors)
        return np.asarray(
            plain * (grid.sums(poles, vectors.conj()) if np.iscomplexobj(vectors) else plain)
        )

    steps = np.zeros_like(curve)
    if trials:
        places, edges = np.array([t[0] for t in trials]), np.array([t[1] for t in trials]).T
        couplings = np.abs(edges) ** 2
        # One more level of the continued fraction, whose energy puts a pole at each place.
        shifts = (couplings / _distances(places, poles, sigma).T).sum(axis=0) - places
        changes = squared(edges) / (grid.z[:, None] + shifts - grid.sums(poles, couplings))
        steps = np.abs([grid.broadened(change).real for change in changes.T]).max(axis=0)
    state = outside.state_shift * slope + _weight_error(run) * np.abs(curve)
    if outside.pole_share is not None and outside.weight_shifts is not None:
        state += outside.pole_share * abs(outside.weight_shifts[0, 0]) * _PEAK / sigma
    # A weak feature cannot be wrong by much more than its own height.
    height = _SATURATION * np.minimum(_NEIGHBOURHOOD * np.abs(signal), curve.max()) + 1e-300
    # Slow particles that leave the bases go on in the same narrow continuum. No level shows that.
    resonant = _RESONANT * outside.is_infinite * outside.strengths.sum() / (weights.sum() or 1.0)
    resonance = resonant * np.pi * np.abs(signal)
    if outside.is_infinite and 0 < len(poles) <= _MOST_ABSORBED:
        responses = _response(run, poles, sigma) + np.interp(poles, grid.omega, resonance)
        leaks = _LEAKS * np.abs(grid.broadened(_absorbed(run, responses, grid)) - signal)
    else:
        leaks = np.abs(grid.broadened(squared(run.leaks).sum(axis=1)))
        leaks *= _LEAKS * (_response(run, grid.omega, sigma) + resonance)
        leaks /= np.sqrt(1 + leaks / height)
    state /= np.sqrt(1 + state / height)
    shifted = np.outer([outside.rounding, outside.cutoff_shift], slope)
    return np.array([curve, _STEPS * steps, leaks, state, *shifted])


def _absorbed(run: Evidence, responses: Reals, grid: _Grid) -> NDArray[Any]:
    """G if what leaks is gone for good, as in an infinite system.

    Second order would let a wave that lingers at the edge of the bases leak many times over.
    """
    amplitudes = run.amplitudes[:, 0]
    leaks = run.leaks * np.sqrt(responses)[:, None]
    poles, vectors = np.linalg.eig(np.diag(run.frequencies) - 1j * leaks.conj() @ leaks.T)
    residues = (amplitudes.conj() @ vectors) * np.linalg.solve(vectors, amplitudes)
    return np.asarray(grid.sums(poles, residues[:, None])[:, 0])


def _weight_error(run: Evidence) -> float:
    """Relative, from the truncation of the state."""
    outside, weight = run.outside, np.linalg.norm(run.amplitudes) ** 2
    # Where the terms of an operator nearly cancel, what is left depends on their distant tails.
    cancelled = np.clip(run.sizes[0] / (weight or 1.0) - 1, *_CANCELLATION)
    # So does a weight that is gathered from far away, as at the wave vector of an order.
    gathered = np.clip(weight / (run.sizes[0] or 1.0), 1, _GATHERED)
    tilt = _TILT * outside.state_variance**_TILT_POWER * cancelled**0.5 * gathered**2
    if outside.weight_shifts is not None:
        # A measured shift may vanish by chance, or leave the sum of the weights alone.
        shift = _SHIFT * abs(outside.weight_shifts[0, 0]) * (not outside.is_infinite)
        tilt = _TILT_LEFT * tilt + shift / (weight or 1.0)
    return float(max(tilt, outside.weight_error))


def _response(run: Evidence, omega: Reals, sigma: float) -> Reals:
    """The shift or width that a squared leak of 1 gives a pole, in second order.

    A pole may leak to the very levels that were found, or to others that lie as far from it as
    these do from the probe. The larger effect counts.
    """
    outside = run.outside
    # Nothing lies much below the lowest pole, so a level just above it must be narrow.
    room = (
        np.abs(outside.energies - run.frequencies[:1].sum())
        if len(outside.energies) > 1
        else np.inf
    )
    widths = _WIDTHS * np.minimum(outside.widths, room / 2)
    gaps = np.subtract.outer(np.append(omega, outside.probe), outside.energies)
    responses = 1 / np.hypot(gaps, np.hypot(widths, sigma)) @ outside.strengths
    return np.asarray(np.maximum(responses[:-1], responses[-1]))


def _unseen_levels(run: Evidence, sigma: float, window: Window) -> list[tuple[float, NDArray[Any]]]:
    """Where a level would change the curve most, with the edges along which it would be reached.

    Each fits all the moments that the run knows. So a plateau cannot hide it.
    """
    poles, amplitudes = run.frequencies, run.amplitudes[:, 0]
    if not run.edges.size or not amplitudes.any():
        return []
    heavy = poles[np.argsort(-np.abs(amplitudes))]
    heavy = heavy[_within(heavy, window, 3 * sigma)][:200]  # the rest have only their gaps tried
    across = np.linspace(*window, _TRIALS) if window else ()
    places = np.concatenate(
        [(poles[1:] + poles[:-1]) / 2, heavy - 1.5 * sigma, heavy + 1.5 * sigma, across]
    )
    places = places[_within(places, window, 2 * sigma)]
    inverse = 1 / _distances(places, poles, sigma)
    reached = inverse @ (run.edges * amplitudes[:, None])
    # The most weight that can sit at a place, which is the Christoffel function, if it is one run.
    spread = inverse**2 @ np.linalg.norm(run.edges, axis=1) ** 2 / run.edges.shape[1]
    weights = np.linalg.norm(reached, axis=1) ** 2 / (1 + spread)
    # Between poles that are closer than sigma, the Gaussian hides nearly all of it.
    hidden = np.minimum((sigma * np.abs(inverse).max(axis=1)) ** 2, 500)
    trials = []
    for index in np.argsort(-weights * np.exp(-hidden) / np.maximum(hidden, 1))[:_TRIALS]:
        rows = inverse[index, :, None] * run.edges
        # Of the directions of the next block, the one that brings most weight.
        best = np.linalg.pinv(np.eye(rows.shape[1]) + rows.T @ rows.conj()) @ reached[index]
        if (norm := np.linalg.norm(best)) > 0:
            trials.append((float(places[index]), run.edges @ best.conj() / norm))
    return trials


def _distances(places: Reals, poles: Reals, sigma: float) -> Reals:
    distances = np.subtract.outer(places, poles)
    return np.where(np.abs(distances) < 1e-6 * sigma, 1e-6 * sigma, distances)
