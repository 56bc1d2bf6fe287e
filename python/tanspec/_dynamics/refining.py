"""The refinement, which raises whatever the estimate blames until the tolerance is met.

`converge` raises the steps and the bases of one task. `refine` runs all tasks of a request, and
raises the size of the state or its cutoff of bosons, since tasks may have to share one state.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from tanspec._dynamics.adapting import Aim, adapt_to, spare_vectors
from tanspec._dynamics.evidence import evidence_of, outside_of
from tanspec._dynamics.run import Context, KrylovRun
from tanspec._model.operator import Operator
from tanspec._runtime.checks import MAX_BOND_DIM
from tanspec._runtime.reporting import Progress, logger
from tanspec._runtime.resources import Resources, TooLargeError
from tanspec._spectra.deviation import Outside
from tanspec._spectra.estimate import Estimate, estimate_of, worst
from tanspec._spectra.matrices import SpectralMatrix
from tanspec._spectra.settings import DEFAULT_STEPS, Settings
from tanspec._spectra.spectrum import Accuracy, Spectrum
from tanspec._states import cutoffs
from tanspec._states.interface import SHARP, Sources, State, next_size

TYPICAL_MODES = 12  # of a block; each costs as much to judge as a spectrum
_FIRST_STEPS = 12  # fewer poles say nothing of a curve
_LEAST_GROWTH = 8  # a few more multiplets would change nothing
_LENT_GROWTH = 1.2  # the momenta before have found about the right size
_STATE_SHARE = 0.6  # of the tolerance; with more, the bases would have to be needlessly good
_CUTOFF_SHARE = 0.2  # its error falls so fast that a small share costs little
_ROUNDING_SHARE = 0.05  # likewise
_FAR_BELOW = 10.0  # a state's energy is too high by about twice its variance over this
_SIZE_LIMIT, _SIZE_RATIO = 1024, 16  # the default limit, and that over the size of the state
_FORESEEABLE = 128  # multiplets; the errors of smaller bases say little of larger ones
_EXACT = 1e-9  # with no more error from the bases, steps alone give the exact poles
_SMALL_SPACE = 500  # Lanczos exhausts it in a tenth of a second
_MENDS = {
    "steps": "raise steps",
    "bases": "raise expand",
    "memory": "raise the budget with Resources(memory=...)",
    "ground state": "raise max_bond_dim, or start from a better state",
    "correlation length": "the system is gapless at exactly this momentum, and the curve may be "
    "infinite there; move k a little",
    "precision": "leave out precision",
    "cutoff": "check that H has a lowest state, or name n_max",
    "lower state": "find the state again with another seed",
}


Found = Spectrum | SpectralMatrix
_Tasks = Callable[[State, list[int]], Iterable[tuple[Found, ...]]]  # the results of some on a state


def refine(
    state: State,
    tasks: _Tasks,
    groups: Sequence[object],
    settings: Settings,
    resources: Resources,
    largest: int,
) -> tuple[State, list[Found]]:
    """The results of all tasks, and the last state. Those of one of the `groups` share a state.

    That is the first which none of them blames, or else the best.
    """
    largest, has_room = settings.max_bond_dim or largest, True
    results: dict[int, list[Found]] = {}
    pending = list(range(len(groups)))
    while True:
        better, blamed = None, set[object]()
        for index, found in zip(pending, tasks(state, pending), strict=True):
            limit = limit_of(found)
            try:
                if has_room and (wanted := _better(state, limit, largest, resources)):
                    better = wanted
                    blamed.add(groups[index])
            except (TooLargeError, MemoryError):
                has_room = False
            if all(groups[each] in blamed for each in pending):
                break
            is_cut_short = not has_room and limit in ("ground state", "cutoff")
            results[index] = [_limited_by_memory(each) if is_cut_short else each for each in found]
        if better is None:
            return state, [each for index in range(len(groups)) for each in results[index]]
        logger.info("refining: the state has grown to %d multiplets", better.bond_dim)
        state, pending = better, [each for each in pending if groups[each] in blamed]


def converge(
    state: State,
    operators: Sequence[Operator],
    settings: Settings,
    context: Context,
    largest: int,
    modes: Sequence[NDArray[Any]],
) -> tuple[KrylovRun, Outside, Accuracy]:
    """A run that meets the tolerance in each of the `modes`, or the limit that has stopped it."""
    most = largest if settings.expand == MAX_BOND_DIM else settings.expand
    can_grow = state.can_grow and state.bond_dim < (settings.max_bond_dim or largest)
    present = _Round(state, operators, settings, context, modes, can_grow)
    limit, tolerance, excess = None, present.tolerance, dict[int, float]()
    present.take_steps(is_last=not most and not can_grow)
    blame = present.error.parts["ground state"] / (_STATE_SHARE * tolerance)
    limit_of_size = settings.max_bond_dim or largest
    is_critical = (
        can_grow and blame > 1 and not state.may_gain(blame, present.run.sources, limit_of_size)
    )
    can_grow = present.can_grow = can_grow and not is_critical
    with Progress("refining", None, "round") as progress:
        while limit is None and present.error > tolerance:
            parts, is_stuck = present.error.parts, present.is_stalled or present.expand == most
            progress.advance(f"{present.size} multiplets, error {present.error!r}")
            excess[present.size] = parts["bases"] / tolerance + 1e-300
            # What larger bases cannot lower. Steps count only once there are no more to take.
            fixed = sum(parts.values()) - parts["bases"] - parts["steps"] * present.has_steps_left
            if limit := present.fault_of_state:
                break
            if can_grow and is_stuck and present.error.limit == "bases":
                limit = "ground state"
            elif is_stuck or fixed > max(tolerance, parts["bases"]):
                present.take_steps(is_last=True)
                limit = present.error.limit
            elif _is_hopeless(excess, present.run.space.plain_bond_dim + most):
                limit = "bases"
            else:
                try:
                    present.grow_bases(most)
                except (TooLargeError, MemoryError):
                    limit = "memory"
    limit = "correlation length" if is_critical and limit == "ground state" else limit
    limit = limit if present.error > tolerance else None
    accuracy = Accuracy(float(present.error), present.resolution, tolerance, limit, state.bond_dim)
    return present.run, present.outside, accuracy


def limit_of(found: Iterable[Found]) -> str | None:
    """What has stopped a task. Some of the results of a block may have met the tolerance."""
    return next(filter(None, (each.accuracy.limit for each in found if each.accuracy)), None)


def _better(state: State, limit: str | None, largest: int, resources: Resources) -> State | None:
    if limit == "cutoff" and cutoffs.can_be_raised(state):
        better = state.with_raised_cutoff(resources)
    elif limit == "ground state" and state.can_grow and state.bond_dim < largest:
        better = state.grown(next_size(state, largest), resources)
    else:
        return None
    better.space_of([], resources)  # which must fit too
    return better


def _limited_by_memory(result: Found) -> Found:
    assert result.accuracy is not None
    if not result.accuracy.limit:
        return result
    return replace(result, accuracy=replace(result.accuracy, limit="memory"))


def size_limit(state: State) -> int:
    """Of bases and states, where the settings name none."""
    return max(_SIZE_LIMIT, _SIZE_RATIO * state.bond_dim)


def complaint(accuracy: Accuracy) -> str:
    assert accuracy.limit is not None
    if accuracy.limit == "lower state":
        return f"the spectrum has a pole below the ground state; {_MENDS[accuracy.limit]}"
    return (
        f"at the resolution {accuracy.resolution:.3g} the spectrum has an estimated error of "
        f"{accuracy.error:.1e}, and the tolerance of {accuracy.tolerance:.1e} is out of reach; the "
        f"limit was the {accuracy.limit}: {_MENDS[accuracy.limit]}, or name a coarser resolution"
    )


def _is_hopeless(excess: Mapping[int, float], limit: int) -> bool:
    """Whether an error, in tolerances and by size, would miss even if it fell far faster."""
    if len(excess) < 3 or max(excess) < _FORESEEABLE:
        return False
    (smaller, before), (size, now) = sorted(excess.items())[-2:]
    power = math.log(max(before / now, 1.0)) / math.log(size / smaller)
    return bool(now > (limit / size) ** max(2 * power + 1, 3))


class _Round:
    """The present bases, the Lanczos run in them, and its `error`."""

    error: Estimate
    outside: Outside
    run: KrylovRun
    _steps: int

    def __init__(
        self,
        state: State,
        operators: Sequence[Operator],
        settings: Settings,
        context: Context,
        modes: Sequence[NDArray[Any]],
        can_grow: bool,
    ) -> None:
        assert settings.resolution is not None
        assert settings.tolerance is not None
        self.resolution, self.tolerance = settings.resolution, settings.tolerance
        self._state, self._settings = state, settings
        self._modes, self.can_grow = modes, can_grow
        self._weight_shifts = state.weight_shifts(operators, context.resources)
        # A resumed run climbs again from the bottom, and finds each piece of work saved.
        self._pieces = (context.part(f"piece{index}") for index in itertools.count())
        # Beyond this time, the Gaussian has damped the correlator below the tolerance.
        t_max = math.sqrt(2 * math.log(1 / self.tolerance) + 1) / self.resolution
        self.expand, self.is_stalled = 0, False
        sources = state.excite(operators, context.resources)
        self._aim = Aim(t_max, settings.own_window, sources.space.effort.damps_late_times)
        self._lent = context.lent and context.lent.get(state)
        if self._lent:
            sources = sources.space.sources_in(self._lent)
            self.expand = sources.space.bond_dim - sources.space.plain_bond_dim
        # The state's own bases may give poles that are as good as the state.
        own_error = state.variance / state.scale**2 / _FAR_BELOW
        self._start(sources, _FIRST_STEPS, math.inf if self.expand else max(SHARP, own_error))

    @property
    def size(self) -> int:
        return self.run.space.bond_dim

    @property
    def has_steps_left(self) -> bool:
        return self._steps < self._settings.steps

    @property
    def fault_of_state(self) -> str | None:
        """The part of the error that asks for another state, if there can be one."""
        parts, has_room = self.error.parts, cutoffs.can_be_raised(self._state)
        if has_room and parts.get("cutoff", 0.0) > _CUTOFF_SHARE * self.tolerance:
            return "cutoff"
        if self.can_grow and parts["ground state"] > _STATE_SHARE * self.tolerance:
            return "ground state"
        return None

    def grow_bases(self, most: int) -> None:
        ground, before = self.run.space.plain_bond_dim, self.error
        effort = self.run.space.effort
        growth = (before.parts["bases"] / self.tolerance) ** effort.power
        least = min(effort.least_growth, _LENT_GROWTH) if self._lent else effort.least_growth
        growth = min(max(growth, least), effort.most_growth)
        wanted = round(growth * (ground + self.expand)) - ground
        expand = min(max(wanted, self.expand + _LEAST_GROWTH), most)
        weights = self.run.ritz_pairs().weights
        sources = adapt_to(self.run, expand, self._aim, next(self._pieces)).sources
        is_sharp = 2 * weights.max(initial=0.0) > weights.sum()  # users read a particle's energy
        self._start(sources, self._steps, effort.sharp if is_sharp else math.inf)
        self.expand = expand
        self.take_steps(is_last=expand == most and not self.can_grow)
        has_room = self.size < ground + expand
        self.is_stalled = has_room and self.error.parts["bases"] > 0.9 * before.parts["bases"]

    def take_steps(self, is_last: bool) -> None:
        """Until the tolerance is met, or until it is plain that steps alone cannot meet it."""
        # The last step may be the first that reaches a cutoff. All else outside changes slowly.
        measured_at, stale = 0, 1.0 if cutoffs.can_be_raised(self._state) else 1.5
        while True:
            self.run.advance_to(self._steps)
            if not measured_at:
                self.outside, measured_at = self._measure_outside(), self._steps or 1
            self._judge()
            if self._has_enough_steps(is_last) and self._steps > stale * measured_at:
                self.outside, measured_at = self._measure_outside(), self._steps
                self._judge()
            if self._has_enough_steps(is_last):
                break
            least = self._least_steps if self.error <= self.tolerance else 0
            wanted = max(self._steps + max(4, self._steps // 6), least)
            self._steps = min(self._settings.steps, wanted)
            self.run = self.run.with_room_for(self._steps)
        self.run.save()

    def _start(self, sources: Sources, expected_steps: int, blur: float) -> None:
        """Rounding may move the poles by `blur`, if the tolerance allows that much."""
        most, precision = self._settings.steps, self._settings.precision
        space = sources.space.using(is_rounded=precision == "single", samples_leaks=True)
        if precision == "auto":
            allowed = _ROUNDING_SHARE * self.tolerance * self.resolution / space.scale
            space = space.allowing(min(allowed, blur if self._settings.errors is False else SHARP))
        sources = replace(sources, space=space)
        room = min(most, 2 * expected_steps + _FIRST_STEPS)
        self.run = KrylovRun(sources, room, next(self._pieces), spare_vectors(sources))
        # Larger bases never need much fewer steps.
        self._steps = min(
            most, max(_FIRST_STEPS, 3 * expected_steps // 4, self.run.lanczos.levels - 1)
        )

    @property
    def _least_steps(self) -> int:
        """A small system gives its exact poles, and not just its curve."""
        if self.error.parts["bases"] > _EXACT:
            return max(self._settings.least_steps, self.run.space.effort.least_steps)
        size, rows = self.run.space.distinct_size, max(len(self.run.sources.rows), 1)
        steps = size if size <= _SMALL_SPACE else min(DEFAULT_STEPS, 4 * _SMALL_SPACE // rows)
        return max(steps, self._settings.least_steps)

    def _has_enough_steps(self, is_last: bool) -> bool:
        steps = self.error.parts["steps"]
        others = self.error - steps
        if not self.has_steps_left or self.run.lanczos.is_exhausted:
            return True
        if self.error <= self.tolerance:
            return self._steps >= self._least_steps
        if is_last:
            return steps < max(others, self.tolerance) / 10
        return (
            self.fault_of_state is not None
            or (others > self.tolerance and steps < self.run.space.effort.lead * others)
            or steps < self.tolerance / 20
        )

    def _measure_outside(self) -> Outside:
        return outside_of(self._state, self.run, self._settings, self._weight_shifts)

    def _judge(self) -> None:
        (run,) = evidence_of(self.run, self.outside)
        estimates: list[Estimate] = []
        for mode in self._modes:
            estimates.append(
                estimate_of([run.combined(mode)], self.resolution, self._settings.own_window)
            )
            margin = 3 if len(estimates) < TYPICAL_MODES else 1
            if worst(estimates) > margin * self.tolerance:  # one failure is enough to go on
                break
        self.error = worst(estimates)
