"""The independent pieces of a request. They and their results can be pickled."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._dynamics.adapting import Adapter
from tanspec._dynamics.evidence import outside_of
from tanspec._dynamics.poles import Solution, matrix_of, spectrum_of
from tanspec._dynamics.refining import refine
from tanspec._dynamics.run import KrylovRun, Means, vectors_needed
from tanspec._dynamics.space import Segments, applied_parts, lost_weight, project_sources
from tanspec._model.operator import Operator, terms_of
from tanspec._model.reduced import reduce_operator
from tanspec._runtime.linalg import one_blas_thread
from tanspec._runtime.resources import Budget, Resources, changed
from tanspec._spectra.deviation import Outside
from tanspec._spectra.matrices import SpectralMatrix, spectrum_in, typical_modes
from tanspec._spectra.origin import Layout, origin_of
from tanspec._spectra.parts import average_of, with_poles_at_rest
from tanspec._spectra.settings import Settings
from tanspec._spectra.spectrum import Spectrum
from tanspec._states.engine import Labels
from tanspec._states.interface import State
from tanspec._states.tangent import Tangent, unpack_tangent
from tanspec.lattices._momenta import Momentum

DENSE_COPIES = 5  # the matrix, its eigenvectors and LAPACK's work space

Found = Spectrum | SpectralMatrix
_RITZ_ROOM = 8  # in vectors, for the two-site residual of a pole
_WIDE_BLOCK = 8  # operators
_JUDGED_MODES = 12  # each costs as much as the estimate of a spectrum
_ROUNDING = 1e-12  # of an elastic weight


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


@dataclass(frozen=True, eq=False)
class Task:
    """One Lanczos run on `operators`, which gives a spectrum or a matrix.

    `name` is unique within a request, and the same whenever that request is made again.
    """

    name: str
    settings: Settings
    operators: tuple[Operator, ...]
    k: Momentum | None = None  # only labels the result
    is_matrix: bool = False
    layout: Layout | None = None
    previous: Found | None = None  # an earlier result that kept its basis
    size_limit: int = 0  # of a refinement, where the settings name none
    modes: NDArray[Any] | None = None  # [mode, operator]: what a refinement judges, if not all

    @property
    def members(self) -> tuple[Task, ...]:
        """A task of its own for each result."""
        return (self,)

    def run(self, state: State, means: Means) -> tuple[Found, ...]:
        # A wide block has long steps, and dense matrices that gain from NumPy's threads.
        with one_blas_thread() if len(self.operators) < _WIDE_BLOCK else nullcontext():
            return self._results(state, means)

    def run_on_members(self, state: State, means: Means) -> tuple[Found, ...]:
        """The average over all states of one energy."""
        if len(state.members) == 1:
            return self.run(state, means)
        distinct = enumerate(dict.fromkeys(state.members))  # a member may count several times
        found = {each: self.run(each, means.part(f"member{i}")) for i, each in distinct}
        averages = map(average_of, zip(*(found[each] for each in state.members), strict=True))
        return tuple(
            with_poles_at_rest(average, _transitions(state, task.operators))
            for average, task in zip(averages, self.members, strict=True)
        )

    def _judged_modes(self) -> list[NDArray[Any]]:
        if self.modes is None:
            return typical_modes(len(self.operators), self.layout)
        count = min(len(self.modes), _JUDGED_MODES)
        return list(self.modes[np.linspace(0, len(self.modes) - 1, count).round().astype(int)])

    def _results(self, state: State, means: Means) -> tuple[Found, ...]:
        if not self.is_matrix:
            return (spectrum_of(self._solution(state, means), self.k),)
        check_diagonalisable(state, self.operators, self.settings, means.resources)
        return (matrix_of(self._solution(state, means), self.layout),)

    def _solution(self, state: State, means: Means) -> Solution:
        settings, operators = self.settings, self.operators
        adapter = Adapter(state.tangent(means.resources), operators, settings.own_window, means)
        outside: Outside | None
        if settings.is_refined:
            modes = self._judged_modes()
            run, outside, accuracy = refine(state, adapter, settings, means, self.size_limit, modes)
            lost = adapter.lost_weights(run.sources)
            return Solution(state, operators, settings, run, lost, outside, accuracy)
        # First, while the memory of the run is still free.
        shifts = state.weight_shifts(operators, means.resources) if settings.estimate else None
        tangent, kept = (
            adapter.ground,
            None if self.previous is None else origin_of(self.previous).kept,
        )
        if kept is not None:
            if kept["state"] != state.checksum:
                raise ValueError(
                    "the kept Krylov vectors do not belong to this state; pass their own"
                )
            means = replace(means, resources=changed(means.resources, store_basis="basis" in kept))
            if "bases" in kept:
                tangent = unpack_tangent(tangent.engine.reduced, kept["bases"], means.resources)
        elif settings.expand:
            is_unasked = bool(state.default_expand) and settings.t_max is None
            adapted = adapter.adapt(settings.expand, settings.t_max, means.checkpoint, is_unasked)
            tangent, settings = adapted.tangent, replace(settings, t_max=adapted.t_max)
        sources = project_sources(tangent, operators, settings.precision, settings.estimate)
        run = KrylovRun(sources, settings.steps, means, _RITZ_ROOM * (settings.errors is not False))
        sources = run.sources  # which may have moved to a file
        if kept is not None and not run.lanczos.levels:
            run.restore(kept, [kept.get("basis", np.empty(0))])
        run.advance_to(settings.steps)
        outside = outside_of(state, run, settings, shifts) if settings.estimate else None
        return Solution(state, operators, settings, run, adapter.lost_weights(sources), outside)


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockTask(Task):
    """The spectra of `singles`, from one block run on `operators` that span theirs."""

    singles: tuple[Task, ...]
    modes: NDArray[Any]  # [single, operator]
    companions: Sequence[NDArray[Any] | None] = ()  # the same for theirs, in a refinement

    @property
    def members(self) -> tuple[Task, ...]:
        return self.singles

    def _results(self, state: State, means: Means) -> tuple[Found, ...]:
        if self.settings.is_refined:
            matrix = matrix_of(self._solution(state, means), None)
            return tuple(
                replace(spectrum_in(matrix, mode, companion), k=single.k)
                for single, mode, companion in zip(
                    self.singles, self.modes, self.companions, strict=True
                )
            )
        # Decided here, so that the tasks are the same on every machine.
        if not block_fits(state, self.operators, self.settings, means.resources):
            return tuple(each.run(state, means.part(each.name))[0] for each in self.singles)
        block = self._solution(state, means)
        return tuple(
            spectrum_of(narrowed(block, single.operators[0], combination), single.k)
            for single, combination in zip(self.singles, self.modes, strict=True)
        )


def _transitions(state: State, operators: Sequence[Operator]) -> NDArray[Any]:
    """The amplitudes [pole, operator] that members of one sector would have in another basis.

    Only their mean expectation value is elastic, so no result depends on which basis DMRG found.
    """
    values: dict[object, list[NDArray[Any]]] = {}
    for member in state.members:
        tangent = member.tangent()
        elastic = [tangent.project(operator).elastic for operator in operators]
        for component in {key for each in elastic for key in each}:
            row = np.array([each.get(component, 0.0) for each in elastic])
            values.setdefault((tangent.engine.target, component), []).append(row)
    rows = np.array([row - np.mean(each, axis=0) for each in values.values() for row in each])
    rows = rows.reshape(-1, len(operators)) / len(state.members) ** 0.5
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    size = max(sum(abs(value) ** 2 for value, _ in terms_of(each)) for each in operators)
    return np.asarray((sizes[:, None] * directions)[sizes**2 > _ROUNDING * size])
