"""One block run in place of several single ones: when it pays, and how it yields their results."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
from numpy.typing import NDArray

from tanspec._dynamics.krylov import vectors_needed
from tanspec._dynamics.lanczos import Lanczos
from tanspec._dynamics.settings import Settings
from tanspec._dynamics.solve import Solution
from tanspec._ground_state.engine import Labels
from tanspec._ground_state.state import GroundState
from tanspec._resources import Budget, Resources
from tanspec._vectors import Rows
from tanspec.models._operator import Operator
from tanspec.models._reduced import reduce_operator

_DENSE_COPIES = 5  # the matrix, its eigenvectors and LAPACK's work space


def blocks_can_serve(settings: Settings) -> bool:
    """Whether a block run gives the very result of the single runs."""
    own_vectors = settings.errors is not False or settings.keep_basis
    own_bases = settings.expand or settings.resolution is not None
    return not own_vectors and not own_bases


def block_pays(
    state: GroundState,
    basis: Sequence[Operator],
    single_rows: int,
    settings: Settings,
    resources: Resources,
) -> bool:
    """Whether a run on `basis` takes fewer flops than single runs of so many vectors in all."""
    if len(basis) >= single_rows:
        return False
    tangent = state._tangent(resources)
    plans = [
        tangent.hamiltonian(sector, settings.precision == "single")
        for sector in _sectors(state, basis)
    ]
    size = sum(plan.input_size for plan in plans)
    product = sum(plan.work.flops for plan in plans)
    # Each new vector is orthogonalised against half of the final basis on average, or the
    # few blocks that are kept.
    blocks = settings.steps / 2 if resources.store_basis else 3
    per_source = 4 * blocks * size * (4 if state._engine.reduced.is_complex else 1)
    return len(basis) * (product + len(basis) * per_source) < single_rows * (product + per_source)


def block_fits(
    state: GroundState, basis: Sequence[Operator], settings: Settings, resources: Resources
) -> bool:
    """Whether the Krylov basis of the block and its work space stay in memory."""
    tangent, size = state._tangent(resources), _size(state, basis, resources)
    work, rows = vectors_needed(len(basis), size, settings.steps)
    needed = (work + rows * resources.store_basis) * size * state._engine.dtype.itemsize
    return tangent.budget(resources).fits(
        needed + tangent.rounded_size * (settings.precision == "single")
    )


def check_diagonalisable(
    state: GroundState, operators: Sequence[Operator], settings: Settings, resources: Resources
) -> None:
    """Refuse, before the run, a block whose Ritz pairs cannot be found in memory."""
    if settings.resolution is not None:
        return  # the steps are only an upper limit
    poles = len(operators) * (settings.steps + 1)
    if not settings.expand:
        poles = min(poles, _size(state, operators, resources))
    Budget(resources).require(
        _DENSE_COPIES * poles**2 * state._engine.dtype.itemsize,
        f"the diagonalisation for {poles} poles",
        "take fewer steps or operators",
    )


def narrowed(solution: Solution, combination: NDArray[Any]) -> Solution:
    """The run that a normalised combination of the block's operators would have had alone.

    Its Krylov space lies within the block's, step by step. So Lanczos on the small block
    tridiagonal matrix repeats the single run, down to the coupling that gives the Ritz residuals.
    """
    block, sources = solution.run.lanczos, solution.run.sources
    start = block.couplings[0] @ sources.mixing @ combination
    weight = float(np.vdot(start, start).real)
    matrix = _block_tridiagonal(block)
    first = np.zeros((1, max(matrix.shape[0], 1)), complex)
    noise = sources.noise.max(keepdims=True)
    if weight > noise[0]:
        first[0, : len(start)] = start

    def apply(vector: Rows, out: Rows) -> None:
        out[:] = matrix @ vector

    steps = solution.settings.steps
    rows = min(steps, first.size) + 2
    run = copy.copy(solution.run)
    run.lanczos = Lanczos(apply, first, np.empty((rows, first.size), complex))
    while run.lanczos.levels <= steps and not run.lanczos.is_exhausted:
        run.lanczos.advance()
    run.sources = replace(
        sources,
        mixing=np.ones((1, 1)),
        elastic=sources.elastic @ combination[:, None],
        weights=np.array([weight]),
        noise=noise,
    )
    return replace(solution, run=run, lost_weights=np.zeros(1))


def _block_tridiagonal(lanczos: Lanczos) -> Any:
    """H in the Krylov basis. The last block's own diagonal is unknown, and never needed."""
    if not lanczos.levels:
        return scipy.sparse.csr_matrix((0, 0))
    shape = (lanczos.count, lanczos.count)
    diagonal = scipy.sparse.block_diag(lanczos.diagonals, "coo")
    below = scipy.sparse.block_diag(lanczos.couplings[1:], "coo")
    offset = len(lanczos.diagonals[0])
    below = scipy.sparse.csr_matrix((below.data, (below.row + offset, below.col)), shape)
    diagonal.resize(shape)
    return (diagonal + below + below.conj().T).tocsr().astype(complex)


def _size(state: GroundState, operators: Sequence[Operator], resources: Resources) -> int:
    return sum(map(state._tangent(resources).space.dimension, _sectors(state, operators)))


def _sectors(state: GroundState, operators: Sequence[Operator]) -> list[Labels]:
    """The sector of each segment of a Krylov vector."""
    engine = state._engine
    parts = [part for operator in operators for part in reduce_operator(engine.reduced, operator)]
    return [sector for sector, _ in sorted({(engine.labels(p.sector), p.twice_m) for p in parts})]
