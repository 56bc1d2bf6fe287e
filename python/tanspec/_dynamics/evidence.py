"""What a finished Lanczos run tells of its own errors.

A pole is too high by about delta² / gap, where the gap is its distance from the states that H
reaches outside. docs/method.md has the method, and bench/README.md its calibration.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._dynamics.lanczos import RitzPairs
from tanspec._dynamics.run import KrylovRun
from tanspec._model.sites import Boson
from tanspec._runtime.linalg import Rows
from tanspec._spectra.deviation import Evidence, Outside, in_single_precision
from tanspec._spectra.settings import Settings, Window
from tanspec._states.cutoffs import is_open
from tanspec._states.interface import LEAK_SAMPLES, Level, State

_PROBES = 12  # random sums of the Ritz vectors stand for their mixture; three may all cancel
_CUTOFF_SHIFT = 5.0  # local energies for each full site; the sidebands of a polaron move so far

_LEVELS = 6  # enough to tell a slow scale from a fast one
_STEPS_WITHOUT_BASIS = 6  # to make the probe again; they cost as much as the first ones did
_BAND = 10.0  # local energies; no spectrum of a one-site operator is spread more thinly
# A curve is held against at least the peak that this share of its operator's size would have.
# So a spectrum that vanishes has no error, and one part of a Green's function counts beside both.
_FAINTEST, _HALF = 1e-5, 0.5
_HEAVY = 1e-4  # of the weight; Lanczos has not yet placed lighter poles
_TYPICAL_GAP = 5.0  # of the local energy: typical of the systems in the calibration

_ISOLATED = 0.1  # the largest Ritz residual, over the distance to the next pole
_UNMIXED = 0.25  # and the largest shift; beyond it, neighbouring poles mix
_NEGLIGIBLE = 1e-7  # a delta whose square is rounding, in the units of the space
# Fitted on one half of the systems of bench/calibration, and checked on the other.
_SECOND_ORDER = 1.2  # the leaks of neighbouring bonds lower each other's energy
_HIGHER_ORDERS = 7.0
_STATE, _STATE_SATURATION = 4.7, 2.9  # far from the excitation, the state's own error cancels
_DOUBT = 0.5  # of each of these terms


def evidence_of(run: KrylovRun, outside: Outside) -> tuple[Evidence, ...]:
    """Empty if some steps were taken without sampling their leaks."""
    pairs, scale = run.ritz_pairs(), run.space.scale
    images = run.lanczos.compact_images() if len(pairs.values) else np.empty((0, LEAK_SAMPLES))
    if images is None:
        return ()
    leaks = in_single_precision(pairs.vectors.T @ images)
    return (
        Evidence(
            scale * pairs.values,
            pairs.amplitudes,
            scale * pairs.edges,
            leaks,
            run.sources.lost,
            run.sources.sizes,
            outside,
        ),
    )


def outside_of(
    state: State, run: KrylovRun, settings: Settings, weight_shifts: NDArray[Any] | None
) -> Outside:
    space, window = run.space, settings.own_window
    scale, probe = space.scale, _probe(run, window)
    frequency, levels = (0.0, []) if probe is None else space.leak_levels(probe, _LEVELS)
    energies, widths, shares, scales = np.array(levels or [Level(0.0, _TYPICAL_GAP, 1.0, 1.0)]).T
    strongest = scale * space.strongest_coupling
    sizes, weights = run.sources.sizes.sum(), run.sources.weights.sum()
    # Any share of a close level may be all that a faint operator sees.
    stray = state.admixture * max(1.0, sizes / max(weights, _FAINTEST * sizes, 1e-300))
    share = _HALF if settings.is_half and window is None else _FAINTEST
    resolution = settings.resolution or state.resolution
    pole_share, cut_off = state.tails(space, resolution, settings.is_half)
    cut_off = cut_off and cut_off * _height_at_bottom(run, resolution / scale)
    return Outside(
        energies=scale * energies,
        widths=scale * widths,
        strengths=scale**2 * scales * shares / shares.sum(),
        probe=scale * frequency,
        state_shift=state.variance / (_TYPICAL_GAP * scale),
        state_variance=state.variance / state.extent / strongest**2,
        rounding=scale * space.rounding,
        weight_error=max(state.weight_error, min(stray, 1.0), cut_off),
        weight_shifts=weight_shifts,
        pole_share=pole_share,
        cutoff_shift=_CUTOFF_SHIFT * scale * excess_saturation(state, run, is_open),
        floor=share / (_BAND * scale),
    )


def _height_at_bottom(run: KrylovRun, width: float) -> float:
    """Of the curve over its peak, where it is gapless: at 0, or at a chemical potential."""
    pairs = run.ritz_pairs()
    weights = pairs.weights
    if not len(heavy := pairs.values[weights > _HEAVY * weights.sum()]):
        return 0.0
    is_charged = any(any(sector[1:4]) for sector in run.space.sectors)
    offsets = np.subtract.outer(np.append(heavy[0] * is_charged, heavy), pairs.values)
    heights = np.exp(-((offsets / (2 * width)) ** 2) / 2) @ weights
    return float(heights[0] / heights.max())


def _probe(run: KrylovRun, window: Window) -> Rows | None:
    """The source, filtered to the frequencies at which it leaks most."""
    pairs, images = run.windowed_pairs(window), run.lanczos.compact_images()
    if images is None:
        return None
    signs = np.random.default_rng(0).choice([-1.0, 1.0], pairs.amplitudes.shape[1])
    mode = signs / np.sqrt(run.sources.weights + 1e-300)
    amplitudes, source = pairs.amplitudes @ mode, run.sources.mixing @ mode
    if not np.iscomplexobj(pairs.vectors):
        amplitudes, source = amplitudes.real + amplitudes.imag, source.real + source.imag
    if not (weights := np.abs(amplitudes) ** 2).any():
        return None
    quantiles = np.interp(np.linspace(0, 1, 101), np.cumsum(weights) / weights.sum(), pairs.values)
    width = max((quantiles[90] - quantiles[10]) / 10, 1e-9)
    centres = pairs.values[np.abs(np.subtract.outer(quantiles, pairs.values)).argmin(axis=1)]
    filtered = np.exp(-0.5 * (np.subtract.outer(centres, pairs.values) / width) ** 2) * amplitudes
    worst = np.linalg.norm(filtered @ (pairs.vectors.T @ images), axis=1).argmax()
    return run.rough_vector(pairs.vectors @ filtered[worst], source, _STEPS_WITHOUT_BASIS)


def excess_saturation(state: State, run: KrylovRun, counts: Callable[[Boson], bool]) -> float:
    """By how many full sites, of those that count, the excited states differ from the state."""
    if not any(isinstance(site, Boson) and counts(site) for site in state.model.sites):
        return 0.0
    run.make_repeatable()
    if not (sizes := np.linalg.norm((pairs := run.ritz_pairs()).amplitudes, axis=1)).any():
        return run.space.saturation(run.sources.rows[:0], counts)
    # Neighbouring Ritz vectors interfere most, so they go to different probes.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(sizes), 1))
    signs = signs * np.eye(min(_PROBES, len(sizes)))[np.arange(len(sizes)) % _PROBES]
    return run.space.saturation(run.vectors(pairs.vectors @ (sizes[:, None] * signs)), counts)


def corrections_of(
    run: KrylovRun,
    pairs: RitzPairs,
    visible: NDArray[np.intp],
    chosen: NDArray[np.intp],
    deltas: NDArray[np.float64],
    variance: float,
) -> NDArray[np.float64]:
    """Rows (frequency, corrected, error) for those `chosen` pairs that Lanczos has isolated.

    `deltas` are theirs, in the units of the space. `variance` is that of the state. Only
    `visible` pairs count as neighbours, since rounding gives a converged pole a weightless copy.
    """
    space = run.space.using(is_rounded=run.space.is_rounded, samples_leaks=True)
    scale, rounding = space.scale, space.rounding
    spacings = np.diff(pairs.values[visible], prepend=-np.inf, append=np.inf)
    room = np.minimum(spacings[:-1], spacings[1:])[np.searchsorted(visible, chosen)]
    residuals, values = pairs.residuals[chosen], pairs.values[chosen]
    isolated = np.flatnonzero(residuals <= _ISOLATED * room + rounding)
    leaking = isolated[deltas[isolated] > _NEGLIGIBLE]
    gaps = np.ones(len(chosen))
    for index, vector in zip(
        leaking, run.each_vector(pairs.vectors[:, chosen[leaking]]), strict=True
    ):
        if levels := space.leak_levels(vector[None], 1)[1]:
            energies, _, shares, scales = np.array(levels).T
            gaps[index] = np.average(energies, weights=shares * scales) - values[index]
    # A pole among the states that it leaks to is no pole of the exact spectrum.
    found = isolated[gaps[isolated] > deltas[isolated]]
    shifts, errors = _shifts(deltas[found] ** 2, gaps[found], variance / scale**2)
    residuals, room = residuals[found], room[found]
    errors += residuals**2 / np.maximum(np.minimum(room, 1), residuals + 1e-300) + 10 * rounding
    rows = scale * np.column_stack([values[found], values[found] + shifts, errors])
    return np.asarray(rows[np.abs(shifts) <= _UNMIXED * room + rounding])


def _shifts(
    variances: NDArray[np.float64], gaps: NDArray[np.float64], of_state: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    second_order = variances / gaps
    lowering = second_order * (_SECOND_ORDER + _HIGHER_ORDERS * (second_order / gaps) ** 0.25)
    share = of_state / (of_state + _STATE_SATURATION * variances + 1e-300)
    raising = _STATE * share * second_order
    # A pole that leaks far less than the state lacks more of the state's error than it shows.
    unseen = share * of_state / gaps
    return raising - lowering, _DOUBT * (raising + lowering) + unseen
