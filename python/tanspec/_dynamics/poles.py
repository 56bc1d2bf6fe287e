"""From a finished Lanczos run to its poles, Eq. (8) of the paper, with any doubts about them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._dynamics.balance import balance_of
from tanspec._dynamics.evidence import corrections_of, evidence_of, excess_saturation
from tanspec._dynamics.run import KrylovRun
from tanspec._model.operator import Operator, phase_of, stress_of, terms_of
from tanspec._model.sites import Boson
from tanspec._runtime.checks import Reals
from tanspec._runtime.reporting import warn
from tanspec._spectra.deviation import Outside, in_single_precision
from tanspec._spectra.matrices import SpectralMatrix
from tanspec._spectra.origin import Layout, Origin, Recursion
from tanspec._spectra.settings import Settings
from tanspec._spectra.spectrum import ROUNDING, Accuracy, Spectrum
from tanspec._states.interface import State
from tanspec.lattices._momenta import Momentum

_NOTICEABLE_LOSS = 0.01  # the default tolerance of a curve


@dataclass(frozen=True)
class Solution:
    state: State
    operators: Sequence[Operator]
    settings: Settings  # with the t_max that was used
    run: KrylovRun
    outside: Outside | None  # None without an estimate
    accuracy: Accuracy | None = None


def spectrum_of(solution: Solution, k: Momentum | None) -> Spectrum:
    """For a run with one operator."""
    amplitudes, shared, origin = _poles(solution)
    return Spectrum(
        weights=np.abs(amplitudes[:, 0]) ** 2,
        elastic_weight=float((np.abs(solution.run.sources.elastic) ** 2).sum()),
        lost_weight=float(solution.run.sources.lost[0]),
        k=k,
        origin=replace(origin, recursion=_recursion(solution.run), stress=_stress(solution)),
        **shared,
    )


def matrix_of(solution: Solution, layout: Layout | None) -> SpectralMatrix:
    (amplitudes, shared, origin), sources = _poles(solution), solution.run.sources
    return SpectralMatrix(
        amplitudes=amplitudes,
        elastic_weights=sources.elastic.conj().T @ sources.elastic,
        lost_weights=solution.run.sources.lost,
        origin=replace(origin, noise=sources.noise, layout=layout),
        **shared,
    )


def _poles(solution: Solution) -> tuple[NDArray[Any], dict[str, Any], Origin]:
    """The amplitudes [pole, operator] above rounding, and the fields that all results have."""
    run, wanted, space = solution.run, solution.settings.errors, solution.run.space
    if wanted is not False:
        run.make_repeatable()
    pairs, scale = run.ritz_pairs(), space.scale
    weights = np.abs(pairs.amplitudes) ** 2
    kept = np.flatnonzero((weights > _lightest_weights(run)).any(axis=1))
    frequencies, traces = scale * pairs.values[kept], weights[kept].sum(axis=1)
    errors, corrections = None, np.empty((0, 3))
    if wanted is not False:
        chosen = _chosen_poles(wanted, traces)
        errors = np.full(len(kept), np.nan)
        if len(chosen):
            deltas = run.deltas(pairs.vectors[:, kept[chosen]])
            errors[chosen] = scale * deltas
            if (state := solution.state).boltzmann is None:  # a thermal state has no single levels
                corrections = corrections_of(run, pairs, kept, kept[chosen], deltas, state.variance)
    accuracy, lower = solution.accuracy, _lower_state(solution.state, run, frequencies, traces)
    if lower and accuracy and all(map(solution.state.is_lowest_after, space.sectors)):
        accuracy = replace(accuracy, limit=accuracy.limit or "lower state")
    elif lower:
        warn(lower)
    if accuracy is None:
        _warn_of_loss(solution.run.sources.lost, run.sources.weights, run.sources.sizes)
    else:
        _warn_of_cutoff(solution)
    if solution.settings.precision == "single" and space.is_rounded:
        _warn_of_rounding(scale * space.rounding, frequencies, traces)
    shared = {
        "frequencies": frequencies,
        "errors": errors,
        "residuals": scale * pairs.residuals[kept],
        "steps": max(run.lanczos.levels - 1, 0),
        "bond_dim": space.bond_dim,
        "accuracy": accuracy,
    }
    return pairs.amplitudes[kept], shared, replace(_origin(solution), corrections=corrections)


def _origin(solution: Solution) -> Origin:
    run, settings, kept = solution.run, solution.settings, None
    if settings.keep_basis:
        kept = run.lanczos.record() | {"state": solution.state.checksum}
        if run.lanczos.storage is not None:
            kept["basis"] = run.lanczos.storage[: run.lanczos.count]
        if settings.expand:
            kept["bases"] = run.space.bases()
    evidence = () if solution.outside is None else evidence_of(run, solution.outside)
    balance = balance_of(solution.state, solution.operators, solution.state.is_real)
    terms, phase = tuple(map(terms_of, solution.operators)), phase_of(solution.operators[0])
    return Origin(settings, terms, kept, evidence=evidence, balance=balance, phase=phase)


def _lightest_weights(run: KrylovRun) -> NDArray[np.float64]:
    """For each operator, the weight up to which a pole is noise."""
    share = max(ROUNDING, 100 * run.space.epsilon**2)
    return np.maximum(run.sources.noise, share * run.sources.weights)


def _recursion(run: KrylovRun) -> Recursion:
    lanczos, scale = run.lanczos, run.space.scale
    diagonals = scale * np.array([block.item().real for block in lanczos.diagonals])
    couplings = np.array([np.abs(block).sum() for block in lanczos.couplings])
    couplings[1:] *= scale
    leaks = None if (images := lanczos.compact_images()) is None else in_single_precision(images)
    return Recursion(diagonals, couplings, float(_lightest_weights(run)[0]), leaks)


def _warn_of_loss(lost: Reals, kept: Reals, sizes: Reals) -> None:
    if (lost > _NOTICEABLE_LOSS * (lost + kept) + ROUNDING * sizes).any():
        share = (lost[lost > 0] / (lost + kept)[lost > 0]).max()
        warn(
            f"{share:.1%} of the operator's weight lies outside the tangent space and is missing "
            "from the spectrum; raise expand or bond_dim"
        )


def _stress(solution: Solution) -> float | None:
    if (operator := stress_of(solution.operators[0])) is None:
        return None
    return sum(
        value.real for key, value in solution.state.elastic(operator).items() if not any(key[1])
    )


def _warn_of_cutoff(solution: Solution) -> None:
    """The result is right for the cutoff that the user set, which is seldom what is meant."""
    added = max([0, *(bosons for _, _, _, bosons, _ in solution.run.space.sectors)])
    most = solution.state.boson_number + added

    def counts(site: Boson) -> bool:
        is_hard_core = site.n_max == 1
        return not (site.grows or is_hard_core or site.n_max >= most)

    if (full := excess_saturation(solution.state, solution.run, counts)) > _NOTICEABLE_LOSS:
        warn(
            f"the cutoff n_max of the bosons is reached, with a probability of about "
            f"{min(full, 1):.0%}, so the spectrum depends on it; raise n_max, or leave it out"
        )


def _lower_state(
    state: State,
    run: KrylovRun,
    frequencies: NDArray[np.float64],
    weights: NDArray[np.float64],
) -> str:
    """A change of particle number may lower the energy, for H holds no chemical potential."""
    sectors = run.space.sectors
    if not state.is_lowest or any(sector[1] or sector[3] for sector in sectors):
        return ""
    scale = run.space.scale
    lowest = frequencies[weights > 1e-8 * weights.sum()].min(initial=0.0)
    # A truncated state lies a little above its own degenerate partners.
    if (
        lowest < -max(1e-8, 10 * run.space.rounding) * scale
        and lowest < -10 * state.variance / scale
    ):
        cause = (
            "another sector lies lower, which ground_state(sector='lowest') finds"
            if any(map(any, sectors))
            else "the state is not the lowest of its sector; try another seed or a larger bond_dim"
        )
        return f"the spectrum has a pole at the negative frequency {lowest:.6g}: {cause}"
    return ""


def _warn_of_rounding(
    rounding: float, frequencies: NDArray[np.float64], weights: NDArray[np.float64]
) -> None:
    if weights @ np.abs(frequencies) < 1e3 * rounding * weights.sum():
        warn(
            f"single precision blurs frequencies by up to {rounding:.0e}, which is over 0.1% of "
            "the typical one; leave out precision"
        )


def _chosen_poles(
    errors: bool | int | tuple[int, ...], weights: NDArray[np.float64]
) -> NDArray[np.intp]:
    if errors is True:
        return np.arange(len(weights))
    if isinstance(errors, int):
        return np.argsort(-weights, kind="stable")[:errors]
    if missing := [pole for pole in errors if pole >= len(weights)]:
        warn(f"errors names the poles {missing}, but the spectrum has only {len(weights)}")
    return np.array(sorted(set(errors) - set(missing)), dtype=np.intp)
