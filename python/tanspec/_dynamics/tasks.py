"""The independent pieces of a computation. They and their results can be pickled."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from numpy.typing import NDArray

from tanspec._checkpoint import NO_CHECKPOINT, Checkpoint, Prefixed
from tanspec._dynamics.blocks import block_fits, check_diagonalisable, narrowed
from tanspec._dynamics.matrix_result import Layout, SpectralMatrix
from tanspec._dynamics.modes import Momentum
from tanspec._dynamics.result import Spectrum
from tanspec._dynamics.settings import Settings
from tanspec._dynamics.solve import significant_poles, solve, spectrum_of
from tanspec._dynamics.spectrum import compute
from tanspec._ground_state.state import GroundState
from tanspec._resources import Resources
from tanspec.models._operator import Operator

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Task(ABC):
    """`name` is unique within a plan, and the same whenever that plan is made again."""

    name: str
    settings: Settings
    resources: Resources

    @abstractmethod
    def run(
        self, state: GroundState, checkpoint: Checkpoint = NO_CHECKPOINT
    ) -> tuple[Spectrum, ...] | SpectralMatrix: ...


@dataclass(frozen=True)
class Plan(Generic[_Result]):
    """`assemble` takes the results of `tasks`, in their order."""

    tasks: tuple[Task, ...]
    assemble: Callable[[Sequence[Any]], _Result]


@dataclass(frozen=True, eq=False)
class SpectrumTask(Task):
    """One Lanczos run for one operator. `k` only labels the result."""

    operator: Operator
    k: Momentum | None = None

    def run(self, state: GroundState, checkpoint: Checkpoint = NO_CHECKPOINT) -> tuple[Spectrum]:
        return (compute(state, self.operator, self.settings, self.resources, checkpoint, self.k),)


@dataclass(frozen=True, eq=False)
class BlockTask(Task):
    """The spectra of `singles`, from one block run on a `basis` of their operators."""

    singles: tuple[SpectrumTask, ...]
    basis: tuple[Operator, ...]
    combinations: NDArray[Any]  # [single, basis]

    def run(
        self, state: GroundState, checkpoint: Checkpoint = NO_CHECKPOINT
    ) -> tuple[Spectrum, ...]:
        # Decided here, so that the plan is the same on every machine.
        if not block_fits(state, self.basis, self.settings, self.resources):
            return tuple(
                single.run(state, Prefixed(checkpoint, single.name))[0] for single in self.singles
            )
        solution = solve(state, self.basis, self.settings, self.resources, checkpoint)
        return tuple(
            spectrum_of(state, single.operator, narrowed(solution, combination), single.k)
            for single, combination in zip(self.singles, self.combinations, strict=True)
        )


@dataclass(frozen=True, eq=False)
class MatrixTask(Task):
    """One block run, kept whole."""

    operators: tuple[Operator, ...]
    layout: Layout | None

    def run(self, state: GroundState, checkpoint: Checkpoint = NO_CHECKPOINT) -> SpectralMatrix:
        check_diagonalisable(state, self.operators, self.settings, self.resources)
        solution = solve(state, self.operators, self.settings, self.resources, checkpoint)
        run, settings = solution.run, solution.settings
        poles = significant_poles(state, solution)
        return SpectralMatrix(
            frequencies=poles.frequencies,
            amplitudes=poles.amplitudes,
            elastic_weights=run.sources.elastic.conj().T @ run.sources.elastic,
            lost_weights=solution.lost_weights,
            errors=poles.errors,
            residuals=poles.residuals,
            steps=max(run.lanczos.levels - 1, 0),
            bond_dim=run.sources.segments.tangent.bond_dim,
            accuracy=solution.accuracy,
            _noise=run.sources.noise,
            _settings=settings,
            _terms=tuple(tuple(operator._terms) for operator in self.operators),
            _layout=self.layout,
        )
