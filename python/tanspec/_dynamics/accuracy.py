"""Accuracy on request: growing the calculation until its broadened spectrum stands still.

Each level doubles the bases, by a larger ground state while that is poor and by adapted directions
afterwards. The change from one level to the next estimates the error of the coarser one, and so
overestimates that of the finer.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tanspec._checkpoint import Checkpoint, Prefixed
from tanspec._dynamics.adapting import Adapted, Adapter
from tanspec._dynamics.krylov import KrylovRun
from tanspec._dynamics.lanczos import RitzPairs
from tanspec._dynamics.result import Accuracy
from tanspec._dynamics.settings import Settings
from tanspec._dynamics.sources import project_sources
from tanspec._ground_state.search import MAX_BOND_DIM, search
from tanspec._ground_state.state import GroundState
from tanspec._progress import logger
from tanspec._resources import Resources, TooLargeError
from tanspec._warnings import warn

_FIRST_STEPS = 16
_LEAST_GROWTH = 8
_MOST_LEVELS = 24
_MENDS = {
    "steps": "raise steps",
    "bases": "raise expand",
    "memory": "raise the budget with Resources(memory=...)",
    "ground state": "raise max_bond_dim, or start from a better state",
}


def converge(
    state: GroundState,
    adapter: Adapter,
    settings: Settings,
    resources: Resources,
    checkpoint: Checkpoint,
) -> tuple[KrylovRun, Adapter, Accuracy]:
    ladder = _Ladder(state, adapter, settings, resources, checkpoint)
    limit: str | None = "bases"
    for _ in range(_MOST_LEVELS):
        try:
            climbed = ladder.climb()
        except (TooLargeError, MemoryError):
            limit = "memory"
            break
        logger.info(
            "accuracy: %d multiplets, estimated error %.1e",
            ladder.adapted.tangent.bond_dim,
            ladder.error,
        )
        if ladder.error <= ladder.tolerance or not climbed:
            limit = max(ladder.errors, key=ladder.errors.__getitem__)
            break
    error = min(ladder.error, 1.0)
    if error <= ladder.tolerance:
        limit = None
    else:
        warn(
            f"the spectrum has an estimated error of {error:.1e}, above the tolerance of "
            f"{ladder.tolerance:.1e}; the limit was the {limit}: {_MENDS[str(limit)]}"
        )
    return (
        ladder.level.run,
        ladder.adapter,
        Accuracy(error, ladder.resolution, ladder.tolerance, limit),
    )


@dataclass(frozen=True)
class _Level:
    run: KrylovRun
    pairs: RitzPairs
    steps_error: float


class _Ladder:
    def __init__(
        self,
        state: GroundState,
        adapter: Adapter,
        settings: Settings,
        resources: Resources,
        checkpoint: Checkpoint,
    ) -> None:
        assert settings.resolution is not None
        assert settings.tolerance is not None
        self.resolution, self.tolerance = settings.resolution, settings.tolerance
        self._state, self.adapter, self._resources = state, adapter, resources
        self._max_steps, self._width = settings.steps, settings.resolution / state._engine.scale
        self._precision = settings.precision
        default_limit = max(256, 16 * state._summary.bond_dim)
        self._max_bond_dim = settings.max_bond_dim or default_limit
        self._max_expand = default_limit if settings.expand == MAX_BOND_DIM else settings.expand
        # Beyond this time, the Gaussian has damped the correlator below the tolerance.
        self._t_max = math.sqrt(2 * math.log(1 / self.tolerance) + 1) / self.resolution
        self.adapted, self._expand = Adapted(adapter.ground, self._t_max), 0
        self._is_stalled = False
        # A resumed run climbs again from the bottom, and finds each piece of work saved.
        self._checkpoints = (Prefixed(checkpoint, f"piece{index}") for index in itertools.count())
        self._grown = state._grown
        self.level = self._solve(self.adapted, _FIRST_STEPS)
        self.errors = {
            "steps": self.level.steps_error,
            "bases": math.inf,
            "ground state": self._ground_error(),
        }

    @property
    def error(self) -> float:
        return sum(self.errors.values())

    def climb(self) -> bool:
        """Take the next level, and tell whether there was one worth taking."""
        errors = self.errors
        out_of_reach = max(errors["steps"], 0 if self._can_grow() else errors["ground state"])
        if out_of_reach > max(self.tolerance, errors["bases"]):
            return False
        needs_ground = errors["ground state"] > self.tolerance / 3
        can_adapt = self._expand < self._max_expand and not self._is_stalled
        if self._can_grow() and (needs_ground or self._is_stalled or self._max_expand == 0):
            self._grow_ground_state()
        elif can_adapt:
            self._grow_bases()
        else:
            if math.isinf(errors["bases"]):
                errors["bases"] = self._two_site_leak() + self._lost_share()
            return False
        return True

    def _can_grow(self) -> bool:
        summary = self._state._summary
        return summary.bond_dim < self._max_bond_dim and not summary.is_excited

    def _grow_ground_state(self) -> None:
        old = self._state
        size = max(2 * old._summary.bond_dim, old._summary.bond_dim + _LEAST_GROWTH)
        size, checkpoint = min(size, self._max_bond_dim), next(self._checkpoints)
        if size not in self._grown:
            self._grown[size] = search(
                old._model,
                size,
                None,
                old._summary.seed,
                start=old,
                resources=self._resources,
                checkpoint=checkpoint,
            )
        state = self._grown[size]
        adapter = Adapter(state._tangent(self._resources), self.adapter.operators, self._resources)
        change = self._move_to(Adapted(adapter.ground, self._t_max))
        self._state, self.adapter, self._expand, self._is_stalled = state, adapter, 0, False
        self.errors["ground state"] = min(change, self._ground_error())
        self.errors["bases"] = math.inf if self._max_expand else change + self._lost_share()

    def _grow_bases(self) -> None:
        ground = self.adapter.ground.bond_dim
        wanted = max(ground + 2 * self._expand, self._expand + _LEAST_GROWTH)
        expand = min(wanted, self._max_expand)
        adapted = self.adapter.next_round(self.adapted, expand, next(self._checkpoints))
        has_room = adapted.tangent.bond_dim < ground + expand
        change = self._move_to(adapted)
        # A step that was cut short sees only part of the error.
        error = change * (wanted - self._expand) / (expand - self._expand)
        if has_room and change < self.tolerance:
            # One-site variations lead nowhere new. Two-site ones still might.
            leak = self._two_site_leak()
            self._is_stalled = leak > self.tolerance
            error = max(error, leak)
        self._expand, self.errors["bases"] = expand, error + self._lost_share()

    def _move_to(self, adapted: Adapted) -> float:
        level = self._solve(adapted, self.level.run.lanczos.levels)
        change = _distance(self.level.pairs, level.pairs, self._width)
        self.level, self.adapted, self.errors["steps"] = level, adapted, level.steps_error
        return change

    def _solve(self, adapted: Adapted, expected_steps: int) -> _Level:
        sources = project_sources(adapted.tangent, self.adapter.operators, self._precision)
        checkpoint = next(self._checkpoints)
        saved = checkpoint.load("lanczos")
        expected_steps = max(expected_steps, len(saved["block_sizes"]) if saved else 0)
        room = min(self._max_steps, 2 * expected_steps + _FIRST_STEPS)
        run = KrylovRun(sources, room, self._resources, checkpoint, with_residuals=True)
        steps = min(_FIRST_STEPS, self._max_steps)
        while True:
            if steps > room:
                room = min(self._max_steps, 2 * steps)
                run = run.with_room_for(room)
            run.advance_to(steps)
            pairs, earlier = run.ritz_pairs(steps), steps - max(1, steps // 4)
            error = (
                0.0
                if run.lanczos.is_exhausted and run.lanczos.levels <= steps + 1
                else _distance(run.ritz_pairs(earlier), pairs, self._width)
            )
            if error <= self.tolerance / 5 or steps == self._max_steps:
                if checkpoint.active:
                    run.save()
                return _Level(run, pairs, error)
            steps = min(self._max_steps, steps + max(4, steps // 8))

    def _ground_error(self) -> float:
        """A bound from the variance: it tilts the state, and it shifts the poles."""
        variance = self._state.variance / self._state._engine.scale**2
        return math.sqrt(variance) + variance / self._width

    def _lost_share(self) -> float:
        sources = self.level.run.sources
        lost = self.adapter.lost_weights(sources)
        return float((lost / np.maximum(lost + sources.weights, sources.noise + 1e-300)).max())

    def _two_site_leak(self) -> float:
        """A state that leaks at the rate delta changes a Gaussian by about (delta / width)²."""
        run, pairs = self.level.run, self.level.pairs
        weights = (np.abs(pairs.amplitudes) ** 2).sum(axis=1)
        heavy = np.argsort(-weights)[:12]
        if run.lanczos.storage is None or not len(heavy):
            return math.inf if len(heavy) else 0.0
        changes = np.minimum(1, (run.deltas(pairs.vectors[:, heavy]) / self._width) ** 2)
        return float(weights[heavy] @ changes / weights.sum())


def _distance(first: RitzPairs, second: RitzPairs, width: float) -> float:
    """The largest difference of the broadened spectra, relative to each operator's peak."""
    centres = np.unique(np.round(np.concatenate([first.values, second.values]) * 2 / width))
    grid = np.unique(np.add.outer(centres, np.arange(-3, 4))) * width / 2
    if not len(grid):
        return 0.0
    curves = [_broadened(pairs, grid, width) for pairs in (first, second)]
    peaks = np.maximum(*curves).max(axis=0)
    return float(
        (np.abs(curves[0] - curves[1]).max(axis=0) / np.maximum(peaks, 1e-12 * peaks.max())).max()
    )


def _broadened(pairs: RitzPairs, grid: NDArray[np.float64], width: float) -> NDArray[np.float64]:
    gaussians = np.exp(-0.5 * (np.subtract.outer(grid, pairs.values) / width) ** 2)
    return np.asarray(gaussians @ np.abs(pairs.amplitudes) ** 2)
