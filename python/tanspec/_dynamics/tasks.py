"""The independent Lanczos runs of a request. They and their results can be pickled."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._dynamics.adapting import Aim, adapt, warn_of_short_time
from tanspec._dynamics.evidence import outside_of
from tanspec._dynamics.poles import Solution, matrix_of, spectrum_of
from tanspec._dynamics.refining import TYPICAL_MODES, Found, converge, limit_of
from tanspec._dynamics.run import Context, KrylovRun, vectors_needed
from tanspec._model.operator import Operator, terms_of
from tanspec._runtime.linalg import one_blas_thread
from tanspec._runtime.reporting import collecting
from tanspec._runtime.resources import Budget, Resources, changed
from tanspec._spectra.matrices import spectrum_in, typical_modes
from tanspec._spectra.origin import Layout, with_origin
from tanspec._spectra.parts import average_of, with_poles_at_rest
from tanspec._spectra.settings import DEFAULT_STEPS, Settings
from tanspec._states.interface import State
from tanspec.lattices._momenta import Momentum

DENSE_COPIES = 5  # of the Ritz matrix: itself, its eigenvectors and LAPACK's work space
_RITZ_ROOM = 8  # in vectors, for the two-site residual of a pole
_WIDE_BLOCK = 8  # operators; a wider block has dense matrices that gain from NumPy's threads
_ROUNDING = 1e-12  # of an elastic weight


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

    def run(self, state: State, context: Context) -> Iterable[Found]:
        """The results, averaged over all states of one energy. They carry their warnings."""
        found = {}
        is_narrow = len(self.operators) < _WIDE_BLOCK
        with one_blas_thread() if is_narrow else nullcontext(), collecting() as messages:
            for index, member in enumerate(dict.fromkeys(state.members)):
                own = context.part(f"member{index}") if len(state.members) > 1 else context
                found[member] = self._results(member, own)
        results = found[state] if len(state.members) == 1 else self._averages(state, found)
        warnings = tuple(dict.fromkeys((*state.warnings, *messages)))
        return tuple(with_origin(result, warnings=warnings) for result in results)

    def _results(self, state: State, context: Context) -> tuple[Found, ...]:
        if not self.is_matrix:
            return (spectrum_of(self._solution(state, context), self.k),)
        self._check_diagonalisable(state, context.resources)
        return (matrix_of(self._solution(state, context), self.layout),)

    def _solution(self, state: State, context: Context) -> Solution:
        if not self.settings.is_refined:
            return self._fixed_run(state, context)
        arguments = (
            self.operators,
            self.settings,
            context,
            self.size_limit,
            self._judged_modes(state),
        )
        run, outside, accuracy = converge(state, *arguments)
        if context.lent is not None and (bases := run.space.bases_to_lend()) is not None:
            context.lent[state] = bases
        return Solution(state, self.operators, self.settings, run, outside, accuracy)

    def _fixed_run(self, state: State, context: Context) -> Solution:
        """The paper's method: so many steps, in plain or adapted bases."""
        settings, operators = self.settings, self.operators
        # First, while the memory of the run is still free.
        shifts = state.weight_shifts(operators, context.resources) if settings.estimate else None
        sources = state.excite(operators, context.resources).using(
            is_rounded=settings.precision == "single", samples_leaks=settings.estimate
        )
        kept = None if self.previous is None else self.previous.origin.kept
        if kept is not None:
            if kept["state"] != state.checksum:
                raise ValueError(
                    "the kept Krylov vectors do not belong to this state; pass their own"
                )
            resources = changed(context.resources, store_basis="basis" in kept)
            context = replace(context, resources=resources)
            sources = sources.space.sources_in(kept["bases"]) if "bases" in kept else sources
        elif settings.expand:
            adapted = adapt(
                sources, settings.expand, Aim(settings.t_max, settings.own_window), context
            )
            if settings.t_max or not state.default_expand:  # else no time was promised
                warn_of_short_time(adapted)
            sources, settings = adapted.sources, replace(settings, t_max=adapted.aim.t_max)
            del adapted
        run = KrylovRun(
            sources, settings.steps, context, _RITZ_ROOM * (settings.errors is not False)
        )
        del sources  # the run may have moved them to a file
        if kept is not None and not run.lanczos.levels:
            run.restore(kept, [kept.get("basis", np.empty(0))])
        run.advance_to(settings.steps)
        outside = outside_of(state, run, settings, shifts) if settings.estimate else None
        return Solution(state, operators, settings, run, outside)

    def _averages(self, state: State, found: dict[State, tuple[Found, ...]]) -> tuple[Found, ...]:
        by_result = zip(*(found[each] for each in state.members), strict=True)
        return tuple(
            with_poles_at_rest(average_of(results), _transitions(state, task.operators))
            for results, task in zip(by_result, self.members, strict=True)
        )

    def _judged_modes(self, state: State) -> list[NDArray[Any]]:
        """Some typical ones come first. For a matrix or in complete bases they stand for all."""
        if self.modes is None:
            return typical_modes(len(self.operators), self.layout)
        first = np.unique(np.linspace(0, len(self.modes) - 1, TYPICAL_MODES).round().astype(int))
        if state.is_complete or self.is_matrix:
            return list(self.modes[first])
        return [*self.modes[first], *np.delete(self.modes, first, axis=0)]

    def _check_diagonalisable(self, state: State, resources: Resources) -> None:
        """Refuse, before the run, a block whose Ritz pairs cannot be found in memory."""
        if self.settings.is_refined:
            return  # the steps are only an upper limit
        space = state.space_of(self.operators, resources)
        poles = len(self.operators) * (self.settings.steps + 1)
        poles = poles if self.settings.expand else min(poles, space.size)
        Budget(resources).require(
            DENSE_COPIES * poles**2 * space.dtype.itemsize,
            f"the diagonalisation for {poles} poles",
            "take fewer steps or operators",
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockTask(Task):
    """The spectra of `singles`, from one block run on `operators` that span theirs."""

    singles: tuple[Task, ...]
    modes: NDArray[Any]  # [single, operator]
    companions: Sequence[NDArray[Any] | None] = ()  # the same for theirs, in a refinement
    apart: tuple[Task, ...] = ()  # one for each single, if the block does not fit

    @property
    def members(self) -> tuple[Task, ...]:
        return self.singles

    def _results(self, state: State, context: Context) -> tuple[Found, ...]:
        # Decided here, so that the tasks are the same on every machine.
        if not self.apart or self._fits(state, context.resources):
            found = self._together(state, context)
            if not self.apart or limit_of(found) != "memory":
                return found
        apart = (replace(each, size_limit=self.size_limit) for each in self.apart)
        return tuple(each._results(state, context.part(each.name))[0] for each in apart)

    def _together(self, state: State, context: Context) -> tuple[Found, ...]:
        if self.settings.is_refined:
            matrix = matrix_of(self._solution(state, context), None)
            return tuple(
                replace(spectrum_in(matrix, mode, companion), k=single.k)
                for single, mode, companion in zip(
                    self.singles, self.modes, self.companions, strict=True
                )
            )
        block = self._solution(state, context)
        return tuple(
            spectrum_of(_narrowed(block, single.operators[0], mode), single.k)
            for single, mode in zip(self.singles, self.modes, strict=True)
        )

    def _fits(self, state: State, resources: Resources) -> bool:
        """Whether the Krylov basis of the block and its work space stay in memory."""
        space = state.space_of(self.operators, resources).using(
            is_rounded=self.settings.precision == "single", samples_leaks=self.settings.estimate
        )
        steps = DEFAULT_STEPS if self.settings.is_refined else self.settings.steps
        work, rows = vectors_needed(len(self.operators), space.size, steps)
        vectors = work + rows * resources.store_basis
        return space.budget().fits(vectors * space.size * space.dtype.itemsize)


@dataclass(frozen=True, eq=False, kw_only=True)
class Relay(Task):
    """Tasks at neighbouring momenta. Each begins in the bases of the last."""

    tasks: tuple[Task, ...]

    @property
    def members(self) -> tuple[Task, ...]:
        return tuple(member for task in self.tasks for member in task.members)

    def run(self, state: State, context: Context) -> Iterable[Found]:
        """Each runs only when its results are wanted."""
        context = replace(context, lent={})
        return chain.from_iterable(task.run(state, context.part(task.name)) for task in self.tasks)


def _narrowed(block: Solution, operator: Operator, mode: NDArray[Any]) -> Solution:
    """What `operator`, a combination of those of the block, would have given alone."""
    run, sources = copy.copy(block.run), block.run.sources
    start = run.lanczos.couplings[0] @ sources.mixing @ mode
    weight, elastic = float(np.vdot(start, start).real), sources.elastic @ mode[:, None]
    run.sources = replace(
        sources,
        mixing=np.ones((1, 1)),
        elastic=elastic,
        weights=np.array([weight]),
        sizes=sources.sizes.max(keepdims=True) * np.vdot(mode, mode).real,
        lost=np.array([run.space.lost_weight(operator, weight + np.vdot(elastic, elastic).real)]),
    )
    is_seen = weight > run.sources.noise[0]
    run.lanczos = run.lanczos.narrowed(start * is_seen, block.settings.steps)
    outside = block.outside and block.outside.combined(mode)
    return replace(block, operators=(operator,), run=run, outside=outside)


def _transitions(state: State, operators: Sequence[Operator]) -> NDArray[Any]:
    """The amplitudes [pole, operator] that members of one sector would have in another basis.

    Only their mean expectation value is elastic, so no result depends on which basis DMRG found.
    """
    values: dict[object, list[NDArray[Any]]] = {}
    for member in state.members:
        elastic = [member.elastic(operator) for operator in operators]
        for component in {key for each in elastic for key in each}:
            row = np.array([each.get(component, 0.0) for each in elastic])
            values.setdefault(component, []).append(row)
    rows = np.array([row - np.mean(each, axis=0) for each in values.values() for row in each])
    rows = rows.reshape(-1, len(operators)) / len(state.members) ** 0.5
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    size = max(sum(abs(value) ** 2 for value, _ in terms_of(each)) for each in operators)
    return np.asarray((sizes[:, None] * directions)[sizes**2 > _ROUNDING * size])
