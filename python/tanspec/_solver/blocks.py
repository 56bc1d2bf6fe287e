"""One block run in place of several single ones: when it pays, and how it yields their results."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._mpo.operator import Operator
from tanspec._mpo.reduced import reduce_operator
from tanspec._resources import Budget, Resources
from tanspec._results.settings import Settings
from tanspec._solver.poles import Solution
from tanspec._solver.run import vectors_needed
from tanspec._solver.segments import Segments
from tanspec._solver.sources import applied_parts, lost_weight
from tanspec._states.engine import Labels
from tanspec._states.interface import State
from tanspec._states.tangent import Tangent

DENSE_COPIES = 5  # the matrix, its eigenvectors and LAPACK's work space


def blocks_can_serve(settings: Settings) -> bool:
    """Whether a block run gives the very result of the single runs."""
    own_vectors = settings.errors is not False or settings.keep_basis
    own_bases = settings.expand or settings.is_refined
    return not own_vectors and not own_bases


def block_pays(
    state: State,
    basis: Sequence[Operator],
    single_rows: int,
    settings: Settings,
    resources: Resources,
) -> bool:
    """Whether a run on `basis` takes fewer flops than single runs of so many vectors in all."""
    if len(basis) >= single_rows:
        return False
    tangent = state.tangent(resources)
    plans = [
        tangent.hamiltonian(sector, settings.precision == "single", settings.estimate)
        for sector in _sectors(tangent, basis)
    ]
    size = sum(plan.input_size for plan in plans)
    product = sum(plan.work.flops for plan in plans)
    # Each new vector is orthogonalised against half of the final basis on average, or the
    # few blocks that are kept.
    blocks = settings.steps / 2 if resources.store_basis else 3
    per_source = 4 * blocks * size * (4 if tangent.engine.reduced.is_complex else 1)
    return len(basis) * (product + len(basis) * per_source) < single_rows * (product + per_source)


def block_fits(
    state: State, basis: Sequence[Operator], settings: Settings, resources: Resources
) -> bool:
    """Whether the Krylov basis of the block and its work space stay in memory."""
    tangent = state.tangent(resources)
    segments = Segments(tangent, _sectors(tangent, basis), settings.precision, settings.estimate)
    segments.keep_only_own_plans(resources)  # the budget then counts these, and no others
    work, rows = vectors_needed(len(basis), segments.size, settings.steps)
    needed = (work + rows * resources.store_basis) * segments.size * tangent.engine.dtype.itemsize
    return tangent.budget(resources).fits(needed)


def check_diagonalisable(
    state: State, operators: Sequence[Operator], settings: Settings, resources: Resources
) -> None:
    """Refuse, before the run, a block whose Ritz pairs cannot be found in memory."""
    if settings.is_refined:
        return  # the steps are only an upper limit
    poles = len(operators) * (settings.steps + 1)
    if not settings.expand:
        poles = min(poles, _size(state, operators, resources))
    Budget(resources).require(
        DENSE_COPIES * poles**2 * state.tangent(resources).engine.dtype.itemsize,
        f"the diagonalisation for {poles} poles",
        "take fewer steps or operators",
    )


def narrowed(block: Solution, operator: Operator, combination: NDArray[Any]) -> Solution:
    """What `operator`, a combination of those of the block, would have given alone."""
    run, sources = copy.copy(block.run), block.run.sources
    start = run.lanczos.couplings[0] @ sources.mixing @ combination
    weight = float(np.vdot(start, start).real)
    run.sources = replace(
        sources,
        mixing=np.ones((1, 1)),
        elastic=sources.elastic @ combination[:, None],
        weights=np.array([weight]),
        sizes=sources.sizes.max(keepdims=True) * np.vdot(combination, combination).real,
    )
    run.lanczos = run.lanczos.narrowed(
        start * (weight > run.sources.noise[0]), block.settings.steps
    )
    parts = applied_parts(sources.segments.tangent, operator)
    lost = np.array([lost_weight(parts, run.sources.kept_weights[0])])
    outside = block.outside and block.outside.combined(combination)
    return replace(block, operators=(operator,), run=run, lost_weights=lost, outside=outside)


def _size(state: State, operators: Sequence[Operator], resources: Resources) -> int:
    tangent = state.tangent(resources)
    return sum(map(tangent.space.dimension, _sectors(tangent, operators)))


def _sectors(tangent: Tangent, operators: Sequence[Operator]) -> list[Labels]:
    """The sector of each segment of a Krylov vector."""
    engine = tangent.engine
    parts = [part for operator in operators for part in reduce_operator(engine.reduced, operator)]
    return [sector for sector, _ in sorted({(engine.labels(p.sector), p.twice_m) for p in parts})]
