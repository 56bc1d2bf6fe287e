"""Accuracy on request: more steps, larger bases or a larger state, whichever the estimate blames.

A task that finds the state itself too poor names it as its limit. The driver then grows the state
for the whole request.
"""

from __future__ import annotations

import itertools
import math

from tanspec._checks import MAX_BOND_DIM
from tanspec._progress import logger
from tanspec._resources import TooLargeError
from tanspec._results.estimate import Estimate, estimate_of, worst
from tanspec._results.evidence import Outside
from tanspec._results.matrices import typical_modes
from tanspec._results.origin import Layout
from tanspec._results.settings import Settings
from tanspec._results.spectrum import Accuracy
from tanspec._solver.adapting import Adapted, Adapter
from tanspec._solver.evidence import evidence_of, outside_of
from tanspec._solver.run import KrylovRun, Means
from tanspec._solver.sources import project_sources
from tanspec._states.interface import State
from tanspec._warnings import warn

_FIRST_STEPS = 12  # fewer poles say nothing of a curve
_LEAST_GROWTH = 8  # a few more multiplets would change nothing
_STATE_SHARE = 0.6  # of the tolerance; with more, the bases would have to be needlessly good
_MENDS = {
    "steps": "raise steps",
    "bases": "raise expand",
    "memory": "raise the budget with Resources(memory=...)",
    "ground state": "raise max_bond_dim, or start from a better state",
    "precision": "leave out precision",
}


def largest_state(settings: Settings, size_limit: int) -> int:
    return settings.max_bond_dim or size_limit


def warn_of_limit(accuracy: Accuracy | None) -> None:
    if accuracy is not None and accuracy.limit is not None:
        warn(
            f"the spectrum has an estimated error of {accuracy.error:.1e}, above the tolerance of "
            f"{accuracy.tolerance:.1e}; the limit was the {accuracy.limit}: "
            + _MENDS[accuracy.limit]
        )


def converge(
    state: State,
    adapter: Adapter,
    settings: Settings,
    means: Means,
    size_limit: int,
    layout: Layout | None,
) -> tuple[KrylovRun, Outside, Accuracy]:
    most = size_limit if settings.expand == MAX_BOND_DIM else settings.expand
    can_grow = state.can_grow and state.bond_dim < largest_state(settings, size_limit)
    ladder = _Ladder(state, adapter, settings, means, layout, can_grow)
    limit, tolerance = None, ladder.tolerance
    ladder.take_steps(is_last=not most and not can_grow)
    while limit is None and ladder.error > tolerance:
        parts, is_stuck = ladder.error.parts, ladder.is_stalled or ladder.expand == most
        # What larger bases cannot lower. Steps count only once there are no more to take.
        fixed = parts["ground state"] + parts["precision"] + parts["steps"] * ladder.is_out_of_steps
        if ladder.state_must_grow or (can_grow and is_stuck and ladder.error.limit == "bases"):
            limit = "ground state"
        elif is_stuck or fixed > max(tolerance, parts["bases"]):
            ladder.take_steps(is_last=True)
            limit = ladder.error.limit
        else:
            try:
                ladder.grow_bases(most)
            except (TooLargeError, MemoryError):
                limit = "memory"
    limit = limit if ladder.error > tolerance else None
    accuracy = Accuracy(float(ladder.error), ladder.resolution, tolerance, limit, state.bond_dim)
    return ladder.run, ladder.outside, accuracy


class _Ladder:
    """The present bases, the Lanczos run in them, and its `error`."""

    error: Estimate
    outside: Outside
    run: KrylovRun
    _adapted: Adapted
    _steps: int

    def __init__(
        self,
        state: State,
        adapter: Adapter,
        settings: Settings,
        means: Means,
        layout: Layout | None,
        can_grow: bool,
    ) -> None:
        assert settings.resolution is not None
        assert settings.tolerance is not None
        self.resolution, self.tolerance = settings.resolution, settings.tolerance
        self._state, self._adapter, self._settings, self._can_grow = (
            state,
            adapter,
            settings,
            can_grow,
        )
        self._weight_shifts = state.weight_shifts(adapter.operators, means.resources)
        self._modes = typical_modes(len(adapter.operators), layout)
        # A resumed run climbs again from the bottom, and finds each piece of work saved.
        self._means = (means.part(f"piece{index}") for index in itertools.count())
        # Beyond this time, the Gaussian has damped the correlator below the tolerance.
        t_max = math.sqrt(2 * math.log(1 / self.tolerance) + 1) / self.resolution
        self.expand, self.is_stalled = 0, False
        self._start(Adapted(adapter.ground, t_max), _FIRST_STEPS)

    @property
    def is_out_of_steps(self) -> bool:
        return self._steps == self._settings.steps

    @property
    def state_must_grow(self) -> bool:
        return self._can_grow and self.error.parts["ground state"] > _STATE_SHARE * self.tolerance

    def grow_bases(self, most: int) -> None:
        ground, before = self._adapter.ground.bond_dim, self.error
        # Doubling the bases gains about a factor of 30, and costs up to 8.
        growth = min(max((before.parts["bases"] / self.tolerance) ** 0.25, 1.4), 2.2)
        wanted = round(growth * (ground + self.expand)) - ground
        expand = min(max(wanted, self.expand + _LEAST_GROWTH), most)
        checkpoint = next(self._means).checkpoint
        adapted = self._adapter.next_round(self._adapted, expand, checkpoint, self.run)
        self._start(adapted, self._steps)
        self.expand = expand
        self.take_steps(is_last=expand == most and not self._can_grow)
        has_room = adapted.tangent.bond_dim < ground + expand
        self.is_stalled = has_room and self.error.parts["bases"] > 0.9 * before.parts["bases"]

    def take_steps(self, is_last: bool) -> None:
        """Until the tolerance is met, or until it is plain that steps alone cannot meet it."""
        measured_at = 0
        while True:
            self.run.advance_to(self._steps)
            if not measured_at:
                self.outside, measured_at = self._measure_outside(), self._steps or 1
            self._judge()
            if self._has_enough_steps(is_last) and self._steps > 1.5 * measured_at:
                self.outside, measured_at = self._measure_outside(), self._steps
                self._judge()
            if self._has_enough_steps(is_last):
                break
            self._steps = min(self._settings.steps, self._steps + max(4, self._steps // 6))
            self.run = self.run.with_room_for(self._steps)
        self.run.save()
        size = self._adapted.tangent.bond_dim
        logger.debug("accuracy: %d multiplets, %d steps: %r", size, self._steps, self.error)

    def _start(self, adapted: Adapted, expected_steps: int) -> None:
        operators, most = self._adapter.operators, self._settings.steps
        sources = project_sources(adapted.tangent, operators, self._settings.precision, True)
        room = min(most, 2 * expected_steps + _FIRST_STEPS)
        self.run = KrylovRun(sources, room, next(self._means), self._adapter.spare_vectors)
        self._adapted, self._lost = adapted, self._adapter.lost_weights(sources)
        # Larger bases never need much fewer steps.
        self._steps = min(
            most, max(_FIRST_STEPS, 3 * expected_steps // 4, self.run.lanczos.levels - 1)
        )

    def _has_enough_steps(self, is_last: bool) -> bool:
        steps = self.error.parts["steps"]
        others = self.error - steps
        if self.error <= self.tolerance or self.is_out_of_steps or self.run.lanczos.is_exhausted:
            return True
        if is_last:
            return steps < max(others, self.tolerance) / 10
        # The other parts only grow as the steps resolve more. But with levels on both sides, the
        # last vectors of a short run leak far more than the finished spectrum does.
        lead = 10 if self._state.is_lowest else 0.5
        return (
            self.state_must_grow
            or (others > self.tolerance and steps < lead * others)
            or steps < self.tolerance / 20
        )

    def _measure_outside(self) -> Outside:
        return outside_of(self._state, self.run, self._settings.own_window, self._weight_shifts)

    def _judge(self) -> None:
        (run,) = evidence_of(self.run, self._lost, self.outside)
        estimates: list[Estimate] = []
        for mode in self._modes:
            estimates.append(
                estimate_of([run.combined(mode)], self.resolution, self._settings.own_window)
            )
            if estimates[-1] > 3 * self.tolerance:  # one failure is enough to go on
                break
        self.error = worst(estimates)
