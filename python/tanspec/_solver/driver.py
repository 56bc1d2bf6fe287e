"""The one driver: requests become tasks, tasks become runs, and a state that is too poor grows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from tanspec._files.checkpoints import digest
from tanspec._mpo.model import definition
from tanspec._mpo.operator import terms_of
from tanspec._parallel.pools import Workers
from tanspec._parallel.teams import Team
from tanspec._parallel.worker import Outcome
from tanspec._progress import logger
from tanspec._resources import Budget, TooLargeError, changed
from tanspec._results.settings import Settings
from tanspec._solver.accuracy import largest_state, warn_of_limit
from tanspec._solver.balance import split
from tanspec._solver.grouping import plan_part
from tanspec._solver.images import can_use_images, solve_by_images
from tanspec._solver.request import Request
from tanspec._solver.resuming import Resumable
from tanspec._solver.reuse import Earlier
from tanspec._solver.tasks import Found, Task
from tanspec._states.interface import State, grown_to, next_size
from tanspec._warnings import warn


def solve(
    state: State, requests: Sequence[Request[Any]], workers: Workers, earlier: Sequence[Found] = ()
) -> list[Any]:
    """The result of each request. `earlier` results on this state are used where they fit."""
    known, results = Earlier(earlier), dict[int, Any]()
    shared: dict[Settings | None, list[int]] = {}
    for index, request in enumerate(requests):
        is_shared = can_use_images(request) and not known.covers(request)
        shared.setdefault(request.settings if is_shared else None, []).append(index)
    directly = partial(_solve_directly, state, workers, known)
    for settings, indices in shared.items():
        alike = [requests[index] for index in indices]
        found = directly(alike) if settings is None else solve_by_images(state, alike, directly)
        results.update(zip(indices, found, strict=True))
    return [results[index] for index in range(len(requests))]


def _solve_directly(
    state: State, workers: Workers, known: Earlier, requests: Sequence[Request[Any]]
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
        outcomes = iter(_perform(smallest, runs, workers))
        for order in batch:
            order.take(list(islice(outcomes, order.unknown)))
        pending = [order for order in pending if not order.is_done]
    return [order.result() for order in orders]


class _Order:
    """A request on its way. All of its tasks move on to a larger state together."""

    def __init__(self, request: Request[Any], state: State, earlier: Earlier) -> None:
        self._request, self.state, self.is_done = request, state, False
        settings, resources = request.settings, request.resources
        self._size_limit = max(256, 16 * state.bond_dim)  # 4096 times the work
        if request.mu is not None and settings.resolution is None:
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
        if settings.resolution is not None:  # earlier results serve only if they share a state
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

    def take(self, outcomes: list[Outcome]) -> None:
        results = (outcome.result for outcome in outcomes)
        found = [known or next(results) for known in self._found]
        self._found = [*found]
        self._warnings = [message for outcome in outcomes for message in outcome.warnings]
        self.is_done = self.is_done or not self._grow(found)

    def result(self) -> Any:
        found = [result for results in self._found for result in results or ()]
        for message in self._warnings:
            warn(message)
        for result in found:
            warn_of_limit(result.accuracy)
        request, each = self._request, iter(found)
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

    def _grow(self, found: list[tuple[Found, ...]]) -> bool:
        """Move on to a larger state, if a result asks for one and there can be one."""
        state, largest = self.state, largest_state(self._request.settings, self._size_limit)
        asking = [r for r, *_ in found if r.accuracy and r.accuracy.limit == "ground state"]
        if not asking or not state.can_grow or state.bond_dim >= largest:
            return False
        try:
            grown = state.grown(next_size(state, largest), self._request.resources)
            grown.tangent(self._request.resources)
        except (TooLargeError, MemoryError):
            self._found = [
                (replace(r, accuracy=replace(r.accuracy, limit="memory")),)
                if r.accuracy and r.accuracy.limit == "ground state"
                else (r,)
                for (r,) in found
            ]
            return False
        logger.info("accuracy: the state has grown to %d multiplets", grown.bond_dim)
        self.state, self._found = grown, [None] * len(found)
        return True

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
        size = "" if task.settings.resolution is None else f"-at-{self.state.bond_dim}"
        return f"{prefix}-{task.name}{size}"


def _perform(state: State, runs: list[Resumable], workers: Workers) -> list[Outcome]:
    """The outcome of each run: from its checkpoint if it has finished before."""
    outcomes = {run.name: saved for run in runs if (saved := run.finished()) is not None}
    if left := list({run.name: run for run in runs if run.name not in outcomes}.values()):
        total, slots = len(outcomes) + len(left), sum(len(run.task.operators) for run in left)
        if folder := left[0].resources.checkpoint:
            logger.info("%d of %d tasks to do", len(left), total)
        with workers.started(slots, folder) as team:
            for run, outcome in _spread(state, left, team, workers.local_count(slots)):
                run.finish(outcome)
                outcomes[run.name] = outcome
                if folder:
                    logger.info("finished task %d of %d: %s", len(outcomes), total, run.task.name)
    return [outcomes[run.name] for run in runs]


def _spread(
    state: State, runs: list[Resumable], team: Team, sharing: int
) -> Iterator[tuple[Resumable, Outcome]]:
    """With too few tasks for the team, blocks run here and hand out their products."""
    blocks = [run for run in runs if len(runs) < min(team.size, len(run.task.operators))]
    whole = [run for run in runs if run not in blocks]
    for crew, share, parts in ((team, whole, min(sharing, len(whole))), (Team(), blocks, sharing)):
        sent = [replace(run, team=team if share is blocks else None) for run in share]
        if parts > 1:  # workers on this machine share its memory
            budgets = (changed(r.resources, memory=Budget(r.resources).total / parts) for r in sent)
            sent = [replace(r, resources=budget) for r, budget in zip(sent, budgets, strict=True)]
        if sent:
            with closing(crew.run(state, sent)) as finished:
                yield from ((share[index], outcome) for index, outcome in finished)
