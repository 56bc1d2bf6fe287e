"""The spectrum of one operator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tanspec import _checks
from tanspec._checkpoint import NO_CHECKPOINT, Checkpoint
from tanspec._dynamics.krylov import KrylovRun
from tanspec._dynamics.modes import Momentum, checked_momentum, plane_wave
from tanspec._dynamics.result import Spectrum
from tanspec._dynamics.settings import MAX_STEPS, Settings, checked_settings
from tanspec._dynamics.solve import Solution, solve, spectrum_of
from tanspec._dynamics.sources import project_sources
from tanspec._ground_state.engine import checksum
from tanspec._ground_state.state import GroundState, checked_state
from tanspec._ground_state.tangent import Tangent
from tanspec._resources import Resources, checked_resources
from tanspec.models._operator import Operator, from_terms, site_sum


def spectrum(
    state: GroundState,
    operator: str | Operator,
    k: ArrayLike | None = None,
    steps: int | None = None,
    *,
    coefficients: ArrayLike | None = None,
    errors: bool | int | Sequence[int] = False,
    expand: int | None = None,
    t_max: float | None = None,
    resolution: float | None = None,
    tolerance: float | None = None,
    max_bond_dim: int | None = None,
    keep_basis: bool = False,
    precision: str = "double",
    resources: Resources | None = None,
) -> Spectrum:
    """The poles and weights of <O† delta(w - H + E) O> in `state`.

    A name such as "Sz" stands for n^(-1/2) sum_j exp(i k r_j) O_j, or else for the sum of
    coefficients[j] O_j. An `Operator` is used as it is. `steps` Lanczos steps, by default 100, give
    at most steps + 1 poles.

    `errors` asks for the projection error delta: of all poles (True), of so many of the heaviest
    (a number), or of the poles with the given indices.

    `expand` adds up to that many multiplets to each bond of the bases, chosen to describe the times
    up to `t_max`: by default 12 over the standard deviation of the spectrum.

    `resolution` asks for a spectrum that, broadened by a Gaussian of that width, is right to
    `tolerance` (by default 0.01) of its peak. Steps, bases and ground state then grow as needed,
    up to `steps` (by default 1000), `expand` and `max_bond_dim` (each by default 16 times the
    state's bond dimension, and at least 256). The result's `accuracy` tells how it went.

    `keep_basis` keeps the Krylov vectors in the result, for `continue_spectrum`.

    `precision="single"` applies H in single precision, nearly twice as fast. Frequencies then
    have errors of up to about 1e-7 of the total energy.
    """
    state = checked_state(state)
    settings = checked_settings(
        steps, errors, expand, t_max, resolution, tolerance, max_bond_dim, keep_basis, precision
    )
    source, momentum = source_operator(state, operator, k, coefficients)
    return compute(state, source, settings, checked_resources(resources), k=momentum)


def continue_spectrum(
    state: GroundState, previous: Spectrum, steps: int, *, resources: Resources | None = None
) -> Spectrum:
    """The spectrum `previous` of `state`, taken on to `steps` steps in all.

    If it was computed with `keep_basis`, only the new steps are taken. Otherwise all are.
    """
    state, resources = checked_state(state), checked_resources(resources)
    if not isinstance(previous, Spectrum):
        raise ValueError(
            f"previous must be a result of spectrum(...), not {_checks.shown(previous)}"
        )
    if previous.accuracy is not None:
        raise ValueError("this spectrum chose its own steps; ask again with a smaller tolerance")
    settings = replace(
        previous._settings, steps=_checks.integer("steps", steps, previous.steps, MAX_STEPS)
    )
    return compute_further(state, previous, settings, resources)


def compute_further(
    state: GroundState,
    previous: Spectrum,
    settings: Settings,
    resources: Resources,
    checkpoint: Checkpoint = NO_CHECKPOINT,
) -> Spectrum:
    """`continue_spectrum` with checked arguments."""
    operator, kept = from_terms(previous._terms), previous._krylov
    if kept is None:
        return compute(state, operator, settings, resources, checkpoint, previous.k)

    if kept["state"] != checksum(state._bases):
        raise ValueError("the kept Krylov vectors do not belong to this state; pass their own")
    resources = replace(resources, store_basis="basis" in kept)
    tangent = state._tangent(resources)
    if "bases" in kept:
        tangent = Tangent(tangent.engine, tangent.engine.unpack_bases(kept["bases"]), resources)
    sources = project_sources(tangent, [operator], settings.precision)
    run = KrylovRun(sources, settings.steps, resources, checkpoint)
    if not run.lanczos.levels:
        run.restore(kept, [kept["basis"]] if "basis" in kept else [])
    run.advance_to(settings.steps)
    solution = Solution(run, settings, np.array([previous.lost_weight]))
    return spectrum_of(state, operator, solution, previous.k)


def compute(
    state: GroundState,
    operator: Operator,
    settings: Settings,
    resources: Resources,
    checkpoint: Checkpoint = NO_CHECKPOINT,
    k: Momentum | None = None,
) -> Spectrum:
    """`spectrum` with checked arguments. `k` only labels the result."""
    return spectrum_of(
        state, operator, solve(state, [operator], settings, resources, checkpoint), k
    )


def source_operator(
    state: GroundState, operator: object, k: object, coefficients: ArrayLike | None
) -> tuple[Operator, Momentum | None]:
    if isinstance(operator, Operator):
        if k is not None or coefficients is not None:
            raise ValueError(
                "an Operator carries its own coefficients; leave out k and coefficients"
            )
        return operator, None
    if not isinstance(operator, str):
        raise ValueError(
            f"operator must be a name such as 'Sz' or an Operator, not {_checks.shown(operator)}"
        )
    model = state._model
    if coefficients is not None and k is None:
        return site_sum(model.sites, operator, coefficients), None
    if coefficients is not None or k is None:
        raise ValueError(
            f"give either k or coefficients, to say how {operator!r} is summed over the sites"
        )
    momentum = checked_momentum(model.lattice, k)
    return site_sum(model.sites, operator, plane_wave(model.lattice, momentum)), momentum
