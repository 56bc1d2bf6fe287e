"""What a job can take over from an earlier result."""

import cmath
from dataclasses import dataclass, replace
from typing import Any

from tanspec._checkpoint import NO_CHECKPOINT, Checkpoint
from tanspec._dynamics.matrix_result import GreensMatrix, SpectralMatrix
from tanspec._dynamics.result import Spectrum
from tanspec._dynamics.settings import Settings
from tanspec._dynamics.spectrum import compute_further
from tanspec._dynamics.tasks import BlockTask, MatrixTask, SpectrumTask, Task
from tanspec._ground_state.state import GroundState
from tanspec._jobs.job import Job
from tanspec._storage.result import Result
from tanspec.models._model import Model


def is_same_model(first: Model, second: Model) -> bool:
    """Up to rounding, which differs between machines."""
    outlines = [(m.lattice, m.sites, [factors for _, factors in m._terms]) for m in (first, second)]
    return outlines[0] == outlines[1] and all(
        cmath.isclose(a, b, rel_tol=1e-13)
        for (a, _), (b, _) in zip(first._terms, second._terms, strict=True)
    )


def serves_as_it_is(state: GroundState, job: Job) -> bool:
    asked, summary = job.file.ground_state, state._summary
    return (
        is_same_model(state._model, job.model)
        and (summary.bond_dim, summary.seed) == (asked.bond_dim, asked.seed)
        and (summary.converged or summary.sweeps >= asked.max_sweeps)
    )


@dataclass(frozen=True, eq=False)
class _FurtherTask(Task):
    previous: Spectrum

    def run(self, state: GroundState, checkpoint: Checkpoint = NO_CHECKPOINT) -> tuple[Spectrum]:
        return (compute_further(state, self.previous, self.settings, self.resources, checkpoint),)


class Earlier:
    """The spectra and matrices of a result on the very state that a job uses."""

    def __init__(self, result: Result) -> None:
        greens = result.greens_functions + [
            matrix for matrix in result.matrices if isinstance(matrix, GreensMatrix)
        ]
        parts = [part for green in greens for part in (green.addition, green.removal)]
        self._by_terms: dict[object, list[Any]] = {}
        for item in result.spectra + result.matrices + parts:
            if isinstance(item, Spectrum | SpectralMatrix):
                self._by_terms.setdefault(item._terms, []).append(item)

    def result_of(self, task: Task) -> Any:
        """What `task` would return, or None if that is not known."""
        if isinstance(task, BlockTask):
            singles = [self.result_of(single) for single in task.singles]
            return None if None in singles else sum(singles, ())
        for item in self._alike(task):
            if item._settings.steps != task.settings.steps:
                continue
            if isinstance(task, SpectrumTask):
                return (replace(item, k=task.k),)
            if isinstance(task, MatrixTask):
                return replace(item, _layout=task.layout)
        return None

    def shortened(self, task: Task) -> Task:
        """The same task, starting from a kept Krylov basis if there is one."""
        if isinstance(task, SpectrumTask):
            for item in self._alike(task):
                if item._krylov is not None and item.steps <= task.settings.steps:
                    settings = replace(task.settings, t_max=item._settings.t_max)
                    return _FurtherTask(
                        task.name, settings, task.resources, replace(item, k=task.k)
                    )
        return task

    def _alike(self, task: Task) -> list[Any]:
        terms: object = None
        if isinstance(task, SpectrumTask):
            terms = tuple(task.operator._terms)
        elif isinstance(task, MatrixTask):
            terms = tuple(tuple(operator._terms) for operator in task.operators)
        found = self._by_terms.get(terms, [])
        return [item for item in found if _agree(item._settings, task.settings)]


def _agree(used: Settings, asked: Settings) -> bool:
    """Apart from the steps. A t_max that is left to tanspec accepts the one that was used."""
    return replace(used, steps=asked.steps) == replace(asked, t_max=asked.t_max or used.t_max)
