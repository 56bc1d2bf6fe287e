"""From requests to their results: each is split into tasks, refined, and put together."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

from tanspec._dynamics.balance import split
from tanspec._dynamics.grouping import in_relays, plan_part
from tanspec._dynamics.images import can_use_images, solve_by_images
from tanspec._dynamics.refining import Found, complaint, refine, size_limit
from tanspec._dynamics.request import Request
from tanspec._dynamics.reuse import Earlier
from tanspec._dynamics.run import Context
from tanspec._dynamics.scheduling import Scheduler
from tanspec._dynamics.tasks import Task
from tanspec._model.operator import phase_of
from tanspec._runtime.pools import Workers
from tanspec._runtime.reporting import warn
from tanspec._spectra.settings import Settings
from tanspec._spectra.spectrum import Accuracy
from tanspec._states.interface import State, grown_to

_FINEST = 1e-5  # of the default resolution; it would take millions of steps


def solve(
    state: State, requests: Sequence[Request[Any]], workers: Workers, earlier: Sequence[Found] = ()
) -> tuple[list[Any], str]:
    """The result of each request, and what was out of reach, if anything.

    `earlier` results on this state are used where they fit.
    """
    requests = [replace(each, settings=_completed(each, state)) for each in requests]
    known, results, misses = Earlier(earlier), dict[int, Any](), list[Accuracy]()
    # Requests of equal settings may be images of each other. None stands for all the rest.
    groups: dict[Settings | None, list[int]] = {}
    for index, request in enumerate(requests):
        is_exact = request.settings.is_refined and state.is_complete  # and one block does all
        is_shared = can_use_images(request) and not is_exact
        groups.setdefault(request.settings if is_shared else None, []).append(index)
    directly = partial(_solve_directly, state, workers, known, misses)
    for settings, indices in groups.items():
        alike = [requests[index] for index in indices]
        found = solve_by_images(state, alike, known, directly) if settings else directly(alike)
        results.update(zip(indices, found, strict=True))
    failure = complaint(max(misses, key=lambda each: each.error)) if misses else ""
    return [results[index] for index in range(len(requests))], failure


def _solve_directly(
    state: State,
    workers: Workers,
    known: Earlier,
    misses: list[Accuracy],
    requests: Sequence[Request[Any]],
) -> list[Any]:
    is_serial = workers == Workers()
    has_checkpoints = any(request.resources.checkpoint for request in requests)
    scheduler = Scheduler(workers) if has_checkpoints or not is_serial else None
    plans = [_Plan(request, state, known, scheduler) for request in requests]
    if scheduler and not is_serial and len(plans) > 1:
        work = [(p.request, task) for p in plans if p.state is state for task in p.unknown]
        scheduler.run_together(state, work)
    results = []
    for plan in plans:
        settings, resources = plan.request.settings, plan.request.resources
        final, found = refine(
            plan.state, plan.results, plan.groups, settings, resources, plan.size_limit
        )
        misses += [each.accuracy for each in found if each.accuracy and each.accuracy.limit]
        results.append(plan.assembled(final, found))
    return results


class _Plan:
    """The tasks of one request, and the state on which they begin."""

    def __init__(
        self, request: Request[Any], state: State, earlier: Earlier, scheduler: Scheduler | None
    ) -> None:
        if request.is_two_sided:
            state, earlier = state.two_sided, Earlier()
        self.request, self.state, self._scheduler = request, state, scheduler
        self.size_limit, settings = size_limit(state), request.settings
        by_part = [settings] * len(request.parts)
        if request.mu is not None and (settings.window or not settings.is_refined):
            mu = request.chemical_potential(state)  # if there is none, that comes out at once
            if settings.window:
                by_part = [replace(settings, sign=sign, mu=mu) for sign in (1, -1)[: len(by_part)]]
        self._parts = [
            plan_part(state, part, own, request.resources)
            for part, own in zip(request.parts, by_part, strict=True)
        ]
        tasks = [task for part in self._parts for task in part.tasks]
        self._tasks = [replace(earlier.shortened(t), size_limit=self.size_limit) for t in tasks]
        self._known = [earlier.result_of(task) for task in tasks]
        # Momenta of an infinite system are independent, and the few gapless ones need large states.
        self.groups = [phase and abs(phase) for phase in (phase_of(t.operators[0]) for t in tasks)]
        if settings.is_refined:
            sizes = {f and f[0].accuracy and f[0].accuracy.state_bond_dim for f in self._known}
            if None not in sizes and len(sizes) <= len(set(self.groups)):
                largest = max((size for size in sizes if isinstance(size, int)), default=0)
                self.state = grown_to(state, largest, request.resources)
            elif len(set(self.groups)) == 1:  # earlier results serve only if they share a state
                self._known = [None] * len(tasks)

    @property
    def unknown(self) -> list[Task]:
        return self._unknown_among(range(len(self._tasks)))

    def _unknown_among(self, indices: Iterable[int]) -> list[Task]:
        tasks = [self._tasks[index] for index in indices if not self._known[index]]
        # A finite system gains too little from relays to leave workers idle for them.
        is_spread = self._scheduler is not None and not self.state.model.lattice.is_infinite
        return tasks if is_spread else in_relays(tasks)

    def results(self, state: State, indices: list[int]) -> Iterator[tuple[Found, ...]]:
        """Those of some tasks, each of which runs only when they are wanted."""
        unknown = self._unknown_among(indices)
        computed: Generator[Iterable[Found], None, None]
        if self._scheduler is None:
            context = Context(self.request.resources)
            computed = (task.run(state, context) for task in unknown)
        else:
            computed = self._scheduler.results(state, self.request, unknown)
        with closing(computed):
            singly = chain.from_iterable(computed)
            for index in indices:
                yield self._known[index] or tuple(islice(singly, len(self._tasks[index].members)))

    def assembled(self, state: State, found: list[Found]) -> Any:
        for result in found:
            for message in result.warnings:
                if message not in state.warnings:
                    warn(message)
        request, each = self.request, iter(found)
        parts = [
            part.assemble([next(each) for task in part.tasks for _ in task.members])
            for part in self._parts
        ]
        if request.is_two_sided:
            parts = list(split(state, *parts))
        if request.mu is not None:
            parts.append(request.chemical_potential(state))
        return request.wrap(*parts)


def _completed(request: Request[Any], state: State) -> Settings:
    """With what follows from the model and from the kind of request."""
    settings, usual = request.settings, state.resolution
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
