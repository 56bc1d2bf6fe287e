"""A DMRG run that can pause between sweeps. Energies here are in the core's units."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tanspec._mpo.model import Model
from tanspec._native import core
from tanspec._resources import Budget, Resources
from tanspec._states import effort
from tanspec._states.engine import TRIVIAL, Engine, Labels, pack
from tanspec._states.footprint import footprint
from tanspec._states.schedule import Schedule
from tanspec._states.solved import Solved
from tanspec._states.starts import random_start

# Converged energies are good to 1e-13 a site. A state split from another by less than this cannot
# be told from it by any spectrum.
TIE = 1e-9
_SHARP = 5e-2  # about the gap of a critical chain of a hundred sites
_ENTANGLED = 128  # multiplets above rounding, or else all of a smaller bond dimension
# Truncation costs two sectors nearly the same, so their distance settles long before their
# energies do. From this size on, its changes shrink by a third or more with each doubling.
_TRENDING = 48
_CLEAR_LEAD = 0.05  # of the truncation error; a smaller lead may be the noise of the sweeps
LEAST_SWEEPS = 3  # before which a run's energy says nothing


@dataclass(frozen=True, eq=False)
class Problem:
    """The lowest state in the engine's sector that is orthogonal to those in `avoid`."""

    model: Model
    engine: Engine
    bond_dim: int
    seed: int
    max_sweeps: int
    resources: Resources
    is_plain: bool
    avoid: tuple[Solved, ...] = ()

    @property
    def sector(self) -> dict[str, float]:
        return self.engine.reduced.sector

    @property
    def is_whole(self) -> bool:
        return effort.is_whole(self.engine.reduced, self.bond_dim)

    @property
    def penalty(self) -> float:
        """Lifts a state to avoid above all others."""
        return 2 * self.engine.reduced.norm_bound / self.engine.scale + 1

    def in_sector(self, named: Mapping[str, object]) -> Problem:
        return replace(self, engine=self.engine.in_sector(named), avoid=())

    def schedule(self, attempt: int = 0) -> Schedule:
        """Each further attempt and each further state has a seed of its own."""
        mixed = np.random.SeedSequence([self.seed, attempt, len(self.avoid)]).generate_state(1)
        seed = int(mixed[0]) if attempt or self.avoid else self.seed
        return Schedule(self.bond_dim, len(self.model.sites), seed, self.max_sweeps)

    def tensors_of(self, state: Solved) -> core._Mps:
        return self.engine.unpack(pack(state.bases.left))

    def check_fit(self, state: Solved, name: str) -> None:
        ours, theirs = self.engine.reduced, state.engine.reduced
        if ours.sites == theirs.sites and ours.order != theirs.order:
            raise ValueError(f"{name} has its sites in another order; leave out order")
        if (ours.sites, ours.group, ours.sector) != (theirs.sites, theirs.group, theirs.sector):
            raise ValueError(
                f"{name} must have the same sites, symmetry and sector: it has {len(theirs.sites)} "
                f"sites, {theirs.symmetry} and {theirs.sector}, where the model has "
                f"{len(ours.sites)} sites, {ours.symmetry} and {ours.sector}"
            )


class Run:
    def __init__(
        self, problem: Problem, schedule: Schedule, start: core._Mps, mirrored: bool = False
    ) -> None:
        self.problem, self.schedule = problem, schedule
        self._state = start, mirrored
        self._solver: core._Dmrg | None = None
        self.stages: dict[int, float] = {}  # the energy at each size that it has finished

    @classmethod
    def at_random(cls, problem: Problem, schedule: Schedule, transfer: Labels = TRIVIAL) -> Run:
        return cls(problem, schedule, random_start(problem.engine, schedule.seed, transfer))

    @classmethod
    def probe(cls, problem: Problem, attempt: int = 0, transfer: Labels = TRIVIAL) -> Run:
        """A run that begins as cheaply as it can, to be given up once it is out of reach.

        Odd attempts begin with wide sweeps.
        """
        schedule = problem.schedule(attempt)
        if problem.is_whole:
            schedule.start_whole()
        elif problem.is_plain and not attempt:
            schedule.start_lightly()
        else:
            schedule.start_probe(is_wide=attempt % 2 == 1)
        return cls.at_random(problem, schedule, transfer)

    @property
    def energy(self) -> float:
        """An upper bound on the lowest one. It includes the penalty."""
        return self.schedule.energy if self.schedule.sweeps else math.inf

    @property
    def floor(self) -> float:
        """How low it may yet go."""
        return self.schedule.energy - self.schedule.uncertainty

    @property
    def is_done(self) -> bool:
        """Whether only the last sweeps, which change the energy little, are left."""
        return self.schedule.polished >= 0

    @property
    def ceiling(self) -> float:
        """A run that stays above this is no rival."""
        return self.energy + TIE

    @property
    def work(self) -> float:
        return self.schedule.work

    @property
    def is_entangled(self) -> bool:
        return self.schedule.rank >= min(self.problem.bond_dim, _ENTANGLED)

    @property
    def is_sharp(self) -> bool:
        """Whether truncation costs less than levels are usually apart."""
        return self.schedule.truncation_error < _SHARP

    def may_rival(self, known: Run) -> bool:
        """Whether more sweeps should tell how it compares with the finished run `known`."""
        return not (self.is_done or known.beats(self) or self.beats(known))

    def beats(self, other: Run) -> bool:
        """Whether it is lower, whatever more sweeps and multiplets may bring."""
        if self.is_below(other):
            return True
        sizes = sorted(self.stages.keys() & other.stages.keys())[-2:]
        if len(sizes) < 2 or sizes[1] < _TRENDING:
            return False
        before, lead = (other.stages[size] - self.stages[size] for size in sizes)
        noise = TIE + _CLEAR_LEAD * max(run.schedule.truncation_error for run in (self, other))
        return lead - 2 * max(before - lead, 0.0) > noise

    def ties_with(self, other: Run) -> bool:
        return self.is_done and other.is_done and not (self.beats(other) or other.beats(self))

    def is_below(self, other: Run) -> bool:
        return self.energy < other.floor - TIE

    @property
    def solver(self) -> core._Dmrg:
        if self._solver is None:
            problem, engine = self.problem, self.problem.engine
            avoid = [problem.tensors_of(each) for each in problem.avoid]
            scratch = reserve_memory(engine, problem.bond_dim, problem.resources)
            self._solver = engine.numeric.Dmrg(
                engine.hamiltonian, *self._state, avoid, problem.penalty, scratch
            )
        return self._solver

    def state(self) -> tuple[core._Mps, bool]:
        return self._state if self._solver is None else self._solver.state()

    def enlarge(self, bond_dim: int) -> None:
        """Let it go on to more multiplets."""
        self.pause()
        self.problem = replace(self.problem, bond_dim=bond_dim)
        self.schedule.raise_to(bond_dim)

    def pause(self) -> None:
        """Frees the environments."""
        self._state, self._solver = self.state(), None

    def sweep(self) -> core.SweepReport:
        stage, report = self.schedule.stage_dim, self.solver.sweep(self.schedule.settings())
        self.schedule.record(report)
        if self.schedule.stage_dim > stage or self.is_done:
            self.stages[stage] = report.energy
        reduced = self.problem.engine.reduced
        self.schedule.work += effort.sweep_work(reduced, report.rank, report.products)
        return report

    def advance(self, ceiling: float = math.inf, most: int | None = None) -> None:
        """Sweep to the end of the stage, unless the run turns out to stay above `ceiling`."""
        stage, last = self.schedule.stage_dim, max(self.schedule.age, 0) + (most or math.inf)
        while not self.is_done and self.schedule.stage_dim == stage and self.schedule.age < last:
            self.sweep()
            if self.floor > ceiling:
                break
        self.pause()


def reserve_memory(engine: Engine, bond_dim: int, resources: Resources) -> str:
    size, budget = footprint(engine.reduced, 1.15 * bond_dim), Budget(resources)
    what = f"DMRG with bond_dim={bond_dim}"
    budget.require(3 * size.tensors + size.step, what, "lower bond_dim")
    return budget.place(size.environments, what, "lower bond_dim")
