"""From operators and settings to a finished Krylov run, and from there to a spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._checkpoint import NO_CHECKPOINT, Checkpoint
from tanspec._dynamics.accuracy import converge
from tanspec._dynamics.adapting import Adapter
from tanspec._dynamics.krylov import KrylovRun
from tanspec._dynamics.result import ROUNDING, Accuracy, Recursion, Spectrum
from tanspec._dynamics.settings import Settings
from tanspec._dynamics.sources import project_sources
from tanspec._ground_state.engine import checksum, pack_bases
from tanspec._ground_state.state import GroundState
from tanspec._resources import Resources
from tanspec._warnings import warn
from tanspec.models._operator import Operator

_NOTICEABLE_LOSS = 0.01


@dataclass(frozen=True)
class Solution:
    run: KrylovRun
    settings: Settings  # with the t_max that was used
    lost_weights: NDArray[np.float64]  # by operator
    accuracy: Accuracy | None = None


def solve(
    state: GroundState,
    operators: Sequence[Operator],
    settings: Settings,
    resources: Resources,
    checkpoint: Checkpoint = NO_CHECKPOINT,
) -> Solution:
    """One block Lanczos run for all `operators`."""
    settings.check_fit(resources)
    adapter = Adapter(state._tangent(resources), operators, resources)
    accuracy = None
    if settings.resolution is not None:
        run, adapter, accuracy = converge(state, adapter, settings, resources, checkpoint)
    else:
        tangent = adapter.ground
        if settings.expand:
            adapted = adapter.adapt(settings.expand, settings.t_max, checkpoint)
            tangent, settings = adapted.tangent, replace(settings, t_max=adapted.t_max)
        sources = project_sources(tangent, operators, settings.precision)
        with_errors = settings.errors is not False
        run = KrylovRun(sources, settings.steps, resources, checkpoint, with_errors)
        run.advance_to(settings.steps)

    lost = adapter.lost_weights(run.sources)
    inelastic = lost + run.sources.weights
    if (lost > _NOTICEABLE_LOSS * inelastic).any():
        share = (lost[lost > 0] / inelastic[lost > 0]).max()
        warn(
            f"{share:.1%} of the operator's weight lies outside the tangent space and is missing "
            "from the spectrum; raise expand or bond_dim"
        )
    return Solution(run, settings, lost, accuracy)


@dataclass(frozen=True)
class FoundPoles:
    frequencies: NDArray[np.float64]
    amplitudes: NDArray[Any]  # [pole, operator]
    errors: NDArray[np.float64] | None
    residuals: NDArray[np.float64]


def significant_poles(state: GroundState, solution: Solution) -> FoundPoles:
    """The poles that weigh more than rounding for some operator, in the model's units."""
    run, wanted = solution.run, solution.settings.errors
    pairs, scale = run.ritz_pairs(), state._engine.scale
    weights = np.abs(pairs.amplitudes) ** 2
    kept = np.flatnonzero((weights > _lightest_weights(run)).any(axis=1))
    frequencies, traces = scale * pairs.values[kept], weights[kept].sum(axis=1)
    errors = None
    if wanted is not False:
        chosen = _chosen_poles(wanted, traces)
        errors = np.full(len(kept), np.nan)
        if len(chosen):
            errors[chosen] = scale * run.deltas(pairs.vectors[:, kept[chosen]])
    _warn_of_lower_states(state, run, frequencies, traces)
    if solution.settings.precision == "single":
        _warn_of_rounding(scale * run.sources.segments.rounding, frequencies, traces)
    return FoundPoles(frequencies, pairs.amplitudes[kept], errors, scale * pairs.residuals[kept])


def spectrum_of(
    state: GroundState,
    operator: Operator,
    solution: Solution,
    k: float | tuple[float, ...] | None = None,
) -> Spectrum:
    """The spectrum of a run that had `operator` as its only source."""
    run, settings = solution.run, solution.settings
    poles = significant_poles(state, solution)
    return Spectrum(
        frequencies=poles.frequencies,
        weights=np.abs(poles.amplitudes[:, 0]) ** 2,
        elastic_weight=float((np.abs(run.sources.elastic) ** 2).sum()),
        lost_weight=float(solution.lost_weights[0]),
        errors=poles.errors,
        residuals=poles.residuals,
        k=k,
        steps=max(run.lanczos.levels - 1, 0),
        bond_dim=run.sources.segments.tangent.bond_dim,
        accuracy=solution.accuracy,
        _settings=settings,
        _terms=tuple(operator._terms),
        _krylov=_kept_basis(state, run, bool(settings.expand)) if settings.keep_basis else None,
        _recursion=_recursion(run, state._engine.scale),
    )


def _lightest_weights(run: KrylovRun) -> NDArray[np.float64]:
    """For each operator, the weight up to which a pole is noise."""
    share = max(ROUNDING, 100 * run.sources.segments.epsilon**2)
    return np.maximum(run.sources.noise, share * run.sources.weights)


def _recursion(run: KrylovRun, scale: float) -> Recursion:
    lanczos = run.lanczos
    diagonals = scale * np.array([block.item().real for block in lanczos.diagonals])
    couplings = np.array([np.abs(block).sum() for block in lanczos.couplings])
    couplings[1:] *= scale
    return Recursion(diagonals, couplings, float(_lightest_weights(run)[0]))


def _warn_of_lower_states(
    state: GroundState,
    run: KrylovRun,
    frequencies: NDArray[np.float64],
    weights: NDArray[np.float64],
) -> None:
    """A change of particle number may lower the energy, for H holds no chemical potential."""
    sectors = run.sources.segments.sectors
    if state._summary.is_excited or any(sector[1] or sector[3] for sector in sectors):
        return
    scale = state._engine.scale
    lowest = frequencies[weights > 1e-8 * weights.sum()].min(initial=0.0)
    # A truncated state lies a little above its own degenerate partners.
    if (
        lowest < -max(1e-8, 10 * run.sources.segments.rounding) * scale
        and lowest < -10 * state.variance / scale
    ):
        cause = (
            "another sector lies lower; name it in ground_state(sector=...)"
            if any(map(any, sectors))
            else "the state is not the lowest of its sector; try another seed or a larger bond_dim"
        )
        warn(f"the spectrum has a pole at the negative frequency {lowest:.6g}: {cause}")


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


def _kept_basis(state: GroundState, run: KrylovRun, adapted: bool) -> dict[str, object]:
    record = run.record() | {"state": checksum(state._bases)}
    if run.lanczos.storage is not None:
        record["basis"] = run.lanczos.storage[: run.lanczos.count]
    if adapted:
        record["bases"] = pack_bases(run.sources.segments.tangent.bases)
    return record
