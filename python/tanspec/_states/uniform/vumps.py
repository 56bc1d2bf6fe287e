"""One run of VUMPS, whose bonds double in stages. Energies are per site, in the core's units."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from tanspec._model.sites import Site
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.native import core
from tanspec._states.uniform.period import Period

FIRST_SIZE = 8  # below, a step costs only its planning
# A loose solve will do. But one that is cut short of its goal makes the steps unstable.
_PRODUCTS, _REDUCTION = 150, 0.1
_SHAKE = 0.3  # enough to leave a product state that is stationary
_FLOOR = 1e-7  # of a Schmidt value; smaller ones are rounding
_SPARE = 1.25  # a stage first grows beyond its size, so that the sectors can compete
_TRIAL_STEPS = 3  # enough to rank new multiplets
_SETTLED = 3e-3  # the one-site part of the variance
_EXACT = 1e-18  # a variance that is rounding
_CHECKED_EVERY = 8  # steps
_STILL_TO_GAIN = 0.2  # of what the last doubling gained, at a critical point
_TYPICAL_GAP = 3.0  # to the states that a residual reaches


@dataclass(frozen=True)
class Moments:
    energy: float = math.inf
    variance: float = math.inf
    gradient: float = math.inf  # the one-site part of the variance

    @property
    def error(self) -> float:
        """By about how much the energy is too high."""
        return self.variance / _TYPICAL_GAP

    @property
    def is_settled(self) -> bool:
        return self.gradient <= _SETTLED * self.variance + _EXACT < math.inf

    @property
    def is_exact(self) -> bool:
        return self.variance <= 1e4 * _EXACT


class Run:
    moments, has_half_spin = Moments(), False
    _gain = 0.0  # of the last doubling

    def __init__(self, period: Period, solver: core._Vumps, seed: int, size: int = 0) -> None:
        self._solver = solver
        self.period, self.seed, self.size, self.steps = period, seed, size, 0

    @classmethod
    def continuing(cls, period: Period, bases: Record, seed: int, size: int) -> Run:
        return cls(period, period.numeric.Vumps(period.mpo, period.unpack(bases)), seed, size)

    @classmethod
    def random(cls, period: Period, seed: int, has_half_spin: bool = False) -> Run:
        solver = period.numeric.Vumps(period.mpo, period.first_bonds(has_half_spin), seed)
        run = cls(period, solver, seed)
        run.has_half_spin = has_half_spin
        run.resize(FIRST_SIZE // 2, 0)
        solver.shake(_SHAKE, seed)
        return run

    @property
    def multiplets(self) -> int:
        """On its widest bond. An exact state needs fewer than its `size`."""
        return int(self._solver.multiplets)

    def floor(self, errors: float) -> float:
        """The energy less so many errors. A stiff model hides its own from the variance."""
        return self.moments.energy - errors * max(self.moments.error, _STILL_TO_GAIN * self._gain)

    def bases(self) -> core._UniformBases:
        return self._solver.gauged()

    def mean(self, values: Callable[[Site], ArrayLike]) -> float:
        """Per site, of an operator with these values on the multiplets of each."""
        return float(
            self.period.numeric.Vumps(self.period.counter(values), self.bases()).moments()[0]
        )

    def resize(self, size: int, most_steps: int) -> None:
        solver, spare = self._solver, math.ceil(_SPARE * size)
        reached = 0
        while reached < (reached := solver.multiplets) < spare and self.size <= size:
            solver.expand(min(spare - reached, reached + 2), _FLOOR)
            for _ in range(_TRIAL_STEPS):
                self._step()
        before, is_doubled, self.size = self.moments, size > self.size >= FIRST_SIZE, size
        self.settle(most_steps)
        if is_doubled:
            self._gain = (
                before.energy - self.moments.energy
                if before.is_settled and not self.moments.is_exact
                else 0.0
            )

    def settle(self, most_steps: int) -> None:
        last = self.steps + most_steps
        while True:
            self._solver.truncate(self.size, _FLOOR)
            for _ in range(_CHECKED_EVERY):
                if self._step() <= _SETTLED * self.moments.variance / 2 + _EXACT:
                    break
            energy, one_site, two_site = self._solver.moments()
            self.moments = Moments(energy, one_site + two_site, one_site)
            if self.moments.is_settled or self.steps >= last:
                return

    def _step(self) -> float:
        self.steps += 1
        return float(self._solver.step(_PRODUCTS, _REDUCTION)[1] ** 2)
