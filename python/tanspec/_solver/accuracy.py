"""Accuracy on request: growing the bases until the broadened spectrum stands still.

Each level doubles the bases. The change from one level to the next estimates the error of the
coarser one, and so overestimates that of the finer. A task that finds the state itself too poor
names it as its limit, and the driver then grows the state for the whole request.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._checks import MAX_BOND_DIM
from tanspec._resources import TooLargeError
from tanspec._results.matrices import SpectralMatrix
from tanspec._results.origin import Layout
from tanspec._results.settings import Settings
from tanspec._results.spectrum import Accuracy, Spectrum
from tanspec._solver.adapting import Adapted, Adapter
from tanspec._solver.run import KrylovRun, Means
from tanspec._solver.sources import project_sources
from tanspec._states.interface import State
from tanspec._warnings import warn

_FIRST_STEPS = 16  # fewer poles say nothing of a curve
_LEAST_GROWTH = 8  # a few more multiplets would change nothing, and look converged
_MENDS = {
    "steps": "raise steps",
    "bases": "raise expand",
    "memory": "raise the budget with Resources(memory=...)",
    "ground state": "raise max_bond_dim, or start from a better state",
}
_Poles = tuple[NDArray[np.float64], NDArray[Any]]  # frequencies, and amplitudes [pole, operator]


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
    previous: Spectrum | SpectralMatrix | None,
) -> tuple[KrylovRun, Accuracy]:
    """`previous` is the result on the next smaller state."""
    ladder = _Ladder(state, adapter, settings, means, layout)
    errors, tolerance = ladder.errors, ladder.tolerance
    most = size_limit if settings.expand == MAX_BOND_DIM else settings.expand
    can_grow = state.can_grow and state.bond_dim < largest_state(settings, size_limit)
    if previous is not None:
        ladder.compare_with(previous, most)
    limit = None
    while limit is None and sum(errors.values()) > tolerance:
        out_of_reach = max(errors["steps"], 0 if can_grow else errors["ground state"])
        is_stuck = ladder.is_stalled or ladder.expand == most
        if out_of_reach > max(tolerance, errors["bases"]):
            limit = max(errors, key=errors.__getitem__)
        elif can_grow and (errors["ground state"] > tolerance / 3 or ladder.is_stalled or not most):
            limit = "ground state"
        elif is_stuck:
            if math.isinf(errors["bases"]):
                errors["bases"] = ladder.two_site_leak() + ladder.lost_share()
            limit = max(errors, key=errors.__getitem__)
        else:
            try:
                ladder.grow_bases(most)
            except (TooLargeError, MemoryError):
                limit = "memory"
    error = min(sum(errors.values()), 1.0)
    limit = limit if error > tolerance else None
    return ladder.run, Accuracy(error, ladder.resolution, tolerance, limit, state.bond_dim)


class _Ladder:
    def __init__(
        self,
        state: State,
        adapter: Adapter,
        settings: Settings,
        means: Means,
        layout: Layout | None,
    ) -> None:
        assert settings.resolution is not None
        assert settings.tolerance is not None
        self.resolution, self.tolerance = settings.resolution, settings.tolerance
        self._adapter, self._settings, self._scale = adapter, settings, adapter.ground.engine.scale
        self._width = self.resolution / self._scale
        self._probes = np.eye(len(adapter.operators), dtype=complex)
        if layout is not None:
            phases = np.linspace(0, 2 * np.pi, 32, endpoint=False)
            momenta = np.random.default_rng(0).choice(phases, (layout.positions.shape[1], 64))
            self._probes = np.hstack([self._probes, np.exp(1j * layout.positions @ momenta)])
        # Beyond this time, the Gaussian has damped the correlator below the tolerance.
        t_max = math.sqrt(2 * math.log(1 / self.tolerance) + 1) / self.resolution
        self._adapted, self.expand, self.is_stalled = Adapted(adapter.ground, t_max), 0, False
        # A resumed run climbs again from the bottom, and finds each piece of work saved.
        self._means = (means.part(f"piece{index}") for index in itertools.count())
        # The variance tilts the state, and it shifts the poles.
        variance = state.variance / self._scale**2
        self.errors = {"bases": math.inf, "ground state": variance**0.5 + variance / self._width}
        self._solve(self._adapted, _FIRST_STEPS)

    def compare_with(self, previous: Spectrum | SpectralMatrix, most: int) -> None:
        is_matrix = isinstance(previous, SpectralMatrix)
        amplitudes = previous.amplitudes if is_matrix else previous.weights[:, None] ** 0.5  # type: ignore[union-attr]
        change = self._distance((previous.frequencies / self._scale, amplitudes), self._poles)
        self.errors["ground state"] = min(change, self.errors["ground state"])
        if not most:
            self.errors["bases"] = change + self.lost_share()

    def grow_bases(self, most: int) -> None:
        ground, before = self._adapter.ground.bond_dim, self._poles
        wanted = max(ground + 2 * self.expand, self.expand + _LEAST_GROWTH)
        expand = min(wanted, most)
        adapted = self._adapter.next_round(self._adapted, expand, next(self._means).checkpoint)
        self._solve(adapted, self.run.lanczos.levels)
        change = self._distance(before, self._poles)
        # A step that was cut short sees only part of the error.
        error = change * (wanted - self.expand) / (expand - self.expand)
        has_room = adapted.tangent.bond_dim < ground + expand
        if change < self.tolerance and (has_room or adapted.served < 1):
            # One-site variations lead nowhere new. Two-site ones still might.
            leak = self.two_site_leak()
            self.is_stalled, error = leak > self.tolerance, max(error, leak)
        self._adapted, self.expand, self.errors["bases"] = (
            adapted,
            expand,
            error + self.lost_share(),
        )

    def lost_share(self) -> float:
        sources = self.run.sources
        lost = self._adapter.lost_weights(sources)
        return float((lost / np.maximum(lost + sources.weights, sources.noise + 1e-300)).max())

    def two_site_leak(self) -> float:
        """A state that leaks at the rate delta changes a Gaussian by about (delta / width)²."""
        self.run.make_repeatable()
        pairs = self.run.ritz_pairs()
        weights = (np.abs(pairs.amplitudes) ** 2).sum(axis=1)
        if not len(heavy := np.argsort(-weights)[:12]):
            return 0.0
        changes = np.minimum(1, (self.run.deltas(pairs.vectors[:, heavy]) / self._width) ** 2)
        return float(weights[heavy] @ changes / weights.sum())

    def _solve(self, adapted: Adapted, expected_steps: int) -> None:
        most, means = self._settings.steps, next(self._means)
        sources = project_sources(
            adapted.tangent, self._adapter.operators, self._settings.precision
        )
        saved = means.checkpoint.load("lanczos")
        expected_steps = max(expected_steps, len(saved["block_sizes"]) if saved else 0)
        room = min(most, 2 * expected_steps + _FIRST_STEPS)
        run, steps = KrylovRun(sources, room, means, with_residuals=True), min(_FIRST_STEPS, most)
        while True:
            if steps > room:
                room = min(most, 2 * steps)
                run = run.with_room_for(room)
            run.advance_to(steps)
            earlier, poles = (
                ((pairs := run.ritz_pairs(count)).values, pairs.amplitudes)
                for count in (steps - max(1, steps // 4), steps)
            )
            is_exact = run.lanczos.is_exhausted and run.lanczos.levels <= steps + 1
            error = 0.0 if is_exact else self._distance(earlier, poles)
            if error <= self.tolerance / 5 or steps == most:
                break
            steps = min(most, steps + max(4, steps // 8))
        if means.checkpoint.active:
            run.save()
        self.run, self._poles, self.errors["steps"] = run, poles, error

    def _distance(self, first: _Poles, second: _Poles) -> float:
        """The largest difference of the broadened spectra, relative to each probe's peak."""
        width = self._width
        centres = np.unique(np.round(np.concatenate([first[0], second[0]]) * 2 / width))
        grid = np.unique(np.add.outer(centres, np.arange(-3, 4))) * width / 2
        if not len(grid):
            return 0.0
        curves = [
            np.exp(-0.5 * (np.subtract.outer(grid, values) / width) ** 2)
            @ np.abs(amplitudes @ self._probes) ** 2
            for values, amplitudes in (first, second)
        ]
        peaks = np.maximum(*curves).max(axis=0)
        changes = np.abs(curves[0] - curves[1]).max(axis=0)
        return float((changes / np.maximum(peaks, 1e-12 * peaks.max())).max())
