"""From infinite temperature down, by steps in imaginary time."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanspec._runtime.checkpoints import Checkpoint
from tanspec._runtime.hdf5 import Record
from tanspec._runtime.reporting import Progress
from tanspec._runtime.resources import Budget, Resources
from tanspec._states.thermal.ensemble import Ensemble, Generator, Moments

PRODUCT_BOND = np.array([[0, 0, 0, 0, 0, 1]])

# Steps in 1 / T, with the local energy as the unit. They start small, since the bases of a product
# state must first grow, and end as a share of the way, when only slow changes are left.
_FIRST_STEP, _EARLY_GROWTH, _USUAL_STEP, _LATE_SHARE = 1e-2, 3.0, 0.8, 0.25
# The last of the way is taken without expanding the bonds, so that the state settles in them.
_SETTLING = 0.1
_LONG = 64  # sites; in more, the steps shrink as the spread of the energy grows
_ENDLESS = 0.1  # the factor on them in an infinite system, where the midpoint rule is never exact
EXPANSION, _LEAST_EXPANSION = 0.33, 16
PRODUCTS = 32
_SMALLER, _COARSER = 0.75, 1.5  # the bond dimension and the steps of the second run
_FEW = 16  # fewer multiplets are compared with more, as smaller states may all be alike
_FILLING_TOLERANCE = 1e-9  # particles on a site
_MOST_CORRECTIONS = 12
_INCOMPRESSIBLE = 1e-9  # a smaller variance of N says nothing of mu


@dataclass(frozen=True)
class Effort:
    bond_dim: int
    coarseness: float = 1.0  # the factor on the steps; the bonds then expand less, too

    @property
    def expansion(self) -> int:
        return int(max(_LEAST_EXPANSION, EXPANSION * self.bond_dim) / self.coarseness**2)

    def second(self, ensemble: Ensemble) -> Effort:
        """That of the run whose difference from this one estimates the errors."""
        if ensemble.fits(self.bond_dim):
            return Effort(self.bond_dim, _COARSER)
        if self.bond_dim < _FEW:
            return Effort(_FEW + self.bond_dim, _COARSER)
        return Effort(round(_SMALLER * self.bond_dim), _COARSER)


@dataclass(frozen=True)
class Position:
    """How far cooling has come: the state is exp(-(beta H - alpha N) / 2), normalised."""

    beta: float
    alpha: float
    log_sum: float  # the logarithm of its squared norm, with H less its constant
    slope: float  # the mu with which a step keeps the ensemble
    discarded_weight: float = 0.0  # the largest at a bond so far
    passes: int = 0


@dataclass(frozen=True, eq=False)
class Cooled:
    position: Position
    moments: Moments
    bases: Any  # as its kind of `Run` holds them


def cool(run: Run, betas: Sequence[float], checkpoint: Checkpoint) -> Iterator[Cooled]:
    """The state at each of the ascending `betas`."""
    run.resume(checkpoint)
    ends = [(1 - _SETTLING) * beta for beta in betas]
    stages = _stages(run.ensemble, ends, run.effort.coarseness)
    with Progress("cooling", sum(map(len, stages)), "step") as progress:
        for index, stage in enumerate(stages):
            for beta in stage:
                if beta > run.position.beta:
                    run.step_to(beta)
                    if checkpoint.due() or (checkpoint.active and beta == stage[-1]):
                        run.save(checkpoint)
                progress.advance(f"T = {1 / beta:.3g}")
            yield copy.copy(run).settled(betas[index], checkpoint, f"reached{index}")


def step_count(ensemble: Ensemble, temperatures: Sequence[float]) -> int:
    betas = sorted(1 / temperature for temperature in temperatures)
    return sum(1 + len(stage) for stage in _stages(ensemble, betas, 1.0))


def _stages(ensemble: Ensemble, betas: Sequence[float], coarseness: float) -> list[list[float]]:
    """For each of the `betas`, the ends of the steps that lead to it from the one before."""
    stages, reached, scale = [], 0.0, ensemble.scale(ensemble.mu)
    shortening = min(1.0, math.sqrt(_LONG / len(ensemble.hosts)))
    shortening = _ENDLESS if ensemble.is_infinite else shortening
    for beta in betas:
        stages.append(stage := list[float]())
        while reached < beta:
            way = reached * scale
            longest = shortening * max(_USUAL_STEP, _LATE_SHARE * way)
            step = min(max(_FIRST_STEP, _EARLY_GROWTH * way), longest)
            left = math.ceil((beta - reached) * scale / (coarseness * step))
            reached = beta if left <= 1 else reached + (beta - reached) / left
            stage.append(reached)
    return stages


class Run(ABC):
    """A step replaces what it holds, so a shallow copy of it can go another way."""

    name: str  # of its checkpoints

    def __init__(self, ensemble: Ensemble, effort: Effort, kept: int, resources: Resources) -> None:
        self.ensemble, self.effort = ensemble, effort
        tensors, log_sum = ensemble.hottest()
        self.position = Position(0.0, ensemble.first_alpha, log_sum, ensemble.mu)
        self._begin(tensors, kept, Budget(resources))

    def step_to(self, beta: float, expands: bool = True) -> None:
        ensemble, step = self.ensemble, beta - self.position.beta
        shift = 0.0 if ensemble.filling is None else self._aim(self._measured()[1])
        mu = self.position.slope + shift / step
        self._evolve(ensemble.generator(mu), step * ensemble.scale(mu), expands)
        self.position = replace(self.position, beta=beta, alpha=self.position.alpha + step * mu)

    def settled(self, beta: float, checkpoint: Checkpoint, key: str) -> Cooled:
        """The very same bases come back, since the checkpoints of spectra go by their checksum."""
        ensemble = self.ensemble
        if (saved := checkpoint.load(key)) is not None:
            bases = self.unpacked(ensemble, saved["bases"])
            return Cooled(Position(**saved["position"]), Moments(**saved["moments"]), bases)
        if beta > self.position.beta:
            self.step_to(beta, expands=False)
        bases, moments = self._measured()
        for _ in range(0 if ensemble.filling is None else _MOST_CORRECTIONS):
            if not (shift := self._aim(moments)):
                break
            self._evolve(ensemble.number(-math.copysign(1.0, shift)), abs(shift), expands=False)
            self.position = replace(self.position, alpha=self.position.alpha + shift)
            bases, moments = self._measured()
        if checkpoint.active:
            record = {"position": asdict(self.position), "moments": asdict(moments)}
            checkpoint.save(key, record | {"bases": self.packed(bases)})
        return Cooled(self.position, moments, bases)

    def save(self, checkpoint: Checkpoint) -> None:
        record = {"position": asdict(self.position), "state": self._packed_state()}
        checkpoint.save("cooling", record)

    def resume(self, checkpoint: Checkpoint) -> None:
        if (saved := checkpoint.load("cooling")) is not None:
            self.position = Position(**saved["position"])
            self._unpack_state(saved["state"])

    def _aim(self, moments: Moments) -> float:
        """Sets the slope that keeps the filling, and gives the change of alpha that corrects it."""
        variance, slope = moments.particle_variance, self.position.slope
        slope += (moments.covariance - slope * variance) / (variance + _INCOMPRESSIBLE)
        self.position = replace(self.position, slope=slope)
        missing = self.ensemble.wanted_particles - moments.particles
        if abs(missing) <= _FILLING_TOLERANCE * sum(self.ensemble.hosts):
            return 0.0
        return float(np.clip(missing / (variance + _INCOMPRESSIBLE), -1.0, 1.0))

    @abstractmethod
    def _begin(self, tensors: list[NDArray[Any]], kept: int, budget: Budget) -> None:
        """With a product state. It makes sure of the memory, also for so many `kept` states."""

    @abstractmethod
    def _evolve(self, generator: Generator, amount: float, expands: bool = True) -> None:
        """Applies exp(-amount generator / 2)."""

    @abstractmethod
    def _measured(self) -> tuple[Any, Moments]:
        """Its bases. H is projected on their tangent space, so truncation adds little variance."""

    @abstractmethod
    def _packed_state(self) -> Record: ...

    @abstractmethod
    def _unpack_state(self, record: Record) -> None: ...

    @staticmethod
    @abstractmethod
    def packed(bases: Any) -> Record: ...

    @staticmethod
    @abstractmethod
    def unpacked(ensemble: Ensemble, record: Record) -> Any: ...
