"""One run of VUMPS, whose bonds double in stages. Energies are per site, in the core's units."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tanspec._model.sites import Site
from tanspec._runtime.native import core
from tanspec._states.uniform.period import Period

FIRST_SIZE = 8  # below, a step costs only its planning
_PRODUCTS, _REDUCTION = int(os.environ.get("PROD", 12)), float(os.environ.get("REDU", 0.1))  # each tensor is solved loosely, for its surroundings will change
_FLOOR = 1e-8  # of a Schmidt value; smaller ones are rounding
_NOISE = 1e-7  # beside the residual, so that bonds grow where only distant sites interact
_SPARE = 1.25  # a stage first grows beyond its size, so that the sectors can compete
_TRIAL_STEPS = 3  # enough to rank new multiplets
_SETTLED = float(os.environ.get("SETT", 3e-3))  # the one-site variance over the two-site one
_EXACT = 1e-16  # a variance that is rounding
_CHECKED_EVERY = 8  # steps
_TYPICAL_GAP = 3.0  # to the states that a residual reaches


class Run:
    energy = variance = gradient = math.inf  # the last is the one-site part of the variance

    def __init__(self, period: Period, start: core._UniformBases | core._Vumps, seed: int, size: int = 0) -> None:
        is_solver = isinstance(start, period.numeric.Vumps)
        self._solver: Any = start if is_solver else period.numeric.Vumps(period.mpo, start)
        self.period, self.seed, self.size, self.steps = period, seed, size, 0

    @classmethod
    def random(cls, period: Period, seed: int, has_half_spin: bool = False) -> Run:
        solver = period.numeric.Vumps(period.mpo, period.first_bonds(has_half_spin), seed)
        for size in (FIRST_SIZE // 2, FIRST_SIZE):
            solver.expand(size, 0.0, 1.0, seed + size)
        solver.shake(1.0, seed)
        return cls(period, solver, seed)

    @property
    def error(self) -> float:
        """By about how much the energy is too high."""
        return self.variance / _TYPICAL_GAP

    @property
    def is_settled(self) -> bool:
        return self.gradient <= _SETTLED * self.variance + _EXACT

    @property
    def is_exact(self) -> bool:
        return self.variance <= 100 * _EXACT

    def bases(self) -> core._UniformBases:
        bases: core._UniformBases = self._solver.gauged()
        return bases

    def mean(self, values: Callable[[Site], ArrayLike]) -> float:
        """Per site, of an operator with these values on the multiplets of each."""
        return float(self.period.numeric.Vumps(self.period.counter(values), self.bases()).moments()[0])

    def resize(self, size: int, most_steps: int) -> None:
        solver, spare = self._solver, math.ceil(_SPARE * size)
        reached = 0
        while reached < (reached := solver.multiplets) < spare and self.size <= size:
            solver.expand(min(spare, 2 * reached + 2), _FLOOR, _NOISE, self.seed + self.steps)
            for _ in range(_TRIAL_STEPS):
                self._step()
        self.size = size
        self.settle(most_steps)

    def settle(self, most_steps: int) -> None:
        last = self.steps + most_steps
        while True:
            self._solver.truncate(self.size, _FLOOR)
            for _ in range(_CHECKED_EVERY):
                if self._step() <= _SETTLED * self.variance / 2 + _EXACT:
                    break
            self.energy, self.gradient, two_site = self._solver.moments()
            self.variance = self.gradient + two_site
            if self.is_settled or self.steps >= last:
                return

    def _step(self) -> float:
        self.steps += 1
        return float(self._solver.step(_PRODUCTS, _REDUCTION)[1] ** 2)
