"""From infinite temperature down, by steps in imaginary time. Each step is two passes."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from tanspec._runtime.checkpoints import Checkpoint
from tanspec._runtime.native import core
from tanspec._runtime.reporting import Progress
from tanspec._runtime.resources import Budget, Resources
from tanspec._states.engine import footprint, pack, pack_bases
from tanspec._states.thermal.ensemble import Ensemble, Moments

# Steps in 1 / T, with the local energy as the unit. They start small, since the bases of a product
# state must first grow, and end as a share of the way, when only slow changes are left.
_FIRST_STEP, _EARLY_GROWTH, _USUAL_STEP, _LATE_SHARE = 1e-2, 3.0, 0.8, 0.25
# The last of the way is taken without expanding the bonds, so that the state settles in them.
_SETTLING = 0.1
_LONG = 64  # sites; in more, the steps shrink as the spread of the energy grows
_CUTOFF = 1e-8  # on Schmidt values
_EXPANSION, _LEAST_EXPANSION = 0.33, 16
_MIXING = 0.03
_PRODUCTS = 32
_FILLING_TOLERANCE = 1e-9  # particles on a site
_MOST_CORRECTIONS = 12
_INCOMPRESSIBLE = 1e-9  # a smaller variance of N says nothing of mu


@dataclass(frozen=True)
class Effort:
    bond_dim: int
    coarseness: float = 1.0  # the factor on the steps; the bonds then expand less, too

    def settings(
        self, position: Position, expands: bool, cutoff: float = _CUTOFF
    ) -> core.SweepSettings:
        cutoff *= self.coarseness**4
        expansion = max(_LEAST_EXPANSION, _EXPANSION * self.bond_dim) / self.coarseness**2
        return core.SweepSettings(
            bond_dim=self.bond_dim,
            expansion=int(expansion) * expands,
            cutoff=cutoff,
            mixing=_MIXING,
            noise=0.0,
            products=_PRODUCTS,
            tolerance=max(cutoff / 10, position.discarded_weight**0.5 / 100),
            reduction=0.0,
            seed=position.passes,
        )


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
    bases: core._Bases


def cool(
    ensemble: Ensemble,
    betas: Sequence[float],
    effort: Effort,
    resources: Resources,
    checkpoint: Checkpoint,
) -> Iterator[Cooled]:
    """The state at each of the ascending `betas`."""
    run = _Run(ensemble, effort, _reserve_memory(ensemble, effort.bond_dim, len(betas), resources))
    run.resume(checkpoint)
    ends = [(1 - _SETTLING) * beta for beta in betas]
    stages = _stages(ensemble, ends, effort.coarseness)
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


def _reserve_memory(ensemble: Ensemble, bond_dim: int, states: int, resources: Resources) -> str:
    """The folder for the environments, if they need one. Measuring takes a tangent space."""
    size, budget = footprint(ensemble.reduced, (1 + _EXPANSION) * bond_dim), Budget(resources)
    what, ways_out = f"cooling with bond_dim={bond_dim}", "lower bond_dim"
    budget.require(size.tangent_space + 2 * states * size.tensors, what, ways_out)
    return budget.place(size.environments, what, ways_out)


def _stages(ensemble: Ensemble, betas: Sequence[float], coarseness: float) -> list[list[float]]:
    """For each of the `betas`, the ends of the steps that lead to it from the one before."""
    stages, reached, scale = [], 0.0, ensemble.scale(ensemble.mu)
    shortening = min(1.0, math.sqrt(_LONG / len(ensemble.hosts)))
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


class _Run:
    def __init__(self, ensemble: Ensemble, effort: Effort, scratch: str) -> None:
        self._ensemble, self._effort, self._scratch = ensemble, effort, scratch
        start, log_sum = ensemble.hottest()
        self._state = start, False
        self.position = Position(0.0, ensemble.first_alpha, log_sum, ensemble.mu)

    def step_to(self, beta: float, expands: bool = True) -> None:
        ensemble, step = self._ensemble, beta - self.position.beta
        shift = 0.0 if ensemble.filling is None else self._aim(self._measured()[1])
        mu = self.position.slope + shift / step
        self._evolve(ensemble.generator(mu), step * ensemble.scale(mu), expands)
        self.position = replace(self.position, beta=beta, alpha=self.position.alpha + step * mu)

    def settled(self, beta: float, checkpoint: Checkpoint, key: str) -> Cooled:
        """The very same bases come back, since the checkpoints of spectra go by their checksum."""
        ensemble = self._ensemble
        if (saved := checkpoint.load(key)) is not None:
            bases = ensemble.engine.unpack_bases(saved["bases"])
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
            checkpoint.save(key, record | {"bases": pack_bases(bases)})
        return Cooled(self.position, moments, bases)

    def save(self, checkpoint: Checkpoint) -> None:
        record = {"position": asdict(self.position), "state": pack(self._state[0])}
        checkpoint.save("cooling", record)

    def resume(self, checkpoint: Checkpoint) -> None:
        if (saved := checkpoint.load("cooling")) is not None:
            self.position = Position(**saved["position"])
            self._state = self._ensemble.engine.unpack(saved["state"]), False

    def _aim(self, moments: Moments) -> float:
        """Sets the slope that keeps the filling, and gives the change of alpha that corrects it."""
        variance, slope = moments.particle_variance, self.position.slope
        slope += (moments.covariance - slope * variance) / (variance + _INCOMPRESSIBLE)
        self.position = replace(self.position, slope=slope)
        missing = self._ensemble.wanted_particles - moments.particles
        if abs(missing) <= _FILLING_TOLERANCE * sum(self._ensemble.hosts):
            return 0.0
        return float(np.clip(missing / (variance + _INCOMPRESSIBLE), -1.0, 1.0))

    def _evolve(self, generator: core.Mpo, amount: float, expands: bool = True) -> None:
        """Applies exp(-amount generator / 2)."""
        solver, position = self._solver(generator), self.position
        # The bases of the first pass come from a pass before it, which need not move.
        is_first = position.beta == 0 and expands
        for time in [0.0, 0.0] * is_first + [amount / 4] * 2:
            report = solver.cool(time, self._effort.settings(position, expands))
            position = replace(
                position,
                log_sum=position.log_sum + 2 * report.growth,
                discarded_weight=max(position.discarded_weight, report.discarded_weight),
                passes=position.passes + 1,
            )
        self._state, self.position = solver.state(), position

    def _measured(self) -> tuple[core._Bases, Moments]:
        """Bases that hold little more than the state, or every state if the bonds can."""
        ensemble, bond_dim = self._ensemble, self._effort.bond_dim
        if ensemble.fits(bond_dim):
            solver, sides = self._solver(ensemble.number(1.0)), []
            for _ in range(2):
                solver.cool(0.0, self._effort.settings(self.position, expands=False, cutoff=0.0))
                sides.append(solver.state()[0])
            bases = ensemble.engine.numeric.Bases(*sides[::-1])
        else:
            # In the bases of a product state nothing moves, and adapting would have no time scale.
            least = min(bond_dim, 2 * max(map(len, ensemble.reduced.mpo.channels)))
            bases = self._solver(ensemble.engine.hamiltonian).filled_bases(least, 0)
        return bases, ensemble.moments(bases, self._scratch)

    def _solver(self, generator: core.Mpo) -> core._Dmrg:
        return self._ensemble.engine.numeric.Dmrg(generator, *self._state, [], 0.0, self._scratch)
