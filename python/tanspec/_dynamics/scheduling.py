"""Checkpoints and workers, which wrap the tasks of a request from outside."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from tanspec._dynamics.refining import Found
from tanspec._dynamics.request import Request
from tanspec._dynamics.run import Context
from tanspec._dynamics.tasks import Task
from tanspec._model.model import definition
from tanspec._model.operator import phase_of, terms_of
from tanspec._runtime.checkpoints import digest
from tanspec._runtime.executors import Pool, Runnable
from tanspec._runtime.files import InUseError, locked
from tanspec._runtime.linalg import Rows
from tanspec._runtime.pools import Workers
from tanspec._runtime.reporting import logger, warn
from tanspec._runtime.resources import Budget, Resources, changed, checkpoint_in
from tanspec._spectra.origin import with_origin
from tanspec._states import cutoffs
from tanspec._states.interface import ExcitationSpace, State
from tanspec._storage.format import load_part, save_part
from tanspec._storage.result import Result, include

_signatures: WeakKeyDictionary[ExcitationSpace, complex] = WeakKeyDictionary()


class Scheduler:
    """Runs tasks on the `workers`, each only once, and keeps their results in checkpoints."""

    def __init__(self, workers: Workers) -> None:
        self._workers, self._results = workers, dict[str, tuple[Found, ...]]()

    def results(
        self, state: State, request: Request[Any], tasks: Sequence[Task]
    ) -> Generator[tuple[Found, ...], None, None]:
        """In the order of the tasks. Without workers, none runs before its result is wanted."""
        runs = [_Resumable.of(state, request, task) for task in tasks]
        with closing(self._completing(state, runs)) as completing:
            for run in runs:
                while run.name not in self._results:
                    next(completing)
                yield self._results[run.name]

    def run_together(self, state: State, work: Sequence[tuple[Request[Any], Task]]) -> None:
        """So that the tasks of several requests can keep all workers busy."""
        for _ in self._completing(state, [_Resumable.of(state, *each) for each in work]):
            pass

    def _completing(self, state: State, runs: list[_Resumable]) -> Generator[None, None, None]:
        distinct = {run.name: run for run in runs}
        for name, run in distinct.items():
            if name not in self._results and (saved := run.finished()) is not None:
                self._results[name] = saved
        yield
        if not (left := [run for name, run in distinct.items() if name not in self._results]):
            return
        total, slots = len(distinct), sum(len(run.task.operators) for run in left)
        if folder := left[0].resources.checkpoint:
            logger.info("%d of %d tasks to do", len(left), total)
        with self._workers.started(slots, folder) as pool:
            finished = _spread(state, left, pool, self._workers.local_count(slots))
            with closing(finished):
                for count, (run, results) in enumerate(finished, total - len(left) + 1):
                    run.finish(results)
                    self._results[run.name] = results
                    if folder:
                        logger.info("finished task %d of %d: %s", count, total, run.task.name)
                    if pool.size == 1:  # else leaving now would waste what the workers have begun
                        yield
        yield


def _spread(
    state: State, runs: list[_Resumable], pool: Pool, sharing: int
) -> Generator[tuple[_Resumable, tuple[Found, ...]], None, None]:
    """With too few tasks for the pool, blocks run here and hand out their products."""
    blocks = [run for run in runs if len(runs) < min(pool.size, len(run.task.operators))]
    whole = [run for run in runs if run not in blocks]
    for where, share, parts in ((pool, whole, min(sharing, len(whole))), (Pool(), blocks, sharing)):
        sent = [replace(run, pool=pool if share is blocks else None) for run in share]
        if parts > 1:  # workers on this machine share its memory
            budgets = (changed(r.resources, memory=Budget(r.resources).total / parts) for r in sent)
            sent = [replace(r, resources=budget) for r, budget in zip(sent, budgets, strict=True)]
        if sent:
            with closing(where.run(state, sent)) as finished:
                for index, outcome in finished:
                    for message in outcome.warnings:
                        warn(message)
                    yield share[index], outcome.result


@dataclass(frozen=True, eq=False)
class _Resumable(Runnable):
    """`name` stands for all that the task depends on. A `pool` takes the products of its blocks."""

    task: Task
    name: str
    resources: Resources
    pool: Pool | None = None

    @staticmethod
    def of(state: State, request: Request[Any], task: Task) -> _Resumable:
        sources: list[Any] = [(each.k, *map(terms_of, each.operators)) for each in task.members]
        if (phase := phase_of(task.operators[0])) is not None:
            sources.append(phase)
        rows = task.layout and (task.layout.norm, task.layout.positions.tolist())
        prefix = request.name or digest(
            [each.checksum for each in state.members],
            definition(state.model).terms,
            sources,
            rows,
            (task.settings, task.size_limit, request.resources.store_basis),
        )
        name = f"{prefix}-{task.name}" + f"-at-{state.bond_dim}" * task.settings.is_refined
        if cutoff := cutoffs.open_cutoff(state.model):
            name += f"-up-to-{cutoff}"
        return _Resumable(task, name, request.resources)

    def run(self, state: State) -> tuple[Found, ...]:
        context = Context(self.resources, spread=self._spread_products if self.pool else None)
        with ExitStack() as stack:
            if self._folder is not None and self._folder.parent.is_dir():
                with suppress(InUseError):  # by a worker that was given up for lost, but still runs
                    stack.enter_context(locked(self._folder))
                    context = replace(context, checkpoint=checkpoint_in(self.resources, self.name))
            elif self._folder is not None:
                warn(
                    f"a worker cannot see {self._folder.parent}, so its task is saved only when it "
                    "is done; put the checkpoints on a file system that the workers share"
                )
            return tuple(self.task.run(state, context))

    def progress(self) -> object:
        """The folder changes its time whenever a file in it is replaced."""
        with suppress(OSError):
            return self._folder and self._folder.stat().st_mtime_ns
        return None

    def finished(self) -> tuple[Found, ...] | None:
        if self._folder is None or (saved := load_part(self._folder)) is None:
            return None
        results = saved.spectra + saved.matrices
        return tuple(with_origin(each, warnings=tuple(saved.warnings)) for each in results)

    def finish(self, results: tuple[Found, ...]) -> None:
        if self._folder is not None:
            include(saved := Result(), results)
            save_part(self._folder, saved)

    @property
    def _folder(self) -> Path | None:
        checkpoints = self.resources.checkpoint
        return None if checkpoints is None else Path(checkpoints, self.name)

    def _spread_products(self, space: ExcitationSpace, rows: Rows, out: Rows) -> Rows | None:
        assert self.pool is not None
        if len(rows) == 1:
            return space.apply(rows, out)
        shares = np.array_split(np.arange(len(rows)), min(self.pool.shares(), len(rows)))
        tasks, leaks = [_Products(_signature(space), rows[share]) for share in shares], {}
        for index, outcome in self.pool.run(space, tasks):
            out[shares[index]], leaks[index] = outcome.result
        return np.concatenate([leaks[i] for i in sorted(leaks)]) if space.samples_leaks else None


@dataclass(frozen=True, eq=False)
class _Products(Runnable):
    signature: complex
    rows: Rows

    def run(self, shared: ExcitationSpace) -> tuple[Rows, Rows | None]:
        if abs(_signature(shared) - self.signature) > shared.rounding**0.5:
            raise ValueError(
                "a worker writes tangent vectors in other coordinates, as another processor or "
                "version of tanspec may; use workers like this machine, or leave out the executor"
            )
        out = np.empty_like(self.rows)
        return out, _for_this_thread(shared).apply(self.rows, out)


def _signature(space: ExcitationSpace) -> complex:
    """A matrix element of H, of order one, that changes with the coordinates of the vectors."""
    if space not in _signatures:
        vectors = np.random.default_rng(0).normal(size=(3, space.size)).astype(space.dtype)
        _for_this_thread(space).apply(vectors[:1], vectors[1:2])
        _signatures[space] = complex(vectors[1] @ vectors[2]) / max(space.size, 1) ** 0.5
    return _signatures[space]


def _for_this_thread(space: ExcitationSpace) -> ExcitationSpace:
    return space.using(is_rounded=space.is_rounded, samples_leaks=space.samples_leaks)
