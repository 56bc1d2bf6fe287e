"""Gathers what the error estimate needs from a finished Lanczos run."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._eigenpairs import tridiagonal_pairs
from tanspec._results.evidence import LEAK_SAMPLES, Evidence, Outside, in_single_precision
from tanspec._results.settings import Settings, Window
from tanspec._solver.run import KrylovRun
from tanspec._solver.saturation import excess_saturation
from tanspec._solver.segments import Segments
from tanspec._states.cutoffs import is_open
from tanspec._states.interface import State
from tanspec._vectors import Rows, inner, squared_norm

_BONDS = 3  # at which the energies outside are measured; they differ little along a chain
_LEVELS = 6  # enough to tell a slow scale from a fast one
_STEPS_WITHOUT_BASIS = 6  # to make the probe again; they cost as much as the first ones did
_BAND = 10.0  # local energies; no spectrum of a one-site operator is spread more thinly
# A curve is held against at least the peak that this share of its operator's size would have.
# So a spectrum that vanishes has no error, and one part of a Green's function counts beside both.
_FAINTEST, _HALF = 1e-5, 0.5
_TYPICAL_GAP = 5.0  # of the local energy: typical of the systems in the calibration


def evidence_of(
    run: KrylovRun, lost: NDArray[np.float64], outside: Outside
) -> tuple[Evidence, ...]:
    """Empty if some steps were taken without sampling their leaks."""
    pairs, scale = run.ritz_pairs(), run.sources.segments.tangent.engine.scale
    images = run.lanczos.all_images() if len(pairs.values) else np.empty((0, LEAK_SAMPLES))
    if images is None:
        return ()
    leaks = in_single_precision(pairs.vectors.T @ images)
    return (
        Evidence(
            scale * pairs.values,
            pairs.amplitudes,
            scale * pairs.edges,
            leaks,
            lost,
            run.sources.sizes,
            outside,
        ),
    )


def outside_of(
    state: State, run: KrylovRun, settings: Settings, weight_shifts: NDArray[Any] | None
) -> Outside:
    segments, window = run.sources.segments, settings.own_window
    scale, probe = segments.tangent.engine.scale, _probe(run, window)
    frequency, levels = (0.0, []) if probe is None else leak_levels(segments, probe, _LEVELS)
    energies, widths, shares, scales = np.array(levels or [(0.0, _TYPICAL_GAP, 1.0, 1.0)]).T
    bond_scales = segments.tangent.bond_scales
    strongest = scale * (bond_scales.max(initial=0.0) or 1.0)
    sizes, weights = run.sources.sizes.sum(), run.sources.weights.sum()
    # Any share of a close level may be all that a faint operator sees.
    stray = state.admixture * max(1.0, sizes / max(weights, _FAINTEST * sizes, 1e-300))
    share = _HALF if settings.is_half and window is None else _FAINTEST
    return Outside(
        energies=scale * energies,
        widths=scale * widths,
        strengths=scale**2 * scales * shares / shares.sum(),
        probe=scale * frequency,
        state_shift=state.variance / (_TYPICAL_GAP * scale),
        state_variance=state.variance / (len(bond_scales) + 1) / strongest**2,
        rounding=scale * segments.rounding,
        weight_error=max(state.weight_error, min(stray, 1.0)),
        weight_shifts=weight_shifts,
        cutoff_shift=scale * excess_saturation(run, is_open),
        floor=share / (_BAND * scale),
    )


def _probe(run: KrylovRun, window: Window) -> Rows | None:
    """The source, filtered to the frequencies at which it leaks most."""
    pairs, images = run.windowed_pairs(window), run.lanczos.all_images()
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


def leak_levels(
    segments: Segments, probe: Rows, count_of_levels: int
) -> tuple[float, list[tuple[float, ...]]]:
    """The probe's frequency, and (energy, width, share, scale) of its leaks at some bonds."""
    sector, part = max(segments, key=lambda segment: squared_norm(probe[0, segment[1]]))
    vector, plan, scales = probe[:, part], segments.plans[sector], segments.tangent.bond_scales
    product = np.empty_like(vector)
    plan.apply(vector[0], product[0])
    owners = np.repeat(np.arange(len(scales)), plan.leak_sizes())
    weights = np.bincount(owners, np.abs(plan.sampled_leaks()) ** 2, len(scales)) / scales
    if weights.sum() <= (100 * segments.rounding) ** 2 * squared_norm(vector):
        return 0.0, []
    energy = inner(vector, product)[0, 0].real / squared_norm(vector)
    draws = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(_BONDS) + 0.5) / _BONDS)
    bonds, counts = np.unique(draws, return_counts=True)
    found = segments.tangent.space.leak_energies(sector, vector[0], bonds.tolist(), count_of_levels)
    levels: list[tuple[float, ...]] = []
    for (diagonals, couplings), scale, count in zip(found, scales[bonds], counts, strict=True):
        if diagonals:
            values, vectors = tridiagonal_pairs(np.array(diagonals), np.array(couplings[1:-1]))
            table = zip(values, np.abs(couplings[-1] * vectors[-1]), vectors[0] ** 2, strict=True)
            levels += [(value, width, count * share, scale) for value, width, share in table]
    return float(energy), levels
