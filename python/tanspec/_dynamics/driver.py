"""The one driver: requests become tasks, tasks become runs, and a state that is too poor grows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from tanspec._dynamics.balance import split
from tanspec._dynamics.grouping import plan_part
from tanspec._dynamics.images import can_use_images, solve_by_images
from tanspec._dynamics.refining import complaint, size_limit
from tanspec._dynamics.request import Request
from tanspec._dynamics.resuming import Earlier, Resumable
from tanspec._dynamics.tasks import Found, Task
from tanspec._model.couplings import default_resolution
from tanspec._model.model import definition
from tanspec._model.operator import terms_of
from tanspec._runtime.checkpoints import digest
from tanspec._runtime.executors import Pool, TaskResult
from tanspec._runtime.pools import Workers
from tanspec._runtime.reporting import logger, warn
from tanspec._runtime.resources import Budget, TooLargeError, changed
from tanspec._spectra.origin import with_origin
from tanspec._spectra.settings import Settings
from tanspec._spectra.spectrum import Accuracy
from tanspec._states import cutoffs
from tanspec._states.interface import State, grown_to, next_size

_FINEST = 1e-5  # of the default resolution; it would take millions of steps


def solve(
    state: State, requests: Sequence[Request[Any]], workers: Workers, earlier: Sequence[Found] = ()
) -> tuple[list[Any], str]:
    """The result of each request, and what was out of reach, if anything.

    `earlier` results on this state are used where they fit.
    """
    requests = [replace(each, settings=_completed(each, state)) for each in requests]
    known, results, misses = Earlier(earlier), dict[int, Any](), list[Accuracy]()
    shared: dict[Settings | None, list[int]] = {}
    for index, request in enumerate(requests):
        is_shared = can_use_images(request) and not known.covers(request)
        shared.setdefault(request.settings if is_shared else None, []).append(index)
    directly = partial(_solve_directly, state, workers, known, misses)
    for settings, indices in shared.items():
        alike = [requests[index] for index in indices]
        found = directly(alike) if settings is None else solve_by_images(state, alike, directly)
        results.update(zip(indices, found, strict=True))
    failure = complaint(max(misses, key=lambda each: each.error)) if misses else ""
    return [results[index] for index in range(len(requests))], failure


def _completed(request: Request[Any], state: State) -> Settings:
    """With what follows from the model and from the kind of request."""
    settings, usual = request.settings, default_resolution(state.model, state.scale)
    if settings.resolution is not None and settings.resolution < _FINEST * usual:
        raise ValueError(
            f"resolution must be at least {_FINEST * usual:.1g} for this model, not "
            f"{settings.resolution:g}; for single poles, name steps and errors instead"
        )
    is_half = settings.is_half or (request.mu is not None and not request.is_two_sided)
    is_mid_gap = request.mu == "mid_gap" or (request.mu == "auto" and not state.holds_potential)
    return replace(
        settings,
        resolution=settings.resolution or usual,
        is_half=is_half,
        is_mid_gap=is_mid_gap or settings.is_mid_gap,
    )


def _solve_directly(
    state: State,
    workers: Workers,
    known: Earlier,
    misses: list[Accuracy],
    requests: Sequence[Request[Any]],
) -> list[Any]:
    pending = orders = [
        _Order(request, state.two_sided, Earlier())
        if request.is_two_sided
        else _Order(request, state, known)
        for request in requests
    ]
    while pending:
        smallest = min((order.state for order in pending), key=lambda each: each.bond_dim)
        batch = [order for order in pending if order.state is smallest]
        runs = [run for order in batch for run in order.runs()]
        is_final = batch[0].asks_for_state if len(batch) == 1 else None
        outcomes = iter(_perform(smallest, runs, workers, is_final))
        for order in batch:
            order.take(list(islice(outcomes, order.unknown)))
        pending = [order for order in pending if not order.is_done]
    misses += [each for order in orders for each in order.misses]
    return [order.result() for order in orders]


class _Order:
    """A request on its way. All of its tasks move on to a larger state together."""

    def __init__(self, request: Request[Any], state: State, earlier: Earlier) -> None:
        self._request, self.state, self.is_done = request, state, False
        settings, resources = request.settings, request.resources
        self._size_limit = size_limit(state)
        self._next: State | None = None
        self._is_out_of_memory = False
        if request.mu is not None and not settings.is_refined:
            self._mu()  # if there is none, that should come out at once
        by_part = [settings] * len(request.parts)
        if request.mu is not None and settings.window is not None:
            signs = (1, -1)[: len(request.parts)]
            by_part = [replace(settings, sign=sign, mu=self._mu()) for sign in signs]
        self._plans = [
            plan_part(state, part, own, resources)
            for part, own in zip(request.parts, by_part, strict=True)
        ]
        tasks = [task for plan in self._plans for task in plan.tasks]
        self._tasks = [replace(earlier.shortened(t), size_limit=self._size_limit) for t in tasks]
        self._found = [earlier.result_of(task) for task in tasks]
        self._warnings: list[str] = []
        if settings.is_refined:  # earlier results serve only if they share a state
            sizes = {f and f[0].accuracy and f[0].accuracy.state_bond_dim for f in self._found}
            if len(sizes) == 1 and isinstance(size := sizes.pop(), int):
                self.state, self.is_done = grown_to(state, size, resources), True
            else:
                self._found = [None] * len(tasks)

    @property
    def unknown(self) -> int:
        return self._found.count(None)

    def runs(self) -> list[Resumable]:
        tasks = (
            task for task, found in zip(self._tasks, self._found, strict=True) if found is None
        )
        return [Resumable(task, self._name(task), self._request.resources) for task in tasks]

    def asks_for_state(self, outcome: TaskResult) -> bool:
        """Whether a result has made the other tasks on this state pointless."""
        self._next = self._next or self._next_state(outcome.result[0].accuracy)
        return self._next is not None

    def take(self, outcomes: list[TaskResult | None]) -> None:
        if any(outcome is None or self.asks_for_state(outcome) for outcome in outcomes):
            assert self._next is not None
            self.state, self._next, self._found = self._next, None, [None] * len(self._tasks)
            return
        results = (self._kept(outcome) for outcome in outcomes if outcome)
        self._found, self.is_done = [known or next(results) for known in self._found], True
        self._warnings = [text for outcome in outcomes if outcome for text in outcome.warnings]

    @property
    def misses(self) -> list[Accuracy]:
        reached = (result.accuracy for results in self._found for result in results or ())
        return [accuracy for accuracy in reached if accuracy and accuracy.limit]

    def result(self) -> Any:
        for message in self._warnings:
            warn(message)
        request, each = self._request, (r for results in self._found for r in results or ())
        parts = [
            plan.assemble([next(each) for task in plan.tasks for _ in task.members])
            for plan in self._plans
        ]
        if request.is_two_sided:
            parts = list(split(self.state, *parts))
        if request.mu is not None:
            parts.append(self._mu())
        return request.wrap(*parts)

    def _mu(self) -> float:
        return self._request.chemical_potential(self.state)

    def _kept(self, outcome: TaskResult) -> tuple[Found, ...]:
        """The results carry the warnings of their run and of their state into any file."""
        warnings = tuple(dict.fromkeys((*self.state.warnings, *outcome.warnings)))
        found = [with_origin(result, warnings=warnings) for result in outcome.result]
        return tuple(
            replace(result, accuracy=replace(result.accuracy, limit="memory"))
            if self._is_out_of_memory and result.accuracy.limit in ("ground state", "cutoff")
            else result
            for result in found
        )

    def _next_state(self, accuracy: Accuracy | None) -> State | None:
        """A larger state, if a result asks for one and there can be one."""
        if accuracy is None or self._is_out_of_memory:
            return None
        state, resources = self.state, self._request.resources
        largest = self._request.settings.max_bond_dim or self._size_limit
        try:
            if accuracy.limit == "cutoff" and cutoffs.can_be_raised(state):
                grown = state.with_raised_cutoff(resources)
            elif accuracy.limit == "ground state" and state.can_grow and state.bond_dim < largest:
                grown = state.grown(next_size(state, largest), resources)
            else:
                return None
            grown.tangent(resources)
        except (TooLargeError, MemoryError):
            self._is_out_of_memory = True
            return None
        logger.info("refining: the %s has grown", accuracy.limit)
        return grown

    def _name(self, task: Task) -> str:
        request, prefix = self._request, self._request.name
        if prefix is None and request.resources.checkpoint is None:
            prefix = str(id(self))
        elif prefix is None:
            sources = [(m.k, *map(terms_of, m.operators)) for m in task.members]
            rows = task.layout and (task.layout.norm, task.layout.positions.tolist())
            options = task.settings, task.size_limit, request.resources.store_basis
            prefix = digest(
                [each.checksum for each in self.state.members],
                definition(self.state.model).terms,
                sources,
                rows,
                options,
            )
        size = f"-at-{self.state.bond_dim}" * task.settings.is_refined
        if cutoff := cutoffs.open_cutoff(self.state.model):
            size += f"-up-to-{cutoff}"
        return f"{prefix}-{task.name}{size}"


def _perform(
    state: State,
    runs: list[Resumable],
    workers: Workers,
    is_final: Callable[[TaskResult], bool] | None,
) -> list[TaskResult | None]:
    """The outcome of each run: from its checkpoint if it has finished before.

    None for those that were left out, since one outcome `is_final`.
    """
    outcomes = {run.name: saved for run in runs if (saved := run.finished()) is not None}
    left = list({run.name: run for run in runs if run.name not in outcomes}.values())
    if left and not (is_final and any(map(is_final, outcomes.values()))):
        total, slots = len(outcomes) + len(left), sum(len(run.task.operators) for run in left)
        if folder := left[0].resources.checkpoint:
            logger.info("%d of %d tasks to do", len(left), total)
        with workers.started(slots, folder) as pool:
            for run, outcome in _spread(state, left, pool, workers.local_count(slots)):
                run.finish(outcome)
                outcomes[run.name] = outcome
                if folder:
                    logger.info("finished task %d of %d: %s", len(outcomes), total, run.task.name)
                if is_final and pool.size == 1 and is_final(outcome):
                    break
    return [outcomes.get(run.name) for run in runs]


def _spread(
    state: State, runs: list[Resumable], pool: Pool, sharing: int
) -> Iterator[tuple[Resumable, TaskResult]]:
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
                yield from ((share[index], outcome) for index, outcome in finished)
